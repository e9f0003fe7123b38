"""Binary responses with an AR(1) correlation."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from clmodel._core.curve.problem import Problem
from clmodel._core.equations.correlations.ar1 import lag_correlation
from clmodel._core.simulate.base import CorrelatedDraws


class MarkovDraws(CorrelatedDraws):
    """Markov chains with ``P(y = 1) = p + sd rho^gap r``, for the previous Pearson residual r.

    This reaches every rho that the means allow. There is one chain for each trial of a row, so
    a cluster's rows must have equally many.
    """

    def __init__(
        self, problem: Problem, p: np.ndarray, q: np.ndarray, trials: np.ndarray, rho: float
    ) -> None:
        super().__init__(problem, p, q, trials, rho)
        # The time since the previous row that varies.
        rows = self.rows
        after_previous = np.append(0, rows[:-1] + 1)[: len(rows)]
        self.gaps = np.add.reduceat(problem.time_gaps[: rows.max(initial=0) + 1], after_previous)

    @cached_property
    @np.errstate(all="ignore")
    def _range(self) -> tuple[np.ndarray, np.ndarray]:
        # The probability must stay within [0, 1] after either outcome of the previous row.
        down, up, gaps = self.down, self.up, self.gaps
        last_down, last_up = np.roll(down, 1), np.roll(up, 1)
        high = np.minimum(np.minimum(down * last_up, up * last_down), 1.0) ** (1 / gaps)
        low = np.minimum(np.minimum(down * last_down, up * last_up), 1.0) ** (1 / gaps)
        # A negative rho gives a positive correlation at even gaps, and none at fractional ones.
        low = np.where(gaps % 2 == 1, low, np.where(np.isinf(gaps) | (gaps % 2 == 0), high, 0.0))
        return -self.least(low), self.least(high)

    def feasible(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each cluster's lowest and highest rho."""
        return self._range

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Advance all clusters' chains together, a row at a time."""
        rho = np.clip(self.rho, *self._range)
        out, active = np.zeros((count, len(self.p)), dtype=int), np.arange(len(rho))
        for i in range(self.sizes.max(initial=0)):
            active = active[self.sizes[active] > i]
            row = self.starts[active] + i
            coefficient = self.sd[row] * lag_correlation(rho[active], self.gaps[row]) * (i > 0)
            events = out[:, row - 1] * (i > 0)
            for chains, residual in (
                (events, self.up[row - 1]),
                (self.trials[row] - events, -self.down[row - 1]),
            ):
                chance = np.clip(self.p[row] + coefficient * residual, 0.0, 1.0)
                out[:, row] += rng.binomial(chains, chance)
        return out
