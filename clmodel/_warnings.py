"""The package's one kind of warning."""

from __future__ import annotations

import inspect
import warnings
from pathlib import Path

from statsmodels.tools.sm_exceptions import ConvergenceWarning


class FitWarning(ConvergenceWarning):
    """A fit, or a set of repeated fits, needs care in its interpretation."""


def warn(message: str) -> None:
    """Warn at the user's own line."""
    package, frame, level = str(Path(__file__).parent), inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FitWarning, stacklevel=level)
