"""Residuals, and measures of how well a fit describes its rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from clmodel._core.curve.families import Family
from clmodel._core.curve.mean import fitted, fitted_family
from clmodel._core.estimate import qic_trace
from clmodel._core.null import null_loglike
from clmodel._model.fit import Fit, kept
from clmodel._model.notes import diagnose
from clmodel._model.record import refuse_survey


def _cells(fit: Fit) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the successes, the failures, P(y = 1) and P(y = 0), in the user's order."""
    rows, problem = fit.model.data.rows, fit.model.problem
    p, q = (problem.unsort(x[0]) for x in fitted(problem, fit.estimates.limit))
    return rows.successes, (1.0 if rows.trials is None else rows.trials) - rows.successes, p, q


def _family(fit: Fit) -> Family:
    """Return the fitted family. One with its own predictors has no clusters, so is not sorted."""
    return fitted_family(fit.model.problem, fit.estimates.limit[0])


def response_residuals(fit: Fit) -> np.ndarray:
    """Return the observed proportions less the fitted ones."""
    yes, no, p, _ = _cells(fit)
    return yes / (yes + no) - p


def pearson_residuals(fit: Fit) -> np.ndarray:
    """Return the Pearson residuals of the rows."""
    return _family(fit).pearson_residuals(*_cells(fit))


def deviance_residuals(fit: Fit) -> np.ndarray:
    """Return the deviance residuals of the rows."""
    return _family(fit).deviance_residuals(*_cells(fit))


def _weighted_sum(terms: np.ndarray, weights: np.ndarray | None) -> float:
    return float(terms.sum() if weights is None else (terms * weights).sum())


@kept("deviance")
def deviance(fit: Fit) -> float:
    """Return twice the log-likelihood's shortfall from a model that fits each row exactly."""
    own = fit.model.row_responses
    cells = replace(own, weight=None).counts
    saturated = _weighted_sum(_family(fit).saturated(*cells)[0], own.weight)
    return float(2.0 * (saturated - fit.estimates.loglike[0]))


@kept("pearson_chi2")
def pearson_chi2(fit: Fit) -> float:
    """Return the sum of the squared Pearson residuals."""
    return _weighted_sum(pearson_residuals(fit) ** 2, fit.model.data.rows.weights)


@kept("llf")
def llf(fit: Fit) -> float:
    """Return the log-likelihood, with its constants and without any penalty."""
    refuse_survey(fit.model, "A log-likelihood (llf, AIC or BIC)")
    return float(fit.estimates.loglike[0] + np.sum(fit.model.log_constants))


@kept("llnull")
def llnull(fit: Fit) -> float:
    """Return the log-likelihood of one probability for all rows."""
    refuse_survey(fit.model, "A log-likelihood (llnull)")
    model = fit.model
    return float(null_loglike(model.problem, model.responses) + np.sum(model.log_constants))


def aic(fit: Fit) -> float:
    """Return Akaike's information criterion."""
    return -2.0 * llf(fit) + 2.0 * fit.df_effective


def bic(fit: Fit) -> float:
    """Return the Bayesian information criterion."""
    return float(-2.0 * llf(fit) + np.log(fit.model.observations) * fit.df_effective)


@kept("qic")
def qic(fit: Fit) -> tuple[float, float]:
    """Return Pan's QIC and QICu."""
    model, loglike = fit.model, fit.estimates.loglike[0]
    if fit.status == "failed":
        return np.nan, np.nan
    trace = np.nan
    if (model.about.n_groups or 0) > fit.estimated:
        trace = qic_trace(model.problem, model.responses, fit.settings, fit.estimates)
    return float(2 * (trace - loglike)), float(2 * (fit.df_effective - loglike))


def complete(fit: Fit) -> Fit:
    """Compute all that needs the rows and must outlive them, and return `fit`."""
    own = (llf, llnull) if fit.model.has_likelihood else (qic,)
    for compute in (diagnose, deviance, pearson_chi2, *(() if fit.model.is_survey else own)):
        compute(fit)
    return fit


def without_data(fit: Fit) -> Fit:
    """Return the fit without its rows."""
    return replace(fit, model=fit.model.without_data(), kept=dict(complete(fit).kept))
