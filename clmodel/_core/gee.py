"""The second stage of a fit with clusters: rho, and the equations that use it."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from clmodel._core.equations.constraints import Constraint, finite_or_zero
from clmodel._core.equations.correlations import Correlation
from clmodel._core.equations.limits import Directions
from clmodel._core.equations.objective import Equations
from clmodel._core.equations.sandwich import needs_rho
from clmodel._core.equations.solver import solve
from clmodel._core.records import CurveStatuses, Settings
from clmodel._core.search.candidates import Candidates

# Alternating between rho and the equations converges linearly, and usually in under ten rounds.
_MAX_ROUNDS = 100
# It has converged once the correlation of the closest rows changes by less than this.
_RHO_TOLERANCE = 1e-9
# A unit direction with less than this left of it has only rounding, or what the solver left undone.
_TRACE = 1e-3


class Rho(NamedTuple):
    """Each fit's rho, the number of pairs behind it, and whether it can be used."""

    value: np.ndarray
    pairs: np.ndarray
    valid: np.ndarray

    @classmethod
    def zero(cls, count: int) -> Rho:
        """Return the rho of `count` fits that have no use for one."""
        return cls(np.zeros(count), np.zeros(count), np.ones(count, dtype=bool))

    @property
    def usable(self) -> np.ndarray:
        """The values, with 0 for the invalid ones, whose fits have failed in any case."""
        return np.where(self.valid, self.value, 0.0)


def fit_with_rho(
    likelihood: Equations,
    fit: Candidates,
    settings: Settings,
    rho_model: Correlation,
    curves: CurveStatuses | None,
) -> tuple[Candidates, Rho]:
    """Estimate rho at the likelihood fits, and from there solve the equations that use it."""
    rho = rho_at(likelihood, fit.theta, settings, rho_model)
    correlation, problem = settings.correlation, likelihood.problem
    if correlation.independent:
        return replace(fit, converged=fit.converged & rho.valid), rho
    held = _holding_limits(likelihood, fit.theta, curves)
    equations = replace(likelihood, correlation=correlation, constraint=held)
    for _ in range(_MAX_ROUNDS):
        current = replace(equations, rho=rho.usable)
        end = solve(current, fit.theta, settings.maxiter, metric=current.metric)
        converged, iterations = end.converged & rho.valid, fit.iterations + end.iterations
        fit = replace(fit, theta=end.theta, converged=converged, iterations=iterations)
        if not settings.iterate_rho:
            break
        # Not rho itself, which is tiny in units of time that are long beside the gaps.
        previous = correlation.strongest(rho.value, problem)
        rho = rho_at(likelihood, fit.theta, settings, rho_model)
        change = np.abs(correlation.strongest(rho.value, problem) - previous)
        moving = rho.valid & (change > _RHO_TOLERANCE)
        fit = replace(fit, converged=fit.converged & rho.valid & ~moving)
        if not moving.any():
            break
    return fit, rho


def rho_at(
    equations: Equations, theta: np.ndarray, settings: Settings, rho_model: Correlation
) -> Rho:
    """Return the fixed rho, or its estimate from the residuals at `theta`."""
    problem, responses = equations.problem, equations.responses
    if settings.rho is None:
        estimated = settings.estimated(theta.shape[1])
        rho, pairs = rho_model.estimate_rho(problem, responses, theta, estimated)
    else:
        rho, pairs = np.full(len(theta), settings.rho), np.full(len(theta), np.nan)
    in_range = (rho > rho_model.lowest_rho(problem, responses.trials)) & (rho < 1.0)
    unused = settings.correlation.independent and not needs_rho(settings.cov_type)
    return Rho(rho, pairs, in_range | unused)


def _holding_limits(
    likelihood: Equations, theta: np.ndarray, curves: CurveStatuses | None
) -> Constraint | None:
    """Return the fits' constraints, with more that keep what is at a limit there.

    Where a probability is 0, its cluster's other residuals would give the equations a root just
    inside, which no event supports. A group's curve that is flat has no stable root either.
    """
    given, penalty = likelihood.constraint, likelihood.penalty
    if penalty is not None and penalty.matrix.diagonal().all():
        # A penalty on every parameter keeps them all finite.
        return given
    everyone = np.arange(len(theta))
    information = likelihood.evaluate(theta, everyone, False)[2]
    directions = Directions.of(likelihood, theta, everyone, information)
    if not directions.unknown.any() and curves is None:
        return given
    held = directions.unknown.swapaxes(1, 2)
    if curves is not None:
        slope = likelihood.problem.structure.slices[0]
        flat = np.zeros((len(theta), slope.stop, theta.shape[1]))
        flat[:, :, slope] = curves.flat_moves[:, slope, slope]
        held = np.concatenate([held, flat], axis=1)
    if likelihood.frozen is not None:
        held = held * ~likelihood.frozen[:, None, :]
    normals = _spanned(held) / directions.scale[:, None, :]

    def constraint(at: np.ndarray, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own = (normals[members] @ (at - theta[members])[:, :, None])[:, :, 0], normals[members]
        if given is None:
            return own
        violation, gradient = given(at, members)
        return np.concatenate([own[0], violation], 1), np.concatenate([own[1], gradient], 1)

    return constraint


def _spanned(rows: np.ndarray) -> np.ndarray:
    """Return orthonormal rows, padded with zeros, for what each fit's `rows` really span.

    A direction that is frozen already, or is given twice, leaves a trace of rounding. Taken as a
    constraint, that would hold a parameter which the equations must be free to move.
    """
    out, some = np.zeros((len(rows), rows.shape[2], rows.shape[2])), rows.any((1, 2))
    _, lengths, axes = np.linalg.svd(finite_or_zero(rows[some]), full_matrices=False)
    out[some] = axes * (lengths > _TRACE)[:, :, None]
    return out
