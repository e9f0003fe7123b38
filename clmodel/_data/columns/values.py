"""One column at a time: find its missing values and reduce its many dtypes to a few."""

from __future__ import annotations

import datetime
import numbers
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

#: A NumPy array or a pandas extension array.
Values: TypeAlias = Any


def python_value(value: Any) -> Any:
    """Return a NumPy scalar as the matching Python or pandas one."""
    if isinstance(value, np.datetime64):
        return pd.Timestamp(value)
    if isinstance(value, np.timedelta64):
        return pd.Timedelta(value)
    return value.item() if isinstance(value, np.generic) else value


def show(values: Iterable[Any], limit: int = 6) -> str:
    """List the first few distinct values, for a message."""
    seen: dict[str, None] = {}
    for value in values:
        seen[repr(python_value(value))] = None
        if len(seen) > limit:
            return ", ".join(list(seen)[:limit]) + ", ..."
    return ", ".join(seen)


def count_rows(n: int | np.integer) -> str:
    """Return "1 row" or "n rows"."""
    return "1 row" if n == 1 else f"{n:,} rows"


def is_polars(value: object) -> bool:
    """Tell whether this is a Polars object, without importing Polars."""
    return type(value).__module__.partition(".")[0] == "polars"


def unwrap(values: Any) -> Values:
    """Return the array inside any array-like, without copying where that is possible."""
    if type(values) is np.ndarray or isinstance(values, pd.api.extensions.ExtensionArray):
        return values
    if isinstance(values, pd.Series | pd.Index):
        return values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array
    if isinstance(values, np.ma.MaskedArray):
        if values.dtype.kind == "f":
            return values.filled(np.nan)
        return np.where(np.ma.getmaskarray(values), np.array(None), values.data.astype(object))
    if is_polars(values) and not hasattr(values, "columns"):
        return _from_polars(values)
    array = np.asarray(values)
    if array.dtype.kind in "US" and isinstance(values, list | tuple):
        # NumPy would turn the NaN in ["a", nan] into the text "nan".
        return np.array(values, dtype=object)
    return array


def _from_polars(column: Any) -> Values:
    # Polars' own to_pandas needs pyarrow, and turns integers with nulls into floats.
    kind = type(column.dtype).__name__
    if kind == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list(), ordered=True)
    if kind == "Categorical":
        return pd.Categorical(column.to_list())
    if column.null_count() and column.dtype.is_integer():
        return pd.array(column.to_list(), dtype="UInt64" if kind == "UInt64" else "Int64")
    return column.to_numpy()


def all_finite(array: np.ndarray) -> bool:
    """Tell whether a float array is free of NaN and infinity, without a temporary of its size."""
    if array.size < 10_000:
        return bool(np.isfinite(array).all())
    with np.errstate(all="ignore"):
        return bool(np.isfinite(array.sum()) or np.isfinite([array.min(), array.max()]).all())


def find_missing(values: Values) -> np.ndarray | None:
    """Mark the rows with NaN, None, NA, NaT or blank text; None if there are none."""
    if isinstance(values, np.ndarray):
        if values.dtype.kind in "biu" or not values.size:
            return None
        # The minimum is NaN if any value is, and needs no temporary.
        if values.dtype.kind == "f" and not np.isnan(values.min()):
            return None
    if values.ndim == 2:
        mask = np.zeros(len(values), dtype=bool)
        for column in values.T:
            if (found := find_missing(column)) is not None:
                mask |= found
    elif values.dtype.kind == "f":
        # Arrow and nullable floats can hold NaN as well as NA.
        if not isinstance(values, np.ndarray):
            values = values.to_numpy(dtype=float, na_value=np.nan)
        mask = np.isnan(values)
    elif values.dtype.kind in "biumM":
        mask = np.asarray(pd.isna(values))
    else:
        codes, distinct = factorize(values)
        blank = [isinstance(value, str) and not value.strip() for value in distinct]
        mask = np.array([*blank, True])[codes]
    return mask if mask.any() else None


def factorize(values: Values) -> tuple[np.ndarray, list[Any]]:
    """Return codes (-1 where missing) and the distinct values, in order of appearance."""
    if isinstance(values, np.ndarray) and values.dtype.kind in "UST":
        values = values.astype(object)
    codes, distinct = pd.factorize(values)
    if isinstance(distinct, np.ndarray) and distinct.dtype.kind in "biuf":
        return codes, distinct.tolist()
    return codes, [python_value(value) for value in distinct]


def sort_labels(labels: Iterable[Any]) -> list[Any]:
    """Sort labels, by type and then by text if they cannot be compared."""
    labels = list(labels)
    try:
        return sorted(labels)
    except TypeError:
        return sorted(labels, key=lambda label: (type(label).__name__, str(label)))


def object_array(items: list[Any]) -> np.ndarray:
    """Return a 1-d object array, even of tuples."""
    return np.fromiter(items, dtype=object, count=len(items))


def _trim(value: Any) -> Any:
    if isinstance(value, bytes):
        value = value.decode(errors="backslashreplace")
    # An accent may be stored within its letter or after it; the two look the same.
    return unicodedata.normalize("NFC", value.strip()) if isinstance(value, str) else value


def plain(values: Values) -> Values:
    """Reduce a column without missing values to a dtype that NumPy and patsy understand.

    The result is float64, int64, bool, a date or duration, an object array whose text has no
    surrounding spaces, or a Categorical. So the way a column is stored changes nothing.
    """
    if isinstance(values, pd.Categorical):
        labels = [_trim(label) for label in values.categories]
        if labels == list(values.categories):
            return values
        merged = list(dict.fromkeys(labels))
        codes = np.array([merged.index(label) for label in labels])[values.codes]
        return pd.Categorical.from_codes(codes, pd.Index(merged), ordered=values.ordered)
    kind = values.dtype.kind
    if kind == "f":
        return np.asarray(values, dtype=np.float64)
    if kind in "bc":
        return np.asarray(values, dtype=bool if kind == "b" else complex)
    if kind in "iu":
        # Narrow integers would overflow silently in a term such as I(age ** 2).
        array = np.asarray(values)
        return array if array.size and array.max() >= 2**63 else array.astype(np.int64, copy=False)
    if kind in "mM" and not isinstance(values.dtype, pd.ArrowDtype):
        return unwrap(pd.Index(values))
    codes, distinct = factorize(values)
    if all(isinstance(value, bool) for value in distinct):
        return np.array(distinct, dtype=bool)[codes]
    if all(isinstance(value, int) for value in distinct):
        return np.array(distinct)[codes]
    if all(isinstance(value, numbers.Real | Decimal) for value in distinct):
        return np.array(distinct, dtype=np.float64)[codes]
    if all(isinstance(value, datetime.date) for value in distinct):
        zoned = any(getattr(value, "tzinfo", None) for value in distinct)
        return unwrap(pd.to_datetime(distinct, utc=zoned))[codes]
    if all(isinstance(value, datetime.timedelta) for value in distinct):
        return unwrap(pd.to_timedelta(distinct))[codes]
    return object_array([_trim(value) for value in distinct])[codes]


def kind_of(values: Values) -> str:
    """Name the kind of a column that `plain` returned."""
    if isinstance(values, pd.Categorical):
        return "category"
    kinds = {"b": "bool", "i": "number", "u": "number", "f": "number", "m": "time", "M": "time"}
    return kinds.get(values.dtype.kind, "text")


def parse_number(value: Any) -> float | None:
    """Return the finite number that a value spells, or None."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        return None
    return number if np.isfinite(number) else None


def as_numbers(values: Values, what: str) -> np.ndarray:
    """Return a column as float64, with NaN where it is missing; `what` names it in errors."""
    if isinstance(values, np.ndarray) and values.dtype.kind in "biuf":
        return values.astype(np.float64, copy=False)
    if (missing := find_missing(values)) is not None:
        result = np.full(len(values), np.nan)
        result[~missing] = as_numbers(values[~missing], what)
        return result
    values = plain(np.asarray(values) if isinstance(values, pd.Categorical) else values)
    if kind_of(values) in ("number", "bool"):
        return values.astype(np.float64, copy=False)
    raise ValueError(f"{what} must hold numbers, but {describe_text(factorize(values)[1])}.")


def describe_infinite(what: str, bad: np.ndarray) -> str:
    """Word the error for a covariate with the infinite values `bad`."""
    hint = " If it is the log of a dose of 0, use it as biomarker=." if (bad < 0).all() else ""
    return f"{what} must be finite, but is {show(bad)} in {count_rows(len(bad))}.{hint}"


def describe_text(distinct: list[Any]) -> str:
    """Say which of a column's values keep it from being numeric."""
    if offending := [value for value in distinct if parse_number(value) is None]:
        return f"has values that are not numbers: {show(offending)}"
    return f"has numbers stored as text: {show(distinct)}"
