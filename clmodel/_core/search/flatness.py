"""Whether a response changes along the first component at all."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtri

from clmodel._core.curve.mean import Mean
from clmodel._core.curve.structure import FAR
from clmodel._core.equations.limits import Directions
from clmodel._core.equations.objective import Equations
from clmodel._core.search.candidates import STEP, Candidates


def against_flat(
    equations: Equations, best: Candidates, flat: Candidates, estimated: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the flat model's saving in parameters, and where the fit is no better than it.

    When the asymptotes can meet, a flat response has no threshold at all, and what the search
    finds is noise. A fit is called flat if neither a likelihood-ratio test nor a test for a
    trend, at 5%, tells it from flat.
    """
    structure = equations.problem.structure
    statistic = 2.0 * (best.value - flat.value)
    df, weak = np.zeros(len(statistic)), np.zeros(len(statistic), dtype=bool)
    # A step is the best of many cuts, of which about log(n) are independent.
    tries = np.where(best.kind == STEP, max(np.log(equations.problem.n), 1.0), 1.0)
    near = np.flatnonzero(statistic < chdtri(estimated, 0.05 / tries))
    slopes = len(structure.bases[0].one) - (not structure.biomarker and structure.bases[0].constant)
    if len(near) and slopes:
        information = equations.evaluate(flat.theta[near], near, False)[2]
        slope = np.arange(structure.slices[0].stop)[-slopes:]
        information[:, slope] = information[:, :, slope] = 0.0
        unknown = Directions.of(equations, flat.theta[near], near, information).unknown
        df[near] = unknown.any(1).sum(1)
        weak[near] = (df[near] > slopes) & (statistic[near] < chdtri(df[near], 0.05 / tries[near]))
        # A trend that the model cannot follow gains it nothing, and leaves it flat.
        trend = np.abs(trend_statistic(equations, flat.theta[near], near))
        columns = 1 if structure.biomarker else slopes
        weak[near] &= np.minimum(trend**2, statistic[near]) < chdtri(columns, 0.05)
    return df, weak


def trend_statistic(equations: Equations, theta: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Return the root of the score statistic for a logistic trend that flat fits leave over.

    In the biomarker form it has the trend's sign, and rows at dose 0 do not count.
    """
    block = equations.problem.whole
    mean = Mean(equations.problem.structure, block, theta)
    yes, no = equations.responses.take(equations.owner[members]).counts
    counted = 1.0 if block.z is None else block.z > -FAR
    columns = block.designs[0] if block.z is None else (block.z * counted)[None]
    weight = ((yes + no) * mean.p * mean.q * counted)[:, None]
    centred = columns - (weight * columns).sum(2, keepdims=True) / weight.sum(2, keepdims=True)
    centred = np.nan_to_num(centred)
    score = centred @ ((yes * mean.q - no * mean.p) * counted)[:, :, None]
    inverse = np.linalg.pinv((centred * weight) @ centred.swapaxes(1, 2), 1e-10)
    root = np.sqrt(score.swapaxes(1, 2) @ inverse @ score)[:, 0, 0]
    return root if block.z is None else root * np.sign(score[:, 0, 0])
