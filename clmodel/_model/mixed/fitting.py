"""From the options of a mixed fit to its record."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from clmodel._core.equations.penalty import Penalty
from clmodel._core.estimate import estimate
from clmodel._core.mixed.estimate import estimate_mixed
from clmodel._core.mixed.search import penalty_cost
from clmodel._core.records import STATUSES, Estimates, Settings
from clmodel._core.weak import widened
from clmodel._model.cautions import penalty_misleads
from clmodel._model.fit import Fit
from clmodel._model.fitting import FitOptions, make_settings
from clmodel._model.identification import check_identified
from clmodel._model.mixed.notes import diagnose
from clmodel._model.mixed.record import MixedFit, MixedModel
from clmodel._model.record import Model
from clmodel._options import reject_unknown
from clmodel._warnings import warn

_UNSUPPORTED = {
    "scale": "The random effects are what allows for extra variation.",
    "cov_type": "The covariance is the inverse of the observed information.",
    "start_params": "It needs no start values.",
    "method": "It has one solver.",
    "reml": "The fit is by maximum likelihood.",
    "nAGQ": "The nodes are chosen for each cluster, and checked.",
}


def weak_penalty(model: Model) -> Penalty:
    """Return the weak penalty on the fixed effects."""
    penalty = make_settings(model, FitOptions(penalty="weak", covariance=False)).penalty
    assert penalty is not None
    return penalty


def fit_mixed(
    model: MixedModel, penalty: object, maxiter: int, use_t: bool, others: Mapping[str, object]
) -> MixedFit:
    """Fit, and warn unless the fit converged."""
    for name in others.keys() & _UNSUPPORTED:
        raise ValueError(f"CompoundMixed.fit does not support {name}=. {_UNSUPPORTED[name]}")
    reject_unknown("CompoundMixed.fit", others, ["penalty", "maxiter", "use_t"])
    if not (penalty is None or (isinstance(penalty, str) and penalty == "weak")):
        raise ValueError(f'CompoundMixed supports penalty="weak" or None, not {penalty!r}.')
    fixed, label = model.fixed, None if penalty is None else "weak"
    if use_t and len(model.clusters) <= fixed.structure.size:
        raise ValueError(
            f"use_t=True needs more clusters than fixed effects; there are {len(model.clusters)} "
            f"for {fixed.structure.size}."
        )
    settings = make_settings(fixed, FitOptions("observed", label, maxiter=maxiter))
    problem, responses = model.clusters.problem, model.clusters.responses
    if label and (wider := widened(problem, responses, settings, _pooled(model, settings.penalty))):
        settings, label = replace(settings, penalty=wider), "weak, widened"
    fit = _fit_with(model, settings, label, bool(use_t))
    if fit.status != "converged" and penalty is None:
        check_identified(fixed, None)
    caution = _weigh_penalty(fit) if label and fit.status != "failed" else None
    fit = replace(fit, notes=[*diagnose(fit), caution] if caution else diagnose(fit))
    if fit.status != "converged":
        warn(fit.notes[0])
    if caution:
        warn(caution)
    return fit


def _pooled(model: MixedModel, penalty: Penalty | None) -> Estimates:
    return estimate(model.clusters.problem, model.clusters.responses, Settings(None, penalty))


def _fit_with(model: MixedModel, settings: Settings, label: str | None, use_t: bool) -> MixedFit:
    weak = settings.penalty or weak_penalty(model.fixed)
    estimates, quadrature = estimate_mixed(model.clusters, settings.penalty, weak, settings.maxiter)
    typical = Fit(model.fixed, estimates.typical, settings, label, use_t=use_t)
    return MixedFit(model, estimates, typical, known_quadrature=[quadrature])


def unpenalised_fit(fit: MixedFit) -> MixedFit:
    """Fit again without the penalty."""
    settings = replace(fit.typical.settings, penalty=None)
    return _fit_with(fit.model, settings, None, fit.typical.use_t)


def _weigh_penalty(fit: MixedFit) -> str | None:
    """Record what the weak penalty costs and whether the data are flat; return any caution."""
    is_flat = STATUSES[_pooled(fit.model, None).status[0]] == "flat"
    is_flat = is_flat and unpenalised_fit(fit).status == "flat"
    # The cautions of an ordinary fit read this, in place of the pooled likelihood's figures.
    fit.typical.kept["unpenalised"] = (penalty_cost(fit.likelihood, fit.estimates.theta), is_flat)
    return penalty_misleads(fit.typical)
