"""What goes into a fit, and what comes out."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from clmodel._core.curve.structure import Structure
from clmodel._core.equations.constraints import Linear
from clmodel._core.equations.correlations import INDEPENDENCE, Correlation
from clmodel._core.equations.cutoff import Reference
from clmodel._core.equations.limits import Directions
from clmodel._core.equations.penalty import Penalty
from clmodel._core.search.candidates import Candidates

STATUSES = ("converged", "boundary", "step", "flat", "failed")
# Rounding can take a variance of 0 this far below it, as a share of the model-based variance.
_NEGATIVE_VARIANCE = 1e-12
# A function is fixed by the constraints if under this share of its squared gradient is free.
_FIXED_SHARE = 1e-26
# A function belongs to other curves if under this share of its gradient lies along one's moves.
_OTHER_CURVE = 1e-7


@dataclass(frozen=True)
class Settings:
    """How to fit.

    Attributes
    ----------
    cov_type : str, optional
        None skips the covariance.
    penalty : Penalty, optional
    constraint : Linear, optional
        Both in scaled coordinates.
    correlation : Correlation
        The working correlation of the equations; independence maximises the likelihood.
    rho_model : Correlation, optional
        The correlation whose rho is wanted, even if only for the covariance.
    rho : float, optional
        Its value, if that is fixed.
    iterate_rho : bool
        Whether to alternate between rho and the equations until both settle.
    start : ndarray, optional
        Replaces the search.
    maxiter : int
        The most steps of each run of the solver.
    dispersion : float
        How many times too large likelihood ratios are: a heterogeneity factor or a design
        effect. The tests for a flat curve and a step allow for it. The covariance does not.
    df : float
        The degrees of freedom of `dispersion`; infinite if it is taken as known.
    """

    cov_type: str | None
    penalty: Penalty | None = None
    constraint: Linear | None = None
    correlation: Correlation = INDEPENDENCE
    rho_model: Correlation | None = None
    rho: float | None = None
    iterate_rho: bool = False
    start: np.ndarray | None = None
    maxiter: int = 200
    dispersion: float = 1.0
    df: float = np.inf

    @property
    def reference(self) -> Reference:
        """The distribution of the tests that decide the status."""
        return Reference(self.df, self.dispersion)

    def estimated(self, size: int) -> int:
        """Return how many of `size` parameters are free."""
        return size - (0 if self.constraint is None else len(self.constraint.target))

    def as_likelihood(self) -> Settings:
        """Return the settings of the same model's independence fit, without a covariance."""
        independent = replace(self, correlation=INDEPENDENCE, rho_model=None, rho=None)
        return replace(independent, cov_type=None, iterate_rho=False)


@dataclass(frozen=True)
class CurveStatuses:
    """Which of the groups' curves are steps, and which are flat.

    Attributes
    ----------
    status : ndarray
        Positions in `STATUSES`, (batch, curves), in the order of `curve_codes`. A curve that is
        neither a step nor flat counts as converged.
    step_moves, flat_moves : ndarray
        For each fit, the projection onto the changes of the first component's coordinates that
        the other curves do not pin down.
    """

    status: np.ndarray
    step_moves: np.ndarray
    flat_moves: np.ndarray

    def involve(self, gradient: np.ndarray, status: str) -> np.ndarray:
        """Do as `Estimates.rests_on`, given gradients by the first component's coordinates."""
        moves = self.step_moves if status == "step" else self.flat_moves
        along = np.linalg.norm(gradient @ moves, axis=-1)
        apart = along <= _OTHER_CURVE * np.linalg.norm(gradient, axis=1)
        return np.asarray(moves.any((1, 2)))[:, None] & ~apart


@dataclass(frozen=True)
class Estimates:
    """A batch of fits. Every array leads with the batch.

    Attributes
    ----------
    params : ndarray
        On the user's scale: infinite at a limit, and NaN where the data leave them open.
    at_boundary : ndarray
        Which of them are so.
    theta : ndarray
        Where the solver stopped. Derivatives are taken here.
    limit : ndarray
        Finite coordinates that predict exactly as the limit does.
    status : ndarray
        Positions in `STATUSES`.
    loglike : ndarray
        Under independence, without the penalty or binomial coefficients.
    step_gap, flat_gap : ndarray
        How far the best step and the flat model fall short of the likelihood fit.
    flat_df : ndarray
        How many fewer parameters the flat model has.
    rho, pairs : ndarray
    rho_valid : ndarray
        False where rho could not be estimated, or is out of range. Those fits have failed.
    whitened : ndarray or None
        The covariance along the columns of ``directions.known``, where it is well conditioned.
    effective : ndarray
        The effective number of parameters.
    directions : Directions
    iterations : ndarray
    candidates : Candidates
        All that the search found.
    curves : CurveStatuses or None
        Where groups have curves of their own and some are steps or flat, which those are.
    """

    params: np.ndarray
    at_boundary: np.ndarray
    theta: np.ndarray
    limit: np.ndarray
    status: np.ndarray
    loglike: np.ndarray
    step_gap: np.ndarray
    flat_gap: np.ndarray
    flat_df: np.ndarray
    rho: np.ndarray
    pairs: np.ndarray
    rho_valid: np.ndarray
    whitened: np.ndarray | None
    effective: np.ndarray
    directions: Directions
    iterations: np.ndarray
    candidates: Candidates
    curves: CurveStatuses | None = None

    def rests_on(self, structure: Structure, gradient: np.ndarray, status: str) -> np.ndarray:
        """Say which functions depend on a curve whose status is ``"step"`` or ``"flat"``.

        Each row of `gradient` is a function's. The result is (batch, functions).
        """
        own = gradient[:, structure.first]
        if self.curves is None:
            return (self.status == STATUSES.index(status))[:, None] & (own != 0).any(1)
        return self.curves.involve(own, status)

    def withheld(self, structure: Structure) -> np.ndarray:
        """Say which parameters get no Wald figures, whatever their information suggests."""
        step, flat = (self.rests_on(structure, structure.matrix, x) for x in ("step", "flat"))
        out = step | flat
        out[self.status == STATUSES.index("failed")] = True
        return out

    @np.errstate(all="ignore")
    def standard_errors(self, gradient: np.ndarray) -> np.ndarray:
        """Return the standard errors of functions, given a row of `gradient` for each.

        They are NaN for a function that rests on a limit, and 0 for one that constraints fix.
        """
        assert self.whitened is not None
        known, scale = self.directions.known, self.directions.scale
        parts = known.swapaxes(1, 2) @ gradient.T
        variance = np.einsum("bji,bji->bi", self.whitened @ parts, parts)
        size = np.einsum("bji,bji->bi", parts, parts)
        out = np.sqrt(
            np.where((variance < 0) & (variance > -_NEGATIVE_VARIANCE * size), 0.0, variance)
        )
        reach = ((known / scale[:, :, None]) ** 2).sum((1, 2))[:, None]
        out[size < _FIXED_SHARE * reach * (scale**2 @ gradient.T**2)] = 0.0
        if self.directions.unknown.any():
            out[self.directions.undetermined(gradient[None])] = np.nan
        out[self.status == STATUSES.index("failed")] = np.nan
        return out

    def covariance(self, gradient: np.ndarray) -> np.ndarray:
        """Return the covariance of the same functions, with any limit held still."""
        assert self.whitened is not None
        parts = gradient @ self.directions.known
        return parts @ self.whitened @ parts.swapaxes(1, 2)

    def bse(self, structure: Structure) -> np.ndarray:
        """Return the standard errors of the user's parameters."""
        errors = self.standard_errors(structure.matrix)
        return np.where(self.at_boundary | self.withheld(structure), np.nan, errors)
