"""From the options of a fit to its record."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from clmodel._core.clusters_effect import clusters_effect
from clmodel._core.equations.constraints import Linear
from clmodel._core.equations.correlations import EXCHANGEABLE
from clmodel._core.equations.penalty import Penalty, Ridge, scaled_ridge
from clmodel._core.estimate import estimate
from clmodel._core.records import Estimates, Settings
from clmodel._core.threads import one_thread
from clmodel._core.weak import widened
from clmodel._model.cautions import cautions
from clmodel._model.curve_options import DEFAULT_COVARIANCE
from clmodel._model.fit import Fit
from clmodel._model.hypotheses import parse_constraints, write_constraints
from clmodel._model.identification import check_identified
from clmodel._model.notes import diagnose, few_clusters_remedy
from clmodel._model.progress import watched_fit
from clmodel._model.record import Model, refuse_overdispersed
from clmodel._model.scale import check_scale, heterogeneity
from clmodel._options import choose, whole_number
from clmodel._types import Hypothesis, Params
from clmodel._warnings import warn

FEW_CLUSTERS = 15
# A mean offset within this of 0 moves a typical threshold by little against its weak prior.
_CENTRAL_OFFSET = 1.0
# The user's words for each covariance, and the core's. The first is the default.
_LIKELIHOOD_COVARIANCES = {
    **{name: name for name in ("naive", "observed", "exchangeable", "HC0", "HC1", "cluster")},
    "nonrobust": "naive",
}
_GEE_COVARIANCES = {
    **{name: name for name in ("robust", "quasi", "bias_reduced")},
    "naive": "quasi",
}
_USE_HC0 = 'Use "HC0", or scale="X2" for counts that vary too much.'
_USE_CLUSTER = 'Use "cluster" with groups=, or CompoundGEE with cov_struct="ar1" for a time series.'
# Covariances that a user of statsmodels or of CompoundGEE may ask of a likelihood fit.
_LIKELIHOOD_REMEDIES = {
    "robust": 'Use "HC0" for independent rows, or "cluster" with groups=.',
    "bias_reduced": 'Use CompoundGEE with cov_struct="independence".',
    "survey": "Give the model sampling_weights=.",
    **dict.fromkeys(("hc2", "hc3"), _USE_HC0),
    **dict.fromkeys(("hac", "hac-panel", "hac-groupsum"), _USE_CLUSTER),
    **dict.fromkeys(("fixed scale", "fixed_scale"), "Give the number as scale=."),
}


@dataclass(frozen=True)
class FitOptions:
    """The options of a fit as the user wrote them; see the public ``fit`` methods.

    Without a `covariance` there are no standard errors, and `cov_type` is not used.
    """

    cov_type: str | None = None
    penalty: float | str | Ridge | None = None
    constraints: Hypothesis | None = None
    start_params: Params | None = None
    maxiter: int = 200
    iterate_rho: bool = False
    covariance: bool = True
    use_t: bool | None = None
    scale: str | float | None = None


def make_settings(model: Model, options: FitOptions) -> Settings:
    """Check the options, and put them in the core's terms."""
    name = _covariance(model, options.cov_type) if options.covariance else None
    correlation, rho = model.cov_struct.correlation, model.cov_struct.rho
    rho_model = None if correlation.independent else correlation
    if options.iterate_rho and (rho_model is None or rho is not None):
        raise ValueError("iterate_rho=True needs a cov_struct whose rho is estimated.")
    start, constraints = options.start_params, options.constraints
    settings = Settings(
        cov_type=name,
        penalty=_penalty(model, options.penalty),
        constraint=None if constraints is None else _constraint(model, constraints),
        correlation=correlation,
        rho_model=EXCHANGEABLE if name == "exchangeable" else rho_model,
        rho=rho,
        iterate_rho=bool(options.iterate_rho),
        start=None if start is None else model.theta(start, "start_params"),
        maxiter=whole_number("maxiter", options.maxiter, 0),
    )
    if options.scale is not None:
        refuse_overdispersed(model, "scale=", "Its correlation allows for extra variation.")
        check_scale(model, settings, options.scale)
    _check_clusters(model, settings)
    return settings


def _covariance(model: Model, given: str | None) -> str:
    """Return the core's name for the covariance that the user asked for."""
    is_default = given is None or given is DEFAULT_COVARIANCE
    if model.is_survey:
        if not is_default and given != "survey":
            raise ValueError(
                f"cov_type={given!r} would ignore the design of a fit with sampling_weights=. "
                "Leave it out: the covariance allows for the weights, strata and groups."
            )
        return "survey"
    names = _LIKELIHOOD_COVARIANCES if model.has_likelihood else _GEE_COVARIANCES
    if is_default:
        return next(iter(names.values()))
    if model.has_likelihood and (remedy := _LIKELIHOOD_REMEDIES.get(str(given).lower())):
        raise ValueError(f"cov_type={given!r} is not offered for this model. {remedy}")
    name = names[choose("cov_type", given, names)]
    if name not in ("naive", "observed"):
        refuse_overdispersed(model, f"cov_type={given!r}", "Use 'naive' or 'observed'.")
    return name


def fit_model(
    model: Model,
    options: FitOptions,
    settings: Settings | None = None,
    estimates: Estimates | None = None,
) -> Fit:
    """Fit, and warn of whatever needs care.

    `settings` default to those of `options`. `estimates` are the core's, if a batch has them.
    """
    with watched_fit(model):
        return _fit(model, options, settings or make_settings(model, options), estimates)


@one_thread()
def _fit(model: Model, options: FitOptions, settings: Settings, estimates: Estimates | None) -> Fit:
    estimates = estimates or estimate(model.problem, model.responses, settings)
    if wider := widened(model.problem, model.responses, settings, estimates):
        settings = replace(settings, penalty=wider)
        estimates = estimate(model.problem, model.responses, settings)
    if estimates.status[0] and settings.penalty is None:
        normals = None if settings.constraint is None else settings.constraint.matrix
        check_identified(model, normals)
    if not estimates.rho_valid[0]:
        raise ValueError(explain_rho(model, estimates, settings))
    constraints = options.constraints
    usually_t = options.scale is not None or model.is_survey
    fit = Fit(
        model,
        estimates,
        settings,
        None if settings.penalty is None else str(options.penalty) + ", widened" * bool(wider),
        None if constraints is None else write_constraints(constraints, model.names),
        use_t=usually_t if options.use_t is None else bool(options.use_t),
    )
    if fit.use_t and fit.df_inference < 1 and model.is_survey:
        raise ValueError(
            f"The design has {model.about.design_df} degrees of freedom (sampling units less "
            f"strata), too few for t with {fit.estimated} parameters. Simplify the model, or use "
            "use_t=False, whose intervals will be too narrow."
        )
    if fit.use_t and fit.df_inference < 1:
        units = "rows" if model.about.n_groups is None else "clusters"
        raise ValueError(f"use_t=True needs more {units} than the {fit.estimated} parameters.")
    if options.scale is not None:
        fit = _with_scale(_refitted(fit, *heterogeneity(fit, options.scale)), options.scale)
    elif model.is_survey:
        fit = _refitted(fit, _mean_design_effect(fit), fit.df_inference)
    elif (effect := clusters_effect(model.problem, model.responses, settings, estimates)) > 1:
        fit = _refitted(fit, effect, fit.df_inference)
    if fit.status != "converged":
        warn(diagnose(fit)[0])
    for message in cautions(fit):
        warn(message)
    return fit


def _mean_design_effect(fit: Fit) -> float:
    """Return the variance under the design over that under the model, averaged over directions."""
    estimates = fit.estimates
    assert estimates.whitened is not None
    # Along the known directions, the variance under the model is 1.
    effects = estimates.whitened[0].diagonal()[estimates.directions.known[0].any(0)]
    mean = float(effects.mean()) if len(effects) and np.isfinite(effects).all() else 1.0
    # Rows at 0 or 1 have no residuals, and a penalty takes some of the variance away.
    is_regular = fit.status == "converged" and fit.settings.penalty is None and mean > 0
    return mean if is_regular else max(mean, 1.0)


def _refitted(fit: Fit, dispersion: float, df: float) -> Fit:
    """Fit again, so that the tests for a flat curve and a step allow for `dispersion`."""
    settings = replace(fit.settings, dispersion=dispersion, df=df if fit.use_t else np.inf)
    estimates = estimate(fit.model.problem, fit.model.responses, settings)
    return replace(fit, estimates=estimates, settings=settings, kept={})


def _with_scale(fit: Fit, scale: str | float) -> Fit:
    """Return the fit with its covariance times the heterogeneity factor."""
    factor, df = heterogeneity(fit, scale)
    assert fit.estimates.whitened is not None
    estimates = replace(fit.estimates, whitened=fit.estimates.whitened * factor)
    return replace(fit, estimates=estimates, scale=factor, known_df=df)


def _penalty(model: Model, given: float | str | Ridge | None) -> Penalty | None:
    if given is None:
        return None
    if isinstance(given, str):
        choose("penalty", given, ["weak"])
        _check_offset_is_central(model)
        return Penalty.weak(model.structure)
    ridge = given if isinstance(given, Ridge) else Ridge(given)
    return scaled_ridge(ridge, model.structure, model.names)


def _check_offset_is_central(model: Model) -> None:
    """Warn if the weak prior would be for a threshold far from the data's own."""
    mean = model.structure.mean_offset or 0.0
    if model.structure.biomarker and abs(mean) > _CENTRAL_OFFSET:
        warn(
            f'penalty="weak" expects the threshold at an offset of 0 to lie near the data, but '
            f"the offset averages {mean:.3g}. Subtract that from offset=, or leave out biomarker=."
        )


def _constraint(model: Model, given: Hypothesis) -> Linear:
    """Return the constraints in scaled coordinates, with orthonormal rows."""
    matrix, target = parse_constraints(given, model.names)
    target = target - matrix @ model.structure.offset
    matrix = matrix @ model.structure.matrix
    length = np.maximum(np.linalg.norm(matrix, axis=1), 1e-300)
    left, amount, right = np.linalg.svd(matrix / length[:, None], full_matrices=False)
    kept, target = amount > 1e-12, target / length
    along = left[:, kept].T @ target
    if not np.allclose(left[:, kept] @ along, target, rtol=1e-9, atol=1e-9):
        raise ValueError(f"constraints contradict each other: {given!r}.")
    if not 0 < kept.sum() < len(model.names):
        raise ValueError("constraints must fix some of the parameters, but not all of them.")
    return Linear(right[kept], along / amount[kept])


def _check_clusters(model: Model, settings: Settings) -> None:
    name, clusters, units = settings.cov_type, model.about.n_groups, model.about.n_units or 0
    if name == "survey" and units <= (estimated := settings.estimated(len(model.names))):
        raise ValueError(
            f"Too few sampling units: the {units} that have rows in this fit cannot give a "
            f"covariance of {estimated} parameters. Simplify the model, or take a larger subgroup."
        )
    if clusters is None and name in ("exchangeable", "cluster"):
        raise ValueError(f"cov_type={name!r} needs clusters: give the model groups=.")
    if clusters is None or name not in ("cluster", "robust", "bias_reduced"):
        return
    estimated = settings.estimated(len(model.names))
    plain = "exchangeable" if name == "cluster" else "quasi"
    if clusters <= estimated:
        raise ValueError(
            f"Too few clusters for cov_type={name!r}: {clusters} cannot give a covariance of "
            f"{estimated} parameters. Use cov_type={plain!r}, which models the correlation."
        )
    if clusters < FEW_CLUSTERS and name != "bias_reduced":
        warn(
            f"With only {clusters} clusters, cov_type={name!r} understates the standard errors. "
            f"{few_clusters_remedy(model)}"
        )


def explain_rho(model: Model, estimates: Estimates, settings: Settings) -> str:
    """Say why rho cannot be used, and what to do instead."""
    rho = estimates.rho[0]
    if settings.correlation.independent:
        remedy = "Use cov_type='cluster', which needs no rho."
    else:
        fixed = f"{type(model.cov_struct).__name__}(rho=0.1)"
        remedy = f"Fix it, as in cov_struct={fixed}, or use cov_struct='independence'."
    if np.isnan(rho):
        return (
            f"Too few pairs to estimate rho: {estimates.pairs[0]:g} within clusters, for "
            f"{settings.estimated(len(model.names))} parameters. {remedy}"
        )
    low = (settings.rho_model or EXCHANGEABLE).lowest_rho(model.problem, model.responses.trials)
    if settings.rho is None and rho <= low:
        remedy += " Matched sets of cases and controls need conditional logistic regression."
    source = "The estimate of rho" if settings.rho is None else "The fixed rho"
    return (
        f"{source}, {rho:.4g}, is outside the valid range for these clusters, "
        f"{round(low, 4) + 0.0:g} to 1. {remedy}"
    )
