"""Asymptotes, vaccine efficacy and protection: probabilities, and their ratios."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import expit

from clmodel._core.curve.mean import Mean
from clmodel._data import as_frame
from clmodel._inference.quantities.base import OfTheta, Quantity, Transform, one_minus_exp
from clmodel._inference.quantities.rows import encode_rows, rows_at
from clmodel._model.prediction import chances
from clmodel._model.record import Model
from clmodel._types import Table


def require_direction(model: Model, method: str) -> None:
    """Refuse a model that does not say which end of its curve is the protected one."""
    if not (model.structure.biomarker or model.built_in == "efficacy"):
        raise ValueError(
            f"{method} must know which end of the curve is protected: fit with biomarker= "
            "or compound='efficacy'."
        )


def _end_log_odds(mean: Mean) -> list[np.ndarray]:
    return [np.log(p / q) for p, q in (mean.with_first(end) for end in (-np.inf, np.inf))]


def _end_rows(model: Model, at: Table | None) -> pd.DataFrame:
    return rows_at(model, at, model.encoder.variables_in(model.components[1:]))


def _at_rows(
    model: Model,
    rows: pd.DataFrame,
    function: Callable[[Mean], np.ndarray],
    back: Transform,
    labels: pd.DataFrame | None = None,
) -> Quantity:
    block, structure = encode_rows(model, rows), model.structure
    labels = rows if labels is None else labels
    return OfTheta(structure, labels, lambda t: function(Mean(structure, block, t)), back, True)


def asymptotes(model: Model, at: Table | None) -> Quantity:
    """Return the two levels of the response."""
    rows = _end_rows(model, at)
    names = ("unprotected", "protected") if model.built_in == "efficacy" else ("lower", "upper")
    labels = pd.concat([rows.assign(asymptote=name) for name in names], ignore_index=True)
    return _at_rows(model, rows, lambda mean: np.hstack(_end_log_odds(mean)), expit, labels)


def asymptote_odds_ratio(model: Model, at: Table | None) -> Quantity:
    """Return the odds at the upper asymptote over those at the lower."""

    def log_ratio(mean: Mean) -> np.ndarray:
        lower, upper = _end_log_odds(mean)
        return upper - lower

    return _at_rows(model, _end_rows(model, at), log_ratio, np.exp)


def vaccine_efficacy(model: Model, at: Table | None) -> Quantity:
    """Return one minus the risk under full protection over the risk under none."""
    require_direction(model, "vaccine_efficacy")

    def log_odds(mean: Mean) -> np.ndarray:
        p, q = chances(model, mean, "efficacy")
        return np.log(p / q) + np.zeros(mean.p.shape)

    def log_ratio(mean: Mean) -> np.ndarray:
        return np.log(mean.with_first(np.inf)[0] / mean.with_first(-np.inf)[0])

    if model.built_in == "efficacy":
        rows = rows_at(model, at, model.encoder.variables_in(["efficacy"]))
        return _at_rows(model, rows, log_odds, expit)
    return _at_rows(model, _end_rows(model, at), log_ratio, one_minus_exp)


def protection(model: Model, at: Table) -> Quantity:
    """Return one minus the risk at a titre over that with none."""
    require_direction(model, "protection")
    efficacy = model.built_in == "efficacy"
    used = [name for name in model.encoder.variables if not efficacy or name != "exposure"]
    rows = rows_at(model, at, model.encoder.variables_in(used))

    def log_odds(mean: Mean) -> np.ndarray:
        p, q = chances(model, mean, "efficacy")
        return np.log(p * mean.u[0] / (q + p * mean.v[0]))

    def log_ratio(mean: Mean) -> np.ndarray:
        return np.log(mean.p / mean.with_first(-np.inf)[0])

    if efficacy:
        return _at_rows(model, rows, log_odds, expit)
    return _at_rows(model, rows, log_ratio, one_minus_exp)


def predicted_efficacy(model: Model, vaccinated: Table, control: Table) -> Quantity:
    """Return one minus the ratio of two arms' mean predicted risks."""
    needed, structure = model.encoder.variables_in(model.encoder.variables), model.structure
    arms = [encode_rows(model, rows_at(model, as_frame(x), needed)) for x in (vaccinated, control)]

    def log_ratio(theta: np.ndarray) -> np.ndarray:
        treated, untreated = (Mean(structure, x, theta).p.mean(1, keepdims=True) for x in arms)
        return np.log(treated / untreated)

    return OfTheta(structure, pd.DataFrame(index=["efficacy"]), log_ratio, one_minus_exp, True)
