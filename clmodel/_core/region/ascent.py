"""Moving many points at once to where a function is extreme in the region, or has a set value.

This is sequential quadratic programming in a trust region, after Venzon and Moolgavkar (1988).
Each step has two parts. Across the function's gradient it is Newton's step for the likelihood.
Along the gradient it goes as far as the quadratic model stays on the floor of the region, or
as far as the set value.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from clmodel._core.equations.objective import Equations
from clmodel._core.equations.orientation import must_be_upright, upside_down
from clmodel._core.region.geometry import Geometry
from clmodel._core.region.targets import Targets, differentiate

# A point this far under the floor, in log-likelihood, counts as inside the region.
SLACK = 2e-5
# The change in a function, in its own units, that counts as none.
PRECISION = 4e-6
_MAX_RADIUS = 4.0
# Where the likelihood is not concave, longer steps would strand a component at 0 or 1.
_MAX_BLIND_RADIUS = 1.5
# What a unit of the function is worth in log-likelihood where the likelihood does not bind.
_LEAST_MULTIPLIER = 0.05
# Steps without gain that are spent on a direction that curves upwards.
_PATIENCE = 4
# A member is given up after this many steps that neither raise its function nor near the floor.
_MAX_STALLED = 7
# Within this distance of a better member, in the function's units, a slowing one is its follower.
_CLOSE_BEHIND = 2e-3
# A member is about to pass a leader if its next step ends this far ahead, and this near the floor.
_AHEAD, _NEAR_FLOOR = 1e-4, 0.5
# Near a maximum or a limit, where a step promises under the second number, no more than twice its
# promise is left to gain. The first number allows for twice that.
_GAIN_MULTIPLE, _SMALL_GAIN = 4.0, 0.02
# A function has a value exactly if it is within a move of the first length. On a curve narrower
# than the second, rounding hides whether it has.
_EXACT_MOVE, _RESOLVED = 1e-4, 1e-10
# Past this change of the first predictor over the data, rounding hides the likelihood's shape.
_STEEPEST = 3e6


@dataclass(frozen=True)
class Goals:
    """What each point of a batch is to do. Every array has one entry for each.

    Attributes
    ----------
    which : ndarray
        Its function.
    side : ndarray
        1 to raise the function and -1 to lower it; 0 to raise only the likelihood.
    floor : ndarray
        The least log-likelihood that is inside the region. With a `side` of 0, a member stops
        once it is plain that it will stay under this.
    value : ndarray, optional
        Hold the function at this value instead, and maximise the likelihood. `side` is then 1.
    race : bool
        Whether only the best member for each function and side matters, so that others may stop.
    heat : float
        After so many steps only the leaders go on, with those that are about to pass them.
    exact : bool
        Whether the `value` must be reached, and not just approached as a curve becomes a step.
    """

    which: np.ndarray
    side: np.ndarray
    floor: np.ndarray
    value: np.ndarray | None = None
    race: bool = True
    heat: float = np.inf
    exact: bool = False

    def take(self, part: slice) -> Goals:
        """Return the goals of some members."""
        value = None if self.value is None else self.value[part]
        which, side, floor = self.which[part], self.side[part], self.floor[part]
        return replace(self, which=which, side=side, floor=floor, value=value)


class Reached(NamedTuple):
    """The best point that each member passed, with its log-likelihood and its function.

    A member that never met its goal's condition has its last point, and a function of NaN.
    """

    theta: np.ndarray
    loglike: np.ndarray
    function: np.ndarray


class _Point(NamedTuple):
    """A batch of points, with quadratic models along their axes. The function has its sign."""

    theta: np.ndarray
    axes: np.ndarray
    pivot: np.ndarray
    loglike: np.ndarray
    score: np.ndarray
    curvature: np.ndarray
    noise: np.ndarray
    function: np.ndarray
    gradient: np.ndarray
    hessian: np.ndarray


class _Step(NamedTuple):
    """A batch of steps along the axes, and what the models expect of them."""

    move: np.ndarray
    length: np.ndarray
    advance: np.ndarray
    rate: np.ndarray
    change: np.ndarray
    gain: np.ndarray
    multiplier: np.ndarray
    rising: np.ndarray


@dataclass(frozen=True)
class Ascent:
    """Moves points for one set of likelihood equations and of functions."""

    equations: Equations
    geometry: Geometry
    targets: Targets | None

    def run(self, start: np.ndarray, goals: Goals, maxiter: int) -> Reached:
        """Move each start towards its goal. Member i fits ``equations.owner[i]``."""
        count, members = len(start), np.arange(len(start))
        best = Reached(start.copy(), np.full(count, -np.inf), np.full(count, np.nan))
        point = self._evaluate(start, members, goals)
        radius, multiplier, idle = np.full(count, 2.0), np.zeros(count), np.zeros(count)
        progress = _Progress(goals, self._precision(members, goals))
        for iteration in range(maxiter + 1):
            met = self._record(best, point, members, goals)
            step = _plan(point, members, goals, radius, multiplier)
            still = self._is_still(step, members, goals, met)
            idle = (idle + 1) * still
            stop = still & (~step.rising | (idle > _PATIENCE)) | (radius < 1e-6)
            stop |= ~np.isfinite(point.loglike + step.length)
            if goals.value is None and self.targets is not None:
                escaped = met & self._escapes(self.targets, point, step, members, goals)
                best.function[members[escaped]] = np.inf
                stop |= escaped | progress.is_hopeless(best, point, step, members)
            elif self.targets is None:
                short = point.loglike + _GAIN_MULTIPLE * step.gain < goals.floor[members]
                stop |= short & (step.gain < _SMALL_GAIN)
            if stop.all() or iteration == maxiter:
                break
            if stop.any():
                point, step = _Point(*(x[~stop] for x in point)), _Step(*(x[~stop] for x in step))
                members, radius, idle = members[~stop], radius[~stop], idle[~stop]
                multiplier = multiplier[~stop]
            shift = (point.axes @ step.move[:, :, None])[:, :, 0]
            trial = self._evaluate(
                self.geometry.move(point.theta, shift, point.pivot), members, goals
            )
            error = _relative_error(point, trial, step, goals.value is not None)
            accept = error < 0.6
            if goals.value is None:
                inside = trial.loglike >= goals.floor[members] - SLACK
                accept |= inside & (
                    trial.function > point.function + 0.3 * np.abs(step.advance * step.rate)
                )
            wider = np.minimum(np.maximum(radius, 2.5 * step.length * (error < 0.25)), _MAX_RADIUS)
            radius = np.where(error < 0.5, wider, step.length / np.where(accept, 1.5, 3.0))
            # Long steps along a level valley keep missing the floor, and short ones settle on it.
            missing = (progress.stalled[members] > 1) & (trial.loglike < goals.floor[members])
            radius = np.where(missing, np.minimum(radius, step.length / 4.0), radius)
            multiplier = np.where(accept, step.multiplier, multiplier)
            for old, new in zip(point, trial) if not accept.all() else ():
                new[~accept] = old[~accept]
            point = trial
        return best._replace(function=best.function * goals.side)

    def _evaluate(self, theta: np.ndarray, members: np.ndarray, goals: Goals) -> _Point:
        geometry, theta = self.geometry, theta.copy()
        loglike, score, curvature = self.equations.evaluate(theta, members, True)
        axes, pivot = geometry.at(theta)
        across = axes.swapaxes(1, 2)
        noise = 1e-15 * (np.abs(across) @ np.abs(curvature) @ np.abs(axes)).sum((1, 2))
        curvature = across @ (curvature - geometry.path_hessian(score, pivot)) @ axes
        score = (score[:, None] @ axes)[:, 0]
        usable = np.isfinite(loglike + score.sum(1) + noise + curvature.sum((1, 2)))
        if must_be_upright(self.equations):
            own = replace(self.equations, owner=self.equations.owner[members])
            usable &= ~upside_down(own, theta)
        if not usable.all():
            loglike[~usable], score[~usable], curvature[~usable] = -np.inf, 0.0, 0.0
        function, gradient, hessian = np.zeros(len(theta)), 0.0 * score, 0.0 * curvature
        if self.targets is not None:
            side = goals.side[members]
            function, gradient, hessian = differentiate(
                self.targets, theta, goals.which[members], axes
            )
            if geometry.turns:
                plain = _in_theta(gradient, axes)
                hessian += across @ geometry.path_hessian(plain, pivot) @ axes
            function, gradient = side * function, side[:, None] * gradient
            hessian *= side[:, None, None]
            if not usable.all():
                gradient[~usable], hessian[~usable] = 0.0, 0.0
        return _Point(
            theta, axes, pivot, loglike, score, curvature, noise, function, gradient, hessian
        )

    def _precision(self, members: np.ndarray, goals: Goals) -> np.ndarray | float:
        return PRECISION * (
            1.0 if self.targets is None else self.targets.units[goals.which[members]]
        )

    def _record(
        self, best: Reached, point: _Point, members: np.ndarray, goals: Goals
    ) -> np.ndarray:
        """Keep the points that are their members' best, and say which meet their condition."""
        unset = np.isnan(best.function[members])
        if self.targets is None:
            met = better = np.ones(len(members), dtype=bool)
        elif goals.value is None:
            met = point.loglike >= goals.floor[members] - SLACK
            better = ~(point.function <= best.function[members]) & ~np.isnan(point.function)
        else:
            gap = np.abs(point.function - goals.value[members])
            met = gap < 5 * self._precision(members, goals)
            if goals.exact:
                structure = self.geometry.structure
                met &= gap <= _EXACT_MOVE * np.sqrt((point.gradient**2).sum(1))
                met &= structure.scales(point.theta[:, : structure.size]).min(1) > _RESOLVED
            # Later points are nearer to the value, which matters more than a slight loss.
            better = unset | (point.loglike > best.loglike[members] - 0.01)
        take = met & better | unset
        best.theta[members[take]], best.loglike[members[take]] = (
            point.theta[take],
            point.loglike[take],
        )
        best.function[members[met & better]] = point.function[met & better]
        return met

    def _is_still(
        self, step: _Step, members: np.ndarray, goals: Goals, met: np.ndarray
    ) -> np.ndarray:
        """Say which members have nothing left to gain."""
        precision = self._precision(members, goals)
        if goals.value is not None or self.targets is None:
            stuck = np.abs(step.advance * step.rate) < 1e-3 * precision
            return (step.gain < 1e-6) & (met & (np.abs(step.change) < 1e-4) | stuck)
        # A point outside the region is still only at a maximum of the likelihood.
        settled = (np.abs(step.advance * step.rate) < precision) & (step.gain < 1e-3)
        return np.where(met, settled, step.change < 0.1 * SLACK)

    def _escapes(
        self, targets: Targets, point: _Point, step: _Step, members: np.ndarray, goals: Goals
    ) -> np.ndarray:
        """Say which functions are on their way to infinity."""
        which, side, structure = goals.which[members], goals.side[members], self.geometry.structure
        horizon = side * targets.horizons[(side > 0).astype(int), which]
        slope = np.abs(point.theta[:, structure.slices[0]]).max(1, initial=0.0)
        steep = slope > (np.inf if structure.biomarker else _STEEPEST)
        unchecked = (step.advance > 1.0) & (step.advance * step.rate > targets.units[which])
        return (point.function > horizon) | (steep & unchecked)


class _Progress:
    """Watches members that climb a function, for those that can no longer change its extreme.

    Without this, members creep for dozens of steps towards a limit that a seed has reached.
    """

    def __init__(self, goals: Goals, precision: np.ndarray | float) -> None:
        count = len(goals.which)
        self.floor, self.precision = goals.floor, precision + np.zeros(count)
        self.rivals = 2 * goals.which + (goals.side > 0) if goals.race else np.arange(count)
        self.function, self.deficit = np.full(count, -np.inf), np.full(count, np.inf)
        self.rate, self.stalled = np.zeros(count), np.zeros(count, dtype=int)
        self.steps_left = goals.heat

    def is_hopeless(
        self, best: Reached, point: _Point, step: _Step, members: np.ndarray
    ) -> np.ndarray:
        """Note the latest points, and say which members have stalled or only follow another."""
        precision, own = self.precision[members], best.function[members]
        deficit = self.floor[members] - point.loglike
        raised = own > self.function[members] + precision
        nearer = (deficit > SLACK) & (deficit < 0.9 * self.deficit[members])
        # A function that responds ever more strongly is being freed from a step.
        waking = step.rate > 2.0 * self.rate[members]
        slowing = step.rate <= self.rate[members]
        self.function[members[raised]] = own[raised]
        self.deficit[members[raised]], self.deficit[members[nearer]] = np.inf, deficit[nearer]
        self.stalled[members] = (self.stalled[members] + 1) * ~(raised | nearer | waking)
        self.rate[members] = step.rate

        leaders = np.full(self.rivals.max() + 1, -np.inf)
        np.fmax.at(leaders, self.rivals, best.function)
        leader = leaders[self.rivals[members]]
        behind = leader - point.function
        follows = slowing & (np.abs(step.advance * step.rate) < behind) & (own != leader)
        follows &= behind < _CLOSE_BEHIND / PRECISION * precision
        if self.steps_left <= 0:
            passes = step.advance * step.rate > behind + _AHEAD / PRECISION * precision
            follows |= (own != leader) & ~(passes & (deficit < step.change + _NEAR_FLOOR))
            follows |= slowing & (step.rate * _MAX_RADIUS < precision)
        self.steps_left -= 1
        return (leader == np.inf) | follows | (self.stalled[members] >= _MAX_STALLED)


def _in_theta(gradient: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Return a gradient by `theta` that has the given components along `axes`."""
    if axes.shape[1] == axes.shape[2]:
        inverse = np.linalg.solve(
            np.where(np.isfinite(axes), axes, np.eye(axes.shape[1])).swapaxes(1, 2),
            gradient[:, :, None],
        )
    else:
        inverse = np.linalg.pinv(np.nan_to_num(axes).swapaxes(1, 2), 1e-30) @ gradient[:, :, None]
    return inverse[:, :, 0]


def _plan(
    point: _Point, members: np.ndarray, goals: Goals, radius: np.ndarray, multiplier: np.ndarray
) -> _Step:
    """Return the steps that the quadratic models recommend within `radius`."""
    # Scale the function to a gradient of length 1. One that does not change has no direction.
    rate = np.sqrt((point.gradient**2).sum(1))
    rate *= rate > 1e-11 * np.fmax(np.abs(point.function), 0.0)
    per_rate = np.where(rate > 1e-100, 1.0 / rate, 0.0)
    normal, hessian = point.gradient * per_rate[:, None], point.hessian * per_rate[:, None, None]
    lagrangian = point.curvature - multiplier[:, None, None] * hessian
    outer = normal[:, :, None] * normal[:, None, :]
    across = np.eye(normal.shape[1]) - outer
    amount, axes = np.linalg.eigh(across @ lagrangian @ across + outer)
    axes = across @ axes
    coupling = (lagrangian @ normal[:, :, None])[:, :, 0]
    score, coupled = (point.score[:, None] @ axes)[:, 0], (coupling[:, None] @ axes)[:, 0]
    slope, bend = (point.score * normal).sum(1), (coupling * normal).sum(1)

    noise = 1e-10 + point.noise[:, None]
    concave = amount > 0
    reach = np.where(concave, radius[:, None], np.minimum(radius, _MAX_BLIND_RADIUS)[:, None])
    advance = np.zeros(len(rate))
    for _ in range(2):
        # Damp each eigenvalue so that the move along it stays within reach.
        load = np.abs(score) + np.abs(coupled * advance[:, None])
        spent = load < np.where(amount < -noise, 1e-12, 1e-7)
        inverse = ~spent / np.maximum(amount, np.maximum(load, 1e-300) / reach)
        if goals.value is not None:
            advance = np.nan_to_num((goals.value[members] - point.function) * per_rate)
        else:
            # The best log-likelihood at an advance d is r + g d - h d^2 / 2 above the floor.
            weight = inverse * (2.0 - amount * inverse)
            r = point.loglike - goals.floor[members] + 0.5 * (weight * score**2).sum(1)
            g = slope - (weight * score * coupled).sum(1)
            advance = _furthest(r, g, bend - (weight * coupled**2).sum(1))
        advance = np.minimum(np.maximum(advance, -radius), radius) * (per_rate > 0)
    left = score - coupled * advance[:, None]
    moves = np.minimum(np.maximum(left * inverse, -reach), reach)
    gains = moves * (left - 0.5 * amount * moves)
    change = advance * (slope - 0.5 * bend * advance) + gains.sum(1)
    move = (axes @ moves[:, :, None])[:, :, 0] + advance[:, None] * normal
    length = np.maximum(np.abs(moves).max(1), np.abs(advance))
    # Come back along the gradient by what the function's own curvature adds.
    excess = 0.5 * (move[:, None] @ hessian @ move[:, :, None])[:, 0, 0]
    move -= np.minimum(np.maximum(excess, -0.5 * length), 0.5 * length)[:, None] * normal
    multiplier = bend * advance + (coupled * moves).sum(1) - slope
    if goals.value is None:
        multiplier = np.maximum(multiplier, 0.0)
    rising = ((amount < -noise) & ~spent).any(1)
    gain = np.abs(gains).sum(1)
    return _Step(move, length, advance, rate * (per_rate > 0), change, gain, multiplier, rising)


def _furthest(r: np.ndarray, g: np.ndarray, h: np.ndarray) -> np.ndarray:
    """Return where ``r + g d - h d^2 / 2`` falls through 0 or, if it is never above, peaks."""
    discriminant = g * g + 2.0 * h * r
    root = np.sqrt(np.maximum(discriminant, 0.0))
    otherwise = np.where(h > 0, (g + root) / h, 1e9)
    out = np.where((g < 0) & (discriminant >= 0), 2.0 * r / (root - g), otherwise)
    return np.where(np.isnan(out), 0.0, out)


def _relative_error(point: _Point, trial: _Point, step: _Step, held: bool) -> np.ndarray:
    """Return how far each trial falls short of its models, as a share of what they promised."""
    moving = step.rate > 0
    miss = np.where(moving, step.advance - (trial.function - point.function) / step.rate, 0.0)
    shortfall = point.loglike + step.change - trial.loglike
    # A function that overshoots is credited for only so much.
    shortfall += np.maximum(step.multiplier * miss, -np.abs(step.multiplier) * step.length)
    shortfall += _LEAST_MULTIPLIER * (np.abs(miss) if held else np.maximum(miss, 0.0))
    promised = step.gain + 0.5 * np.maximum(
        np.abs(step.change), np.abs(step.multiplier * step.advance)
    )
    promised += _LEAST_MULTIPLIER * step.length * moving + 1e-9
    return np.where(np.isnan(shortfall), np.inf, shortfall / promised)
