"""The groups of rows that ``for_each`` fits apart."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from clmodel._data.columns.frames import as_frame, get_column, own_index, select_rows
from clmodel._data.columns.labels import cross, label_codes
from clmodel._data.columns.missing import complete_rows, narrow, take
from clmodel._data.columns.values import Values
from clmodel._data.model_data import ModelData, row_labels


@dataclass(frozen=True, eq=False)
class Split:
    """A table's rows, divided by the values of some columns.

    Attributes
    ----------
    keys : Index
        Each group's values, sorted, with a level for each column.
    rows : list of ndarray
        Each group's positions in the table.
    n_given : int
        The number of rows in the table.
    n_without_key : int
        How many rows of the subset are in no group, since a value is missing.
    """

    keys: pd.Index
    rows: list[np.ndarray]
    n_given: int
    n_without_key: int

    def mask(self, rows: np.ndarray) -> np.ndarray:
        """Return positions as a mask over the table."""
        out = np.zeros(self.n_given, dtype=bool)
        out[rows] = True
        return out


def check_by(by: object) -> list[str]:
    """Return the names of the columns that make the groups."""
    names = list(by) if isinstance(by, list | tuple | pd.Index) else [by]
    if not names or not all(isinstance(name, str) and "~" not in name for name in names):
        raise TypeError(
            "for_each takes the name of a column or a list of names, and then from_formula's "
            "arguments, as in for_each('subject', 'y ~ x', data)."
        )
    if len(set(names)) < len(names):
        raise ValueError(f"for_each names a column twice: {names}.")
    return list(map(str, names))


def split_by(names: Sequence[str], data: object, subset: object, missing: str) -> Split:
    """Divide the rows of `data` that are in `subset` by the columns `names`."""
    frame = as_frame(data)
    index = None if own_index(data) is None else frame.index
    chosen = np.arange(len(frame)) if subset is None else select_rows(subset, frame, index)
    if not len(chosen):
        raise ValueError("No rows are left: subset selects none, or the data has none.")
    columns = [(name, get_column(frame, name, "for_each")[chosen]) for name in names]
    complete = complete_rows(columns, len(chosen), missing)
    values = [take(column, complete) for _, column in columns]
    codes = cross([_codes(x, name) for name, x in zip(names, values)])
    order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
    starts = np.cumsum(sizes) - sizes
    keys = pd.MultiIndex.from_arrays([x[order[starts]] for x in values], names=names)
    rows = np.split(np.asarray(narrow(chosen, complete))[order], starts[1:])
    keys = keys if len(names) > 1 else keys.get_level_values(0)
    return Split(keys, rows, len(frame), len(chosen) - len(codes))


def _codes(labels: Values, name: str) -> np.ndarray:
    """Number labels in a Categorical's own order, or else sorted."""
    return label_codes(getattr(labels, "codes", labels), f"Column {name!r}")


def as_if_alone(data: ModelData, rows: np.ndarray) -> ModelData:
    """Return the data of the subset `rows` without the labels of the table's other rows."""
    rows = np.sort(rows)
    kept = np.searchsorted(rows, np.arange(data.n_given) if data.kept is None else data.kept)
    return replace(
        data,
        kept=None if len(kept) == len(rows) else kept,
        n_given=len(rows),
        given_index=row_labels(data.given_index, rows, len(rows)),
    )


def share_out(data: ModelData, split: Split) -> list[ModelData | None]:
    """Return each group's part of `data`, or None if it has no complete row.

    The parts share the encoder, so they are the groups' own data only if every term depends on
    one row at a time, and the rows have nothing but successes and trials.
    """
    place = np.full(data.n_given, -1)
    place[slice(None) if data.kept is None else data.kept] = np.arange(len(data.rows))
    rows, covariates, raw = data.rows, data.covariates, data.raw or {}
    parts: list[ModelData | None] = []
    for given in split.rows:
        kept = np.flatnonzero(place[given] >= 0)
        if not len(kept):
            parts.append(None)
            continue
        at, labels = place[given[kept]], row_labels(data.given_index, given, len(given))
        is_all = len(kept) == len(given)
        own = replace(
            covariates,
            designs={name: design[at] for name, design in covariates.designs.items()},
            biomarker=None if covariates.biomarker is None else covariates.biomarker[at],
            index=labels if is_all else labels[kept],
        )
        trials = None if rows.trials is None else rows.trials[at]
        parts.append(
            replace(
                data,
                rows=replace(rows, successes=rows.successes[at], trials=trials),
                covariates=own,
                n_dropped=len(given) - len(kept),
                kept=None if is_all else kept,
                n_given=len(given),
                given_index=labels,
                raw={name: column[at] for name, column in raw.items()},
            )
        )
    return parts
