"""The complementary log-log link (a Weibull curve in log dose) and its mirror image, log-log."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from clmodel._core.curve.links.base import THIN_TAIL_END, Link, log_odds_from_logs

# Predictors are held under this, so that sums and squares of their exponentials stay finite.
_LARGEST = 300.0
# Under this hazard, F equals it to the last digit.
_TINY_HAZARD = 1e-17
_LOG_TWO = float(np.log(2.0))


@dataclass(frozen=True)
class CLogLog:
    """``F = 1 - exp(-h)``, for the hazard ``h = exp(eta + shift)``. See `Link` for the methods."""

    shift: float = 0.0
    name = "cloglog"
    end = THIN_TAIL_END

    def __reduce__(self) -> str:
        # A copy or a pickle is the same instance again.
        return "_CENTRED_CLOGLOG" if self.shift else "CLOGLOG"

    @property
    def mirror(self) -> Link:
        """The log-log link."""
        return _CENTRED_LOGLOG if self.shift else LOGLOG

    @property
    def centred(self) -> Link:
        """The same curve with a hazard of log 2 at 0."""
        return _CENTRED_CLOGLOG

    def _hazard(self, eta: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(eta + self.shift, _LARGEST))

    def cdf(self, eta: np.ndarray) -> np.ndarray:
        """Return F."""
        return -np.expm1(-self._hazard(eta))

    def sf(self, eta: np.ndarray) -> np.ndarray:
        """Return 1 - F."""
        return np.exp(-self._hazard(eta))

    def probabilities(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return F and 1 - F."""
        log_sf = -self._hazard(eta)
        return -np.expm1(log_sf), np.exp(log_sf)

    def log_probabilities(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return log F, by whichever formula keeps its digits, and minus the hazard."""
        hazard = self._hazard(eta)
        low = np.log(-np.expm1(-np.maximum(hazard, _TINY_HAZARD)))
        high = np.log1p(-np.exp(-np.maximum(hazard, _LOG_TWO)))
        log_cdf = np.where(hazard > _LOG_TWO, high, low)
        return np.where(hazard < _TINY_HAZARD, eta + self.shift, log_cdf), -hazard

    def log_probability_slopes(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return h exp(-h) / F and -h."""
        hazard = self._hazard(eta)
        positive = np.maximum(hazard, _TINY_HAZARD)
        return positive * np.exp(-positive) / -np.expm1(-positive), -hazard

    def density(self, eta: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Return h (1 - F)."""
        return self._hazard(eta) * v

    def log_density_slope(self, eta: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Return 1 - h."""
        return 1.0 - self._hazard(eta)

    def log_odds(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """Return log(F / (1 - F)) and its derivative."""
        return log_odds_from_logs(self, eta)

    def quantile(self, p: np.ndarray | float) -> np.ndarray:
        """Return log(-log(1 - p)), less the shift."""
        with np.errstate(divide="ignore"):
            return np.log(-np.log1p(-np.asarray(p))) - self.shift


@dataclass(frozen=True)
class LogLog:
    """``F = exp(-exp(-eta))``, the image of `mirror`. See `Link` for the methods."""

    mirror: CLogLog
    name = "loglog"
    end = THIN_TAIL_END

    def __reduce__(self) -> str:
        return "_CENTRED_LOGLOG" if self.mirror.shift else "LOGLOG"

    @property
    def centred(self) -> Link:
        """The image of the centred complementary log-log link."""
        return _CENTRED_LOGLOG

    def cdf(self, eta: np.ndarray) -> np.ndarray:
        """Return F."""
        return self.mirror.sf(-eta)

    def sf(self, eta: np.ndarray) -> np.ndarray:
        """Return 1 - F."""
        return self.mirror.cdf(-eta)

    def probabilities(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return F and 1 - F."""
        return self.mirror.probabilities(-eta)[::-1]

    def log_probabilities(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return log F and log(1 - F)."""
        return self.mirror.log_probabilities(-eta)[::-1]

    def log_probability_slopes(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the derivatives of `log_probabilities`."""
        of_sf, of_cdf = self.mirror.log_probability_slopes(-eta)
        return -of_cdf, -of_sf

    def density(self, eta: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Return F'."""
        return self.mirror.density(-eta, v, u)

    def log_density_slope(self, eta: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Return F'' / F'."""
        return -self.mirror.log_density_slope(-eta, v, u)

    def log_odds(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """Return log(F / (1 - F)) and its derivative."""
        return log_odds_from_logs(self, eta)

    def quantile(self, p: np.ndarray | float) -> np.ndarray:
        """Return -log(-log(p)), plus the shift."""
        with np.errstate(divide="ignore"):
            return self.mirror.shift - np.log(-np.log(p))


CLOGLOG, _CENTRED_CLOGLOG = CLogLog(), CLogLog(float(np.log(_LOG_TWO)))
LOGLOG, _CENTRED_LOGLOG = LogLog(CLOGLOG), LogLog(_CENTRED_CLOGLOG)
