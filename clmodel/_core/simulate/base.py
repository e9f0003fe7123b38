"""What the ways of drawing correlated responses share."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from clmodel._core.curve.problem import Problem


class CorrelatedDraws(ABC):
    """Draws the rows whose probability is neither 0 nor 1. The others have no correlation.

    Parameters
    ----------
    problem : Problem
        With clusters.
    p, q, trials : ndarray
        For all its rows.
    rho : float
        Where a cluster's means cannot have it, that cluster gets the nearest that they can.

    Attributes
    ----------
    rows : ndarray
        The problem's rows that vary, in the order of the draws.
    present, starts, sizes : ndarray
        The clusters that have such rows, and where these are among `rows`.
    p, sd, trials : ndarray
        For each of `rows`.
    down, up : ndarray
        How many standard deviations each probability can fall and rise.
    """

    def __init__(
        self, problem: Problem, p: np.ndarray, q: np.ndarray, trials: np.ndarray, rho: float
    ) -> None:
        self.family, self.rho = problem.structure.family, rho
        sd, sizes = np.sqrt(self.family.variance(p, q)), problem.cluster_sizes
        rows = np.flatnonzero(sd > 0)
        cluster = np.repeat(np.arange(len(sizes)), sizes)[rows]
        self.rows = rows = rows[self.order(cluster, p[rows], sd[rows], trials[rows])]
        self.present, self.starts, self.sizes = np.unique(
            cluster, return_index=True, return_counts=True
        )
        self.p, self.sd, self.trials = p[rows], sd[rows], trials[rows]
        self.down, self.up = self.p / self.sd, q[rows] / self.sd

    def order(
        self, cluster: np.ndarray, p: np.ndarray, sd: np.ndarray, trials: np.ndarray
    ) -> np.ndarray:
        """Return the order in which to draw the rows, which must keep the clusters' order."""
        return np.arange(len(cluster))

    def least(self, values: np.ndarray) -> np.ndarray:
        """Return the minimum within each cluster."""
        return np.minimum.reduceat(values, self.starts)

    @abstractmethod
    def feasible(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the lowest and the highest rho of each cluster that is `present`."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Return successes, of shape (count, rows)."""
