"""Starts at which a function has a set value exactly, for the test of that value.

Two steep curves can pass through one dose at very different heights, and their thresholds are
then all but equal. A climb towards equal thresholds would only steepen them, and lose no
likelihood. From a start that has the value already, there is nothing to gain that way.
"""

from __future__ import annotations

import numpy as np

from clmodel._core.curve.problem import Problem
from clmodel._core.region.targets import Targets, differentiate

_ITERATIONS = 6
# The longest move of another component, on the logit scale, in one iteration.
_LONGEST = 2.0


def onto_values(
    problem: Problem, targets: Targets, starts: np.ndarray, which: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Move start i towards where function ``which[i]`` is ``values[i]``, keeping its slopes."""
    structure, theta = problem.structure, starts.copy()
    axes = np.tile(np.eye(theta.shape[1]), (len(theta), 1, 1))
    first, others = structure.first, slice(structure.first.stop, None)
    if structure.biomarker:
        axes[:, first, first] *= structure.scales(theta[:, : structure.size])[:, None, first]
        axes[:, :, structure.slices[0]] = 0.0
    else:
        shifts = np.linalg.qr(structure.inverse[first, first][:, problem.indicators[0]])[0]
        axes[:, first, first] = shifts @ shifts.T
    for _ in range(_ITERATIONS):
        function, gradient, _ = differentiate(targets, theta, which, axes)
        move = gradient * ((values - function) / (gradient**2).sum(1))[:, None]
        move[~np.isfinite(move.sum(1))] = 0.0
        move[:, others] = np.clip(move[:, others], -_LONGEST, _LONGEST)
        theta += (axes @ move[:, :, None])[:, :, 0]
    return theta
