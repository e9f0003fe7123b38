"""From where the solver stopped to what is reported: limits, statuses and parameters."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from clmodel._core.curve.mean import Mean
from clmodel._core.curve.stacked import StackedProblem, member_of
from clmodel._core.curve.structure import Structure
from clmodel._core.equations.limits import Directions, examine_slope, to_limit
from clmodel._core.equations.objective import Equations
from clmodel._core.equations.solver import solve
from clmodel._core.records import STATUSES, CurveStatuses
from clmodel._core.unsloped import at_one_end

# A parameter is infinite if more than this share of it lies along the way to the limit.
_INFINITE_SHARE = 1e-9


@dataclass(frozen=True)
class Endpoints:
    """A batch of solutions, each with the limit that it tends to.

    Attributes
    ----------
    theta, limit, directions
        As in `Estimates`.
    heading : ndarray
        The direction in which the parameters run to infinity; zeros if they do not.
    converged : ndarray
        Whether the solver did.
    singular : ndarray
        Whether the data leave some direction open.
    is_step, is_flat : ndarray
        Whether the first component is a step, and whether it has no slope.
    """

    theta: np.ndarray
    limit: np.ndarray
    directions: Directions
    heading: np.ndarray
    converged: np.ndarray
    singular: np.ndarray
    is_step: np.ndarray
    is_flat: np.ndarray


def take_limits(
    equations: Equations,
    theta: np.ndarray,
    information: np.ndarray,
    converged: np.ndarray,
    from_flat: np.ndarray,
    maxiter: int,
) -> Endpoints:
    """Find which solutions lie at infinity, and carry those to their limits.

    `information` is the expected one at `theta`, and `from_flat` says where the search chose
    the flat model.
    """
    directions = Directions.of(equations, theta, np.arange(len(theta)), information)
    singular = np.asarray(directions.unknown.any((1, 2)))
    limit, heading, is_step = theta.copy(), np.zeros_like(theta), np.zeros(len(theta), dtype=bool)
    if singular.any():
        is_step = singular & ~from_flat & examine_slope(equations, theta, information)[1]
        for i in np.flatnonzero(singular & converged).tolist():
            problem = equations.problem.of_member(i)
            own = equations if problem is equations.problem else replace(equations, problem=problem)
            mean = Mean(problem.structure, problem.whole, theta[i : i + 1])
            # A step needs rows on both sides. With its slope held, a curve may just leave the data.
            is_step[i] = is_step[i] and not at_one_end(problem, mean)
            limit[i], heading[i] = to_limit(
                own, theta[i], mean, i, is_step[i], directions.unknown[i]
            )
    if is_step.any():
        # Short of the step, the other components make up for its tails: refit them at the step.
        structure = equations.problem.structure
        frozen = np.zeros(theta.shape, dtype=bool) if equations.frozen is None else equations.frozen
        if structure.biomarker and structure.bases[0].level and equations.constraint is None:
            # The one log slope has no gradient there, and would drift back.
            frozen = frozen | (np.arange(structure.size) == 0)
        starts = np.where(is_step[:, None], limit, np.nan)
        exact = solve(replace(equations, frozen=frozen), starts, maxiter, metric=equations.metric)
        change = np.where(exact.converged[:, None], exact.theta - limit, 0.0)
        limit += change
        change[:, structure.first] = 0.0
        theta = theta + change
    if singular.any() and equations.own_slopes is not None:
        flatter = equations.own_slopes.flattened(limit)
        members = np.arange(len(theta))
        before, after = (equations.evaluate(x, members, False)[0] for x in (limit, flatter))
        limit = np.where((converged & (after > before))[:, None], flatter, limit)
    is_flat = singular & from_flat
    return Endpoints(theta, limit, directions, heading, converged, singular, is_step, is_flat)


def statuses(ends: Endpoints, no_threshold: np.ndarray) -> np.ndarray:
    """Return positions in `STATUSES`. `no_threshold` marks fits no better than a flat curve."""
    status = np.where(ends.singular, STATUSES.index("boundary"), STATUSES.index("converged"))
    status[ends.is_step] = STATUSES.index("step")
    status[ends.is_flat | no_threshold] = STATUSES.index("flat")
    status[~ends.converged] = STATUSES.index("failed")
    return status


def reported_params(
    structure: Structure, ends: Endpoints, curves: CurveStatuses | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the user's parameters, infinite at a limit and NaN if open, and which are so."""
    params, matrix = structure.to_params(ends.theta), structure.matrix
    if not ends.singular.any():
        return params, np.zeros(params.shape, dtype=bool)
    drift = ends.heading @ matrix.T
    infinite = np.abs(drift) > _INFINITE_SHARE * np.linalg.norm(matrix, axis=1)
    undetermined = ends.directions.undetermined(matrix[None])
    params[undetermined] = np.nan
    unsloped = np.zeros(params.shape, dtype=bool)
    unsloped[ends.is_step | ends.is_flat, structure.first] = True
    if curves is not None:
        unsloped = curves.involve(matrix[:, structure.first], "step")
        unsloped[ends.is_flat, structure.first] = True
    undetermined |= unsloped
    if structure.biomarker:
        # A step still has a threshold, though no standard error for it.
        threshold = structure.slices[1]
        at_steps = structure.to_params(ends.limit[ends.is_step])
        params[ends.is_step, threshold] = at_steps[:, threshold]
    params[infinite] = np.inf * drift[infinite]
    if curves is not None:
        # A curve that is level or beyond its doses has no numbers of its own.
        level = curves.involve(matrix[:, structure.first], "flat") & ends.singular[:, None]
        params[level], undetermined[level] = np.nan, True
    params[ends.is_flat, structure.first] = np.nan
    if structure.biomarker and structure.slices[0].stop == 1:
        # A flat curve's one log slope is that of 0.
        params[ends.is_flat, 0] = -np.inf
    at_boundary = undetermined | infinite
    # A failed fit shows where it stopped.
    failed = ~ends.converged
    params[failed], at_boundary[failed] = structure.to_params(ends.theta[failed]), False
    return params, at_boundary


def stacked_params(problem: StackedProblem, ends: Endpoints) -> tuple[np.ndarray, np.ndarray]:
    """Return `reported_params` for members that each have their own scale."""
    each = [
        reported_params(x.structure, member_of(ends, i)) for i, x in enumerate(problem.problems)
    ]
    params, at_boundary = map(np.concatenate, zip(*each))
    return params, at_boundary
