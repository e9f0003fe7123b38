"""How much the clusters, or a survey's design, widen a likelihood-ratio interval."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from clmodel._core.equations.correlations import EXCHANGEABLE
from clmodel._core.estimate import estimate
from clmodel._inference.quantities.base import Quantity
from clmodel._model.fit import Fit

_LARGEST_RHO = 1.0 - 1e-9


class DesignEffects:
    """Each quantity's sandwich variance over its variance under independence.

    Both are those of the independence fit, whose likelihood is the one that is profiled.
    """

    @np.errstate(all="ignore")
    def __init__(self, fit: Fit) -> None:
        model, start = fit.model, fit.estimates.candidates.pick().theta[0]
        plain = replace(fit.settings.as_likelihood(), cov_type="naive", start=start)
        self.naive = estimate(model.problem, model.responses, plain)
        # The same kind of sandwich as the fit's own: from the residuals, or from rho.
        modelled = "robust" if model.cov_struct.correlation.needs_time else "exchangeable"
        empirical = {"cluster": "robust", "robust": "robust", "bias_reduced": "bias_reduced"}
        empirical["survey"] = "survey"
        name = empirical.get(fit.cov_type, modelled)
        rho_model = EXCHANGEABLE if name == "exchangeable" else None
        settings = replace(plain, cov_type=name, rho_model=rho_model, rho=fit.settings.rho)
        self.adjusted = estimate(model.problem, model.responses, settings)
        if not self.adjusted.rho_valid[0]:
            # A moment estimate can stray out of range. Too wide an interval is the lesser harm.
            rho = _LARGEST_RHO if self.adjusted.rho[0] > 0 else 0.0
            self.adjusted = estimate(model.problem, model.responses, replace(settings, rho=rho))
        dual = np.linalg.pinv(self.naive.directions.known[0])
        mean = self.adjusted.covariance(dual)[0].trace() / self.naive.covariance(dual)[0].trace()
        self.mean = float(mean) if mean > 0 else 1.0
        self.at_limit = fit.status != "converged"

    @np.errstate(all="ignore")
    def of(self, quantity: Quantity) -> np.ndarray:
        """Return the design effect of each function."""
        gradient = np.nan_to_num(quantity.gradient(self.naive.theta[0]), posinf=0.0, neginf=0.0)
        effect = (self.adjusted.standard_errors(gradient) / self.naive.standard_errors(gradient))[
            0
        ] ** 2
        # A function that rests on a limit has no variance of its own, and takes the mean effect.
        effect = np.where(effect > 0, effect, self.mean)
        # Rows at 0 or 1 have no residuals, which is no evidence that they vary less than chance.
        return np.maximum(effect, 1.0) if self.at_limit else effect
