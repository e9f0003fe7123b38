"""The binomial likelihood of rows in cells, in few passes over them.

Within a cell the mean is ``A v + B u``, where u is the first component and v is 1 - u. The
asymptotes A and B are constants there. So every derivative of the mean is a combination of four
functions of the row, with coefficients that belong to the cell. These *features* are u's two
derivatives by the first component's predictors, v and u. Only they are summed over the rows.
"""

from __future__ import annotations

from functools import lru_cache
from itertools import product

import numpy as np
from scipy.special import expit

from clmodel._core.curve.cells import Cells
from clmodel._core.curve.families.base import TINY
from clmodel._core.curve.kernels import Multilinear
from clmodel._core.curve.problem import Responses
from clmodel._core.curve.structure import Structure

# The value, the score and the curvature.
Sums = tuple[np.ndarray, np.ndarray, np.ndarray]

# The members of a tile have about this many rows in all. More fall out of the processor's cache.
_TILE_ROWS = 10_000
# Short cells save calls but not arithmetic, so they serve only up to so many in a batch.
_SHORT_CELL, _FEW_CELLS = 24, 200
_FEATURES = 4
# A function of another component is ``c0 v + c1 u``. These take (c0, c1) to the coefficients of
# v, u, u' and u'' in the function itself, and in its first and second derivatives.
_DERIVATIVES = np.array(
    [
        [[1, 0, 0, 0], [0, 1, 0, 0]],
        [[0, 0, -1, 0], [0, 0, 1, 0]],
        [[0, 0, 0, -1], [0, 0, 0, 1]],
    ]
)
_BOTH_SIGNS = np.array([-1.0, 1.0])[:, None, None]


class CellLikelihood:
    """The likelihood of a batch of responses, on the rows of `cells`."""

    def __init__(self, structure: Structure, cells: Cells, responses: Responses) -> None:
        assert isinstance(structure.kernel, Multilinear)
        self._structure, self._cells = structure, cells
        self._table = _coefficient_table(tuple(structure.kernel.corners.ravel().tolist()))
        counts = responses.take(slice(None), cells.rows).counts
        self._counts = np.array([cells.arrange(x) for x in counts])
        self._single = responses.trials is None and responses.weight is None

    def suits(self, count: int) -> bool:
        """Say whether this is the quicker way to evaluate `count` points."""
        cells, places = self._cells.along.shape
        return count > 0 and (places > _SHORT_CELL or count * cells <= _FEW_CELLS)

    def evaluate(self, theta: np.ndarray, owner: np.ndarray, observed: bool) -> Sums:
        """Return what `Equations.evaluate` does, without a penalty.

        The value is NaN where an outcome that occurred has a probability under `TINY`.
        """
        design, count = self._cells.design, len(theta)
        cells, size = len(self._cells.along), self._structure.kernel.size + 1
        if design is not None:
            stacked = design.reshape(cells * size, -1)
            theta = theta @ stacked.T
        predictors = theta.reshape(count, cells, size)
        coefficients = self._coefficients(predictors)
        asymptotes, first, second = (
            coefficients[:, :, :1].reshape(count, cells, 2, 2),
            coefficients[:, :, 1 : 1 + size],
            coefficients[:, :, 1 + size :],
        )
        value, sums = self._sums(predictors, asymptotes, owner, observed)

        # The chain rule, from the features to the cell's predictors and from those to theta.
        mapped = sums[:, :, : _FEATURES + 1] @ first.swapaxes(2, 3)
        score, curvature = mapped[:, :, _FEATURES], first @ mapped[:, :, :_FEATURES]
        if observed:
            curvature -= (second @ sums[:, :, _FEATURES, :, None]).reshape(curvature.shape)
            curvature[:, :, :2, :2] -= first[:, :, :1, :1] * sums[:, :, _FEATURES + 1 :, :2]
        if design is None:
            return value, score[:, 0], curvature[:, 0]
        half = (curvature @ design).reshape(count, *stacked.shape)
        return value, score.reshape(count, len(stacked)) @ stacked, stacked.T @ half

    def _coefficients(self, predictors: np.ndarray) -> np.ndarray:
        """Return the rows of `_coefficient_table` for each member and cell."""
        count, cells, size = predictors.shape
        others = predictors.reshape(-1, size).T[2:]
        terms = np.empty((4, *others.shape))
        v, u = expit(_BOTH_SIGNS * others, out=terms[:2])
        np.multiply(np.multiply(u, v, out=terms[2]), v - u, out=terms[3])
        if size == 4:
            products = (terms[:, None, 0] * terms[:, 1]).reshape(16, -1)
        else:
            products = terms[:, 0] if size == 3 else np.ones((1, count * cells))
        table = self._table[self._structure.biomarker]
        return (products.T @ table).reshape(count, cells, 1 + size + size**2, _FEATURES)

    def _sums(
        self, predictors: np.ndarray, asymptotes: np.ndarray, owner: np.ndarray, observed: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return `_tile_sums` for the whole batch."""
        width, shared = max(_TILE_ROWS // self._cells.along.size, 1), self._counts.shape[1] == 1
        found = []
        for i in range(0, len(owner), width):
            part = slice(i, i + width)
            counts = self._counts if shared else self._counts.take(owner[part], 1)
            found.append(self._tile_sums(predictors[part], asymptotes[part], counts, observed))
        if len(found) == 1:
            return found[0]
        value, sums = map(np.concatenate, zip(*found))
        return value, sums

    def _tile_sums(
        self, predictors: np.ndarray, asymptotes: np.ndarray, counts: np.ndarray, observed: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each member's log-likelihood, and its cells' weighted sums of the features.

        The sums are (members, cells, weights, features). The weights are the information about
        the mean times each feature, and then the score by the mean. If `observed`, two more give
        the link's own curvature along the first two predictors.
        """
        link, along = self._structure.link, self._cells.along
        by_first: np.ndarray | float
        if self._structure.biomarker:
            # eta = exp(a) (z - b), whose derivatives by a and b are eta and -exp(a).
            by_second = -np.exp(predictors[:, :, :1])
            eta = by_first = predictors[:, :, 1:2] - along
            eta *= by_second
        else:
            eta = predictors[:, :, 1:2] * along
            eta += predictors[:, :, :1]
            by_first, by_second = 1.0, along
        u, v = link.probabilities(eta)
        density = link.density(eta, u, v)
        features = np.empty((_FEATURES, *eta.shape))
        np.multiply(density, by_first, out=features[0])
        np.multiply(density, by_second, out=features[1])
        features[2], features[3] = v, u
        by_cell = features.transpose(1, 2, 0, 3)

        # P(y = 1) and P(y = 0), each a sum of positive terms.
        chances = np.empty((2, *eta.shape))
        np.matmul(asymptotes, by_cell[:, :, 2:], out=chances.transpose(1, 2, 0, 3))
        if not chances.min() >= TINY:
            np.copyto(chances, np.where(counts > 0, np.nan, TINY), where=chances < TINY)
        weights = np.empty((_FEATURES + (3 if observed else 1), *eta.shape))
        score = weights[_FEATURES]
        terms = _single_trial_terms if self._single else _count_terms
        value, information = terms(counts, chances, score, observed)
        if observed:
            bend = score * link.log_density_slope(eta, u, v)
            np.multiply(bend, by_first, out=weights[-2])
            np.multiply(bend, by_second, out=weights[-1])
        np.multiply(features, information, out=weights[:_FEATURES])
        return value, weights.transpose(1, 2, 0, 3) @ by_cell.swapaxes(2, 3)


def _count_terms(
    counts: np.ndarray, chances: np.ndarray, score: np.ndarray, observed: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return each member's log-likelihood and each row's information, and fill in `score`."""
    logs = np.log(chances)
    logs *= counts
    value = logs.sum((0, 2, 3))
    ratios = np.divide(counts, chances, out=logs)
    np.subtract(ratios[0], ratios[1], out=score)
    if not observed:
        return value, (counts[0] + counts[1]) / (chances[0] * chances[1])
    ratios /= chances
    return value, ratios[0] + ratios[1]


def _single_trial_terms(
    counts: np.ndarray, chances: np.ndarray, score: np.ndarray, observed: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Do the same for 0/1 rows, which need the logarithm of only one chance."""
    yes, no = counts
    trials = yes + no
    own = yes * chances[0]
    own += no * chances[1]
    own += 1.0 - trials  # the padding is certain
    np.divide(yes - no, own, out=score)
    information = score * score if observed else trials / (chances[0] * chances[1])
    return np.log(own, out=own).sum((1, 2)), information


@lru_cache(maxsize=64)
def _coefficient_table(corners: tuple[float, ...]) -> list[np.ndarray]:
    """Return the matrices that give a cell's coefficients: in the linear and biomarker forms.

    A row is for one product of the other components' v, u, u' and u''. Columns come in fours:
    first A, B, 1 - A and 1 - B; then the features' coefficients in each first derivative of the
    mean; then in each second derivative, leaving out the link's own curvature.
    """
    ends = np.reshape(corners, (2, -1))
    others = ends.shape[1].bit_length() - 1
    size = others + 2

    def derivative(values: np.ndarray, *by: int) -> np.ndarray:
        factors: np.ndarray = np.ones((1, 1))
        for k in range(2, size):
            factors = np.kron(factors, _DERIVATIVES[by.count(k)])
        return (values @ factors).T

    first, second = (np.zeros((4**others, *[size] * n, _FEATURES)) for n in (1, 2))
    rise = ends[1] - ends[0]
    for j in range(2):
        first[:, j, j] = derivative(rise)
        for k in range(2, size):
            second[:, j, k, j] = second[:, k, j, j] = derivative(rise, k)
    for j, k in product(range(2, size), repeat=2):
        first[:, j, 2:], second[:, j, k, 2:] = derivative(ends, j), derivative(ends, j, k)
    # A derivative of eta by the log slope is the same again when it is taken twice.
    curved = second.copy()
    curved[:, 0, 0, 0] = curved[:, 0, 1, 1] = curved[:, 1, 0, 1] = derivative(rise)
    levels = derivative(np.concatenate([ends, 1.0 - ends]))
    return [
        np.hstack([x.reshape(len(x), -1) for x in (levels, first, own)]) for own in (second, curved)
    ]
