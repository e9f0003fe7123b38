"""Profile-likelihood intervals."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtri

from clmodel._core.curve.problem import Problem
from clmodel._core.curve.structure import BLOCK_ROWS
from clmodel._core.equations.correlations import EXCHANGEABLE
from clmodel._core.equations.objective import Equations
from clmodel._core.estimate import estimate
from clmodel._core.records import Estimates
from clmodel._inference.intervals.walk import Profile, Targets
from clmodel._inference.quantities.levels import Levels, _Level
from clmodel._inference.quantities.quantity import differentiate
from clmodel._model.results import ResultsBase
from clmodel._options import choose, probability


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


class Profiles(ResultsBase, Levels):
    """Adds profile intervals to the results."""

    def conf_int(self, alpha: float = 0.05, cols: Any = None, method: str = "wald") -> pd.DataFrame:
        """Return confidence intervals for the parameters.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        cols : list of names or positions, optional
        method : {"wald", "profile"}

        Returns
        -------
        DataFrame
            With the columns 0 and 1. A Wald interval is NaN for a parameter at a limit. A
            profile interval is infinite on a side where the data set no bound.

        Notes
        -----
        A profile interval holds the values at which twice the fall of the maximised
        log-likelihood, less any penalty, is under d times the chi-squared quantile. Without
        clusters d is 1. With them it is the parameter's design effect: its sandwich variance
        over its variance under independence. Estimating equations have no likelihood, so
        theirs is the interval of the independence fit, adjusted in the same way.

        Where those values form several stretches, the interval spans all that were found.
        """
        if choose("method", method, ["wald", "profile"]) == "wald":
            return super().conf_int(alpha, cols)
        cutoff, at = chdtri(1, probability("alpha", alpha)), np.array(self._positions(cols))
        ends = np.repeat(self._fit.params[0, at, None], 2, axis=1)
        free = self._bse[at] != 0
        if free.any():
            profile, effect, length, estimates = self._parameter_profile(at[free])
            offset = self.model._structure.offset[at[free], None]
            ends[free] = offset + length[:, None] * profile.interval(cutoff * effect, estimates)
        return pd.DataFrame(ends, index=self._index[at])

    def profile(self, name: str, values: Any = None) -> pd.DataFrame:
        """Return one parameter's profile.

        Parameters
        ----------
        name : str
        values : array_like, optional
            Where to evaluate it. The default spans the 99.5% interval, or its bounded part.

        Returns
        -------
        DataFrame
            With the columns value and statistic. The statistic is twice the fall in
            log-likelihood over the design effect, to be compared with chi-squared on 1 df.
            It is negative where a step fits better than the curve that was preferred to it.
        """
        (j,) = self._positions([name])
        if self._bse[j] == 0:
            raise ValueError(f"{name} is fixed by the constraints, so it has no profile.")
        profile, effect, length, estimates = self._parameter_profile(np.array([j]))
        offset = self.model._structure.offset[j]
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
        self, at: np.ndarray
    ) -> tuple[Profile, np.ndarray, np.ndarray, np.ndarray]:
        """Return the parameters' profile, design effects, units and likelihood estimates."""
        structure = self.model._structure
        length = np.linalg.norm(structure.matrix[at], axis=1)
        normal = structure.matrix[at] / length[:, None]
        fit, effect, step = self._independence_fit(lambda theta: normal)

        def violation(theta: np.ndarray, which: np.ndarray, values: np.ndarray) -> tuple[Any, Any]:
            return (theta * normal[which]).sum(1) - values, normal[which]

        scalable = (at < structure.first.stop) & (not structure.biomarker)

        def place(theta: np.ndarray, which: np.ndarray, values: np.ndarray) -> np.ndarray:
            if structure.biomarker:
                return _pivot(self.model._problem, theta, normal[which], values)
            # Change the slope, and leave the threshold where it is.
            ratio = values / (theta * normal[which]).sum(1)
            usable = scalable[which] & (ratio > 0) & (ratio < 1e6)
            theta = theta.copy()
            theta[usable, structure.first] *= ratio[usable, None]
            return theta

        log_slope = structure.biomarker & (at < structure.slices[0].stop)
        far, horizon = np.where(log_slope, 10.0, 25.0), np.where(log_slope, 20.0, 1e3)
        # A finite estimate can be very steep, and a steep curve's intercept is large.
        horizon[scalable] = max(1e3, 30.0 * np.abs(fit.theta[0, structure.first]).max())
        targets = Targets(lambda theta: theta @ normal.T, step, far, horizon, violation, place)
        return self._profile(fit, targets), effect, length, fit.params[0, at]

    def _profile_ends(self, level: _Level, rows: np.ndarray, alpha: float) -> np.ndarray:
        structure = self.model._structure
        fit, effect, step = self._independence_fit(
            lambda theta: differentiate(level.position, theta, structure)[rows]
        )
        profile = self._profile(fit, level.targets(rows, np.minimum(step, 0.3)))
        return profile.interval(chdtri(1, alpha) * effect)

    @np.errstate(all="ignore")
    def _profile(self, fit: Estimates, targets: Targets) -> Profile:
        model, settings = self.model, self._settings
        equations = Equations(
            model._problem,
            model._responses,
            np.zeros(1, int),
            settings.penalty,
            settings.constraint,
        )
        return Profile(equations, fit.candidates, targets)

    @np.errstate(all="ignore")
    def _independence_fit(self, gradient_at: Any) -> tuple[Estimates, np.ndarray, np.ndarray]:
        """Return the likelihood fit, and some functions' design effects and first steps."""
        self._require_fit()
        model = self.model
        plain = replace(self._settings.as_likelihood(), cov_type="naive")
        fit = estimate(model._problem, model._responses, plain)
        gradient = np.nan_to_num(gradient_at(fit.theta[0]), posinf=0.0, neginf=0.0)
        naive, effect = fit.standard_errors(gradient)[0], np.ones(len(gradient))
        if model._data.groups is not None:
            # The same kind of sandwich as the fit's own: from the residuals, or from rho.
            name = {"cluster": "robust", "robust": "robust", "bias_reduced": "bias_reduced"}.get(
                self.cov_type, "robust" if model._cov_struct.name == "ar1" else "exchangeable"
            )
            kind = EXCHANGEABLE if name == "exchangeable" else None
            settings = replace(
                plain, cov_type=name, rho_model=kind, rho=self._settings.rho, start=fit.theta[0]
            )
            adjusted = estimate(model._problem, model._responses, settings)
            if not adjusted.rho_valid[0]:
                raise ValueError(model._explain_rho(adjusted, settings))
            effect = (adjusted.standard_errors(gradient)[0] / naive) ** 2
            # A parameter at a limit has no variance of its own, and takes the mean effect.
            dual = np.linalg.pinv(fit.directions.known[0])
            overall = adjusted.covariance(dual)[0].trace() / fit.covariance(dual)[0].trace()
            effect = np.where(effect > 0, effect, np.nan_to_num(overall, nan=1.0))
        natural = np.linalg.norm(gradient * fit.directions.scale[0], axis=1)
        natural = np.clip(natural, 0.02, 1e6)
        return fit, effect, np.where(naive > 0, np.clip(2.0 * naive, 1e-6, natural), natural)
