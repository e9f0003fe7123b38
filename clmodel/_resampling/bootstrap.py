"""The bootstrap: parametric, by case and by cluster."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from clmodel._core.curve.mean import Mean
from clmodel._core.curve.problem import Block, Responses
from clmodel._core.resample import percentile_rank, resample_clusters, resample_trials
from clmodel._data import Covariates
from clmodel._inference.quantities.base import Quantity
from clmodel._model.fit import Fit
from clmodel._model.prediction import chances, with_gaps
from clmodel._model.record import Model
from clmodel._model.simulation import fitted_sampler
from clmodel._options import choose, probability, whole_number
from clmodel._resampling.repeat import FAILED, Arrays, Job, draw_simulated, keep_estimates, repeat
from clmodel._types import Seed
from clmodel._warnings import warn


def _draw_cases(job: Job, replicates: range, rng: np.random.Generator) -> Responses:
    yes, no = job.responses.counts
    yes, no = resample_trials(rng, yes[0], no[0], len(replicates))
    return Responses(yes, yes + no)


def _draw_clusters(job: Job, replicates: range, rng: np.random.Generator) -> Responses:
    sizes, observed = job.problem.sizes, job.responses
    weight = np.repeat(resample_clusters(rng, len(sizes), len(replicates)), sizes, axis=1)
    return Responses(np.broadcast_to(observed.successes, weight.shape), observed.trials, weight)


_DRAWS = {"parametric": draw_simulated, "case": _draw_cases, "cluster": _draw_clusters}


def bootstrap(
    fit: Fit, nrep: int, kind: str | None, rng: Seed, n_jobs: int | None
) -> tuple[str, Arrays]:
    """Refit to resampled data; return the kind of resampling, and the fits."""
    model = fit.model
    clustered = model.data.rows.groups is not None
    kind = choose("kind", kind or ("cluster" if clustered else "case"), _DRAWS)
    if kind == "cluster" and (model.about.n_groups or 0) < 2:
        raise ValueError("kind='cluster' needs at least two clusters: give the model groups=.")
    if kind == "case" and not fit.settings.correlation.independent:
        raise ValueError("kind='case' would break up the clusters; use kind='cluster'.")
    fit.require_success()
    extra = (fitted_sampler(fit),) if kind == "parametric" else None
    settings = replace(fit.settings, cov_type=None, start=None)
    job = Job(model.problem, model.responses, settings, _DRAWS[kind], keep_estimates, extra)
    fits = repeat(job, whole_number("nrep", nrep, 2), rng, n_jobs, "bootstrap")
    failed = np.count_nonzero(fits["status"] == FAILED)
    if failed:
        warn(f"{failed} of {nrep} bootstrap fits failed, and are left out of the intervals.")
    return kind, fits


def percentile_spread(replicates: np.ndarray, alpha: float) -> np.ndarray:
    """Return the SD and the percentile interval of each column; NaN are left out."""
    probability("alpha", alpha)
    ordered, missing = np.sort(replicates, axis=0), np.isnan(replicates)
    count = len(ordered) - missing.sum(0)
    # Order statistics rather than interpolation, which an infinite replicate would spoil.
    low = percentile_rank(count, alpha)
    ends = np.take_along_axis(ordered, np.stack([low, count - 1 - low]), axis=0)
    with np.errstate(all="ignore"):
        filled = np.where(missing, 0.0, replicates)
        sd = np.sqrt((((filled - filled.sum(0) / count) * ~missing) ** 2).sum(0) / (count - 1))
    sd = np.where(np.isinf(replicates).any(0), np.inf, np.where(count > 1, sd, np.nan))
    return np.vstack([sd, ends])


# A few replicates at a time: a quantity may average over all rows of the data.
_BATCH = 16


@dataclass(frozen=True, eq=False)
class Percentile:
    """Percentile intervals, from the `limits` and `params` of the replicates that did not fail."""

    limits: np.ndarray
    params: np.ndarray
    name: str = "bootstrap"

    def _replicates(self, quantity: Quantity) -> np.ndarray:
        parts = [slice(i, i + _BATCH) for i in range(0, len(self.limits), _BATCH)]
        values = [quantity.at_estimates(self.limits[part], self.params[part]) for part in parts]
        return quantity.back(np.concatenate(values))

    def errors(self, quantity: Quantity) -> np.ndarray:
        """Return the replicates' standard deviations."""
        return percentile_spread(self._replicates(quantity), 0.05)[0]

    def ends(self, quantity: Quantity, alpha: float) -> np.ndarray:
        """Return the replicates' percentiles."""
        return percentile_spread(self._replicates(quantity), alpha)[1:]


@np.errstate(all="ignore")
def predict_each(model: Model, theta: np.ndarray, covariates: Covariates, which: str) -> np.ndarray:
    """Return the mean or a component for a batch of fits, as (batch, rows)."""
    block = Block.of(model.structure, list(covariates.designs.values()), covariates.biomarker)
    out = np.empty((len(theta), block.designs[0].shape[1]))
    for i in range(0, len(theta), _BATCH):
        mean = Mean(model.structure, block, theta[i : i + _BATCH])
        out[i : i + _BATCH] = chances(model, mean, which)[0]
    return with_gaps(out, covariates)
