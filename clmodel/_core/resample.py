"""Bootstrap samples, as new counts on the same rows."""

from __future__ import annotations

import numpy as np


def resample_trials(
    rng: np.random.Generator, yes: np.ndarray, no: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return successes and failures drawn trial by trial, as the expanded rows would be."""
    cells = np.concatenate([yes, no])
    drawn = rng.multinomial(int(cells.sum()), cells / cells.sum(), count).astype(float)
    return drawn[:, : len(yes)], drawn[:, len(yes) :]


def resample_clusters(rng: np.random.Generator, clusters: int, count: int) -> np.ndarray:
    """Return how often each cluster is drawn, as (count, clusters)."""
    return rng.multinomial(clusters, np.full(clusters, 1 / clusters), count).astype(float)


def percentile_rank(count: int | np.ndarray, alpha: float) -> np.ndarray:
    """Return the position, from either end of `count` sorted replicates, of an interval's ends."""
    # The small term keeps a product that should be whole from rounding down.
    return np.maximum(np.floor((count + 1) * alpha / 2 + 1e-9).astype(int) - 1, 0)
