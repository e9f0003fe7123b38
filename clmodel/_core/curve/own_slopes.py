"""Step lengths for groups of rows that each have a slope and a threshold of their own.

`Structure` measures a threshold's steps by the mean slope. As one group flattens, its threshold
must travel thousands of those units while the others stay put, and the solver would never arrive.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from clmodel._core.curve.distinct import distinct_rows
from clmodel._core.curve.structure import Structure, turning_share

# Below this log slope a group is level, and its slope is held. Any lower, its information would be
# lost in the rounding of the other groups'.
_NO_LOG_SLOPE = -9.0
# Predictions need no derivatives, so for them the log slope is lower by this much again.
_FLATTER = 6.0
# A design gives a group's indicator if it comes this close to it.
_EXACT = 1e-8


@dataclass(frozen=True)
class OwnSlopes:
    """Groups whose log slope and threshold can each move without moving any other row.

    Attributes
    ----------
    structure : Structure
    codes : ndarray
        Each row's group.
    rows : ndarray
        Each group's row of the scaled design of the log slope.
    slopes, thresholds : ndarray
        For each group, the coefficients that add 1 to its log slope, and to its threshold. Groups
        share no rows, so theirs are orthogonal.
    """

    structure: Structure
    codes: np.ndarray
    rows: np.ndarray
    slopes: np.ndarray
    thresholds: np.ndarray

    @classmethod
    def of(cls, structure: Structure, designs: list[np.ndarray]) -> OwnSlopes | None:
        """Find the groups in the user's designs; None if they have no such groups."""
        codes, examples = distinct_rows(designs[:1], None)
        if len(examples) != designs[0].shape[1]:
            return None
        rows = structure.bases[0].scale(designs[0][examples]).T
        cells = distinct_rows(designs[:2], None)[1]
        design = structure.bases[1].scale(designs[1][cells]).T
        wanted = np.eye(len(examples))[codes[cells]]
        thresholds, _, rank, _ = np.linalg.lstsq(design, wanted, rcond=None)
        # A sample of the rows may lack a level.
        complete = rank == design.shape[1] and np.linalg.matrix_rank(rows) == len(rows)
        if not complete or np.abs(design @ thresholds - wanted).max() > _EXACT:
            return None
        return cls(structure, codes, rows, np.linalg.inv(rows).T, thresholds.T)

    def log_slopes(self, theta: np.ndarray) -> np.ndarray:
        """Return each group's log slope, along the last axis."""
        return theta[..., self.structure.slices[0]] @ self.rows.T

    def slope_information(self, information: np.ndarray) -> np.ndarray:
        """Return the information about each group's log slope, with its threshold free."""
        slope, threshold = self.structure.slices[:2]
        own, joint, shift = (
            ((left @ information[:, rows, columns]) * right).sum(2)
            for left, rows, right, columns in (
                (self.slopes, slope, self.slopes, slope),
                (self.slopes, slope, self.thresholds, threshold),
                (self.thresholds, threshold, self.thresholds, threshold),
            )
        )
        return np.asarray(own - joint * joint / shift)

    def units(self, theta: np.ndarray) -> np.ndarray:
        """Return symmetric matrices that turn `Structure.scales` into each group's own units."""
        slope, threshold = self.structure.slices[:2]
        mean = theta[:, slope] @ self.structure.bases[0].one
        own = self.log_slopes(theta)
        out = np.tile(np.eye(theta.shape[1]), (len(theta), 1, 1))
        out[:, threshold, threshold] = _stretch(self.thresholds, np.exp(mean[:, None] - own))
        return out

    def metric(self, theta: np.ndarray) -> np.ndarray:
        """Return the solver's preconditioners: `units`, with the slopes of flat groups held."""
        out, slope = self.units(theta), self.structure.slices[0]
        out[:, slope, slope] = _stretch(self.slopes, self.log_slopes(theta) > _NO_LOG_SLOPE)
        return out

    def valleys(self, theta: np.ndarray) -> np.ndarray:
        """Return, as rows in `units`, the directions that keep each level group's height.

        They have length 1, or 0 for a group that is not level.
        """
        (slope, threshold), own = self.structure.slices[:2], self.log_slopes(theta)
        out = np.zeros((*own.shape, theta.shape[1]))
        out[..., slope] = self.slopes
        out[..., threshold] = -(np.exp(own) * self._shifts(theta))[..., None] * self.thresholds
        out /= np.linalg.norm(out, axis=2, keepdims=True)
        return np.where((own <= _NO_LOG_SLOPE)[..., None], out, 0.0)

    def flattened(self, theta: np.ndarray) -> np.ndarray:
        """Return the points with each level group much further along its valley."""
        slope, threshold = self.structure.slices[:2]
        fall, out = _FLATTER * (self.log_slopes(theta) <= _NO_LOG_SLOPE), theta.copy()
        out[:, slope] -= fall @ self.slopes
        out[:, threshold] += (np.expm1(fall) * self._shifts(theta)) @ self.thresholds
        return out

    def _shifts(self, theta: np.ndarray) -> np.ndarray:
        """Return each group's mean threshold."""
        axes = self.thresholds
        return np.asarray(theta[:, self.structure.slices[1]] @ axes.T / (axes * axes).sum(1))

    def move(self, theta: np.ndarray, step: np.ndarray) -> np.ndarray:
        """Do as `Structure.move` does, turning each group's curve by its own change of slope."""
        structure = self.structure
        slope, threshold = structure.slices[:2]
        mean = turning_share(step[:, slope] @ structure.bases[0].one)[:, None]
        further = self._shifts(step) * (turning_share(self.log_slopes(step)) - mean)
        out = structure.move(theta, step)
        out[:, threshold] += further @ self.thresholds
        return out


def _stretch(axes: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Return a matrix for each row of `factors`, which multiplies the orthogonal `axes` by them."""
    change = (factors - 1.0) / (axes * axes).sum(1)
    return np.asarray(np.eye(axes.shape[1]) + (axes.T * change[:, None]) @ axes)
