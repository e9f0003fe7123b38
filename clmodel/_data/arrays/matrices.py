"""Arrays and frames that the user passes as ready-made designs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from clmodel._data.columns.foreign import is_polars_frame
from clmodel._data.columns.frames import as_frame
from clmodel._data.columns.values import (
    all_finite,
    as_numbers,
    count_rows,
    describe_infinite,
    unwrap,
)


def as_table(values: object) -> object:
    """Return a Polars frame or structured array as a pandas frame, and all else as it is."""
    if isinstance(values, np.ndarray):
        return as_frame(values) if values.dtype.names else values
    return as_frame(values) if is_polars_frame(values) else values


def column_names(values: object) -> list[str] | None:
    """Return the names that a frame or Series gives its columns; 0, 1, ... are not names."""
    if isinstance(values, pd.DataFrame):
        names = list(values.columns)
        return None if names == list(range(len(names))) else [str(name) for name in names]
    if hasattr(values, "design_info"):
        return list(values.design_info.column_names)
    name = getattr(values, "name", None)
    return [name] if isinstance(name, str) and name else None


def as_floats(values: object, option: str) -> np.ndarray:
    """Return numbers as float64 in their own shape, with NaN where missing, copying if need be."""
    if isinstance(values, pd.DataFrame):
        if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in values.dtypes):
            return values.to_numpy(dtype=np.float64)
        shape, columns = values.shape, [(name, unwrap(column)) for name, column in values.items()]
    else:
        if isinstance(values, str) or hasattr(values, "toarray"):
            raise TypeError(
                f"{option} must be a dense array of numbers, not {values!r}."
                + (" Formulas need from_formula." if isinstance(values, str) else "")
            )
        array = unwrap(values)
        if array.ndim > 2:
            raise ValueError(f"{option} must be a vector or a matrix, but has shape {array.shape}.")
        if array.ndim == 0:
            return as_numbers(array.reshape(1), option).reshape(())
        if array.ndim == 1 or array.dtype.kind in "biuf":
            return as_numbers(array, option)
        shape, columns = array.shape, list(enumerate(array.T))
    matrix = np.empty(shape)
    for j, (name, column) in enumerate(columns):
        matrix[:, j] = as_numbers(column, f"Column {name!r} of {option}")
    return matrix


def require_finite(matrix: np.ndarray, names: Sequence[str], option: str) -> None:
    """Refuse infinite covariates."""
    if all_finite(matrix):
        return
    for name, column in zip(names, matrix.T):
        if len(bad := column[~np.isfinite(column)]):
            raise ValueError(describe_infinite(f"Column {name!r} of {option}", bad))


def require_biomarker(values: np.ndarray, name: str) -> None:
    """Refuse a biomarker of +inf."""
    if len(values) and values.max() == np.inf:
        raise ValueError(
            f"The biomarker {name!r} is inf in {count_rows(np.count_nonzero(values == np.inf))}. "
            "It must be finite, or -inf for the log of a dose of 0."
        )


def without_column(matrix: np.ndarray, position: int) -> np.ndarray:
    """Leave out a column, as a view wherever strides can express that."""
    if position == 0:
        return matrix[:, 1:]
    if position == matrix.shape[1] - 1:
        return matrix[:, :-1]
    return matrix[:, ::2] if matrix.shape[1] == 3 else np.delete(matrix, position, axis=1)
