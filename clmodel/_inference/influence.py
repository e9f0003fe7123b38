"""How much each row moves a fit: its leverage, and one step towards the fit without it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from clmodel._core.curve.mean import Mean
from clmodel._model.fit import Fit
from clmodel._model.record import refuse_overdispersed
from clmodel._model.statistics import pearson_residuals

# A leverage this close to 1 is 1: the row alone sets a parameter, and has no residual.
_FULL_LEVERAGE = 1e-8


@dataclass(frozen=True)
class Influence:
    """Measures for each row, in the user's order.

    Attributes
    ----------
    leverage : ndarray
    residuals : ndarray
        Pearson's, over their own standard deviations.
    changes : ndarray
        The estimates less those without the row, (rows, parameters).
    distances : ndarray
        Cook's.
    shifts : ndarray
        The changes in the rows' own fitted values, over their standard errors.
    rank : int
        The number of directions in the parameters that the data determine.
    """

    leverage: np.ndarray
    residuals: np.ndarray
    changes: np.ndarray
    distances: np.ndarray
    shifts: np.ndarray
    rank: int


@np.errstate(all="ignore")
def influence(fit: Fit) -> Influence:
    """Return Pregibon's measures, with the gradient of the mean in place of the design."""
    fit.require_success()
    refuse_overdispersed(fit.model, "get_influence", 'Use that of a fit with scale="X2".')
    model, estimates, rows = fit.model, fit.estimates, fit.model.data.rows
    assert estimates.whitened is not None
    # Along these columns the expected information, with any penalty, is the identity.
    known, covariance = estimates.directions.known[0], estimates.whitened[0]
    size = np.linalg.norm(known / estimates.directions.scale[0][:, None], axis=0)
    free = size > 1e-12 * size.max()
    known, covariance = known[:, free], covariance[np.ix_(free, free)]
    # A frequency weight stands for copies, and one copy is left out. A sampled row is one row.
    root_weight = np.sqrt(rows.weights) if model.is_survey and rows.weights is not None else 1.0
    gradient = (_standardised_gradient(fit) * root_weight).T @ known
    leverage, residuals = (gradient**2).sum(1), pearson_residuals(fit) * root_weight
    rest = np.where(leverage < 1.0 - _FULL_LEVERAGE, 1.0 - leverage, np.nan)
    steps = gradient * (residuals / rest)[:, None]
    rank = int(free.sum())
    changes = steps @ (model.structure.matrix @ known).T
    changes[:, np.isnan(fit.bse)] = np.nan
    distances = (steps @ np.linalg.pinv(covariance, hermitian=True) * steps).sum(1) / rank
    studentised = residuals / np.sqrt(rest * fit.reference.dispersion)
    variance = (gradient @ covariance * gradient).sum(1)
    shifts = (gradient * steps).sum(1) / np.sqrt(np.where(variance > 0, variance, np.inf))
    return Influence(leverage, studentised, changes, distances, shifts, rank)


def _standardised_gradient(fit: Fit) -> np.ndarray:
    """Return the gradient of each row's mean over its standard deviation, (parameters, rows)."""
    problem, trials, pieces = fit.model.problem, fit.model.row_responses.trials, []
    for block in problem.blocks():
        mean = Mean(problem.structure, block, fit.estimates.theta)
        size = 1.0 if trials is None else trials[:, block.rows]
        inverse_sd = np.sqrt(size / mean.variance())
        pieces.append(mean.gradient([slope * inverse_sd for slope in mean.slopes])[0])
    return problem.unsort(np.concatenate(pieces, axis=1))
