"""Local coordinates in which a step of length 1 changes the curve by a like amount everywhere."""

from __future__ import annotations

import numpy as np
from scipy.linalg import qr

from clmodel._core.curve.problem import Problem
from clmodel._core.equations.constraints import Linear


class Geometry:
    """Measures a step by what it does to the rows' linear predictors.

    A predictor near 0 may change by about 1, and one far out by half its size. That does not
    depend on the model's form, and it holds for a step as for a gentle curve.

    Parameters
    ----------
    problem : Problem
    constraint : Linear, optional
    """

    def __init__(self, problem: Problem, constraint: Linear | None) -> None:
        self.structure, self.block = problem.structure, problem.whole
        # Weighing rows by leverage gives a small group as much say as a large one.
        self.leverage = [(x * np.linalg.pinv(x).T).sum(0) for x in self.block.designs]
        self.free = None if constraint is None else _free_directions(constraint.matrix)
        self.turns = False
        if self.structure.biomarker:
            place = self.structure.slices[1]
            held = constraint is not None and np.abs(constraint.matrix[:, place]).sum() > 1e-12
            self.turns = place.stop > place.start and not held

    def at(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each point's axes as columns, and its pivot matrix for `move`."""
        structure, designs = self.structure, self.block.designs
        lead, rise = structure.lead, theta[:, structure.slices[0]] @ designs[0]
        if structure.biomarker:
            steepness = np.exp(rise)
            rise = steepness * (self.block.z - theta[:, structure.slices[1]] @ designs[1])
        metric = np.zeros((len(theta), structure.size, structure.size))
        for j in range(lead, len(designs)):
            part = structure.slices[j]
            weight = self.leverage[j] / (1.0 + 0.25 * (theta[:, part] @ designs[j]) ** 2)
            metric[:, part, part] = (designs[j] * weight[:, None]) @ designs[j].T
        eta = rise = np.minimum(np.maximum(rise, -1e50), 1e50)
        if self.block.offset is not None:
            eta = rise + self.block.offset
        # The rows on the rise count for at least one, however few of all the rows they are.
        rising = np.multiply(*structure.link.probabilities(eta))
        rising /= np.maximum(rising.sum(1, keepdims=True), 0.25)
        weight = (0.5 * self.leverage[lead - 1] + 1e-3 / eta.shape[1]) / (1.0 + 0.25 * eta**2)
        weight, rows, pivot = (weight + 0.5 * rising)[:, None], designs[0], np.zeros((len(eta), 0))
        if structure.biomarker:
            by_place = -steepness[:, None] * designs[1]
            rows = np.concatenate([rise[:, None] * designs[0], by_place], 1)
        metric[:, structure.first, structure.first] = (rows * weight) @ rows.swapaxes(-1, -2)
        if structure.biomarker:
            slope, place = structure.slices[:2]
            metric[:, slope, slope] += 0.25 * (designs[0] * self.leverage[0]) @ designs[0].T
            if self.turns:
                inverse = _axes(metric[:, place, place])
                weighted = designs[1] * (weight * steepness[:, None] ** 2)
                pivot = inverse @ (inverse.swapaxes(1, 2) @ weighted)
        if self.free is None:
            return _axes(metric), pivot
        return self.free @ _axes(self.free.T @ metric @ self.free), pivot

    def move(self, theta: np.ndarray, step: np.ndarray, pivot: np.ndarray) -> np.ndarray:
        """Take a step, along the path on which the rows' predictors change in proportion.

        In the biomarker form, slope and threshold trade off along a curved valley.
        """
        out = theta + step
        if self.turns:
            (slope, place), designs = self.structure.slices[:2], self.block.designs
            turn = step[:, slope] @ designs[0] + 1e-300
            excess = (step[:, place] @ designs[1]) * (1.0 + np.expm1(-turn) / turn)
            out[:, place] -= (pivot @ excess[:, :, None])[:, :, 0]
        return out

    def path_hessian(self, gradient: np.ndarray, pivot: np.ndarray) -> np.ndarray:
        """Return what the bend of `move` adds to the Hessian of a function with this gradient."""
        out = np.zeros((*gradient.shape, gradient.shape[1]))
        if self.turns:
            (slope, place), designs = self.structure.slices[:2], self.block.designs
            block = -0.5 * (designs[0] * (gradient[:, None, place] @ pivot)) @ designs[1].T
            out[:, slope, place], out[:, place, slope] = block, block.swapaxes(1, 2)
        return out


def _axes(metric: np.ndarray) -> np.ndarray:
    """Return matrices W with ``W' metric W`` the identity."""
    size = np.sqrt(metric.diagonal(0, 1, 2)) + 1e-150
    if size.shape[1] == 1:
        return 1.0 / size[:, :, None]
    unit = metric / (size[:, :, None] * size[:, None, :])
    unit[~np.isfinite(unit.sum((1, 2)))] = 0.0
    root = np.linalg.cholesky(unit + 1e-14 * size.shape[1] * np.eye(size.shape[1]))
    return np.linalg.inv(root).swapaxes(1, 2) / size[:, :, None]


def _free_directions(matrix: np.ndarray) -> np.ndarray:
    """Return columns that `matrix` takes to 0, each touching as few coordinates as it can."""
    order = qr(matrix, mode="r", pivoting=True)[1]
    bound, free = order[: len(matrix)], order[len(matrix) :]
    out = np.eye(matrix.shape[1])[:, free]
    out[bound] = -np.linalg.solve(matrix[:, bound], matrix[:, free])
    return out
