"""Predictions, asymptotes, vaccine efficacy and protection: probabilities, and their ratios."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import expit

from clmodel._core.curve.mean import Mean
from clmodel._core.curve.problem import Block
from clmodel._core.curve.structure import FAR
from clmodel._data import as_frame
from clmodel._inference.quantities.base import AtRows, OfTheta, Quantity, Transform, one_minus_exp
from clmodel._inference.quantities.rows import encode_rows, labelled, row_sizes, rows_at
from clmodel._model.prediction import chances, log_odds_of
from clmodel._model.record import Model
from clmodel._types import Table
from clmodel._warnings import warn


def require_direction(model: Model, method: str) -> None:
    """Refuse a model that does not say which end of its curve is the protected one."""
    if not (model.structure.biomarker or model.built_in == "efficacy"):
        raise ValueError(
            f"{method} must know which end of the curve is protected: fit with biomarker= "
            "or compound='efficacy'."
        )


def end_log_odds(mean: Mean) -> list[np.ndarray]:
    """Return the log odds of an event with the first component at 0, and at 1."""
    return [np.log(p / q) for p, q in (mean.with_first(end) for end in (-np.inf, np.inf))]


def _end_rows(model: Model, at: Table | None) -> pd.DataFrame:
    return rows_at(model, at, model.encoder.variables_in(model.components[1:]))


def _at_rows(
    model: Model, rows: pd.DataFrame, function: Callable[[Mean], np.ndarray], back: Transform
) -> Quantity:
    return AtRows(model.structure, rows, encode_rows(model, rows), lambda x, _: function(x), back)


def predictions(model: Model, block: Block, which: str) -> Quantity:
    """Return the mean, or one component, at each row of `block`."""

    def log_odds(mean: Mean, rows: np.ndarray) -> np.ndarray:
        value = log_odds_of(model, mean, which)[0]
        # At dose 0 the first component is exactly 0.
        return np.where(value < -np.sqrt(FAR), -np.inf, value)

    labels = pd.DataFrame(index=range(block.designs[0].shape[1]))
    quantity = AtRows(model.structure, labels, block, log_odds, expit)
    quantity.compares_ends = False
    return quantity


def asymptotes(model: Model, at: Table | None) -> Quantity:
    """Return the two levels of the response."""
    rows = _end_rows(model, at)
    names = ("unprotected", "protected") if model.built_in == "efficacy" else ("lower", "upper")
    labels = pd.concat([labelled(rows, {"asymptote": name}) for name in names], ignore_index=True)

    def log_odds(mean: Mean, which: np.ndarray) -> np.ndarray:
        return np.where(which[:, None] < len(rows), *end_log_odds(mean))

    block = encode_rows(model, pd.concat([rows, rows], ignore_index=True))
    return AtRows(model.structure, labels, block, log_odds, expit)


def asymptote_odds_ratio(model: Model, at: Table | None) -> Quantity:
    """Return the odds at the upper asymptote over those at the lower."""

    def log_ratio(mean: Mean) -> np.ndarray:
        lower, upper = end_log_odds(mean)
        return upper - lower

    return _at_rows(model, _end_rows(model, at), log_ratio, np.exp)


def vaccine_efficacy(model: Model, at: Table | None) -> Quantity:
    """Return one minus the risk under full protection over the risk under none."""
    require_direction(model, "vaccine_efficacy")

    def log_odds(mean: Mean) -> np.ndarray:
        p, q = chances(model, mean, "efficacy")
        return np.log(p / q)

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


def predicted_efficacy(
    model: Model, vaccinated: Table, control: Table, trials: str | None
) -> Quantity:
    """Return one minus the ratio of two arms' mean predicted risks."""
    needed, structure = model.encoder.variables_in(model.encoder.variables), model.structure
    tables = [as_frame(arm) for arm in (vaccinated, control)]
    rows = [rows_at(model, table, needed) for table in tables]
    sizes = [row_sizes(model, table, trials) for table in tables]
    weights = model.about.weight_column
    if weights and trials is None and not all(weights in table for table in tables):
        warn(
            f"The model has weights, but an arm has no column {weights!r}, so its rows count "
            "alike. Add that column, or name the one that weighs them with trials=."
        )
    if (
        (model.about.n_trials or weights)
        and np.array_equal(sizes[0], sizes[1])
        and rows[0].to_numpy().tolist() == rows[1].to_numpy().tolist()
    ):
        warn(
            "The two arms have the same rows, so their efficacy is 0. If a row stands for "
            "several people, name the column that counts them with trials=."
        )
    arms = [(encode_rows(model, x), size / size.sum()) for x, size in zip(rows, sizes)]

    def log_ratio(theta: np.ndarray) -> np.ndarray:
        treated, untreated = (Mean(structure, block, theta).p @ share for block, share in arms)
        return np.log(treated / untreated)[:, None]

    quantity = OfTheta(structure, pd.DataFrame(index=["efficacy"]), log_ratio, one_minus_exp, True)
    quantity.step_rows = [block for block, _ in arms]
    return quantity
