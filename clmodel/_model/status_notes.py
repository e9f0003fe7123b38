"""Why a fit is at a boundary, a step or flat, in the user's terms and with a remedy."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from clmodel._core.curve.curves import curve_codes
from clmodel._core.curve.mean import Mean
from clmodel._core.curve.structure import FAR
from clmodel._core.equations.limits import EXACT
from clmodel._core.equations.objective import Equations
from clmodel._core.records import STATUSES
from clmodel._core.search.candidates import FLAT
from clmodel._core.search.flatness import trend_statistic
from clmodel._core.search.tuning import FLAT_TEST_SIZE
from clmodel._model.fit import Fit, explain_failure
from clmodel._model.record import Model
from clmodel._model.where import threshold_variables, where

_WEAK = 'penalty="weak"'
# A fit that gains less log-likelihood than this over the flat model is that model. Any trend
# above the second number, as a z statistic, is then one that the model cannot follow.
_NO_GAIN, _ANY_TREND = 1e-5, 1e-2
# A link with heavy tails leaves up to this much probability even at a step.
_CERTAIN = 1e-10
# More parameters than this are counted, not listed.
_MOST_NAMES = 6


def status_notes(fit: Fit) -> list[str]:
    """Return the note that explains the status, and those on any other limits."""
    status = fit.status
    if status in ("converged", "failed"):
        return [explain_failure(fit)] * (status == "failed")
    if status == "boundary":
        return [_boundary(fit)]
    if fit.estimates.curves is not None:
        return [_some_curves(fit), *_saturated(fit, 1)]
    return [_step(fit), *_saturated(fit, 1)] if status == "step" else [_flat(fit)]


def listed(names: list[str]) -> str:
    """Return the names, or the first few and a count of the rest."""
    rest = len(names) - _MOST_NAMES
    return ", ".join(names if rest < 2 else [*names[:_MOST_NAMES], f"and {rest} more"])


def _at_limit(fit: Fit) -> Mean:
    problem = fit.model.problem
    return Mean(problem.structure, problem.whole, fit.estimates.limit)


def _saturated(fit: Fit, first: int) -> list[str]:
    """Say which components, from the `first` on, are at 0 or 1, and for which rows."""
    model, estimates = fit.model, fit.estimates
    structure, block, found = model.structure, model.problem.whole, []
    if block.z is not None:
        # At dose 0 the first component is 0 in any fit, so controls go with their group.
        block = replace(block, z=np.where(block.z > -FAR, block.z, 0.0))
    mean = Mean(structure, block, estimates.limit)
    for k, name in list(enumerate(model.components))[first:]:
        part = structure.slices[k + structure.lead - 1]
        if (estimates.limit[0, part] == estimates.theta[0, part]).all():
            continue
        eta = model.problem.unsort(np.broadcast_to(mean.eta[k][0], model.nobs))
        end = structure.links[k].end / 2
        for level, rows in ((0, eta < -end), (1, eta > end)):
            if rows.all():
                # The first component is the curve itself, and cannot be fixed.
                remedy = f" (to fix it there: {name}={level})" * (k > 0)
                found.append(f"The {name} component is at {level}{remedy}.")
            elif rows.any():
                place = where(model, model.encoder.variables[name], rows)
                found.append(
                    f"The {name} component is at {level} {place}{' (separation)' * (k == 0)}."
                )
    return found + _correlation_limits(fit, mean)


def _correlation_limits(fit: Fit, mean: Mean) -> list[str]:
    """Say where a beta-binomial's correlation is at 0 or 1."""
    model, found = fit.model, list[str]()
    if not model.structure.extras:
        return found
    eta = model.problem.unsort(np.broadcast_to(mean.eta[-1][0], model.nobs))
    meanings = "the counts vary no more than the binomial says", "a row's trials all agree"
    for level, rows in enumerate((eta < -EXACT / 2, eta > EXACT / 2)):
        if rows.any():
            place = (
                ""
                if rows.all()
                else " " + where(model, model.encoder.variables["dispersion"], rows)
            )
            found.append(f"The correlation between trials is at {level}{place}: {meanings[level]}.")
    return found


def _boundary(fit: Fit) -> str:
    found = _saturated(fit, 0) or ["The data do not determine every parameter."]
    remedy = f" {_WEAK} gives a finite fit." * (fit.settings.penalty is None)
    return (
        f"{' '.join(found)} There is no standard error for {listed(fit.at_boundary)}, and the "
        f"others take that limit as known.{remedy}"
    )


def _some_curves(fit: Fit) -> str:
    """Name the groups whose curves are steps, and those whose curves are flat."""
    model, curves = fit.model, fit.estimates.curves
    assert curves is not None
    by_row = model.problem.unsort(curves.status[0][curve_codes(model.problem)])
    variables, sentences = model.encoder.variables_in([model.components[0], "log_slope"]), []
    if (rows := by_row == STATUSES.index("step")).any():
        sentences.append(
            f"The best fit is a step {where(model, variables, rows)}: the slope there is "
            "infinite, and the threshold has no standard error."
        )
    if (rows := by_row == STATUSES.index("flat")).any():
        place = where(model, variables, rows)
        flat = f"The response is flat {place}, so no threshold can be identified there."
        sentences.append(below_doses(fit, rows, f" {place}") or flat)
    if np.isfinite(fit.bse[model.structure.first]).any():
        sentences.append("The other curves keep their standard errors.")
    return " ".join(sentences)


def _dose_variable(model: Model) -> str | None:
    """Return the one variable along which a single curve runs, if there is one."""
    names = threshold_variables(model)
    single = len(names) == 1 and model.structure.first.stop == 2
    return names[0] if single and model.is_numeric(names[0]) else None


def _step(fit: Fit) -> str:
    model, mean = fit.model, _at_limit(fit)
    if text := below_doses(fit):
        return text
    place, name = "", _dose_variable(model)
    if name is not None:
        t = model.problem.unsort(mean.u[0][0])
        x = np.asarray(model.data.column(name), dtype=float)
        t = np.where(np.minimum(t, 1 - t) < _CERTAIN, t.round(), t)
        between = x[(t > 0) & (t < 1)]
        if len(between):
            place = f" at {name} = {between.mean():.6g}"
        elif t.min() < t.max():
            below, above = sorted((x[t == 0], x[t == 1]), key=np.mean)
            place = f" between {name} = {below.max():.6g} and {above.min():.6g}"
    cause = "The response jumps"
    if mean.p.min() < _CERTAIN and mean.q.min() < _CERTAIN:
        cause = "Events and non-events are separated (separation)"
    remedies = [f" {_WEAK} gives a smooth curve."] * (fit.settings.penalty is None)
    weighted = model.is_survey or model.about.n_repeated
    plain = not (weighted or model.structure.extras) and model.problem.offset is None
    if name is not None and model.built_in and plain:
        remedies.append(" HardThreshold models the step itself.")
    return (
        f"{cause}{place}: the best fit is a step, with an infinite slope, so the "
        f"{model.components[0]} has no standard error.{''.join(remedies)}"
    )


def below_doses(fit: Fit, rows: np.ndarray | None = None, place: str = "") -> str | None:
    """Say so if, among `rows`, the whole change lies between the controls and the lowest dose."""
    model, z = fit.model, fit.model.data.covariates.biomarker
    rows = np.ones(model.nobs, dtype=bool) if rows is None else rows
    if z is None or not np.isneginf(z[rows]).any():
        return None
    yes, no = (model.problem.unsort(x[0]) for x in model.responses.counts)
    sides = rows & np.isneginf(z), rows & np.isfinite(z)
    events, others = (np.array([x[side].sum() for side in sides]) for x in (yes, no))
    rates, pooled = events / (events + others), events.sum() / (events + others).sum()
    statistic = np.diff(rates)[0] ** 2 / (pooled * (1 - pooled) * (1 / (events + others)).sum())
    mean = _at_limit(fit)
    fitted = model.problem.unsort(mean.p[0])[sides[1]]
    # A level response short of a fixed asymptote is a curve with no slope, not a plateau.
    is_plateau = rates[1] in (0.0, 1.0) or not {"upper", "efficacy"} & set(model.encoder.fixed)
    is_level = fit.status == "flat" or np.ptp(fitted) < _NO_GAIN
    follows = (fitted.mean() - model.problem.unsort(mean.p[0])[sides[0]].mean()) * np.diff(rates)[
        0
    ] > 0
    differs = statistic > fit.settings.reference.cutoff(FLAT_TEST_SIZE)
    if not (is_plateau and is_level and follows and differs):
        return None
    names, lowest = model.encoder.variables_in(["biomarker"]), ""
    if len(names) == 1:
        at = np.flatnonzero(sides[1])[z[sides[1]].argmin()]
        lowest = f", {names[0]} = {model.data.column(names[0])[at]:.6g}"
    return (
        f"The ED50 is below the lowest dose{lowest}{place and ','}{place}: the response differs "
        "from the controls', and changes no further among the non-zero doses. Test lower doses."
    )


def _flat(fit: Fit) -> str:
    model, estimates = fit.model, fit.estimates
    yes, no = (x[0] for x in model.responses.counts)
    if not (yes.any() and no.any()):
        what = "an event" if yes.any() else "a non-event"
        return f"The response is flat: every trial is {what}, so there is no threshold to estimate."
    if text := below_doses(fit):
        return text
    name = model.encoder.biomarker
    trend = 0.0 if name is None else _trend(fit)
    exactly = estimates.flat_gap[0] < _NO_GAIN
    significant = np.sqrt(fit.settings.reference.cutoff(FLAT_TEST_SIZE))
    if abs(trend) > (_ANY_TREND if exactly and not estimates.flat_df[0] > 1 else significant):
        does, can = ("falls", "rise") if trend < 0 else ("rises", "fall")
        return (
            f"The response {does} with {name}, but here the model can only {can}, so its best "
            f"fit is flat. {_other_direction(model)}"
        )
    what, evidence = name or ", ".join(threshold_variables(model)), ""
    if model.problem.z is not None and np.isinf(model.problem.z).any():
        what += " among the non-zero doses"
    if not exactly:
        evidence = (
            f" (the fit gains only {estimates.flat_gap[0]:.2f} in log-likelihood over a flat one)"
        )
    fix = " or fix the asymptotes if you know them" * (not model.encoder.fixed)
    return (
        f"The response is flat: it does not change detectably with {what}{evidence}, so no "
        f"threshold can be identified. Widen its range{fix}."
    )


def _other_direction(model: Model) -> str:
    """Say how to let the curve run the other way.

    Negating the biomarker would do it, but would turn an ED90 into an ED10.
    """
    fixed = model.encoder.fixed
    if model.built_in == "efficacy":
        return "To describe such a curve, use compound='asymptote'."
    if model.built_in != "asymptote" or not fixed:
        return "Free or exchange the fixed values, or negate the biomarker."
    other = {"lower": "upper", "upper": "lower"}
    given = ", ".join(f"{k}={p:g}" for k, p in fixed.items())
    exchanged = ", ".join(sorted(f"{other[k]}={p:g}" for k, p in fixed.items()))
    return f"Use {exchanged} in place of {given}: upper is the limit at high values."


def _trend(fit: Fit) -> float:
    model, one = fit.model, np.zeros(1, dtype=int)
    theta = fit.estimates.candidates.best(FLAT).theta
    return float(trend_statistic(Equations(model.problem, model.responses, one), theta, one)[0])
