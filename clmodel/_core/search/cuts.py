"""Rows sorted along the threshold's index, and the best places to cut them in two."""

from __future__ import annotations

from typing import Any

import numpy as np

from clmodel._core.curve.problem import Problem, Responses
from clmodel._core.curve.structure import FAR

_MAX_CELLS = 16


class Axis:
    """Each replicate's rows in the order of an index of the first component.

    Cut ``i`` lies between the sorted rows ``i`` and ``i + 1``.

    Parameters
    ----------
    problem : Problem
    responses : Responses
    direction : ndarray
        Of shape (replicates, columns). The index is ``z - X direction`` in the biomarker form
        and ``X direction`` in the linear form.
    """

    def __init__(self, problem: Problem, responses: Responses, direction: np.ndarray) -> None:
        self.problem, self.direction = problem, direction
        block = problem.whole
        index = direction @ block.designs[problem.structure.lead - 1]
        if block.z is not None:
            index = block.z - index
        self.batch = np.arange(len(index))[:, None]
        self.order = np.argsort(index, axis=1)
        values = index[self.batch, self.order]
        dosed = values > -FAR / 2
        self.values = np.maximum(values, values[self.batch, dosed.argmax(1)[:, None]])
        self.open = np.diff(self.values, axis=1, append=self.values[:, -1:]) > 1e-9
        self.yes, self.no = (self.sort(x) for x in responses.counts)

    def sort(self, values: np.ndarray) -> np.ndarray:
        """Put values, one row of them or one per replicate, in the axis' order."""
        return values[self.batch if len(values) > 1 else 0, self.order]

    def at(self, rows: np.ndarray) -> np.ndarray:
        """Return the index at sorted `rows`, which may run past the ends."""
        return self.values[self.batch, np.minimum(np.maximum(rows, 0), self.problem.n - 1)]

    def snap(self, rows: np.ndarray) -> np.ndarray:
        """Return the next cut that splits no ties, or the last one."""
        ranks = np.arange(self.problem.n)
        last = (self.open * ranks).max(1, keepdims=True)
        following = np.minimum.accumulate(np.where(self.open, ranks, last)[:, ::-1], axis=1)
        return following[:, ::-1][self.batch, rows]

    def rates(self, cuts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the log odds of an event below and above each cut, kept finite."""
        yes, no = self.yes.cumsum(1), self.no.cumsum(1)
        a, b = yes[self.batch, cuts], no[self.batch, cuts]
        above = (yes[:, -1:] - a + 0.5) / (no[:, -1:] - b + 0.5)
        return np.log((a + 0.5) / (b + 0.5)), np.log(above)

    def best(self, quality: np.ndarray, count: int, apart: int) -> np.ndarray:
        """Return the `count` cuts of highest `quality` that are more than `apart` rows apart."""
        quality = np.where(self.open, quality, -np.inf)
        ranks, found = np.arange(self.problem.n), []
        for _ in range(count):
            found.append(quality.argmax(1))
            quality = quality - 1e9 * (np.abs(ranks - found[-1][:, None]) <= apart)
        return np.stack(found, axis=1)

    def split_quality(self, ends: np.ndarray) -> np.ndarray:
        """Return roughly the log-likelihood of a step at each cut, with the rest refitted.

        It is exact when the other components depend on categories alone.

        Parameters
        ----------
        ends : ndarray
            The values that the mean can take with the first component at 0 (first row) and
            at 1 (second row).
        """
        sides = [
            self._side(cells, end.min(), end.max())
            for cells, end in zip(_cells(self.problem), ends)
        ]
        yes, total = self.yes.cumsum(1), (self.yes + self.no).cumsum(1)
        rise = yes[:, -1:] * total - yes * total[:, -1:]
        change = ends[1] - ends[0]
        quality = np.full(rise.shape, -np.inf)
        for flip in (0,) if self.problem.structure.biomarker else (0, 1):
            possible = np.where((rise < 0) == flip, change.max() > 0, change.min() < 0)
            fit = sides[flip][0] + sides[1 - flip][1]
            quality = np.maximum(quality, np.where(possible, fit, fit - 1e6))
        return quality

    def _side(self, cells: Any, low: float, high: float) -> np.ndarray:
        """Return the best log-likelihood below and above each cut, given one end's range."""
        counts = np.stack([self.yes, self.no])
        if cells is None:
            counts = counts[:, None]
        else:
            member = cells[self.order] == np.arange(cells.max() + 1)[:, None, None]
            counts = counts[:, None] * member
        below = counts.cumsum(-1)
        yes, no = np.stack([below, below[..., -1:] - below], axis=1)
        low, high = (min(max(x, 1e-9), 1 - 1e-9) for x in (low, high))
        rate = np.minimum(np.maximum(yes / (yes + no + 1e-9), low), high)
        return (yes * np.log(rate) + no * np.log(1.0 - rate)).sum(1)

    def switch_quality(self, gains: np.ndarray) -> np.ndarray:
        """Return the sum of the rows' `gains` above each cut, up to a constant."""
        return -self.sort(gains).cumsum(1)


def _cells(problem: Problem) -> list[Any]:
    """Return codes for the categories that matter with the first component at 0, and at 1."""
    structure = problem.structure
    others = structure.kernel.size - 1
    probe = 0.4 + 0.2 * np.eye(others, others + 1)
    values = structure.kernel.value([np.repeat([[0.0], [1.0]], others + 1, axis=1), *probe])
    found = []
    for matters in values[:, :-1] != values[:, -1:]:
        code = np.zeros(problem.n)
        for k in np.flatnonzero(matters) + structure.lead:
            for column in problem.designs[k].T[problem.indicators[k]][:40]:
                code = 2.0 * code + (column > column.min())
        distinct = np.unique(code)
        found.append(distinct.searchsorted(code) if 1 < len(distinct) <= _MAX_CELLS else None)
    return found
