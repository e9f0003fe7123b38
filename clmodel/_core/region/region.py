"""A function's extremes over the likelihood region, and its likelihood ratio at a value."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from clmodel._core.curve.curves import curve_codes, pooled
from clmodel._core.curve.links import tail_reach
from clmodel._core.curve.mean import Mean
from clmodel._core.curve.problem import Block, Problem
from clmodel._core.equations.constraints import Linear
from clmodel._core.equations.limits import examine_slope
from clmodel._core.equations.objective import Equations
from clmodel._core.equations.orientation import must_be_upright, upside_down
from clmodel._core.region.ascent import PRECISION, SLACK, Ascent, Goals, Reached
from clmodel._core.region.exact import onto_values
from clmodel._core.region.geometry import Geometry
from clmodel._core.region.seeds import make_seeds, rescaled, tempered, through
from clmodel._core.region.targets import Targets
from clmodel._core.search.candidates import FLAT, Candidates
from clmodel._core.search.tuning import CLEAR_SLOPE

_MAXITER, _POLISH_ITERATIONS, _SAMPLE_ITERATIONS = 80, 7, 25
# Each end is climbed from at most so many seeds: the more if all together are few enough to
# take little longer than one.
_FEWEST_STARTS, _MOST_STARTS, _CHEAP_STARTS = 20, 40, 320
# Of more functions than this, only some are climbed from the seeds. The rest start from those.
_MAX_ANCHORS = 16
_MAX_ROUNDS = 4
# The most parameters of a single curve.
_ONE_CURVE = 4
# With this much gain over a flat curve, climbers that trail after so many steps are given up.
_STRONG_SIGNAL, _HEAT = 20.0, 12
# A step that gains this much over the fitted curve is another maximum.
_BETTER = 1e-3
# A seed this far under the floor may still reach it.
_NEAR = 0.5
# A row within this share of the curve's height shows where the asymptote is.
_AT_ASYMPTOTE = 0.05
# Points times parameters times rows in one batch, which bounds the memory.
_BATCH_CELLS = 4_000_000


class _Shapes(NamedTuple):
    """Seeds about one point, with the steps' log-likelihoods.

    `gains` has a row for each curve: the move to its best step, or 0 if none is better.
    """

    steps: np.ndarray
    heights: np.ndarray
    curves: np.ndarray
    gains: np.ndarray


class Region:
    """The likelihood of one fit, with the points at which it is known.

    Parameters
    ----------
    equations : Equations
        Likelihood equations, with any penalty and linear constraints.
    candidates : Candidates
        The search's maxima.
    drop : float
        The furthest that any floor will be under the top, in log-likelihood.

    Attributes
    ----------
    top : float
        The supremum of the log-likelihood, less any penalty.
    """

    @np.errstate(all="ignore")
    def __init__(self, equations: Equations, candidates: Candidates, drop: float) -> None:
        problem, responses = pooled(equations.problem, equations.responses)
        self.equations = replace(equations, problem=problem, responses=responses)
        self.constraint = cast("Linear | None", equations.constraint)
        self.geometry = Geometry(problem, self.constraint)
        best = candidates.pick()
        sloped = candidates.without(candidates.kind == FLAT)
        maxima = np.concatenate([best.theta, sloped.distinct(drop + _NEAR, 5)[1:]])
        if best.kind[0] != FLAT and sloped.value.max() > best.value[0] + 1e-4:
            maxima = np.concatenate([maxima, sloped.distinct(0.0, 1)])
        self.fitted, self.top = best.theta[0], float(candidates.value.max())
        self.points, self.loglike, self._drop = maxima[:0], np.zeros(0), drop
        self._keep(np.concatenate([maxima, self._nearly_flat(candidates)]))
        self.bases = best.theta
        found = [self._seeds_about(self.fitted, float(best.value[0]))]
        if len(found[0].gains) > 1 and found[0].gains.any():
            found.append(self._seeds_about_best_steps(found[0].gains))
        near = [x.steps[self._may_reach(x.heights)] for x in found]
        # With a well determined slope and asymptotes, and no step in reach, the region is one
        # smooth piece that bends little.
        plain = len(maxima) == 1 and not len(near[0]) and self._slope_is_clear()
        plain = plain and _reaches_asymptotes(problem, self.fitted)
        softer = maxima[:0] if plain else rescaled(problem, maxima[:1], 0.5)
        maxima = np.concatenate([maxima, softer, self.bases[1:]])
        self.maxima = _onto(self.constraint, tempered(problem, maxima))
        seeds = [np.concatenate([a, b.curves[: 0 if plain else None]]) for a, b in zip(near, found)]
        self.seeds = tempered(problem, np.concatenate(seeds))
        self._base_of = np.repeat(np.arange(len(seeds)), [len(x) for x in seeds])
        self._steps = np.concatenate(near)
        # One curve with a strong signal has no distant piece that a slow climber could yet reach.
        strong = self.top > candidates.best(FLAT).value[0] + _STRONG_SIGNAL
        strong = strong and problem.structure.size <= _ONE_CURVE and equations.allows_steps
        self._heat = _HEAT if strong else np.inf

    def _keep(self, points: np.ndarray, loglike: np.ndarray | None = None) -> None:
        """Add points at which the likelihood is known."""
        loglike = self._loglike(points) if loglike is None else loglike
        self.points = np.concatenate([self.points, points])
        self.loglike = np.concatenate([self.loglike, loglike])

    def _may_reach(self, heights: np.ndarray) -> np.ndarray:
        """Say which seeds, of these log-likelihoods, may climb into the region."""
        return heights > self.top - self._drop - _NEAR

    def _polished(self, steps: np.ndarray, floor: float) -> tuple[np.ndarray, np.ndarray]:
        """Raise the likelihood of some steps, and keep them. One that cannot pass `floor` stops."""
        idle = np.zeros(len(steps), dtype=int)
        # Under heavy tails, a row on the threshold has much further to go to reach an asymptote.
        heavy = tail_reach(self.equations.problem.structure.link) > 1
        goals, maxiter = Goals(idle, idle, idle + floor), _MAXITER if heavy else _POLISH_ITERATIONS
        steps, heights, _ = self._run(_onto(self.constraint, steps), goals, None, maxiter)
        self._keep(steps, heights)
        return steps, heights

    def _seeds_about(self, theta: np.ndarray, value: float) -> _Shapes:
        """Return the seeds that reshape one curve of `theta`, whose log-likelihood is `value`."""
        steps, loose, owner, curves = make_seeds(self.equations, theta, self._drop)
        gains = np.zeros((owner.max(initial=0) + 1, len(theta)))
        # Of several curves, each one's best step counts, even if another's is better.
        steps, heights = self._polished(steps, (value if len(gains) > 1 else self.top) + 1e-5)
        self.top = max(self.top, float(self.loglike.max()))
        for i in np.argsort(heights):
            if heights[i] > value + _BETTER:
                gains[owner[i]] = steps[i] - theta
        return _Shapes(
            _onto(self.constraint, loose), heights, _onto(self.constraint, curves), gains
        )

    def _seeds_about_best_steps(self, gains: np.ndarray) -> _Shapes:
        """Return seeds about the point at which each curve is a step if that fits it better.

        The fit reports a smooth curve in place of a slightly better step. One curve has all the
        room that the region allows only when the others are at their best.
        """
        gains = gains[gains.any(1)]
        self._polished(self.fitted + gains.sum(0, keepdims=True), -np.inf)
        highest = self.loglike.argmax()
        base = self.points[highest]
        self.bases = np.array([self.fitted, base])
        found = self._seeds_about(base, float(self.loglike[highest]))
        return found._replace(curves=np.concatenate([base - gains, found.curves]))

    @np.errstate(all="ignore")
    def add_steps_through(self, rows: Block) -> None:
        """Add seeds that are steps through some of `rows`, which need not be among the data."""
        moved = through(self.equations.problem, self._steps, rows)
        steps, heights = self._polished(moved, self.top)
        self._add_seeds(steps[self._may_reach(heights)])

    @np.errstate(all="ignore")
    def add_extremes_of(self, targets: Targets, cutoff: np.ndarray) -> None:
        """Climb some functions from every seed, and add the ends that are reached as seeds."""
        self.extremes(targets, cutoff, race=False)
        if self.equations.problem.structure.size > _ONE_CURVE:
            at, known = self._best_known(targets, self.top - 0.5 * cutoff)
            self._add_seeds(self.points[np.unique(at[np.isfinite(known)])])

    def _add_seeds(self, points: np.ndarray) -> None:
        self.seeds = np.concatenate([self.seeds, tempered(self.equations.problem, points)])
        self._base_of = np.append(self._base_of, np.zeros(len(points), dtype=int))

    def _slope_is_clear(self) -> bool:
        theta, one = self.fitted[None], np.zeros(1, dtype=int)
        information = replace(self.equations, owner=one).evaluate(theta, one, False)[2]
        return bool(examine_slope(self.equations, theta, information)[0][0] > CLEAR_SLOPE)

    def _nearly_flat(self, candidates: Candidates) -> np.ndarray:
        """Return the flat fit tilted each way. In the linear form a level has its pole there."""
        structure, flat = self.equations.problem.structure, candidates.best(FLAT)
        if structure.biomarker or not np.isfinite(flat.value[0]):
            return flat.theta[:0]
        tilt = 1e-8 * np.eye(structure.size)[structure.first]
        return _onto(self.constraint, flat.theta + np.concatenate([tilt, -tilt]))

    def _loglike(self, theta: np.ndarray) -> np.ndarray:
        equations = replace(self.equations, owner=np.zeros(len(theta), dtype=int))
        value = equations.evaluate(theta, np.arange(len(theta)), False)[0]
        if must_be_upright(equations):
            value[upside_down(equations, theta)] = -np.inf
        return np.nan_to_num(value, nan=-np.inf, neginf=-np.inf)

    def _run(
        self, starts: np.ndarray, goals: Goals, targets: Targets | None, maxiter: int = _MAXITER
    ) -> Reached:
        equations = replace(self.equations, owner=np.zeros(len(starts), dtype=int))
        return run_in_batches(Ascent(equations, self.geometry, targets), starts, goals, maxiter)

    def _starts(
        self, targets: Targets, which: np.ndarray, rank: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return starts, and the goal of each. `rank` is (goals, seeds), and highest first."""
        most = min(max(_CHEAP_STARTS // max(len(which), 1), _FEWEST_STARTS), _MOST_STARTS)
        idle = np.zeros(rank.shape, dtype=bool)
        if len(self.seeds) > most:
            # A seed that reshapes another group's curve leaves this function as it was.
            change = targets.value(self.seeds) - targets.value(self.bases)[self._base_of]
            idle = np.abs(change[:, which].T) < 1e-4 * targets.units[which, None]
        order = np.argsort(np.where(idle, np.inf, -np.nan_to_num(rank)), axis=1, kind="stable")
        order = order[:, :most]
        goal, place = np.nonzero(~np.take_along_axis(idle, order, 1))
        everyone = np.repeat(np.arange(len(which)), len(self.maxima))
        starts = [np.tile(self.maxima, (len(which), 1)), self.seeds[order[goal, place]]]
        return np.concatenate(starts), np.concatenate([everyone, goal])

    def _best_known(self, targets: Targets, floor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return, for both sides of each function, the best known point and the signed value."""
        best, at = np.full((2, len(floor)), -np.inf), np.zeros((2, len(floor)), dtype=int)
        width = max(_BATCH_CELLS // (8 * len(floor)), 1)
        for first in range(0, len(self.points), width):
            part = slice(first, first + width)
            values = targets.value(self.points[part])
            usable = (self.loglike[part, None] >= floor - SLACK) & ~np.isnan(values)
            signed = np.where(usable, values * np.array([-1.0, 1.0])[:, None, None], -np.inf)
            better = signed.max(1) > best
            best, at = (
                np.maximum(best, signed.max(1)),
                np.where(better, signed.argmax(1) + first, at),
            )
        best[best > targets.horizons * [[-1.0], [1.0]]] = np.inf
        return at.ravel(), best.ravel()

    @np.errstate(all="ignore")
    def extremes(self, targets: Targets, cutoff: np.ndarray, race: bool = True) -> np.ndarray:
        """Return, as two rows, each function's least and greatest value under its cut-off.

        The points that are found are kept, as starts for other functions. A function that is
        undefined throughout the region gets NaN. Without `race`, every seed climbs as far as it
        can and is kept, not only the best.
        """
        count, floor = len(cutoff), self.top - 0.5 * cutoff
        which, side = np.tile(np.arange(count), 2), np.repeat([-1, 1], count)
        at, known = self._best_known(targets, floor)
        anchor = np.isin(which, np.linspace(0, count - 1, self._anchors(count)).round())
        wanted = np.flatnonzero(anchor & ((known < np.inf) | (not race)))
        rank = side[wanted, None] * targets.value(self.seeds)[:, which[wanted]].T
        starts, goal = self._starts(targets, which[wanted], rank)
        goal, climbed = wanted[goal], np.full(2 * count, -np.inf)
        heat = self._heat if race else np.inf
        for _ in range(_MAX_ROUNDS):
            goals = Goals(which[goal], side[goal], floor[which[goal]], None, race, heat)
            theta, loglike, function = self._run(starts, goals, targets)
            np.fmax.at(climbed, goal, function * side[goal])
            keep = function * side[goal] >= (climbed[goal] if race else -np.inf)
            self._keep(theta[keep], loglike[keep])
            # A point found for one function may be a better start for another.
            at, known = self._best_known(targets, floor)
            goal = np.flatnonzero(
                (known > climbed + 25 * PRECISION * targets.units[which]) & (known < np.inf)
            )
            climbed = np.maximum(climbed, known)
            if not len(goal):
                break
            starts = self.points[at[goal]]
            starts = np.concatenate(
                [starts, _onto(self.constraint, tempered(self.equations.problem, starts))]
            )
            goal = np.tile(goal, 2)
        ends = (side * climbed).reshape(2, count)
        return np.where((ends[0] == np.inf) & (ends[1] == -np.inf), np.nan, ends)

    def inside(self, cutoff: float) -> np.ndarray:
        """Return the known points that are under `cutoff`."""
        return self.points[self.loglike >= self.top - 0.5 * cutoff - SLACK]

    def _anchors(self, count: int) -> int:
        """Return how many functions to climb from the seeds: all, unless they are of one curve."""
        several = self.equations.problem.structure.size > _ONE_CURVE
        return min(count, _MAX_ANCHORS * (8 if several else 1))

    @np.errstate(all="ignore")
    def ratios(
        self, targets: Targets, which: np.ndarray, values: np.ndarray, exact: bool = False
    ) -> np.ndarray:
        """Return twice the fall from the top with function ``which[i]`` held at ``values[i]``.

        It is infinite for a value that the function cannot be brought to. A test needs
        `exact`; see `Goals`.
        """
        rank = -np.abs(targets.value(self.seeds)[:, which].T - values[:, None])
        starts, goal = self._starts(targets, which, rank)
        if exact:
            held = onto_values(self.equations.problem, targets, starts, which[goal], values[goal])
            starts, goal = np.concatenate([starts, _onto(self.constraint, held)]), np.tile(goal, 2)
        best, points = np.full(len(which), -np.inf), np.tile(self.fitted, (len(which), 1))
        for _ in range(len(which)):
            goals = Goals(which[goal], np.ones_like(goal), best[goal], values[goal], exact=exact)
            theta, loglike, function = self._run(starts, goals, targets)
            loglike, before = np.where(np.isnan(function), -np.inf, loglike), best.copy()
            np.maximum.at(best, goal, loglike)
            won = (loglike == best[goal]) & np.isfinite(loglike)
            points[goal[won]] = theta[won]
            # Each better maximum is offered to its neighbours, until none of them gains.
            source = np.repeat(np.flatnonzero(best > before + 1e-4), 2)
            goal = np.clip(source + np.tile([-1, 1], len(source) // 2), 0, len(which) - 1)
            useful = (goal != source) & (which[goal] == which[source])
            starts, goal = points[source[useful]], goal[useful]
            if not len(goal):
                break
        return np.maximum(2.0 * (self.top - best), 0.0)


def _reaches_asymptotes(problem: Problem, theta: np.ndarray) -> bool:
    """Say whether every curve has a row near each asymptote that is not fixed."""
    mean = Mean(problem.structure, problem.whole, np.array([theta, theta + 1.0]))
    codes = curve_codes(problem)
    for end, distance in ((-np.inf, mean.u[0][0]), (np.inf, mean.v[0][0])):
        own, moved = np.broadcast_to(mean.with_first(end)[0], mean.p.shape)
        if not np.bincount(codes, (distance < _AT_ASYMPTOTE) | (own == moved)).all():
            return False
    return True


def run_in_batches(ascent: Ascent, starts: np.ndarray, goals: Goals, maxiter: int) -> Reached:
    """Return ``ascent.run``, for as many members at a time as fit in memory."""
    equations, size = ascent.equations, starts.shape[1]
    width = max(_BATCH_CELLS // (size * max(equations.problem.n, 8 * size)), 1)
    found = [Reached(starts[:0], np.zeros(0), np.zeros(0))]
    for first in range(0, len(starts), width):
        part = slice(first, first + width)
        some = replace(ascent, equations=replace(equations, owner=equations.owner[part]))
        found.append(some.run(starts[part], goals.take(part), maxiter))
    return Reached(*map(np.concatenate, zip(*found)))


def held_maxima(
    equations: Equations,
    targets: Targets,
    which: int,
    value: float,
    truth: np.ndarray,
    fits: np.ndarray,
) -> np.ndarray:
    """Return each sample's highest log-likelihood with one function held at its true value.

    The samples are those of `equations`, drawn at `truth`, and `fits` are their own maxima.
    """
    problem, count = equations.problem, len(fits)
    common = np.concatenate([truth[None], rescaled(problem, truth[None], 0.5)])
    starts = tempered(problem, np.concatenate([np.repeat(common, count, axis=0), fits]))
    constraint = cast("Linear | None", equations.constraint)
    ones = np.ones(len(starts), dtype=int)
    equations = replace(equations, owner=np.arange(len(starts)) % count)
    ascent = Ascent(equations, Geometry(problem, constraint), targets)
    goals = Goals(which * ones, ones, -np.inf * ones, value * ones)
    _, loglike, function = run_in_batches(
        ascent, _onto(constraint, starts), goals, _SAMPLE_ITERATIONS
    )
    held = np.where(np.isnan(function), -np.inf, loglike).reshape(-1, count).max(0)
    # The truth itself has the value, so no sample does worse.
    at_truth = equations.evaluate(np.tile(truth, (count, 1)), np.arange(count), False)[0]
    return np.fmax(held, at_truth)


def _onto(constraint: Linear | None, theta: np.ndarray) -> np.ndarray:
    """Move starts onto the constraints, whose rows are orthonormal."""
    if constraint is None:
        return theta
    return theta - (theta @ constraint.matrix.T - constraint.target) @ constraint.matrix
