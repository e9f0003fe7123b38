"""A correlation that decays with the time between a cluster's rows."""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize_scalar

from clmodel._core.curve.mean import Mean
from clmodel._core.curve.problem import Block, Problem, Responses
from clmodel._core.equations.correlations.base import Correlation, or_ones, weighted

# With uneven gaps the least-squares loss can have several minima; a grid picks among them.
_GRID_POINTS = 41


class Autoregressive:
    """``rho ** abs(s - t)`` between rows at times s and t. See `Correlation` for the methods.

    With counts this is the correlation of the rows' proportions.
    """

    name = "ar1"
    independent = False
    needs_time = True

    def __reduce__(self) -> str:
        return "AR1"

    def weigh(
        self, rho: np.ndarray, block: Block, data: Responses, values: np.ndarray
    ) -> np.ndarray:
        """Apply ``L' D L``: L takes off what the row before predicts, and D is 1 / (1 - r^2)."""
        root = 1.0 if data.trials is None else np.sqrt(data.trials[:, None, :])
        r = lag_correlation(rho[:, None, None], block.gaps[1:])
        out = values * root
        out[..., 1:] = (out[..., 1:] - r * out[..., :-1]) / (1.0 - r * r)
        out[..., :-1] -= r * out[..., 1:]
        out *= root
        return weighted(out, data)

    def within_row(self, rho: np.ndarray) -> np.ndarray:
        """Return 0: the trials of a row are independent."""
        return np.zeros_like(rho)

    def strongest(self, rho: np.ndarray, problem: Problem) -> np.ndarray:
        """Return the size of the correlation across the shortest gap."""
        return np.abs(rho) ** problem.time_gaps.min()

    def lowest_rho(self, problem: Problem, trials: np.ndarray | None) -> float:
        """Return -1, or just under 0 if a gap is fractional: a negative rho has no such power."""
        gaps = problem.time_gaps[np.isfinite(problem.time_gaps)]
        return -1.0 if (gaps == gaps.round()).all() else -float(np.finfo(float).tiny)

    def estimate_rho(
        self, problem: Problem, responses: Responses, theta: np.ndarray, estimated: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Fit ``rho ** gap`` to the products of neighbours in time, by least squares."""
        lags = np.unique(problem.time_gaps)
        sums, pairs = np.zeros((2, len(theta), len(lags)))
        for block, part in problem.tiles(len(theta)):
            data = responses.take(part, block.rows)
            mean = Mean(problem.structure, block, theta[part])
            residual = mean.standardised(data.successes, data.trials)[1]
            residual *= np.sqrt(or_ones(data.trials, residual))
            weight = or_ones(data.weight, residual)[:, 1:]
            lag = np.searchsorted(lags, block.gaps[1:])
            np.add.at(sums[part].T, lag, (weight * residual[:, 1:] * residual[:, :-1]).T)
            np.add.at(pairs[part].T, lag, weight.T)
        within = np.isfinite(lags)
        lags, sums, pairs = lags[within], sums[:, within], pairs[:, within]
        count = pairs.sum(1)
        rho = np.full(len(theta), np.nan)
        for i in np.flatnonzero(count > estimated):
            rho[i] = _fit_decay(lags, sums[i] * count[i] / (count[i] - estimated), pairs[i])
        return rho, count


def lag_correlation(rho: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Return the correlation across `gaps`; 0 across the infinite ones, between clusters."""
    within = np.isfinite(gaps)
    return within * rho ** np.where(within, gaps, 1.0)


def _fit_decay(lags: np.ndarray, sums: np.ndarray, pairs: np.ndarray) -> float:
    """Fit rho ** lag to the mean products at each lag, by least squares."""
    if len(lags) == 1 and lags[0] == 1:
        return float(sums[0] / pairs[0])
    signed = (lags == lags.round()).all() and (lags % 2 == 1).any()
    # Search the correlation at a typical lag: rho itself is near 0 or 1 in odd units of time.
    unit = lags[np.searchsorted(np.cumsum(pairs), pairs.sum() / 2)]

    def loss(x: float) -> float:
        fitted = np.sign(x) ** lags * abs(x) ** (lags / unit)
        return float(fitted @ (pairs * fitted - 2.0 * sums))

    grid = np.linspace(-1.0 if signed else 0.0, 1.0, _GRID_POINTS)
    best = int(np.argmin([loss(x) for x in grid]))
    ends = grid[max(best - 1, 0)], grid[min(best + 1, _GRID_POINTS - 1)]
    found = minimize_scalar(loss, bounds=ends, method="bounded", options={"xatol": 1e-12}).x
    x = min((found, grid[best]), key=loss)
    return float(np.sign(x) * abs(x) ** (1.0 / unit))


AR1: Correlation = Autoregressive()
