"""The cauchit link."""

from __future__ import annotations

import numpy as np

from clmodel._core.curve.links.base import Link, log_odds_from_logs

# Predictors are held within this, so that their squares stay finite.
_LARGEST = 1e150


class Cauchit:
    """The Cauchy distribution, ``F = 1/2 + arctan(eta) / pi``. See `Link` for the methods."""

    name = "cauchit"
    # The tails fall only as 1 / (pi eta). Further out, rounding would move a row on a threshold.
    end = 1e12

    def __reduce__(self) -> str:
        # A copy or a pickle is the one instance again.
        return "CAUCHIT"

    @property
    def mirror(self) -> Link:
        """Itself, since it is symmetric."""
        return self

    @property
    def centred(self) -> Link:
        """Itself, since its median is 0."""
        return self

    def cdf(self, eta: np.ndarray) -> np.ndarray:
        """Return F as an angle, which needs no subtraction from 1/2."""
        return np.arctan2(1.0, -eta) / np.pi

    def sf(self, eta: np.ndarray) -> np.ndarray:
        """Return 1 - F."""
        return np.arctan2(1.0, eta) / np.pi

    def probabilities(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return F and 1 - F."""
        return self.cdf(eta), self.sf(eta)

    def log_probabilities(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return log F and log(1 - F), both from the smaller probability."""
        small = self.sf(np.minimum(np.abs(eta), _LARGEST))
        far, near = np.log(small), np.log1p(-small)
        return np.where(eta < 0, far, near), np.where(eta < 0, near, far)

    def log_probability_slopes(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return F' / F and -F' / (1 - F)."""
        eta = np.clip(eta, -_LARGEST, _LARGEST)
        u, v = self.probabilities(eta)
        density = self.density(eta, u, v)
        return density / u, -density / v

    def density(self, eta: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Return the Cauchy density."""
        return (1.0 / np.pi) / (1.0 + eta * eta)

    def log_density_slope(self, eta: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Return -2 eta / (1 + eta^2)."""
        eta = np.clip(eta, -_LARGEST, _LARGEST)
        return -2.0 * eta / (1.0 + eta * eta)

    def log_odds(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """Return log(F / (1 - F)) and its derivative."""
        return log_odds_from_logs(self, eta)

    def quantile(self, p: np.ndarray | float) -> np.ndarray:
        """Return tan(pi (p - 1/2)), written so that it is accurate near 0, 1/2 and 1."""
        p = np.where((np.asarray(p) < 0) | (np.asarray(p) > 1), np.nan, p)
        with np.errstate(divide="ignore"):
            return np.sin(np.pi * (p - 0.5)) / np.sin(np.pi * np.minimum(p, 1.0 - p))


CAUCHIT: Link = Cauchit()
