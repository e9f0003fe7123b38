"""Which asymptote is the lower, when the signs of the threshold's coefficients are free."""

from __future__ import annotations

import numpy as np

from clmodel._core.curve.mean import Mean
from clmodel._core.curve.problem import Problem
from clmodel._core.equations.objective import Equations

# Anything smaller is rounding: of a constraint's coefficient, and of a sum of probabilities.
_NO_COEFFICIENT, _NO_EXCESS = 1e-12, 1e-9


def must_be_upright(equations: Equations) -> bool:
    """Say whether the lower asymptote has to be the lower one, on average."""
    structure, constraint = equations.problem.structure, equations.constraint
    if not structure.ordered or constraint is None:
        return structure.ordered
    # A constraint on the threshold fixes its sign, and with it the orientation.
    gradient = constraint(np.zeros((1, structure.size)), np.zeros(1, dtype=int))[1]
    return bool(np.abs(gradient[..., structure.first]).max() < _NO_COEFFICIENT)


def upside_down(equations: Equations, theta: np.ndarray) -> np.ndarray:
    """Say which members have the lower asymptote above the upper, on average."""
    excess = np.zeros(len(theta))
    for block, part in equations.problem.of_members(equations.owner).tiles(len(theta)):
        lower, upper = Mean(equations.problem.structure, block, theta[part]).u[1:3]
        sizes = equations.responses.take(equations.owner[part], block.rows).sizes
        excess[part] += ((lower - upper) * sizes).sum(1)
    return excess > _NO_EXCESS


def mirror(problem: Problem, theta: np.ndarray) -> np.ndarray:
    """Return the same curves with the asymptotes exchanged, as nearly as the designs allow.

    The first predictor is reflected about its halfway point. Unless the link is symmetric that
    changes the curve's shape a little, and the result is only a start.
    """
    structure, out = problem.structure, theta.copy()
    parts, designs = structure.slices, problem.whole.designs
    halfway = structure.link.quantile(1 / 2) * structure.bases[0].one
    out[:, parts[0]] = 2.0 * halfway - theta[:, parts[0]]
    for j, k in ((1, 2), (2, 1)):
        # The least-squares map from one asymptote's coefficients to the other's.
        gram, cross = designs[j] @ designs[j].T, designs[j] @ designs[k].T
        out[:, parts[j]] = theta[:, parts[k]] @ np.linalg.lstsq(gram, cross, rcond=None)[0].T
    return out
