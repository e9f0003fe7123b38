"""Ticks whose labels keep clear of each other, however wide the Axes turn out to be.

This file imports matplotlib, so the others import it only when they draw.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np
from matplotlib.axis import XAxis
from matplotlib.ticker import Locator, MaxNLocator

# In font sizes: a digit's width, with a little to spare, and the space between two labels.
_DIGIT, _SPACE = 0.66, 0.7


class SpacedTicks(Locator):
    """The finest round ticks whose labels fit along a horizontal axis.

    Parameters
    ----------
    log : bool
    start : float
        Where the scale begins.
    apart : float, optional
        The tick of dose 0, before `start`.
    """

    def __init__(self, log: bool, start: float = -np.inf, apart: float | None = None) -> None:
        self.log, self.start = log, start
        self.first = [] if apart is None else [apart]

    def __call__(self) -> Sequence[float]:
        """Return the ticks for the present limits and size."""
        low, high = sorted(cast(XAxis, self.axis).get_view_interval())
        low, found = max(low, self.start), list[float]()
        if low >= high:
            return self.first
        for ticks in (_log_choices if self.log else _linear_choices)(low, high):
            found = [*self.first, *ticks]
            if self.first and self._touching(found)[:1].any():
                del found[1]
            if not self._touching(found).any():
                return found
        return found[: len(self.first) + 1]

    def _touching(self, ticks: list[float]) -> np.ndarray:
        """Say which labels would touch the next."""
        axis = cast(XAxis, self.axis)
        size = float(axis.majorTicks[0].label1.get_fontsize()) * axis.figure.dpi / 72
        widths = _DIGIT * np.array(list(map(len, axis.get_major_formatter().format_ticks(ticks))))
        places = axis.axes.transData.transform(np.column_stack([ticks, np.ones(len(ticks))]))[:, 0]
        return np.abs(np.diff(places)) < size * ((widths[1:] + widths[:-1]) / 2 + _SPACE)


def _linear_choices(low: float, high: float) -> Iterator[list[float]]:
    for count in (8, 6, 4, 3, 2):
        ticks = np.array(MaxNLocator(count, steps=[1, 2, 5, 10]).tick_values(low, high))
        inside = (ticks[(low <= ticks) & (ticks <= high)] + 0.0).tolist()
        yield inside
    yield inside[::2]


def _log_choices(low: float, high: float) -> Iterator[list[float]]:
    span = np.log10(high / low)
    if span < 1:
        yield from _linear_choices(low, high)
        return
    if span < 3:
        yield log_ticks(low, high, [1, 2, 5])
    if len(log_ticks(low, high, [1])) < 3:
        yield log_ticks(low, high, [1, 3])
    for every in range(int(np.ceil(span / 8)), int(span) + 2):
        yield log_ticks(low, high, [1], every)


def log_ticks(low: float, high: float, multiples: Sequence[int], every: int = 1) -> list[float]:
    """Return the `multiples` of every so many powers of ten, from `low` to `high`."""
    powers = np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    found = np.outer(10.0 ** powers[powers % every == 0], multiples).ravel()
    return list(found[(found >= low) & (found <= high)])
