"""One solver for a batch of equations: damped Fisher scoring, finished by Newton steps."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .constraints import restore, tangent
from .equations import Equations

_MAX_RADIUS = 2.0

# (iteration, members, value, expected gain) -> which members to give up.
Prune = Callable[[int, np.ndarray, np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Solution:
    """Where each member of a batch ended. `value` is -inf if it could not start."""

    theta: np.ndarray
    value: np.ndarray
    curvature: np.ndarray
    converged: np.ndarray
    iterations: np.ndarray


def solve(
    equations: Equations,
    start: np.ndarray,
    maxiter: int,
    scoring: int = 0,
    prune: Prune | None = None,
) -> Solution:
    """Solve each member's equations from its own start.

    Each step is bounded separately along every eigenvector of the curvature. A parameter on
    its way to infinity then neither slows the others nor throws them off, and it stops once
    it has nothing left to gain.

    Parameters
    ----------
    equations : Equations
    start : ndarray
        Of shape (batch, parameters). A member whose start is NaN is skipped.
    maxiter : int
    scoring : int
        The number of Fisher scoring steps before the observed curvature takes over. Scoring
        is the safer far from a maximum, but converges slowly in these models.
    prune : callable, optional
        Stops members that are not worth finishing.

    Returns
    -------
    Solution
    """
    structure, constraint = equations.problem.structure, equations.constraint
    likelihood, tolerance = equations.correlation == "independence", equations.tolerance
    count, size = start.shape
    out = Solution(
        start.copy(),
        np.full(count, -np.inf),
        np.zeros((count, size, size)),
        np.zeros(count, dtype=bool),
        np.zeros(count, dtype=int),
    )
    members = np.flatnonzero(np.isfinite(start.sum(1)))
    theta, radius = start[members], np.ones(len(members))
    if constraint is not None:
        theta = restore(constraint, theta, members, equations.scales(theta, members))
    value, score, curvature = equations.evaluate(theta, members, scoring == 0)
    keep = _finite(value, score, curvature)
    for iteration in range(maxiter + 1):
        if not keep.all():
            members, theta, value, score, curvature, radius = (
                x[keep] for x in (members, theta, value, score, curvature, radius)
            )
        if not len(members):
            break
        scale = equations.scales(theta, members)
        along = None if constraint is None else tangent(constraint(theta, members)[1], scale)
        step, gain, length, rising = _step(
            score * scale,
            curvature * scale[:, :, None] * scale[:, None, :],
            along,
            radius,
            tolerance,
            likelihood,
        )
        step *= scale
        trial = structure.move(theta, step)
        if constraint is not None:
            trial = restore(constraint, trial, members, scale)

        done = (gain < tolerance) & ~(rising & (radius > 1e-3))
        keep = ~done & (radius > 1e-9) & (iteration < maxiter)
        if prune is not None:
            keep &= ~prune(iteration, members, value, gain)
        if not keep.all():
            # The last Newton step is too small to need checking, and doubles the digits.
            safe = done & ~rising & np.isfinite(trial.sum(1))
            final = np.where(safe[:, None], trial, theta)
            ended = members[~keep]
            out.theta[ended], out.value[ended] = final[~keep], value[~keep]
            out.converged[ended], out.iterations[ended] = done[~keep], iteration
            out.curvature[ended] = curvature[~keep]
            if not keep.any():
                break
            members, theta, value, score, curvature, radius, trial, step, gain, length = (
                x[keep]
                for x in (
                    members,
                    theta,
                    value,
                    score,
                    curvature,
                    radius,
                    trial,
                    step,
                    gain,
                    length,
                )
            )
            keep = keep[keep]

        new = equations.evaluate(trial, members, iteration + 1 >= scoring)
        # Without a likelihood, the score's integral along the step stands in for its change.
        change = new[0] - value if likelihood else 0.5 * ((score + new[1]) * step).sum(1)
        ratio = np.where(_finite(*new), (change + 1e-2 * tolerance) / gain, -1.0)
        radius = np.where(
            ratio > 0.25,
            np.minimum(np.where(ratio > 0.7, np.maximum(radius, 2 * length), radius), _MAX_RADIUS),
            np.minimum(length, radius) / 3.0,
        )
        good = ratio > 1e-3
        if good.all():
            theta, (value, score, curvature) = trial, new
        else:
            theta = np.where(good[:, None], trial, theta)
            value[good], score[good], curvature[good] = (x[good] for x in new)
    return out


def _finite(value: np.ndarray, score: np.ndarray, curvature: np.ndarray) -> np.ndarray:
    return np.isfinite(value + score.sum(1) + curvature.sum((1, 2)))


def _step(
    score: np.ndarray,
    curvature: np.ndarray,
    along: np.ndarray | None,
    radius: np.ndarray,
    tolerance: float,
    symmetric: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the step, its expected gain, its length, and whether this is no maximum."""
    if along is not None:
        score, curvature = (along @ score[:, :, None])[:, :, 0], along @ curvature @ along
    bend, axes = np.linalg.eigh(
        curvature if symmetric else 0.5 * (curvature + curvature.swapaxes(1, 2))
    )
    pull = (score[:, None, :] @ axes)[:, 0]
    limit = radius[:, None]
    newton = bend * limit > np.abs(pull)
    move = np.where(newton, pull / bend, np.copysign(limit, pull))
    gains = move * (pull - 0.5 * bend * move)
    noise = 1e-13 * np.maximum(bend[:, -1:], 1.0)
    rising = bend < -noise
    # Without this, a parameter would drift so far that it could never come back.
    settled = gains.sum(1, keepdims=True) < tolerance
    spent = ((gains < 0.1 * tolerance) | settled) & ~rising & (bend < 1e4 * tolerance)
    spent |= (np.abs(bend) <= noise) & (np.abs(pull) <= noise)
    move[spent] = gains[spent] = 0.0
    if not symmetric:
        free = newton & ~spent
        full = axes.swapaxes(1, 2) @ curvature @ axes
        full = np.where(free[:, :, None] & free[:, None, :], full, np.eye(score.shape[1]))
        exact = np.linalg.solve(full, np.where(free, pull, move)[:, :, None])[:, :, 0]
        move = np.where((np.abs(exact) <= limit).all(1, keepdims=True), exact, move)
        gains = move * (pull - 0.5 * bend * move)
    step = (axes @ move[:, :, None])[:, :, 0]
    return step, gains.sum(1), np.abs(move).max(1), rising.any(1)
