"""A whole fit, for a batch of responses: search, rho, equations, limits and covariance."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from clmodel._core.curve.problem import Problem, Responses
from clmodel._core.equations.limits import Directions
from clmodel._core.equations.objective import Equations, loglike
from clmodel._core.equations.penalty import Penalty
from clmodel._core.equations.sandwich import sandwich
from clmodel._core.gee import Rho, fit_with_rho
from clmodel._core.records import Estimates, Settings
from clmodel._core.report import reported_params, statuses, take_limits
from clmodel._core.search.candidates import FLAT, STEP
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
    flat_df, no_threshold = against_flat(equations, best, flat, estimated, settings.reference)
    fit, rho = replace(best, converged=best.converged & np.isfinite(best.value)), Rho.zero(count)

    if settings.rho_model is not None:
        # Where the likelihood finds no curve the equations have no stable root: keep its slope.
        frozen = np.zeros((count, structure.size), dtype=bool)
        frozen[(best.kind == FLAT) | no_threshold, structure.slices[0]] = True
        equations = replace(equations, frozen=frozen)
        fit, rho = fit_with_rho(equations, fit, settings, settings.rho_model)
        equations = replace(equations, correlation=settings.correlation, rho=rho.usable)

    value, _, information = equations.evaluate(fit.theta, members, False)
    ends = take_limits(
        equations, fit.theta, information, fit.converged, best.kind == FLAT, settings.maxiter
    )
    params, at_boundary = reported_params(structure, ends)
    if ends.singular.any() or settings.penalty is not None or not equations.has_value:
        # Only otherwise is the value already the plain log-likelihood at the limit.
        value = loglike(problem, responses, ends.limit)

    whitened = None
    if settings.cov_type is not None:
        whitened = sandwich(settings.cov_type, equations, ends.theta, ends.directions, estimated)
    return Estimates(
        params=params,
        at_boundary=at_boundary,
        theta=ends.theta,
        limit=ends.limit,
        status=statuses(ends, no_threshold),
        loglike=value,
        step_gap=best.value - candidates.best(STEP).value,
        flat_gap=best.value - flat.value,
        flat_df=flat_df,
        rho=rho.value,
        pairs=rho.pairs,
        rho_valid=rho.valid,
        whitened=whitened,
        effective=_effective_parameters(estimated, settings.penalty, ends.directions),
        directions=ends.directions,
        iterations=fit.iterations,
        candidates=candidates,
    )


def _effective_parameters(
    estimated: int, penalty: Penalty | None, directions: Directions
) -> np.ndarray:
    """Return ``estimated - trace((I + P)^-1 P)``, for the information I and the penalty P."""
    known = directions.known
    if penalty is None:
        return np.full(len(known), float(estimated))
    return estimated - ((penalty.matrix @ known) * known).sum((1, 2))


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
    known, information = fit.directions.known, plain.evaluate(theta, one, False)[2]
    return float((known.swapaxes(1, 2) @ information @ known * robust).sum())
