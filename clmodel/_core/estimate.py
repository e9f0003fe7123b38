"""A whole fit, for a batch of responses: search, rho, equations, limits and covariance."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from clmodel._core.curve.curves import pooled_if_few
from clmodel._core.curve.problem import Problem, Responses
from clmodel._core.curve.stacked import StackedProblem
from clmodel._core.equations.limits import Directions
from clmodel._core.equations.objective import Equations, loglike
from clmodel._core.equations.penalty import Penalty
from clmodel._core.equations.sandwich import sandwich
from clmodel._core.gee import Rho, fit_with_rho, rho_at
from clmodel._core.parts import Part, joined, separate_parts
from clmodel._core.records import STATUSES, CurveStatuses, Estimates, Settings
from clmodel._core.report import reported_params, stacked_params, statuses, take_limits
from clmodel._core.search.candidates import FINITE, FLAT, STEP, Candidates
from clmodel._core.search.climb import search
from clmodel._core.search.flatness import against_flat
from clmodel._core.threads import one_thread
from clmodel._core.unsloped import curve_statuses, has_groups, status_by_curve


@one_thread()
@np.errstate(all="ignore")
def estimate(problem: Problem, responses: Responses, settings: Settings) -> Estimates:
    """Fit each member of `responses`.

    The likelihood needs only the distinct rows and their counts. Whatever needs clusters or
    single rows is done afterwards, on the rows as they were given.
    """
    members = np.arange(len(responses))
    equations = Equations(problem, responses, members, settings.penalty, settings.constraint)
    problem, responses = pooled_if_few(problem, responses)
    pooled = replace(equations, problem=problem, responses=responses)
    # A penalty or a constraint ties the groups together, and a start replaces the search.
    free = settings.penalty is None and settings.constraint is None and settings.start is None
    if free and (parts := separate_parts(problem, responses)):
        return _by_parts(equations, pooled, settings, parts)
    candidates, best, step_gap = _searched(pooled, settings)
    flat = candidates.best(FLAT)
    estimated = settings.estimated(problem.structure.size)
    flat_df, no_threshold = against_flat(pooled, best, flat, estimated, settings.reference)
    found = _Found(candidates, best, step_gap, best.value - flat.value, flat_df, no_threshold)
    return _finished(equations, pooled, settings, found)


class _Found(NamedTuple):
    """The likelihood's maxima and the tests of them; see `Estimates` and `against_flat`."""

    candidates: Candidates
    best: Candidates
    step_gap: np.ndarray
    flat_gap: np.ndarray
    flat_df: np.ndarray
    no_threshold: np.ndarray
    curves: CurveStatuses | None = None


def _searched(
    equations: Equations, settings: Settings
) -> tuple[Candidates, Candidates, np.ndarray]:
    """Return the maxima, the one that is picked, and how far the best step falls short of it."""
    found, dispersion = search(equations, settings.maxiter, settings.start), settings.dispersion
    best = found.pick()
    stepped = best.kind == STEP
    if dispersion > 1 and stepped.any():
        # The search gives up smooth curves that lag far behind a step. With every row counting
        # for less, it keeps those that the dispersion puts within reach.
        responses, penalty = equations.responses, equations.penalty
        weight = np.ones((1, equations.problem.n)) if responses.weight is None else responses.weight
        lighter = replace(
            equations,
            responses=replace(responses, weight=weight / dispersion),
            penalty=penalty and replace(penalty, matrix=penalty.matrix / dispersion),
        )
        again = search(lighter, settings.maxiter, settings.start)
        found += replace(again, value=again.value * dispersion)
        step, smooth = found.best(STEP).value, again.pick().kind == FINITE
        found = found.without((stepped & smooth)[:, None] & (found.kind == STEP))
        best = found.pick()
        return found, best, best.value - step
    return found, best, best.value - found.best(STEP).value


def _by_parts(
    equations: Equations, pooled: Equations, settings: Settings, parts: list[Part]
) -> Estimates:
    """Fit each part's likelihood alone. Clusters and the covariance take in all rows."""
    problem, responses, alone = pooled.problem, pooled.responses, settings.as_likelihood()
    fits = [estimate(x.problem, responses.take(slice(None), x.rows), alone) for x in parts]
    fit = joined(problem, parts, fits)
    if not settings.correlation.independent:
        flat = fit.status == STATUSES.index("flat")
        if fit.curves is not None:
            flat = (fit.curves.status == STATUSES.index("flat")).all(1)
        best = fit.candidates.pick()
        flat_gap = best.value - fit.candidates.best(FLAT).value
        found = _Found(fit.candidates, best, fit.step_gap, flat_gap, fit.flat_df, flat, fit.curves)
        return _finished(equations, pooled, settings, found)
    if settings.rho_model is not None:
        rho = rho_at(equations, fit.theta, settings, settings.rho_model)
        status = np.where(rho.valid, fit.status, STATUSES.index("failed"))
        fit = replace(fit, status=status, rho=rho.value, pairs=rho.pairs, rho_valid=rho.valid)
        equations = replace(equations, rho=rho.usable)
    if settings.cov_type is None:
        return fit
    whitened = sandwich(
        settings.cov_type, equations, fit.theta, fit.directions, problem.structure.size, pooled
    )
    return replace(fit, whitened=whitened)


def _finished(rows: Equations, pooled: Equations, settings: Settings, found: _Found) -> Estimates:
    """Go on from the likelihood's maxima to the equations' roots, limits and covariance."""
    equations = pooled if settings.rho_model is None else rows
    problem, responses, members = pooled.problem, pooled.responses, pooled.owner
    structure, count = problem.structure, len(responses)
    estimated = settings.estimated(structure.size)
    candidates, best, step_gap, flat_gap, flat_df, no_threshold, curves = found
    fit, rho = replace(best, converged=best.converged & np.isfinite(best.value)), Rho.zero(count)

    if settings.rho_model is not None:
        # Where the likelihood finds no curve the equations have no stable root: keep its slope.
        frozen = np.zeros((count, structure.size), dtype=bool)
        frozen[(best.kind == FLAT) | no_threshold, structure.slices[0]] = True
        equations = replace(equations, frozen=frozen)
        fit, rho = fit_with_rho(equations, fit, settings, settings.rho_model, curves)
        equations = replace(equations, correlation=settings.correlation, rho=rho.usable)
        rows = equations

    value, _, information = equations.evaluate(fit.theta, members, False)
    ends = take_limits(
        equations, fit.theta, information, fit.converged, best.kind == FLAT, settings.maxiter
    )
    if ends.singular.any() or settings.penalty is not None or not equations.has_value:
        # Only otherwise is the value already the plain log-likelihood at the limit.
        value = loglike(problem, responses, ends.limit)

    status = statuses(ends, no_threshold)
    if (status.any() or curves is not None) and has_groups(problem):
        by_curve = status_by_curve(problem, ends.limit, status)
        if curves is not None:
            by_curve = np.maximum(by_curve, curves.status)
        status, curves = (
            np.maximum(status, by_curve.max(1)),
            curve_statuses(problem, by_curve, ends.limit),
        )
    if isinstance(problem, StackedProblem):
        params, at_boundary = stacked_params(problem, ends)
    else:
        params, at_boundary = reported_params(structure, ends, curves)

    whitened = None
    if settings.cov_type is not None:
        merged = pooled if equations.has_value else None
        whitened = sandwich(settings.cov_type, rows, ends.theta, ends.directions, estimated, merged)
    return Estimates(
        params=params,
        at_boundary=at_boundary,
        theta=ends.theta,
        limit=ends.limit,
        status=status,
        loglike=value,
        step_gap=step_gap,
        flat_gap=flat_gap,
        flat_df=flat_df,
        rho=rho.value,
        pairs=rho.pairs,
        rho_valid=rho.valid,
        whitened=whitened,
        effective=_effective_parameters(estimated, settings.penalty, ends.directions),
        directions=ends.directions,
        iterations=fit.iterations,
        candidates=candidates,
        curves=curves,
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
