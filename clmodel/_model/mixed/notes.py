"""What happened in a mixed fit, in the user's terms and with a remedy."""

from __future__ import annotations

import numpy as np

from clmodel._core.curve.mean import Mean
from clmodel._model.mixed.record import MixedFit

# With fewer clusters, normal intervals for an effect between clusters cover under 93.5%.
_FEW_CLUSTERS = 40
# A component whose predictor is beyond this is at its limit.
_AT_LIMIT = 5e3
# A standard error above this, in units of step length, is too wide for a quadratic likelihood.
_WIDE = 1.0
_WEAK = 'penalty="weak"'


@np.errstate(all="ignore")
def diagnose(fit: MixedFit) -> list[str]:
    """Return the notes on a fit. Unless it converged, the first explains its status."""
    if fit.status == "failed":
        return [_failure(fit)]
    notes = [*_curve(fit), *_covariance(fit)]
    if fit.status != "converged":
        notes = [" ".join(notes or ["The data do not determine every parameter."])]
    elif _wald_is_doubtful(fit):
        notes.append(
            "The data say little about some parameters, so Wald intervals may not cover. Use "
            'conf_int(method="profile").'
        )
    count = len(fit.model.clusters)
    if fit.model.fixed.structure.size < count < _FEW_CLUSTERS and not fit.typical.use_t:
        notes.append(
            f"With {count} clusters, intervals for what differs between clusters are somewhat too "
            "narrow. fit(use_t=True) allows for that."
        )
    return notes


def _failure(fit: MixedFit) -> str:
    own = fit.estimates
    if own.too_wide:
        return (
            "The clusters differ without bound, as when each has only events or none, so the "
            f"estimates are not to be used. Try {_WEAK}, or CompoundGEE."
        )
    if not own.accurate:
        return (
            "The integrals over the random effects could not be made accurate (the error in the "
            f"log-likelihood is about {own.error:.2g}), so the estimates are not to be used. The "
            f"clusters' curves may be steps. Try fewer random effects, or {_WEAK}."
        )
    return (
        f"The likelihood was not maximised in {own.typical.iterations[0]} iterations, so the "
        f"estimates are not to be used. Raise maxiter, use fewer random effects, or try {_WEAK}."
    )


def _curve(fit: MixedFit) -> list[str]:
    """Say what limit the typical cluster's curve is at."""
    model = fit.model.fixed
    if fit.status == "flat":
        return [
            "The response is flat: it does not change detectably in a way that the model can "
            "follow, so no threshold can be identified. Widen the range or fix the asymptotes."
        ]
    is_step = fit.status == "step"
    notes = [
        f"Within a cluster the response jumps: the best fit is a step, with an infinite slope. "
        f"{_WEAK} gives a smooth curve."
    ] * is_step
    if fit.estimates.too_wide:
        notes.append(
            "The fit stops at a very steep curve, so its log-likelihood and standard deviation "
            "are a little low."
        )
    problem = fit.model.clusters.problem
    mean = Mean(model.structure, problem.whole, fit.typical.estimates.limit)
    # At dose 0 the first component is 0 in any fit.
    dosed = True if problem.z is None else problem.z > -np.inf
    for name, eta in list(zip(model.components, [mean.eta[0] * dosed, *mean.eta[1:]]))[is_step:]:
        for level, rows in ((0, eta < -_AT_LIMIT), (1, eta > _AT_LIMIT)):
            if rows.all():
                notes.append(f"The {name} component is at {level} (to fix it: {name}={level}).")
            elif rows.any():
                notes.append(f"The {name} component is at {level} in some rows.")
    if fit.typical.at_boundary:
        notes.append(f"There is no Wald interval for {', '.join(fit.typical.at_boundary)}.")
    return notes


def _covariance(fit: MixedFit) -> list[str]:
    """Name each variance of 0 and each correlation of 1 or -1."""
    names, own = fit.model.effect_names, fit.estimates
    deviations, correlations = np.split(own.spread_params, [len(names)])
    notes = []
    for name, deviation in zip(names, deviations):
        if deviation == 0:
            notes.append(
                f"The variance of the random {name} is 0: the clusters differ in it no more than "
                "chance would make them."
            )
        elif np.isnan(deviation):
            notes.append(f"That leaves the variance of the random {name} undefined.")
    pairs = fit.model.effects.pairs
    at_one = [(pair, value) for pair, value in zip(pairs, correlations) if abs(value) == 1]
    for (j, k), value in at_one:
        notes.append(f"The correlation of the random {names[j]} and {names[k]} is {value:g}.")
    if (own.spread_at_boundary[len(names) :] & np.isfinite(correlations)).any():
        if not at_one:
            notes.append("One random effect is an exact combination of the others.")
        notes.append("The data may not support so many random effects.")
    return notes


def _wald_is_doubtful(fit: MixedFit) -> bool:
    directions = fit.estimates.directions
    return bool((np.linalg.norm(directions.known[0], axis=1) / directions.scale[0]).max() > _WIDE)
