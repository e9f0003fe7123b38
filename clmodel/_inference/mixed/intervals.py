"""Intervals for a mixed fit, whose profile is that of the marginal likelihood."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from clmodel._core.mixed.region import MixedRegion
from clmodel._core.region.targets import Targets
from clmodel._core.threads import one_thread
from clmodel._inference.intervals.auto import unprofiled
from clmodel._inference.intervals.base import Interval, Method
from clmodel._inference.intervals.delta import Delta, working_estimates
from clmodel._inference.intervals.matching import LEAST_LEVEL, matching_ratios
from clmodel._inference.quantities.base import Quantity
from clmodel._model.cautions import needs_profile, shows_no_curve
from clmodel._model.fit import Fit
from clmodel._model.mixed.fitting import unpenalised_fit
from clmodel._model.mixed.record import MixedFit
from clmodel._options import choose
from clmodel._warnings import warn

# The most rows times nodes times functions that are profiled without being asked.
MAX_WORK = 3_000_000
# A plot's band climbs only so many of its points.
_PLOTTED_FUNCTIONS = 16
_UNSUPPORTED = {
    "calibrated": 'Use "profile", or bootstrap().',
    "fieller": 'Use "profile".',
}


@dataclass(frozen=True)
class _OfAllParameters:
    """A quantity of the fixed effects alone, as `Targets` of a `theta` of `size`."""

    quantity: Quantity
    size: int

    @cached_property
    def loadings(self) -> np.ndarray:
        own, count = self.quantity.loadings, self.quantity.structure.size
        if own is None:
            own = np.broadcast_to(np.eye(count), (len(self.quantity), count, count))
        return np.pad(own, [(0, 0), (0, 0), (0, self.size - count)])

    @property
    def units(self) -> np.ndarray:
        return self.quantity.units

    @property
    def horizons(self) -> np.ndarray:
        return self.quantity.horizons

    def value(self, theta: np.ndarray) -> np.ndarray:
        return self.quantity.value(theta[:, : self.quantity.structure.size])

    def at(self, predictors: np.ndarray, which: np.ndarray) -> np.ndarray:
        return self.quantity.at(predictors, which)


class MixedProfile(Interval):
    """The least and the greatest value over all parameters whose ratio is under the cut-off.

    Parameters
    ----------
    fit : MixedFit
    exact : bool
        As in `MixedRegion.extremes`.
    """

    def __init__(self, fit: MixedFit, exact: bool = True) -> None:
        fit.require_success()
        # Where only the weak penalty makes a curve, it must not bound the intervals.
        plain = unpenalised_fit(fit) if shows_no_curve(fit.typical) else fit
        self.fit, self.exact = fit, exact
        self._likelihood, self._estimates = plain.likelihood, plain.estimates

    @property
    def name(self) -> str:
        """What the tables call it."""
        return "profile"

    @cached_property
    def _region(self) -> MixedRegion:
        return MixedRegion(self._likelihood, self._estimates)

    def _view(self, quantity: Quantity) -> Fit:
        return self.fit.view(quantity.structure.size == self.fit.model.effects.size)

    def _targets(self, quantity: Quantity) -> Targets:
        size = self.fit.model.effects.size
        return quantity if quantity.structure.size == size else _OfAllParameters(quantity, size)

    def errors(self, quantity: Quantity) -> np.ndarray:
        """Return the delta method's standard errors; a profile has none of its own."""
        return Delta(self._view(quantity)).errors(quantity)

    @one_thread()
    @np.errstate(all="ignore")
    def ends(self, quantity: Quantity, alpha: float, dimension: int = 1) -> np.ndarray:
        """Return the two ends, on the reported scale."""
        if not len(quantity):
            return np.zeros((2, 0))
        cutoff = float(self.fit.typical.reference.cutoff(alpha, dimension))
        low, high = self._extremes(quantity, cutoff)
        # A limit is on the region's edge.
        centre = working_estimates(self._view(quantity), quantity)
        ends = np.array([np.fmin(low, centre), np.fmax(high, centre)])
        return np.sort(quantity.back(ends), axis=0)

    def _extremes(self, quantity: Quantity, cutoff: float) -> np.ndarray:
        for companion in quantity.companions():
            self._region.extremes(self._targets(companion), cutoff, race=False)
        ends = self._region.extremes(self._targets(quantity), cutoff, self.exact)
        points = self._region.inside(cutoff)[:, : quantity.structure.size]
        ends[:, quantity.is_open(points)] = [[-np.inf], [np.inf]]
        return ends

    @one_thread()
    @np.errstate(all="ignore")
    def pvalues(self, quantity: Quantity) -> np.ndarray:
        """Return the likelihood-ratio p-values for a working value of 0."""
        ratios = self._region.ratios(self._targets(quantity), np.zeros(len(quantity)))
        reference = self.fit.typical.reference
        if quantity.may_not_exist:
            ends_at, reach = partial(self._extremes, quantity), float(reference.cutoff(LEAST_LEVEL))
            ratios = matching_ratios(ratios, ends_at, quantity.units, reach)
        return reference.ratio_pvalue(ratios)


class MixedAuto:
    """Picks the delta method of a `view` if the fit converged, and otherwise the profile."""

    def __init__(self, fit: MixedFit, view: Fit, exact: bool = True) -> None:
        self.fit, self.view, self.exact, self._warned = fit, view, exact, False

    @cached_property
    def _profile(self) -> MixedProfile:
        return MixedProfile(self.fit, self.exact)

    def obstacle(self, count: int) -> str | None:
        """Return why `count` functions are not profiled by default, if they are not."""
        if self.fit.model.held is None:
            return "the data were removed"
        count = count if self.exact else min(count, _PLOTTED_FUNCTIONS)
        if count * self.fit.quadrature.work > MAX_WORK:
            return 'that would take long (method="profile" does it all the same)'
        return None

    def chosen(self, count: int) -> Interval:
        """Return the interval for `count` functions, with a warning if it is second best."""
        if not needs_profile(self.fit.typical):
            return Delta(self.view)
        if (obstacle := self.obstacle(count)) is None:
            return self._profile
        if not self._warned:
            warn(unprofiled(self.fit.status, obstacle))
        self._warned = True
        return Delta(self.view)


def mixed_method(
    fit: MixedFit, view: Fit, method: str, option: str = "method", exact: bool = True
) -> Method:
    """Return the method that the user named under the keyword `option`, for a `view` of `fit`."""
    if isinstance(method, str) and method in _UNSUPPORTED:
        raise ValueError(
            f"CompoundMixed does not support {option}={method!r}. {_UNSUPPORTED[method]}"
        )
    if choose(option, method, ["auto", "delta", "wald", "profile"]) == "auto":
        return MixedAuto(fit, view, exact)
    return MixedProfile(fit, exact) if method == "profile" else Delta(view)
