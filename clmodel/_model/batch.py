"""Estimating many small models at once, since one small fit is nearly all overhead."""

from __future__ import annotations

import pickle
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from clmodel._core.curve.problem import Problem, Responses
from clmodel._core.curve.stacked import StackedProblem, can_stack, member_of
from clmodel._core.estimate import estimate
from clmodel._core.records import Estimates, Settings
from clmodel._model.many import has_plain_rows
from clmodel._model.record import Model

# With more rows than this, arithmetic outweighs the overhead that a batch saves.
_MOST_ROWS = 200
# The most members of a batch. Larger ones are no quicker, and leave workers idle.
_MOST_MEMBERS = 150


class Member(NamedTuple):
    """What the core needs for one fit."""

    problem: Problem
    responses: Responses
    settings: Settings


def batch_key(model: Model, settings: Settings) -> Hashable | None:
    """Return what groups of one ``for_each`` must share to be a batch; None to go alone."""
    if model.nobs > _MOST_ROWS or not has_plain_rows(model) or not can_stack(model.problem):
        return None
    # The solver's tolerances follow the largest member's trials, so like goes with like.
    return model.nobs, int(np.log10(model.responses.total[0])), pickle.dumps(settings)


def form_batches(keys: dict[int, Hashable | None]) -> list[list[int]]:
    """Gather the positions that have the same key, in batches of about equal size."""
    alike: dict[Hashable, list[int]] = {}
    for i, key in keys.items():
        alike.setdefault(i if key is None else key, []).append(i)
    return [
        part.tolist()
        for found in alike.values()
        for part in np.array_split(found, -(-len(found) // _MOST_MEMBERS))
    ]


def estimate_together(members: Sequence[Member]) -> list[Estimates]:
    """Return the estimates of each member of a batch, as `estimate` gives them for it alone."""
    if len(members) == 1:
        return [estimate(*members[0])]
    problems, responses, settings = zip(*members)
    counts = responses[0].trials is not None
    together = Responses(
        np.concatenate([x.successes for x in responses]),
        np.concatenate([x.trials for x in responses]) if counts else None,
    )
    found = estimate(StackedProblem(problems), together, settings[0])
    return [member_of(found, i) for i in range(len(members))]
