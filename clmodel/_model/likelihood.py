"""The log-likelihood and its derivatives, in the user's parameters."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import null_space
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.base.optimizer import Optimizer

from clmodel._core.curve.mean import Mean
from clmodel._core.equations.objective import Equations, likelihood_terms, tail_hessian
from clmodel._core.records import Settings
from clmodel._core.search.climb import search
from clmodel._model.fitting import Fitting

OPTIMISER_OPTIONS = {
    "newton": ("callback", "tol", "ridge_factor"),
    "bfgs": ("callback", "gtol", "norm", "epsilon"),
    "lbfgs": ("callback", "m", "pgtol", "factr", "maxfun"),
    "nm": ("callback", "xtol", "ftol", "maxfun"),
    "powell": ("callback", "xtol", "ftol", "maxfun"),
    "cg": ("callback", "gtol", "norm", "epsilon"),
    "ncg": ("callback", "avextol", "epsilon"),
    "basinhopping": ("callback", "niter", "niter_success", "T", "stepsize", "seed"),
    "minimize": ("callback", "min_method", "tol"),
}
_ONE = np.zeros(1, dtype=int)


class Likelihood(Fitting, GenericLikelihoodModel):
    """A model with a likelihood. No method here includes a penalty."""

    @cached_property
    def _log_binomials(self) -> Any:
        return self._data.log_binomials()

    @np.errstate(all="ignore")
    def _sums(self, params: ArrayLike, observed: bool) -> tuple[float, np.ndarray, np.ndarray]:
        equations = Equations(self._problem, self._responses, _ONE)
        value, score, curvature = equations.evaluate(self._theta(params)[None], _ONE, observed)
        inverse = self._structure.inverse
        return value[0], score[0] @ inverse, inverse.T @ curvature[0] @ inverse

    @np.errstate(all="ignore")
    def _by_row(self, params: ArrayLike, derivative: bool) -> np.ndarray:
        theta, pieces = self._theta(params)[None], []
        for block in self._problem.blocks():
            mean = Mean(self._structure, block, theta)
            terms, by_component, *_ = likelihood_terms(
                mean, self._responses.take(_ONE, block.rows), False
            )
            pieces.append(mean.gradient(by_component)[0] if derivative else terms[0])
        return self._problem.unsort(np.concatenate(pieces, axis=-1))

    def loglike(self, params: ArrayLike) -> float:
        """Return the log-likelihood, with the binomial coefficients of counts.

        Parameters
        ----------
        params : array_like, Series or dict
        """
        return float(self.loglikeobs(params).sum())

    def loglikeobs(self, params: ArrayLike) -> np.ndarray:
        """Return each row's term of `loglike`.

        Parameters
        ----------
        params : array_like, Series or dict
        """
        return self._by_row(params, False) + self._log_binomials

    def score(self, params: ArrayLike) -> np.ndarray:
        """Return the gradient of `loglike`.

        Parameters
        ----------
        params : array_like, Series or dict
        """
        return self._sums(params, False)[1]

    def score_obs(self, params: ArrayLike) -> np.ndarray:
        """Return each row's term of `score`, as an array of shape (nobs, parameters).

        Parameters
        ----------
        params : array_like, Series or dict
        """
        return self._by_row(params, True).T @ self._structure.inverse

    def hessian(self, params: ArrayLike) -> np.ndarray:
        """Return the second derivatives of `loglike`.

        Parameters
        ----------
        params : array_like, Series or dict
        """
        inverse = self._structure.inverse
        tails = tail_hessian(self._problem, self._responses, self._theta(params))
        return inverse.T @ tails @ inverse - self._sums(params, True)[2]

    def information(self, params: ArrayLike) -> np.ndarray:
        """Return the expected information, which is minus the expectation of `hessian`.

        Parameters
        ----------
        params : array_like, Series or dict
        """
        return self._sums(params, False)[2]

    def hessian_factor(self, *args: Any, **kwargs: Any) -> None:
        """Not available: with several designs, no one weight per row gives the Hessian."""
        raise NotImplementedError("This model has several designs; use hessian(params).")

    def expandparams(self, params: ArrayLike) -> None:
        """Not available: use ``fit_constrained`` to fix parameters."""
        raise NotImplementedError("Fix parameters with fit_constrained; params stay complete.")

    reduceparams = expandparams

    def initialize(self) -> None:
        """Do nothing: the model is ready once it is made."""

    @np.errstate(all="ignore")
    def _optimise(self, settings: Settings, method: str, options: dict[str, Any]) -> Settings:
        """Climb with one of statsmodels' optimisers, and return settings that start at its end.

        Our own steps then take any limit, add the last digits and judge the convergence.
        """
        equations = Equations(
            self._problem, self._responses, _ONE, settings.penalty, settings.constraint
        )
        start = settings.start
        if start is None:
            found = search(equations, 2)
            start = found.theta[0, found.value[0].argmax()]
        free = np.eye(len(start))
        if settings.constraint is not None:
            matrix, target = settings.constraint.matrix, settings.constraint.target
            start, free = start - (matrix @ start - target) @ matrix, null_space(matrix)
        total = self._responses.total[0]

        def part(i: int, x: np.ndarray) -> Any:
            return equations.evaluate((start + free @ x)[None], _ONE, True)[i][0] / total

        callback = options.pop("callback", None)
        to_params = self._structure.to_params
        end, *_ = Optimizer()._fit(
            lambda x: -part(0, x),
            lambda x: -part(1, x) @ free,
            np.zeros(free.shape[1]),
            (),
            options,
            hessian=lambda x: free.T @ part(2, x) @ free,
            method=method,
            maxiter=settings.maxiter,
            disp=False,
            callback=callback and (lambda x, *_: callback(to_params(start + free @ x))),
        )
        return replace(settings, start=start + free @ end, maxiter=min(settings.maxiter, 200))
