"""Fieller's limits, for a level that is a ratio of two linear functions of the parameters."""

from __future__ import annotations

from typing import NoReturn

import numpy as np

from clmodel._inference.intervals.base import Interval
from clmodel._inference.intervals.delta import Delta, working_estimates
from clmodel._inference.quantities.base import OfTheta, Quantity
from clmodel._inference.quantities.levels import Comparison, Level
from clmodel._model.fit import Fit

# Two predictors this close are the same, and so are two columns.
_SAME = 1e-7
# How far the first component is moved to see what a level depends on, in units of step length.
_NUDGE = 1e-3


class Fieller(Interval):
    """The values v for which N - v D does not differ significantly from 0.

    A level is N / D, where D is the slope of the first component's predictor and N is how far
    that predictor has to go. If D itself is not significant, the values are unbounded.
    """

    def __init__(self, fit: Fit) -> None:
        fit.require_success()
        self.fit = fit

    @property
    def name(self) -> str:
        """What the tables call it."""
        return "fieller"

    def errors(self, quantity: Quantity) -> np.ndarray:
        """Return the delta method's standard errors."""
        return Delta(self.fit).errors(quantity)

    def _moments(self, quantity: Quantity) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return the estimate, its variance, its covariance with log D and the variance of that."""
        estimates, count = self.fit.estimates, len(quantity)
        slope, theta = _denominator(self.fit, quantity), estimates.theta[0]
        relative = slope.gradient(theta) / slope.value(theta[None]).T
        cov = estimates.covariance(np.vstack([quantity.gradient(theta), relative]))[0]
        variance, of_slope = np.split(cov.diagonal().copy(), 2)
        # The slope of a step or a flat curve has no bound on its error.
        of_slope[np.isnan(self.errors(quantity))] = np.inf
        return working_estimates(self.fit, quantity), variance, cov.diagonal(count), of_slope

    @np.errstate(all="ignore")
    def ends(self, quantity: Quantity, alpha: float, dimension: int = 1) -> np.ndarray:
        """Return the two ends, on the reported scale; those of its range if there are none."""
        centre, variance, covariance, of_slope = self._moments(quantity)
        c = self.fit.reference.quantile(alpha, dimension) ** 2
        # With t = v - N / D, the ends solve (1 - g) t^2 + 2 c covariance t - c variance = 0.
        g = c * of_slope
        reach = np.sqrt((c * covariance) ** 2 + (1.0 - g) * c * variance)
        sides = np.array([[-1.0], [1.0]])
        ends = np.where(
            g < 1.0, centre + (sides * reach - c * covariance) / (1.0 - g), sides * np.inf
        )
        return np.sort(quantity.back(ends), axis=0)

    @np.errstate(all="ignore")
    def pvalues(self, quantity: Quantity) -> np.ndarray:
        """Return the Wald p-values for N = 0."""
        centre, variance, covariance, of_slope = self._moments(quantity)
        error = np.sqrt(variance + 2.0 * centre * covariance + centre**2 * of_slope)
        return self.fit.reference.pvalue(centre / np.where(np.isfinite(error), error, np.nan))


def _refuse(reason: str) -> NoReturn:
    raise ValueError(
        f'"fieller" limits are for a ratio of two linear functions of the parameters, and '
        f'{reason}. Use "profile".'
    )


def _denominator(fit: Fit, quantity: Quantity) -> Quantity:
    """Return the slope under each function, or refuse those that are not ratios."""
    level = quantity.level if isinstance(quantity, Comparison) else quantity
    if not isinstance(level, Level):
        _refuse("only the levels of threshold, biomarker_level and compare_levels can be one")
    if not _has_linear_form(fit):
        _refuse("with this slope formula the predictor is not linear in any parameters")

    def curve(theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, rise = level.curve((level.loadings @ theta.T).swapaxes(0, 1), np.arange(len(level)))
        return mean.eta[0].T, rise.T

    probes = _probes(fit)
    start, rise = curve(probes)
    # The predictor at the level must be a known number. A flat curve has none to compare.
    reached = start + rise * level.value(probes)
    if not (np.isclose(reached, reached[0], _SAME, _SAME) | np.isnan(reached)).all():
        remedy = "fix the asymptotes, or ask for relative="
        if level.kind in ("bmr", "relative"):
            remedy = "extra risk on a log dose with upper=1 is one"
        _refuse(f"this level depends on other parameters too ({remedy})")
    rows = np.arange(len(level))
    if isinstance(quantity, Comparison):
        rows = quantity.others
        parallel = np.allclose(rise, rise[:, [quantity.reference]], rtol=_SAME, atol=0.0)
        if not parallel or level.line.term is not None:
            _refuse("a comparison is one only for curves of one slope, in a dose or its logarithm")
    return OfTheta(fit.model.structure, quantity.labels, lambda theta: curve(theta)[1][:, rows])


def _probes(fit: Fit) -> np.ndarray:
    """Return the fit, and points with nearly its first component and quite other asymptotes."""
    structure, theta = fit.model.structure, fit.estimates.theta
    waves = np.cos(np.outer([1.0, 2.0, 3.0], np.arange(structure.size) + 1.0))
    probes, first = 2.0 * waves, structure.first
    step = structure.scales(theta) if structure.biomarker else np.abs(theta)
    probes[:, first] = (theta + _NUDGE * waves * step)[:, first]
    return np.concatenate([theta, probes])


def _has_linear_form(fit: Fit) -> bool:
    """Say whether the slopes, and the slopes times the thresholds, are linear in their designs."""
    structure = fit.model.structure
    if not structure.biomarker or structure.bases[0].level:
        return True
    slopes, thresholds = (design.T for design in fit.model.problem.whole.designs[:2])
    a, b = (x @ np.cos(np.arange(x.shape[1]) + 1.0) for x in (slopes, thresholds))
    steepness = np.exp(a / np.abs(a).max())
    return all(
        np.allclose(x @ np.linalg.lstsq(x, values, rcond=None)[0], values, _SAME, _SAME)
        for x, values in ((slopes, steepness), (thresholds, steepness * b))
    )
