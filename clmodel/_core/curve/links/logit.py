"""The logit link."""

from __future__ import annotations

import numpy as np
from scipy.special import expit, log_expit, logit

from clmodel._core.curve.links.base import THIN_TAIL_END, Link


class Logit:
    """The logistic distribution, ``F = 1 / (1 + exp(-eta))``. See `Link` for the methods."""

    name = "logit"
    end = THIN_TAIL_END

    def __reduce__(self) -> str:
        # A copy or a pickle is the one instance again.
        return "LOGIT"

    @property
    def mirror(self) -> Link:
        """Itself, since it is symmetric."""
        return self

    @property
    def centred(self) -> Link:
        """Itself, since its median is 0."""
        return self

    def cdf(self, eta: np.ndarray) -> np.ndarray:
        """Return F."""
        return expit(eta)

    def sf(self, eta: np.ndarray) -> np.ndarray:
        """Return 1 - F."""
        return expit(-eta)

    def probabilities(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return F and 1 - F from one exponential."""
        odds = np.exp(eta)
        return 1.0 / (1.0 + 1.0 / odds), 1.0 / (1.0 + odds)

    def log_probabilities(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return log F and log(1 - F)."""
        return log_expit(eta), log_expit(-eta)

    def log_probability_slopes(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return 1 - F and -F."""
        return expit(-eta), -expit(eta)

    def density(self, eta: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Return F (1 - F)."""
        return u * v

    def log_density_slope(self, eta: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Return 1 - 2 F."""
        return v - u

    def log_odds(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """Return the predictor itself, and 1."""
        return eta, 1.0

    def quantile(self, p: np.ndarray | float) -> np.ndarray:
        """Return log(p / (1 - p))."""
        return logit(p)


LOGIT: Link = Logit()
