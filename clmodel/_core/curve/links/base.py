"""What the rest of the package may ask of a link."""

from __future__ import annotations

from typing import Protocol

import numpy as np
from scipy.special import expit, logit

# Where a tail that falls at least exponentially is exactly 0 in floating point.
THIN_TAIL_END = 1e4
# Links are compared by their rise between these probabilities, 0.12 and 0.88.
_RISE = expit(np.array([-2.0, 2.0]))


class Link(Protocol):
    """A distribution function F, which turns a linear predictor into a probability.

    Every method works elementwise, accepts infinite predictors, and is accurate in both tails.
    A link holds no state that changes, and can be pickled.
    """

    @property
    def name(self) -> str:
        """The user's word for it."""

    @property
    def end(self) -> float:
        """A size of predictor that stands for infinity: there F is as good as 0 or 1."""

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


def relative_width(link: Link) -> float:
    """Return what a logistic curve's slope is multiplied by, to keep its width under `link`."""
    (low, high), (logit_low, logit_high) = link.quantile(_RISE), logit(_RISE)
    return float((high - low) / (logit_high - logit_low))


def tail_reach(link: Link) -> float:
    """Return how many times further out than a logistic predictor this one must be to settle."""
    return link.end / THIN_TAIL_END


def log_odds_from_logs(link: Link, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return `Link.log_odds` for a link that has no simpler formula."""
    (log_u, log_v), (by_u, by_v) = link.log_probabilities(eta), link.log_probability_slopes(eta)
    return log_u - log_v, by_u - by_v
