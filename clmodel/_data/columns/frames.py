"""Tables of any kind as pandas frames, and per-row values matched to their rows."""

from __future__ import annotations

import unicodedata
from collections.abc import Container, Mapping

import numpy as np
import pandas as pd

from clmodel._data.columns.foreign import from_arrow, is_arrow_table, is_polars_frame
from clmodel._data.columns.values import Values, count_rows, show, unwrap
from clmodel._options import did_you_mean


def as_frame(data: object) -> pd.DataFrame:
    """Return a table as a pandas DataFrame, never changing the original.

    Parameters
    ----------
    data : DataFrame, dict, Series, structured array or list of dicts
        pandas and Polars frames and Arrow tables are accepted. A Series is one row. In a dict,
        scalars are repeated for every row, and a matrix ``X`` becomes ``X[0]``, ``X[1]``, ...

    Returns
    -------
    DataFrame
        `data` itself if it already is one.
    """
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        frame = _from_mapping(data.to_dict())
        return frame if data.name is None else frame.set_axis([data.name])
    if isinstance(data, Mapping):
        return _from_mapping(data)
    if is_polars_frame(data):
        table = data.lazy().collect()
        return _from_mapping({name: table[name] for name in table.columns})
    if isinstance(data, np.ndarray) and data.dtype.names:
        return _from_mapping({name: data[name] for name in data.dtype.names})
    if is_arrow_table(data):
        return from_arrow(data)
    if isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data):
        return pd.DataFrame(data)
    raise TypeError(
        "The data must have named columns (a pandas or Polars DataFrame, a dict or a structured "
        f"array), not be of type {type(data).__name__}."
    )


def _from_mapping(data: Mapping[str, object]) -> pd.DataFrame:
    index = own_index(data)
    arrays = {name: unwrap(value) for name, value in data.items()}
    lengths = {name: len(array) for name, array in arrays.items() if array.ndim}
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{name!r} has {length}" for name, length in lengths.items())
        raise ValueError(f"The data's columns differ in length: {found}.")
    n = next(iter(lengths.values()), 1)
    columns: dict[str, object] = {}
    for name, array in arrays.items():
        if array.ndim == 0:
            columns[name] = data[name] if np.isscalar(data[name]) else array[()]
        else:
            given = data[name] if isinstance(data[name], pd.Series | pd.DataFrame) else array
            columns.update(split_matrix(name, match_rows(given, repr(name), index, n)))
    return pd.DataFrame(columns, index=pd.RangeIndex(n) if index is None else index)


def split_matrix(name: str, values: Values) -> dict[str, Values]:
    """Name the columns of a variable: ``X`` for a vector, ``X[0]``, ``X[1]``, ... for a matrix."""
    if values.ndim == 1:
        return {name: values}
    if values.ndim > 2:
        raise ValueError(f"{name!r} must be a vector or a matrix, but has shape {values.shape}.")
    if values.shape[1] == 1:
        return {name: values[:, 0]}
    return {f"{name}[{j}]": column for j, column in enumerate(values.T)}


def own_index(data: object) -> pd.Index | None:
    """Return the row labels that the user's object came with, if any."""
    for item in data.values() if isinstance(data, Mapping) else [data]:
        if isinstance(item, pd.Series | pd.DataFrame):
            return item.index
    return None


def fold(name: object) -> str:
    """Spell a name so that letters that look the same, such as micro and mu, are the same.

    Python does this to the names in a formula.
    """
    text = str(name)
    if text.isidentifier():
        return unicodedata.normalize("NFKC", text)
    return unicodedata.normalize("NFC", text).replace("\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}")


def find_column(frame: pd.DataFrame, name: str) -> str | None:
    """Return the data's own spelling of a column's name, or None if it has no such column."""
    if name in frame.columns:
        return name
    if str(name).isascii():
        return None
    return next((column for column in frame.columns if fold(column) == fold(name)), None)


def get_column(frame: pd.DataFrame, name: str, user: str) -> Values:
    """Return a column's values; `user` says in errors what needs it."""
    if (found := find_column(frame, name)) is None:
        raise ValueError(no_column(frame, name, user))
    column = frame[found]
    if column.ndim != 1:
        raise ValueError(f"The data has {column.shape[1]} columns named {name!r}.")
    return unwrap(column)


def unused_name(name: str, taken: Container[str]) -> str:
    """Return `name`, with as many underscores after it as make it new."""
    while name in taken:
        name += "_"
    return name


def no_column(frame: pd.DataFrame, name: str, user: str) -> str:
    """Word the error for an absent column."""
    hint = did_you_mean(name, map(str, frame.columns))
    for column in map(str, frame.columns):
        if column.startswith(f"{name}.") and column in user:
            hint = f" A name with a dot needs quoting: Q({column!r})."
    return (
        f"{user} needs a column {name!r}, but the data's columns are "
        f"{show(frame.columns, 12) or 'none'}.{hint}"
    )


def locate(
    labels: pd.Index, index: pd.Index, rows: np.ndarray | None, option: str
) -> np.ndarray | None:
    """Find the data's `rows` (None for all) among `labels`; None if they are already in place."""
    if labels is index or labels.equals(index):
        return rows
    wanted = index if rows is None else index[rows]
    if labels.equals(wanted):
        return None
    remedy = "Give it the data's index, or pass an array to match by position."
    for side in (labels, wanted):
        if not side.is_unique:
            raise ValueError(
                f"{option} cannot be aligned with the data: their indexes differ, and labels "
                f"repeat ({show(side[side.duplicated()])}). {remedy}"
            )
    same_depth = labels.nlevels == wanted.nlevels
    positions = labels.get_indexer(wanted) if same_depth else np.full(len(wanted), -1)
    if (positions < 0).any():
        raise ValueError(
            f"{option} cannot be aligned with the data: its index lacks the labels "
            f"{show(wanted[positions < 0])}. {remedy}"
        )
    return positions


def match_rows(
    values: object, option: str, index: pd.Index | None, n: int, rows: np.ndarray | None = None
) -> Values:
    """Return per-row values for `rows` (None for all) of data with `n` rows.

    A pandas object is aligned by label if the data has an index; all else goes by position.
    """
    array = unwrap(values)
    if index is not None and isinstance(values, pd.Series | pd.DataFrame):
        rows = locate(values.index, index, rows, option)
    elif array.ndim == 0:
        raise TypeError(f"{option} must have one value for each row, not be {values!r}.")
    elif len(array) != n:
        raise ValueError(f"{option} has {count_rows(len(array))}, but the data has {n:,}.")
    return array if rows is None else array[rows]


def as_vector(values: Values, option: str) -> Values:
    """Flatten a single column, and refuse several."""
    if values.ndim == 1:
        return values
    if values.shape[1:] == (1,):
        return values[:, 0]
    raise ValueError(f"{option} must be a single column, but has shape {values.shape}.")


def select_rows(subset: object, frame: pd.DataFrame, index: pd.Index | None) -> np.ndarray:
    """Return the positions that a mask or a list of index labels selects."""
    n = len(frame)
    if isinstance(subset, slice):
        return np.arange(n)[frame.index.slice_indexer(subset.start, subset.stop, subset.step)]
    array = unwrap(subset)
    if array.ndim == 0:
        raise TypeError(f"subset must be a boolean mask or a list of index labels, not {subset!r}.")
    if array.ndim == 1 and pd.api.types.infer_dtype(array, skipna=True) == "boolean":
        mask = pd.array(match_rows(subset, "subset", index, n), dtype="boolean")
        return np.flatnonzero(mask.to_numpy(dtype=bool, na_value=False))
    labels = pd.Index(subset)
    if len(labels) == n > 2 and labels.dtype.kind in "iuf" and labels.isin([0, 1]).all():
        raise ValueError(
            "subset holds only 0 and 1, which would be read as index labels. "
            "For a mask, convert it with .astype(bool)."
        )
    if len(absent := labels[~labels.isin(frame.index)]):
        raise ValueError(f"subset has labels that are not in the data's index: {show(absent)}.")
    if not (labels.is_unique or frame.index.is_unique):
        raise ValueError(
            f"subset is ambiguous: the labels {show(labels[labels.duplicated()])} repeat in it, "
            "and the data's index has duplicates. Use a boolean mask."
        )
    return frame.index.get_indexer_for(labels)
