"""Readers that turn a per-row option, without missing values, into an array."""

from __future__ import annotations

import numpy as np
import pandas as pd

from clmodel._data.columns.values import (
    Values,
    all_finite,
    as_numbers,
    factorize,
    plain,
    show,
    sort_labels,
)


def group_codes(labels: Values) -> np.ndarray:
    """Number the clusters from 0, in the sorted order of their labels."""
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


def time_values(time: Values) -> np.ndarray:
    """Return times as floats; dates count in days since 1970, and durations in days."""
    time = plain(np.asarray(time) if isinstance(time, pd.Categorical) else time)
    if time.dtype.kind == "M":
        time = pd.to_datetime(time, utc=True).tz_localize(None).to_numpy() - np.datetime64(0, "s")
    if time.dtype.kind == "m":
        return np.asarray(time) / np.timedelta64(1, "D")
    days = as_numbers(time, "time (unless converted with pandas.to_datetime)")
    if not all_finite(days):
        raise ValueError(f"time must be finite, but has {show(days[~np.isfinite(days)])}.")
    return days
