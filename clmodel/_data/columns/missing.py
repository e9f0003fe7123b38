"""Finding the complete rows, and selecting rows by position."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from clmodel._data.columns.values import Values, count_rows, find_missing
from clmodel._options import choose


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


def take(values: Values, rows: np.ndarray | None) -> Values:
    """Select rows, where None stands for all."""
    return values if rows is None else values[rows]


def narrow(rows: np.ndarray | None, within: np.ndarray | None) -> np.ndarray | None:
    """Compose two selections of positions, where None stands for all."""
    return within if rows is None else take(rows, within)
