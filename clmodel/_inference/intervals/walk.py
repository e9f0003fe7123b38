"""Profile likelihoods of functions of the parameters, and where they cross a cut-off."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from clmodel._core.curve.mean import Mean
from clmodel._core.equations.constraints import Constraint
from clmodel._core.equations.objective import Equations
from clmodel._core.equations.orientation import must_be_upright, upside_down
from clmodel._core.equations.solver import Progress, solve
from clmodel._core.search.candidates import FLAT, Candidates
from clmodel._core.search.climb import CLEAR_SLOPE
from clmodel._core.search.starts import Starts

_ROUNDS = 200
# A fall in log-likelihood that is past any usual cut-off.
_OUT_OF_REACH = 8.0
# No start is steeper or flatter than this on the log scale, or its natural steps would overflow.
_MAX_LOG_SLOPE = 40.0


@dataclass(frozen=True)
class Targets:
    """Functions of the parameters to profile, in units where 1 is a sizeable change.

    Attributes
    ----------
    value : callable
        From a batch of `theta` to their values, (batch, targets).
    step : ndarray
        A first step away from the fit.
    far : ndarray
        Beyond this size, a profile that has levelled off is taken never to fall.
    horizon : ndarray
        Beyond this size, so is any profile that is still above the cut-off.
    violation : callable
        ``(theta, which, values)`` gives an expression that is zero where target `which`
        takes its value, and the gradient of that.
    place : callable
        With the same arguments, gives other starts than the nearest feasible points.
    """

    value: Callable[[np.ndarray], np.ndarray]
    step: np.ndarray
    far: np.ndarray
    horizon: np.ndarray
    violation: Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
    place: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


class _Request(NamedTuple):
    """Maximise with a target at a value, from `near`; if `thorough`, from other shapes too."""

    which: int
    value: float
    near: Sequence[np.ndarray]
    thorough: bool = False


class _Point(NamedTuple):
    """A target's value, twice the fall from the top there, and the parameters."""

    value: float
    fall: float
    theta: np.ndarray

    def miss(self, cutoff: float) -> float:
        """Return the distance past the cut-off, on a scale that is nearly linear in the value."""
        return float(np.sign(self.fall) * np.sqrt(abs(self.fall)) - np.sqrt(cutoff))


class Profile:
    """The penalised likelihood of one fit, maximised with a target held at a value.

    Parameters
    ----------
    equations : Equations
    candidates : Candidates
        The search's maxima. The profile can jump from one to another.
    targets : Targets
    """

    def __init__(self, equations: Equations, candidates: Candidates, targets: Targets) -> None:
        self.equations, self.candidates, self.targets = equations, candidates, targets
        best = candidates.pick()
        self.theta, self.top = best.theta[0], best.value[0]
        self.clear = best.slope_information[0] > CLEAR_SLOPE
        self.starts = Starts(equations.problem, equations.responses)
        self.upright = must_be_upright(equations)

    @cached_property
    def _pool(self) -> np.ndarray:
        """Starts of every shape that might beat the branch that a walk has followed."""
        sloped = self.candidates.without(self.candidates.kind == FLAT)
        maxima = self.starts.tempered(sloped.distinct(5.0, 6))
        if self.clear:
            return maxima
        return np.concatenate([maxima, self.starts.spread(self.equations.allows_steps)[0]])

    def _starts(self, request: _Request) -> np.ndarray:
        starts = np.concatenate([request.near, self.starts.tempered(request.near[0][None])])
        if not request.thorough:
            return starts
        if self.equations.allows_steps and not self.clear:
            starts = np.concatenate([starts, self.starts.around(starts[:1])[0]])
        return np.concatenate([starts, self._pool])

    def _at(self, requests: Sequence[_Request]) -> list[_Point]:
        """Answer the requests in one batch."""
        structure = self.equations.problem.structure
        which, values, *_ = zip(*requests)
        each = [self._starts(request) for request in requests]
        point = np.repeat(np.arange(len(each)), [len(x) for x in each])
        starts, held = np.concatenate(each), (np.array(which), np.array(values))
        placed = self.targets.place(starts, held[0][point], held[1][point])
        new = (placed != starts).any(1)
        starts, point = np.concatenate([starts, placed[new]]), np.append(point, point[new])
        if structure.biomarker:
            slope = starts[:, structure.slices[0]]
            slope /= np.maximum(np.abs(slope).sum(1, keepdims=True) / _MAX_LOG_SLOPE, 1.0)
        theta, value = self._climb(starts, point, held)
        if self.upright:
            wrong = upside_down(replace(self.equations, owner=np.zeros(len(point), int)), theta)
            upright = np.full(len(each), self.top - _OUT_OF_REACH)
            np.maximum.at(upright, point[~wrong], value[~wrong])
            rival = wrong & (value > upright[point])
            value[wrong] = -np.inf
            if rival.any():
                # What these would reach without turning over lies where the asymptotes meet.
                theta[rival], value[rival] = self._climb(
                    self.starts.tempered(theta[rival]), point[rival], held, self._meeting
                )
        chosen = [np.where(point == i, value, -np.inf).argmax() for i in range(len(each))]
        return [
            _Point(x, 2.0 * (self.top - value[j]), theta[j])
            if point[j] == i and np.isfinite(value[j])
            else _Point(x, np.inf, each[i][0])
            for i, (x, j) in enumerate(zip(values, chosen))
        ]

    def _climb(
        self,
        starts: np.ndarray,
        point: np.ndarray,
        held: tuple[np.ndarray, np.ndarray],
        extra: Constraint | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Maximise from each start, with its point's target held at its value."""
        others = [c for c in (self.equations.constraint, extra) if c is not None]
        best = np.full(len(held[0]), -np.inf)
        # A high value may be upside down, and must then not put the others out of the running.
        ceiling = self.top - _OUT_OF_REACH if self.upright and extra is None else np.inf

        def constraint(theta: np.ndarray, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            own, gradient = self.targets.violation(theta, *(x[point[members]] for x in held))
            if not others:
                return own[:, None], gradient[:, None]
            parts = [(own[:, None], gradient[:, None]), *(c(theta, members) for c in others)]
            violations, normals = zip(*parts)
            return np.concatenate(violations, 1), np.concatenate(normals, 1)

        def prune(progress: Progress) -> np.ndarray:
            iteration, members, _, value, _, gain = progress
            np.maximum.at(best, point[members], np.minimum(value, ceiling))
            return value + 10.0 * gain + 16.0 / 2.0**iteration + 0.3 < best[point[members]]

        equations = replace(self.equations, owner=np.zeros(len(point), int), constraint=constraint)
        end = solve(equations, starts, 60, 1, prune)
        return end.theta, end.value

    def _meeting(self, theta: np.ndarray, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Constrain the two asymptotes to be equal on average."""
        problem, responses = self.equations.problem, self.equations.responses
        mean = Mean(problem.structure, problem.whole, theta)
        share = responses.sizes[0] / responses.total[0]
        (_, a, b), (_, not_a, not_b) = mean.u, mean.v
        gradient = mean.gradient([0.0, a * not_a, -b * not_b]) @ share
        return ((a - b) * share).sum(1, keepdims=True), gradient[:, None]

    @np.errstate(all="ignore")
    def trace(self, which: int, values: np.ndarray) -> np.ndarray:
        """Return twice the fall from the top along sorted `values` of one target."""
        points = self._at([_Request(which, x, [self.theta], True) for x in values])
        stale = set(range(len(values)))
        # Each better maximum is offered to its neighbours, until none of them gains.
        for _ in values:
            order = sorted(stale)
            near = [[p.theta for p in points[max(i - 1, 0) : i + 2]] for i in order]
            found = self._at([_Request(which, values[i], x) for i, x in zip(order, near)])
            stale = set()
            for i, point in zip(order, found):
                if point.fall < points[i].fall - 1e-5:
                    points[i] = point
                    stale |= {max(i - 1, 0), min(i + 1, len(values) - 1)}
            if not stale:
                break
        return np.array([point.fall for point in points])

    @np.errstate(all="ignore")
    def interval(self, cutoff: np.ndarray, runs_to: np.ndarray | None = None) -> np.ndarray:
        """Return each target's two ends: infinite where the profile never falls by `cutoff`.

        Parameters
        ----------
        cutoff : ndarray
        runs_to : ndarray, optional
            The targets' estimates. An infinite one is that end, without a search.
        """
        ends, walks = np.full((len(cutoff), 2), np.nan), {}
        for which in range(len(cutoff)):
            for column, side in enumerate((-1.0, 1.0)):
                if runs_to is not None and runs_to[which] == side * np.inf:
                    ends[which, column] = side * np.inf
                elif (inner := self._outermost(which, side, cutoff[which])) is not None:
                    walks[which, column] = self._walk(which, side, cutoff[which], inner)
        # The walks advance together, so that their solves share a batch.
        waiting = {key: next(walk) for key, walk in walks.items()}
        for _ in range(_ROUNDS):
            if not waiting:
                break
            for key, point in zip(list(waiting), self._at(list(waiting.values()))):
                try:
                    waiting[key] = walks[key].send(point)
                except StopIteration as stop:
                    ends[key] = stop.value
                    del waiting[key]
        for which, column in waiting:
            # No bound was found, so none is claimed.
            ends[which, column] = np.inf if column else -np.inf
        return ends

    @cached_property
    def _maxima(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The targets' values, the fall and the parameters, at the fit and each candidate."""
        found = self.candidates.without(self.candidates.kind == FLAT)
        theta = np.concatenate([self.theta[None], found.theta[0]])
        return self.targets.value(theta), 2.0 * np.append(0.0, self.top - found.value[0]), theta

    def _outermost(self, which: int, side: float, cutoff: float) -> _Point | None:
        """Return the furthest known point inside the cut-off; a dip may part it from the fit."""
        values, fall, theta = self._maxima
        inside = np.flatnonzero((fall < cutoff) & np.isfinite(values[:, which]))
        if not len(inside):
            return None
        i = inside[(side * values[inside, which]).argmax()]
        return _Point(values[i, which], fall[i], theta[i])

    def _walk(
        self, which: int, side: float, cutoff: float, inner: _Point
    ) -> Generator[_Request, _Point, float]:
        """Find one end, by yielding requests and being sent their answers.

        It follows one branch of the profile past the cut-off and closes in on the crossing.
        If other starts do better there, it carries on along their branch.
        """
        while True:
            bracket = yield from self._pass_cutoff(which, side, cutoff, inner)
            if bracket is None:
                return side * np.inf
            inner, end = yield from self._close_in(which, cutoff, *bracket)
            inner = yield _Request(which, end.value, [inner.theta, end.theta], thorough=True)
            if inner.fall > cutoff - 1e-3:
                return end.value

    def _pass_cutoff(
        self, which: int, side: float, cutoff: float, inner: _Point
    ) -> Generator[_Request, _Point, tuple[_Point, _Point] | None]:
        """Step outwards, and return points on both sides of the cut-off if there are any."""
        far, horizon = self.targets.far[which], self.targets.horizon[which]
        step, trend = self.targets.step[which], 0.0 * inner.theta
        while True:
            near = [inner.theta, inner.theta + trend * step] if trend.any() else [inner.theta]
            point = yield _Request(which, inner.value + side * step, near)
            if not point.fall < cutoff:
                return inner, point
            level, out = abs(point.fall - inner.fall) < 1e-3, side * point.value
            if out > horizon or (level and out > far and step > 0.2 * out):
                return None
            trend = (point.theta - inner.theta) / step
            # Aim a little past where the last two points put the crossing.
            rise = max(point.miss(cutoff) - inner.miss(cutoff), 1e-9)
            step *= np.clip(-1.2 * point.miss(cutoff) / rise, 0.3, 4.0 if level else 2.0)
            step, inner = min(step, max(horizon - out, 0.0) + far), point

    def _close_in(
        self, which: int, cutoff: float, inner: _Point, outer: _Point
    ) -> Generator[_Request, _Point, tuple[_Point, _Point]]:
        """Return the last point inside and the crossing, by false position with halving."""
        narrow = 1e-5 * min(self.targets.step[which], 1.0) + 1e-7 * abs(inner.value)
        below, above, repeats, was_inside = inner.miss(cutoff), outer.miss(cutoff), 0, None
        while abs(outer.value - inner.value) > narrow:
            halve = repeats >= 2 or np.isinf(above)
            share = 0.5 if halve else float(np.clip(below / (below - above), 1e-3, 1 - 1e-3))
            value = inner.value + share * (outer.value - inner.value)
            point = yield _Request(which, value, [inner.theta, outer.theta])
            miss = point.miss(cutoff)
            if abs(miss) < 1e-5:
                return inner, point
            inside = miss < 0
            repeats = repeats + 1 if inside == was_inside and not halve else 0
            # Anderson and Bjorck's rule, which keeps one end of the bracket from sticking.
            shrink = max(min(1.0 - miss / (below if inside else above), 1.0), 0.1) if repeats else 1
            if inside and was_inside and halve:
                # A poor start may have put the outer end outside.
                outer = yield _Request(which, outer.value, [point.theta, outer.theta])
                if outer.fall < cutoff:
                    return outer, outer
                above = outer.miss(cutoff)
            if inside:
                inner, below, above = point, miss, above * shrink
            else:
                outer, below, above = point, below * shrink, miss
            was_inside = inside
        return inner, outer
