"""One solver for a batch of equations: damped Fisher scoring, finished by Newton steps."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from clmodel._core.equations.base import Objective
from clmodel._core.equations.constraints import restore, tangent

_MAX_RADIUS = 2.0
# Steps without gain that are spent on a direction that curves upwards. On the way back from a
# false boundary the gain soon grows; on a ridge it never does.
_PATIENCE = 4


class Progress(NamedTuple):
    """The members that are still running, and the gain that each expects of its next step."""

    iteration: int
    members: np.ndarray
    theta: np.ndarray
    value: np.ndarray
    curvature: np.ndarray
    gain: np.ndarray


@dataclass(frozen=True)
class Solution:
    """Where each member of a batch ended. `value` is -inf if it could not start."""

    theta: np.ndarray
    value: np.ndarray
    curvature: np.ndarray
    converged: np.ndarray
    iterations: np.ndarray


def solve(
    objective: Objective,
    start: np.ndarray,
    maxiter: int,
    scoring: int = 0,
    prune: Callable[[Progress], np.ndarray] | None = None,
) -> Solution:
    """Solve each member's equations from its own start.

    Each step is bounded separately along every eigenvector of the curvature. A parameter on
    its way to infinity then neither slows the others nor throws them off, and it stops once
    it has nothing left to gain.

    Parameters
    ----------
    objective : Objective
    start : ndarray
        Of shape (batch, parameters). A member whose start is NaN is skipped.
    maxiter : int
    scoring : int
        The number of Fisher scoring steps before the observed curvature takes over. Scoring
        is the safer far from a maximum, but converges slowly in these models.
    prune : callable, optional
        Says which members are not worth finishing.

    Returns
    -------
    Solution
    """
    constraint = objective.constraint
    likelihood, tolerance = objective.has_value, objective.tolerance
    # The more trials, the more nearly quadratic the likelihood is within a standard error.
    trials = objective.trials
    last_gain = 1e-10 * trials * max(1.0, trials / 1e4)
    count, size = start.shape
    out = Solution(
        start.copy(),
        np.full(count, -np.inf),
        np.zeros((count, size, size)),
        np.zeros(count, dtype=bool),
        np.zeros(count, dtype=int),
    )
    members = np.flatnonzero(np.isfinite(start.sum(1)))
    theta = start[members]
    if constraint is not None:
        theta = restore(constraint, theta, members, objective.scales(theta, members))
    value, score, curvature = objective.evaluate(theta, members, scoring == 0)
    radius, idle = np.ones(len(members)), np.zeros(len(members))
    state = members, theta, value, score, curvature, radius, idle
    usable = _finite(value, score, curvature)
    if not usable.all():
        members, theta, value, score, curvature, radius, idle = (x[usable] for x in state)

    for iteration in range(maxiter + 1 if len(members) else 0):
        scale = objective.scales(theta, members)
        pull, bend = score * scale, curvature * scale[:, :, None] * scale[:, None, :]
        if constraint is not None:
            pull, bend = _through(tangent(constraint(theta, members)[1], scale), pull, bend)
        if (soft := objective.softening(bend)) is not None:
            pull, bend = _through(soft, pull, bend)
        step, gain, length, rising = _step(
            pull, bend, radius, idle < _PATIENCE, tolerance, likelihood
        )
        step = scale * (step if soft is None else (soft @ step[:, :, None])[:, :, 0])
        trial = objective.move(theta, step)
        if constraint is not None:
            trial = restore(constraint, trial, members, scale)

        idle = (idle + 1) * (gain < tolerance)
        # Newton's method squares its error, so a short enough step is the last.
        near = (length < np.minimum(radius, 1e-3)) & (gain < last_gain)
        done = ((idle > 0) | near) & ~rising
        stop = done | (radius < 1e-9) | (iteration == maxiter)
        if prune is not None:
            stop |= prune(Progress(iteration, members, theta, value, curvature, gain))
        if stop.any():
            ended, last = members[stop], done & np.isfinite(trial.sum(1))
            out.theta[ended] = np.where(last[:, None], trial, theta)[stop]
            out.value[ended], out.curvature[ended] = (value + gain * last)[stop], curvature[stop]
            out.converged[ended], out.iterations[ended] = done[stop], iteration
            if stop.all():
                break
            keep, state = ~stop, (members, theta, value, score, curvature, radius, idle)
            members, theta, value, score, curvature, radius, idle = (x[keep] for x in state)
            trial, step, gain, length = trial[keep], step[keep], gain[keep], length[keep]

        new = objective.evaluate(trial, members, iteration + 1 >= scoring)
        # Without a likelihood, the score's integral along the step stands in for its change.
        change = new[0] - value if likelihood else 0.5 * ((score + new[1]) * step).sum(1)
        ratio = np.where(_finite(*new), (change + 0.1 * np.minimum(gain, tolerance)) / gain, -1.0)
        wider = np.minimum(np.maximum(radius, 2.0 * length * (ratio > 0.7)), _MAX_RADIUS)
        radius = np.where(ratio > 0.25, wider, length / 3.0)
        good = ratio > 1e-3
        if good.all():
            theta, (value, score, curvature) = trial, new
        else:
            theta = np.where(good[:, None], trial, theta)
            value[good], score[good], curvature[good] = (x[good] for x in new)
    return out


def _through(
    matrix: np.ndarray, score: np.ndarray, curvature: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the score and curvature for steps that are then multiplied by a symmetric matrix."""
    return (matrix @ score[:, :, None])[:, :, 0], matrix @ curvature @ matrix


def _finite(value: np.ndarray, score: np.ndarray, curvature: np.ndarray) -> np.ndarray:
    return np.isfinite(value + score.sum(1) + curvature.sum((1, 2)))


def _step(
    score: np.ndarray,
    curvature: np.ndarray,
    radius: np.ndarray,
    patient: np.ndarray,
    tolerance: float,
    symmetric: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the step, its expected gain, its length, and whether this is no maximum."""
    bend, axes = np.linalg.eigh(
        curvature if symmetric else 0.5 * (curvature + curvature.swapaxes(1, 2))
    )
    pull = (score[:, None, :] @ axes)[:, 0]
    limit = radius[:, None]
    newton = bend * limit > np.abs(pull)
    move = np.where(newton, pull / bend, np.copysign(limit, pull))
    gains = move * (pull - 0.5 * bend * move)
    weak = bend < 1e4 * tolerance
    rising = np.zeros(len(bend), dtype=bool)
    if weak.any():
        noise = 1e-13 * np.maximum(bend[:, -1:], 1.0)
        upward = (bend < -noise) & patient[:, None]
        # Without this, a parameter would drift so far that it could never come back.
        spent = weak & ((gains < 0.1 * tolerance) | (gains.sum(1, keepdims=True) < tolerance))
        spent |= (bend <= noise) & (np.abs(pull) <= noise) | (bend < 0) & ~patient[:, None]
        spent &= ~upward
        move[spent] = gains[spent] = 0.0
        newton, rising = newton & ~spent, upward.any(1)
    if not symmetric:
        full = axes.swapaxes(1, 2) @ curvature @ axes
        full = np.where(newton[:, :, None] & newton[:, None, :], full, np.eye(score.shape[1]))
        exact = np.linalg.solve(full, np.where(newton, pull, move)[:, :, None])[:, :, 0]
        move = np.where((np.abs(exact) <= limit).all(1, keepdims=True), exact, move)
        gains = move * (pull - 0.5 * bend * move)
    step = (axes @ move[:, :, None])[:, :, 0]
    return step, gains.sum(1), np.abs(move).max(1), rising
