"""The random effects: where they act, their covariance, and the mean given their values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from clmodel._core.curve.mean import Mean
from clmodel._core.curve.problem import Block
from clmodel._core.curve.structure import Basis, Structure

MAX_EFFECTS = 3
# At this log slope a standard deviation of the biomarker moves the predictor by 0.001.
_NO_LOG_SLOPE = -7.0
# What the random effects add to each predictor that has any, as (nodes, rows).
Shifts = Mapping[int, np.ndarray]


class Effects:
    """The random effects of a structure, in its scaled coordinates.

    Parameters
    ----------
    structure : Structure
    bases : mapping
        For each predictor with random effects, by its position, the basis of their design.

    Attributes
    ----------
    owners : ndarray
        The predictor of each effect.
    count : int
        The number of effects.
    size : int
        The length of `theta`.
    matrix : ndarray
        From scaled effects to the user's.
    entries : tuple of ndarray
        The row and the column in L of each parameter that follows the fixed effects.
    """

    def __init__(self, structure: Structure, bases: Mapping[int, Basis]) -> None:
        self.structure, self.bases = structure, dict(sorted(bases.items()))
        self.owners = np.repeat(list(self.bases), [len(x.one) for x in self.bases.values()])
        self.count = len(self.owners)
        self.entries = np.tril_indices(self.count)
        self.fixed = slice(0, structure.size)
        self.size = structure.size + len(self.entries[0])
        units = np.where(self.in_threshold, structure.spread, 1.0)
        self.matrix = units[:, None] * block_diag(*(x.transform for x in self.bases.values()))

    @cached_property
    def in_threshold(self) -> np.ndarray:
        """Which effects are distances along the biomarker, which the slope multiplies."""
        return (self.owners == 1) & self.structure.biomarker

    def columns(self, designs: Sequence[np.ndarray]) -> np.ndarray:
        """Scale the user's designs of the effects, and stack them as (effects, rows)."""
        return np.concatenate([basis.scale(x) for basis, x in zip(self.bases.values(), designs)])

    def factor(self, theta: np.ndarray) -> np.ndarray:
        """Return L, for one `theta` or a batch."""
        out = np.zeros((*theta.shape[:-1], self.count, self.count))
        out[..., self.entries[0], self.entries[1]] = theta[..., self.structure.size :]
        return out

    def join(self, fixed: np.ndarray, root: np.ndarray) -> np.ndarray:
        """Return the `theta` of some fixed effects and a covariance ``root @ root.T``."""
        factor = np.asarray(np.linalg.qr(root.T, mode="r")).T
        factor = factor * np.where(factor.diagonal() < 0, -1.0, 1.0)
        return np.concatenate([fixed, factor[self.entries]])

    def covariance(self, theta: np.ndarray) -> np.ndarray:
        """Return the covariance of the user's effects, for one `theta` or a batch."""
        root = self.matrix @ self.factor(theta)
        return root @ root.swapaxes(-1, -2)

    def deviations(self, theta: np.ndarray) -> np.ndarray:
        """Return the standard deviations of the user's effects."""
        return np.linalg.norm(self.matrix @ self.factor(theta), axis=-1)

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The effects of each correlation."""
        return [(j, k) for k in range(self.count) for j in range(k)]

    def correlations(self, theta: np.ndarray) -> np.ndarray:
        """Return the correlations of `pairs`; NaN where a variance is 0."""
        first, second = np.array(self.pairs, dtype=int).reshape(-1, 2).T
        deviations = self.deviations(theta)
        product = deviations[..., first] * deviations[..., second]
        covariance = self.covariance(theta)[..., first, second]
        return np.clip(covariance / np.where(product > 0, product, np.nan), -1.0, 1.0)

    def log_steepness(self, theta: np.ndarray) -> np.ndarray:
        """Return the average log slope of a batch, in the biomarker form; otherwise 0."""
        structure = self.structure
        if not structure.biomarker:
            return np.zeros(len(theta))
        return theta[:, structure.slices[0]] @ structure.bases[0].one

    def has_no_slope(self, theta: np.ndarray) -> bool:
        """Say whether each cluster's curve is as good as flat, in the biomarker form.

        Clusters that differ in level alone have their maximum at a slope of 0 with thresholds
        infinitely far apart, which the solver would approach without end.
        """
        return bool(self.log_steepness(theta[None])[0] < _NO_LOG_SLOPE)

    def units(self, theta: np.ndarray) -> np.ndarray:
        """Return the size of each effect that moves its component's predictor by about 1."""
        return np.exp(-self.log_steepness(theta)[:, None] * self.in_threshold)

    def spreads(self, theta: np.ndarray) -> np.ndarray:
        """Return each scaled effect's standard deviation in `units`, for a batch."""
        return np.linalg.norm(self.factor(theta), axis=-1) / self.units(theta)

    def scales(self, theta: np.ndarray) -> np.ndarray:
        """Return each coordinate's unit of step length, as `Structure.scales` does."""
        own = self.units(theta) * np.maximum(self.spreads(theta) / 4.0, 1.0)
        fixed = self.structure.scales(theta[:, self.fixed])
        if self.in_threshold.any():
            # Averaged over clusters the curve is no steeper than their thresholds are close.
            blur = own[:, self.in_threshold].max(1, keepdims=True)
            fixed[:, self.structure.slices[1]] = blur
        return np.concatenate([fixed, own[:, self.entries[0]]], axis=1)

    def shifts(self, columns: np.ndarray, values: np.ndarray) -> dict[int, np.ndarray]:
        """Return Z b, given `columns` and the effects' `values` as (effects, nodes, rows)."""
        out: dict[int, np.ndarray] = {}
        for owner, column, value in zip(self.owners.tolist(), columns, values):
            out[owner] = column * value + out[owner] if owner in out else column * value
        return out

    def loadings(self, columns: np.ndarray, factor: np.ndarray) -> dict[int, np.ndarray]:
        """Return Z L, the derivative of each predictor by u, as (effects, rows)."""
        return {j: factor[self.owners == j].T @ columns[self.owners == j] for j in self.bases}


class Conditional(Mean):
    """The mean at one `theta`, with a batch of `shifts` added to its predictors."""

    def __init__(self, structure: Structure, block: Block, theta: np.ndarray, shifts: Shifts):
        self.shifts = shifts
        super().__init__(structure, block, theta[None, : structure.size])

    def predictors(self, theta: np.ndarray) -> list[np.ndarray]:
        """Return X beta + Z b for each design."""
        fixed = super().predictors(theta)
        return [x + self.shifts[j] if j in self.shifts else x for j, x in enumerate(fixed)]
