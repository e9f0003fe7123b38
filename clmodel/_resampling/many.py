"""Fitting a model for each group of rows."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from clmodel._core.records import Estimates
from clmodel._core.threads import one_thread
from clmodel._model.batch import Member, batch_key, estimate_together, form_batches
from clmodel._model.fit import Fit
from clmodel._model.fitting import FitOptions, fit_model, make_settings
from clmodel._model.many import Many
from clmodel._model.outcome import Outcome
from clmodel._model.record import Model
from clmodel._resampling.backends import run_tasks

LABEL = "for_each"


@one_thread()
def fit_each(models: Many[Model], options: FitOptions, n_jobs: int | None) -> Many[Fit]:
    """Fit every model by scoring, in batches that do not depend on `n_jobs`."""
    ready = models.then(lambda model: (model, make_settings(model, options))).outcomes
    jobs = {i: outcome.value for i, outcome in enumerate(ready) if outcome.value is not None}
    members = {i: Member(m.problem, m.responses, settings) for i, (m, settings) in jobs.items()}
    batches = form_batches({i: batch_key(*job) for i, job in jobs.items()})
    tasks = [[members[i] for i in batch] for batch in batches]
    done = run_tasks(_estimate, tasks, [len(batch) for batch in batches], n_jobs, LABEL)
    fits: list[Outcome[Fit]] = [Outcome(None, x.error, x.warnings) for x in ready]
    for batch, outcomes in zip(batches, done):
        for i, found in zip(batch, outcomes):
            model, settings = jobs[i]
            so_far = Outcome(found.value, found.error, ready[i].warnings)
            fits[i] = so_far.then(partial(fit_model, model, options, settings))
    return models.having(fits)


def _estimate(members: Sequence[Member]) -> list[Outcome[Estimates]]:
    """Estimate a batch. If its linear algebra breaks down, find the member to blame."""
    together = Outcome(members).then(estimate_together)
    if together.value is not None:
        return [Outcome(found) for found in together.value]
    if len(members) == 1:
        return [Outcome(None, together.error)]
    return [_estimate([member])[0] for member in members]
