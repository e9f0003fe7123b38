"""Scaled coordinates, in which a fit does not depend on a covariate's units or origin."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from clmodel._core.curve.families import BINOMIAL, Family
from clmodel._core.curve.kernels import Kernel
from clmodel._core.curve.links import LOGIT, Link

# A block's few dozen arrays of this many floats fit in the processor's cache.
BLOCK_ROWS = 16_000
# Stands for a biomarker of -inf, so that 0 times it is 0.
FAR = 1e100
# A column is collinear if the earlier ones leave under this share of its length. Of those, the
# error names the ones that make up more than the second share.
_COLLINEAR, _NAMED_SHARE = 1e-11, 1e-8
# A design spans the constant if it comes within this of it, in root mean square.
_SPANS_CONSTANT = 1e-10
# X'X loses twice the digits that QR does, so each column must keep this share of its square.
_GRAM_IS_ENOUGH = 1e-3
# A parameter is part of the constant if its column has more than this weight in it.
_BASELINE_WEIGHT = 1e-6
# A predictor's unit of step length is its size over this, and at least 1. Large coefficients
# then grow geometrically, and reach a limit in few steps.
_RELATIVE_STEP = 4.0


def row_blocks(n: int) -> Iterator[slice]:
    """Split `n` rows into blocks that stay in cache."""
    return (slice(i, min(i + BLOCK_ROWS, n)) for i in range(0, n, BLOCK_ROWS))


class CollinearError(ValueError):
    """A design has a column that the others determine; ``args`` are those involved."""


@dataclass(frozen=True)
class Basis:
    """Orthonormal columns for one design.

    Attributes
    ----------
    transform : ndarray
        ``X @ transform`` has uncorrelated columns of mean square 1.
    one : ndarray
        The coefficients of those columns that come closest to a constant 1.
    constant : bool
        Whether they reach it. If so, the first column is that constant.
    """

    transform: np.ndarray
    one: np.ndarray
    constant: bool

    @property
    def level(self) -> bool:
        """Whether the design is a constant and nothing else."""
        return self.constant and len(self.one) == 1

    def scale(self, design: np.ndarray) -> np.ndarray:
        """Return the orthonormal columns for some rows, transposed."""
        return np.ones((1, len(design))) if self.level else self.transform.T @ design.T

    @classmethod
    def of(cls, design: np.ndarray, trials: np.ndarray | None) -> Basis:
        """Find the basis, weighting rows by their trials."""
        q = design.shape[1]
        if q == 0:
            return cls(np.eye(0), np.zeros(0), False)
        if q == 1 and design[0, 0] and (not design.strides[0] or design.min() == design.max()):
            return cls(1.0 / design[:1].astype(float), np.ones(1), True)
        r = _triangle(design, trials)
        norms = np.sqrt((r * r).sum(0))
        r *= np.where(r.diagonal() < 0, -1.0, 1.0)[:, None] / norms[q]
        norms /= norms[q]
        dependent = np.flatnonzero(r.diagonal()[:q] <= _COLLINEAR * norms[:q])
        if dependent.size:
            j = dependent[0]
            share = np.abs(np.linalg.solve(r[:j, :j], r[:j, j])) * norms[:j]
            raise CollinearError(*np.flatnonzero(share > _NAMED_SHARE * norms[j]), j)
        transform, one = np.linalg.inv(r[:q, :q]), r[:q, q]
        if r[q, q] > _SPANS_CONSTANT:
            return cls(transform, one, False)
        first = np.eye(q)[0]
        # A Householder reflection makes the constant the first column, unless it already is.
        normal = one - first
        if normal @ normal > 1e-20:
            transform = transform - np.outer(transform @ normal, 2 * normal / (normal @ normal))
        return cls(transform, first, True)


def _triangle(design: np.ndarray, trials: np.ndarray | None) -> np.ndarray:
    """Return R of the QR factorisation of the weighted design, with a column of ones last."""
    n, q = design.shape
    r: np.ndarray = np.zeros((q + 1, q + 1))
    if trials is None and (design[:, 0] == 1).all():
        # X'X is much quicker, and good enough unless it nearly loses a column.
        gram = design.T @ design
        with suppress(np.linalg.LinAlgError):
            r[:q, :q] = np.linalg.cholesky(gram).T
        if (r.diagonal()[:q] ** 2 > _GRAM_IS_ENOUGH * gram.diagonal()).all():
            r[0, q] = r[0, 0]
            return r
        r[:] = 0.0
    for rows in row_blocks(n):
        stack = np.ones((q + 1, q + 1 + rows.stop - rows.start))
        stack[:, : q + 1] = r.T
        stack[:q, q + 1 :] = design[rows].T
        if trials is not None:
            stack[:, q + 1 :] *= np.sqrt(trials[rows])
        r = np.asarray(np.linalg.qr(stack.T, mode="r"))
    return r


def biomarker_scale(z: np.ndarray, trials: np.ndarray | None) -> tuple[float, float]:
    """Return the mean and standard deviation of the finite biomarker values."""

    def moments(centre: float) -> np.ndarray:
        sums = np.zeros(3)
        for rows in row_blocks(len(z)):
            x = z[rows] - centre
            weight = np.ones(len(x)) if trials is None else trials[rows]
            if x.min() == -np.inf:
                x, weight = x[x > -np.inf], weight[x > -np.inf]
            sums += weight.sum(), weight @ x, weight @ (x * x)
        return sums[1:] / max(sums[0], 1.0)

    centre = float(moments(0.0)[0])
    return centre, float(np.sqrt(moments(centre)[1]))


def turning_share(change: np.ndarray) -> np.ndarray:
    """Return (1 - e^-d) / d: the share of its step that a threshold takes as log slope gains d."""
    fall = -1e-300 - change
    return np.asarray(np.expm1(fall) / fall)


class Structure:
    """The model without its rows: H, and the map from `theta` to the user's parameters.

    Parameters
    ----------
    kernel : Multilinear or Numerical
        H as a function of the free components.
    bases : sequence of Basis
        One for each linear predictor: the log slope first, in the biomarker form, and then
        each free component, and last any of the family's own.
    biomarker : tuple of float, optional
        The biomarker's mean and standard deviation. None in the linear form.
    ordered : bool
        Whether the second and third components are asymptotes that the fit must put in order.
    link : Link
        The first component's. The others are logistic.
    family : Family
        The distribution of a row's successes.
    mean_offset : float, optional
        The mean of what the rows add to the first predictor. None if they have no offset.

    Attributes
    ----------
    link : Link
        The first component's link, on the scale of its predictor. In the biomarker form that is
        the centred link, so that the threshold is the halfway point.
    links : tuple of Link
        One for each free component, and then for each of the family's predictors.
    extras : int
        How many predictors the family has.
    absorbed : float
        The part of every row's offset that the scaled intercept stands for, so that the offset's
        origin does not matter.
    """

    def __init__(
        self,
        kernel: Kernel,
        bases: Sequence[Basis],
        biomarker: tuple[float, float] | None = None,
        ordered: bool = False,
        link: Link = LOGIT,
        family: Family = BINOMIAL,
        mean_offset: float | None = None,
    ) -> None:
        self.bases, self.ordered, self.family = list(bases), ordered, family
        self.biomarker = biomarker is not None
        self.link = link.centred if self.biomarker else link
        self.kernel = kernel.with_link(self.link)
        self.extras = len(family.extra_predictors)
        self.links = self.kernel.links + (LOGIT,) * self.extras
        ends = np.cumsum([0] + [len(basis.one) for basis in bases]).tolist()
        self.size: int = ends[-1]
        self.slices = [slice(a, b) for a, b in pairwise(ends)]
        # How many predictors make up the first component, and their parameters.
        self.lead = 2 if self.biomarker else 1
        self.first = slice(0, ends[self.lead])
        self.matrix, self.offset = np.zeros((self.size, self.size)), np.zeros(self.size)
        for basis, part in zip(bases, self.slices):
            self.matrix[part, part] = basis.transform
        self.centre, self.spread = 0.0, 1.0
        self.mean_offset, self.absorbed = mean_offset, 0.0
        if mean_offset is not None and biomarker is None and bases[0].constant:
            self.absorbed = mean_offset
            self.offset[self.first] = -mean_offset * bases[0].transform[:, 0]
        if biomarker is not None:
            (slope, threshold), (slope_part, threshold_part) = bases[:2], self.slices[:2]
            if slope.constant:
                self.spread = biomarker[1]
                self.offset[slope_part] = -np.log(self.spread) * slope.transform[:, 0]
            if threshold.constant:
                self.centre = biomarker[0]
                self.offset[threshold_part] = self.centre * threshold.transform[:, 0]
            self.matrix[threshold_part, threshold_part] *= self.spread

    @property
    def mean_size(self) -> int:
        """The number of parameters of the mean, after which come the family's own."""
        return self.slices[-1 - self.extras].stop

    def to_params(self, theta: np.ndarray) -> np.ndarray:
        """Map to the user's parameters."""
        return self.offset + theta @ self.matrix.T

    def to_theta(self, params: np.ndarray) -> np.ndarray:
        """Map from the user's parameters."""
        return (params - self.offset) @ self.inverse.T

    @cached_property
    def inverse(self) -> np.ndarray:
        """The derivative of `theta` with respect to the user's parameters."""
        return np.linalg.inv(self.matrix)

    @cached_property
    def baselines(self) -> np.ndarray:
        """Which of the user's parameters make up a constant: an intercept, or all its levels."""
        out = np.zeros(self.size, dtype=bool)
        for basis, part in zip(self.bases, self.slices):
            if basis.constant:
                size = np.linalg.norm(self.inverse[part, part], axis=0)
                out[part] = np.abs(self.matrix[part, part.start]) * size > _BASELINE_WEIGHT
        return out

    @cached_property
    def _membership(self) -> np.ndarray:
        """What each coordinate's square adds to the square of each unit of step length."""
        out = np.zeros((self.size, self.size))
        for part in self.slices[2 if self.biomarker else 0 :]:
            out[part, part] = _RELATIVE_STEP**-2
        return out

    @cached_property
    def pair_positions(self) -> np.ndarray:
        """Where each entry of a symmetric matrix is among its flattened upper blocks."""
        out, at = np.empty((self.size, self.size), dtype=np.intp), 0
        for j, rows in enumerate(self.slices):
            for columns in self.slices[j:]:
                shape = out[rows, columns].shape
                block = at + np.arange(shape[0] * shape[1]).reshape(shape)
                out[columns, rows], out[rows, columns] = block.T, block
                at += block.size
        return out

    def scales(self, theta: np.ndarray) -> np.ndarray:
        """Return how far each coordinate must move to change the curve by a similar amount."""
        out = np.sqrt(np.maximum((theta * theta) @ self._membership, 1.0))
        if self.biomarker:
            slope, threshold = self.slices[:2]
            out[:, threshold] = np.exp(-theta[:, slope] @ self.bases[0].one[:, None])
        return out

    def move(self, theta: np.ndarray, step: np.ndarray) -> np.ndarray:
        """Take a step, along a path that turns the curve about a fixed point."""
        out = theta + step
        if self.biomarker:
            # Slope and threshold trade off along a curved valley, which a straight step leaves.
            slope, threshold = self.slices[:2]
            share = turning_share(step[:, slope] @ self.bases[0].one)[:, None]
            out[:, threshold] = theta[:, threshold] + step[:, threshold] * share
        return out
