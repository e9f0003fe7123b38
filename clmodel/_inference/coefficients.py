"""The parameters' intervals, tests and profiles."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from clmodel._inference.intervals.auto import Auto
from clmodel._inference.intervals.base import Interval, Method
from clmodel._inference.intervals.delta import Delta, working_estimates
from clmodel._inference.intervals.profile import Profile
from clmodel._inference.quantities.parameters import Parameters
from clmodel._model.cautions import needs_profile
from clmodel._model.fit import Fit, kept
from clmodel._options import probability

_SUMMARY_ALPHA = 0.05
_PROFILE_POINTS = 61
_INTERVAL_NOTES = {
    "profile": "The intervals are profile-likelihood intervals.",
    "calibrated": "The intervals are profile-likelihood intervals, calibrated by simulation.",
}


def z_statistics(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """Return the parameters' Wald statistics and their two-sided p-values."""
    z = fit.params / np.where(fit.bse > 0, fit.bse, np.nan)
    return z, fit.reference.pvalue(z)


@kept("profile_ends")
def default_profile_ends(fit: Fit) -> list[list[float]] | None:
    """Return the 95% profile intervals that the summary shows, if it shows any."""
    auto, size = Auto(fit), fit.model.structure.size
    if not needs_profile(fit) or auto.obstacle(size):
        return None
    return _ends(fit, auto.chosen(size), _SUMMARY_ALPHA, np.arange(size)).tolist()


def _ends(fit: Fit, interval: Interval, alpha: float, at: np.ndarray) -> np.ndarray:
    if isinstance(interval, Delta):
        reach = fit.reference.quantile(alpha) * fit.bse[at]
        return fit.params[at, None] + reach[:, None] * [-1.0, 1.0]
    ends, free = np.repeat(fit.params[at, None], 2, axis=1), ~_fixed_by_constraints(fit)[at]
    if free.any():
        ends[free] = interval.ends(Parameters(fit, at[free]), alpha).T
    return ends


def _fixed_by_constraints(fit: Fit) -> np.ndarray:
    matrix, constraint = fit.model.structure.matrix, fit.settings.constraint
    if constraint is None:
        return np.zeros(len(matrix), dtype=bool)
    free = matrix - matrix @ constraint.matrix.T @ constraint.matrix
    return np.linalg.norm(free, axis=1) < 1e-12 * np.linalg.norm(matrix, axis=1)


def parameter_ends(fit: Fit, method: Method, alpha: float, cols: object = None) -> pd.DataFrame:
    """Return the parameters' intervals, with the columns 0 and 1."""
    alpha, at = probability("alpha", alpha), np.array(fit.model.positions(cols), dtype=int)
    usual = isinstance(method, Auto) and alpha == _SUMMARY_ALPHA
    if (
        usual
        and (cols is None or "profile_ends" in fit.kept)
        and (saved := default_profile_ends(fit))
    ):
        ends, name = np.array(saved)[at], "profile"
    else:
        interval = method.chosen(len(at))
        ends, name = _ends(fit, interval, alpha, at), interval.name
    table = pd.DataFrame(ends, index=pd.Index(fit.model.names)[at])
    table.attrs["method"] = name
    return table


def coefficient_table(fit: Fit, method: Method, alpha: float) -> pd.DataFrame:
    """Return estimate, se, z, pvalue, ci_lower and ci_upper for each parameter."""
    ends = parameter_ends(fit, method, alpha)
    figures = np.column_stack([fit.params, fit.bse, *z_statistics(fit), ends])
    columns = ["estimate", "se", "z", "pvalue", "ci_lower", "ci_upper"]
    table = pd.DataFrame(figures, index=ends.index, columns=columns)
    table.attrs["method"] = ends.attrs["method"]
    return table


def interval_notes(fit: Fit, method: str) -> list[str]:
    """Return what a summary says about its intervals."""
    if fit.status in ("converged", "failed"):
        return [_INTERVAL_NOTES[method]] if method in _INTERVAL_NOTES else []
    if method in _INTERVAL_NOTES:
        return [
            f"{_INTERVAL_NOTES[method]} Trust them over the standard errors and p-values, which "
            "take the limit as known."
        ]
    return [
        "The intervals are Wald intervals, which take the limit as known and can be far too narrow."
    ]


def parameter_profile(fit: Fit, name: str, values: ArrayLike | None = None) -> pd.DataFrame:
    """Return one parameter's likelihood-ratio statistic, over its design effect, at `values`."""
    at = np.array(fit.model.positions([name]))
    if _fixed_by_constraints(fit)[at[0]]:
        raise ValueError(f"{name} is fixed by the constraints, so it has no profile.")
    profile, parameter = Profile(fit), Parameters(fit, at)
    if values is None:
        values = parameter.back(np.linspace(*_span(fit, profile, parameter), _PROFILE_POINTS))
    values = np.sort(np.atleast_1d(np.asarray(values, dtype=float)))
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
        raise ValueError("values must be one or more finite numbers.")
    ratios = profile.ratios(parameter, np.zeros(len(values), dtype=int), parameter.working(values))
    effect = profile.effects(parameter)[0] * fit.reference.dispersion
    return pd.DataFrame({"value": values, "statistic": ratios / effect})


def _span(fit: Fit, profile: Profile, parameter: Parameters) -> tuple[float, float]:
    """Return the 99.5% interval on the working scale, cut short where it is open."""
    low, high = profile.working_ends(parameter, 0.005)[:, 0]
    centre = np.nan_to_num(working_estimates(fit, parameter)[0], posinf=0.0, neginf=0.0)
    if np.isinf(low):
        low = min(centre, high if np.isfinite(high) else centre) - 5.0
    return low, high if np.isfinite(high) else max(centre, low) + 5.0
