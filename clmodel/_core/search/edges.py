"""One place for a step when only the first or the last dose differs from the rest.

Such a step can pass through that dose, at any height, or lie in the gap beside it. All of these
fit equally well, and the solver stops at whichever it meets, which depends on the model's form.
The one in the gap is reported: its asymptote is then that dose's own rate.
"""

from __future__ import annotations

import numpy as np

from clmodel._core.curve.mean import Mean
from clmodel._core.equations.limits import near_an_end
from clmodel._core.equations.objective import Equations
from clmodel._core.search import tuning
from clmodel._core.search.candidates import FLAT, STEP, Candidates
from clmodel._core.search.runs import run_from


def into_the_gap(equations: Equations, found: Candidates, maxiter: int) -> Candidates:
    """Replace each best step through an outermost dose by one beside it, if that fits as well."""
    problem, structure = equations.problem, equations.problem.structure
    is_free = equations.allows_steps and equations.constraint is None and problem.offset is None
    one_slope = not structure.biomarker or structure.bases[0].level
    if not (is_free and one_slope and structure.kernel.size > 1):
        return found
    best = found.pick()
    steep = (best.kind == STEP) | (best.slope_information < tuning.EDGE_SLOPE_INFORMATION)
    members = np.flatnonzero(steep & (best.kind != FLAT) & best.converged)
    if not len(members):
        return found
    starts = np.full(best.theta.shape, np.nan)
    starts[members] = _beside_the_edge(equations, members, best.theta[members])
    if np.isnan(starts).any(1).all():
        return found
    moved = run_from(equations, starts[:, None], maxiter)
    new = moved.pick()
    as_good = (new.kind == STEP) & (new.value > best.value - tuning.EDGE_TIE)
    return found.giving_way(moved, np.where(as_good, best.value, np.nan), tuning.EDGE_TIE)


def _beside_the_edge(equations: Equations, members: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """Return each step moved into the gap; NaN unless just an outermost dose is on it."""
    structure = equations.problem.structure
    mean = Mean(structure, equations.problem.of_members(members).whole, theta)
    eta, counted = mean.eta[0], equations.responses.take(equations.owner[members]).sizes > 0
    at_an_end = near_an_end(structure.link, eta)
    on, off = counted & ~at_an_end, counted & at_an_end
    (first_on, last_on), (first_off, last_off) = (
        (eta.min(1, where=rows, initial=np.inf), eta.max(1, where=rows, initial=-np.inf))
        for rows in (on, off)
    )
    one_dose = np.abs(last_on - first_on) < tuning.EDGE_TIE
    one_side = first_off * np.sign(last_off) > 0
    neighbour = np.where(last_off < 0, last_off, first_off)
    middle = np.where(one_dose & one_side, (last_on + neighbour) / 2, np.nan)[:, None]

    # The other components may have run to 0 or 1, from where they could not return.
    out = np.clip(theta, -tuning.EDGE_LEVEL, tuning.EDGE_LEVEL) + 0.0 * middle
    one = structure.bases[structure.lead - 1].one
    if structure.biomarker:
        slope, threshold = structure.slices[:2]
        out[:, slope] = theta[:, slope] + np.log(tuning.EDGE_STEEPENING)
        out[:, threshold] = theta[:, threshold] + middle / mean.steepness * one
    else:
        out[:, structure.first] = tuning.EDGE_STEEPENING * (
            theta[:, structure.first] - middle * one
        )
    return out
