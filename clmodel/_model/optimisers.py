"""Climbing with statsmodels' optimisers, for ``fit(method=...)``."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import null_space
from statsmodels.base.optimizer import Optimizer

from clmodel._core.equations.objective import Equations
from clmodel._core.records import Settings
from clmodel._core.search.climb import search
from clmodel._model.fit import Fit
from clmodel._model.fitting import FitOptions, fit_model, make_settings
from clmodel._model.record import Model
from clmodel._options import choose, reject_unknown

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
_MODEL_OPTIONS = {"groups", "weights", "freq_weights", "sampling_weights", "strata", "offset"}
_ONE = np.zeros(1, dtype=int)


@np.errstate(all="ignore")
def _optimise(model: Model, settings: Settings, method: str, options: dict[str, Any]) -> Settings:
    """Climb with one of statsmodels' optimisers, and return settings that start at its end.

    Our own steps then take any limit, add the last digits and judge the convergence.
    """
    equations = Equations(
        model.problem, model.responses, _ONE, settings.penalty, settings.constraint
    )
    start = settings.start
    if start is None:
        found = search(equations, 2)
        start = found.theta[0, found.value[0].argmax()]
    free = np.eye(len(start))
    if settings.constraint is not None:
        matrix, target = settings.constraint.matrix, settings.constraint.target
        start, free = start - (matrix @ start - target) @ matrix, null_space(matrix)
    total = model.responses.total[0]

    def part(i: int, x: np.ndarray) -> np.ndarray:
        return equations.evaluate((start + free @ x)[None], _ONE, True)[i][0] / total

    callback = options.pop("callback", None)
    to_params = model.structure.to_params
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


def fit_by(
    model: Model, options: FitOptions, method: str, maxiter: int | None, keywords: dict[str, object]
) -> Fit:
    """Fit by scoring, or by one of statsmodels' optimisers with its `keywords`."""
    # Iteratively reweighted least squares is Fisher scoring.
    method = "scoring" if method in ("IRLS", "irls") else method
    choose("method", method, ["scoring", *OPTIMISER_OPTIONS])
    for name in keywords.keys() & _MODEL_OPTIONS:
        raise TypeError(f"fit takes no {name}: give {name}= to the model.")
    known = ["start_params", "method", "maxiter", "cov_type", "penalty", "use_t", "full_output"]
    known += ["scale", "cov_kwds"]
    reject_unknown("fit", keywords, [*known, *OPTIMISER_OPTIONS.get(method, ())])
    keywords.pop("full_output", None)
    if maxiter is None:
        maxiter = {"scoring": 200, "newton": 50, "ncg": 50}.get(method, 5000)
    settings = make_settings(model, replace(options, maxiter=maxiter))
    if method != "scoring":
        settings = _optimise(model, settings, method, keywords)
    return fit_model(model, options, settings)
