"""One tidy table from what each group's fit gives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Number

import numpy as np
import pandas as pd

from clmodel._model.many import Many


def as_table(value: object, name: str, parameters: Sequence[str], by_row: bool) -> pd.DataFrame:
    """Return what a single fit gives as `name` as a table, with any labels as columns.

    `by_row` says that unnamed labels are those of rows of data, and so are kept even if they
    only count from 0.
    """
    if not isinstance(value, pd.Series | pd.DataFrame) and hasattr(value, "summary_frame"):
        value, by_row = value.summary_frame(), by_row or name.startswith("get_")
    if isinstance(value, pd.Series):
        value = value.to_frame(name if value.name is None else value.name)
        by_row = True
    if isinstance(value, pd.DataFrame):
        return _labels_as_columns(value, parameters, by_row)
    record = value._asdict() if hasattr(value, "_asdict") else value
    if isinstance(record, Mapping) and all(map(_is_scalar, record.values())):
        return pd.DataFrame([record])
    if _is_scalar(value):
        return pd.DataFrame({name: [value]})
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        return pd.DataFrame({name: pd.Series(value, dtype=str)})
    if isinstance(value, tuple) and all(map(_is_scalar, value)):
        return pd.DataFrame([value])
    raise TypeError(
        f"{name} gives a {type(value).__name__}, which is no table. Take it from one group's "
        "results, as in fits[key], or make a table of it with fits.apply."
    )


def _is_scalar(value: object) -> bool:
    return value is None or isinstance(value, str | Number | np.generic)


def _labels_as_columns(
    table: pd.DataFrame, parameters: Sequence[str], by_row: bool
) -> pd.DataFrame:
    index = table.index
    if index.nlevels > 1 or index.name is not None:
        return table.reset_index()
    if index.dtype.kind == "i" and not by_row:
        return table
    name = "parameter" if index.isin(parameters).all() else "row" if by_row else "label"
    return table.rename_axis(name).reset_index()


def stack(tables: Many[pd.DataFrame]) -> pd.DataFrame:
    """Stack the groups' tables, with the keys in front.

    A group without a table has one row, in which the column ``note`` says why.
    """
    found = {i: x.value for i, x in enumerate(tables.outcomes) if x.value is not None}
    methods = sorted({table.attrs["method"] for table in found.values() if "method" in table.attrs})
    body = pd.concat(found.values(), ignore_index=True)
    if taken := [name for name in tables.keys.names if name in body.columns]:
        raise ValueError(
            f"This table has its own column {taken[0]!r}. Rename the one given to for_each."
        )
    owner = np.repeat(list(found), [len(table) for table in found.values()])
    if gaps := [i for i in range(len(tables.keys)) if i not in found]:
        notes = body["note"].tolist() if "note" in body.columns else [""] * len(body)
        body = body.reindex(range(len(body) + len(gaps)))
        body["note"] = [*notes, *(tables.outcomes[i].error for i in gaps)]
        owner = np.append(owner, gaps)
    order = np.argsort(owner, kind="stable")
    keys = tables.keys[owner[order]].to_frame(index=False)
    out = pd.concat([keys, body.iloc[order].reset_index(drop=True)], axis=1)
    out.attrs = {"method": ", ".join(methods)} if methods else {}
    return out
