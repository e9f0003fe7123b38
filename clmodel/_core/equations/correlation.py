"""Working correlations: multiplying by their inverse, and estimating rho."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from clmodel._core.curve.mean import Mean
from clmodel._core.curve.problem import Block, Problem, Responses


def weigh(kind: str, rho: Any, block: Block, data: Responses, values: np.ndarray) -> np.ndarray:
    """Multiply per-trial `values` by the inverse correlation, and sum over each row's trials.

    Parameters
    ----------
    kind : {"independence", "exchangeable", "ar1"}
    rho : ndarray
        One for each member of the batch.
    block : Block
    data : Responses
        The block's trials and weights.
    values : ndarray
        Of shape (batch, any, rows).

    Returns
    -------
    ndarray
        Of the same shape. Both inverses are known in closed form, so the cost is linear.
    """
    trials = None if data.trials is None else data.trials[:, None, :]
    if kind == "independence":
        out = values if trials is None else values * trials
    elif kind == "exchangeable":
        rho = rho[:, None, None]
        sizes = block.sizes if trials is None else block.by_cluster(trials)
        sums = block.by_cluster(values if trials is None else values * trials)
        shared = np.repeat(sums * (rho / (1.0 + (sizes - 1.0) * rho)), block.sizes, axis=-1)
        out = (values - shared) * ((1.0 if trials is None else trials) / (1.0 - rho))
    else:
        root = 1.0 if trials is None else np.sqrt(trials)
        link = lag_correlation(rho[:, None, None], block.gaps[1:])
        out = values * root
        out[..., 1:] = (out[..., 1:] - link * out[..., :-1]) / (1.0 - link * link)
        out[..., :-1] -= link * out[..., 1:]
        out *= root
    return out if data.weight is None else out * data.weight[:, None, :]


def lag_correlation(rho: Any, gaps: np.ndarray) -> np.ndarray:
    """Return the AR(1) correlation across `gaps`; 0 across the infinite ones."""
    within = np.isfinite(gaps)
    return within * rho ** np.where(within, gaps, 1.0)


def lowest_rho(kind: str, problem: Problem, trials: np.ndarray | None) -> float:
    """Return the bound that rho must exceed for the correlation matrix to be valid."""
    if kind == "ar1":
        gaps = problem.gaps[np.isfinite(problem.gaps)]
        # A negative number has no fractional powers.
        return -1.0 if (gaps == gaps.round()).all() else -np.finfo(float).tiny
    sizes = problem.sizes if trials is None else np.add.reduceat(trials, problem.starts, axis=-1)
    return -1.0 / max(float(sizes.max()) - 1.0, 1.0)


def estimate_rho(
    kind: str, problem: Problem, responses: Responses, theta: np.ndarray, estimated: int
) -> tuple[np.ndarray, np.ndarray]:
    """Estimate rho from products of Pearson residuals.

    Parameters
    ----------
    kind : {"exchangeable", "ar1"}
    problem : Problem
    responses : Responses
    theta : ndarray
        One fit for each member of `responses`.
    estimated : int
        The number of estimated parameters, which is taken off the number of pairs.

    Returns
    -------
    rho, pairs : ndarray
        `rho` is NaN where there are no more pairs than parameters.

    Notes
    -----
    For AR(1) the pairs are neighbours in time, and ``rho ** gap`` is fitted to their products
    by least squares. Without gaps that is their mean, as in the exchangeable case.
    """
    lags = np.unique(problem.gaps) if kind == "ar1" else np.ones(1)
    sums, pairs = np.zeros((2, len(theta), len(lags)))
    for block, part in problem.tiles(len(theta)):
        data = responses.take(part, block.rows)
        mean = Mean(problem.structure, block, theta[part])
        residual = mean.standardised(data.successes, data.trials)[1]
        trials = np.ones_like(residual) * (1.0 if data.trials is None else data.trials)
        weight = np.ones_like(residual) * (1.0 if data.weight is None else data.weight)
        if kind == "ar1":
            residual *= np.sqrt(trials)
            at: Any = (slice(None), np.searchsorted(lags, block.gaps[1:]))
            np.add.at(sums[part], at, weight[:, 1:] * residual[:, 1:] * residual[:, :-1])
            np.add.at(pairs[part], at, weight[:, 1:])
        else:
            own = block.by_cluster(mean.squared_residuals(data.successes, data.trials))
            sizes, weight = block.by_cluster(trials), weight[:, block.starts] / 2.0
            sums[part, 0] += (weight * (block.by_cluster(residual * trials) ** 2 - own)).sum(1)
            pairs[part, 0] += (weight * sizes * (sizes - 1.0)).sum(1)
    within = np.isfinite(lags)
    lags, sums, pairs = lags[within], sums[:, within], pairs[:, within]
    count = pairs.sum(1)
    rho = np.full(len(theta), np.nan)
    for i in np.flatnonzero(count > estimated):
        rho[i] = _fit_decay(lags, sums[i] * count[i] / (count[i] - estimated), pairs[i])
    return rho, count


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

    grid = np.linspace(-1.0 if signed else 0.0, 1.0, 41)
    best = int(np.argmin([loss(x) for x in grid]))
    ends = grid[max(best - 1, 0)], grid[min(best + 1, 40)]
    found = minimize_scalar(loss, bounds=ends, method="bounded", options={"xatol": 1e-12}).x
    x = min((found, grid[best]), key=loss)
    return float(np.sign(x) * abs(x) ** (1.0 / unit))
