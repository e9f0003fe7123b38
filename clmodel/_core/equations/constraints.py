"""Equality constraints on the parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from clmodel._core.curve.families.base import TINY

# (theta, members) -> how far each constraint is from holding, and its gradient.
Constraint = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

# Newton's method meets a linear constraint at once, and a curved one in a few rounds or never.
_MAX_ROUNDS = 12
# A constraint holds within this, and within 1e-14 of the size of its terms, which is rounding.
_TOLERANCE, _TERM_SHARE = 1e-11, 1e-3
# Unit normals with a singular value under this repeat each other.
_REDUNDANT = 1e-10


@dataclass(frozen=True)
class Linear:
    """``matrix @ theta = target``, the same for every member of a batch."""

    matrix: np.ndarray
    target: np.ndarray

    def __call__(self, theta: np.ndarray, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the violations and their gradients."""
        gradient = np.broadcast_to(self.matrix, (len(theta), *self.matrix.shape))
        return theta @ self.matrix.T - self.target, gradient


def finite_or_zero(values: np.ndarray) -> np.ndarray:
    """Replace NaN and infinity with 0, in a fifth of the time that ``np.nan_to_num`` takes."""
    return np.where(np.isfinite(values), values, 0.0)


def scaled_normals(gradient: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the unit normals in the units of `scale`, their pseudo-inverse and their lengths."""
    normal = finite_or_zero(gradient * scale[:, None, :])
    length = np.maximum(np.sqrt((normal * normal).sum(2)), TINY)
    normal /= length[:, :, None]
    if normal.shape[1] == 1:
        return normal, normal.swapaxes(1, 2), length
    # In a batch, most members may have nothing to hold.
    inverse, held = np.zeros(normal.swapaxes(1, 2).shape), normal.any((1, 2))
    inverse[held] = np.linalg.pinv(normal[held], _REDUNDANT)
    return normal, inverse, length


def tangent(gradient: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Return the projection onto steps that keep the constraints, in the units of `scale`."""
    normal, inverse, _ = scaled_normals(gradient, scale)
    return np.eye(scale.shape[1]) - inverse @ normal


def restore(
    constraint: Constraint, theta: np.ndarray, members: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """Move each `theta` onto the constraints by Newton's method; NaN where that fails."""
    for _ in range(_MAX_ROUNDS):
        violation, gradient = constraint(theta, members)
        size = 1.0 + (np.abs(gradient) * np.abs(theta)[:, None, :]).sum(2) * _TERM_SHARE
        off = (np.abs(violation) > _TOLERANCE * size).any(1)
        if not off.any():
            break
        _, inverse, length = scaled_normals(gradient, scale)
        theta = theta - scale * (inverse @ (violation / length)[:, :, None])[:, :, 0]
    return np.where((off | np.isnan(violation).any(1))[:, None], np.nan, theta)
