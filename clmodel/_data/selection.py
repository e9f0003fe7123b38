"""Which rows a model keeps: the step that formulas and arrays share."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from clmodel._data.columns.frames import as_vector, get_column, match_rows
from clmodel._data.columns.missing import complete_rows, narrow, take
from clmodel._data.columns.response import read_response
from clmodel._data.columns.values import Values
from clmodel._data.encoder import Covariates, Encoder
from clmodel._data.model_data import ModelData, row_labels
from clmodel._data.rows import READERS, Rows


@dataclass(frozen=True, eq=False)
class Source:
    """The rows that the user passed.

    Attributes
    ----------
    n : int
        Their number.
    index : Index or None
        Their labels, if they have any.
    frame : DataFrame or None
        The table in which options may name columns; None for arrays.
    subset : ndarray or None
        The positions that ``subset=`` selects; None for all.
    """

    n: int
    index: pd.Index | None
    frame: pd.DataFrame | None = None
    subset: np.ndarray | None = None

    @property
    def n_selected(self) -> int:
        """The number of rows in the subset."""
        return self.n if self.subset is None else len(self.subset)

    def column(self, option: str, value: object) -> Values:
        """Return a per-row option's values in the subset."""
        if isinstance(value, str):
            if self.frame is None:
                raise TypeError(
                    f"{option}={value!r} names a column, which needs from_formula. Pass the values."
                )
            value = get_column(self.frame, value, f"{option}=")
        elif (
            READERS[option].scalar
            and isinstance(value, numbers.Real)
            and not isinstance(value, bool)
        ):
            value = np.full(self.n, float(value))
        return as_vector(match_rows(value, option, self.index, self.n, self.subset), option)


@dataclass(frozen=True, eq=False)
class Selection:
    """The rows to fit. `kept` has their positions in the subset, or is None for all of it."""

    source: Source
    kept: np.ndarray | None
    rows: Rows
    response: str
    event: str | None

    def model_data(
        self,
        designs: dict[str, np.ndarray],
        biomarker: np.ndarray | None,
        encoder: Encoder,
        raw: dict[str, Values] | None = None,
    ) -> ModelData:
        """Join the rows to their designs."""
        source = self.source
        positions = narrow(source.subset, self.kept)
        if positions is not None and np.array_equal(positions, np.arange(source.n)):
            positions = None
        labels = row_labels(source.index, positions, source.n)
        return ModelData(
            rows=self.rows,
            covariates=Covariates(designs, biomarker, labels, None),
            encoder=encoder,
            response=self.response,
            event=self.event,
            n_dropped=source.n_selected - len(self.rows),
            kept=positions,
            n_given=source.n,
            given_index=source.index,
            raw=raw,
        )


def select(
    source: Source,
    variables: Iterable[tuple[str, Values]],
    response: str,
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
    response : str
        The response's name.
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
    columns = {option: source.column(option, value) for option, value in given.items()}
    named = [(v if isinstance(v, str) else option, columns[option]) for option, v in given.items()]
    kept = complete_rows([*variables, *named], source.n_selected, missing)
    trials = take(columns.pop("trials", None), kept)
    outcome = read_response(response_columns(kept), response, trials, event)
    tried = _rows_with_trials(outcome.trials)
    kept = narrow(kept, tried)
    rows = Rows(
        take(outcome.successes, tried),
        take(outcome.trials, tried),
        **{option: READERS[option].read(take(values, kept)) for option, values in columns.items()},
    )
    return Selection(source, kept, rows, response, outcome.event)


def _rows_with_trials(trials: np.ndarray | None) -> np.ndarray | None:
    """Return the positions of rows with at least one trial (None for all)."""
    if trials is None or trials.all():
        return None
    if not trials.any():
        raise ValueError("No rows are left: every row has 0 trials.")
    return np.flatnonzero(trials)
