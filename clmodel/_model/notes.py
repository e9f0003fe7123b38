"""What happened in a fit, in the user's terms and with a remedy."""

from __future__ import annotations

import numpy as np

from clmodel._core.curve.mean import Mean
from clmodel._core.equations.objective import Equations
from clmodel._core.search.candidates import FLAT, STEP_ALLOWANCE
from clmodel._core.search.flatness import trend_statistic
from clmodel._model.fit import Fit, explain_failure, kept
from clmodel._model.variation import variation_notes

_PROFILE = 'conf_int(method="profile")'
_WEAK = 'penalty="weak"'


@kept("notes")
@np.errstate(all="ignore")
def diagnose(fit: Fit) -> list[str]:
    """Return the notes on a fit. Unless it converged, the first explains its status."""
    explain = {"boundary": _boundary, "step": _step, "flat": _flat, "failed": explain_failure}
    status, estimates = fit.status, fit.estimates
    notes = [explain[status](fit)] if status in explain else []
    if status == "step":
        notes += _saturated(fit, 1)
    if fit.converged and estimates.step_gap[0] < STEP_ALLOWANCE:
        notes.append(
            "A step fits as well as this curve, so the slope has no upper bound and the "
            f"threshold's Wald interval is too narrow. Use {_PROFILE}."
        )
    elif status == "converged" and (names := _set_by_penalty(fit)):
        notes.append(
            f"The penalty, more than the data, determines {', '.join(names)}, so Wald figures "
            f"for {'it' if len(names) == 1 else 'them'} are no evidence. Use {_PROFILE}."
        )
    elif status == "converged" and _wald_is_doubtful(fit):
        notes.append(
            f"The data say little about some parameters, so Wald intervals may not cover. "
            f"Use {_PROFILE}."
        )
    if fit.model.about.n_groups and fit.cov_type in ("naive", "observed", "HC0", "HC1"):
        notes.append(
            'These standard errors ignore the clusters. cov_type="exchangeable" and "cluster" '
            "allow for them."
        )
    return notes + variation_notes(fit)


def _set_by_penalty(fit: Fit) -> list[str]:
    """Return the parameters for which the penalty supplies most of the information."""
    penalty, model, known = (
        fit.settings.penalty,
        fit.model,
        fit.estimates.directions.known[0],
    )
    if penalty is None:
        return []
    rows = model.structure.matrix @ known
    share = ((rows @ (known.T @ penalty.matrix @ known)) * rows).sum(1) / (rows * rows).sum(1)
    return [name for name, x, se in zip(model.names, share, fit.bse) if x > 0.5 and se > 0]


def _wald_is_doubtful(fit: Fit) -> bool:
    """Say whether a Wald interval reaches to where the likelihood is far from quadratic."""
    estimates, structure = fit.estimates, fit.model.structure
    width = np.linalg.norm(estimates.directions.known[0], axis=1) / estimates.directions.scale[0]
    if structure.biomarker:
        return bool(width[structure.slices[0]].max() > 0.4 or width.max() > 1.0)
    return bool(width.max() > 1.0)


def _at_limit(fit: Fit) -> Mean:
    problem = fit.model.problem
    return Mean(problem.structure, problem.whole, fit.estimates.limit)


def _saturated(fit: Fit, first: int) -> list[str]:
    """Say which components, from the `first` on, are at 0 or 1, and for which rows."""
    model, estimates = fit.model, fit.estimates
    structure, mean, found = model.structure, _at_limit(fit), []
    for k, name in list(enumerate(model.components))[first:]:
        part = structure.slices[k + structure.lead - 1]
        if (estimates.limit[0, part] == estimates.theta[0, part]).all():
            continue
        eta = model.problem.unsort(np.broadcast_to(mean.eta[k][0], model.nobs))
        for level, rows in ((0, eta < -5e3), (1, eta > 5e3)):
            if rows.all():
                found.append(
                    f"The {name} component is at {level} (to fix it there: {name}={level})."
                )
            elif rows.any():
                cause = " (separation)" if k == 0 else ""
                found.append(
                    f"The {name} component is at {level} {_where(fit, name, rows)}{cause}."
                )
    return found


def _where(fit: Fit, component: str, rows: np.ndarray) -> str:
    """Describe `rows` by the levels of the component's variables, if a few levels do it."""
    model = fit.model
    frame = model.data.frame
    variables = model.encoder.variables[component]
    for names in [[name] for name in variables] + [variables]:
        table = frame[names].reset_index(drop=True)
        levels = table[rows].drop_duplicates()
        if len(levels) <= 4 and len(table.merge(levels)) == rows.sum():
            cells = levels.sort_values(names).itertuples(index=False)
            text = (" and ".join(f"{k} = {v}" for k, v in zip(names, cell)) for cell in cells)
            return "where " + ", or ".join(text)
    return f"in {rows.sum()} of {len(rows)} rows"


def _boundary(fit: Fit) -> str:
    found = _saturated(fit, 0) or ["The data do not determine every parameter."]
    return (
        f"{' '.join(found)} There is no Wald interval for {', '.join(fit.at_boundary)}; the "
        f"other standard errors take that limit as known. {_PROFILE} gives one-sided "
        f"intervals, and {_WEAK} a finite fit."
    )


def _threshold_variables(fit: Fit) -> list[str]:
    return fit.model.encoder.variables_in(["biomarker", fit.model.components[0]])


def _step(fit: Fit) -> str:
    model, mean = fit.model, _at_limit(fit)
    place, names = "", _threshold_variables(fit)
    if len(names) == 1 and model.structure.first.stop == 2 and model.is_numeric(names[0]):
        t = model.problem.unsort(mean.u[0][0])
        x = model.data.frame[names[0]].to_numpy(float)
        between = x[(t > 0) & (t < 1)]
        if len(between):
            place = f" at {names[0]} = {between.mean():.6g}"
        elif t.min() < t.max():
            below, above = sorted((x[t == 0], x[t == 1]), key=np.mean)
            place = f" between {names[0]} = {below.max():.6g} and {above.min():.6g}"
    cause = "The response jumps"
    if (mean.p == 0).any() and (mean.q == 0).any():
        cause = "Events and non-events are separated (separation)"
    return (
        f"{cause}{place}: the best fit is a step, with an infinite slope, so the "
        f"{model.components[0]} has no Wald interval. Use {_PROFILE}, {_WEAK} for a smooth "
        "curve, or HardThreshold to model the step itself."
    )


def _flat(fit: Fit) -> str:
    model, estimates = fit.model, fit.estimates
    yes, no = (x[0] for x in model.responses.counts)
    if not (yes.any() and no.any()):
        what = "an event" if yes.any() else "a non-event"
        return f"The response is flat: every trial is {what}, so there is no threshold to estimate."
    name = model.encoder.biomarker
    trend = 0.0 if name is None else _trend(fit)
    exactly = estimates.flat_gap[0] < 1e-5
    if abs(trend) > (1e-2 if exactly and not estimates.flat_df[0] > 1 else 1.96):
        does, can = ("falls", "rise") if trend < 0 else ("rises", "fall")
        remedy = (
            "free or exchange the fixed values"
            if model.encoder.fixed
            else "use compound='asymptote'"
        )
        return (
            f"The response {does} with {name}, but here the model can only {can}, so its best "
            f"fit is flat. Negate the biomarker, or {remedy}."
        )
    what, evidence = name or ", ".join(_threshold_variables(fit)), ""
    if model.problem.z is not None and np.isinf(model.problem.z).any():
        what += " among the non-zero doses"
    if not exactly:
        evidence = (
            f" (the fit gains only {estimates.flat_gap[0]:.2f} in log-likelihood over a flat one)"
        )
    return (
        f"The response is flat: it does not change detectably with "
        f"{what}{evidence}, so no threshold "
        f"can be identified. Widen its range or fix the asymptotes; {_WEAK} gives a curve "
        "that rests mostly on the penalty."
    )


def _trend(fit: Fit) -> float:
    model, one = fit.model, np.zeros(1, dtype=int)
    theta = fit.estimates.candidates.best(FLAT).theta
    return float(trend_statistic(Equations(model.problem, model.responses, one), theta, one)[0])
