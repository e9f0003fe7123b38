"""Restarts of one group's curve, with the other groups left where they are.

Every other start gives all groups much the same shape. Without these the search misses maxima at
which one group is level or a step and the others are not.
"""

from __future__ import annotations

import numpy as np

from clmodel._core.curve.problem import Problem
from clmodel._core.equations.objective import Equations
from clmodel._core.search import tuning
from clmodel._core.search.starts import Starts


def one_group_starts(equations: Equations, starts: Starts, theta: np.ndarray) -> list[np.ndarray]:
    """Return a set of starts about each replicate's `theta`, for each group that is in doubt."""
    problem, groups = equations.problem, equations.own_slopes
    if groups is None or not equations.allows_steps:
        return []
    information = equations.evaluate(theta, np.arange(len(theta)), False)[2]
    known = np.nan_to_num(groups.slope_information(information))
    chosen = np.tile(np.arange(known.shape[1]), (len(theta), 1))
    if known.shape[1] > tuning.RESTARTED_GROUPS:
        chosen = np.argsort(known, axis=1, kind="stable")[:, : tuning.RESTARTED_GROUPS]
        chosen[np.take_along_axis(known, chosen, 1) > tuning.DOUBTFUL_SLOPE] = -1
    rest, found = starts.tempered(theta)[:, None], {}
    for group in np.unique(chosen[chosen >= 0]).tolist():
        rows = np.flatnonzero(groups.codes == group)
        alone = Starts(problem.subset(rows), equations.responses.take(slice(None), rows))
        own = np.concatenate([alone.spread(True), starts.level(theta)], axis=1)
        found[group] = rest + (own - rest) @ _confined(problem, rows)
    if not found:
        return []
    # Groups without ties have fewer starts.
    most = max(x.shape[1] for x in found.values())
    out = np.full((chosen.shape[1], len(theta), most, theta.shape[1]), np.nan)
    for group, own in found.items():
        member, place = np.nonzero(chosen == group)
        out[place, member, : own.shape[1]] = own[member]
    return list(out[(chosen >= 0).any(0)])


def _confined(problem: Problem, rows: np.ndarray) -> np.ndarray:
    """Return the matrix that confines a change of the parameters to `rows`, by least squares."""
    structure = problem.structure
    out = np.zeros((structure.size, structure.size))
    for design, part in zip(problem.whole.designs, structure.slices):
        own = design[:, rows]
        out[part, part] = own @ own.T @ np.linalg.pinv(design @ design.T)
    return out
