"""The bootstrap: parametric, by case and by cluster."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from clmodel._core.curve.mean import Mean
from clmodel._core.curve.problem import Responses
from clmodel._core.resample import percentile_rank, resample_clusters, resample_trials
from clmodel._data import Covariates
from clmodel._inference.intervals.auto import Auto
from clmodel._inference.intervals.base import Interval
from clmodel._inference.intervals.delta import Delta
from clmodel._inference.quantities.base import Quantity
from clmodel._model.fit import Fit
from clmodel._model.prediction import block_of, chances, with_gaps
from clmodel._model.record import Model, refuse_survey
from clmodel._model.regrouping import repeated_fit
from clmodel._model.scale import refuse_scaled
from clmodel._model.simulation import fitted_sampler
from clmodel._options import choose, probability, require_room, whole_number
from clmodel._resampling.repeat import FAILED, Arrays, Job, draw_simulated, keep_estimates, repeat
from clmodel._types import Seed
from clmodel._warnings import warn


def _draw_cases(job: Job, replicates: range, rng: np.random.Generator) -> Responses:
    observed = job.responses
    if job.problem.structure.extras:
        # The cases are whole rows, since their trials are correlated.
        copies = np.ones(job.problem.n) if observed.weight is None else observed.weight[0]
        drawn = rng.multinomial(int(copies.sum()), copies / copies.sum(), len(replicates))
        successes = np.broadcast_to(observed.successes, drawn.shape)
        return Responses(successes, observed.trials, drawn.astype(float))
    yes, no = observed.counts
    yes, no = resample_trials(rng, yes[0], no[0], len(replicates))
    return Responses(yes, yes + no)


def _draw_clusters(job: Job, replicates: range, rng: np.random.Generator) -> Responses:
    survey, observed = job.problem.survey, job.responses
    if survey is None:
        sizes = job.problem.cluster_sizes
        weight = np.repeat(resample_clusters(rng, len(sizes), len(replicates)), sizes, axis=1)
    else:
        weight = survey.resample(rng, len(replicates))
    if observed.weight is not None:
        weight *= observed.weight
    return Responses(np.broadcast_to(observed.successes, weight.shape), observed.trials, weight)


_DRAWS = {"parametric": draw_simulated, "case": _draw_cases, "cluster": _draw_clusters}


def bootstrap(
    fit: Fit, nrep: int, kind: str | None, rng: Seed, n_jobs: int | None
) -> tuple[str, Arrays]:
    """Refit to resampled data; return the kind of resampling, and the fits."""
    model = fit.model
    clustered = model.data.rows.groups is not None or model.is_survey
    kind = choose("kind", kind or ("cluster" if clustered else "case"), _DRAWS)
    if kind == "cluster" and not model.is_survey and (model.about.n_groups or 0) < 2:
        raise ValueError("kind='cluster' needs at least two clusters: give the model groups=.")
    if kind == "case" and not fit.settings.correlation.independent:
        raise ValueError("kind='case' would break up the clusters; use kind='cluster'.")
    if kind != "cluster":
        refuse_survey(model, f"kind={kind!r}", "Use kind='cluster', which follows the design.")
        remedy = "Use profile intervals, or give the model groups= and use kind='cluster'."
        refuse_scaled(fit, f"The bootstrap with kind={kind!r}", remedy)
    fit.require_success()
    if kind == "parametric" and model.structure.extras:
        # Each copy of an overdispersed row is drawn on its own.
        fit = repeated_fit(fit, "kind='parametric'")
        model = fit.model
    extra = (fitted_sampler(fit),) if kind == "parametric" else None
    settings = replace(fit.settings, cov_type=None, start=None)
    job = Job(model.problem, model.responses, settings, _DRAWS[kind], keep_estimates, extra)
    nrep = whole_number("nrep", nrep, 2)
    fits = repeat(job, nrep, rng, n_jobs, "bootstrap")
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


def widened(spread: np.ndarray, profile: np.ndarray) -> np.ndarray:
    """Return `percentile_spread`'s rows with ends that take in a profile interval's."""
    sd, low, high = spread
    low, high = np.fmin(low, profile[0]), np.fmax(high, profile[1])
    # Replicates that all repeat a limit do not make it certain.
    return np.array(
        [np.where((sd <= 1e-9 * np.minimum(high - low, 1.0)) & (high > low), np.nan, sd), low, high]
    )


def percentile_name(with_profile: bool) -> str:
    """Return what the tables call a bootstrap's intervals."""
    return "bootstrap and profile" if with_profile else "bootstrap"


@dataclass(frozen=True, eq=False)
class Percentile(Interval):
    """Percentile intervals, from the `limits` and `params` of the replicates that did not fail.

    At a limit the bootstrap is not consistent, so the intervals take in the `profile`'s too.
    """

    fit: Fit
    limits: np.ndarray
    params: np.ndarray
    profile: Interval | None = None

    @property
    def name(self) -> str:
        """What the tables call it."""
        return percentile_name(self.profile is not None)

    def chosen(self, count: int) -> Interval:
        """Return itself, with a profile if the fit needs one."""
        default = self.profile or Auto(self.fit).chosen(count)
        return self if isinstance(default, Delta) else replace(self, profile=default)

    def _replicates(self, quantity: Quantity) -> np.ndarray:
        parts = [slice(i, i + _BATCH) for i in range(0, len(self.limits), _BATCH)]
        values = [quantity.at_estimates(self.limits[part], self.params[part]) for part in parts]
        return quantity.back(np.concatenate(values))

    def errors(self, quantity: Quantity) -> np.ndarray:
        """Return the replicates' standard deviations."""
        replicates = self._replicates(quantity)
        sd = percentile_spread(replicates, 0.05)[0]
        # Replicates that all repeat a limit do not make it certain.
        stuck = sd <= 1e-9 * np.abs(replicates[0])
        return np.where(
            stuck & ~quantity.is_constant(self.fit.estimates.limit[0]) & (self.profile is not None),
            np.nan,
            sd,
        )

    def ends(self, quantity: Quantity, alpha: float, dimension: int = 1) -> np.ndarray:
        """Return the replicates' percentiles."""
        spread = percentile_spread(self._replicates(quantity), alpha)
        return (
            spread if self.profile is None else widened(spread, self.profile.ends(quantity, alpha))
        )[1:]

    def pvalues(self, quantity: Quantity) -> np.ndarray:
        """Return twice the share of replicates on the rarer side of a working value of 0."""
        values, null = self._replicates(quantity), quantity.back(np.zeros(len(quantity)))
        rarer = np.minimum((values <= null).sum(0), (values >= null).sum(0))
        own = np.minimum(2.0 * (1 + rarer) / (1 + (~np.isnan(values)).sum(0)), 1.0)
        return own if self.profile is None else np.maximum(own, self.profile.pvalues(quantity))


@np.errstate(all="ignore")
def predict_each(model: Model, theta: np.ndarray, covariates: Covariates, which: str) -> np.ndarray:
    """Return the mean or a component for a batch of fits, as (batch, rows)."""
    block = block_of(model, covariates)
    rows = block.designs[0].shape[1]
    require_room("nrep", len(theta), rows, "rows", copies=2)
    out = np.empty((len(theta), rows))
    for i in range(0, len(theta), _BATCH):
        mean = Mean(model.structure, block, theta[i : i + _BATCH])
        out[i : i + _BATCH] = chances(model, mean, which)[0]
    return with_gaps(out, covariates)
