"""Readers that check a numeric per-row option. Each takes its values and its name in messages."""

from __future__ import annotations

import numpy as np
import pandas as pd

from clmodel._data.columns.values import Values, all_finite, as_numbers, count_rows, plain, show


def finite_numbers(values: Values, name: str) -> np.ndarray:
    """Return floats, none of which is infinite."""
    numbers = as_numbers(values, name)
    if not all_finite(numbers):
        bad = numbers[~np.isfinite(numbers)]
        raise ValueError(f"{name} must be finite, but has {show(bad)} in {count_rows(len(bad))}.")
    return numbers


def not_negative(values: Values, name: str) -> np.ndarray:
    """Return finite floats of at least 0."""
    numbers = as_numbers(values, name)
    if (bad := np.isinf(numbers) | (numbers < 0)).any():
        raise ValueError(f"{name} must be finite and not negative, but has {show(numbers[bad])}.")
    return numbers


def whole_counts(values: Values, name: str, fraction_hint: str = "") -> np.ndarray:
    """Return whole numbers of at least 0, as floats."""
    counts = not_negative(values, name)
    whole = np.rint(counts)
    if np.array_equal(whole, counts):
        return counts
    # Counts recovered as proportion * trials are off by a rounding error.
    if (bad := np.abs(counts - whole) > 1e-12 * np.maximum(whole, 1)).any():
        raise ValueError(
            f"{name} must hold whole counts, but has {show(counts[bad])}.{fraction_hint}"
        )
    return whole


def trial_counts(values: Values, name: str) -> np.ndarray:
    """Return each row's number of trials."""
    return whole_counts(values, name, " A survey's weights go in sampling_weights=.")


def frequencies(values: Values, name: str) -> np.ndarray:
    """Return the number of times that each row occurs."""
    hint = " It says how often each row occurs. A survey's weights go in sampling_weights=."
    return whole_counts(values, name, hint)


def time_values(time: Values, name: str) -> np.ndarray:
    """Return times as floats; dates count in days since 1970, and durations in days."""
    time = plain(np.asarray(time) if isinstance(time, pd.Categorical) else time)
    if time.dtype.kind == "M":
        time = pd.to_datetime(time, utc=True).tz_localize(None).to_numpy() - np.datetime64(0, "s")
    if time.dtype.kind == "m":
        return np.asarray(time) / np.timedelta64(1, "D")
    return finite_numbers(
        as_numbers(time, f"{name} (unless converted with pandas.to_datetime)"), name
    )
