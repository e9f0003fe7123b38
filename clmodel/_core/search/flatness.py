"""Whether a response changes along the first component at all."""

from __future__ import annotations

import numpy as np

from clmodel._core.curve.distinct import count_distinct
from clmodel._core.curve.mean import Mean
from clmodel._core.curve.structure import FAR
from clmodel._core.equations.cutoff import Reference
from clmodel._core.equations.limits import Directions
from clmodel._core.equations.objective import Equations
from clmodel._core.search import tuning
from clmodel._core.search.candidates import STEP, Candidates


def against_flat(
    equations: Equations, best: Candidates, flat: Candidates, estimated: int, reference: Reference
) -> tuple[np.ndarray, np.ndarray]:
    """Test each replicate's `best` fit, of `estimated` parameters, against its `flat` one.

    When the asymptotes can meet, a flat response has no threshold at all, and what the search
    finds is noise. A fit is called flat if neither a likelihood-ratio test nor a test for a
    trend tells it from flat.

    Returns
    -------
    df : ndarray
        How many parameters the flat model leaves undetermined; 0 where it is far behind.
    is_flat : ndarray
    """
    structure = equations.problem.structure
    statistic = 2.0 * (best.value - flat.value)
    df, is_flat = np.zeros(len(statistic)), np.zeros(len(statistic), dtype=bool)
    if (statistic == np.inf).all():
        # There is no flat fit to test against, as under a penalty.
        return df, is_flat
    size = _test_sizes(best, equations.problem.n)
    if ((best.kind == STEP) & (statistic < _cutoffs(reference, size, estimated))).any():
        # Rows that are alike offer no cut between them. They are counted only if it can matter.
        problem = equations.problem
        size = _test_sizes(best, count_distinct(problem.designs, problem.z, problem.offset))
    # df is at most `estimated`, so the other replicates are significant whatever theirs is.
    near = np.flatnonzero(statistic < _cutoffs(reference, size, estimated))
    slopes = len(structure.bases[0].one) - (not structure.biomarker and structure.bases[0].constant)
    if len(near) and slopes:
        information = equations.evaluate(flat.theta[near], near, False)[2]
        slope = np.arange(structure.slices[0].stop)[-slopes:]
        information[:, slope] = information[:, :, slope] = 0.0
        unknown = Directions.of(equations, flat.theta[near], near, information).unknown
        df[near] = unknown.any(1).sum(1)
        # If more than the slopes is undetermined, the asymptotes have met.
        cutoffs = _cutoffs(reference, size[near], df[near])
        is_flat[near] = (df[near] > slopes) & (statistic[near] < cutoffs)
        # A trend counts only as far as the model can follow it, hence the smaller statistic.
        trend = np.minimum(trend_statistic(equations, flat.theta[near], near) ** 2, statistic[near])
        columns = 1 if structure.biomarker else slopes
        is_flat[near] &= trend < reference.cutoff(tuning.FLAT_TEST_SIZE, columns)
    return df, is_flat


def _test_sizes(best: Candidates, rows: int) -> np.ndarray:
    """Apply Bonferroni's rule: a step is the best of many cuts, about log(rows) independent."""
    return tuning.FLAT_TEST_SIZE / np.where(best.kind == STEP, max(np.log(rows), 1.0), 1.0)


def _cutoffs(reference: Reference, size: np.ndarray, df: np.ndarray | int) -> np.ndarray:
    """Return each replicate's cut-off. A batch has only a few distinct tests."""
    tests = list(zip(size.tolist(), (df + np.zeros(len(size))).tolist()))
    cutoffs = {test: reference.cutoff(test[0], int(test[1])) for test in set(tests)}
    return np.array([cutoffs[test] for test in tests])


def trend_statistic(equations: Equations, theta: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Return the root of the score statistic for adding a logistic trend to flat fits.

    In the biomarker form it has the trend's sign, and rows at dose 0 do not count.
    """
    block = equations.problem.of_members(equations.owner[members]).whole
    mean = Mean(equations.problem.structure, block, theta)
    data = equations.responses.take(equations.owner[members])
    yes, no = data.counts
    if data.trials is not None:
        # Correlated trials count for fewer.
        yes, no = (x / mean.family.inflation(data.trials) for x in (yes, no))
    counted = 1.0 if block.z is None else block.z > -FAR
    columns = block.designs[0] if block.z is None else (block.z * counted)[..., None, :]
    variance = equations.problem.structure.family.variance(mean.p, mean.q)
    weight = ((yes + no) * variance * counted)[:, None]
    centred = columns - (weight * columns).sum(2, keepdims=True) / weight.sum(2, keepdims=True)
    centred = np.nan_to_num(centred)
    score = centred @ ((yes * mean.q - no * mean.p) * counted)[:, :, None]
    information = (centred * weight) @ centred.swapaxes(1, 2)
    inverse = np.linalg.pinv(information, tuning.TREND_RANK_TOLERANCE)
    root = np.sqrt(score.swapaxes(1, 2) @ inverse @ score)[:, 0, 0]
    return root if block.z is None else root * np.sign(score[:, 0, 0])
