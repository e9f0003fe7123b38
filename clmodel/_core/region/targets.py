"""Functions of the parameters to bound, and their numerical derivatives."""

from __future__ import annotations

from functools import lru_cache
from typing import Protocol

import numpy as np

# The spacing of the differences, in units of a sizeable change.
_SPACING = 5e-4


class Targets(Protocol):
    """Some functions of the scaled parameters, each of which depends on a few predictors."""

    @property
    def loadings(self) -> np.ndarray | None:
        """Function i has the predictors ``loadings[i] @ theta``. None means `theta` itself."""

    @property
    def units(self) -> np.ndarray:
        """A sizeable change in each function, against which its precision is judged."""

    @property
    def horizons(self) -> np.ndarray:
        """Two rows: the values below and above which each function counts as infinite."""

    def value(self, theta: np.ndarray) -> np.ndarray:
        """Return all the functions at a batch of parameters, as (batch, functions)."""

    def at(self, predictors: np.ndarray, which: np.ndarray) -> np.ndarray:
        """Return function ``which[i]`` at ``predictors[:, i, j]``, for each i and j."""


@lru_cache(maxsize=32)
def _stencil(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the points of central differences as columns, and the pairs of mixed axes."""
    eye, (first, second) = np.eye(size), np.triu_indices(size, 1)
    mixed = eye[first] + eye[second]
    return np.vstack([np.zeros(size), eye, -eye, mixed, -mixed]).T, first, second


def differentiate(
    targets: Targets, theta: np.ndarray, which: np.ndarray, axes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each point's function, with its gradient and Hessian along the columns of `axes`.

    Where the function is not finite, or not smooth enough, both derivatives are 0.
    """
    if targets.loadings is None:
        stencil, first, second = _stencil(axes.shape[2])
        points = theta[:, :, None] + _SPACING * axes @ stencil
        chain = np.eye(axes.shape[2])[None]
    else:
        loadings = targets.loadings[which]
        stencil, first, second = _stencil(loadings.shape[1])
        chain = loadings @ axes
        spread = np.sqrt((chain * chain).sum(2, keepdims=True)) + 1e-300
        points = loadings @ theta[:, :, None] + _SPACING * spread * stencil
        chain = chain / spread
    values, size = targets.at(points.swapaxes(0, 1), which), len(stencil)
    change = values[:, 1:] - values[:, :1]
    change[~np.isfinite(change.sum(1))] = 0.0
    up, down, mixed = change[:, :size], change[:, size : 2 * size], change[:, 2 * size :]
    own = up + down
    cross = 0.5 * (mixed[:, : len(first)] + mixed[:, len(first) :] - own[:, first] - own[:, second])
    hessian = own[:, :, None] * np.eye(size)
    hessian[:, first, second] = hessian[:, second, first] = cross
    gradient = ((up - down)[:, None, :] @ chain)[:, 0] / (2.0 * _SPACING)
    return values[:, 0], gradient, chain.swapaxes(1, 2) @ hessian @ chain / _SPACING**2
