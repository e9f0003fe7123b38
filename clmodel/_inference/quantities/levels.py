"""The biomarker level at which the response reaches a given height."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd

from clmodel._core.curve.kernels import Multilinear
from clmodel._core.curve.links import tail_reach
from clmodel._core.curve.mean import Mean
from clmodel._inference.quantities.base import OfPredictors, Quantity
from clmodel._inference.quantities.line import Line
from clmodel._inference.quantities.rates import end_log_odds, require_direction
from clmodel._inference.quantities.rows import labelled
from clmodel._model.record import Model
from clmodel._options import probability
from clmodel._types import Table

Heights = float | Sequence[float] | np.ndarray | None
# A level this many times the data's range away counts as infinite.
_HORIZON = 2e3


class Level(OfPredictors):
    """Where on a line the response has some heights, at each of the line's rows.

    The working scale is the position on the line. A height that the curve never reaches is
    infinitely far away, on the side towards which the curve comes nearest to it.

    Parameters
    ----------
    line : Line
    kind : {"relative", "absolute", "protection"}
    heights : list of float
    """

    needs_slope = True

    def __init__(self, line: Line, kind: str, heights: Sequence[float]) -> None:
        heights, count = [probability(kind, x) for x in heights], len(line.rows)
        parts = [labelled(line.rows, {kind: x}) for x in heights]
        labels = parts[0] if len(parts) == 1 else pd.concat(parts, ignore_index=True)
        super().__init__(line.structure, labels, line.to_units)
        self.line, self.kind = line, kind
        self.row, self.height = np.tile(np.arange(count), len(heights)), np.repeat(heights, count)
        self.loadings = line.loadings[self.row]

    @property
    def horizons(self) -> np.ndarray:
        """The positions beyond which a level counts as infinite."""
        return np.outer([-_HORIZON, _HORIZON], self.units)

    def reaches(self, value: float) -> bool:
        """Say whether some value of the variable has this working value."""
        return self.line.reaches(value)

    def curve(self, predictors: np.ndarray, which: np.ndarray) -> tuple[Mean, np.ndarray]:
        """Return the mean at position 0, and the rise of its first predictor up to 1."""
        return self.line.curve(predictors, self.row[which])

    def wanted(
        self, mean: Mean, low: np.ndarray, high: np.ndarray, rise: np.ndarray, which: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the probability to reach, and its share of the way between the curve's ends."""
        height = self.height[which, None]
        if self.kind == "relative":
            # Counted from low values of the variable, whichever way the first component runs.
            share = np.where(rise > 0, height, 1.0 - height)
            return low + (high - low) * share, share
        wanted = height if self.kind == "absolute" else (1.0 - height) * low
        # Where rounding makes the two ends equal, the sign of the zero keeps the direction.
        return wanted, (wanted - low) / (-(low - high) if self._only_falls else high - low)

    @cached_property
    def _only_falls(self) -> bool:
        kernel = self.structure.kernel
        return isinstance(kernel, Multilinear) and (kernel.corners[1] <= kernel.corners[0]).all()

    def at(self, predictors: np.ndarray, which: np.ndarray) -> np.ndarray:
        """Return the positions; NaN for a flat curve."""
        mean, rise = self.curve(predictors, which)
        low, high = (mean.with_first(end)[0] for end in (-np.inf, np.inf))
        wanted, share = self.wanted(mean, low, high, rise, which)
        eta = self.structure.link.quantile(np.minimum(np.maximum(share, 0.0), 1.0))
        if not isinstance(self.structure.kernel, Multilinear):
            # H is not linear in the first component, so bisect. Heavy tails need a wider scale.
            found = np.zeros(eta.shape)
            widen = np.sinh if tail_reach(self.structure.link) > 1 else np.asarray
            for step in 64.0 / 2.0 ** np.arange(56):
                found += step * np.sign((wanted - mean.with_first(widen(found))[0]) * (high - low))
            eta = np.where(np.isfinite(eta), widen(found), eta)
        return np.where(np.abs(rise) > 1e-11, (eta - mean.eta[0]) / rise, np.nan)

    def companions(self) -> list[Quantity]:
        """Return the margins by which the curve's two ends clear the height."""
        if self.kind == "relative" or self.structure.kernel.size == 1:
            return []
        return [_Margins(self)]


class _Margins(OfPredictors):
    """The log odds of each end of a level's curve, less those of the height to reach."""

    def __init__(self, level: Level) -> None:
        super().__init__(level.structure, pd.DataFrame(index=range(2 * len(level))))
        self.level, self.loadings = level, np.concatenate([level.loadings] * 2)

    @property
    def horizons(self) -> np.ndarray:
        """Only the sign of a margin matters, so a climb ends once it has passed 0."""
        return np.outer([-1e-6, 1e-6], self.units)

    def at(self, predictors: np.ndarray, which: np.ndarray) -> np.ndarray:
        end, which = np.divmod(which, len(self.level))
        mean, rise = self.level.curve(predictors, which)
        low, high = (mean.with_first(x)[0] for x in (-np.inf, np.inf))
        wanted = self.level.wanted(mean, low, high, rise, which)[0]
        return np.where(end[:, None], *end_log_odds(mean)) - np.log(wanted / (1.0 - wanted))


class Comparison(OfPredictors):
    """The level at each row against that at the `reference` row: a ratio or a difference."""

    needs_slope = True

    def __init__(self, level: Level, reference: int) -> None:
        line, self.level, self.reference = level.line, level, reference
        if len(line.rows) < 2 or not line.covariates:
            raise ValueError(
                "at must have two or more rows of covariates that the level depends on."
            )
        self.others = np.delete(np.arange(len(level)), reference)
        comparison, back = ("ratio", np.exp) if line.logarithmic else ("difference", np.asarray)
        labels = labelled(level.labels.iloc[self.others], {"comparison": comparison})
        super().__init__(line.structure, labels, back)
        base = level.loadings[np.full(len(self.others), reference)]
        self.loadings = np.concatenate([level.loadings[self.others], base], axis=1)
        self.may_not_exist = bool(level.companions())

    @cached_property
    def units(self) -> np.ndarray:
        """The length of the line, on the scale of the comparison."""
        return np.full(len(self), np.ptp(self._on_scale(np.array([0.0, 1.0]))))

    @property
    def horizons(self) -> np.ndarray:
        """The differences that count as infinite."""
        return np.outer([-_HORIZON, _HORIZON], self.units)

    def _on_scale(self, position: np.ndarray) -> np.ndarray:
        line = self.level.line
        return position * line.length if line.term is None else line.to_units(position)

    def at(self, predictors: np.ndarray, which: np.ndarray) -> np.ndarray:
        """Return the differences, on the biomarker's own scale."""
        own, base = np.split(predictors, 2)
        level = self.level.at(own, self.others[which])
        return self._on_scale(level) - self._on_scale(
            self.level.at(base, 0 * which + self.reference)
        )

    def companions(self) -> list[Quantity]:
        """Return the levels themselves: where one is infinite, so is the comparison."""
        return [*self.level.companions(), self.level]

    def is_open(self, theta: np.ndarray) -> np.ndarray:
        """Say where neither curve reaches the height, unless the one is the other moved along."""
        if not self.may_not_exist:
            return super().is_open(theta)
        levels = self.level.value(theta)
        own, base = levels[:, self.others], levels[:, [self.reference]]
        shapes = np.delete(self.level.loadings, self.structure.lead - 1, axis=1)
        parallel = np.isclose(shapes[self.others], shapes[self.reference]).all((1, 2))
        return np.asarray((np.isinf(own) & (own == base)).any(0) & ~parallel)


def make_level(
    model: Model, heights: Mapping[str, Heights], at: Table | None, variable: str | None
) -> Level:
    """Return the levels that the user asked for, by giving exactly one kind of height."""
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
    several = np.ndim(height) and np.size(height)
    line = Line(model, at, variable, others)
    return Level(line, kind, cast(Sequence[float], height if several else [height]))
