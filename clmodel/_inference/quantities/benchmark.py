"""The benchmark dose: the dose that raises the risk by a given amount over that at dose 0."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cached_property
from typing import cast

import numpy as np

from clmodel._core.curve.mean import Mean
from clmodel._inference.quantities.levels import Heights, Level
from clmodel._inference.quantities.line import Line
from clmodel._model.record import Model
from clmodel._options import choose
from clmodel._types import Table
from clmodel._warnings import warn

# The lowest dose is recovered from typical values, with a rounding error of under this share.
_ROUNDING = 1e-9
# Unless the scale is logarithmic, a limit under this share of the lowest dose given counts as 0.
_NEAREST = 5e-3
# Names such as log10dose and ln_conc.
_NAMED_AS_A_LOG = re.compile(r"(^|[_. ])(log|ln)([_. \d]|dose|conc|$)", re.IGNORECASE)


class BenchmarkDose(Level):
    """Where the risk is P(0) + bmr (1 - P(0)) for extra risk, or P(0) + bmr for added risk.

    A curve that falls, or levels off too soon, has its benchmark dose at infinity. The working
    scale is the position on the line if dose 0 is infinitely far along it, as for a logarithm,
    and otherwise the log of the distance from dose 0.

    Parameters
    ----------
    model : Model
    bmr : float or list of float
    risk : {"extra", "added"}
    at, variable
        As in `Line`.
    """

    def __init__(
        self, model: Model, bmr: Heights, risk: str, at: Table | None, variable: str | None
    ) -> None:
        self.risk = choose("risk", risk, ["extra", "added"])
        line = Line(model, at, variable, model.components[1:])
        self.model, self.zero = model, _position_of_zero(model, line)
        several = np.ndim(cast(float, bmr)) and np.size(cast(float, bmr))
        super().__init__(line, "bmr", cast(Sequence[float], bmr if several else [bmr]))
        self.back = self._dose

    def _position(self, value: np.ndarray) -> np.ndarray:
        return value if np.isinf(self.zero) else self.zero + np.exp(value)

    def _dose(self, value: np.ndarray) -> np.ndarray:
        return np.where(value == -np.inf, 0.0, self.line.to_units(self._position(value)))

    @cached_property
    def horizons(self) -> np.ndarray:
        """The working values beyond which the dose counts as 0 or as infinite."""
        ends = super().horizons
        if np.isinf(self.zero):
            return ends
        doses = self.model.data.frame[cast(str, self.line.variable)].to_numpy(float)
        ends[0] = _position_of(self.line, _NEAREST * doses[doses > 0].min())
        return np.log(np.maximum(ends - self.zero, _ROUNDING))

    def reaches(self, value: float) -> bool:
        """Say whether some dose has this working value."""
        return self.line.reaches(float(self._position(np.array(value))))

    def _background(self, mean: Mean, rise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return P(y = 1) and P(y = 0) at dose 0."""
        return mean.with_first(mean.eta[0] + rise * self.zero)

    def wanted(
        self, mean: Mean, low: np.ndarray, high: np.ndarray, rise: np.ndarray, which: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the probability to reach, and its share of the way between the curve's ends."""
        affected, spared = self._background(mean, rise)
        wanted = affected + self.height[which, None] * (spared if self.risk == "extra" else 1.0)
        return wanted, (wanted - low) / (high - low)

    def falls(self, predictors: np.ndarray, which: np.ndarray) -> np.ndarray:
        """Say where the risk falls as the dose rises."""
        mean, rise = self.curve(predictors, which)
        low, high = (mean.with_first(end)[0] for end in (-np.inf, np.inf))
        return rise * (high - low) < 0

    def at(self, predictors: np.ndarray, which: np.ndarray) -> np.ndarray:
        """Return the working values; NaN for a flat curve."""
        value = super().at(predictors, which)
        if np.isfinite(self.zero):
            value = np.log(np.maximum(value - self.zero, 0.0))
        return np.where(self.falls(predictors, which), np.inf, value)


@np.errstate(all="ignore")
def _position_of_zero(model: Model, line: Line) -> float:
    """Return where dose 0 is on the line, or say why the variable is not a dose."""
    name = line.variable
    if name is None:
        raise ValueError(
            f"benchmark_dose needs a biomarker made of one numeric dose, and "
            f"{model.encoder.biomarker} is not. Make the dose a column of the data."
        )
    low, middle = model.typical[name][:2]
    if 2.0 * low - middle < -_ROUNDING * abs(middle):
        raise ValueError(
            f"benchmark_dose measures risk from {name} = 0, but {name} has negative values. If it "
            'is a logarithm, fit the dose itself, as in biomarker="np.log(dose)".'
        )
    if _NAMED_AS_A_LOG.search(str(name)):
        warn(
            f"benchmark_dose measures risk from {name} = 0. If that is a logarithm, the result is "
            'wrong: fit the dose itself, as in biomarker="np.log(dose)".'
        )
    zero = -np.inf if line.logarithmic else _position_of(line, 0.0)
    if np.isnan(zero):
        raise ValueError(
            f"benchmark_dose measures risk from {name} = 0, where {model.encoder.biomarker} "
            "has no value."
        )
    return zero


def _position_of(line: Line, dose: float) -> float:
    """Return where a dose is on a line that is not logarithmic."""
    scaled = dose if line.term is None else line.term(np.array([dose]))[0]
    return float((scaled - line.origin) / line.length)
