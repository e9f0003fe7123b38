"""The sampler, and the table of how each working correlation is simulated."""

from __future__ import annotations

import numpy as np

from clmodel._core.curve.mean import fitted, fitted_family
from clmodel._core.curve.problem import Problem
from clmodel._core.equations.correlations import AR1, EXCHANGEABLE, Correlation
from clmodel._core.simulate.ar1 import MarkovDraws
from clmodel._core.simulate.base import CorrelatedDraws
from clmodel._core.simulate.exchangeable import ExchangeableDraws

_DRAWS: dict[Correlation, type[CorrelatedDraws]] = {
    EXCHANGEABLE: ExchangeableDraws,
    AR1: MarkovDraws,
}


class Sampler:
    """Draws responses for the rows of a problem, in its order.

    Parameters
    ----------
    problem : Problem
    theta : ndarray
        One point.
    trials : ndarray, optional
        In the problem's order. None is one for each row.
    correlation : Correlation
        The pattern that `rho` follows. It does not matter if that is 0.
    rho : float
        The correlation of the binary responses. Where a cluster's means cannot have it, that
        cluster gets the nearest that they can. `feasible` tells beforehand.
    """

    def __init__(
        self,
        problem: Problem,
        theta: np.ndarray,
        trials: np.ndarray | None,
        correlation: Correlation,
        rho: float,
    ) -> None:
        p, q = fitted(problem, theta[None])[:, 0]
        self.correlation, self.rho, self.means = correlation, rho, p
        self._family = fitted_family(problem, theta)
        self._trials = np.ones(len(p), dtype=int) if trials is None else trials.astype(int)
        self._correlated: CorrelatedDraws | None = None
        if rho != 0:
            if correlation not in _DRAWS:
                raise ValueError(f"rho={rho:g} cannot be simulated under {correlation.name}.")
            self._correlated = _DRAWS[correlation](problem, p, q, self._trials, rho)
            self._clusters = len(problem.cluster_sizes)

    def feasible(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the lowest and highest rho that each cluster can be given.

        The lowest is refined only where it bears on this rho, or on the range of all clusters.
        """
        if self._correlated is None:
            raise ValueError("A sampler with a rho of 0 does not work out the feasible range.")
        ends = np.repeat([[-1.0], [1.0]], self._clusters, axis=1)
        ends[:, self._correlated.present] = self._correlated.feasible()
        return ends[0], ends[1]

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Return `count` vectors of successes, as floats."""
        means = np.broadcast_to(self.means, (count, len(self.means)))
        if self._correlated is None:
            return self._family.draw(rng, self._trials, means)
        # The rows that do not vary are at 0 or 1.
        out = means.round() * self._trials
        out[:, self._correlated.rows] = self._correlated.draw(rng, count)
        return out
