"""The covariance of the user's parameters, in the shapes that statsmodels gives it."""

from __future__ import annotations

from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from clmodel._model.fit import Fit


def covariance(fit: Fit) -> np.ndarray:
    """Return the covariance of the estimates, with NaN for those at a limit."""
    cov = fit.estimates.covariance(fit.model.structure.matrix)[0]
    return 0.5 * (cov + cov.T) * np.outer(*[np.sign(fit.bse)] * 2)


def transformed(cov: np.ndarray, left: ArrayLike, right: ArrayLike | None = None) -> np.ndarray:
    """Return ``left @ cov @ right.T``, with NaN only where a NaN of `cov` has weight."""
    left = np.atleast_2d(left)
    right = left if right is None else np.atleast_2d(right)
    touched = (left != 0) @ np.isnan(cov) @ (right != 0).T
    return np.where(touched, np.nan, left @ np.nan_to_num(cov) @ right.T)


def cov_params(
    fit: Fit,
    r_matrix: ArrayLike | None,
    column: object,
    scale: float | None,
    cov_p: ArrayLike | None,
    other: ArrayLike | None,
) -> pd.DataFrame | np.ndarray | float:
    """Return what the results' ``cov_params`` does."""
    if (column is not None and r_matrix is not None) or (other is not None and r_matrix is None):
        raise ValueError("Give either column, or r_matrix with or without other.")
    cov = covariance(fit) if cov_p is None else np.asarray(cov_p, dtype=float)
    cov = cov * (1.0 if scale is None else scale)
    if r_matrix is not None:
        return transformed(cov, r_matrix, other)
    frame = pd.DataFrame(cov, index=fit.model.names, columns=fit.model.names)
    if column is None:
        return frame
    at = fit.model.positions(column)
    return frame.iloc[at, at] if np.ndim(cast(ArrayLike, column)) else cov[at[0], at[0]]
