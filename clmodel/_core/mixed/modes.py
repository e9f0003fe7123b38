"""The peak of each cluster's integrand, about which the nodes are placed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from clmodel._core.mixed.clusters import Clusters, Tile

# Newton's method starts from the best of 0 and these points on each axis. From 0 alone it could
# stay on a shelf, where the curve is at an asymptote in all of the cluster's rows.
_SCAN = np.array([-4.0, -2.5, -1.2, 1.2, 2.5, 4.0])
_MAX_STEPS = 40
# In standard deviations of the effects.
_LONGEST_STEP = 1.5
# The last step is this short, in the peak's own widths. The integral hardly depends on it.
_LAST_STEP = 0.01
# A flat top has no curvature, but no integrand is much wider than the normal density in it.
_LEAST_CURVATURE = 1.0


class Peaks(NamedTuple):
    """Each cluster's mode in u, and the axes and widths of the normal curve that fits it.

    The shapes are (effects, clusters), (effects, axes, clusters) and (axes, clusters).
    """

    mode: np.ndarray
    axes: np.ndarray
    widths: np.ndarray

    def take(self, clusters: np.ndarray) -> Peaks:
        """Select some clusters."""
        return Peaks(*(x[..., clusters] for x in self))


def find_peaks(clusters: Clusters, theta: np.ndarray) -> Peaks:
    """Return the peaks of all clusters at one `theta`."""
    found = [_climb(tile, theta) for tile in clusters.all_tiles]
    return Peaks(*(np.concatenate(parts, axis=-1) for parts in zip(*found)))


def _climb(tile: Tile, theta: np.ndarray) -> Peaks:
    """Take Newton steps in every cluster at once, shortening those that do not gain."""
    count, effects = len(tile.clusters), tile.effects
    loadings = effects.loadings(tile.columns, effects.factor(theta))
    scan = np.hstack([np.zeros((effects.count, 1)), np.kron(np.eye(effects.count), _SCAN)])
    heights = tile.log_integrand(theta, np.repeat(scan[:, :, None], count, axis=2))
    u = scan.T[np.nan_to_num(heights, nan=-np.inf).argmax(0)]
    value, gradient, curvature = _expand(tile, theta, loadings, u)
    radius = np.full(count, _LONGEST_STEP)
    for _ in range(_MAX_STEPS):
        eigenvalues, axes = np.linalg.eigh(curvature)
        eigenvalues = np.maximum(eigenvalues, _LEAST_CURVATURE)
        along = (gradient[:, None] @ axes)[:, 0] / eigenvalues
        length = np.sqrt((along * along).sum(1))
        along *= (radius / np.maximum(length, radius))[:, None]
        trial = u + (axes @ along[:, :, None])[:, :, 0]
        moving = (eigenvalues * along * along).sum(1) > _LAST_STEP**2
        if not moving.any():
            break
        new = _expand(tile, theta, loadings, trial)
        better = new[0] >= value
        radius = np.where(better | ~moving, radius, np.minimum(length, radius) / 3.0)
        for old, found in zip((u, value, gradient, curvature), (trial, *new)):
            old[better] = found[better]
    return Peaks(trial.T, axes.transpose(1, 2, 0), eigenvalues.T**-0.5)


def _expand(
    tile: Tile, theta: np.ndarray, loadings: dict[int, np.ndarray], u: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the log integrand, its gradient and minus its Hessian, at u of (clusters, effects)."""
    terms, first, second = tile.derivatives(theta, u.T[:, None])
    total = tile.block.by_cluster
    gradient = np.sum([first[j] * loading for j, loading in loadings.items()], axis=0)
    curvature = np.sum(
        [
            (second[min(j, k), max(j, k)] * left)[:, None] * right
            for j, left in loadings.items()
            for k, right in loadings.items()
        ],
        axis=0,
    )
    gradient, curvature = (np.where(np.isfinite(x), x, 0.0) for x in (gradient, curvature))
    return (
        total(terms)[0] - 0.5 * (u * u).sum(1),
        total(gradient).T - u,
        total(curvature).T + np.eye(u.shape[1]),
    )
