"""The ordinary regression as a rival to a step.

With its asymptotes at 0 and 1 it can be a very shallow maximum, which the other starts meet only
by chance. The fit would then depend on the model's form.
"""

from __future__ import annotations

import numpy as np

from clmodel._core.equations.objective import Equations
from clmodel._core.search import tuning
from clmodel._core.search.candidates import FINITE, FLAT, STEP, Candidates
from clmodel._core.search.runs import has_constant_asymptotes, is_simple, run_from
from clmodel._core.search.starts import Starts


def with_ordinary(
    equations: Equations, starts: Starts, found: Candidates, maxiter: int
) -> Candidates:
    """Add the ordinary regression where a step would be picked, if it is a maximum too."""
    if not (is_simple(equations) and has_constant_asymptotes(equations) and found.kind.any()):
        return found
    best, others = found.pick(), slice(equations.problem.structure.first.stop, None)
    wanted = (best.kind == STEP) & ~_are_far(best.theta[:, others])
    if wanted.any():
        gain, (least, most) = best.value - found.best(FLAT).value, tuning.ORDINARY_GAINS
        wanted &= (least < gain) & (gain < most)
    if not wanted.any():
        return found
    start = np.where(wanted[:, None, None], starts.ordinary(), np.nan)
    new = run_from(equations, start, maxiter, earlier=found)
    end = new.best(FINITE)
    # The solver cannot come back from so far out, so ask nearer in whether the way is outwards.
    theta, level = np.nan_to_num(end.theta), tuning.SATURATED_LEVEL
    theta[:, others] = np.clip(theta[:, others], -level, level)
    score = equations.evaluate(theta, np.arange(len(theta)), False)[1]
    is_maximum = _are_far(theta[:, others]) & ((score * theta)[:, others] > 0).all(1)
    kept = end.without(~(is_maximum & end.converged))
    return found + Candidates(*(x[:, None] for x in vars(kept).values()))


def _are_far(levels: np.ndarray) -> np.ndarray:
    """Say for which replicates every other component is all but 0 or 1."""
    return np.asarray((np.abs(levels) > tuning.LEVELS[-1]).all(1))
