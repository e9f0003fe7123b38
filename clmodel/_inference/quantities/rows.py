"""The rows of covariates at which a quantity is wanted."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from clmodel._core.curve.problem import Block
from clmodel._data import as_frame
from clmodel._model.prediction import block_of
from clmodel._model.record import Model
from clmodel._options import choose, did_you_mean
from clmodel._types import Table

_MAX_DEFAULT_ROWS = 32


def rows_at(model: Model, at: Table | None, needed: list[str]) -> pd.DataFrame:
    """Return the rows of `at`; by default, the data's combinations of `needed`."""
    if at is None and not needed:
        return pd.DataFrame(index=range(1))
    if at is None:
        data = model.held
        rows = None if data is None else data.frame[needed].drop_duplicates()
        if rows is None or len(rows) > _MAX_DEFAULT_ROWS:
            raise ValueError(
                f"This depends on {', '.join(needed)}: say at which values, as in "
                f"at={{{needed[0]!r}: [...]}}."
            )
        return rows.sort_values(needed).reset_index(drop=True)
    rows = as_frame(at)
    absent = [name for name in needed if name not in rows]
    if absent:
        raise ValueError(f"at must give values for {', '.join(absent)}; it has {list(rows)}.")
    known = model.encoder.variables_in(model.encoder.variables)
    if len(rows.columns) and not any(name in rows for name in known):
        hint = did_you_mean(rows.columns[0], map(str, known))
        raise ValueError(f"at has {list(rows)}, but the model's variables are {known}.{hint}")
    return rows[[name for name in rows if name in needed] or list(rows)]


def encode_rows(
    model: Model, rows: pd.DataFrame, replaced: Mapping[str, object] | None = None
) -> Block:
    """Encode `rows`, with typical values for the variables that do not matter."""
    absent = {k: v[-1] for k, v in model.typical.items() if k not in rows}
    filled = {**absent, **(replaced or {})}
    # A file without data has no stand-in that would be some row's own value.
    withheld = [name for name, value in filled.items() if value is None]
    covariates = model.encoder.encode_without(rows.assign(**filled), withheld)
    if covariates.complete is not None:
        gaps = [str(name) for name in rows if rows[name].isna().any()]
        raise ValueError(f"There are missing values in {', '.join(gaps)}; leave those rows out.")
    return block_of(model, covariates)


def row_sizes(model: Model, table: pd.DataFrame, trials: str | None = None) -> np.ndarray:
    """Return how many trials each row of `table` stands for.

    They are in the column `trials` or else in those that counted the model's own trials, if
    the table has them. Otherwise each row is one trial. Its weight, if the model has weights
    and the table their column, multiplies that.
    """
    if trials is not None:
        factors: list[tuple[str, ...]] = [(choose("trials", trials, map(str, table.columns)),)]
        weights = model.about.weight_column
        factors += [(weights,)] if weights and weights != trials and weights in table else []
    else:
        factors = [names for names in model.about.size_columns if set(names) <= set(table)]
    sizes = np.ones(len(table))
    for names in factors:
        sizes = sizes * sum(
            pd.to_numeric(table[name], errors="coerce").to_numpy(float) for name in names
        )
        if not (np.isfinite(sizes).all() and (sizes >= 0).all() and sizes.any()):
            raise ValueError(
                f"{' + '.join(names)} gives the size of each row, so it must be finite numbers of "
                "at least 0, and not all 0."
            )
    return sizes


def labelled(rows: pd.DataFrame, columns: Mapping[str, object]) -> pd.DataFrame:
    """Return `rows` with more columns. A covariate of the same name gets a trailing underscore."""
    for name in set(columns) & set(rows):
        free = name
        while free in rows or free in columns:
            free += "_"
        rows = rows.rename(columns={name: free})
    if len(columns) == 1:
        return rows.assign(**columns)
    # Adding them one at a time would take as long as the delta method itself.
    table = pd.concat([rows, pd.DataFrame(dict(columns), index=rows.index)], axis=1)
    table.attrs, table.columns.name = dict(rows.attrs), rows.columns.name
    return table
