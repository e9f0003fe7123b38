"""Many fits, in chunks that give the same numbers however they are shared out."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar, cast

import numpy as np
import pandas as pd

from clmodel._core.curve.problem import Problem, Responses
from clmodel._core.estimate import estimate
from clmodel._core.records import STATUSES, Estimates, Settings
from clmodel._core.simulate import Sampler
from clmodel._options import require_room
from clmodel._resampling.backends import Item, Result, run_tasks
from clmodel._types import Seed

FAILED = STATUSES.index("failed")
# A batch's information matrices have at most this many entries in all. The search holds about ten
# for each of its hundred starts, so this keeps it under a gigabyte.
_MATRIX_ENTRIES = 100_000
Arrays = dict[str, np.ndarray]
Extra = TypeVar("Extra")
Shared = TypeVar("Shared")
Task = Callable[[Shared, range, np.random.Generator], Arrays]


@dataclass(frozen=True, eq=False)
class Job(Generic[Extra]):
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
    draw: Callable[[Job[Extra], range, np.random.Generator], Responses]
    keep: Callable[[Job[Extra], Responses, Estimates], Arrays]
    extra: Extra = cast(Extra, None)  # noqa: RUF009


def _run(task: Task[Shared], job: Shared, entropy: list[int], replicates: range) -> Arrays:
    rng = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(replicates.start,)))
    return task(job, replicates, rng)


def _refit(job: Job[Extra], replicates: range, rng: np.random.Generator) -> Arrays:
    responses = job.draw(job, replicates, rng)
    width = max(_MATRIX_ENTRIES // job.problem.structure.size**2, 1)
    if len(responses) <= width:
        return job.keep(job, responses, estimate(job.problem, responses, job.settings))
    parts = [responses.take(slice(i, i + width)) for i in range(0, len(responses), width)]
    return _joined([job.keep(job, x, estimate(job.problem, x, job.settings)) for x in parts])


def _joined(parts: list[Arrays]) -> Arrays:
    return {key: np.concatenate([arrays[key] for arrays in parts]) for key in parts[0]}


def repeat(job: Job[Extra], count: int, rng: Seed, n_jobs: int | None, label: str) -> Arrays:
    """Run `count` replicates of `job`, and join what it keeps of them."""
    # Up to three numbers are kept for each parameter, and joining the chunks copies them.
    require_room("nrep or nsim", count, job.problem.structure.size, "parameters", copies=6)
    return in_chunks(_refit, job, job.problem.n, count, rng, n_jobs, label)


def in_chunks(
    task: Task[Shared],
    job: Shared,
    rows: int,
    count: int,
    rng: Seed,
    n_jobs: int | None,
    label: str,
) -> Arrays:
    """Join ``task(job, replicates, rng)`` over `count` replicates, each of so many `rows`."""
    entropy = np.random.default_rng(rng).integers(2**63, size=2).tolist()
    size = int(np.clip(50_000 // rows, 1, 100))
    chunks = [range(i, min(i + size, count)) for i in range(0, count, size)]
    fits = [len(chunk) for chunk in chunks]
    done = run_tasks(partial(_run, task, job, entropy), chunks, fits, n_jobs, label)
    return _joined(done)


def map_in_parallel(
    function: Callable[[Item], Result], items: Iterable[Item], n_jobs: int | None, label: str
) -> list[Result]:
    """Return ``function(item)`` for each item, in order, with a progress bar called `label`.

    An error in any call is raised here. A warning in another process is not, so `function`
    should return whatever the user must be told.
    """
    listed = list(items)
    return run_tasks(function, listed, [1] * len(listed), n_jobs, label)


def draw_simulated(job: Job, replicates: range, rng: np.random.Generator) -> Responses:
    """Draw from the sampler that leads ``job.extra``."""
    sampler: Sampler = job.extra[0]
    drawn, weight = sampler.draw(rng, len(replicates)), job.responses.weight
    weight = None if weight is None else np.broadcast_to(weight, drawn.shape)
    return Responses(drawn, job.responses.trials, weight)


def keep_estimates(job: Job[Extra], responses: Responses, fits: Estimates) -> Arrays:
    """Keep the estimates, and their standard errors if there are any."""
    kept = {"params": fits.params, "limit": fits.limit, "status": fits.status, "rho": fits.rho}
    if fits.whitened is not None:
        kept["bse"] = fits.bse(job.problem.structure)
    return kept


def count_statuses(status: np.ndarray) -> pd.Series:
    """Return the number of fits of each status."""
    return pd.Series(np.bincount(status, minlength=len(STATUSES)), index=STATUSES, name="fits")
