"""The hard threshold's test, and the bootstrap of its cut."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from clmodel._core.curve.problem import Problem
from clmodel._core.hard_threshold.fit import ThresholdProblem
from clmodel._core.hard_threshold.scan import TIE, best_cut, likelihood_ratio
from clmodel._core.resample import percentile_rank
from clmodel._core.simulate import Sampler
from clmodel._model.hard_threshold.fitting import SAME_RATIO
from clmodel._model.hard_threshold.record import ThresholdFit
from clmodel._options import whole_number
from clmodel._resampling.repeat import Arrays, in_chunks
from clmodel._types import Seed


@dataclass(frozen=True, eq=False)
class _Job:
    """What a worker needs. Without a simulator, the null is drawn by permutation."""

    problem: ThresholdProblem
    min_share: float
    simulator: tuple[Sampler, Problem] | None = None

    def __sizeof__(self) -> int:
        # joblib's Dask backend scatters an argument that says it is large, and reuses it.
        return 10_000 + 40 * len(self.problem.yes)

    def statistics(self, yes: np.ndarray) -> np.ndarray:
        sizes = self.problem.yes + self.problem.no
        allowed = self.problem.allowed(sizes, self.min_share)
        return likelihood_ratio(self.problem.profiles(yes, sizes - yes, allowed), allowed)


def _null_statistics(job: _Job, replicates: range, rng: np.random.Generator) -> Arrays:
    if job.simulator is None:
        yes = job.problem.permute(rng, len(replicates))
    else:
        sampler, rows = job.simulator
        yes = rows.unsort(sampler.draw(rng, len(replicates)))
    return {"statistic": job.statistics(yes)}


def _resampled_gaps(job: _Job, replicates: range, rng: np.random.Generator) -> Arrays:
    problem = job.problem
    yes, no = problem.resample(rng, len(replicates))
    allowed = problem.allowed(yes + no, job.min_share)
    values = np.where(allowed, problem.profiles(yes, no, allowed), -np.inf)
    # Values that were not drawn leave ties, and the gap spans them. With no cut it spans all.
    last = len(problem.edges) - 1 - best_cut(values[:, ::-1], allowed[:, ::-1])
    return {"low": problem.ends[best_cut(values, allowed)], "high": problem.ends[last + 1]}


def bootstrap_interval(
    fit: ThresholdFit, alpha: float, nrep: int, rng: Seed, n_jobs: int | None
) -> tuple[float, float]:
    """Return the percentile interval of the cut."""
    nrep, job = whole_number("nrep", nrep, 2), _Job(fit.model.scan, fit.min_share)
    gaps = in_chunks(_resampled_gaps, job, len(job.problem.yes), nrep, rng, n_jobs, "threshold")
    rank = percentile_rank(nrep, alpha)
    return float(np.sort(gaps["low"])[rank]), float(np.sort(gaps["high"])[-1 - rank])


def threshold_test(
    fit: ThresholdFit, nrep: int, rng: Seed, n_jobs: int | None
) -> tuple[float, float, str]:
    """Return the likelihood ratio against no threshold, its p-value, and how that was found."""
    nrep, problem, profile = whole_number("nrep", nrep), fit.model.scan, fit.loglikes
    simulator, method = None, "permutation"
    if problem.groups is not None or not problem.closed_form:
        side = 0 if profile[0] > profile[-1] + TIE else len(profile) - 1
        if np.isneginf(profile[side]):
            raise ValueError(
                "With these fixed components the data are impossible without a threshold, "
                "so there is nothing to simulate. Leave a component free."
            )
        simulator, method = problem.simulator(side), "parametric bootstrap"
    job = _Job(problem, fit.min_share, simulator)
    null = in_chunks(_null_statistics, job, len(problem.yes), nrep, rng, n_jobs, "threshold")
    # The replicates' search is the quicker one, so rank them against its verdict on the data.
    observed = job.statistics(problem.yes[None])[0]
    pvalue = (1 + np.count_nonzero(null["statistic"] >= observed - SAME_RATIO)) / (nrep + 1)
    return float(likelihood_ratio(profile, fit.allowed)), float(pvalue), method
