"""Which rows are kept, and the per-row options: trials, groups and time."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from clmodel._data.columns.frames import as_vector, get_column, match_rows
from clmodel._data.columns.values import (
    Values,
    all_finite,
    as_numbers,
    count_rows,
    factorize,
    find_missing,
    plain,
    show,
    sort_labels,
)
from clmodel._options import choose


def read_row_options(
    options: dict[str, Any],
    frame: pd.DataFrame | None,
    index: pd.Index | None,
    n: int,
    rows: np.ndarray | None = None,
) -> dict[str, Values]:
    """Return a value per selected row for each of trials, groups and time that was given."""
    found = {}
    for option, value in options.items():
        if value is None:
            continue
        if isinstance(value, str):
            if frame is None:
                raise TypeError(
                    f"{option}={value!r} names a column, which needs from_formula. Pass the values."
                )
            value = get_column(frame, value, f"{option}=")
        elif option == "trials" and isinstance(value, numbers.Real) and not isinstance(value, bool):
            value = np.full(n, float(value))
        found[option] = as_vector(match_rows(value, option, index, n, rows), option)
    return found


def scan_missing(columns: Iterable[tuple[str, Values]]) -> tuple[np.ndarray | None, str]:
    """Mark the complete rows (None if all are), and say which columns have gaps."""
    complete, gaps = None, []
    for name, values in columns:
        try:
            mask = find_missing(values)
        except TypeError as error:
            raise TypeError(f"{name!r} must hold one number or label per row ({error}).") from None
        if mask is not None:
            complete = ~mask if complete is None else complete & ~mask
            gaps.append(f"{name!r} ({count_rows(np.count_nonzero(mask))})")
    return complete, ", ".join(dict.fromkeys(gaps))


def complete_rows(columns: Iterable[tuple[str, Values]], n: int, missing: str) -> np.ndarray | None:
    """Return the positions of rows to fit (None for all), as `missing` directs."""
    choose("missing", missing, ("drop", "raise", "none"))
    if n == 0:
        raise ValueError("The data has no rows.")
    complete, gaps = scan_missing(columns)
    if complete is None:
        return None
    if missing != "drop":
        raise ValueError(f"Values are missing in {gaps}. Use missing='drop' to leave out the rows.")
    if not complete.any():
        raise ValueError(f"No rows are left after dropping those with missing values in {gaps}.")
    return np.flatnonzero(complete)


def rows_with_trials(trials: np.ndarray | None) -> np.ndarray | None:
    """Return the positions of rows with at least one trial (None for all)."""
    if trials is None or trials.all():
        return None
    if not trials.any():
        raise ValueError("No rows are left: every row has 0 trials.")
    return np.flatnonzero(trials)


def take(values: Any, rows: np.ndarray | None) -> Any:
    """Select rows, where None stands for all rows, or for no values."""
    return values if values is None or rows is None else values[rows]


def narrow(rows: np.ndarray | None, within: np.ndarray | None) -> np.ndarray | None:
    """Compose two selections of positions, where None stands for all."""
    return within if rows is None else take(rows, within)


def group_codes(labels: Values | None) -> np.ndarray | None:
    """Number the clusters from 0, in the sorted order of their labels."""
    if labels is None:
        return None
    labels = plain(labels)
    if isinstance(labels, np.ndarray) and labels.dtype.kind in "biuf":
        if labels.dtype.kind == "i" and int(labels.max()) - int(labels.min()) < 4 * len(labels):
            # Compact integers need no sort.
            offsets = labels - labels.min()
            return (np.cumsum(np.bincount(offsets) > 0, dtype=np.intp) - 1)[offsets]
        return np.unique(labels, return_inverse=True)[1].astype(np.intp, copy=False)
    codes, distinct = factorize(labels)
    rank = {label: i for i, label in enumerate(sort_labels(distinct))}
    return np.array([rank[label] for label in distinct], dtype=np.intp)[codes]


def time_values(time: Values | None) -> np.ndarray | None:
    """Return times as floats; dates count in days since 1970, and durations in days."""
    if time is None:
        return None
    time = plain(np.asarray(time) if isinstance(time, pd.Categorical) else time)
    if time.dtype.kind == "M":
        time = pd.to_datetime(time, utc=True).tz_localize(None).to_numpy() - np.datetime64(0, "s")
    if time.dtype.kind == "m":
        return np.asarray(time) / np.timedelta64(1, "D")
    days = as_numbers(time, "time (unless converted with pandas.to_datetime)")
    if not all_finite(days):
        raise ValueError(f"time must be finite, but has {show(days[~np.isfinite(days)])}.")
    return days
