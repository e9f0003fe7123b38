"""Likelihood ratios that agree with the profile interval where a function can be infinite.

As an asymptote nears a height, the level for that height takes every value within a sliver of the
parameters. A climb cannot hold it at a set value there, but the interval's ends still show that
the value is passed.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

# Tests search the likelihood region out to this level.
LEAST_LEVEL = 1e-4
# An end is past 0 if it is by this share of the function's unit.
_CLEARLY = 1e-3
# A ratio stands unless the interval holds 0 at this share of it.
_NEARLY = 0.99
_BISECTIONS = 9


def matching_ratios(
    ratios: np.ndarray, ends_at: Callable[[float], np.ndarray], units: np.ndarray, reach: float
) -> np.ndarray:
    """Lower each ratio for a value of 0 to the least cut-off at which its interval holds 0.

    `ends_at` gives the intervals for a cut-off, as two rows. No cut-off over `reach` is tried.
    """
    ends_at, out = cache(ends_at), ratios.copy()

    def holds_zero(i: int, root: float) -> bool:
        low, high = ends_at(root**2)[:, i] / units[i]
        return bool(low < -_CLEARLY and high > _CLEARLY)

    for i in np.flatnonzero(ratios > _CLEARLY).tolist():
        low, high = 0.0, float(np.sqrt(min(_NEARLY * ratios[i], reach)))
        if not holds_zero(i, high):
            continue
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (low, middle) if holds_zero(i, middle) else (middle, high)
        out[i] = ((low + high) / 2) ** 2
    return out
