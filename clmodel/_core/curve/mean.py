"""P(y = 1) and its gradient."""

from __future__ import annotations

from typing import Any

import numpy as np

from clmodel._core.curve.problem import Block, Problem
from clmodel._core.curve.structure import Structure

# Divisions by a probability use this floor. The likelihood takes such rows from the tails.
TINY = 1e-150


class Mean:
    """The mean at a batch of parameters. Call it under ``np.errstate(all="ignore")``.

    Parameters
    ----------
    structure : Structure
    block : Block
    theta : ndarray
        Of shape (batch, parameters).

    Attributes
    ----------
    eta, u, v : list of ndarray
        Each free component's linear predictor, its probability and one minus that. They are
        (batch, rows), or (batch, 1) for a component that is the same in all rows.
    p, q : ndarray
        P(y = 1) and P(y = 0), each accurate near 0.
    slopes : list of ndarray
        The derivative of `p` with respect to each `eta`.
    steepness : ndarray
        The biomarker's slope, in that form.
    """

    def __init__(self, structure: Structure, block: Block, theta: np.ndarray) -> None:
        self.structure, self.block = structure, block
        eta = []
        for j, (basis, part) in enumerate(zip(structure.bases, structure.slices)):
            level = basis.level and (j > 0 or structure.biomarker)
            eta.append(theta[:, part] if level else theta[:, part] @ block.designs[j])
        if structure.biomarker:
            self.steepness = np.exp(eta[0])
            eta[:2] = [self.steepness * (block.z - eta[1])]
        self.eta, self.u, self.v = eta, [], []
        for x in eta:
            odds = np.exp(x)
            self.v.append(1.0 / (1.0 + odds))
            self.u.append(1.0 / (1.0 + 1.0 / odds))
        self.p, self.q, self.slopes = structure.kernel.first(eta, self.u, self.v)

    def chain(self, by_component: list[Any]) -> list[Any]:
        """Turn derivatives by each `eta` into derivatives by each design's predictor."""
        if not self.structure.biomarker:
            return by_component
        first, *rest = by_component
        return [first * self.eta[0], first * -self.steepness, *rest]

    def gradient(self, by_component: list[Any]) -> np.ndarray:
        """Turn derivatives by each `eta` into a gradient, (batch, parameters, rows)."""
        batch, rows = self.eta[0].shape
        out = np.empty((batch, self.structure.size, rows))
        factors = self.chain(by_component)
        for part, design, factor in zip(self.structure.slices, self.block.designs, factors):
            factor = factor[:, None, :] if np.ndim(factor) else factor
            np.multiply(design, factor, out=out[:, part])
        return out

    def standardised(self, successes: np.ndarray, trials: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return 1 / sd(y) and the mean Pearson residual of each row's trials."""
        weight = 1.0 / np.sqrt(np.maximum(self.p * self.q, TINY))
        share = successes if trials is None else successes / np.maximum(trials, 1.0)
        return weight, (share * self.q - (1.0 - share) * self.p) * weight

    def squared_residuals(self, successes: np.ndarray, trials: Any) -> np.ndarray:
        """Return the sum of the squared Pearson residuals of each row's trials."""
        failures = (1.0 if trials is None else trials) - successes
        return (successes * self.q**2 + failures * self.p**2) / np.maximum(self.p * self.q, TINY)


@np.errstate(all="ignore")
def fitted(problem: Problem, theta: np.ndarray) -> np.ndarray:
    """Return P(y = 1) and P(y = 0), stacked as (2, batch, rows)."""
    out = np.empty((2, len(theta), problem.n))
    for block, part in problem.tiles(len(theta)):
        mean = Mean(problem.structure, block, theta[part])
        out[0, part, block.rows], out[1, part, block.rows] = mean.p, mean.q
    return out
