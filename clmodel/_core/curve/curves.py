"""Which rows lie on one curve, and which rows are alike in everything."""

from __future__ import annotations

import numpy as np

from clmodel._core.curve.distinct import POOLED_ROWS, distinct_rows, row_ranks
from clmodel._core.curve.problem import Problem, Responses

__all__ = [
    "curve_codes",
    "distinct_rows",
    "pooled",
    "pooled_if_few",
    "row_ranks",
    "too_varied",
    "worth_pooling",
]

# With more groups than this, all rows count as one.
_MAX_CURVES = 200
# A fit pools its rows if the distinct ones are at most this share of the trials. That is the same
# for counts and for their expanded rows, so that the two are searched alike.
_WORTH_POOLING = 1 / 3


def curve_codes(problem: Problem) -> np.ndarray:
    """Number the groups that the first component's categorical covariates make."""
    lead = problem.structure.lead
    pairs = zip(problem.designs[:lead], problem.indicators[:lead])
    codes, examples = distinct_rows([design[:, chosen] for design, chosen in pairs], None)
    return codes if len(examples) <= min(_MAX_CURVES, problem.n / 2) else 0 * codes


def pooled(problem: Problem, responses: Responses) -> tuple[Problem, Responses]:
    """Return the distinct rows in a fixed order, with their counts and without their clusters.

    The likelihood under independence is the same for them as for the rows themselves. That
    holds only for binomial rows, so others are returned as they are.
    """
    if problem.structure.extras:
        return problem, responses
    codes, distinct = problem.distinct
    return distinct, responses.summed(codes)


def worth_pooling(distinct: int, trials: float) -> bool:
    """Say whether so many `distinct` rows are few, beside their `trials` in all."""
    return bool(distinct <= _WORTH_POOLING * trials)


def too_varied(z: np.ndarray | None, trials: float) -> bool:
    """Say whether a short biomarker alone rules out pooling, which spares comparing whole rows."""
    if z is None or len(z) > POOLED_ROWS or worth_pooling(len(z), trials):
        return False
    ordered = np.sort(z)
    return not worth_pooling(1 + int(np.count_nonzero(ordered[1:] != ordered[:-1])), trials)


def pooled_if_few(problem: Problem, responses: Responses) -> tuple[Problem, Responses]:
    """Return `pooled` rows if few are distinct, and otherwise the rows given."""
    trials = responses.total.max()
    if too_varied(problem.z, trials):
        return problem, responses
    if problem.repeats and worth_pooling(problem.distinct[1].n, trials):
        return pooled(problem, responses)
    return problem, responses
