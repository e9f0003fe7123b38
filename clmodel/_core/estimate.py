"""A whole fit, for a batch of responses: search, rho, equations, limits and covariance."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from clmodel._core.curve.problem import Problem, Responses
from clmodel._core.equations.constraints import Constraint
from clmodel._core.equations.limits import Directions, examine_slope, to_limit
from clmodel._core.equations.objective import Equations, loglike
from clmodel._core.equations.sandwich import sandwich
from clmodel._core.equations.solver import solve
from clmodel._core.records import STATUSES, Estimates, Settings
from clmodel._core.search.candidates import FLAT, STEP, Candidates
from clmodel._core.search.climb import search
from clmodel._core.search.flatness import against_flat
from clmodel._core.threads import one_thread


@one_thread()
@np.errstate(all="ignore")
def estimate(problem: Problem, responses: Responses, settings: Settings) -> Estimates:
    """Fit each member of `responses`."""
    structure, count = problem.structure, len(responses)
    members, estimated = np.arange(count), settings.estimated(structure.size)
    equations = Equations(problem, responses, members, settings.penalty, settings.constraint)
    candidates = search(equations, settings.maxiter, settings.start)
    best, flat = candidates.pick(), candidates.best(FLAT)
    flat_df, no_threshold = against_flat(equations, best, flat, estimated)
    end = replace(best, converged=best.converged & np.isfinite(best.value))
    rho, pairs, valid = np.zeros(count), np.zeros(count), np.ones(count, dtype=bool)
    if settings.rho_model is not None:
        # A threshold that the likelihood cannot place is not the equations' to move.
        frozen = np.zeros((count, structure.size), dtype=bool)
        frozen[(best.kind == FLAT) | no_threshold, structure.slices[0]] = True
        equations = replace(equations, frozen=frozen)
        end, rho, pairs, valid = _with_clusters(equations, end, settings)
        equations = replace(
            equations, correlation=settings.correlation, rho=np.where(valid, rho, 0.0)
        )
    theta, converged = end.theta, end.converged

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
        exact = solve(equations, np.where(step[:, None], limit, np.nan), settings.maxiter)
        change = np.where(exact.converged[:, None], exact.theta - limit, 0.0)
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
    if singular.any() or settings.penalty is not None or not settings.correlation.independent:
        value = loglike(problem, responses, limit)
    whitened = None
    if settings.cov_type is not None:
        whitened = sandwich(settings.cov_type, equations, theta, directions, estimated)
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
        whitened=whitened,
        effective=effective,
        directions=directions,
        iterations=end.iterations,
        candidates=candidates,
    )


@np.errstate(all="ignore")
def qic_trace(problem: Problem, responses: Responses, settings: Settings, fit: Estimates) -> float:
    """Return the trace of the independence fit's information times the robust covariance."""
    one, estimated = np.zeros(1, dtype=int), settings.estimated(problem.structure.size)
    penalty = settings.penalty and replace(settings.penalty, prior=False)
    plain = Equations(problem, responses, one, penalty, settings.constraint)
    equations = replace(plain, correlation=settings.correlation, rho=fit.rho)
    robust = sandwich("robust", equations, fit.theta, fit.directions, estimated)
    # At a limit the two fits may not share their undetermined directions.
    theta = fit.theta if fit.directions.unknown.any() else fit.candidates.pick().theta
    known = fit.directions.known
    return float(
        (known.swapaxes(1, 2) @ plain.evaluate(theta, one, False)[2] @ known * robust).sum()
    )


def _with_clusters(
    likelihood: Equations, fit: Candidates, settings: Settings
) -> tuple[Candidates, np.ndarray, np.ndarray, np.ndarray]:
    """Estimate rho at the likelihood fits, and solve the equations that use it.

    Returns
    -------
    fit : Candidates
    rho, pairs, valid : ndarray
        As in `Estimates`.
    """
    rho, pairs, valid = _rho(likelihood, fit.theta, settings)
    if settings.correlation.independent:
        return replace(fit, converged=fit.converged & valid), rho, pairs, valid
    held = _at_limits(likelihood, fit.theta)
    equations = replace(likelihood, correlation=settings.correlation, constraint=held)
    problem, strongest = likelihood.problem, settings.correlation.strongest
    for _ in range(100):
        end = solve(replace(equations, rho=np.where(valid, rho, 0.0)), fit.theta, settings.maxiter)
        iterations = fit.iterations + end.iterations
        fit = replace(fit, theta=end.theta, converged=end.converged & valid, iterations=iterations)
        if not settings.iterate_rho:
            break
        previous = strongest(rho, problem)
        rho, pairs, valid = _rho(likelihood, fit.theta, settings)
        moving = valid & (np.abs(strongest(rho, problem) - previous) > 1e-9)
        fit = replace(fit, converged=fit.converged & valid & ~moving)
        if not moving.any():
            break
    return fit, rho, pairs, valid


def _at_limits(likelihood: Equations, theta: np.ndarray) -> Constraint | None:
    """Return the fits' constraints, with more that keep what is at a limit there.

    Where a probability is 0, its cluster's other residuals would pull the equations to a root
    just inside, which no event supports.
    """
    base, penalty = likelihood.constraint, likelihood.penalty
    if penalty is not None and penalty.matrix.diagonal().all():
        return base
    everyone = np.arange(len(theta))
    found = Directions.of(
        likelihood, theta, everyone, likelihood.evaluate(theta, everyone, False)[2]
    )
    if not found.unknown.any():
        return base
    normals = (found.unknown / found.scale[:, :, None]).swapaxes(1, 2)

    def constraint(at: np.ndarray, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own = (normals[members] @ (at - theta[members])[:, :, None])[:, :, 0], normals[members]
        if base is None:
            return own
        violation, gradient = base(at, members)
        return np.concatenate([own[0], violation], 1), np.concatenate([own[1], gradient], 1)

    return constraint


def _rho(
    equations: Equations, theta: np.ndarray, settings: Settings
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return rho, the number of pairs behind it, and whether it can be used."""
    problem, responses, kind = equations.problem, equations.responses, settings.rho_model
    assert kind is not None
    if settings.rho is None:
        rho, pairs = kind.estimate_rho(
            problem, responses, theta, settings.estimated(theta.shape[1])
        )
    else:
        rho, pairs = np.full(len(theta), settings.rho), np.full(len(theta), np.nan)
    valid = (rho > kind.lowest_rho(problem, responses.trials)) & (rho < 1.0)
    needed = not settings.correlation.independent or settings.cov_type == "exchangeable"
    return rho, pairs, valid | (not needed)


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
