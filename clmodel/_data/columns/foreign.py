"""Columns of Polars and Arrow as NumPy or pandas arrays, without importing either library."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeGuard

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    import polars as pl
    import pyarrow as pa

_WIDE_INTEGERS = ("Int128", "UInt128")


def _library(value: object) -> str:
    return type(value).__module__.partition(".")[0]


def is_polars_frame(value: object) -> TypeGuard[pl.DataFrame | pl.LazyFrame]:
    """Tell whether this is a Polars table, lazy or not."""
    return _library(value) == "polars" and (hasattr(value, "collect") or hasattr(value, "height"))


def is_polars_column(value: object) -> TypeGuard[pl.Series]:
    """Tell whether this is a Polars Series."""
    return _library(value) == "polars" and hasattr(value, "dtype")


def is_arrow_table(value: object) -> TypeGuard[pa.Table]:
    """Tell whether this is an Arrow table, or acts as one."""
    return hasattr(value, "to_pandas") and hasattr(value, "column_names")


def is_arrow_times(value: object) -> TypeGuard[pa.ChunkedArray]:
    """Tell whether this is an Arrow array of timestamps with a zone, which NumPy would drop."""
    return _library(value) == "pyarrow" and bool(getattr(getattr(value, "type", None), "tz", None))


def _nested(n: int) -> np.ndarray:
    """Stand in for a column of nested values, which is an error only if a model uses it."""
    column = np.empty(n, dtype=object)
    column.fill([])
    return column


def from_polars(column: pl.Series) -> np.ndarray | pd.api.extensions.ExtensionArray:
    """Convert a Polars Series; its own to_pandas needs pyarrow, and loses integers with nulls."""
    dtype, kind = column.dtype, type(column.dtype).__name__
    if (categories := getattr(dtype, "categories", None)) is not None and kind == "Enum":
        return pd.Categorical(column.to_list(), categories.to_list(), ordered=True)
    if kind == "Categorical":
        return pd.Categorical(column.to_list())
    if kind in _WIDE_INTEGERS:
        return np.array(column.to_list(), dtype=object)
    if dtype.is_nested() and not _is_matrix(dtype):
        return _nested(len(column))
    if column.null_count() and dtype.is_integer():
        return pd.array(column.to_list(), dtype="UInt64" if kind == "UInt64" else "Int64")
    if zone := getattr(dtype, "time_zone", None):
        return pd.DatetimeIndex(column.to_numpy(), tz="UTC").tz_convert(zone).array
    return column.to_numpy()


def _is_matrix(dtype: pl.DataType) -> bool:
    """Tell whether each row of a nested type is a fixed number of ordinary numbers."""
    inner = [field.dtype for field in getattr(dtype, "fields", [])]
    if getattr(dtype, "size", 0):
        inner = [getattr(dtype, "inner", dtype)]
    return bool(inner) and all(
        (item.is_integer() or item.is_float()) and str(item) not in _WIDE_INTEGERS for item in inner
    )


def from_arrow(table: pa.Table) -> pd.DataFrame:
    """Convert an Arrow table, even if pandas has no type for some of its columns."""
    try:
        return table.to_pandas()
    except (NotImplementedError, ValueError, TypeError, OverflowError):
        columns = {}
        for name in table.column_names:
            try:
                columns[name] = table[name].to_pandas()
            except (NotImplementedError, ValueError, TypeError, OverflowError):
                columns[name] = _nested(len(table))
        return pd.DataFrame(columns)
