"""The far end of a level valley, where the solver has stopped on the way.

Where it stops depends on the model's form. The end of the valley does not, so that is reported
if it fits as well.
"""

from __future__ import annotations

import numpy as np

from clmodel._core.curve.links import tail_reach
from clmodel._core.curve.mean import Mean
from clmodel._core.equations.limits import examine_slope
from clmodel._core.equations.objective import Equations
from clmodel._core.equations.solver import LONG_RUN
from clmodel._core.search import tuning
from clmodel._core.search.candidates import FLAT, STEP, Candidates
from clmodel._core.search.runs import is_simple, run_from


def to_the_end(equations: Equations, found: Candidates, maxiter: int) -> Candidates:
    """Carry each best curve on to a step, or an asymptote to 0 or 1, if that loses nothing."""
    if not (equations.allows_steps and is_simple(equations)):
        return found
    best = found.pick()
    sloped = best.converged & (best.kind != FLAT)
    if (slow := sloped & (best.iterations >= LONG_RUN)).any():
        starts = np.where(slow[:, None, None], _saturated(equations, best.theta), np.nan)
        ends = run_from(equations, starts, maxiter)
        found += ends.without(~(ends.value > best.value[:, None]))
        best = found.pick()
    members = np.flatnonzero(sloped & (best.slope_information < tuning.ALL_BUT_STEP))
    if not len(members) or tail_reach(equations.problem.structure.link) > 1:
        return found
    theta = best.theta[members]
    expected = equations.evaluate(theta, members, False)[2]
    nearly = examine_slope(equations, theta, expected, tuning.ALL_BUT_STEP)[1]
    if nearly.any():
        nearly &= (best.kind[members] != STEP) | ~examine_slope(equations, theta, expected)[1]
    if not nearly.any():
        return found
    starts = np.full(best.theta.shape, np.nan)
    starts[members[nearly]] = _steepened(equations, members[nearly], theta[nearly])
    steps = run_from(equations, starts[:, None], maxiter, scoring=0)
    new = steps.pick()
    as_good = (new.kind == STEP) & (np.abs(new.value - best.value) < tuning.SAME_MAXIMUM)
    return found.giving_way(steps, np.where(as_good, best.value, np.nan), tuning.SAME_MAXIMUM)


def _saturated(equations: Equations, theta: np.ndarray) -> np.ndarray:
    """Return a copy of `theta` for each other component, with that one near its nearer end."""
    structure = equations.problem.structure
    others = list(zip(structure.slices, structure.bases))[structure.lead :]
    out = np.repeat(theta[:, None], max(len(others), 1), axis=1)
    for k, (part, basis) in enumerate(others):
        level = (theta[:, part] @ basis.one)[:, None]
        out[:, k, part] += np.copysign(tuning.SATURATED_LEVEL, level) * basis.one
    return out


def _steepened(equations: Equations, members: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """Return each curve made a step, turned about the rows that are nearest to halfway up."""
    structure = equations.problem.structure
    mean = Mean(structure, equations.problem.of_members(members).whole, theta)
    counted = equations.responses.take(equations.owner[members]).sizes > 0
    eta = np.where(counted, mean.rise, np.inf)
    pivot = np.take_along_axis(eta, np.abs(eta).argmin(1)[:, None], 1)
    away = np.abs(eta - pivot)
    nearest = away.min(1, where=away > tuning.EDGE_TIE, initial=np.inf, keepdims=True)
    factor = np.maximum((tuning.STEP_MARGIN + np.abs(pivot)) / nearest, 1.0)
    out, one = theta.copy(), structure.bases[structure.lead - 1].one
    if structure.biomarker:
        slope, threshold = structure.slices[:2]
        out[:, slope] += np.log(factor) * structure.bases[0].one
        out[:, threshold] += pivot * (1 - 1 / factor) / mean.steepness * one
    else:
        out[:, structure.first] = factor * theta[:, structure.first] + (1 - factor) * pivot * one
    return out
