"""Rows sorted along the first component's index, and the best places to cut them in two."""

from __future__ import annotations

import numpy as np

from clmodel._core.curve.families import BINOMIAL
from clmodel._core.curve.mean import Mean
from clmodel._core.curve.problem import Problem, Responses, times
from clmodel._core.curve.structure import FAR
from clmodel._core.search import tuning


class SortedRows:
    """Each replicate's rows in the order of an index of the first component.

    Cut ``i`` lies between the sorted rows ``i`` and ``i + 1``.

    Parameters
    ----------
    problem : Problem
    responses : Responses
    direction : ndarray
        Of shape (replicates, columns). The index is ``z - X direction`` in the biomarker form
        and ``X direction`` in the linear form.

    Attributes
    ----------
    order : ndarray
        The rows' positions in the problem, (replicates, rows).
    index, successes, failures : ndarray
        Of shape (replicates, rows), sorted.
    can_cut : ndarray
        Which cuts lie between two different values of the index.
    """

    def __init__(self, problem: Problem, responses: Responses, direction: np.ndarray) -> None:
        self.problem, self.responses, self.direction = problem, responses, direction
        block = problem.whole
        index = times(direction, block.designs[problem.structure.lead - 1])
        if block.z is not None:
            index = block.z - index
        self._batch = np.arange(len(index))[:, None]
        self.order = np.argsort(index, axis=1)
        index = index[self._batch, self.order]
        # Rows at dose 0 have an index of about -FAR. They join the lowest dose.
        dosed = index > -FAR / 2
        self.index = np.maximum(index, index[self._batch, dosed.argmax(1)[:, None]])
        self.can_cut = np.zeros(index.shape, dtype=bool)
        self.can_cut[:, :-1] = self.index[:, 1:] - self.index[:, :-1] > tuning.TIED_INDEX
        self.successes, self.failures = (self._sort(x) for x in responses.counts)

    @property
    def has_ties(self) -> bool:
        """Whether any trials share a value of the index."""
        return (self.successes + self.failures).max() > 1 or not self.can_cut[:, :-1].all()

    def index_at(self, ranks: np.ndarray) -> np.ndarray:
        """Return the index at these ranks, which may run past the ends."""
        return self.index[self._batch, np.minimum(np.maximum(ranks, 0), self.problem.n - 1)]

    def cuts_at(self, shares: np.ndarray) -> np.ndarray:
        """Return the first cut that splits no ties after each share of the rows, or the last."""
        ranks = np.arange(self.problem.n)
        last = (self.can_cut * ranks).max(1, keepdims=True)
        following = np.minimum.accumulate(np.where(self.can_cut, ranks, last)[:, ::-1], axis=1)
        return following[:, ::-1][self._batch, (shares * self.problem.n).astype(int)]

    def log_odds(self, cuts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the empirical log odds of an event below and above each cut."""
        yes, no = self.successes.cumsum(1), self.failures.cumsum(1)
        yes_below, no_below = yes[self._batch, cuts], no[self._batch, cuts]
        above = empirical_log_odds(yes[:, -1:] - yes_below, no[:, -1:] - no_below)
        return empirical_log_odds(yes_below, no_below), above

    def best_cuts(self, loglike: np.ndarray, count: int, spacing: int) -> np.ndarray:
        """Return the `count` cuts of highest `loglike` that are over n / `spacing` rows apart."""
        loglike = np.where(self.can_cut, loglike, -np.inf)
        ranks, apart = np.arange(self.problem.n), max(self.problem.n // spacing, 1)
        found = []
        for _ in range(count):
            found.append(loglike.argmax(1))
            neighbours = np.abs(ranks - found[-1][:, None]) <= apart
            loglike = loglike - tuning.NEIGHBOUR_COST * neighbours
        return np.stack(found, axis=1)

    def profile_loglike(self, asymptotes: np.ndarray) -> np.ndarray:
        """Return roughly the log-likelihood of a step at each cut, with the rest refitted.

        It pools rows, so it is binomial whatever the family; it serves only to rank the cuts.
        It is exact for binomial rows whose other components depend on categories alone.

        Parameters
        ----------
        asymptotes : ndarray
            The values that the mean can take with the first component at 0 (first row) and
            at 1 (second row).
        """
        at_zero, at_one = (
            self._side_loglikes(cells, values.min(), values.max())
            for cells, values in zip(_cells(self.problem), asymptotes)
        )
        yes, total = self.successes.cumsum(1), (self.successes + self.failures).cumsum(1)
        # The rate is lower above the cut than below it.
        falls = yes[:, -1:] * total - yes * total[:, -1:] < 0
        change = asymptotes[1] - asymptotes[0]

        def oriented(below: np.ndarray, above: np.ndarray, mean_rises: np.ndarray) -> np.ndarray:
            possible = np.where(mean_rises, change.max() > 0, change.min() < 0)
            return below + above - tuning.WRONG_DIRECTION_COST * ~possible

        loglike = oriented(at_zero[0], at_one[1], ~falls)
        if self.problem.structure.biomarker:
            return loglike
        # In the linear form the first component can also go from 1 down to 0.
        return np.maximum(loglike, oriented(at_one[0], at_zero[1], falls))

    def conditional_loglike(self, theta: np.ndarray) -> np.ndarray:
        """Return the log-likelihood of a step at each cut, with the rest held at `theta`.

        It leaves out a constant, and is binomial like `profile_loglike`.
        """
        structure, floor = self.problem.structure, tuning.SWITCH_FLOOR
        others = Mean(structure, self.problem.whole, theta).u[1:]
        at_zero, at_one = (
            np.clip(structure.kernel.value([np.full((1, 1), first), *others]), floor, 1 - floor)
            for first in (0.0, 1.0)
        )
        yes, no = self.responses.counts
        off, on = (BINOMIAL.log_likelihood(yes, no, p, 1 - p) for p in (at_zero, at_one))
        # The rows below the cut have a first component of 0 in place of 1.
        return self._sort(off - on).cumsum(1)

    def _sort(self, values: np.ndarray) -> np.ndarray:
        """Put values, one row of them or one per replicate, in the order of the index."""
        return values[self._batch if len(values) > 1 else 0, self.order]

    def _side_loglikes(self, cells: np.ndarray | None, low: float, high: float) -> np.ndarray:
        """Return the log-likelihoods below and above each cut, at rates from `low` to `high`."""
        counts = np.array([self.successes, self.failures])[:, None]
        if cells is not None:
            counts = counts * (cells[self.order] == np.arange(cells.max() + 1)[:, None, None])
        below = counts.cumsum(-1)
        yes, no = np.stack([below, below[..., -1:] - below], axis=1)
        floor = tuning.RATE_FLOOR
        low, high = (min(max(x, floor), 1 - floor) for x in (low, high))
        rate = np.minimum(np.maximum(yes / (yes + no + floor), low), high)
        return (yes * np.log(rate) + no * np.log(1.0 - rate)).sum(1)


def empirical_log_odds(successes: np.ndarray, failures: np.ndarray) -> np.ndarray:
    """Return log odds that are finite even when a count is 0."""
    return np.log((successes + tuning.PSEUDO_COUNT) / (failures + tuning.PSEUDO_COUNT))


def _cells(problem: Problem) -> list[np.ndarray | None]:
    """Return codes for the categories that matter with the first component at 0, and at 1.

    None stands for a single category, or for too many.
    """
    structure = problem.structure
    if all(basis.level for basis in structure.bases[structure.lead :]):
        return [None, None]
    others = structure.kernel.size - 1
    # Column k changes component k alone, and the last column changes none.
    probe = tuning.PROBE_LEVEL + tuning.PROBE_CHANGE * np.eye(others, others + 1)
    values = structure.kernel.value([np.repeat([[0.0], [1.0]], others + 1, axis=1), *probe])
    found = []
    for matters in values[:, :-1] != values[:, -1:]:
        code = np.zeros(problem.n)
        for k in np.flatnonzero(matters) + structure.lead:
            for column in problem.designs[k].T[problem.indicators[k]][: tuning.MAX_INDICATORS]:
                code = 2.0 * code + (column > column.min())  # one binary digit each
        distinct = np.unique(code)
        found.append(distinct.searchsorted(code) if 1 < len(distinct) <= tuning.MAX_CELLS else None)
    return found
