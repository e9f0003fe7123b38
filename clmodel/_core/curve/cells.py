"""Rows laid out by cell, within which they differ only in their place along the curve."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from clmodel._core.curve.families import BINOMIAL
from clmodel._core.curve.kernels import Multilinear
from clmodel._core.curve.structure import FAR, Structure

# Each cell has a fixed cost, and so has each component beyond the first.
_MAX_CELLS, _MAX_COMPONENTS = 8, 3
# Cells are padded to one length. That may multiply the rows by the first, and add the second.
_PADDING_FACTOR, _PADDING_ROWS = 2.0, 64


@dataclass(frozen=True)
class Cells:
    """Some rows, as (cells, places).

    A cell has a few predictors in place of `theta`: the log slope and threshold, or the intercept
    and slope, and then one for each other component.

    Attributes
    ----------
    along : ndarray
        The scaled biomarker, or the one covariate of the linear form.
    rows : slice
        Where they are in the problem.
    order, filled : ndarray or None
        Which of them is at each place, and which places are not padding. None for one cell.
    design : ndarray or None
        Of shape (cells, predictors, parameters). None if the predictors are `theta` itself.
    """

    along: np.ndarray
    rows: slice
    order: np.ndarray | None = None
    filled: np.ndarray | None = None
    design: np.ndarray | None = None

    @classmethod
    def of(
        cls, structure: Structure, designs: Sequence[np.ndarray], z: np.ndarray | None, rows: slice
    ) -> Cells | None:
        """Lay out `rows` of the user's designs and biomarker; None if they make too many cells."""
        if z is None:
            along = structure.bases[0].scale(designs[0][rows])[1]
        else:
            along = np.maximum((z[rows] - structure.centre) / structure.spread, -FAR)
        # The designs that can tell cells apart.
        first = 1 if z is None else 0
        varying = [j for j in range(first, len(designs)) if not structure.bases[j].level]
        if not varying:
            return cls(along[None], rows)
        members = _alike([column for j in varying for column in designs[j][rows].T])
        if members is None:
            return None
        sizes = np.array([len(x) for x in members])
        if len(sizes) * sizes.max() > _PADDING_FACTOR * len(along) + _PADDING_ROWS:
            return None
        places = np.arange(sizes.max())
        index = np.array([x.take(places, mode="clip") for x in members])
        design = np.zeros((len(sizes), len(designs) + first, structure.size))
        if z is None:
            design[:, :2, :2] = np.eye(2)
        for j in range(first, len(designs)):
            examples = designs[j][rows][index[:, 0]]
            design[:, j + first, structure.slices[j]] = structure.bases[j].scale(examples).T
        return cls(along[index], rows, index, places < sizes[:, None], design)

    def arrange(self, values: np.ndarray) -> np.ndarray:
        """Return counts of shape (batch, rows) as (batch, cells, places), padded with 0."""
        return values[:, None] if self.order is None else values.take(self.order, 1) * self.filled


def can_have_cells(structure: Structure) -> bool:
    """Say whether the model is a binomial one along one variable, with a small multilinear H."""
    kernel, first = structure.kernel, structure.bases[0]
    return (
        structure.family is BINOMIAL
        and not structure.extras
        and isinstance(kernel, Multilinear)
        and kernel.size <= _MAX_COMPONENTS
        and structure.mean_offset is None
        and (structure.biomarker or (first.constant and len(first.one) == 2))
    )


def _alike(columns: list[np.ndarray]) -> list[np.ndarray] | None:
    """Return the sets of rows that agree in every column; None if there are too many."""
    if not columns or len(columns) > _MAX_CELLS * _MAX_COMPONENTS:
        return None
    left, found = np.ones(len(columns[0]), dtype=bool), []
    for _ in range(_MAX_CELLS):
        example, same = left.argmax(), left.copy()
        for column in columns:
            same &= column == column[example]
        found.append(np.flatnonzero(same))
        left &= ~same
        if not left.any():
            return found
    return None
