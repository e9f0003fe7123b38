"""Refits of a mixed model to responses that are simulated with new clusters."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from clmodel._core.curve.problem import Responses
from clmodel._core.equations.penalty import Penalty
from clmodel._core.estimate import estimate
from clmodel._core.mixed.clusters import Clusters
from clmodel._core.mixed.estimate import MixedEstimates, estimate_mixed
from clmodel._core.mixed.marginal import draw_chances
from clmodel._inference.intervals.base import Interval
from clmodel._inference.intervals.delta import Delta
from clmodel._inference.mixed.intervals import MixedAuto
from clmodel._inference.mixed.nesting import NO_GAIN
from clmodel._inference.quantities.base import Quantity
from clmodel._model.fit import Fit
from clmodel._model.mixed.fitting import weak_penalty
from clmodel._model.mixed.prediction import simulate
from clmodel._model.mixed.record import MixedFit
from clmodel._model.simulation import draw_responses, fitted_sampler
from clmodel._options import require_room, whole_number
from clmodel._resampling.bootstrap import Percentile
from clmodel._resampling.repeat import FAILED, Arrays, in_chunks
from clmodel._types import Seed
from clmodel._warnings import warn

# A row of a mixed model costs about as much as this many of an ordinary one.
_ROW_COST = 100


@dataclass(frozen=True, eq=False)
class _Job:
    """What a worker needs to simulate from a fit at `theta` and to fit again."""

    clusters: Clusters
    theta: np.ndarray
    penalty: Penalty | None
    weak: Penalty
    maxiter: int

    @classmethod
    def of(cls, fit: MixedFit) -> _Job:
        settings, weak = fit.typical.settings, weak_penalty(fit.model.fixed)
        return cls(
            fit.model.clusters, fit.estimates.limit, settings.penalty, weak, settings.maxiter
        )

    def refit(self, clusters: Clusters) -> MixedEstimates:
        return estimate_mixed(clusters, self.penalty, self.weak, self.maxiter)[0]


@np.errstate(all="ignore")
def _replicate(job: _Job, replicates: range, rng: np.random.Generator) -> Arrays:
    clusters, fits = job.clusters, []
    groups = np.repeat(np.arange(len(clusters)), clusters.sizes)
    trials = clusters.responses.sizes[0].astype(np.int64)
    for _ in replicates:
        rows = clusters.problem.whole
        p = draw_chances(clusters.effects, rows, clusters.columns, groups, job.theta, rng)
        fits.append(job.refit(clusters.with_successes(rng.binomial(trials, p).astype(float))))
    return {
        "params": np.array([x.params for x in fits]),
        "limit": np.array([x.limit for x in fits]),
        "typical_limit": np.array([x.typical.limit[0] for x in fits]),
        "status": np.array([x.typical.status[0] for x in fits]),
    }


def bootstrap_mixed(
    fit: MixedFit, nrep: int, kind: object, rng: Seed, n_jobs: int | None
) -> Arrays:
    """Refit to responses with new random effects."""
    if kind not in (None, "parametric"):
        raise ValueError(f'CompoundMixed supports kind="parametric" only, not {kind!r}.')
    fit.require_success()
    job, nrep = _Job.of(fit), whole_number("nrep", nrep, 2)
    require_room("nrep", nrep, fit.model.effects.size, "parameters", copies=6)
    rows = _ROW_COST * job.clusters.problem.n
    fits = in_chunks(_replicate, job, rows, nrep, rng, n_jobs, "bootstrap")
    if failed := np.count_nonzero(fits["status"] == FAILED):
        warn(f"{failed} of {nrep} bootstrap fits failed, and are left out of the intervals.")
    return fits


@dataclass(frozen=True, eq=False)
class MixedPercentile(Percentile):
    """Percentile intervals, which at a limit take in the profile that `auto` picks."""

    auto: MixedAuto = field(kw_only=True)

    def chosen(self, count: int) -> Interval:
        """Return itself, with a profile if the fit needs one."""
        default = self.profile or self.auto.chosen(count)
        return self if isinstance(default, Delta) else replace(self, profile=default)

    def ends(self, quantity: Quantity, alpha: float, dimension: int = 1) -> np.ndarray:
        """Return the replicates' percentiles."""
        if dimension > 1:
            raise ValueError("A mixed model's bootstrap does not support simultaneous=True.")
        return super().ends(quantity, alpha)


def _loglike(fit: MixedFit | Fit, job: _Job | None, successes: np.ndarray) -> float:
    """Return the highest log-likelihood of other responses to the same rows; NaN on failure."""
    if isinstance(fit, MixedFit):
        assert job is not None
        found = job.refit(fit.model.clusters_of(successes)).typical
    else:
        problem = fit.model.problem
        responses = Responses(problem.sort(successes)[None], fit.model.responses.trials)
        found = estimate(problem, responses, replace(fit.settings, cov_type=None, start=None))
    return np.nan if found.status[0] == FAILED else float(found.loglike[0])


def _null_ratios(
    fits: tuple[MixedFit, MixedFit | Fit], replicates: range, rng: np.random.Generator
) -> Arrays:
    full, restricted = fits
    if isinstance(restricted, MixedFit):
        samples, job = simulate(restricted, len(replicates), rng, False), _Job.of(restricted)
    else:
        sampler, job = fitted_sampler(restricted, 0.0), None
        samples = draw_responses(restricted.model, sampler, len(replicates), rng)
    own = _Job.of(full)
    gains = [_loglike(full, own, y) - _loglike(restricted, job, y) for y in samples.astype(float)]
    return {"statistic": 2.0 * np.array(gains)}


def simulated_pvalue(
    full: MixedFit,
    restricted: MixedFit | Fit,
    statistic: float,
    nrep: int,
    rng: Seed,
    n_jobs: int | None,
) -> float:
    """Return the share of samples from the smaller fit whose likelihood ratio is as large."""
    nrep, rows = whole_number("nrep", nrep), _ROW_COST * full.model.clusters.problem.n
    require_room("nrep", nrep, 1, "statistics", copies=6)
    found = in_chunks(_null_ratios, (full, restricted), rows, nrep, rng, n_jobs, "test")[
        "statistic"
    ]
    found = np.maximum(found[~np.isnan(found)], 0.0)
    if len(found) < nrep:
        warn(f"{nrep - len(found)} of {nrep} simulated fits failed, and are left out.")
    return float((1 + (found >= statistic - NO_GAIN).sum()) / (1 + len(found)))
