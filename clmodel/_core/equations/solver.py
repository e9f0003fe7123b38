"""One trust-region solver for a batch of objectives: Fisher scoring, then Newton's method.

Step lengths are in the units of `Objective.scales`, in which 1 is a large change of the curve.
"""

from __future__ import annotations

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from clmodel._core.equations.base import NEGLIGIBLE, Objective
from clmodel._core.equations.constraints import restore, tangent

# A longer step could carry a probability so near 0 or 1 that no gradient brings it back.
_MAX_RADIUS = 2.0
# A trust region that has shrunk to this has found no step that gains, and the member gives up.
_MIN_RADIUS = 1e-9
# The usual trust-region rules, on the ratio of the actual gain to the predicted one (Nocedal and
# Wright, Numerical Optimization, chapter 4): accept the step, keep the radius, widen it.
_ACCEPT, _KEEP, _WIDEN = 1e-3, 0.25, 0.7
# The next radius is the last step's length over or times these.
_SHRINK_FACTOR, _WIDEN_FACTOR = 3.0, 2.0
# Newton's method squares its error, so a step this short need not be checked by another.
_FINAL_LENGTH = 1e-3
# A gain under this share of the tolerance cannot be told from rounding.
_ROUNDING_SHARE = 0.1
# Eigenvalues under this share of the largest are rounding error.
_EIGENVALUE_NOISE = 1e-13
# How many steps without gain may follow a direction that curves upwards. On the way back from
# a false boundary the gain soon grows; on a ridge it never does.
_PATIENCE = 4
# On the way to a limit what is left falls off exponentially, and each Newton step gains 1.26 times
# its promise. After a ratio over the first number, with a promise under the second, the next step
# is stretched by the third along the directions that hold over the fourth's share of its gain.
_CREEPING, _CREEPING_GAIN, _STRETCH, _STRETCHED_SHARE = 1.2, 0.02, 3.0, 0.1
# A shorter step than this is closing in on a finite maximum, and is never stretched.
_CREEPING_LENGTH = 0.03
# A member that gains less than the second number in as many steps as the first is following a
# curved valley to a limit, and is as good as there.
LONG_RUN, _LONG_RUN_GAIN = 50, 1e-4

#: What to call at each iteration in this thread, for a progress bar.
ON_ITERATION: ContextVar[Callable[[], object]] = ContextVar("on_iteration", default=lambda: None)


class Progress(NamedTuple):
    """The running members, the gain that each expects of its next step, and that step's units."""

    iteration: int
    members: np.ndarray
    theta: np.ndarray
    value: np.ndarray
    curvature: np.ndarray
    gain: np.ndarray
    scale: np.ndarray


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
    stretch: bool = False,
    metric: Callable[[np.ndarray], np.ndarray] | None = None,
) -> Solution:
    """Maximise each member's objective, or solve its equations, from its own start.

    Each step is bounded separately along every eigenvector of the curvature. A parameter on
    its way to infinity then neither slows the others nor throws them off, and it stops once
    it has nothing left to gain.

    Parameters
    ----------
    objective : Objective
    start : ndarray
        Of shape (batch, parameters). A member whose start is NaN is skipped.
    maxiter : int
        The most steps that a member may take.
    scoring : int
        The number of Fisher scoring steps before the observed curvature takes over. Scoring
        is the safer far from a maximum, but converges slowly in these models.
    prune : callable, optional
        Says which members are not worth finishing.
    stretch : bool
        Whether to lengthen the steps of members that creep towards a limit.
    metric : callable, optional
        Gives a symmetric preconditioner for each point, in place of the objective's `softening`.

    Returns
    -------
    Solution
    """
    constraint, has_value = objective.constraint, objective.has_value
    tolerance, final_gain = objective.tolerance, _final_gain(objective.trials)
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
    # `stalled` counts the steps in a row that promised no gain.
    radius, stalled = np.ones(len(members)), np.zeros(len(members))
    state = members, theta, value, score, curvature, radius, stalled
    usable = _finite(value, score, curvature)
    if not usable.all():
        members, theta, value, score, curvature, radius, stalled = (x[usable] for x in state)
    creeping, earlier = None, np.full(count, -np.inf)

    for iteration in range(maxiter + 1 if len(members) else 0):
        ON_ITERATION.get()()
        scale = objective.scales(theta, members)
        gradient, information = score * scale, curvature * scale[:, :, None] * scale[:, None, :]
        if constraint is not None:
            projection = tangent(constraint(theta, members)[1], scale)
            gradient, information = _transformed(projection, gradient, information)
        soft = objective.softening(information) if metric is None else metric(theta)
        if soft is not None:
            gradient, information = _transformed(soft, gradient, information)
        step, gain, length, saddle = _bounded_step(
            gradient, information, radius, stalled < _PATIENCE, tolerance, has_value, creeping
        )
        step = scale * (step if soft is None else (soft @ step[:, :, None])[:, :, 0])
        trial = objective.move(theta, step)
        if constraint is not None:
            trial = restore(constraint, trial, members, scale)

        stalled = (stalled + 1) * (gain < tolerance)
        final = (length < np.minimum(radius, _FINAL_LENGTH)) & (gain < final_gain)
        done = arrived = np.logical_or(stalled, final) & ~saddle
        if has_value and iteration and iteration % LONG_RUN == 0:
            levelled = ~arrived & (value - earlier[members] < _LONG_RUN_GAIN)
            earlier[members] = value
            if levelled.any():
                # Their last step may be long, so it is checked.
                reached = objective.evaluate(trial[levelled], members[levelled], False)[0]
                gain[levelled] = reached - value[levelled]
                done, arrived = arrived | levelled, arrived | (levelled & (gain > 0))
        stop = done | (radius < _MIN_RADIUS) | (iteration == maxiter)
        if prune is not None:
            stop |= prune(Progress(iteration, members, theta, value, curvature, gain, scale))
        at = stop.nonzero()[0]
        if len(at):
            ended = members[at]
            out.theta[ended], out.curvature[ended] = theta.take(at, 0), curvature.take(at, 0)
            out.value[ended], out.iterations[ended] = value[at], iteration
            if np.count_nonzero(done):
                out.converged[ended] = done[at]
                # A member that has converged takes its last step without another iteration.
                last = (arrived & np.isfinite(trial.sum(1))).nonzero()[0]
                out.theta[members[last]] = trial[last]
                out.value[members[last]] += gain[last]
            if len(at) == len(members):
                break
            keep = (~stop).nonzero()[0]
            members, theta, value, score, curvature, radius, stalled = (
                x.take(keep, 0) for x in (members, theta, value, score, curvature, radius, stalled)
            )
            trial, step, gain, length = (x.take(keep, 0) for x in (trial, step, gain, length))

        new = objective.evaluate(trial, members, iteration + 1 >= scoring)
        # Without a value, the trapezoid rule's integral of the score stands in for its change.
        change = new[0] - value if has_value else 0.5 * ((score + new[1]) * step).sum(1)
        change += _ROUNDING_SHARE * np.minimum(gain, tolerance)
        ratio = np.where(_finite(*new), change / gain, -1.0)
        wider = np.maximum(radius, _WIDEN_FACTOR * length * (ratio > _WIDEN))
        radius = np.where(ratio > _KEEP, np.minimum(wider, _MAX_RADIUS), length / _SHRINK_FACTOR)
        creeping = (ratio > _CREEPING) & (gain < _CREEPING_GAIN) if stretch else None
        rejected = (~(ratio > _ACCEPT)).nonzero()[0]
        if len(rejected):
            for changed, old in zip((trial, *new), (theta, value, score, curvature)):
                changed[rejected] = old[rejected]
        theta, (value, score, curvature) = trial, new
    return out


def _final_gain(trials: float) -> float:
    """Return the most that a step may promise, if it is to be the last.

    That is 1e-10 a trial, and more beyond 10,000 trials: the more there are, the more nearly
    quadratic the likelihood is within a standard error.
    """
    return 1e-10 * trials * max(1.0, trials / 1e4)


def _transformed(
    matrix: np.ndarray, gradient: np.ndarray, information: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return M g and M H M, which hold for steps that are then multiplied by a symmetric M."""
    return (matrix @ gradient[:, :, None])[:, :, 0], matrix @ information @ matrix


def _finite(value: np.ndarray, score: np.ndarray, curvature: np.ndarray) -> np.ndarray:
    return np.isfinite(value + score.sum(1) + curvature.sum((1, 2)))


def _bounded_step(
    gradient: np.ndarray,
    information: np.ndarray,
    radius: np.ndarray,
    patient: np.ndarray,
    tolerance: float,
    symmetric: bool,
    creeping: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Maximise ``g's - s'Hs / 2``, with s at most `radius` along each eigenvector of H.

    H is the `information`, minus the Hessian. Only `patient` members follow a direction that
    curves upwards. The steps of `creeping` members are stretched, though not their gains.

    Returns
    -------
    step, gain, length : ndarray
        The step, the gain that the quadratic predicts, and its longest part.
    saddle : ndarray
        Whether the step follows such a direction, so that the point is no maximum.
    """
    eigenvalues, axes = np.linalg.eigh(
        information if symmetric else 0.5 * (information + information.swapaxes(1, 2))
    )
    # From here on, everything is by eigenvector.
    slope = (gradient[:, None, :] @ axes)[:, 0]
    bound, size = radius[:, None], np.abs(slope)
    newton = eigenvalues * bound > size
    step = np.divide(slope, eigenvalues, out=np.copysign(bound, slope), where=newton)
    gains = step * (slope - 0.5 * eigenvalues * step)
    weak = eigenvalues < NEGLIGIBLE * tolerance
    saddle = np.zeros(len(eigenvalues), dtype=bool)
    if np.count_nonzero(weak):
        noise, patient = _EIGENVALUE_NOISE * np.maximum(eigenvalues[:, -1:], 1.0), patient[:, None]
        upward = (eigenvalues < -noise) & patient
        # Hold a weak direction that gains nothing, or it would drift too far ever to come back.
        no_gain = (gains < _ROUNDING_SHARE * tolerance) | (gains.sum(1, keepdims=True) < tolerance)
        held = weak & no_gain
        held |= np.maximum(eigenvalues, size) <= noise
        held |= (eigenvalues < 0) & ~patient
        held &= ~upward
        step[held] = gains[held] = 0.0
        # The eigenvalues are in order, so the first is upward if any is.
        newton, saddle = newton & ~held, upward[:, 0]
    if not symmetric:
        # Newton's step needs the whole Jacobian. Use it where it stays within the bounds.
        full = axes.swapaxes(1, 2) @ information @ axes
        full = np.where(newton[:, :, None] & newton[:, None, :], full, np.eye(gradient.shape[1]))
        exact = np.linalg.solve(full, np.where(newton, slope, step)[:, :, None])[:, :, 0]
        step = np.where((np.abs(exact) <= bound).all(1, keepdims=True), exact, step)
        gains = step * (slope - 0.5 * eigenvalues * step)
    gain = gains.sum(1)
    if creeping is not None and np.count_nonzero(creeping):
        slow = creeping[:, None] & (gains > _STRETCHED_SHARE * gain[:, None])
        size = np.abs(step)
        slow &= size > _CREEPING_LENGTH
        np.copysign(np.minimum(_STRETCH * size, bound), step, out=step, where=slow)
    return (axes @ step[:, :, None])[:, :, 0], gain, np.abs(step).max(1), saddle
