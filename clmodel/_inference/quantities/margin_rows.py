"""Where marginal effects are taken: ``get_margeff``'s `at` and `atexog`."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from clmodel._data import as_frame
from clmodel._inference.quantities.rows import row_sizes, rows_at
from clmodel._model.record import Model
from clmodel._options import choose
from clmodel._types import Table

# Values by a variable's name or a column's position, or whole rows of the first design.
Held = Mapping[str, object] | Mapping[int, object] | ArrayLike | None


def margin_rows(model: Model, at: str | Table, atexog: Held) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the rows over which to average, and their weights.

    At the means each row keeps its own levels, for the caller to turn into shares.
    """
    variables = model.encoder.variables_in(model.encoder.variables)
    held = {} if atexog is None else _held_values(model, atexog, variables)
    if not isinstance(at, str):
        table = _with_values(as_frame(at), held)
        return rows_at(model, table, variables), row_sizes(model, table)
    if at == "all":
        raise ValueError("at='all' is not offered. For one row's effects, give that row as at=.")
    choose("at", at, ["overall", "mean", "median", "zero"])
    if atexog is None or isinstance(atexog, (Mapping, pd.Series)):
        rows, weight = _with_values(model.data.frame[variables], held), model.data.rows.sizes
    else:
        rows, weight = rows_at(model, pd.DataFrame(held), variables), None
    weight = np.ones(len(rows)) if weight is None else weight
    if at == "mean":
        numeric = filter(model.is_numeric, variables)
        return rows.assign(**{k: _finite_mean(rows[k], weight) for k in numeric}), weight
    if at == "overall":
        return rows, weight
    point = {name: [_typical(model, rows[name], weight, at)] for name in variables}
    return pd.DataFrame(point), np.ones(1)


def _held_values(model: Model, atexog: Held, variables: list[str]) -> dict[str, object]:
    """Return `atexog` by the names of the variables."""
    first = model.components[0]
    columns = list(model.encoder.columns[first])
    if isinstance(atexog, (Mapping, pd.Series, pd.DataFrame)):
        given = dict(atexog.items())
    else:
        matrix = np.atleast_2d(np.asarray(atexog, dtype=float))
        if matrix.shape[1:] != (len(columns),):
            raise ValueError(f"atexog must be a dict, or an array with the columns {columns}.")
        constant = np.ptp(model.data.covariates.designs[first], axis=0) == 0
        given = {j: matrix[:, j] for j in range(len(columns)) if not constant[j]}
    held = {}
    for key, value in given.items():
        if isinstance(key, Integral):
            if key not in range(-len(columns), len(columns)) or columns[key] not in variables:
                raise ValueError(
                    f"atexog: position {key} of {columns} is not a plain variable. Give a dict "
                    f"by name, with keys from {variables}."
                )
            key = columns[key]
        held[choose("A key of atexog", key, variables)] = value
    return held


def _with_values(rows: pd.DataFrame, held: Mapping[str, object]) -> pd.DataFrame:
    rows = rows.copy(deep=False)
    for name, value in held.items():
        values = np.ravel(np.asarray(value))
        if len(values) not in (1, len(rows)):
            raise ValueError(
                f"atexog must give {name} one value, or one for each of the {len(rows)} rows, not "
                f"{len(values)}. For several values, call get_margeff once for each."
            )
        rows[name] = values[0] if len(values) == 1 else values
    return rows


def _finite_mean(values: pd.Series, weight: np.ndarray) -> float:
    x = values.to_numpy(float)
    return float(np.average(x[np.isfinite(x)], weights=weight[np.isfinite(x)]))


def _typical(model: Model, values: pd.Series, weight: np.ndarray, at: str) -> object:
    """Return a variable's median or its zero. A factor's are those of its 0/1 columns."""
    name, half = str(values.name), weight.sum() / 2
    if name in model.encoder.levels:
        levels = model.encoder.levels[name]
        most = [x for x in levels if at == "median" and weight @ (values == x).to_numpy() > half]
        return (most or levels)[0]
    if not model.is_numeric(name):
        raise ValueError(f"at={at!r} needs numbers or categories, and {name} is neither.")
    if at == "zero":
        return 0.0
    order = np.argsort(values.to_numpy(float))
    below = np.cumsum(weight[order])
    middle = order[[np.searchsorted(below, half, "left"), np.searchsorted(below, half, "right")]]
    return float(values.to_numpy(float)[middle].mean())
