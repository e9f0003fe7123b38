"""Which rows lie on one curve, and which rows are alike in everything."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from clmodel._core.curve.problem import Problem, Responses

# With more groups than this, all rows count as one.
_MAX_CURVES = 200


def row_ranks(columns: Sequence[np.ndarray], n: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's rank among the distinct rows, and one row of each rank."""
    order = np.lexsort(columns[::-1]) if len(columns) else np.arange(n)
    new = np.arange(n) == 0
    for column in columns:
        ordered = column[order]
        new[1:] |= ordered[1:] != ordered[:-1]
    codes = np.empty(n, dtype=np.intp)
    codes[order] = np.cumsum(new) - 1
    return codes, order[new]


def curve_codes(problem: Problem) -> np.ndarray:
    """Number the groups that the first component's categorical covariates make."""
    lead = problem.structure.lead
    pairs = zip(problem.designs[:lead], problem.indicators[:lead])
    columns = [column for design, chosen in pairs for column in design.T[chosen]]
    codes, examples = row_ranks(columns, problem.n)
    return codes if len(examples) <= min(_MAX_CURVES, problem.n / 2) else 0 * codes


def distinct_rows(
    designs: Sequence[np.ndarray], z: np.ndarray | None, offset: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's rank among the distinct rows of covariates, and one row of each rank."""
    columns = [column for design in designs for column in design.T]
    if offset is not None:
        columns.append(offset)
    return row_ranks(columns if z is None else [z, *columns], len(designs[0]))


def pooled(problem: Problem, responses: Responses) -> tuple[Problem, Responses]:
    """Return the distinct rows in a fixed order, with their counts and without their clusters.

    The likelihood under independence is the same for them as for the rows themselves. That
    holds only for binomial rows, so others are returned as they are.
    """
    if problem.structure.extras:
        return problem, responses
    codes, examples = distinct_rows(problem.designs, problem.z, problem.offset)
    yes, no = (np.array([np.bincount(codes, row) for row in x]) for x in responses.counts)
    return problem.subset(examples), Responses(yes, yes + no)
