"""Simulation studies: many fits to responses drawn from known parameters."""

from __future__ import annotations

import numpy as np

from clmodel._core.equations.objective import Equations
from clmodel._core.equations.orientation import must_be_upright, upside_down
from clmodel._core.records import Settings
from clmodel._model.record import Model
from clmodel._model.simulation import make_sampler
from clmodel._options import whole_number
from clmodel._resampling.repeat import FAILED, Arrays, Job, draw_simulated, keep_estimates, repeat
from clmodel._types import Seed
from clmodel._warnings import warn


def run_study(
    model: Model,
    theta: np.ndarray,
    settings: Settings,
    rho: float,
    nsim: int,
    rng: Seed,
    n_jobs: int | None,
) -> Arrays:
    """Return the fits of `nsim` responses simulated at `theta`."""
    _check_orientation(model, settings, theta)
    sampler = make_sampler(model, theta, rho)
    job = Job(model.problem, model.responses, settings, draw_simulated, keep_estimates, (sampler,))
    fits = repeat(job, whole_number("nsim", nsim), rng, n_jobs, "simulation")
    if (fits["status"] == FAILED).all():
        warn("Every fit failed. Fit one response from model.simulate to see why.")
    return fits


@np.errstate(all="ignore")
def _check_orientation(model: Model, settings: Settings, theta: np.ndarray) -> None:
    """Refuse true parameters that every fit would report as their mirror image."""
    one = np.zeros(1, dtype=int)
    equations = Equations(model.problem, model.responses, one, constraint=settings.constraint)
    if must_be_upright(equations) and upside_down(equations, theta[None])[0]:
        raise ValueError(
            "params has lower above upper, but without a biomarker every fit has lower below "
            "upper. Exchange the two and negate the threshold's coefficients: it is the same curve."
        )
