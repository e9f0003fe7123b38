"""The table of a mixed fit's parameters: fixed effects, standard deviations and correlations."""

from __future__ import annotations

import numpy as np
import pandas as pd

from clmodel._inference.intervals.base import Interval, Method
from clmodel._inference.intervals.delta import Delta
from clmodel._inference.mixed.intervals import MixedAuto
from clmodel._inference.quantities.base import Quantity
from clmodel._inference.quantities.parameters import Parameters
from clmodel._model.cautions import needs_profile
from clmodel._model.covariance import covariance
from clmodel._model.mixed.record import MixedFit
from clmodel._options import probability

_SUMMARY_ALPHA = 0.05
# A standard deviation counts as 0 under this share of its estimate and of the size that moves
# a predictor by 1, and as infinite at so many times both.
_AS_ZERO, _AS_INFINITE = 5e-3, 1e3
# On Fisher's scale: a correlation beyond 0.9993 counts as 1.
_AS_ONE = 4.0


class Spreads(Quantity):
    """Some of the standard deviations, as logarithms, and correlations, on Fisher's scale."""

    def __init__(self, fit: MixedFit, at: np.ndarray) -> None:
        model = fit.model
        self.fit, self.positions = fit, at + model.effects.fixed.stop
        self.is_deviation = at < model.effects.count
        super().__init__(
            model.whole.structure,
            pd.DataFrame(index=[model.names[j] for j in self.positions]),
            lambda x: np.where(self.is_deviation, np.exp(x), np.tanh(x)),
        )

    def value(self, theta: np.ndarray) -> np.ndarray:
        """Return the working values."""
        return self.at_estimates(theta, self.structure.to_params(theta))

    def at_estimates(self, limit: np.ndarray, params: np.ndarray) -> np.ndarray:
        """Return the working values of the reported parameters."""
        own = params[:, self.positions]
        return np.where(self.is_deviation, np.log(own), np.arctanh(own))

    @property
    def horizons(self) -> np.ndarray:
        """The working values beyond which each is at the end of its range."""
        effects, own = self.fit.model.effects, self.fit.estimates
        unit = np.linalg.norm(effects.matrix * effects.units(own.smooth[None]), axis=1)
        at = np.where(self.is_deviation, self.positions - effects.fixed.stop, 0)
        size = own.spread_params[at]
        sizes = np.log([unit[at], np.where((size > 0) & np.isfinite(size), size, unit[at])])
        limits = [sizes.min(0) + np.log(_AS_ZERO), sizes.max(0) + np.log(_AS_INFINITE)]
        fisher = np.nan_to_num(np.abs(self.at_estimates(own.limit, own.params[None])[0]), posinf=0)
        return np.where(self.is_deviation, limits, np.outer([-1, 1], np.fmax(_AS_ONE, fisher + 1)))


def _all_spreads(fit: MixedFit) -> Spreads:
    return Spreads(fit, np.arange(len(fit.estimates.spread_params)))


@np.errstate(all="ignore")
def parameter_covariance(fit: MixedFit) -> np.ndarray:
    """Return the covariance of all the parameters, with NaN for those at a limit."""
    effects, spreads, own = fit.model.effects, _all_spreads(fit), fit.estimates.spread_params
    gradient = np.zeros((effects.size, effects.size))
    gradient[effects.fixed, effects.fixed] = effects.structure.matrix
    slope = np.where(spreads.is_deviation, own, 1.0 - own**2)
    gradient[effects.fixed.stop :] = slope[:, None] * spreads.gradient(fit.estimates.theta)
    gradient[~np.isfinite(gradient)] = 0.0
    out = fit.whole.estimates.covariance(gradient)[0]
    out[effects.fixed, effects.fixed] = covariance(fit.typical)
    void = np.isnan(fit.whole.estimates.standard_errors(gradient)[0])
    void[effects.fixed] = np.isnan(fit.typical.bse)
    void[effects.fixed.stop :] |= fit.estimates.spread_at_boundary
    return np.where(void | void[:, None], np.nan, out)


def standard_errors(fit: MixedFit) -> np.ndarray:
    """Return the standard errors of all the parameters."""
    return np.sqrt(parameter_covariance(fit).diagonal())


def z_statistics(fit: MixedFit) -> tuple[np.ndarray, np.ndarray]:
    """Return the Wald statistics and p-values. Those of the effects' covariance are NaN."""
    z = np.full(len(fit.model.names), np.nan)
    z[fit.model.effects.fixed] = fit.typical.params / fit.typical.bse
    return z, fit.typical.reference.pvalue(z)


@np.errstate(all="ignore")
def _ends(fit: MixedFit, interval: Interval, alpha: float, at: np.ndarray) -> np.ndarray:
    effects, size = fit.model.effects, fit.model.effects.fixed.stop
    ends = np.full((effects.size, 2), np.nan)
    if isinstance(interval, Delta):
        reach = fit.typical.reference.quantile(alpha) * fit.typical.bse
        ends[:size] = fit.typical.params[:, None] + reach[:, None] * [-1.0, 1.0]
        ends[size:] = Delta(fit.whole).ends(_all_spreads(fit), alpha).T
        ends[np.isnan(standard_errors(fit))] = np.nan
        return ends[at]
    first, wanted = size + effects.count, np.isin(np.arange(effects.size), at)
    pairs = size + np.array(effects.pairs, dtype=int).reshape(-1, 2)
    wanted[pairs[wanted[first:]]] = True
    if len(own := np.flatnonzero(wanted[:size])):
        ends[own] = interval.ends(Parameters(fit.typical, own), alpha).T
    if len(own := np.flatnonzero(wanted[size:first])):
        ends[size + own] = interval.ends(Spreads(fit, own), alpha).T
    # An effect whose variance may be 0 may have any correlation.
    is_open = (ends[pairs, 0] == 0).any(1)
    ends[first:][is_open] = -1.0, 1.0
    if len(own := np.flatnonzero(wanted[first:] & ~is_open)):
        ends[first + own] = interval.ends(Spreads(fit, effects.count + own), alpha).T
    return ends[at]


def default_profile_ends(fit: MixedFit) -> np.ndarray | None:
    """Return the 95% profile intervals that the summary shows, if any. They outlive the rows."""
    kept, size = fit.typical.kept, fit.model.effects.size
    if "profile_ends" not in kept:
        auto = MixedAuto(fit, fit.typical)
        if not needs_profile(fit.typical) or auto.obstacle(size):
            return None
        ends = _ends(fit, auto.chosen(size), _SUMMARY_ALPHA, np.arange(size))
        kept["profile_ends"] = ends.tolist()
    return np.array(kept["profile_ends"])


def parameter_ends(
    fit: MixedFit, method: Method, alpha: float, cols: object = None
) -> pd.DataFrame:
    """Return the parameters' intervals, with the columns 0 and 1."""
    alpha, at = probability("alpha", alpha), np.array(fit.model.whole.positions(cols), dtype=int)
    usual = isinstance(method, MixedAuto) and alpha == _SUMMARY_ALPHA
    usual &= cols is None or "profile_ends" in fit.typical.kept
    if usual and (saved := default_profile_ends(fit)) is not None:
        ends, name = saved[at], "profile"
    else:
        interval = method.chosen(len(at))
        ends, name = _ends(fit, interval, alpha, at), interval.name
    table = pd.DataFrame(ends, index=pd.Index(fit.model.names)[at])
    table.attrs["method"] = name
    return table


def coefficient_table(fit: MixedFit, method: Method, alpha: float) -> pd.DataFrame:
    """Return estimate, se, z, pvalue, ci_lower and ci_upper for each parameter."""
    ends = parameter_ends(fit, method, alpha)
    figures = [fit.estimates.params, standard_errors(fit), *z_statistics(fit), ends[0], ends[1]]
    columns = ["estimate", "se", "z", "pvalue", "ci_lower", "ci_upper"]
    table = pd.DataFrame(np.column_stack(figures), index=ends.index, columns=columns)
    table.attrs["method"] = ends.attrs["method"]
    return table
