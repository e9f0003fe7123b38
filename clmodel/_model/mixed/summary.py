"""What the summary of a mixed fit says."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from clmodel._model.mixed.record import MixedFit
from clmodel._model.statistics import aic, bic
from clmodel._model.summary import coefficient_cells, data_facts, equations
from clmodel._model.tables import Summary, number


def summarise_mixed(
    fit: MixedFit,
    table: pd.DataFrame,
    yname: str | None,
    xname: Sequence[str] | None,
    title: str,
    alpha: float,
) -> Summary:
    """Return the summary around a `table` of all the parameters."""
    model, typical, size = fit.model.fixed, fit.typical, fit.model.effects.fixed.stop
    names = [name for columns in model.encoder.columns.values() for name in columns]
    names += [re.sub(r"\.Intercept(?=[,)])", "", name) for name in fit.model.names[size:]]
    if xname is not None and len(xname) != len(names):
        raise ValueError(f"xname must have one name for each of {fit.model.names}.")
    rows = [
        [str(name), *(coefficient_cells(row) if j < size else _spread_cells(row))]
        for j, (name, row) in enumerate(zip(names if xname is None else xname, table.to_numpy()))
    ]
    z, ends = "t" if typical.use_t else "z", [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    blocks = [
        [[predictor, "coef", "std err", z, f"P>|{z}|", *ends], *rows[part]]
        for predictor, part in zip(model.encoder.columns, model.structure.slices)
        if rows[part]
    ]
    blocks.append([["random effects", "estimate", "std err", "", "", *ends], *rows[size:]])
    yname = yname or model.about.response
    lines = [
        *equations(model, yname),
        f"Normal random effects by {' and '.join(fit.model.group_names)} add to the coefficients, "
        "which describe the typical cluster",
    ]
    notes = [*fit.notes, *_interval_notes(fit, table.attrs["method"])]
    return Summary(title, [*data_facts(yname, model.about), *_facts(fit)], lines, blocks, notes)


def _facts(fit: MixedFit) -> list[tuple[str, str]]:
    typical, link = fit.typical, fit.model.fixed.structure.link.name
    facts = [("Link", link)] * (link != "logit")
    figures = {"Log-Likelihood": fit.llf, "AIC": aic(typical), "BIC": bic(typical)}
    facts += [(label, f"{figure:.3f}") for label, figure in figures.items()]
    if typical.penalty_label is not None:
        facts += [
            ("Penalty", typical.penalty_label),
            ("Effective Df", f"{typical.df_effective:.2f}"),
        ]
    if typical.use_t:
        facts.append(("Df of t", f"{typical.df_inference:g}"))
    error = fit.estimates.error
    facts.append(("Quadrature Error", "< 1e-6" if error < 1e-6 else f"{error:.0e}"))
    return [*facts, ("Covariance Type", typical.cov_type), ("Status", fit.status)]


def _spread_cells(row: np.ndarray) -> list[str]:
    estimate, se, _, _, low, high = row
    shown = "undefined" if np.isnan(estimate) else number(estimate)
    return [shown, number(se), "", "", number(low), number(high)]


def _interval_notes(fit: MixedFit, method: str) -> list[str]:
    at_limit = fit.status not in ("converged", "failed")
    if method == "profile":
        trust = " Trust them over the standard errors and p-values, which take the limit as known."
        return ["The intervals are profile-likelihood intervals." + trust * at_limit]
    return [
        "The intervals are Wald intervals, which take the limit as known and can be far too narrow."
    ] * at_limit
