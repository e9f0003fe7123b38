"""The one place that turns a level into a cut-off, and a statistic into a p-value."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, chdtri, fdtrc, fdtri, ndtr, ndtri, stdtr


@dataclass(frozen=True)
class Reference:
    """The distribution to which tests and intervals are referred.

    Attributes
    ----------
    df : float
        The degrees of freedom of t, and the denominator's of F. Infinite for the normal and
        chi-squared distributions.
    dispersion : float
        The factor by which the responses vary more than the likelihood says. Standard errors
        include it already; likelihood ratios do not.
    """

    df: float = np.inf
    dispersion: float = 1.0

    def quantile(self, alpha: float, dimension: int = 1) -> float:
        """Return the multiple of a standard error that covers `dimension` directions at once."""
        if np.isfinite(self.df):
            return float(np.sqrt(dimension * fdtri(dimension, self.df, 1.0 - alpha)))
        return float(-ndtri(alpha / 2) if dimension == 1 else np.sqrt(chdtri(dimension, alpha)))

    def cutoff(self, alpha: float, dimension: int = 1, effect: ArrayLike = 1.0) -> np.ndarray:
        """Return the cut-off for twice a fall in log-likelihood, given a design `effect`."""
        return self.quantile(alpha, dimension) ** 2 * self.dispersion * np.asarray(effect, float)

    def pvalue(self, z: np.ndarray) -> np.ndarray:
        """Return the two-sided p-values of estimates over their standard errors."""
        return 2.0 * (stdtr(self.df, -np.abs(z)) if np.isfinite(self.df) else ndtr(-np.abs(z)))

    def joint_pvalue(self, ratio: float, dimension: float) -> float:
        """Return the p-value of a likelihood-ratio statistic for `dimension` parameters."""
        scaled = ratio / self.dispersion
        if np.isfinite(self.df):
            return float(fdtrc(dimension, self.df, scaled / dimension))
        return float(chdtrc(dimension, scaled))

    def ratio_pvalue(self, ratio: np.ndarray, effect: ArrayLike = 1.0) -> np.ndarray:
        """Return the p-values of likelihood-ratio statistics for one parameter each."""
        return self.pvalue(np.sqrt(ratio / self.dispersion / np.asarray(effect, float)))
