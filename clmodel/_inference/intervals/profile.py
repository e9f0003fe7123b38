"""Profile-likelihood intervals: a quantity's range over the likelihood region."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from clmodel._core.equations.objective import Equations
from clmodel._core.region.region import Region
from clmodel._core.threads import one_thread
from clmodel._inference.intervals.base import Interval
from clmodel._inference.intervals.delta import Delta, working_estimates
from clmodel._inference.intervals.design_effect import DesignEffects
from clmodel._inference.intervals.matching import LEAST_LEVEL, matching_ratios
from clmodel._inference.quantities.base import Quantity
from clmodel._model.cautions import fit_to_profile
from clmodel._model.fit import Fit


class Profile(Interval):
    """The least and the greatest value over all parameters whose ratio is under the cut-off.

    Estimating equations have no likelihood, so theirs is the region of the independence fit.
    With clusters, the cut-off is multiplied by the quantity's design effect.
    """

    def __init__(self, fit: Fit) -> None:
        fit.require_success()
        fit = fit_to_profile(fit)
        model, settings = fit.model, fit.settings
        self.fit, self._regions = fit, dict[float, Region]()
        self.equations = Equations(
            model.problem,
            model.responses,
            np.zeros(1, dtype=int),
            settings.penalty,
            settings.constraint,
        )

    @property
    def name(self) -> str:
        """What the tables call it."""
        return "profile"

    @cached_property
    def _design_effects(self) -> DesignEffects | None:
        model = self.fit.model
        # A heterogeneity factor stands in for the clusters' effect, and is in the cut-off already.
        is_clustered = model.about.n_groups is not None and self.fit.scale is None
        return DesignEffects(self.fit) if is_clustered or model.is_survey else None

    def effects(self, quantity: Quantity) -> np.ndarray:
        """Return the factor by which each function's likelihood ratio is too large."""
        effects = self._design_effects
        return np.ones(len(quantity)) if effects is None else effects.of(quantity)

    def _region(self, cutoff: float) -> Region:
        """Return a region whose seeds reach `cutoff`, with the points found in it so far."""
        for reach, region in self._regions.items():
            if reach >= cutoff:
                return region
        self._regions[cutoff] = Region(self.equations, self.fit.estimates.candidates, cutoff / 2)
        return self._regions[cutoff]

    def errors(self, quantity: Quantity) -> np.ndarray:
        """Return the delta method's standard errors; a profile has none of its own."""
        return Delta(self.fit).errors(quantity)

    @one_thread()
    @np.errstate(all="ignore")
    def working_ends(self, quantity: Quantity, alpha: float, dimension: int = 1) -> np.ndarray:
        """Return the two ends on the working scale."""
        if not len(quantity):
            return np.zeros((2, 0))
        cutoff = self.fit.reference.cutoff(alpha, dimension, self.effects(quantity))
        ends = self._extremes(quantity, cutoff)
        # Estimating equations may have their root outside the region, and a limit is on its edge.
        centre = working_estimates(self.fit, quantity)
        return np.array([np.fmin(ends[0], centre), np.fmax(ends[1], centre)])

    def _extremes(self, quantity: Quantity, cutoff: np.ndarray | float) -> np.ndarray:
        cutoff = np.broadcast_to(cutoff, len(quantity))
        region = self._region(float(cutoff.max()))
        for rows in quantity.step_rows:
            region.add_steps_through(rows)
        for companion in quantity.companions():
            region.add_extremes_of(companion, np.full(len(companion), cutoff.min()))
        ends = region.extremes(quantity, cutoff)
        ends[:, quantity.is_open(region.inside(float(cutoff.min())))] = [[-np.inf], [np.inf]]
        return ends

    @np.errstate(all="ignore")
    def ends(self, quantity: Quantity, alpha: float, dimension: int = 1) -> np.ndarray:
        """Return the two ends, on the reported scale."""
        return np.sort(quantity.back(self.working_ends(quantity, alpha, dimension)), axis=0)

    @one_thread()
    def ratios(
        self, quantity: Quantity, which: np.ndarray, values: np.ndarray, exact: bool = False
    ) -> np.ndarray:
        """Return the likelihood-ratio statistics of functions `which` at working `values`."""
        return self._region(self._reach(quantity)).ratios(quantity, which, values, exact)

    def _reach(self, quantity: Quantity) -> float:
        return float(self.fit.reference.cutoff(LEAST_LEVEL, 1, self.effects(quantity).max()))

    @one_thread()
    @np.errstate(all="ignore")
    def pvalues(self, quantity: Quantity) -> np.ndarray:
        """Return the likelihood-ratio p-values for a working value of 0."""
        count = len(quantity)
        ratios = self.ratios(quantity, np.arange(count), np.zeros(count), exact=True)
        if quantity.may_not_exist:
            ends_at = partial(self._extremes, quantity)
            ratios = matching_ratios(ratios, ends_at, quantity.units, self._reach(quantity))
        return self.fit.reference.ratio_pvalue(ratios, self.effects(quantity))
