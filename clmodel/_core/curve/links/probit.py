"""The probit link."""

from __future__ import annotations

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr, ndtri

from clmodel._core.curve.links.base import THIN_TAIL_END, Link, log_odds_from_logs

# Predictors are held within this, so that their squares stay finite.
_LARGEST = 1e120
_ROOT_TWO, _ROOT_TWO_PI = np.sqrt(2.0), np.sqrt(2.0 * np.pi)


def _finite(eta: np.ndarray) -> np.ndarray:
    return np.clip(eta, -_LARGEST, _LARGEST)


class Probit:
    """The standard normal distribution. See `Link` for the methods."""

    name = "probit"
    end = THIN_TAIL_END

    def __reduce__(self) -> str:
        # A copy or a pickle is the one instance again.
        return "PROBIT"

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
        return ndtr(eta)

    def sf(self, eta: np.ndarray) -> np.ndarray:
        """Return 1 - F."""
        return ndtr(-eta)

    def probabilities(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return F and 1 - F from the smaller of them."""
        small, above = ndtr(-np.abs(eta)), (eta > 0).astype(float)
        # Arithmetic is quicker than choosing, when the sign changes from row to row.
        return np.abs(above - small), np.abs((1.0 - above) - small)

    def log_probabilities(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return log F and log(1 - F)."""
        eta = _finite(eta)
        return log_ndtr(eta), log_ndtr(-eta)

    def log_probability_slopes(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the inverse Mills ratios, by a function in which exp(-eta^2 / 2) has cancelled."""
        x = _finite(eta) / _ROOT_TWO
        return 2.0 / _ROOT_TWO_PI / erfcx(-x), -2.0 / _ROOT_TWO_PI / erfcx(x)

    def density(self, eta: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Return the normal density."""
        return np.exp(-0.5 * eta * eta) / _ROOT_TWO_PI

    def log_density_slope(self, eta: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Return minus the predictor."""
        return -_finite(eta)

    def log_odds(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """Return log(F / (1 - F)) and its derivative."""
        return log_odds_from_logs(self, eta)

    def quantile(self, p: np.ndarray | float) -> np.ndarray:
        """Return the normal quantile."""
        return ndtri(p)


PROBIT: Link = Probit()
