"""The biomarker level at which the mean over all clusters reaches a given height."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from clmodel._core.curve.mean import Mean
from clmodel._data import as_frame
from clmodel._inference.mixed.rates import end_chances
from clmodel._inference.quantities.base import Quantity
from clmodel._inference.quantities.benchmark import BenchmarkDose
from clmodel._inference.quantities.levels import Heights, Level, make_level
from clmodel._inference.quantities.line import Line
from clmodel._inference.quantities.rows import encode_rows
from clmodel._model.mixed.prediction import Population
from clmodel._model.mixed.record import MixedModel
from clmodel._types import Table
from clmodel._warnings import warn

# The search for a level gives up this many lengths of the line away.
_FURTHEST = 1e4
# It ends with a step this short, which leaves an error small enough for second differences.
_LAST_STEP, _MAX_STEPS = 1e-10, 100


@dataclass(frozen=True)
class _Ends:
    """Stands in for the `Mean` of functions `which` at `theta`, of which the ends are wanted."""

    chances: np.ndarray
    theta: np.ndarray
    which: np.ndarray

    def with_first(self, eta: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        p, q = np.where(eta > 0, self.chances[2:], self.chances[:2])
        return p, q


class MarginalLevel(Level):
    """The same levels as `typical`, on the population's curve. Its predictors are `theta`."""

    def __init__(self, model: MixedModel, typical: Level) -> None:
        vars(self).update(vars(typical))
        self.typical, self.effects, line = typical, model.effects, typical.line
        self.structure, size = model.whole.structure, model.effects.size
        self.line = copy.copy(line)
        self.line.structure = self.structure
        self.loadings = np.broadcast_to(np.eye(size), (len(self), size, size))
        low, high = effect_columns(model, line, "with marginal=True")
        self.start = Population(model.effects, line.start, low)
        self.end = Population(model.effects, line.end, high)

    def _typical_curve(self, theta: np.ndarray, which: np.ndarray) -> tuple[Mean, np.ndarray]:
        fixed = theta[self.effects.fixed]
        predictors = np.einsum("ipk,kij->pij", self.typical.loadings[which], fixed)
        return self.typical.curve(predictors, which)

    def curve(self, predictors: np.ndarray, which: np.ndarray) -> tuple[Mean, np.ndarray]:
        """Return the population's two ends, and the rise of the typical first predictor."""
        rows = self.start.take(np.repeat(self.row[which], predictors.shape[2]))
        chances = rows.mean(predictors.reshape(len(predictors), -1).T, end_chances)
        chances = chances.reshape(4, *predictors.shape[1:])
        return cast(Mean, _Ends(chances, predictors, which)), self._typical_curve(
            predictors, which
        )[1]

    def at(self, predictors: np.ndarray, which: np.ndarray) -> np.ndarray:
        """Return the positions; NaN for a flat curve."""
        ends, rise = self.curve(predictors, which)
        low, high = (ends.with_first(end)[0] for end in (-np.inf, np.inf))
        wanted, share = np.broadcast_arrays(*self.wanted(ends, low, high, rise, which), rise)[:2]
        # The search starts where the typical curve has gone the same share of its way.
        eta = self.structure.link.quantile(np.clip(share, 0.0, 1.0))
        typical = self._typical_curve(predictors, which)[0].eta[0]
        out = np.where(np.abs(rise) > 1e-11, (eta - typical) / rise, np.nan)
        direction, rows = (
            np.sign((high - low) * rise),
            np.broadcast_to(self.row[which, None], rise.shape),
        )

        def solve(chosen: np.ndarray, near: np.ndarray, step: float) -> None:
            own = rows[chosen], predictors[:, chosen].T, wanted[chosen], direction[chosen]

            def miss(position: np.ndarray, at: np.ndarray) -> np.ndarray:
                row, theta, height, sign = (x[at] for x in own)
                return np.asarray(sign * (self._chance(row, theta, position) - height))

            out[chosen] = _roots(miss, near[chosen], step)

        # The other columns are as a rule the first one's close neighbours, for its derivatives.
        finite, first, start = np.isfinite(out), np.arange(out.shape[1]) == 0, out.copy()
        solve(finite & first, start, 0.1)
        shift = np.nan_to_num(out[:, :1] - start[:, :1], posinf=0.0, neginf=0.0)
        solve(finite & ~first, start + shift, 1e-3)
        return out

    def _chance(self, rows: np.ndarray, theta: np.ndarray, position: np.ndarray) -> np.ndarray:
        """Return the population's P(y = 1) at a position on each of some rows' lines."""

        def between(low: np.ndarray, high: np.ndarray) -> np.ndarray:
            return low + position * (high - low)

        start, end = self.start.take(rows), self.end.take(rows)
        first, last = start.block, end.block
        z = None if first.z is None or last.z is None else between(first.z, last.z)
        block = replace(first, designs=list(map(between, first.designs, last.designs)), z=z)
        there = Population(self.effects, block, between(start.columns, end.columns))
        return np.asarray(there.mean(theta, lambda mean: [mean.p])[0])

    def companions(self) -> list[Quantity]:
        """Return no others."""
        return []


class MarginalDose(BenchmarkDose, MarginalLevel):
    """The benchmark dose of the population's curve."""

    def __init__(self, model: MixedModel, typical: BenchmarkDose) -> None:
        MarginalLevel.__init__(self, model, typical)

    def _background(self, mean: Mean, rise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ends = cast(_Ends, mean)
        if np.isinf(self.zero):
            return ends.with_first(-rise)
        rows = np.repeat(self.row[ends.which], rise.shape[1])
        theta = ends.theta.reshape(len(ends.theta), -1).T
        p = self._chance(rows, theta, np.full(len(rows), self.zero)).reshape(rise.shape)
        return p, 1.0 - p


def _roots(
    rising: Callable[[np.ndarray, np.ndarray], np.ndarray], near: np.ndarray, step: float
) -> np.ndarray:
    """Return the roots of many rising functions, by secants; infinite where one is out of reach.

    ``rising(x, at)`` evaluates functions `at`. A secant that leaves the known bracket is replaced
    by bisection or, while the bracket is open, by a longer step.
    """
    out, at = near.copy(), np.arange(len(near))
    low, high = np.full((2, len(near)), [[-np.inf], [np.inf]])
    x, last, last_value = near, near + step, np.full(len(near), np.nan)
    for _ in range(_MAX_STEPS):
        if not len(at):
            break
        value = rising(x, at)
        low, high = np.where(value <= 0, x, low), np.where(value >= 0, x, high)
        secant, reach = x - value * (x - last) / (value - last_value), 4.0 * np.abs(x - last)
        closed = np.isfinite(high - low)
        good = (low <= secant) & (secant <= high) & (closed | (np.abs(secant - x) < reach))
        new = np.where(good, secant, np.where(closed, (low + high) / 2, x - np.sign(value) * reach))
        out[at] = np.where(np.abs(new - near[at]) > _FURTHEST, np.inf * new, new)
        going = (np.abs(new - x) > _LAST_STEP) & np.isfinite(out[at])
        at, x, last, last_value, low, high = (y[going] for y in (at, new, x, value, low, high))
    return out


def effect_columns(model: MixedModel, line: Line, whose: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the design of the random effects at the line's two ends. Errors quote `whose`."""
    for name in model.encoder.variables_in(model.keys):
        if name not in [*line.covariates, line.variable]:
            raise ValueError(
                f"A level {whose} needs {name}, which is in random, to be a fixed "
                "effect too. Or read levels from the predictions."
            )
    if line.variable is None:
        columns = model.split(encode_rows(model.wide, line.rows))[1]
        return columns, columns
    low, middle, high = (
        model.split(encode_rows(model.wide, line.rows, {line.variable: float(x)}))[1]
        for x in line.to_units(np.array([0.0, 0.3, 1.0]))
    )
    in_first = model.effects.owners == 0
    moved = (low != high).any(1) & (~in_first | model.fixed.structure.biomarker)
    if moved.any() or not np.allclose(middle, low + 0.3 * (high - low)):
        raise ValueError(
            f"{line.variable} is in random in another way than in the fixed effects, so there "
            f"is no single level {whose}. Read it from the predictions."
        )
    return low, high


def level_of(
    model: MixedModel,
    heights: Mapping[str, Heights],
    at: Table | None,
    variable: str | None,
    marginal: bool,
) -> Level:
    """Return the typical cluster's levels, or the population's."""
    level = make_level(model.fixed, heights, at, variable)
    given = [] if at is None else as_frame(at).columns
    if ignored := [x for x in model.group_names if x in given and x not in level.labels]:
        warn(
            f"at has {', '.join(ignored)}, but these levels are for "
            f"{'the population' if marginal else 'the typical cluster'}. For each cluster's own, "
            "use cluster_levels."
        )
    if not marginal:
        return level
    # Effects in the asymptotes may be correlated with the others, so every covariate matters.
    line = Line(model.fixed, at, variable, model.fixed.components[1:])
    return MarginalLevel(model, Level(line, level.kind, level.height[level.row == 0].tolist()))
