"""Profile intervals whose cut-off is calibrated by simulation: a Bartlett correction."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from clmodel._core.curve.curves import pooled
from clmodel._core.curve.problem import Responses
from clmodel._core.equations.correlations import EXCHANGEABLE
from clmodel._core.equations.objective import Equations
from clmodel._core.records import Estimates
from clmodel._core.region.region import held_maxima
from clmodel._core.simulate.sampler import Sampler
from clmodel._core.threads import one_thread
from clmodel._inference.intervals.profile import Profile
from clmodel._inference.quantities.base import Quantity
from clmodel._model.fit import Fit
from clmodel._model.record import refuse_survey
from clmodel._model.regrouping import repeated
from clmodel._model.simulation import fitted_sampler
from clmodel._options import whole_number
from clmodel._resampling.repeat import Arrays, Job, draw_simulated, repeat
from clmodel._types import Seed

DEFAULT_REPLICATES = 100
# Without `rng` the result must repeat exactly.
_DEFAULT_SEED = 0
# A report asks for several quantities of one fit, and the default samples serve them all.
_DEFAULT_SAMPLES = WeakKeyDictionary[Fit, tuple[Equations, Arrays]]()


def _keep_samples(job: Job, responses: Responses, fits: Estimates) -> Arrays:
    candidates = fits.candidates
    return {
        "successes": responses.successes,
        "top": candidates.value.max(1),
        "theta": candidates.pick().theta,
    }


class Calibrated(Profile):
    """A profile interval with its cut-off times max(1, the mean likelihood ratio).

    The mean is that of the quantity's ratio at its true value, in samples simulated from the fit.
    """

    def __init__(self, fit: Fit, nrep: int | None, rng: Seed, n_jobs: int | None) -> None:
        remedy = 'No sample can be simulated from its design. Use "profile", or the bootstrap.'
        refuse_survey(fit.model, 'A "calibrated" interval', remedy)
        super().__init__(fit)
        self.nrep = whole_number("nrep", DEFAULT_REPLICATES if nrep is None else nrep, 2)
        self.rng, self.n_jobs = _DEFAULT_SEED if rng is None else rng, n_jobs
        self._is_default = nrep is None and rng is None
        self._means = dict[Quantity, np.ndarray]()

    @property
    def name(self) -> str:
        """What the tables call it."""
        return "calibrated"

    @cached_property
    def _samples(self) -> tuple[Equations, Arrays]:
        """The likelihood equations of the simulated samples, and their fits."""
        if not self._is_default:
            return self._simulate()
        if self.fit not in _DEFAULT_SAMPLES:
            _DEFAULT_SAMPLES[self.fit] = self._simulate()
        return _DEFAULT_SAMPLES[self.fit]

    def _simulate(self) -> tuple[Equations, Arrays]:
        fit, model = self.fit, self.fit.model
        if model.structure.extras:
            model = repeated(model, 'method="calibrated"')
        if model.about.n_groups is None:
            # Counts and their expanded rows then draw the same samples.
            problem, responses = pooled(model.problem, model.responses)
            trials = responses.sizes[0]
            sampler = Sampler(problem, fit.estimates.limit[0], trials, EXCHANGEABLE, 0.0)
        else:
            problem, responses, sampler = model.problem, model.responses, fitted_sampler(fit)
        settings = replace(fit.settings.as_likelihood(), start=None)
        job = Job(problem, responses, settings, draw_simulated, _keep_samples, (sampler,))
        fits = repeat(job, self.nrep, self.rng, self.n_jobs, "calibration")
        problem, samples = pooled(problem, Responses(fits["successes"], responses.trials))
        del fits["successes"]
        return replace(self.equations, problem=problem, responses=samples), fits

    @one_thread()
    @np.errstate(all="ignore")
    def effects(self, quantity: Quantity) -> np.ndarray:
        """Return the mean simulated ratios, or the design effects where those are larger."""
        if quantity not in self._means:
            (equations, fits), truth = self._samples, self.fit.estimates
            values = quantity.value(truth.limit)[0]
            # At a limit the ratio is often 0, and its mean is under 1.
            finite = (values > quantity.horizons[0]) & (values < quantity.horizons[1])
            means = np.ones(len(quantity))
            for i in np.flatnonzero(finite & ~quantity.is_constant(truth.limit[0])).tolist():
                held = held_maxima(equations, quantity, i, values[i], truth.theta[0], fits["theta"])
                ratios = np.maximum(2.0 * (fits["top"] - held), 0.0)
                if np.isfinite(ratios).any():
                    means[i] = ratios[np.isfinite(ratios)].mean()
            self._means[quantity] = np.maximum(means, 1.0)
        return np.maximum(self._means[quantity], super().effects(quantity))
