"""Profile-likelihood intervals."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtri

from clmodel._core.curve.problem import Problem
from clmodel._core.curve.structure import BLOCK_ROWS
from clmodel._core.equations.correlations import EXCHANGEABLE
from clmodel._core.equations.objective import Equations
from clmodel._core.estimate import estimate
from clmodel._core.records import Estimates
from clmodel._inference.intervals.walk import Profile, Targets
from clmodel._inference.quantities.base import Transform
from clmodel._inference.quantities.levels import Level
from clmodel._model.fit import Fit
from clmodel._model.fitting import explain_rho
from clmodel._options import probability


def _pivot(
    problem: Problem, theta: np.ndarray, normal: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Take one coefficient of a biomarker's threshold to its value, turning about the near rows.

    A step that is moved across rows has no gradient by which to find its way back.
    """
    part = problem.structure.slices[1]
    mine = normal[:, part].any(1)
    if part.stop - part.start < 2 or problem.n > BLOCK_ROWS or not mine.any():
        return theta
    design, old, along = problem.whole.designs[1], theta[mine, part], normal[mine, part]
    weight = 1.0 / ((problem.whole.z - old @ design) ** 2 + 1e-10) + 1e-4
    direction = np.linalg.solve((design * weight[:, None]) @ design.T, along[..., None])[..., 0]
    distance = (values[mine] - (old * along).sum(1)) / (direction * along).sum(1)
    theta = theta.copy()
    theta[mine, part] += distance[:, None] * direction
    return theta


def parameter_ends(fit: Fit, alpha: float, cols: object) -> pd.DataFrame:
    """Return the parameters' profile intervals."""
    cutoff, at = chdtri(1, probability("alpha", alpha)), np.array(fit.model.positions(cols))
    ends = np.repeat(fit.params[at, None], 2, axis=1)
    free = fit.bse[at] != 0
    if free.any():
        profile, effect, length, estimates = _parameter_profile(fit, at[free])
        offset = fit.model.structure.offset[at[free], None]
        ends[free] = offset + length[:, None] * profile.interval(cutoff * effect, estimates)
    return pd.DataFrame(ends, index=pd.Index(fit.model.names)[at])


def parameter_profile(fit: Fit, name: str, values: ArrayLike | None = None) -> pd.DataFrame:
    """Return one parameter's profile."""
    (j,) = fit.model.positions([name])
    if fit.bse[j] == 0:
        raise ValueError(f"{name} is fixed by the constraints, so it has no profile.")
    profile, effect, length, estimates = _parameter_profile(fit, np.array([j]))
    offset = fit.model.structure.offset[j]
    if values is None:
        low, high = profile.interval(chdtri(1, 0.005) * effect, estimates)[0]
        centre = profile.targets.value(profile.theta[None])[0, 0] * np.isfinite(estimates[0])
        if np.isinf(low):
            low = min(centre, high if np.isfinite(high) else centre) - 5.0
        if np.isinf(high):
            high = max(centre, low) + 5.0
        values = offset + length[0] * np.linspace(low, high, 61)
    values = np.sort(np.atleast_1d(np.asarray(values, dtype=float)))
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
        raise ValueError("values must be one or more finite numbers.")
    fall = profile.trace(0, (values - offset) / length[0])
    return pd.DataFrame({"value": values, "statistic": fall / effect[0]})


def _parameter_profile(
    fit: Fit, at: np.ndarray
) -> tuple[Profile, np.ndarray, np.ndarray, np.ndarray]:
    """Return the parameters' profile, design effects, units and likelihood estimates."""
    structure = fit.model.structure
    length = np.linalg.norm(structure.matrix[at], axis=1)
    normal = structure.matrix[at] / length[:, None]
    estimates, effect, step = _independence_fit(fit, lambda theta: normal)

    def violation(theta: np.ndarray, which: np.ndarray, values: np.ndarray) -> tuple[Any, Any]:
        return (theta * normal[which]).sum(1) - values, normal[which]

    scalable = (at < structure.first.stop) & (not structure.biomarker)

    def place(theta: np.ndarray, which: np.ndarray, values: np.ndarray) -> np.ndarray:
        if structure.biomarker:
            return _pivot(fit.model.problem, theta, normal[which], values)
        # Change the slope, and leave the threshold where it is.
        ratio = values / (theta * normal[which]).sum(1)
        usable = scalable[which] & (ratio > 0) & (ratio < 1e6)
        theta = theta.copy()
        theta[usable, structure.first] *= ratio[usable, None]
        return theta

    log_slope = structure.biomarker & (at < structure.slices[0].stop)
    far, horizon = np.where(log_slope, 10.0, 25.0), np.where(log_slope, 20.0, 1e3)
    # A finite estimate can be very steep, and a steep curve's intercept is large.
    horizon[scalable] = max(1e3, 30.0 * np.abs(estimates.theta[0, structure.first]).max())
    targets = Targets(lambda theta: theta @ normal.T, step, far, horizon, violation, place)
    return _profile(fit, estimates, targets), effect, length, estimates.params[0, at]


def level_ends(fit: Fit, level: Level, rows: np.ndarray, alpha: float) -> np.ndarray:
    """Return the profile intervals of some rows' levels, as positions on their line."""
    estimates, effect, step = _independence_fit(fit, lambda theta: level.gradient(theta)[rows])
    profile = _profile(fit, estimates, _level_targets(level, rows, np.minimum(step, 0.3)))
    return profile.interval(chdtri(1, alpha) * effect)


def _level_targets(level: Level, rows: np.ndarray, step: np.ndarray) -> Targets:
    """Return the level at `rows` as functions to profile."""
    structure = level.line.structure

    def miss(theta: np.ndarray, which: np.ndarray, values: np.ndarray) -> np.ndarray:
        mean, rise = level.line.curve(theta)
        eta = mean.eta[0] + rise * values[:, None]
        if level.kind == "relative":
            out = eta - level.eta(mean, rise)
        else:
            # Unlike the predictor's, this stays smooth as an asymptote nears the height.
            (p, q), wanted = mean.with_first(eta), level.heights(mean, rise)[0]
            out = np.log(p / q * (1.0 - wanted) / wanted)
        return out[np.arange(len(theta)), rows[which]]

    def violation(theta: np.ndarray, which: np.ndarray, values: np.ndarray) -> tuple[Any, Any]:
        size = theta.shape[1]
        steps = 1e-6 * structure.scales(theta)
        shifts = np.concatenate([np.zeros((1, size)), np.eye(size), -np.eye(size)])[:, None]
        points = (theta + shifts * steps).reshape(-1, size)
        found = miss(points, np.tile(which, len(shifts)), np.tile(values, len(shifts)))
        found = found.reshape(len(shifts), -1)
        return found[0], (found[1 : size + 1] - found[size + 1 :]).T / (2 * steps)

    def place(theta: np.ndarray, which: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Slide each curve along the line until its level is at the value."""
        mean, rise = level.line.curve(theta)
        slide = (level.value(theta) - values[:, None]) * rise
        if structure.biomarker:
            slide = slide / -mean.steepness
        slide = np.nan_to_num(slide[np.arange(len(theta)), rows[which]], posinf=0.0, neginf=0.0)
        theta = theta.copy()
        j = structure.lead - 1
        theta[:, structure.slices[j]] += slide[:, None] * structure.bases[j].one
        return theta

    far, horizon = np.full(len(rows), 20.0), np.full(len(rows), 1e3)
    return Targets(lambda t: level.value(t)[:, rows], step, far, horizon, violation, place)


@np.errstate(all="ignore")
def _profile(fit: Fit, estimates: Estimates, targets: Targets) -> Profile:
    model, settings = fit.model, fit.settings
    equations = Equations(
        model.problem,
        model.responses,
        np.zeros(1, int),
        settings.penalty,
        settings.constraint,
    )
    return Profile(equations, estimates.candidates, targets)


@np.errstate(all="ignore")
def _independence_fit(fit: Fit, gradient_at: Transform) -> tuple[Estimates, np.ndarray, np.ndarray]:
    """Return the likelihood fit, and some functions' design effects and first steps."""
    fit.require_success()
    model = fit.model
    plain = replace(fit.settings.as_likelihood(), cov_type="naive")
    estimates = estimate(model.problem, model.responses, plain)
    gradient = np.nan_to_num(gradient_at(estimates.theta[0]), posinf=0.0, neginf=0.0)
    naive, effect = estimates.standard_errors(gradient)[0], np.ones(len(gradient))
    if model.data.rows.groups is not None:
        # The same kind of sandwich as the fit's own: from the residuals, or from rho.
        name = {"cluster": "robust", "robust": "robust", "bias_reduced": "bias_reduced"}.get(
            fit.cov_type, "robust" if model.cov_struct.name == "ar1" else "exchangeable"
        )
        kind = EXCHANGEABLE if name == "exchangeable" else None
        settings = replace(
            plain, cov_type=name, rho_model=kind, rho=fit.settings.rho, start=estimates.theta[0]
        )
        adjusted = estimate(model.problem, model.responses, settings)
        if not adjusted.rho_valid[0]:
            raise ValueError(explain_rho(model, adjusted, settings))
        effect = (adjusted.standard_errors(gradient)[0] / naive) ** 2
        # A parameter at a limit has no variance of its own, and takes the mean effect.
        dual = np.linalg.pinv(estimates.directions.known[0])
        overall = adjusted.covariance(dual)[0].trace() / estimates.covariance(dual)[0].trace()
        effect = np.where(effect > 0, effect, np.nan_to_num(overall, nan=1.0))
    natural = np.linalg.norm(gradient * estimates.directions.scale[0], axis=1)
    natural = np.clip(natural, 0.02, 1e6)
    return estimates, effect, np.where(naive > 0, np.clip(2.0 * naive, 1e-6, natural), natural)
