"""Covariances: every one is a bread, a meat and the bread again."""

from __future__ import annotations

import numpy as np

from .correlation import weigh
from .equations import Equations
from .limits import Directions
from .mean import Mean
from .problem import Responses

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
        Of shape (batch, parameters, parameters), in scaled coordinates.
    """
    observed, meat = COVARIANCES[name]
    known = directions.known
    across = known.swapaxes(1, 2)
    bread = known @ across
    if observed:
        curvature = equations.evaluate(theta, np.arange(len(theta)), True)[2]
        padding = np.eye(theta.shape[1]) * ~known.any(1, keepdims=True)
        bread = known @ np.linalg.pinv(across @ curvature @ known + padding) @ across
    if meat == "model":
        # The information is the inverse of the bread, less the penalty.
        if equations.penalty is None:
            return bread
        return bread - bread @ equations.penalty.matrix @ bread
    filling = np.zeros_like(bread)
    for block, part in equations.problem.tiles(len(theta)):
        data = equations.responses.take(part, block.rows)
        mean = Mean(equations.problem.structure, block, theta[part])
        rho = None if equations.rho is None else equations.rho[part]
        filling[part] += _meat(meat, equations.correlation, rho, mean, data, bread[part])
    if name == "cluster":
        clusters, total = len(equations.problem.sizes), equations.responses.total
        filling *= (clusters / (clusters - 1) * (total - 1) / (total - estimated))[:, None, None]
    return bread @ filling @ bread


def _meat(
    meat: str,
    correlation: str,
    rho: np.ndarray | None,
    mean: Mean,
    data: Responses,
    bread: np.ndarray,
) -> np.ndarray:
    """Return one block's share of the variance of the score."""
    block = mean.block
    inverse_sd, residual = mean.standardised(data.successes, data.trials)
    gradient = mean.gradient([slope * inverse_sd for slope in mean.slopes])
    copies = np.ones((1, 1, gradient.shape[2])) if data.weight is None else data.weight[:, None]
    if meat == "rows":
        squares = mean.squared_residuals(data.successes, data.trials)[:, None]
        return (gradient * squares * copies) @ gradient.swapaxes(1, 2)
    weighted = weigh(correlation, rho, block, Responses(data.successes, data.trials), gradient)
    scores = block.by_cluster(weighted if meat == "exchangeable" else weighted * residual[:, None])
    if meat == "leverage":
        # Mancl and DeRouen's correction, moved from the cluster's rows to the parameters.
        size = gradient.shape[1]
        own = np.stack([block.by_cluster(weighted * gradient[:, [j]]) for j in range(size)], 1)
        rest = np.eye(size) - own.transpose(0, 3, 1, 2) @ bread[:, None]
        # A cluster that alone determines a parameter has leverage 1, and no residual there.
        rest += 1e-12 * np.eye(size)
        scores = np.linalg.solve(rest, scores.swapaxes(1, 2)[..., None])[..., 0].swapaxes(1, 2)
    between = (scores * copies[..., block.starts]) @ scores.swapaxes(1, 2)
    if meat != "exchangeable":
        return between
    share = np.asarray(rho)[:, None, None]
    return share * between + (1.0 - share) * (weighted * copies) @ gradient.swapaxes(1, 2)
