"""Covariances: every one is a bread, a meat and the bread again."""

from __future__ import annotations

from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from clmodel._core.curve.mean import Mean
from clmodel._core.curve.problem import Responses
from clmodel._core.equations.correlations import Correlation
from clmodel._core.equations.limits import Directions
from clmodel._core.equations.objective import Equations, likelihood_terms

# Leverages sum to the number of parameters, so few clusters can have a total above this. Only
# those can have a leverage near 1, and need an eigendecomposition.
_HIGH_LEVERAGE = 0.5
# A leverage this close to 1 is 1.
_FULL_LEVERAGE = 1e-8


class Meat(Enum):
    """Where the variance of the score comes from."""

    MODEL = auto()  # the information
    EXCHANGEABLE = auto()  # the model's variances, with a correlation of rho within clusters
    ROWS = auto()  # the squared scores of single trials
    CLUSTERS = auto()  # the squared scores of clusters
    LEVERAGE = auto()  # the same, each corrected for its cluster's leverage
    SURVEY = auto()  # the spread of the sampling units' scores within their strata


class Covariance(NamedTuple):
    """A recipe for a covariance.

    `observed` says whether the bread is the observed curvature or the expected. `small_sample`
    multiplies by G / (G - 1) times (N - 1) / (N - k), for G clusters, N trials and k parameters.
    """

    observed: bool
    meat: Meat
    small_sample: bool = False


COVARIANCES = {
    "naive": Covariance(False, Meat.MODEL),
    "observed": Covariance(True, Meat.MODEL),
    "exchangeable": Covariance(False, Meat.EXCHANGEABLE),
    "HC0": Covariance(True, Meat.ROWS),
    # statsmodels has no factor n / (n - k) for likelihood models.
    "HC1": Covariance(True, Meat.ROWS),
    "survey": Covariance(False, Meat.SURVEY),
    "cluster": Covariance(True, Meat.CLUSTERS, small_sample=True),
    "quasi": Covariance(False, Meat.MODEL),
    "robust": Covariance(False, Meat.CLUSTERS),
    "bias_reduced": Covariance(False, Meat.LEVERAGE),
}


def needs_rho(name: str | None) -> bool:
    """Say whether a covariance uses rho even if the equations do not."""
    return name is not None and COVARIANCES[name].meat is Meat.EXCHANGEABLE


def sandwich(
    name: str,
    equations: Equations,
    theta: np.ndarray,
    directions: Directions,
    estimated: int,
    merged: Equations | None = None,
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
    merged : Equations, optional
        The same equations with like rows merged across clusters, for a quicker bread.

    Returns
    -------
    ndarray
        Of shape (batch, parameters, parameters), along the columns of ``directions.known``.
    """
    (observed, meat, small_sample), penalty = COVARIANCES[name], equations.penalty
    known, members = directions.known, np.arange(len(theta))
    whitener = known.swapaxes(1, 2)
    # Along `known`, the expected curvature is the identity.
    bread = np.tile(np.eye(theta.shape[1]), (len(theta), 1, 1))
    if observed:
        curvature = (merged or equations).evaluate(theta, members, True)[2]
        padding = np.eye(theta.shape[1]) * ~known.any(1, keepdims=True)
        bread = np.linalg.pinv(whitener @ curvature @ known + padding)
    if meat is Meat.MODEL:
        if penalty is None or penalty.prior:
            return bread
        # Taking the penalty off the inverse of the bread would lose digits when it is heavy.
        information = replace(merged or equations, penalty=None).evaluate(theta, members, observed)[
            2
        ]
        return bread @ whitener @ information @ known @ bread
    if meat is Meat.SURVEY:
        variance = _survey_variance(equations, theta, whitener)
    else:
        variance = _summed_variance(meat, equations, theta, whitener)
    if small_sample:
        clusters, total = len(equations.problem.cluster_sizes), equations.responses.total
        variance *= (clusters / (clusters - 1) * (total - 1) / (total - estimated))[:, None, None]
    if penalty is not None and penalty.prior:
        # Otherwise a parameter's variance would go to 0 as the data say less about it.
        variance += whitener @ penalty.matrix @ known
    return bread @ variance @ bread


def _survey_variance(equations: Equations, theta: np.ndarray, whitener: np.ndarray) -> np.ndarray:
    """Return the variance of the weighted score over repeated samples, whitened."""
    problem, out = equations.problem, np.zeros_like(whitener)
    assert problem.survey is not None
    scores = np.empty((theta.shape[1], problem.n))
    for i in range(len(theta)):
        for block in problem.blocks():
            data = equations.responses.take([i], block.rows)
            mean = Mean(problem.structure, block, theta[[i]])
            by_component = likelihood_terms(mean, data, False)[1]
            scores[:, block.rows] = whitener[i] @ mean.gradient(by_component)[0]
        out[i] = problem.survey.variance(scores)
    return out


def _summed_variance(
    meat: Meat, equations: Equations, theta: np.ndarray, whitener: np.ndarray
) -> np.ndarray:
    """Return the variance of a score whose rows or clusters are independent, whitened."""
    variance = np.zeros_like(whitener)
    rho = np.zeros(len(theta)) if equations.rho is None else equations.rho
    for block, part in equations.problem.tiles(len(theta)):
        data = equations.responses.take(part, block.rows)
        mean = Mean(equations.problem.structure, block, theta[part])
        variance[part] += _meat(meat, equations.correlation, rho[part], mean, data, whitener[part])
    return variance


def _meat(
    meat: Meat,
    correlation: Correlation,
    rho: np.ndarray,
    mean: Mean,
    data: Responses,
    whitener: np.ndarray,
) -> np.ndarray:
    """Return one block's share of the variance of the score, whitened by `whitener`."""
    block = mean.block
    inverse_sd, residual = mean.standardised(data.successes, data.trials)
    gradient = whitener @ mean.gradient([slope * inverse_sd for slope in mean.slopes])
    copies = np.ones((1, 1, gradient.shape[2])) if data.weight is None else data.weight[:, None]
    if meat is Meat.ROWS:
        squares = mean.squared_residuals(data.successes, data.trials)[:, None]
        return (gradient * squares * copies) @ gradient.swapaxes(1, 2)
    weighted = correlation.weigh(rho, block, Responses(data.successes, data.trials), gradient)
    scores = block.by_cluster(
        weighted if meat is Meat.EXCHANGEABLE else weighted * residual[:, None]
    )
    if meat is Meat.LEVERAGE:
        size = gradient.shape[1]
        own = np.stack([block.by_cluster(weighted * gradient[:, [j]]) for j in range(size)], 1)
        scores = _corrected(scores, own.transpose(0, 3, 1, 2))
    between = (scores * copies[..., block.starts]) @ scores.swapaxes(1, 2)
    if meat is not Meat.EXCHANGEABLE:
        return between
    share = rho[:, None, None]
    return share * between + (1.0 - share) * (weighted * copies) @ gradient.swapaxes(1, 2)


def _corrected(scores: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Apply Mancl and DeRouen's correction, moved from each cluster's rows to the parameters.

    `scores` is (batch, parameters, clusters), and `own` holds each cluster's information. Both
    are whitened, so that this information is the leverage L. The result is ``(I - L)^-1 score``.
    """
    leverage = np.nan_to_num(own, posinf=0.0, neginf=0.0)
    white = scores.swapaxes(1, 2)[..., None]
    # A cluster that alone determines a parameter has leverage 1 and no residual there: 0 / 0,
    # which counts as 0.
    high = np.trace(leverage, axis1=2, axis2=3) > _HIGH_LEVERAGE
    eigenvalues, axes = np.linalg.eigh(leverage[high])
    leverage[high] = 0.0
    solved = np.linalg.solve(np.eye(scores.shape[1]) - leverage, white)
    gain = (eigenvalues < 1.0 - _FULL_LEVERAGE) / np.maximum(1.0 - eigenvalues, _FULL_LEVERAGE)
    solved[high] = (axes * gain[:, None]) @ axes.swapaxes(1, 2) @ white[high]
    return solved[..., 0].swapaxes(1, 2)
