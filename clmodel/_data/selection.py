"""Which rows a model keeps: the step that formulas and arrays share."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from clmodel._data.columns.missing import complete_rows, narrow, take
from clmodel._data.columns.response import read_response
from clmodel._data.columns.slips import check_counts
from clmodel._data.columns.values import Values, as_numbers
from clmodel._data.encoder import Covariates, Encoder
from clmodel._data.model_data import ModelData, SizeColumns, row_labels
from clmodel._data.rows import READERS, Rows
from clmodel._data.source import Named, Source, read_option
from clmodel._data.survey import DESIGN_OPTIONS, check_weight_options, with_design


@dataclass(frozen=True, eq=False)
class Selection:
    """The rows to fit.

    Attributes
    ----------
    source : Source
        The rows passed.
    kept : ndarray or None
        The positions of the rows to fit in the subset; None for all of it.
    rows, response, event, n_dropped, size_columns
        As in `ModelData`.
    """

    source: Source
    kept: np.ndarray | None
    rows: Rows
    response: str
    event: str | None
    n_dropped: int
    size_columns: SizeColumns

    @property
    def positions(self) -> np.ndarray | None:
        """The positions of the rows to fit among all those passed; None if they are the same."""
        positions = narrow(self.source.subset, self.kept)
        is_all = positions is None or np.array_equal(positions, np.arange(self.source.n))
        return None if is_all else positions

    @property
    def index(self) -> pd.Index:
        """The labels of the rows to fit."""
        return row_labels(self.source.index, self.positions, self.source.n)

    def model_data(
        self, covariates: Covariates, encoder: Encoder, raw: dict[str, Values] | None = None
    ) -> ModelData:
        """Join the rows to their covariates."""
        return ModelData(
            rows=replace(self.rows, offset=covariates.offset),
            covariates=covariates,
            encoder=encoder,
            response=self.response,
            event=self.event,
            n_dropped=self.n_dropped,
            kept=self.positions,
            n_given=self.source.n,
            given_index=self.source.index,
            raw=raw,
            size_columns=self.size_columns,
        )


def select(
    source: Source,
    variables: Iterable[tuple[str, Values]],
    response: Sequence[str],
    response_columns: Callable[[np.ndarray | None], Sequence[Values]],
    *,
    row_options: Mapping[str, object],
    event: object,
    missing: str,
) -> Selection:
    """Drop the incomplete and the empty rows, and read the response and the per-row options.

    Parameters
    ----------
    source : Source
        The rows passed.
    variables : iterable of (str, array)
        The name and the values in the subset of each variable, the response's included.
    response : sequence of str
        The names of the response's columns.
    response_columns : callable
        Gives the response's columns at some positions in the subset.
    row_options, event, missing
        As in `from_formula`.

    Returns
    -------
    Selection
        It may share memory with the user's arrays.
    """
    given = {option: value for option, value in row_options.items() if value is not None}
    check_weight_options(given)
    columns = {option: source.columns(option, value) for option, value in given.items()}
    present = _rows_with_weight(columns)
    n_present = source.n_selected if present is None else len(present)
    is_survey = "sampling_weights" in given
    if is_survey:
        # A gap in the design does not drop a row: `with_design` refuses it.
        columns = {option: v for option, v in columns.items() if option not in DESIGN_OPTIONS}

    needed = [*variables, *(column for named in columns.values() for column in named)]
    complete = complete_rows([(k, take(v, present)) for k, v in needed], n_present, missing)
    kept = narrow(present, complete)
    name, trials_column = " + ".join(response), columns.pop("trials", None)
    trials = None if trials_column is None else read_option("trials", trials_column, kept)
    outcome = read_response(response_columns(kept), name, trials, event)
    tried = _rows_with_trials(outcome.trials)
    kept = narrow(kept, tried)
    rows = Rows(
        take(outcome.successes, tried),
        None if outcome.trials is None else take(outcome.trials, tried),
        **{option: read_option(option, named, kept) for option, named in columns.items()},
    )
    if is_survey:
        rows = with_design(rows, source, given, narrow(source.subset, kept))
    if rows.trials is not None:
        trials_name = None if trials_column is None else trials_column[0][0]
        check_counts(rows.successes, rows.trials, response, trials_name)
    sizes = _size_columns(response, given)
    return Selection(source, kept, rows, name, outcome.event, n_present - len(rows), sizes)


def _size_columns(response: Sequence[str], options: Mapping[str, object]) -> SizeColumns:
    """Return the named columns that count a row's trials, and last the one that weighs it.

    Weights without a name go by the name of their option.
    """
    found = [tuple(response)] if len(response) == 2 else []
    weights: list[tuple[str, ...]] = []
    for option, value in options.items():
        name = value if isinstance(value, str) else getattr(value, "name", None)
        if option == "trials" and isinstance(name, str):
            found.append((name,))
        elif READERS[option].weight:
            weights.append((name if isinstance(name, str) else option,))
    return (*found, *weights)


def _rows_with_weight(columns: Mapping[str, Named]) -> np.ndarray | None:
    """Return the positions of rows whose weight is not 0 (None for all)."""
    for option, named in columns.items():
        if READERS[option].weight and (zero := as_numbers(named[0][1], option) == 0).any():
            if zero.all():
                raise ValueError(f"No rows are left: {option} is 0 in every row.")
            return np.flatnonzero(~zero)
    return None


def _rows_with_trials(trials: np.ndarray | None) -> np.ndarray | None:
    """Return the positions of rows with at least one trial (None for all)."""
    if trials is None or trials.all():
        return None
    if not trials.any():
        raise ValueError("No rows are left: every row has 0 trials.")
    return np.flatnonzero(trials)
