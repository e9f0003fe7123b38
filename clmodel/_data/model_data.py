"""Everything that a model is fitted to."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import gammaln

from clmodel._data.columns.frames import as_vector, match_rows
from clmodel._data.columns.state import pack_column, pack_index, unpack_column, unpack_index
from clmodel._data.columns.values import Values, count_rows, find_missing, plain, unwrap
from clmodel._data.encoder import Covariates, Encoder, State, intercept
from clmodel._data.rows import Rows

SizeColumns = tuple[tuple[str, ...], ...]
_AS_THEY_ARE = ("response", "event", "n_dropped", "kept", "n_given")


@dataclass(frozen=True)
class About:
    """What a summary says of the data. It outlives the rows when they are removed.

    Attributes
    ----------
    response, event, n_dropped
        As in `ModelData`.
    nobs : int
        The number of rows kept.
    n_trials : int or None
        Their total of trials, with any frequency weights; None for a 0/1 response.
    n_groups : int or None
        The number of clusters, if there are any.
    size_columns : tuple of tuple of str
        As in `ModelData`.
    n_repeated : int or None
        The total of the frequency weights, if there are any.
    n_units, n_strata : int or None
        The sampling units and strata that have kept rows, if there are sampling weights.
    """

    response: str
    event: str | None
    nobs: int
    n_dropped: int
    n_trials: int | None
    n_groups: int | None
    size_columns: SizeColumns = ()
    n_repeated: int | None = None
    n_units: int | None = None
    n_strata: int | None = None

    @property
    def weight_column(self) -> str | None:
        """The column in which new rows may have their weights; None if the model has none."""
        is_weighted = self.n_repeated is not None or self.n_units is not None
        return self.size_columns[-1][0] if is_weighted and self.size_columns else None

    @property
    def design_df(self) -> int | None:
        """Units less strata; None unless the data are a survey's."""
        return None if self.n_units is None else self.n_units - (self.n_strata or 1)


@dataclass(frozen=True, eq=False)
class ModelData:
    """The checked rows of a model, and how they relate to those that the user passed.

    Attributes
    ----------
    rows : Rows
        The response and the per-row options.
    covariates : Covariates
        The designs.
    encoder : Encoder
        Makes the same designs for new rows.
    response : str
        The response's name.
    event : str or None
        The value that counts as the event; None for counts.
    n_dropped : int
        Rows dropped for missing values or 0 trials, not counting those outside the subset or of
        weight 0.
    kept : ndarray or None
        Positions of the kept rows among those passed; None if all were kept.
    n_given : int
        The number of rows passed.
    given_index : Index or None
        The labels of the rows passed, if they had any.
    raw : dict or None
        A formula model's cleaned variables; an array model reads its own from the designs.
    size_columns : tuple of tuple of str
        The columns that say how much a row counts: the product of each inner tuple's sum.
        Only `describe` needs them, so they are not part of the state.
    """

    rows: Rows
    covariates: Covariates
    encoder: Encoder
    response: str
    event: str | None
    n_dropped: int
    kept: np.ndarray | None
    n_given: int
    given_index: pd.Index | None = field(default=None, repr=False)
    raw: dict[str, Values] | None = field(default=None, repr=False)
    size_columns: SizeColumns = ()

    @cached_property
    def frame(self) -> pd.DataFrame:
        """The raw covariates of the kept rows, which the encoder turns into `covariates`."""
        raw = self.encoder.decode(self.covariates) if self.raw is None else self.raw
        return pd.DataFrame(raw, index=self.covariates.index)

    def column(self, name: str) -> Values:
        """Return one variable of `frame`. Making the table would be much of a small fit's time."""
        return unwrap(self.frame[name]) if self.raw is None else self.raw[name]

    def align(self, values: object, option: str) -> np.ndarray:
        """Return the user's per-row labels for the kept rows.

        Parameters
        ----------
        values : Series or array_like
            A Series is aligned by index if the data had one. An array has a value for each row
            passed, or for each row kept.
        option : str
            Names the values in errors.

        Returns
        -------
        ndarray
            One label for each kept row. A missing label is an error.
        """
        n = len(self.rows)
        by_label = self.given_index is not None and isinstance(values, pd.Series | pd.DataFrame)
        labels = unwrap(values)
        if by_label or labels.shape[:1] != (n,) or n == self.n_given:
            labels = match_rows(values, option, self.given_index, self.n_given, self.kept)
        labels = as_vector(labels, option)
        if (missing := find_missing(labels)) is not None:
            raise ValueError(f"{option} is missing for {count_rows(missing.sum())} of the model.")
        return np.asarray(plain(labels))

    def describe(self) -> About:
        """Return what a summary says of the data."""
        rows = self.rows
        trials, copies = rows.trials, rows.freq_weights
        if trials is not None and copies is not None:
            trials = trials * copies
        return About(
            response=self.response,
            event=self.event,
            nobs=len(self.rows),
            n_dropped=int(self.n_dropped),
            size_columns=self.size_columns,
            n_trials=None if trials is None else int(trials.sum()),
            n_groups=_count(rows.groups),
            n_repeated=None if copies is None else int(copies.sum()),
            n_units=_count(rows.units),
            n_strata=_count(rows.strata),
        )

    def repeated(self) -> ModelData:
        """Return the data with each row written out as often as its frequency weight says."""
        if self.rows.freq_weights is None:
            return self
        at = np.repeat(np.arange(len(self.rows)), self.rows.freq_weights.astype(np.intp))
        rows, own = self.rows.repeated(at), self.covariates
        designs = {name: design[at] for name, design in own.designs.items()}
        z = None if own.biomarker is None else own.biomarker[at]
        return replace(
            self,
            rows=rows,
            covariates=Covariates(designs, z, own.index[at], None, rows.offset),
            kept=at if self.kept is None else self.kept[at],
            raw=None if self.raw is None else {k: v[at] for k, v in self.raw.items()},
        )

    def log_binomials(self) -> np.ndarray | float:
        """Return each row's log binomial coefficient; 0 for 0/1 rows."""
        yes, trials = self.rows.successes, self.rows.trials
        if trials is None:
            return 0.0
        return gammaln(trials + 1) - gammaln(yes + 1) - gammaln(trials - yes + 1)

    def to_state(self) -> State:
        """Return everything needed to rebuild this object, as builtins and NumPy arrays."""
        covariates, raw = self.covariates, self.raw
        return {
            **self.rows.to_state(),
            **{name: getattr(self, name) for name in _AS_THEY_ARE},
            "encoder": self.encoder.to_state(),
            "designs": {
                name: None if design.shape[1] == 1 and (design == 1).all() else design
                for name, design in covariates.designs.items()
            },
            "biomarker": covariates.biomarker,
            "given_index": None if self.given_index is None else pack_index(self.given_index),
            "raw": None if raw is None else {name: pack_column(raw[name]) for name in raw},
        }

    @classmethod
    def from_state(cls, state: State) -> ModelData:
        """Rebuild from `to_state`. This can run code, so the state must be trusted."""
        n, raw, kept = len(state["successes"]), state["raw"], state["kept"]
        designs = {
            name: intercept(n) if design is None else design
            for name, design in state["designs"].items()
        }
        given = None if state["given_index"] is None else unpack_index(state["given_index"])
        rows, index = Rows.from_state(state), row_labels(given, kept, n)
        return cls(
            rows=rows,
            **{name: state[name] for name in _AS_THEY_ARE},
            covariates=Covariates(designs, state["biomarker"], index, None, rows.offset),
            encoder=Encoder.from_state(state["encoder"]),
            given_index=given,
            raw=None if raw is None else {name: unpack_column(raw[name]) for name in raw},
        )

    def __reduce__(self) -> tuple[object, ...]:
        return ModelData.from_state, (self.to_state(),)


def _count(codes: np.ndarray | None) -> int | None:
    return None if codes is None else int(codes.max()) + 1


def row_labels(given_index: pd.Index | None, kept: np.ndarray | None, n: int) -> pd.Index:
    """Label the `n` kept rows: as the user did, or else by their positions among those passed."""
    if given_index is None:
        return pd.RangeIndex(n) if kept is None else pd.Index(kept)
    return given_index if kept is None else given_index[kept]
