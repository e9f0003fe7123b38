"""A whole fit, for a batch of responses: search, rho, equations, limits and covariance."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import chdtri

from .candidates import FLAT, STEP, Candidates
from .constraints import Linear
from .correlation import estimate_rho, lowest_rho
from .equations import Equations, loglike
from .limits import Directions, examine_slope, to_limit
from .penalty import Penalty
from .problem import Problem, Responses
from .sandwich import sandwich
from .search import search
from .solver import solve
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
            * np.sqrt(amount * (np.abs(amount) > 1e-15 * top))[:, :, None]
        )
        parts = root @ gradient.T
        out = np.sqrt(np.einsum("bji,bji->bi", parts, parts))
        if (amount[:, 0] <= 1e-15 * top[:, 0]).any():
            out[out < 1e-9 * np.sqrt(top) * np.linalg.norm(gradient * scale, axis=2)] = 0.0
        if self.directions.unknown.any():
            out[self.directions.undetermined(gradient[None])] = np.nan
        out[self.status == STATUSES.index("failed")] = np.nan
        return out

    def bse(self, structure: Structure) -> np.ndarray:
        """Return the standard errors of the user's parameters."""
        errors = self.standard_errors(structure.matrix)
        return np.where(self.at_boundary | self.withheld(structure), np.nan, errors)


@np.errstate(all="ignore")
def estimate(problem: Problem, responses: Responses, settings: Settings) -> Estimates:
    """Fit each member of `responses`."""
    structure, count = problem.structure, len(responses)
    members, estimated = np.arange(count), settings.estimated(structure.size)
    equations = Equations(problem, responses, members, settings.penalty, settings.constraint)
    candidates = search(equations, settings.maxiter, settings.start)
    best, flat = candidates.pick(), candidates.best(FLAT)
    flat_df, no_threshold = _against_flat(equations, best, flat, estimated)
    theta, converged, iterations = (
        best.theta,
        best.converged & np.isfinite(best.value),
        best.iterations,
    )

    rho, pairs, valid = np.zeros(count), np.zeros(count), np.ones(count, dtype=bool)
    if settings.rho_model is not None:
        # A threshold that the likelihood cannot place is not the equations' to move.
        frozen = np.zeros((count, structure.size), dtype=bool)
        frozen[(best.kind == FLAT) | no_threshold, structure.slices[0]] = True
        equations = replace(equations, correlation=settings.correlation, frozen=frozen)
        for _ in range(100 if settings.iterate_rho else 1):
            previous = rho
            rho, pairs, valid = _rho(equations, theta, settings, estimated)
            equations = replace(equations, rho=np.where(valid, rho, 0.0))
            if settings.correlation != "independence":
                end = solve(equations, theta, settings.maxiter)
                theta, converged, iterations = end.theta, end.converged, iterations + end.iterations
            settled = ~(np.abs(rho - previous) > 1e-9) | (not settings.iterate_rho)
            if settled.all():
                break
        converged = converged & valid & settled

    value, _, information = equations.evaluate(theta, members, False)
    directions = Directions.of(equations, theta, members, information)
    singular = directions.unknown.any((1, 2))
    status = np.where(singular, STATUSES.index("boundary"), STATUSES.index("converged"))
    limit, heading, step = theta.copy(), np.zeros_like(theta), np.zeros(count, dtype=bool)
    if singular.any():
        step = singular & (best.kind != FLAT) & examine_slope(equations, theta, information)[1]
        for i in np.flatnonzero(singular & converged).tolist():
            limit[i], heading[i] = to_limit(equations, theta[i], i, step[i], directions.unknown[i])
    if step.any():
        # Short of the step, the other components still make up for its tails.
        end = solve(equations, np.where(step[:, None], limit, np.nan), settings.maxiter)
        change = np.where(end.converged[:, None], end.theta - limit, 0.0)
        limit += change
        change[:, structure.first] = 0.0
        theta = theta + change
    level = singular & (best.kind == FLAT)
    status[step] = STATUSES.index("step")
    status[level | no_threshold] = STATUSES.index("flat")
    status[~converged] = STATUSES.index("failed")
    params, at_boundary = _report(equations, theta, limit, heading, directions, step, level)
    at_boundary[~converged] = False
    params[~converged] = structure.to_params(theta[~converged])

    effective = np.full(count, float(estimated))
    if settings.penalty is not None:
        effective -= ((settings.penalty.matrix @ directions.known) * directions.known).sum((1, 2))
    if singular.any() or settings.penalty is not None or settings.correlation != "independence":
        value = loglike(problem, responses, limit)
    cov = None
    if settings.cov_type is not None:
        cov = sandwich(settings.cov_type, equations, theta, directions, estimated)
    return Estimates(
        params=params,
        at_boundary=at_boundary,
        theta=theta,
        limit=limit,
        status=status,
        loglike=value,
        step_gap=best.value - candidates.best(STEP).value,
        flat_gap=best.value - flat.value,
        flat_df=flat_df,
        rho=rho,
        pairs=pairs,
        rho_valid=valid,
        cov=cov,
        effective=effective,
        directions=directions,
        iterations=iterations,
        candidates=candidates,
    )


@np.errstate(all="ignore")
def qic_trace(problem: Problem, responses: Responses, settings: Settings, fit: Estimates) -> float:
    """Return the trace of the independence fit's information times the robust covariance."""
    one, estimated = np.zeros(1, dtype=int), settings.estimated(problem.structure.size)
    plain = Equations(problem, responses, one, settings.penalty, settings.constraint)
    equations = replace(plain, correlation=settings.correlation, rho=fit.rho)
    robust = sandwich("robust", equations, fit.theta, fit.directions, estimated)
    # At a limit the two fits may not share their undetermined directions.
    theta = fit.theta if fit.directions.unknown.any() else fit.candidates.pick().theta
    return float((plain.evaluate(theta, one, False)[2] * robust).sum())


def _rho(
    equations: Equations, theta: np.ndarray, settings: Settings, estimated: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return rho, the number of pairs behind it, and whether it can be used."""
    problem, responses, kind = equations.problem, equations.responses, str(settings.rho_model)
    if settings.rho is None:
        rho, pairs = estimate_rho(kind, problem, responses, theta, estimated)
    else:
        rho, pairs = np.full(len(theta), settings.rho), np.full(len(theta), np.nan)
    valid = (rho > lowest_rho(kind, problem, responses.trials)) & (rho < 1.0)
    needed = settings.correlation != "independence" or settings.cov_type == "exchangeable"
    return rho, pairs, valid | (not needed)


def _against_flat(
    equations: Equations, best: Candidates, flat: Candidates, estimated: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the flat model's saving in parameters, and where the fit is no better than it.

    When the asymptotes can meet, a flat response has no threshold at all, and what the search
    finds is noise. A fit that a 5% likelihood-ratio test cannot tell from flat is called flat.
    """
    structure = equations.problem.structure
    statistic = 2.0 * (best.value - flat.value)
    df, weak = np.zeros(len(statistic)), np.zeros(len(statistic), dtype=bool)
    # A step is the best of many cuts, of which about log(n) are independent.
    tries = np.where(best.kind == STEP, max(np.log(equations.problem.n), 1.0), 1.0)
    near = np.flatnonzero(statistic < chdtri(estimated, 0.05 / tries))
    slopes = len(structure.bases[0].one) - (not structure.biomarker and structure.bases[0].constant)
    if len(near) and slopes:
        information = equations.evaluate(flat.theta[near], near, False)[2]
        slope = np.arange(structure.slices[0].stop)[-slopes:]
        information[:, slope] = information[:, :, slope] = 0.0
        unknown = Directions.of(equations, flat.theta[near], near, information).unknown
        df[near] = unknown.any(1).sum(1)
        weak[near] = (df[near] > slopes) & (statistic[near] < chdtri(df[near], 0.05 / tries[near]))
    return df, weak


def _report(
    equations: Equations,
    theta: np.ndarray,
    limit: np.ndarray,
    heading: np.ndarray,
    directions: Directions,
    step: np.ndarray,
    level: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the user's parameters, with their limits, and which are at a limit."""
    structure = equations.problem.structure
    params, matrix = structure.to_params(theta), structure.matrix
    if not directions.unknown.any():
        return params, np.zeros(theta.shape, dtype=bool)
    drift = heading @ matrix.T
    infinite = np.abs(drift) > 1e-9 * np.linalg.norm(matrix, axis=1)
    undetermined = directions.undetermined(matrix[None])
    params[undetermined] = np.nan
    undetermined[step | level, structure.first] = True
    if structure.biomarker:
        place = structure.slices[1]
        # A step still has a place, though no standard error.
        params[step, place] = structure.to_params(limit[step])[:, place]
    params[infinite] = np.inf * drift[infinite]
    params[level, structure.first] = np.nan
    if structure.biomarker and structure.slices[0].stop == 1:
        params[level, 0] = -np.inf
    return params, undetermined | infinite
