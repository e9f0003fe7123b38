"""One record of what each row has apart from its covariates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from clmodel._data.columns.labels import label_codes
from clmodel._data.columns.readers import (
    finite_numbers,
    frequencies,
    not_negative,
    time_values,
    trial_counts,
)
from clmodel._data.columns.values import Values
from clmodel._data.encoder import State

# Every format of saved file has these keys, even if they are None.
_ALWAYS_SAVED = ("successes", "trials", "groups", "time")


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
        Cluster codes from 0, in the sorted order of the labels, with none unused. The same label
        in two strata is two clusters.
    time : ndarray or None
        Times as floats, in days if they were dates or durations.
    offset : ndarray or None
        What is added to the first component's predictor; the same as in `Covariates`.
    freq_weights : ndarray or None
        Whole numbers of at least 1: how often each row occurs.
    sampling_weights : ndarray or None
        Positive numbers, on the user's scale. The next three fields are set if this is.
    strata : ndarray or None
        Stratum codes from 0, with none unused; all 0 if the design has no strata.
    units : ndarray or None
        Codes of the sampling units from 0, with none unused: `groups`, or else one for each row.
    units_per_stratum : ndarray or None
        For each stratum code, the number of units in the whole design, which is at least 2. It
        includes the units that have no kept row.
    """

    successes: np.ndarray
    trials: np.ndarray | None = None
    groups: np.ndarray | None = None
    time: np.ndarray | None = None
    offset: np.ndarray | None = None
    freq_weights: np.ndarray | None = None
    sampling_weights: np.ndarray | None = None
    strata: np.ndarray | None = None
    units: np.ndarray | None = None
    units_per_stratum: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.successes)

    @cached_property
    def weights(self) -> np.ndarray | None:
        """The frequency weights, or the sampling weights scaled to a mean of 1 over the trials."""
        if self.sampling_weights is None:
            return self.freq_weights
        relative = self.sampling_weights / self.sampling_weights.max()
        return relative / np.average(relative, weights=self.trials)

    @cached_property
    def sizes(self) -> np.ndarray | None:
        """How much each row counts: its trials times its weight. None if it has neither."""
        if self.weights is None:
            return self.trials
        return self.weights if self.trials is None else self.trials * self.weights

    @property
    def weighted_successes(self) -> np.ndarray:
        """The successes on the scale of `sizes`."""
        return self.successes if self.weights is None else self.successes * self.weights

    @property
    def design_df(self) -> int | None:
        """Units less strata among the kept rows, as R's ``degf``; None without sampling weights."""
        if self.units is None or self.strata is None:
            return None
        return int(self.units.max() - self.strata.max())

    def repeated(self, positions: np.ndarray) -> Rows:
        """Return the rows at `positions`, which stand in for the frequency weights."""
        kept = {k: v for k, v in self.to_state().items() if v is not None and k != "freq_weights"}
        return Rows(**{name: values[positions] for name, values in kept.items()})

    def to_state(self) -> State:
        """Return the fields by name, leaving out the optional ones that are not used."""
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        return {k: v for k, v in state.items() if v is not None or k in _ALWAYS_SAVED}

    @classmethod
    def from_state(cls, state: State) -> Rows:
        """Rebuild from a state that has the keys of `to_state`, and perhaps others."""
        return cls(
            **{field.name: state[field.name] for field in fields(cls) if field.name in state}
        )


@dataclass(frozen=True)
class Reader:
    """How a per-row option is read.

    Attributes
    ----------
    read : callable
        Checks and converts a column without missing values, given its name for messages.
    scalar : bool
        Whether one number may stand for every row.
    labels : bool
        Whether it holds labels. It may then have several columns, whose combinations count.
    weight : bool
        Whether a 0 takes the row out of the fit.
    """

    read: Callable[[Values, str], np.ndarray]
    scalar: bool = False
    labels: bool = False
    weight: bool = False


READERS = {
    "trials": Reader(trial_counts, scalar=True),
    "groups": Reader(label_codes, labels=True),
    "time": Reader(time_values),
    "offset": Reader(finite_numbers),
    "freq_weights": Reader(frequencies, weight=True),
    "sampling_weights": Reader(not_negative, weight=True),
    "strata": Reader(label_codes, labels=True),
}
