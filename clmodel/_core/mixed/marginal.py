"""The mean over the population of clusters, and draws from that population."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from clmodel._core.curve.mean import Mean
from clmodel._core.curve.problem import Block
from clmodel._core.curve.structure import BLOCK_ROWS, Structure
from clmodel._core.mixed.effects import Conditional, Effects

# The grid spans this many standard deviations.
_REACH = 7.0
# Its spacing is at most this, both in standard deviations and in units of any predictor. The
# trapezoid rule then gives about eight digits for the normal density times any of the links.
_SPACING = 0.7
# The most points on one side of an axis, by the number of axes.
_MOST_POINTS = {1: 2000, 2: 300, 3: 60}
# A random log slope makes some clusters steeper: allow for this many of its deviations.
_STEEP_CLUSTERS = 2.0


class _Given(Mean):
    """The mean at predictors that are worked out already."""

    def __init__(self, structure: Structure, block: Block, predictors: list[np.ndarray]) -> None:
        self.structure, self.block = structure, block
        self._from_predictors(predictors, block.z, block.offset)


def population_mean(
    effects: Effects,
    block: Block,
    columns: np.ndarray,
    theta: np.ndarray,
    function: Callable[[Mean], Sequence[np.ndarray]],
) -> np.ndarray:
    """Average a `function` of the mean over the effects, giving (outputs, rows).

    `theta` is one for all rows, or one for each.

    A row sees the effects only through the shifts of its predictors, so the grid has an axis for
    each such predictor. Only the first axis moves the threshold, and only that must be fine.
    """
    structure, rows = effects.structure, columns.shape[1]
    theta = np.broadcast_to(theta, (rows, effects.size))
    fixed = [(theta[:, part].T * x).sum(0) for part, x in zip(structure.slices, block.designs)]
    products = effects.factor(theta).T * columns
    loadings = {j: products[:, effects.owners == j].sum(1) for j in effects.bases}
    order = sorted(loadings, key=lambda j: j != structure.lead - 1)
    # (rows, axes, predictors), upper triangular.
    roots = np.asarray(np.linalg.qr(np.stack([loadings[j].T for j in order], axis=2), mode="r"))
    reach = np.abs(roots)
    if structure.biomarker and 1 in loadings:
        log_slope = fixed[0]
        if 0 in loadings:
            log_slope = log_slope + _STEEP_CLUSTERS * np.linalg.norm(loadings[0], axis=0)
        reach[:, :, 0] *= np.exp(log_slope)[:, None]
    if structure.biomarker and 0 in loadings:
        # The curve is a double exponential in the log slope, which needs half the spacing.
        reach[:, :, order.index(0)] *= 2.0
    finest = _REACH / _MOST_POINTS[len(order)]
    spacings = np.maximum(_SPACING / np.fmax(np.nan_to_num(reach).max((0, 2)), 1.0), finest)
    axes = [h * np.arange(-np.ceil(_REACH / h), np.ceil(_REACH / h) + 1) for h in spacings]
    x = np.array([values.ravel() for values in np.meshgrid(*axes)])
    x = x[:, (x * x).sum(0) < _REACH**2]
    weights = np.exp(-0.5 * (x * x).sum(0))
    weights /= weights.sum()

    parts, width = [], max(BLOCK_ROWS // rows, 1)
    for i in range(0, len(weights), width):
        nodes, share = x[:, i : i + width].T, weights[i : i + width]
        predictors = [eta[None] for eta in fixed]
        for k, j in enumerate(order):
            predictors[j] = predictors[j] + nodes @ roots[:, :, k].T
        found = function(_Given(structure, block, predictors))
        parts.append([share @ np.broadcast_to(y, (len(share), rows)) for y in found])
    return np.sum(parts, axis=0)


def draw_chances(
    effects: Effects,
    block: Block,
    columns: np.ndarray,
    groups: np.ndarray,
    theta: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return P(y = 1) in each row, with new effects for each of the `groups`."""
    values = effects.factor(theta) @ rng.standard_normal((effects.count, groups.max() + 1))
    shifts = effects.shifts(columns, values[:, None, groups])
    return np.clip(Conditional(effects.structure, block, theta, shifts).p[0], 0.0, 1.0)
