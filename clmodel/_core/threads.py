"""Keeping BLAS to one thread while fitting."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, wraps
from typing import ParamSpec, TypeVar

from threadpoolctl import LibController, ThreadpoolController

P = ParamSpec("P")
T = TypeVar("T")

_lock = threading.Lock()
# The threads that are inside one_thread.
_inside: set[int] = set()
# The user's limits, by library and thread. The thread is None for a limit of the whole process.
_saved: dict[tuple[LibController, int | None], int] = {}
# Whether a library has one limit for the process (most OpenBLAS) or one for each thread (MKL).
_process_wide: dict[LibController, bool] = {}


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _set_threads(library: LibController, count: int) -> None:
    # From threadpoolctl 3.8, the thread that sets OpenBLAS's limit shuts other threads out until
    # it leaves a `with` block. This block selects no library, so leaving it undoes nothing else.
    with _blas().select(user_api=[]).limit():
        library.set_num_threads(count)


def _probe(library: LibController, count: int) -> None:
    """Find out whether another thread sees this thread's limit, which is now `count`."""
    with ThreadPoolExecutor(1) as other:
        before = other.submit(library.get_num_threads).result()
        try:
            _set_threads(library, 1)
            if library.get_num_threads() == 1:
                _process_wide[library] = other.submit(library.get_num_threads).result() != before
        finally:
            _set_threads(library, count)


def _limit() -> None:
    thread = threading.get_ident()
    with _lock:
        _inside.add(thread)
        for library in _blas().lib_controllers:
            count = library.get_num_threads()
            if count in (1, None):
                continue
            if library not in _process_wide:
                _probe(library, count)
            key = library, None if _process_wide.get(library, True) else thread
            earlier = key in _saved
            _saved.setdefault(key, count)
            _set_threads(library, 1)
            if library.get_num_threads() != 1 and not earlier:
                # Another thread's threadpool_limits is in force, and will restore its own.
                del _saved[key]


def _restore() -> None:
    """Undo `_limit`, or as much of it as was done. A second call does no harm."""
    thread = threading.get_ident()
    with _lock:
        _inside.discard(thread)
        for (library, owner), count in list(_saved.items()):
            if owner == thread or (owner is None and not _inside):
                # Any limit but 1 was set by the user in the meantime, and stays.
                if library.get_num_threads() == 1:
                    _set_threads(library, count)
                del _saved[library, owner]


def _forget_other_threads() -> None:
    """Start afresh in a forked process, which has only the thread that forked."""
    global _lock
    _lock = threading.Lock()
    _inside.intersection_update({threading.get_ident()})


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)


def one_thread() -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Return a decorator that limits BLAS to one thread, until the last overlapping call ends.

    Our products are too thin to gain from threads, and with them the last digits would depend
    on how many there are. It is no context manager, since Ctrl-C can skip an ``__exit__``.
    """

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        @wraps(function)
        def limited(*args: P.args, **kwargs: P.kwargs) -> T:
            if threading.get_ident() in _inside:
                return function(*args, **kwargs)
            try:
                _limit()
                return function(*args, **kwargs)
            finally:
                try:
                    _restore()
                except KeyboardInterrupt:
                    _restore()
                    raise

        return limited

    return decorate
