"""One column at a time: find its missing values and reduce its many dtypes to a few."""

from __future__ import annotations

import datetime
import numbers
import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import SupportsFloat, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from clmodel._data.columns.foreign import from_polars, is_arrow_times, is_polars_column

Values: TypeAlias = np.ndarray | pd.api.extensions.ExtensionArray

_Label = TypeVar("_Label")

_LIMIT = re.compile(r"([<>≤≥])=?\s*(?:1:)?(\d[\d.,]*)?.*")
_UNDETECTED = re.compile(r"n\.?d\.?|bdl|blq|bql|l?lo[dq]|not detected|undetect\w*", re.IGNORECASE)


def python_value(value: object) -> object:
    """Return a NumPy scalar as the matching Python or pandas one."""
    if isinstance(value, np.datetime64):
        return pd.Timestamp(value)
    if isinstance(value, np.timedelta64):
        return pd.Timedelta(value)
    return value.item() if isinstance(value, np.generic) else value


def show(values: Iterable[object], limit: int = 6) -> str:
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


def unwrap(values: object) -> Values:
    """Return the array inside any array-like, without copying where that is possible."""
    if type(values) is np.ndarray or isinstance(values, pd.api.extensions.ExtensionArray):
        return values
    if isinstance(values, pd.Series | pd.Index):
        return values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array
    if isinstance(values, np.ma.MaskedArray):
        if values.dtype.kind == "f":
            return values.filled(np.nan)
        return np.where(np.ma.getmaskarray(values), np.array(None), values.data.astype(object))
    if is_polars_column(values):
        return from_polars(values)
    if is_arrow_times(values):
        return unwrap(values.to_pandas())
    array = np.asarray(values)
    if array.dtype.kind in "US" and isinstance(values, list | tuple):
        # NumPy would turn the NaN in ["a", nan] into the text "nan".
        return np.array(values, dtype=object)
    return array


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


def factorize(values: Values) -> tuple[np.ndarray, list[object]]:
    """Return codes (-1 where missing) and the distinct values, in order of appearance."""
    if isinstance(values, np.ndarray) and values.dtype.kind in "UST":
        values = values.astype(object)
    codes, distinct = pd.factorize(values)
    if isinstance(distinct, np.ndarray) and distinct.dtype.kind in "biuf":
        return codes, distinct.tolist()
    return codes, [python_value(value) for value in distinct]


def sort_labels(labels: Iterable[_Label]) -> list[_Label]:
    """Sort labels, by type and then by text if they cannot be compared."""
    labels = list(labels)
    try:
        return sorted(labels)  # type: ignore[type-var]
    except TypeError:
        return sorted(labels, key=lambda label: (type(label).__name__, str(label)))


def object_array(items: Sequence[object]) -> np.ndarray:
    """Return a 1-d object array, even of tuples."""
    return np.fromiter(items, dtype=object, count=len(items))


def _trim(value: object) -> object:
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
        return _as_times(distinct)[codes]
    if all(isinstance(value, datetime.timedelta) for value in distinct):
        return unwrap(pd.to_timedelta(distinct))[codes]
    return object_array([_trim(value) for value in distinct])[codes]


def _as_times(dates: Sequence[object]) -> Values:
    """Return dates as one array, in their own zone if they share one, and otherwise in UTC."""
    zones = {str(zone): zone for date in dates if (zone := getattr(date, "tzinfo", None))}
    times = pd.to_datetime(dates, utc=bool(zones))
    return unwrap(times.tz_convert(*zones.values()) if len(zones) == 1 else times)


def zone_name(values: Values) -> str | None:
    """Return a name from which pandas can rebuild a column's time zone, if it has one."""
    zone = getattr(values.dtype, "tz", None)
    if isinstance(zone, datetime.timezone):
        return str(datetime.timezone(zone.utcoffset(None)))
    return getattr(zone, "key", None) or getattr(zone, "zone", None)


def kind_of(values: Values) -> str:
    """Name the kind of a column that `plain` returned."""
    if isinstance(values, pd.Categorical):
        return "category"
    kinds = {"b": "bool", "i": "number", "u": "number", "f": "number", "m": "time", "M": "time"}
    return kinds.get(values.dtype.kind, "text")


def parse_number(value: object) -> float | None:
    """Return the finite number that a value spells, or None."""
    if not isinstance(value, str | bytes | SupportsFloat):
        return None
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
    distinct = factorize(values)[1]
    raise ValueError(
        f"{what} must hold numbers, but {describe_text(distinct)}.{describe_limits(distinct)}"
    )


def describe_infinite(what: str, bad: np.ndarray) -> str:
    """Word the error for a covariate with the infinite values `bad`."""
    hint = " If it is the log of a dose of 0, use it as biomarker=." if (bad < 0).all() else ""
    return f"{what} must be finite, but is {show(bad)} in {count_rows(len(bad))}.{hint}"


def describe_text(distinct: Sequence[object]) -> str:
    """Say which of a column's values keep it from being numeric."""
    if offending := [value for value in distinct if parse_number(value) is None]:
        return f"has values that are not numbers: {show(offending)}"
    return f"has numbers stored as text: {show(distinct)}"


def describe_limits(distinct: Sequence[object]) -> str:
    """Say what to do with results beyond an assay's limits, such as "<10"; "" if there are none."""
    texts = [value.strip() for value in distinct if isinstance(value, str)]
    limits = [found for text in texts if (found := _LIMIT.fullmatch(text))]
    below = [(found[0], found[2]) for found in limits if found[1] in "<≤"]
    below += [(text, None) for text in texts if _UNDETECTED.fullmatch(text)]
    above = [found[0] for found in limits if found[1] in ">≥"]
    advice = ""
    if below:
        text, limit = below[0][0], parse_number(below[0][1])
        half = "" if limit is None else f" ({limit / 2:g} for a limit of {limit:g})"
        advice += (
            f" {text!r} is a result below the detection limit. The usual choice is to replace it "
            f"by half the limit{half}. Setting it to missing would drop the lowest values."
        )
    if above:
        advice += (
            f" {above[0]!r} is a result above the assay's range. The usual choice is to replace it "
            "by the limit, or by the next dilution. Setting it to missing would drop the highest "
            "values."
        )
    return advice
