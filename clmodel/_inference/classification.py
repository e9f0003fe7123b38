"""The outcomes against those that the fit predicts."""

from __future__ import annotations

from numbers import Real

import numpy as np

from clmodel._core.curve.mean import fitted
from clmodel._model.fit import Fit


def prediction_table(fit: Fit, threshold: float) -> np.ndarray:
    """Return the weighted trials by outcome, in rows, and by predicted outcome, in columns."""
    if not isinstance(threshold, Real) or not 0 <= threshold <= 1:
        raise ValueError(f"threshold must be a probability, from 0 to 1, not {threshold!r}.")
    above = fitted(fit.model.problem, fit.estimates.limit)[0, 0] > threshold
    yes, no = fit.model.responses.counts
    return np.concatenate([no, yes]) @ np.column_stack([~above, above]).astype(float)
