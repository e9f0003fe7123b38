"""What the summary says."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from clmodel._core.curve.links import LINKS
from clmodel._data import About
from clmodel._model.cautions import dispersion_ratio
from clmodel._model.fit import Fit
from clmodel._model.notes import diagnose
from clmodel._model.record import Model
from clmodel._model.statistics import aic, bic, llf, llnull, qic
from clmodel._model.tables import Summary, number
from clmodel._model.variation import variation_facts

_EQUATIONS = {
    "asymptote": "lower * (1 - threshold) + upper * threshold",
    "efficacy": "exposure * (1 - efficacy * threshold)",
}


def summarise(
    fit: Fit,
    table: pd.DataFrame,
    yname: str | None,
    xname: Sequence[str] | None,
    title: str,
    alpha: float,
    interval_notes: Sequence[str],
) -> Summary:
    """Return the summary around a `table` of coefficients, with a block for each component."""
    model = fit.model
    names = [name for columns in model.encoder.columns.values() for name in columns]
    if xname is not None and len(xname) != len(names):
        raise ValueError(f"xname must have one name for each of {model.names}.")
    labels = names if xname is None else xname
    rows = [[str(name), *coefficient_cells(row)] for name, row in zip(labels, table.to_numpy())]
    z = "t" if fit.use_t else "z"
    head = ["coef", "std err", z, f"P>|{z}|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    blocks = [
        [[predictor, *head], *rows[part]]
        for predictor, part in zip(model.encoder.columns, model.structure.slices)
        if rows[part]
    ]
    yname = yname or model.about.response
    facts = data_facts(yname, model.about)
    if model.structure.link.name != "logit":
        facts.append(("Link", model.structure.link.name))
    if model.structure.extras:
        facts.append(("Family", model.structure.family.name))
    facts += _likelihood_facts(fit) if model.has_likelihood else _gee_facts(fit)
    if fit.penalty_label is not None:
        facts += [("Penalty", fit.penalty_label), ("Effective Df", f"{fit.df_effective:.2f}")]
    if (ratio := dispersion_ratio(fit)) is not None:
        facts.append(("Pearson X2 / df", ratio))
    facts += variation_facts(fit)
    if fit.use_t:
        facts.append(("Df of t", f"{fit.df_inference:g}"))
    facts += [("Covariance Type", fit.cov_type), ("Status", fit.status)]
    followed = f' Use method="{table.attrs["method"]}".'
    notes = [*(note.replace(followed, "") for note in diagnose(fit)), *interval_notes]
    if fit.constraints_label is not None:
        notes.append(f"Constrained by {fit.constraints_label}.")
    return Summary(title, facts, equations(model, yname), blocks, notes)


def _likelihood_facts(fit: Fit) -> list[tuple[str, str]]:
    df = fit.df_resid
    facts = [("Df Residuals", f"{df:.10g}" if df % 1 == 0 else f"{df:.2f}")]
    if fit.model.is_survey:
        return facts
    figures = {"Log-Likelihood": llf, "LL-Null": llnull, "AIC": aic, "BIC": bic}
    facts += [(label, f"{figure(fit):.3f}") for label, figure in figures.items()]
    return facts + [("rho", f"{fit.rho:.4f}")] * (fit.cov_type == "exchangeable")


def _gee_facts(fit: Fit) -> list[tuple[str, str]]:
    settings, rho = fit.settings, fit.rho
    facts = [("Dependence", settings.correlation.name)]
    if settings.rho_model is not None:
        how = "iterated" if settings.iterate_rho else "two-step"
        # In some units of time, an ordinary AR(1) correlation is very near 0 or 1.
        form = ".9g" if rho > 0.999 else ".3g" if 0 < abs(rho) < 1e-3 else ".4f"
        facts.append((f"rho ({how if settings.rho is None else 'fixed'})", format(rho, form)))
    return facts + [(name, f"{value:.3f}") for name, value in zip(("QIC", "QICu"), qic(fit))]


def equations(model: Model, yname: str) -> list[str]:
    """Write out the model, and say which end of the curve is which."""
    names, encoder = model.compound.names, model.encoder
    first, z = names[0], encoder.biomarker
    formula = _EQUATIONS[model.built_in] if model.built_in else f"H({', '.join(names)})"
    lines = [f"P({outcome_name(yname, model.about.event)}) = {formula}"]
    link = model.structure.link.name
    if z is not None:
        # The constant that puts the threshold halfway up a curve that is not symmetric.
        median = float(LINKS[link].quantile(1 / 2))
        added = f" {'-' if median < 0 else '+'} {abs(median):.4f}" if median else ""
        predictor = f"exp(log_slope) * ({z} - x'b){added}"
        lines.append(f"{link}({first}) = {predictor}, with b in the {first} block")
    elif link != "logit":
        lines.append(f"Coefficients are on the {link} scale for: {first}")
    logits = model.components[z is not None or link != "logit" :]
    if logits:
        lines.append(f"Coefficients are on the logit scale for: {', '.join(logits)}")
    if encoder.offset is not None:
        lines.append(f"Offset: {encoder.offset} is added to {link}({first})")
    if model.structure.extras:
        lines.append("dispersion is the logit of the correlation between the trials of a row")
    if encoder.fixed:
        lines.append("Fixed: " + ", ".join(f"{k} = {p:g}" for k, p in encoder.fixed.items()))
    if model.built_in:
        low = "lower" if model.built_in == "asymptote" else "exposure"
        where = "as the threshold component goes to 0" if z is None else f"at low {z}"
        lines.append(f"{low} is the limit {where}")
    return lines


def outcome_name(yname: str, event: str | None) -> str:
    """Return what the probability is of: an event, or the successes of two-column counts."""
    return yname.partition(" + ")[0] if event is None else f"{yname} = {event}"


def data_facts(yname: str, about: About) -> list[tuple[str, str]]:
    """Return the lines of a summary's head that describe the data."""
    facts = {
        "Dep. Variable": yname,
        "Event": about.event,
        "No. Observations": about.n_repeated or about.nobs,
        "No. Trials": about.n_trials,
        "Dropped (missing)": about.n_dropped,
        "No. Clusters": about.n_groups if about.n_units is None else None,
    }
    return [(label, str(value)) for label, value in facts.items() if value is not None]


def coefficient_cells(row: np.ndarray) -> list[str]:
    """Return a row of the coefficient table as text."""
    estimate, se, z, pvalue, low, high = row
    if np.isnan(z):
        shown = "undefined" if np.isnan(estimate) else number(estimate)
        if se == 0:
            return [shown, "fixed", *["nan"] * 4]
        return [shown, *["nan"] * 3, number(low), number(high)]
    return [number(estimate), number(se), f"{z:.3f}", f"{pvalue:.3f}", number(low), number(high)]
