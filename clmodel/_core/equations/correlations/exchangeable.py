"""The same correlation between any two trials of a cluster."""

from __future__ import annotations

import numpy as np

from clmodel._core.curve.mean import Mean
from clmodel._core.curve.problem import Block, Problem, Responses
from clmodel._core.equations.correlations.base import Correlation, or_ones, weighted


class Exchangeable:
    """``R = (1 - rho) I + rho 1 1'``. See `Correlation` for the methods."""

    name = "exchangeable"
    independent = False
    needs_time = False

    def __reduce__(self) -> str:
        return "EXCHANGEABLE"

    def weigh(
        self, rho: np.ndarray, block: Block, data: Responses, values: np.ndarray
    ) -> np.ndarray:
        """Apply ``(I - 1 1' rho / (1 + (n - 1) rho)) / (1 - rho)``, for a cluster of n trials."""
        trials = None if data.trials is None else data.trials[:, None, :]
        rho = rho[:, None, None]
        sizes = block.sizes if trials is None else block.by_cluster(trials)
        sums = block.by_cluster(values if trials is None else values * trials)
        shared = np.repeat(sums * (rho / (1.0 + (sizes - 1.0) * rho)), block.sizes, axis=-1)
        out = (values - shared) * ((1.0 if trials is None else trials) / (1.0 - rho))
        return weighted(out, data)

    def within_row(self, rho: np.ndarray) -> np.ndarray:
        """Return rho."""
        return rho

    def strongest(self, rho: np.ndarray, problem: Problem) -> np.ndarray:
        """Return the size of rho."""
        return np.abs(rho)

    def lowest_rho(self, problem: Problem, trials: np.ndarray | None) -> float:
        """Return -1 / (n - 1), for the largest cluster's n trials."""
        sizes = problem.cluster_sizes
        if trials is not None:
            sizes = np.add.reduceat(trials, problem.starts, axis=-1)
        return -1.0 / max(float(sizes.max()) - 1.0, 1.0)

    def estimate_rho(
        self, problem: Problem, responses: Responses, theta: np.ndarray, estimated: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the sum of the products over (pairs - parameters), and the pairs."""
        products, pairs = residual_products(problem, responses, theta)
        rho, enough = np.full(len(theta), np.nan), pairs > estimated
        rho[enough] = products[enough] / (pairs[enough] - estimated)
        return rho, pairs


def residual_products(
    problem: Problem, responses: Responses, theta: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the sum of products of Pearson residuals over pairs in a cluster, and their number."""
    products, pairs = np.zeros((2, len(theta)))
    for block, part in problem.tiles(len(theta)):
        data = responses.take(part, block.rows)
        mean = Mean(problem.structure, block, theta[part])
        residual = mean.standardised(data.successes, data.trials)[1]
        trials = or_ones(data.trials, residual)
        half = or_ones(data.weight, residual)[:, block.starts] / 2.0
        # The sum over pairs of r_i r_j is ((sum of r)^2 - sum of r^2) / 2.
        squares = block.by_cluster(mean.squared_residuals(data.successes, data.trials))
        products[part] += (half * (block.by_cluster(residual * trials) ** 2 - squares)).sum(1)
        sizes = block.by_cluster(trials)
        pairs[part] += (half * sizes * (sizes - 1.0)).sum(1)
    return products, pairs


EXCHANGEABLE: Correlation = Exchangeable()
