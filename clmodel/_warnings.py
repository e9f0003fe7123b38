"""The package's one kind of warning."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from statsmodels.tools.sm_exceptions import ConvergenceWarning

_PACKAGE = str(Path(__file__).parent)
_HELD: ContextVar[list[str] | None] = ContextVar("held", default=None)


class FitWarning(ConvergenceWarning):
    """A fit, or a set of repeated fits, needs care in its interpretation."""


def warn(message: str) -> None:
    """Warn at the user's own line."""
    if (held := _HELD.get()) is not None:
        held.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FitWarning, stacklevel=level)


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect what `warn` is given, in this thread alone, for the caller to sum up."""
    messages: list[str] = []
    token = _HELD.set(messages)
    try:
        yield messages
    finally:
        _HELD.reset(token)
