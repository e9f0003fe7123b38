"""Which rows lie on one curve, and which rows are alike in everything."""

from __future__ import annotations

import numpy as np

from clmodel._core.curve.distinct import distinct_rows, row_ranks
from clmodel._core.curve.problem import Problem, Responses

__all__ = ["curve_codes", "distinct_rows", "pooled", "pooled_if_few", "row_ranks", "worth_pooling"]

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


def pooled_if_few(problem: Problem, responses: Responses) -> tuple[Problem, Responses]:
    """Return `pooled` rows if few are distinct, and otherwise the rows given."""
    if problem.repeats and worth_pooling(problem.distinct[1].n, responses.total.max()):
        return pooled(problem, responses)
    return problem, responses
