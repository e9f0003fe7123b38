"""Quadratic penalties."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from clmodel._core.curve.families.betabinomial import TYPICAL_LOG_ODDS
from clmodel._core.curve.links import relative_width
from clmodel._core.curve.structure import Structure

# The weak priors' standard deviations. A coefficient is that of a column with unit variance, and
# the biomarker is in standard deviations about its mean.
_COEFFICIENT_SD, _LOG_SLOPE_SD, _THRESHOLD_SD = 2.5, 1.5, 2.0
# The prior's median slope: a logistic curve that rises from 12% to 88% in one such deviation.
_TYPICAL_SLOPE = 4.0
# The rounding error allowed in a user's matrix, once it has a unit diagonal.
_MATRIX_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Penalty:
    """``(theta - centre)' matrix (theta - centre) / 2``, taken off the log-likelihood.

    If it is a `prior`, the covariance includes the uncertainty that it leaves.
    """

    matrix: np.ndarray
    centre: np.ndarray
    prior: bool = False

    @classmethod
    def weak(cls, structure: Structure) -> Penalty:
        """Return weak normal priors on the scaled coordinates, which have no units."""
        sd, centre = np.full(structure.size, _COEFFICIENT_SD), np.zeros(structure.size)
        # The first component's priors describe the same widths of curve under every link.
        width = relative_width(structure.link)
        if not structure.biomarker:
            sd[structure.first] *= width
            centre[structure.first] = structure.link.quantile(1 / 2) * structure.bases[0].one
        else:
            slope, threshold = structure.slices[:2]
            sd[slope], sd[threshold] = _LOG_SLOPE_SD, _THRESHOLD_SD
            centre[slope] = np.log(_TYPICAL_SLOPE * width) * structure.bases[0].one
        if structure.extras:
            centre[structure.slices[-1]] = TYPICAL_LOG_ODDS * structure.bases[-1].one
        return cls(np.diag(sd**-2), centre, prior=True)


class Ridge:
    r"""A ridge penalty in its general form.

    Parameters
    ----------
    lam : float
        The weight of the penalty, at least 0.
    matrix : array_like, optional
        B: symmetric and positive semi-definite, or a vector for its diagonal, in the order of
        the parameters or labelled by them. A zero leaves that parameter unpenalised. The
        default is the identity.
    center : array_like, optional
        c: the values that the parameters are shrunk towards, likewise. The default is 0.

    Notes
    -----
    The fit minimises :math:`-2 \ell(\theta) + \lambda (\theta - c)' B (\theta - c)`, or solves
    :math:`G(\theta) - \lambda B (\theta - c) = 0`. The penalty applies to the parameters as
    they are reported, so it depends on the covariates' units; ``penalty="weak"`` does not.

    Examples
    --------
    >>> import clmodel as cl
    >>> assay = {"dose": [0, 1, 2, 4, 8, 16, 32], "dead": [4, 6, 11, 22, 36, 45, 49]}
    >>> model = cl.CompoundLogit.from_formula(
    ...     "dead ~ 1", assay, trials=50, biomarker="np.log(dose)", upper=1
    ... )
    >>> model.fit(penalty=cl.Ridge(1.0, matrix=[1, 0, 0])).status
    'converged'
    """

    def __init__(
        self, lam: float, matrix: ArrayLike | None = None, center: ArrayLike | None = None
    ) -> None:
        number = isinstance(lam, (float, Real)) and not isinstance(lam, bool)
        if not (number and 0 <= float(lam) < np.inf):
            raise ValueError(f"penalty must be a finite number of at least 0, not {lam!r}.")
        self.lam: float = float(lam)
        self._labels = {"matrix": _labels(matrix), "center": _labels(center)}
        self.matrix = None if matrix is None else _checked_matrix(np.array(matrix, dtype=float))
        self.center = None if center is None else np.array(center, dtype=float)
        if self.center is not None and not np.isfinite(self.center).all():
            raise ValueError("Ridge: center must be finite.")

    def __repr__(self) -> str:
        given = [name for name in ("matrix", "center") if getattr(self, name) is not None]
        return f"Ridge({self.lam:g}{''.join(f', {name}=...' for name in given)})"


def scaled_ridge(ridge: Ridge, structure: Structure, names: list[str]) -> Penalty | None:
    """Return a ridge penalty in scaled coordinates; None if it is zero."""
    size = structure.size
    matrix = np.eye(size) if ridge.matrix is None else ridge.matrix
    center = np.zeros(()) if ridge.center is None else ridge.center
    if len(matrix) != size:
        raise ValueError(f"Ridge: matrix has {len(matrix)} rows for {size} parameters.")
    if center.shape not in ((), (size,)):
        raise ValueError(f"Ridge: center has shape {center.shape} for {size} parameters.")
    at = {option: _order(option, labels, names) for option, labels in ridge._labels.items()}
    matrix, center = (
        matrix[at["matrix"]][:, at["matrix"]],
        (center + np.zeros(size))[at["center"]],
    )
    if not (ridge.lam and matrix.any()):
        return None
    scaled = ridge.lam * structure.matrix.T @ matrix @ structure.matrix
    return Penalty(scaled, structure.to_theta(center))


def _labels(given: ArrayLike | None) -> list[str] | None:
    """Return the text labels of a Series or a square DataFrame; None for anything else."""
    axes = [list(axis) for axis in getattr(given, "axes", [])]
    if not axes or not all(isinstance(label, str) for label in axes[0]):
        return None
    if axes[0] != axes[-1]:
        raise ValueError("Ridge: matrix must have the same labels on its rows and its columns.")
    return axes[0]


def _order(option: str, labels: list[str] | None, names: list[str]) -> list[int]:
    if labels is not None and sorted(labels) != sorted(names):
        raise ValueError(f"Ridge: {option} must have the labels {names}, not {labels}.")
    return [(labels or names).index(name) for name in names]


def _checked_matrix(matrix: np.ndarray) -> np.ndarray:
    if matrix.ndim == 1:
        matrix = np.diag(matrix)
    if matrix.ndim != 2 or not 0 < len(matrix) == matrix.shape[1] or not np.isfinite(matrix).all():
        raise ValueError("Ridge: matrix must be a finite square matrix, or its diagonal.")
    # Judged with a unit diagonal, so that one heavy weight cannot hide a fault in the others.
    root = np.sqrt(np.abs(matrix.diagonal()))
    root = np.where(root > 0, root, root.max() or 1.0)
    unit = matrix / np.outer(root, root)
    if np.abs(unit - unit.T).max() > _MATRIX_TOLERANCE:
        raise ValueError("Ridge: matrix must be symmetric.")
    if np.linalg.eigvalsh(unit)[0] < -_MATRIX_TOLERANCE:
        raise ValueError("Ridge: matrix must be positive semi-definite.")
    return matrix
