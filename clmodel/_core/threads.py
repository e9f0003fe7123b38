"""Keeping BLAS to one thread while fitting."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Protocol

from threadpoolctl import ThreadpoolController


class _Limiter(Protocol):
    def restore_original_limits(self) -> None: ...


_lock = threading.Lock()
_users = 0
_limiter: _Limiter | None = None


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS to one thread, until the last of any overlapping uses ends.

    Our products are too thin to gain from threads, and with them the last digits would depend
    on how many there are.
    """
    global _users, _limiter
    with _lock:
        if not _users:
            _limiter = _blas().limit(limits=1)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users and _limiter is not None:
                _limiter.restore_original_limits()
