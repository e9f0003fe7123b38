"""What goes into a fit, and what comes out."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .candidates import Candidates
from .constraints import Linear
from .limits import Directions
from .penalty import Penalty
from .structure import Structure

STATUSES = ("converged", "boundary", "step", "flat", "failed")


@dataclass(frozen=True)
class Settings:
    """How to fit.

    Attributes
    ----------
    cov_type : str, optional
        None skips the covariance.
    penalty : Penalty, optional
    constraint : Linear, optional
    correlation : str
        The working correlation of the equations; "independence" maximises the likelihood.
    rho_model : str, optional
        The correlation whose rho is wanted, even if only for the covariance.
    rho : float, optional
        Its value, if that is fixed.
    iterate_rho : bool
    start : ndarray, optional
        Replaces the search.
    maxiter : int
    """

    cov_type: str | None
    penalty: Penalty | None = None
    constraint: Linear | None = None
    correlation: str = "independence"
    rho_model: str | None = None
    rho: float | None = None
    iterate_rho: bool = False
    start: np.ndarray | None = None
    maxiter: int = 200

    def estimated(self, size: int) -> int:
        """Return how many of `size` parameters are free."""
        return size - (0 if self.constraint is None else len(self.constraint.target))

    def as_likelihood(self) -> Settings:
        """Return the settings of the same model's independence fit, without a covariance."""
        return Settings(None, self.penalty, self.constraint, start=self.start)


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
    cov : ndarray or None
        In scaled coordinates.
    effective : ndarray
        The effective number of parameters.
    directions : Directions
    iterations : ndarray
    candidates : Candidates
        All that the search found.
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
    cov: Any
    effective: np.ndarray
    directions: Directions
    iterations: np.ndarray
    candidates: Candidates

    def withheld(self, structure: Structure) -> np.ndarray:
        """Say which parameters get no Wald figures, whatever their information suggests."""
        out = np.zeros(self.theta.shape, dtype=bool)
        out[self.status >= STATUSES.index("step"), structure.first] = True
        out[self.status == STATUSES.index("failed")] = True
        return out

    @np.errstate(all="ignore")
    def standard_errors(self, gradient: np.ndarray) -> np.ndarray:
        """Return the standard errors of functions, given a row of `gradient` for each.

        They are NaN for a function that rests on a limit, and 0 for one that constraints fix.
        """
        # Through a square root, which rounding cannot make negative.
        scale = self.directions.scale[:, None, :]
        amount, axes = np.linalg.eigh(np.nan_to_num(self.cov / scale / scale.swapaxes(1, 2)))
        top = amount[:, -1:]
        root = (
            axes.swapaxes(1, 2)
            * scale
            * np.sqrt(amount * (np.abs(amount) > 1e-13 * top))[:, :, None]
        )
        parts = root @ gradient.T
        out = np.sqrt(np.einsum("bji,bji->bi", parts, parts))
        if (amount[:, 0] <= 1e-13 * top[:, 0]).any():
            out[out < 1e-9 * np.sqrt(top) * np.linalg.norm(gradient * scale, axis=2)] = 0.0
        if self.directions.unknown.any():
            out[self.directions.undetermined(gradient[None])] = np.nan
        out[self.status == STATUSES.index("failed")] = np.nan
        return out

    def bse(self, structure: Structure) -> np.ndarray:
        """Return the standard errors of the user's parameters."""
        errors = self.standard_errors(structure.matrix)
        return np.where(self.at_boundary | self.withheld(structure), np.nan, errors)
