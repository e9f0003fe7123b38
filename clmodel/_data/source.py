"""The rows that the user passed, and the columns that a per-row option stands for."""

from __future__ import annotations

import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from clmodel._data.columns.foreign import is_polars_frame
from clmodel._data.columns.frames import as_frame, as_vector, find_column, get_column, match_rows
from clmodel._data.columns.labels import cross
from clmodel._data.columns.missing import take
from clmodel._data.columns.values import Values, unwrap
from clmodel._data.rows import READERS

#: Columns, each with its name in messages.
Named = list[tuple[str, Values]]

# A list of at most this many items, if that is not the number of rows, is a list of columns.
_FEW_COLUMNS = 5


@dataclass(frozen=True, eq=False)
class Source:
    """The rows that the user passed.

    Attributes
    ----------
    n : int
        Their number.
    index : Index or None
        Their labels, if they have any.
    frame : DataFrame or None
        The table in which options may name columns; None for arrays.
    subset : ndarray or None
        The positions that ``subset=`` selects; None for all.
    """

    n: int
    index: pd.Index | None
    frame: pd.DataFrame | None = None
    subset: np.ndarray | None = None

    @property
    def n_selected(self) -> int:
        """The number of rows in the subset."""
        return self.n if self.subset is None else len(self.subset)

    def columns(self, option: str, value: object) -> Named:
        """Return a per-row option's values in the subset. Only labels can have several columns."""
        reader = READERS[option]
        if reader.scalar and isinstance(value, numbers.Real) and not isinstance(value, bool):
            value = np.full(self.n, float(value))
        found = []
        for part in self._split(value) if reader.labels else [value]:
            name = part if isinstance(part, str) else option
            column = self._look_up(option, part) if isinstance(part, str) else part
            values = match_rows(column, option, self.index, self.n, self.subset)
            if reader.labels and _is_label_matrix(values):
                found += [(name, vector) for vector in values.T]
            else:
                found.append((name, as_vector(values, option)))
        return found

    def _split(self, value: object) -> Sequence[object]:
        """Return the items of a table or of a list of columns, and anything else whole."""
        if is_polars_frame(value):
            return [unwrap(column) for _, column in as_frame(value).items()]
        if isinstance(value, pd.DataFrame) and value.shape[1]:
            return [column for _, column in value.items()]
        if isinstance(value, list | tuple) and 0 < len(value) <= _FEW_COLUMNS:
            has_names = self.frame is not None
            is_column = [np.ndim(v) == 1 or (has_names and isinstance(v, str)) for v in value]
            if len(value) != self.n and all(is_column):
                return value
        return [value]

    def _look_up(self, option: str, name: str) -> Values:
        frame = self.frame
        if frame is None:
            raise TypeError(
                f"{option}={name!r} names a column, which needs from_formula. Pass the values."
            )
        if READERS[option].labels and find_column(frame, name) is None:
            names = re.findall(r"[^\s~+:/*,]+", name)
            if names and all(part in frame.columns for part in names):
                right = names if len(names) > 1 else names[0]
                raise ValueError(f"{option}={name!r} is not a formula. Write {option}={right!r}.")
        return get_column(frame, name, f"{option}=")


def _is_label_matrix(values: Values) -> bool:
    """Tell whether these are columns of labels, and not a design passed in the wrong place."""
    if values.ndim != 2 or not values.shape[1]:
        return False
    return values.dtype.kind != "f" or np.array_equal(values, np.rint(values), equal_nan=True)


def read_option(option: str, columns: Named, rows: np.ndarray | None) -> np.ndarray:
    """Check and convert a per-row option at the positions `rows` (None for all)."""
    reader = READERS[option]
    parts = []
    for name, values in columns:
        what = f"Column {name!r} of {option}" if reader.labels and name != option else option
        parts.append(reader.read(take(values, rows), what))
    return cross(parts)
