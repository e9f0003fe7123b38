"""The record of a model for each group of rows, and of a fit for each."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Generic, TypeVar

import numpy as np
import pandas as pd

from clmodel._core.curve.links import LINKS
from clmodel._core.records import STATUSES
from clmodel._core.threads import one_thread
from clmodel._data.by import Split, as_if_alone, share_out
from clmodel._model.build import build_model
from clmodel._model.fit import Fit
from clmodel._model.notes import diagnose
from clmodel._model.outcome import Outcome, require_any
from clmodel._model.record import Model

T = TypeVar("T")
U = TypeVar("U")
STATUS_COLUMNS = ("status", "nobs", "note")


@dataclass(frozen=True, eq=False)
class Many(Generic[T]):
    """Something for each group.

    Attributes
    ----------
    keys : Index
        The groups' values, with a named level for each column that divides the rows.
    outcomes : list of Outcome
        One for each key.
    n_without_key : int
        The number of rows that are in no group, since a value is missing.
    """

    keys: pd.Index
    outcomes: list[Outcome[T]]
    n_without_key: int = 0

    @cached_property
    def positions(self) -> dict[Hashable, int]:
        """Each key's place; a key is a tuple if there are several columns."""
        return {key: i for i, key in enumerate(self.keys.tolist())}

    def label(self, i: int) -> str:
        """Return a group's name, such as ``subject = 3, condition = attended``."""
        key = self.keys[i] if self.keys.nlevels > 1 else [self.keys[i]]
        return ", ".join(f"{name} = {value}" for name, value in zip(self.keys.names, key))

    def then(self, step: Callable[[T], U]) -> Many[U]:
        """Take one more step in each group."""
        return self.having([outcome.then(step) for outcome in self.outcomes])

    def having(self, outcomes: Sequence[Outcome[U]]) -> Many[U]:
        """Return the same groups with other outcomes."""
        return Many(self.keys, list(outcomes), self.n_without_key)


@one_thread()
def build_each(split: Split, build: Callable[[np.ndarray], Model], rowwise: bool) -> Many[Model]:
    """Make each group's model.

    Parameters
    ----------
    split : Split
    build : callable
        Makes the model of the rows in a mask.
    rowwise : bool
        Whether every term depends on one row at a time. The formulas are then evaluated once.
    """
    if taken := [name for name in split.keys.names if name in STATUS_COLUMNS]:
        raise ValueError(f"for_each's tables have their own column {taken[0]!r}. Rename yours.")

    def alone(rows: np.ndarray) -> Model:
        model = build(split.mask(rows))
        return replace(model, held=as_if_alone(model.data, rows))

    shared = _from_whole_table(split, build) if rowwise else [None] * len(split.rows)
    outcomes = [found or Outcome(rows).then(alone) for found, rows in zip(shared, split.rows)]
    require_any(outcomes, "has a model that can be fitted")
    return Many(split.keys, outcomes, split.n_without_key)


def _from_whole_table(
    split: Split, build: Callable[[np.ndarray], Model]
) -> Sequence[Outcome[Model] | None]:
    """Cut the groups' models from the model of all rows; None where that would not be the same."""
    whole = Outcome(split.mask(np.concatenate(split.rows))).then(build)
    model = whole.value
    # An error or a warning must be traced to its groups, and categories may differ between them.
    if model is None or whole.warnings or model.encoder.levels or not has_plain_rows(model):
        return [None] * len(split.rows)
    link, family = LINKS[model.structure.link.name], model.structure.family
    alike = partial(build_model, model.compound, link=link, family=family)
    parts = share_out(model.data, split)
    return [None if part is None else Outcome(part).then(alike) for part in parts]


def has_plain_rows(model: Model) -> bool:
    """Say whether the rows have nothing but successes and trials: no clusters, weights and such."""
    rows = model.data.rows
    given = {field.name for field in fields(rows) if getattr(rows, field.name) is not None}
    return given <= {"successes", "trials"}


def status_table(fits: Many[Fit]) -> pd.DataFrame:
    """Return each group's status, its number of rows, and what its own fit would have said."""
    rows = [
        ("failed", 0, x.note) if x.value is None else (x.value.status, x.value.model.nobs, x.note)
        for x in fits.outcomes
    ]
    table = pd.DataFrame(rows, columns=STATUS_COLUMNS)
    return pd.concat([fits.keys.to_frame(index=False), table], axis=1)


def count_of_statuses(fits: Many[Fit]) -> str:
    """Return text such as ``17 converged, 2 boundary, 1 failed``."""
    counts = Counter("failed" if x.value is None else x.value.status for x in fits.outcomes)
    return ", ".join(f"{counts[status]:,} {status}" for status in STATUSES if counts[status])


def one_warning(fits: Many[Fit]) -> str:
    """Sum up all that the single fits would have warned of; empty if that is nothing."""
    outcomes, parts = fits.outcomes, []
    if refused := [i for i, x in enumerate(outcomes) if x.value is None]:
        parts.append(f"{len(refused):,} could not be fitted {first_note(fits, refused)}")
    converged = [i for i, x in enumerate(outcomes) if x.value and x.value.status == "converged"]
    if noted := [i for i in converged if outcomes[i].warnings]:
        parts.append(f"{len(noted):,} converged with a warning {first_note(fits, noted)}")
    if fits.n_without_key:
        columns = " or ".join(map(str, fits.keys.names))
        parts.append(f"Rows left out, since {columns} is missing: {fits.n_without_key:,}.")
    if not parts and len(converged) == len(outcomes):
        return ""
    counts = f"Statuses of the {len(outcomes):,} groups: {count_of_statuses(fits)}."
    return " ".join([counts, *parts, "The results' status table has each group's note."])


def first_note(many: Many[T], positions: Sequence[int]) -> str:
    """Quote the note of the first of some groups."""
    lead = "the first is " * (len(positions) > 1)
    return f"({lead}{many.label(positions[0])}): {many.outcomes[positions[0]].note}"


def without_messages(fits: Many[Fit]) -> Many[Fit]:
    """Return the fits without the errors and warnings about their data, which may quote rows."""

    def silent(outcome: Outcome[Fit]) -> Outcome[Fit]:
        fit = outcome.value
        if fit is None:
            return Outcome(None, "The reason was removed with the data.")
        # A fit's notes quote no rows.
        return Outcome(fit, "", tuple(text for text in outcome.warnings if text in diagnose(fit)))

    return fits.having([silent(outcome) for outcome in fits.outcomes])
