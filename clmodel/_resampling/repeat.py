"""Many fits, in chunks that give the same numbers however they are shared out."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from clmodel._core.curve.problem import Problem, Responses
from clmodel._core.estimate import estimate
from clmodel._core.records import STATUSES, Estimates, Settings
from clmodel._core.simulate import Sampler
from clmodel._core.threads import one_thread

FAILED = STATUSES.index("failed")
Arrays = dict[str, np.ndarray]
Task = Callable[[Any, range, np.random.Generator], Arrays]


@dataclass(frozen=True, eq=False)
class Job:
    """Everything that a worker needs, as one object that is sent to it once.

    Attributes
    ----------
    problem : Problem
    responses : Responses
        The observed ones.
    settings : Settings
    draw : callable
        ``draw(job, replicates, rng)`` gives the responses of a range of replicates.
    keep : callable
        ``keep(job, responses, fits)`` gives what to send back, as arrays led by the batch.
    extra : object
        Whatever those two need besides.
    """

    problem: Problem
    responses: Responses
    settings: Settings
    draw: Callable[[Job, range, np.random.Generator], Responses]
    keep: Callable[[Job, Responses, Estimates], Arrays]
    extra: Any = None

    def __sizeof__(self) -> int:
        # joblib's Dask backend scatters an argument that says it is large, and reuses it.
        return 10_000 + 8 * self.problem.n * self.problem.structure.size


@one_thread()
def _run(task: Task, job: Any, replicates: range, entropy: list[int]) -> Arrays:
    rng = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(replicates.start,)))
    return task(job, replicates, rng)


def _refit(job: Job, replicates: range, rng: np.random.Generator) -> Arrays:
    responses = job.draw(job, replicates, rng)
    return job.keep(job, responses, estimate(job.problem, responses, job.settings))


def repeat(job: Job, count: int, rng: Any, n_jobs: int | None, label: str) -> Arrays:
    """Run `count` replicates of `job`, and join what it keeps of them."""
    return in_chunks(_refit, job, job.problem.n, count, rng, n_jobs, label)


@one_thread()
def in_chunks(
    task: Task, job: Any, rows: int, count: int, rng: Any, n_jobs: int | None, label: str
) -> Arrays:
    """Join ``task(job, replicates, rng)`` over `count` replicates, each of so many `rows`."""
    from joblib import Parallel, delayed
    from tqdm import tqdm

    entropy = np.random.default_rng(rng).integers(2**63, size=2).tolist()
    size = int(np.clip(50_000 // rows, 1, 100))
    chunks = [range(i, min(i + size, count)) for i in range(0, count, size)]
    tasks = (delayed(_run)(task, job, chunk, entropy) for chunk in chunks)
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    done: list[Arrays] = []
    with tqdm(
        total=count, desc=label, unit="fit", delay=2, leave=False, disable=not watched
    ) as bar:
        for arrays in Parallel(n_jobs=n_jobs, return_as="generator")(tasks):
            bar.update(len(chunks[len(done)]))
            done.append(arrays)
    return {key: np.concatenate([arrays[key] for arrays in done]) for key in done[0]}


def draw_simulated(job: Job, replicates: range, rng: np.random.Generator) -> Responses:
    """Draw from the sampler that leads ``job.extra``."""
    sampler: Sampler = job.extra[0]
    return Responses(sampler.draw(rng, len(replicates)), job.responses.trials)


def keep_estimates(job: Job, responses: Responses, fits: Estimates) -> Arrays:
    """Keep the estimates, and their standard errors if there are any."""
    kept = {"params": fits.params, "limit": fits.limit, "status": fits.status, "rho": fits.rho}
    if fits.whitened is not None:
        kept["bse"] = fits.bse(job.problem.structure)
    return kept


def count_statuses(status: np.ndarray) -> pd.Series:
    """Return the number of fits of each status."""
    return pd.Series(np.bincount(status, minlength=len(STATUSES)), index=STATUSES, name="fits")
