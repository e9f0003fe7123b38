"""Covariances: every one is a bread, a meat and the bread again."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from clmodel._core.curve.mean import Mean
from clmodel._core.curve.problem import Responses
from clmodel._core.equations.correlations import Correlation
from clmodel._core.equations.limits import Directions
from clmodel._core.equations.objective import Equations

# name -> (is the bread the observed information?, the meat)
COVARIANCES = {
    "naive": (False, "model"),
    "observed": (True, "model"),
    "exchangeable": (False, "exchangeable"),
    "HC0": (True, "rows"),
    "cluster": (True, "clusters"),
    "quasi": (False, "model"),
    "robust": (False, "clusters"),
    "bias_reduced": (False, "leverage"),
}


def sandwich(
    name: str, equations: Equations, theta: np.ndarray, directions: Directions, estimated: int
) -> np.ndarray:
    """Return the covariance of each fit, with its undetermined directions held still.

    Parameters
    ----------
    name : str
        A key of `COVARIANCES`.
    equations : Equations
        With one member for each fit.
    theta : ndarray
    directions : Directions
        Of the expected, penalised information.
    estimated : int
        The number of free parameters.

    Returns
    -------
    ndarray
        Of shape (batch, parameters, parameters), along the columns of ``directions.known``.
    """
    (observed, meat), penalty = COVARIANCES[name], equations.penalty
    known, members = directions.known, np.arange(len(theta))
    across = known.swapaxes(1, 2)
    bread = np.tile(np.eye(theta.shape[1]), (len(theta), 1, 1))
    if observed:
        curvature = equations.evaluate(theta, members, True)[2]
        padding = np.eye(theta.shape[1]) * ~known.any(1, keepdims=True)
        bread = np.linalg.pinv(across @ curvature @ known + padding)
    if meat == "model":
        if penalty is None or penalty.prior:
            return bread
        # Taking the penalty off the inverse of the bread would lose digits when it is heavy.
        information = replace(equations, penalty=None).evaluate(theta, members, observed)[2]
        return bread @ across @ information @ known @ bread
    filling = np.zeros_like(bread)
    for block, part in equations.problem.tiles(len(theta)):
        data = equations.responses.take(part, block.rows)
        mean = Mean(equations.problem.structure, block, theta[part])
        rho = None if equations.rho is None else equations.rho[part]
        filling[part] += _meat(meat, equations.correlation, rho, mean, data, across[part])
    if name == "cluster":
        clusters, total = len(equations.problem.sizes), equations.responses.total
        filling *= (clusters / (clusters - 1) * (total - 1) / (total - estimated))[:, None, None]
    if penalty is not None and penalty.prior:
        # Otherwise a parameter's variance would go to 0 as the data say less about it.
        filling += across @ penalty.matrix @ known
    return bread @ filling @ bread


def _meat(
    meat: str,
    correlation: Correlation,
    rho: np.ndarray | None,
    mean: Mean,
    data: Responses,
    across: np.ndarray,
) -> np.ndarray:
    """Return one block's share of the variance of the score, whitened by `across`."""
    block = mean.block
    inverse_sd, residual = mean.standardised(data.successes, data.trials)
    gradient = across @ mean.gradient([slope * inverse_sd for slope in mean.slopes])
    copies = np.ones((1, 1, gradient.shape[2])) if data.weight is None else data.weight[:, None]
    if meat == "rows":
        squares = mean.squared_residuals(data.successes, data.trials)[:, None]
        return (gradient * squares * copies) @ gradient.swapaxes(1, 2)
    weighted = correlation.weigh(rho, block, Responses(data.successes, data.trials), gradient)
    scores = block.by_cluster(weighted if meat == "exchangeable" else weighted * residual[:, None])
    if meat == "leverage":
        size = gradient.shape[1]
        own = np.stack([block.by_cluster(weighted * gradient[:, [j]]) for j in range(size)], 1)
        scores = _corrected(scores, own.transpose(0, 3, 1, 2))
    between = (scores * copies[..., block.starts]) @ scores.swapaxes(1, 2)
    if meat != "exchangeable":
        return between
    share = np.asarray(rho)[:, None, None]
    return share * between + (1.0 - share) * (weighted * copies) @ gradient.swapaxes(1, 2)


def _corrected(scores: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Apply Mancl and DeRouen's correction, moved from each cluster's rows to the parameters.

    `scores` is (batch, parameters, clusters), and `own` holds each cluster's information. Both
    are whitened, so that this information is the leverage.
    """
    leverage = np.nan_to_num(own, posinf=0.0, neginf=0.0)
    white = scores.swapaxes(1, 2)[..., None]
    # A cluster that alone determines a parameter has leverage 1 and no residual there: 0 / 0,
    # which counts as 0. Leverages sum to the number of parameters, so few can be near 1.
    high = np.trace(leverage, axis1=2, axis2=3) > 0.5
    amount, axes = np.linalg.eigh(leverage[high])
    leverage[high] = 0.0
    solved = np.linalg.solve(np.eye(scores.shape[1]) - leverage, white)
    gain = (amount < 1.0 - 1e-8) / np.maximum(1.0 - amount, 1e-8)
    solved[high] = (axes * gain[:, None]) @ axes.swapaxes(1, 2) @ white[high]
    return solved[..., 0].swapaxes(1, 2)
