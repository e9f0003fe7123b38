"""Rules for a cluster's integral, from coarse to fine.

Gauss-Hermite nodes about the peak are exact for a normal curve times a polynomial. With
asymptotes an integrand can also have a second peak, or a shelf as wide as the normal density.
Those need a grid, which spans all of that density.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Protocol

import numpy as np
from scipy.special import roots_hermitenorm

from clmodel._core.mixed.modes import Peaks

# A grid reaches this many standard deviations of the effects, plus the mode's own distance.
_REACH = 6.5
# Its spacing is even within about this many widths of the peak, and grows in proportion beyond.
_EVEN = 2.0


class Rule(Protocol):
    """Nodes and weights that are adapted to each cluster."""

    def __len__(self) -> int: ...

    def place(self, peaks: Peaks, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return some of the nodes as (effects, nodes, clusters), and the logs of their weights.

        The weights are for an integrand that is a function times ``exp(-u'u / 2)``, and give
        the mean of that function under the standard normal.
        """


def _product(values: np.ndarray, count: int) -> np.ndarray:
    """Return every choice of `count` of the values, as columns."""
    return values[np.indices((len(values),) * count).reshape(count, -1)]


def _about(peaks: Peaks, x: np.ndarray, log_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Move nodes `x` from a peak's own axes and widths to u."""
    steps = peaks.axes * peaks.widths
    u = peaks.mode[:, None] + sum(steps[:, axis, None] * x[axis] for axis in range(len(x)))
    return u, log_weights + np.log(peaks.widths / np.sqrt(2.0 * np.pi)).sum(0)


@dataclass(frozen=True)
class Hermite:
    """Gauss-Hermite quadrature with so many `points` on each of `count` axes."""

    points: int
    count: int

    def __len__(self) -> int:
        return int(self.points**self.count)

    @cached_property
    def _standard(self) -> tuple[np.ndarray, np.ndarray]:
        x, weights = roots_hermitenorm(self.points)
        return _product(x, self.count), _product(np.log(weights) + x * x / 2, self.count).sum(0)

    def place(self, peaks: Peaks, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """See `Rule`."""
        x, log_weights = self._standard
        return _about(peaks, x[:, nodes, None], log_weights[nodes, None])


@dataclass(frozen=True)
class Grid:
    """The trapezoid rule in t, for ``x = 2 sinh(k t)``, with `points` on each of `count` axes."""

    points: int
    count: int

    def __len__(self) -> int:
        return int(self.points**self.count)

    def place(self, peaks: Peaks, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """See `Rule`."""
        spacing = 2.0 / (self.points - 1)
        t = np.array(np.unravel_index(nodes, (self.points,) * self.count)) * spacing - 1.0
        distance = np.abs((peaks.mode[:, None] * peaks.axes).sum(0))
        rate = np.arcsinh((_REACH + distance) / (_EVEN * peaks.widths))[:, None]
        stretched = np.sinh(rate * t[:, :, None])
        weights = _EVEN * spacing * rate * np.sqrt(1.0 + stretched * stretched)
        return _about(peaks, _EVEN * stretched, np.log(weights.prod(0)))


@dataclass(frozen=True)
class Ladder:
    """The rules that a cluster may use, coarsest first.

    Attributes
    ----------
    rules : tuple of Rule
        The last only checks the one before it.
    first_check : int
        The position of the coarsest rule that may check another. It is a grid.
    tolerance : float
        The error in a cluster's log-likelihood above which it moves up.
    """

    rules: tuple[Rule, ...]
    first_check: int
    tolerance: float

    @property
    def top(self) -> int:
        """The position of the finest rule that a cluster may use."""
        return len(self.rules) - 2


# By the number of effects: the points on an axis of each Gauss-Hermite rule and of each grid,
# and the tolerance. The cost is a power of the points, so more effects get fewer digits.
_LADDERS = {
    1: ((15, 31), (65, 129, 257, 513, 1025, 2049), 1e-7),
    2: ((7, 11, 17), (31, 45, 67, 101, 151), 1e-5),
    3: ((5, 7, 11), (19, 25, 35, 49), 2e-4),
}


@cache
def ladder(count: int) -> Ladder:
    """Return the rules for `count` effects."""
    hermite, grids, tolerance = _LADDERS[count]
    rules: list[Rule] = [Hermite(n, count) for n in hermite]
    rules += [Grid(n, count) for n in grids]
    return Ladder(tuple(rules), len(hermite) + 1, tolerance)
