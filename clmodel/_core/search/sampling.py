"""Samples of the rows, on which a search of many rows begins."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from clmodel._core.equations.objective import Equations
from clmodel._core.search import tuning


def subsample(equations: Equations, size: int) -> Equations:
    """Return one replicate's equations on a seeded sample of about `size` rows.

    A rare outcome is oversampled and weighted back. The penalty shrinks with the trials, so that
    the maxima stay about where they were.
    """
    problem, responses = equations.problem, equations.responses
    rng = np.random.default_rng(tuning.SAMPLE_SEED)
    events = responses.successes[0] > 0
    is_rare = events if np.count_nonzero(events) < problem.n / 2 else ~events
    share = max(int(is_rare.sum()), 1) / problem.n
    rows, weight = np.sort(rng.choice(problem.n, size, replace=False, shuffle=False)), None
    if share < tuning.RARE_OUTCOME:
        rare, common = np.flatnonzero(is_rare), rows[~is_rare[rows]]
        rare = rng.choice(rare, min(len(rare), int(size * tuning.RARE_SAMPLE_SHARE)), replace=False)
        rows = np.concatenate([rare, common])
        each = share / max(len(rare), 1), (1 - share) / len(common)
        # The weights add up to the size of a simple random sample with as many rare outcomes.
        weight = np.repeat(each, [len(rare), len(common)]) * max(len(rare) / share, size)
    data = responses.take(slice(None), rows)
    if weight is not None:
        data = replace(data, weight=weight[None] * (1.0 if data.weight is None else data.weight))
    penalty = equations.penalty
    if penalty is not None:
        penalty = replace(penalty, matrix=penalty.matrix * data.total[0] / responses.total[0])
    return replace(equations, problem=problem.subset(rows), responses=data, penalty=penalty)
