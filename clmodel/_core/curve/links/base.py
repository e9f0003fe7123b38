"""What the rest of the package may ask of a link."""

from __future__ import annotations

from typing import Protocol

import numpy as np


class Link(Protocol):
    """A distribution function F, which turns a linear predictor into a probability.

    Every method works elementwise, accepts infinite predictors, and is accurate in both tails.
    A link holds no state that changes, and can be pickled.
    """

    @property
    def name(self) -> str:
        """The user's word for it."""

    @property
    def mirror(self) -> Link:
        """The link G with ``G(eta) = 1 - F(-eta)``. A symmetric link is its own mirror."""

    @property
    def centred(self) -> Link:
        """The link G with ``G(eta) = F(eta + quantile(1/2))``, which is 1/2 at 0."""

    def cdf(self, eta: np.ndarray) -> np.ndarray:
        """Return F."""

    def sf(self, eta: np.ndarray) -> np.ndarray:
        """Return 1 - F."""

    def probabilities(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return F and 1 - F at the least cost. Call it under ``np.errstate(all="ignore")``."""

    def log_probabilities(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return log F and log(1 - F), which are finite where F itself underflows."""

    def log_probability_slopes(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the derivatives of `log_probabilities`."""

    def density(self, eta: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Return F', given that `u` and `v` are ``probabilities(eta)``."""

    def log_density_slope(self, eta: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Return F'' / F', likewise. It must be finite where F' is 0, so that F'' is 0 there."""

    def log_odds(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """Return log(F / (1 - F)) and its derivative."""

    def quantile(self, p: np.ndarray | float) -> np.ndarray:
        """Return the predictor at which F is `p`."""
