"""Drawing responses from a model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from clmodel._core.curve.problem import Problem
from clmodel._core.equations.correlations import EXCHANGEABLE
from clmodel._core.simulate import Sampler
from clmodel._model.fit import Fit
from clmodel._model.record import Model
from clmodel._options import require_room, whole_number
from clmodel._types import Seed
from clmodel._warnings import warn


def draw_responses(model: Model, sampler: Sampler, nsim: int, rng: Seed) -> np.ndarray:
    """Return `nsim` vectors of responses, in the user's order."""
    nsim = whole_number("nsim", nsim)
    require_room("nsim", nsim, model.problem.n, "rows", copies=3)
    drawn = sampler.draw(np.random.default_rng(rng), nsim)
    return model.problem.unsort(drawn).astype(np.int64)


def fitted_sampler(fit: Fit, rho: float | None = None) -> Sampler:
    """Prepare to simulate from a fit, by default with its estimate of rho."""
    chosen = _estimated_rho(fit) if rho is None else rho
    return make_sampler(fit.model, fit.estimates.limit[0], chosen, nearest=rho is None)


@np.errstate(all="ignore")
def _estimated_rho(fit: Fit) -> float:
    """Return the fit's rho or, if it has clusters but used none, an estimate."""
    model, correlation = fit.model, fit.model.rho_model
    if fit.settings.rho_model is not None or correlation is None:
        return fit.rho
    # Sampling weights are not copies of a cluster.
    theta, responses = fit.estimates.theta, replace(model.responses, weight=None)
    rho = correlation.estimate_rho(model.problem, responses, theta, fit.estimated)[0]
    return float(np.clip(np.nan_to_num(rho[0]), -1.0, 1.0))


def make_sampler(
    model: Model,
    theta: np.ndarray,
    rho: float,
    nearest: bool = False,
    problem: Problem | None = None,
) -> Sampler:
    """Prepare to simulate. An estimated rho may be cut to the `nearest` feasible one."""
    if not -1 <= rho <= 1:
        raise ValueError(f"rho must be a correlation, between -1 and 1, not {rho}.")
    if rho and model.rho_model is None:
        raise ValueError("rho is the correlation within clusters: give the model groups=.")
    correlation, trials = model.rho_model or EXCHANGEABLE, model.responses.trials
    counts = rho and correlation.needs_time and trials is not None
    if (
        counts
        and np.diff(np.asarray(trials)[0])[np.isfinite(np.asarray(model.problem.gaps)[1:])].any()
    ):
        raise ValueError(
            "AR(1) counts can be simulated only if the rows of a cluster have the same "
            "number of trials. To bootstrap, use kind='cluster'."
        )
    trials = None if trials is None else trials[0]
    sampler = Sampler(problem or model.problem, theta, trials, correlation, rho)
    if rho:
        _check_feasible(sampler, rho, nearest)
    return sampler


def _check_feasible(sampler: Sampler, rho: float, nearest: bool) -> None:
    low, high = sampler.feasible()
    beyond = (rho < low - 1e-12) | (rho > high + 1e-12)
    if not beyond.any():
        return
    # Rounded inwards, so that both ends can be asked for.
    ends = np.trunc(1e4 * np.array([low.max(), high.min()]) * (1 + 1e-13)) / 1e4 + 0.0
    span = f"the feasible range is {ends[0]:g} to {ends[1]:g}"
    if not nearest:
        raise ValueError(f"rho={rho:g} cannot be simulated with these means: {span}.")
    warn(
        f"The fitted means cannot be given rho={rho:.3g} in {beyond.sum()} of "
        f"{len(beyond)} clusters ({span}); those are simulated with the nearest "
        "that is feasible."
    )
