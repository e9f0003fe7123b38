"""A hard threshold's table of coefficients, and its summary."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import expit

from clmodel._core.equations.cutoff import Reference
from clmodel._model.hard_threshold.fitting import profile_interval
from clmodel._model.hard_threshold.record import ThresholdFit, ThresholdModel
from clmodel._model.summary import data_facts, outcome_name
from clmodel._model.tables import Summary, number
from clmodel._options import probability

_SIDES: dict[str | None, tuple[str, str]] = {
    "asymptote": ("lower", "upper"),
    "efficacy": ("exposure", "exposure * (1 - efficacy)"),
}


def require_delta(method: str) -> None:
    """Refuse any interval but the one that takes the cut as known."""
    if method not in ("auto", "delta", "wald"):
        raise ValueError(
            f"HardThreshold has no method={method!r} for its components, only 'delta', which "
            "takes the cut as known. For the cut itself, use cut_interval()."
        )


def coefficient_table(fit: ThresholdFit, alpha: float = 0.05) -> pd.DataFrame:
    """Return the Wald statistics and intervals, given the cut."""
    normal, params, errors = Reference(np.inf), fit.found.params, np.sqrt(fit.found.cov.diagonal())
    reach = normal.quantile(probability("alpha", alpha)) * errors
    z = params / np.where(errors > 0, errors, np.nan)
    columns = {"estimate": params, "se": errors, "z": z, "pvalue": normal.pvalue(z)}
    ends = {"ci_lower": params - reach, "ci_upper": params + reach}
    table = pd.DataFrame(columns | ends, index=fit.model.names)
    table.attrs["method"] = "delta"
    return table


def summarise(fit: ThresholdFit, alpha: float) -> Summary:
    """Return the summary, with a block for the cut and one for each free component."""
    model, encoder = fit.model, fit.model.encoder
    table = coefficient_table(fit, alpha)[["estimate", "se", "ci_lower", "ci_upper"]].to_numpy()
    level, interval = (
        (0.05, fit.interval) if fit.interval else (alpha, profile_interval(fit, alpha))
    )

    def head(name: str, first: str, alpha: float) -> list[str]:
        return [name, first, "std err", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]

    z, first = str(encoder.biomarker), model.compound.names[0]
    cut = ["cut", number(fit.cut), "", *map(number, interval)]
    blocks = [[head(first, "estimate", level), cut]]
    equations = [_equation(model)]
    for name, part in zip(model.others, model.structure.slices[1:]):
        columns, rows = encoder.columns[name], table[part.start - 1 : part.stop - 1]
        cells = [[column, *map(number, row)] for column, row in zip(columns, rows)]
        blocks.append([head(name, "coef", alpha), *cells])
        if columns == ["Intercept"]:
            equations.append(f"{name} = {number(expit(rows[0, 0]))}")
    equations += [f"{name} = {p:g} (fixed)" for name, p in encoder.fixed.items()]
    facts = [
        *data_facts(model.about.response, model.about),
        ("Log-Likelihood", f"{fit.llf:.3f}"),
        ("AIC", f"{fit.aic:.3f}"),
        ("Min. Share", f"{fit.min_share:g}"),
        ("Covariance Type", "naive" if model.about.n_groups is None else "cluster"),
    ]
    notes = [
        *fit.notes,
        f"Any cut with {fit.gap[0]:.8g} < {z} <= {fit.cut:.8g} fits as well. The cut's "
        "interval is by the likelihood ratio.",
        "Coefficients are on the logit scale, and their standard errors take the cut as known. "
        "To test the jump, use test_threshold().",
    ]
    return Summary("HardThreshold Results", facts, equations, blocks, notes)


def _equation(model: ThresholdModel) -> str:
    outcome = outcome_name(model.about.response, model.about.event)
    general = (f"H({', '.join([side, *model.compound.names[1:]])})" for side in "01")
    below, above = _SIDES.get(model.built_in, general)
    return f"P({outcome}) = {below} if {model.encoder.biomarker} < cut, else {above}"
