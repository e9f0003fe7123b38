"""The biomarker level at which the response reaches a given height."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np

from clmodel._core.curve.kernels import Multilinear
from clmodel._core.curve.mean import Mean
from clmodel._inference.quantities.base import Quantity
from clmodel._inference.quantities.line import Line
from clmodel._inference.quantities.rates import require_direction
from clmodel._model.record import Model
from clmodel._options import probability
from clmodel._types import Table

Heights = float | Sequence[float] | np.ndarray | None


class Level(Quantity):
    """Where on a line the response has a height, given as one of three kinds."""

    needs_slope = True

    def __init__(self, line: Line, kind: str, height: float) -> None:
        self.line, self.kind, self.height = line, kind, probability(kind, height)
        super().__init__(line.structure, line.rows.assign(**{kind: self.height}), line.to_units)

    def heights(self, mean: Mean, rise: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the probability to reach and the curve's two ends."""
        low, high = (mean.with_first(end)[0] for end in (-np.inf, np.inf))
        if self.kind == "relative":
            return low + (high - low) * self._share(rise), low, high
        if self.kind == "absolute":
            return np.full(low.shape, self.height), low, high
        return (1.0 - self.height) * low, low, high

    def _share(self, rise: np.ndarray) -> np.ndarray:
        # Counted from low biomarker values, so that both forms agree.
        forwards = self.line.structure.biomarker | (rise > 0)
        return np.where(forwards, self.height, 1.0 - self.height)

    def eta(self, mean: Mean, rise: np.ndarray) -> np.ndarray:
        """Return the first predictor's value at the level; infinite if out of reach."""
        wanted, low, high = self.heights(mean, rise)
        share = self._share(rise) if self.kind == "relative" else (wanted - low) / (high - low)
        eta = self.structure.link.quantile(np.clip(share, 0.0, 1.0))
        if isinstance(self.structure.kernel, Multilinear):
            return eta
        # H is not linear in the first component, so bisect.
        found = np.zeros(eta.shape)
        for step in 64.0 / 2.0 ** np.arange(56):
            found += step * np.sign((wanted - mean.with_first(found)[0]) * (high - low))
        return np.where(np.isfinite(eta), found, eta)

    def value(self, theta: np.ndarray) -> np.ndarray:
        """Return the level's position on the line; NaN for a flat curve."""
        mean, rise = self.line.curve(theta)
        return np.where(np.abs(rise) > 1e-11, (self.eta(mean, rise) - mean.eta[0]) / rise, np.nan)


class Comparison(Quantity):
    """The level at each row against that at the first: a ratio or a difference."""

    needs_slope = True

    def __init__(self, level: Level) -> None:
        line, self.level = level.line, level
        if len(line.rows) < 2 or not line.covariates:
            raise ValueError(
                "at must have two or more rows of covariates that the level depends on."
            )
        comparison, back = ("ratio", np.exp) if line.logarithmic else ("difference", np.asarray)
        super().__init__(line.structure, level.labels.iloc[1:].assign(comparison=comparison), back)

    def value(self, theta: np.ndarray) -> np.ndarray:
        """Return the differences, on the biomarker's own scale."""
        line, position = self.level.line, self.level.value(theta)
        values = position * line.length if line.term is None else line.to_units(position)
        return values[:, 1:] - values[:, :1]


def make_levels(
    model: Model, heights: Mapping[str, Heights], at: Table | None, variable: str | None
) -> list[Level]:
    """Return a level for each height. Of the kinds in `heights`, exactly one must be given."""
    given = {kind: height for kind, height in heights.items() if height is not None}
    if len(given) != 1:
        raise ValueError(
            "Give exactly one of relative= (a share of the way between the asymptotes), "
            "absolute= (a probability of the event) and protection=."
        )
    ((kind, height),) = given.items()
    if kind == "protection":
        require_direction(model, "protection=")
    others = model.components[1:]
    if kind == "relative" and isinstance(model.structure.kernel, Multilinear):
        others = []
    elif kind == "protection" and model.built_in == "efficacy":
        others = ["efficacy"]
    line = Line(model, at, variable, others)
    several = np.ndim(height) and np.size(height)
    return [Level(line, kind, x) for x in cast(Sequence[float], height if several else [height])]
