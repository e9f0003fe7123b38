"""One record of what each row has apart from its covariates."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from clmodel._data.columns.readers import group_codes, time_values
from clmodel._data.columns.response import trial_counts
from clmodel._data.columns.values import Values


@dataclass(frozen=True, eq=False)
class Rows:
    """A value for each kept row. A new per-row option is a field here and an entry in `READERS`.

    Attributes
    ----------
    successes : ndarray
        The 0/1 response, or the counts.
    trials : ndarray or None
        Whole numbers of at least 1; None for a 0/1 response.
    groups : ndarray or None
        Cluster codes from 0, in the sorted order of the labels, with none unused.
    time : ndarray or None
        Times as floats, in days if they were dates or durations.
    """

    successes: np.ndarray
    trials: np.ndarray | None = None
    groups: np.ndarray | None = None
    time: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.successes)

    def to_state(self) -> dict[str, np.ndarray | None]:
        """Return the fields by name."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Rows:
        """Rebuild from a state that has the keys of `to_state`, and perhaps others."""
        return cls(**{field.name: state[field.name] for field in fields(cls)})


@dataclass(frozen=True)
class Reader:
    """How a per-row option is read.

    Attributes
    ----------
    read : callable
        Checks and converts the option's values in the kept rows.
    scalar : bool
        Whether one number may stand for every row.
    """

    read: Callable[[Values], np.ndarray]
    scalar: bool = False


READERS = {
    "trials": Reader(trial_counts, scalar=True),
    "groups": Reader(group_codes),
    "time": Reader(time_values),
}
