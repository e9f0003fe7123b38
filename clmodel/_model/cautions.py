"""Reasons to distrust a fit whatever its status. Each is a warning as well as a note."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from clmodel._core.equations.objective import Equations
from clmodel._core.equations.orientation import upside_down
from clmodel._core.estimate import estimate
from clmodel._core.search.candidates import STEP_ALLOWANCE
from clmodel._core.weak import unpenalised
from clmodel._model.chi_squared import ChiSquared, over_rows
from clmodel._model.fit import Fit, kept, once
from clmodel._model.status_notes import below_doses

# A penalised fit is far from the maximum if it is outside the likelihood's region at this level.
_FAR_LEVEL = 0.01
# Counts vary too much if Pearson's X2 has a p-value under the first number, and X2/df is over the
# second, which widens intervals by a tenth. One stray event can inflate X2 but not the deviance,
# so that must have a p-value under the third.
_PEARSON_LEVEL, _LEAST_DISPERSION, _DEVIANCE_LEVEL = 0.01, 1.2, 0.05
# A negative rho is suspect if it is this share of the way to its least possible value, and this
# many standard errors below 0.
_RHO_SHARE, _RHO_ERRORS = 0.5, 3.0
# This many clusters do not all have the same number of events by chance.
_MATCHED_SETS = 10


@once
@np.errstate(all="ignore")
def cautions(fit: Fit) -> list[str]:
    """Return the cautions that apply."""
    if fit.status == "failed":
        return []
    # A curve that the penalty has pulled away misses the counts, however little they vary.
    found = [penalty_misleads(fit) or _overdispersed(fit), _matched(fit), _wrong_order(fit)]
    return [text for text in found if text]


def _has_weak_penalty(fit: Fit) -> bool:
    return fit.settings.penalty is not None and fit.settings.penalty.prior


@kept("unpenalised")
def _without_penalty(fit: Fit) -> tuple[float, bool]:
    """Return how much log-likelihood the weak penalty costs, and whether the data are flat."""
    model, plain = fit.model, replace(fit.settings.as_likelihood(), penalty=None)
    theta = fit.estimates.candidates.pick().theta
    rise, is_flat = unpenalised(model.problem, model.responses, plain, theta[0])
    if is_flat:
        # A higher maximum may lie further off.
        full = _unpenalised_fit(fit)
        is_flat = full.status == "flat" and full.estimates.curves is None
    return rise, is_flat


def shows_no_curve(fit: Fit) -> bool:
    """Say whether the fit is a curve only because of the weak penalty."""
    known = fit.model.held is not None or "unpenalised" in fit.kept
    return _has_weak_penalty(fit) and fit.status != "failed" and known and _without_penalty(fit)[1]


@np.errstate(all="ignore")
def is_level_throughout(fit: Fit) -> bool:
    """Say whether nothing shows a change: no dose, no control group and no fixed asymptote."""
    model = fit.model
    if model.held is None or model.encoder.fixed:
        return False
    plain = fit_to_profile(fit)
    is_flat = plain.status == "flat" and plain.estimates.curves is None
    return is_flat and not below_doses(plain)


def needs_profile(fit: Fit) -> bool:
    """Say whether delta intervals are unfit to be the default."""
    return fit.status not in ("converged", "failed") or shows_no_curve(fit)


def fit_to_profile(fit: Fit) -> Fit:
    """Return `fit`, or its unpenalised fit if only the penalty would bound the intervals."""
    return _unpenalised_fit(fit) if shows_no_curve(fit) else fit


@once
def _unpenalised_fit(fit: Fit) -> Fit:
    settings = replace(fit.settings, penalty=None, start=None)
    estimates = estimate(fit.model.problem, fit.model.responses, settings)
    return replace(fit, estimates=estimates, settings=settings, penalty_label=None, kept={})


def penalty_misleads(fit: Fit) -> str | None:
    """Caution against a weak penalty that makes the curve, or pulls it far."""
    if not _has_weak_penalty(fit):
        return None
    if shows_no_curve(fit):
        caution = (
            "The data show no curve: without the penalty the fit is flat. This one comes from "
            "the penalty, so its estimates, standard errors and p-values are no evidence. The "
            "default intervals are those of the likelihood alone."
        )
        cause = below_doses(_unpenalised_fit(fit))
        return f"{cause} {caution}" if cause else caution
    rise = _without_penalty(fit)[0]
    if 2 * rise <= fit.settings.reference.cutoff(_FAR_LEVEL, fit.estimated):
        return None
    return (
        f"The penalty has pulled the fit far from the likelihood's maximum, by {rise:.1f} in "
        "log-likelihood. Look for outliers, take the logarithm of a skewed covariate, or fit "
        "without the penalty."
    )


@once
def _count_variation(fit: Fit) -> ChiSquared | None:
    """Return Pearson's X2, if the rows are counts that are large enough to judge it."""
    model = fit.model
    if model.about.n_trials is None or model.is_survey or fit.status == "failed":
        return None
    trials = model.data.rows.trials
    if trials is None or (trials == 1).all():
        return None
    found = over_rows(fit)
    return None if found.sparse or found.df < 1 else found


@kept("dispersion_ratio")
def dispersion_ratio(fit: Fit) -> str | None:
    """Return Pearson's X2 over its degrees of freedom, as the summary of counts shows it."""
    found = None if fit.model.held is None else _count_variation(fit)
    if found is None:
        return None
    return f"{found.pearson:.4g} / {found.df:.3g} = {found.pearson / found.df:.2f}"


def _overdispersed(fit: Fit) -> str | None:
    model = fit.model
    allowed_for = fit.scale is not None or model.structure.extras
    ignores_it = fit.cov_type in ("naive", "observed", "HC0", "HC1")
    if (
        allowed_for
        or not ignores_it
        or fit.status == "flat"
        or not (found := _count_variation(fit))
    ):
        return None
    if not (
        found.pearson > _LEAST_DISPERSION * found.df
        and found.pvalue(found.pearson) < _PEARSON_LEVEL
        and found.pvalue(found.deviance) < _DEVIANCE_LEVEL
    ):
        return None
    scale = 'scale="X2"' + " in place of cov_type" * fit.cov_type.startswith("HC")
    remedy = f'fit with {scale}, or give the model family="betabinomial", or groups= with'
    if model.about.n_groups is not None:
        remedy = "fit with"
    return (
        f"The counts vary more than the model allows (X2 = {found.pearson:.1f} on "
        f"{found.df:.3g} df), so the intervals are too narrow. If the curve's shape is right, "
        f'{remedy} cov_type="cluster".'
    )


def _wrong_order(fit: Fit) -> str | None:
    """Caution if a maximum that was set aside for having lower above upper is clearly higher.

    With one formula for both asymptotes its mirror image fits as well. With two it may not.
    """
    model, settings, found = fit.model, fit.settings, fit.estimates.candidates
    columns = model.encoder.columns
    if not model.structure.ordered or columns["lower"] == columns["upper"]:
        return None
    theta = found.theta[0, np.isneginf(found.value[0]) & found.converged[0]]
    if not len(theta):
        return None
    members = np.arange(len(theta))
    equations = Equations(model.problem, model.responses, 0 * members, settings.penalty)
    values = equations.evaluate(theta, members, False)[0][upside_down(equations, theta)]
    gain = values.max(initial=-np.inf) - found.pick().value[0]
    if not gain > STEP_ALLOWANCE * settings.dispersion:
        return None
    return (
        f"A curve with lower above upper, on average, has a log-likelihood {gain:.1f} higher than "
        "this fit. Exchange the formulas of lower and upper, or use biomarker=, which allows "
        "either order."
    )


def _matched(fit: Fit) -> str | None:
    """Caution against clusters whose responses were chosen to differ."""
    model, correlation = fit.model, fit.settings.correlation
    if correlation.independent:
        return None
    problem, rho = model.problem, fit.rho
    events = np.add.reduceat(model.responses.successes[0], problem.starts)
    is_fixed = len(events) >= _MATCHED_SETS and events.min() == events.max() > 0
    is_low = rho < _RHO_SHARE * correlation.lowest_rho(problem, model.responses.trials)
    if not (
        rho < 0 and (is_fixed or (is_low and rho * np.sqrt(fit.estimates.pairs[0]) < -_RHO_ERRORS))
    ):
        return None
    return (
        f"rho is {rho:.2f}, as when each cluster is a matched set of cases and controls. The "
        "design then fixes the number of events, and these estimates can be badly biased. "
        "Matched sets need conditional logistic regression (statsmodels' ConditionalLogit)."
    )
