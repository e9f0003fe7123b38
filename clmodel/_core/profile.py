"""Profile likelihoods of functions of the parameters, and where they cross a cut-off."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .candidates import FLAT, Candidates
from .equations import Equations
from .orientation import must_be_upright, upside_down
from .solver import solve
from .starts import Starts

_ROUNDS = 80


@dataclass(frozen=True)
class Targets:
    """Functions of the parameters to profile, in units where 1 is a sizeable change.

    Attributes
    ----------
    value : ndarray
        At the fit.
    step : ndarray
        A first step away from there.
    far : ndarray
        Beyond this size, a profile that has levelled off is taken never to fall.
    violation : callable
        ``(theta, which, values)`` gives an expression that is zero where target `which`
        takes its value, and the gradient of that.
    place : callable, optional
        With the same arguments, gives better starts than the nearest feasible points.
    """

    value: np.ndarray
    step: np.ndarray
    far: np.ndarray
    violation: Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
    place: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray] | None = None


class Profile:
    """The penalised likelihood of one fit, maximised with a target held at a value.

    Parameters
    ----------
    equations : Equations
    candidates : Candidates
        The search's maxima. Each is a start at every point, since the profile can jump from
        one to another.
    targets : Targets
    """

    def __init__(self, equations: Equations, candidates: Candidates, targets: Targets) -> None:
        self.equations, self.targets = equations, targets
        best = candidates.pick()
        self.theta, self.top = best.theta[0], best.value[0]
        self.starts = Starts(equations.problem, equations.responses)
        sloped = candidates.without(candidates.kind == FLAT)
        self.pool = np.concatenate(
            [self.starts.tempered(sloped.distinct(5.0, 3)), self.starts.spread(False)[0, [1, 3]]]
        )

    def at(
        self, which: np.ndarray, values: np.ndarray, near: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return twice the fall from the top at each value, and the parameters there.

        `near` holds further starts, of shape (points, starts, parameters).
        """
        starts = np.concatenate([near, np.tile(self.pool, (len(which), 1, 1))], axis=1)
        count, width, size = starts.shape
        point = np.repeat(np.arange(count), width)
        starts = starts.reshape(-1, size)
        targets, base = self.targets, self.equations.constraint
        if targets.place is not None:
            moved = np.arange(len(point)) % width > 0
            starts[moved] = targets.place(starts[moved], which[point[moved]], values[point[moved]])

        def constraint(theta: np.ndarray, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            own, gradient = targets.violation(theta, which[point[members]], values[point[members]])
            if base is None:
                return own[:, None], gradient[:, None]
            other, normals = base(theta, members)
            return np.column_stack([own, other]), np.concatenate([gradient[:, None], normals], 1)

        best, upright = np.full(count, -np.inf), must_be_upright(self.equations)

        def prune(
            iteration: int, members: np.ndarray, value: np.ndarray, gain: np.ndarray
        ) -> np.ndarray:
            np.maximum.at(
                best, point[members], np.minimum(value, self.top - 8.0) if upright else value
            )
            return value + 10.0 * gain + 16.0 / 2.0**iteration + 0.3 < best[point[members]]

        equations = replace(self.equations, owner=np.zeros(len(point), int), constraint=constraint)
        end = solve(equations, starts, 80, 1, prune)
        value = end.value
        if upright:
            value = np.where(upside_down(equations, end.theta), -np.inf, value)
        chosen = value.reshape(count, width).argmax(1) + width * np.arange(count)
        return 2.0 * (self.top - value[chosen]), np.nan_to_num(end.theta[chosen])

    @np.errstate(all="ignore")
    def trace(self, which: int, values: np.ndarray) -> np.ndarray:
        """Return twice the fall from the top along sorted `values` of one target."""
        order, targets = np.arange(len(values)), np.full(len(values), which)
        fall, theta = self.at(targets, values, np.tile(self.theta, (len(values), 1, 1)))
        for _ in values:
            neighbours = theta.take(np.add.outer(order, [0, -1, 1]), axis=0, mode="clip")
            before, (fall, theta) = fall, self.at(targets, values, neighbours)
            if not (fall < before - 1e-5).any():
                break
        return fall

    @np.errstate(all="ignore")
    def interval(self, cutoff: np.ndarray) -> np.ndarray:
        """Return each target's two ends: infinite where the profile never falls by `cutoff`.

        All ends are walked at once: outwards in growing steps until the cut-off is passed,
        then back to it by false position on the square root of the fall.
        """
        targets, count = self.targets, 2 * len(cutoff)
        which, side = np.repeat(np.arange(len(cutoff)), 2), np.tile([-1.0, 1.0], len(cutoff))
        level, step = np.sqrt(cutoff)[which], targets.step[which].copy()
        inner, outer = targets.value[which].copy(), np.full(count, np.nan)
        inner_miss, outer_miss = -level, np.zeros(count)
        inner_theta = np.tile(self.theta, (count, 1))
        outer_theta, trend = inner_theta.copy(), np.zeros_like(inner_theta)
        last, repeats = np.zeros(count), np.zeros(count)
        ends, active = np.full(count, np.nan), np.arange(count)
        for _ in range(_ROUNDS):
            a = active
            bracketed = ~np.isnan(outer[a])
            share = np.nan_to_num(inner_miss[a] / (inner_miss[a] - outer_miss[a]))
            share = np.where((repeats[a] >= 2) | (share == 0), 0.5, np.clip(share, 1e-3, 1 - 1e-3))
            # A bracket that closes on a jump may have had a poor start at its outer end.
            closed = np.abs(outer[a] - inner[a]) < 1e-6 * np.minimum(
                targets.step[which[a]], 1.0
            ) + 1e-13 * np.abs(inner[a])
            share[closed] = 1.0
            reach = np.where(bracketed, share * (outer[a] - inner[a]), side[a] * step[a])
            near = [inner_theta[a], inner_theta[a] + trend[a] * reach[:, None], outer_theta[a]]
            near.append(self.starts.tempered(inner_theta[a]))
            trial = inner[a] + reach
            fall, theta = self.at(which[a], trial, np.stack(near, axis=1))
            miss = np.sign(fall) * np.sqrt(np.abs(fall)) - level[a]
            inside = miss < 0

            flat = (
                np.abs(fall - np.sign(inner_miss[a] + level[a]) * (inner_miss[a] + level[a]) ** 2)
                < 1e-3
            )
            beyond = trial * side[a] / targets.far[which[a]]
            unbounded = inside & ~bracketed & ((flat & (beyond > 1)) | (beyond > 1e5))
            done = unbounded | (np.abs(miss) < 1e-6) | (closed & ~inside)
            ends[a[done]] = np.where(unbounded, side[a] * np.inf, trial)[done]

            repeats[a] = np.where(
                bracketed & (last[a] == np.sign(miss)) & (share != 0.5), repeats[a] + 1, 0
            )
            previous = np.where(inside, inner_miss[a], outer_miss[a])
            last[a] = np.sign(miss)
            # Anderson and Bjorck's rule, which keeps one end of the bracket from sticking.
            shrink = np.where(repeats[a] > 0, np.clip(1.0 - miss / previous, 0.1, 1.0), 1.0)
            i, o = a[inside], a[~inside]
            trend[i] = (theta - inner_theta[a])[inside] / reach[inside, None]
            step[i] *= np.clip(1.2 * -miss / np.abs(miss - inner_miss[a]), 0.3, 2.0)[inside]
            inner[i], inner_miss[i], inner_theta[i] = trial[inside], miss[inside], theta[inside]
            outer[o], outer_miss[o], outer_theta[o] = trial[~inside], miss[~inside], theta[~inside]
            outer_miss[i] *= shrink[inside]
            inner_miss[o] *= shrink[~inside]
            outer[a[closed & inside]] = np.nan
            active = a[~done]
            if not len(active):
                break
        ends[active] = outer[active]
        return ends.reshape(-1, 2)
