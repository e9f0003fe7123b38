"""P(y = 1) and its gradient."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from clmodel._core.curve.families.base import TINY, Family
from clmodel._core.curve.kernels import at_rows
from clmodel._core.curve.problem import Block, Problem, times
from clmodel._core.curve.structure import Structure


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
        (batch, rows), or (batch, 1) for a component that is the same in all rows. The family's
        own predictors come last.
    rise : ndarray
        The first predictor without the offset.
    p, q : ndarray
        P(y = 1) and P(y = 0), each accurate near 0.
    slopes : list of ndarray
        The derivative of `p` with respect to each `eta`.
    steepness : ndarray
        The biomarker's slope, in that form.
    """

    def __init__(self, structure: Structure, block: Block, theta: np.ndarray) -> None:
        self.structure, self.block = structure, block
        eta = self.predictors(theta)
        self._from_predictors(eta, block.z, block.offset)

    @classmethod
    def of_predictors(
        cls, structure: Structure, block: Block, predictors: np.ndarray, rows: np.ndarray
    ) -> Mean:
        """Return the mean of ``rows[i]`` of `block` at each design's ``predictors[:, i, j]``."""
        mean = cls.__new__(cls)
        mean.structure, mean.block = structure, block
        z, offset = (None if x is None else x[rows, None] for x in (block.z, block.offset))
        mean._from_predictors(list(predictors), z, offset)
        return mean

    def _from_predictors(
        self, eta: list[np.ndarray], z: np.ndarray | None, offset: np.ndarray | None
    ) -> None:
        structure = self.structure
        if structure.biomarker:
            self.steepness = np.exp(eta[0])
            eta[:2] = [self.steepness * (z - eta[1])]
        self.rise = eta[0]
        if offset is not None:
            eta[0] = eta[0] + offset
        self.eta, self.u, self.v = eta, [], []
        for link, x in zip(structure.links, eta):
            u, v = link.probabilities(x)
            self.u.append(u)
            self.v.append(v)
        self.p, self.q, self.slopes = structure.kernel.first(eta, self.u, self.v)
        self.slopes += [np.zeros(self.p.shape) for _ in range(structure.extras)]

    @property
    def family(self) -> Family:
        """The distribution of these rows' successes."""
        return self.structure.family.given(self.eta[self.structure.kernel.size :])

    def predictors(self, theta: np.ndarray) -> list[np.ndarray]:
        """Return each design's linear predictor. A subclass may add to them, and to the batch."""
        structure, out = self.structure, []
        for j, (basis, part) in enumerate(zip(structure.bases, structure.slices)):
            # A constant needs one value, not one for each row; but `eta[0]` always has them all.
            level = basis.level and (j > 0 or structure.biomarker)
            out.append(theta[:, part] if level else times(theta[:, part], self.block.designs[j]))
        return out

    def with_first(self, eta: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """Return P(y = 1) and P(y = 0) with the first component's predictor set to `eta`."""
        first, link = eta + np.zeros(self.eta[0].shape), self.structure.link
        return self.structure.kernel.probabilities(
            [first, *self.eta[1:]], [link.cdf(first), *self.u[1:]], [link.sf(first), *self.v[1:]]
        )

    def log_odds(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return log(p / q) and its derivatives by each `eta`, finite where p rounds to 0 or 1."""
        p, q = self.p, self.q
        value, by_component = np.log(p / q), [slope / (p * q) for slope in self.slopes]
        for event, deep, sign in ((True, p < TINY, 1.0), (False, q < TINY, -1.0)):
            if deep.any():
                log_chance, gradient = self.structure.kernel.tail(at_rows(self.eta, deep), event)
                value[deep] = sign * log_chance
                for out, part in zip(by_component, gradient):
                    out[deep] = sign * part
        return value, by_component

    def chain(self, by_component: list[np.ndarray]) -> list[np.ndarray]:
        """Turn derivatives by each `eta` into derivatives by each design's predictor."""
        if not self.structure.biomarker:
            return by_component
        first, *rest = by_component
        # eta = exp(a) (z - b), whose derivatives by a and b are eta and -exp(a).
        return [first * self.rise, first * -self.steepness, *rest]

    def gradient(self, by_component: Sequence[np.ndarray | float]) -> np.ndarray:
        """Turn derivatives by each `eta` into a gradient, (batch, parameters, rows)."""
        batch, rows = self.p.shape
        out = np.empty((batch, self.structure.size, rows))
        padded = [*by_component, *[0.0] * (len(self.eta) - len(by_component))]
        factors = self.chain([np.asarray(x) for x in padded])
        for part, design, factor in zip(self.structure.slices, self.block.designs, factors):
            factor = factor[:, None, :] if factor.ndim else factor
            np.multiply(design, factor, out=out[:, part])
        return out

    def variance(self) -> np.ndarray:
        """Return the variance of one trial, kept above 0."""
        return np.maximum(self.structure.family.variance(self.p, self.q), TINY)

    def standardised(
        self, successes: np.ndarray, trials: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return 1 / sd(y) and the mean Pearson residual of each row's trials."""
        weight = 1.0 / np.sqrt(self.variance())
        share = successes if trials is None else successes / np.maximum(trials, 1.0)
        return weight, (share * self.q - (1.0 - share) * self.p) * weight

    def squared_residuals(self, successes: np.ndarray, trials: np.ndarray | None) -> np.ndarray:
        """Return the sum of the squared Pearson residuals of each row's trials."""
        failures = (1.0 if trials is None else trials) - successes
        return (successes * self.q**2 + failures * self.p**2) / self.variance()


def fitted_family(problem: Problem, theta: np.ndarray) -> Family:
    """Return the family at one `theta`, for arrays with a value for each of the problem's rows."""
    structure = problem.structure
    own = range(len(structure.bases) - structure.extras, len(structure.bases))
    return structure.family.given(
        [theta[structure.slices[j]] @ structure.bases[j].scale(problem.designs[j]) for j in own]
    )


@np.errstate(all="ignore")
def fitted(problem: Problem, theta: np.ndarray) -> np.ndarray:
    """Return P(y = 1) and P(y = 0), stacked as (2, batch, rows)."""
    out = np.empty((2, len(theta), problem.n))
    for block, part in problem.tiles(len(theta)):
        mean = Mean(problem.structure, block, theta[part])
        out[0, part, block.rows], out[1, part, block.rows] = mean.p, mean.q
    return out
