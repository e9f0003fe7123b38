"""The delta method: the estimate plus and minus some standard errors, on the working scale."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from clmodel._inference.intervals.base import Interval
from clmodel._inference.quantities.base import Quantity
from clmodel._model.fit import Fit


def working_estimates(fit: Fit, quantity: Quantity) -> np.ndarray:
    """Return the values at the fit on the working scale; NaN where any other fits as well."""
    estimates, directions = fit.estimates, fit.estimates.directions
    value = quantity.at_estimates(estimates.limit, estimates.params)[0]
    if quantity.compares_ends and directions.unknown.any():
        gradient = quantity.gradient(estimates.theta[0])
        drift = (gradient * directions.scale[0]) @ directions.unknown[0]
        value = np.where(np.isfinite(value) & (np.abs(drift).max(1) > 0.05), np.nan, value)
    return value


def on_curve(fit: Fit, quantity: Quantity, status: str) -> np.ndarray:
    """Say which functions are of a curve whose status is ``"step"`` or ``"flat"``."""
    estimates, structure = fit.estimates, quantity.structure
    if estimates.curves is None:
        return np.full(len(quantity), fit.status == status)
    if quantity.loadings is None:
        return estimates.rests_on(structure, quantity.gradient(estimates.theta[0]), status)[0]
    # The gradient can vanish on a step or a flat curve, but the rows that it is of do not.
    rows = quantity.loadings.reshape(-1, structure.size)
    by_row = estimates.rests_on(structure, rows, status).reshape(len(quantity), -1)
    return np.asarray(by_row.any(1))


@dataclass(frozen=True)
class Delta(Interval):
    """Intervals from the fit's covariance. They take any limit as known."""

    fit: Fit

    @property
    def name(self) -> str:
        """What the tables call it."""
        return "delta"

    def working_errors(self, quantity: Quantity, centre: np.ndarray) -> np.ndarray:
        """Return the standard errors on the working scale; NaN where a limit voids them."""
        estimates, structure, status = self.fit.estimates, quantity.structure, self.fit.status
        gradient = quantity.gradient(estimates.theta[0])
        error = estimates.standard_errors(gradient)[0]
        if status == "converged":
            return np.where(np.isnan(centre), np.nan, error)
        # What a fixed component sets is the same at any parameters; what a limit sets is not.
        constant = quantity.is_constant(estimates.limit[0])
        void = np.isinf(centre) | ~gradient.any(1)
        if status in ("step", "flat"):
            scaled = np.abs(gradient * estimates.directions.scale[0])
            sloped = scaled[:, structure.first].max(1) > 1e-3 * scaled.max(1)
            step, flat = (on_curve(self.fit, quantity, x) for x in ("step", "flat"))
            void |= (step | flat) & (sloped | quantity.needs_slope)
            void |= flat & quantity.compares_ends
        return np.where(np.isnan(centre) | (void & ~constant), np.nan, error)

    def errors(self, quantity: Quantity) -> np.ndarray:
        """Return the standard errors, on the reported scale."""
        back, centre = quantity.back, working_estimates(self.fit, quantity)
        error = self.working_errors(quantity, centre)
        if back is np.asarray:
            return error
        slope = np.abs(back(centre + 1e-5) - back(centre - 1e-5)) / 2e-5
        return np.where(error == 0, 0.0, slope * error)

    def ends(self, quantity: Quantity, alpha: float, dimension: int = 1) -> np.ndarray:
        """Return the two ends, on the reported scale."""
        back, centre = quantity.back, working_estimates(self.fit, quantity)
        reach = self.fit.reference.quantile(alpha, dimension) * self.working_errors(
            quantity, centre
        )
        return np.sort([back(centre - reach), back(centre + reach)], axis=0)

    def pvalues(self, quantity: Quantity) -> np.ndarray:
        """Return the Wald p-values for a working value of 0."""
        centre = working_estimates(self.fit, quantity)
        return self.fit.reference.pvalue(centre / self.working_errors(quantity, centre))
