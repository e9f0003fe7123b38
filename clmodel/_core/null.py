"""The model without covariates, against which a fit's likelihood is measured."""

from __future__ import annotations

import numpy as np

from clmodel._core.curve.kernels import Multilinear
from clmodel._core.curve.problem import Problem, Responses
from clmodel._core.curve.structure import Basis, Structure
from clmodel._core.estimate import estimate
from clmodel._core.records import Settings


def null_loglike(problem: Problem, responses: Responses) -> float:
    """Return the log-likelihood of one probability for all rows, without the constants.

    The null must be nested in the model. So it keeps the family's own predictors, and it keeps
    the offset unless another free component can make the mean constant.
    """
    own = problem.structure
    keeps_offset = problem.offset is not None and own.kernel.size == 1
    if not (own.extras or keeps_offset):
        yes, no = (x.sum(1) for x in responses.counts)
        return float(own.family.saturated(yes, no)[0])
    ones, first_extra = np.ones((problem.n, 1)), len(own.bases) - own.extras
    structure = Structure(
        own.kernel if keeps_offset else Multilinear(np.array([0.0, 1.0])),
        [Basis.of(ones, None), *own.bases[first_extra:]],
        link=own.link,
        family=own.family,
        mean_offset=own.mean_offset if keeps_offset else None,
    )
    designs = [ones, *problem.designs[first_extra:]]
    null = Problem(structure, designs, None, offset=problem.offset if keeps_offset else None)
    return float(estimate(null, responses, Settings(None)).loglike[0])
