"""Model data from arrays, without copying them."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from clmodel._data.arrays.encoder import ArrayEncoder
from clmodel._data.arrays.matrices import (
    as_floats,
    as_table,
    column_names,
    require_biomarker,
    require_finite,
    without_column,
)
from clmodel._data.columns.frames import as_vector, locate, match_rows, own_index, unused_name
from clmodel._data.columns.missing import take
from clmodel._data.columns.slips import check_missing_codes
from clmodel._data.columns.values import Values, show, unwrap
from clmodel._data.components import SLOPE, keyword_of, require_columns, split_components
from clmodel._data.encoder import Covariates, intercept
from clmodel._data.limits import check_size
from clmodel._data.model_data import ModelData
from clmodel._data.selection import select
from clmodel._data.source import Source
from clmodel._options import did_you_mean


def from_arrays(
    endog: object,
    exog: object,
    *,
    names: Sequence[str],
    components: Mapping[str, object],
    biomarker: object = None,
    slope: object = None,
    row_options: Mapping[str, object] | None = None,
    event: object = None,
    missing: str = "drop",
) -> ModelData:
    """Check and collect the arrays of a model.

    Parameters
    ----------
    endog : array_like
        A binary response, counts of successes, or two columns of successes and failures.
    exog : array_like or None
        The first component's design; no intercept is added. None, with a biomarker, stands for
        an intercept alone.
    names : sequence of str
        The compound's components.
    components : mapping
        For components after the first: a design, or a number that fixes the probability.
    biomarker : array_like, str or int, optional
        Its values, or the name or position of the column of `exog` that holds them.
    slope : array_like, optional
        The design of the log slope.
    row_options : mapping, optional
        For any of the options in `READERS`: None or one value per row. `trials` may be one
        number.
    event : object, optional
        The value of a binary response that counts as the event.
    missing : {"drop", "raise", "none"}
        What to do about rows with missing values; "none" is the same as "raise".

    Returns
    -------
    ModelData
        It shares memory with float64 inputs unless rows were dropped.

    Notes
    -----
    pandas inputs are aligned with the index of `endog`, or else of the first design that has one.
    """
    given, fixed = split_components(names, components, exog, biomarker, slope, ["cov_struct"])
    first = names[0]
    if exog is None and biomarker is None:
        raise ValueError("exog can be None only if biomarker= is an array.")
    # The order in which variables are named: the main design first.
    order = [*(predictor for predictor in given if predictor != SLOPE), *given.keys() & {SLOPE}]
    keywords = {p: "exog" if p == first else keyword_of(p) for p in order}
    index = own_index({"endog": endog, **{p: given[p] for p in order}, "biomarker": biomarker})
    responses, response = _read_endog(as_table(endog))
    n = len(responses[0])
    check_size({keywords[predictor]: _width(given[predictor]) for predictor in order})

    designs, labels = {}, {}
    for predictor in order:
        if given[predictor] is not None:
            table = as_table(given[predictor])
            labels[predictor] = column_names(table)
            designs[predictor] = _read_design(
                given[predictor], table, keywords[predictor], index, n
            )
    parts = {keywords[predictor]: design for predictor, design in designs.items()}
    in_exog = isinstance(biomarker, str | numbers.Integral)
    if biomarker is not None and not in_exog:
        table = as_table(biomarker)
        labels["biomarker"] = column_names(table)
        matrix = _read_design(biomarker, table, "biomarker", index, n)
        parts["biomarker"] = as_vector(matrix, "biomarker")
    selection = select(
        Source(n, index),
        [*((" + ".join(response), column) for column in responses), *parts.items()],
        response,
        lambda kept: [take(column, kept) for column in responses],
        row_options=row_options or {},
        event=event,
        missing=missing,
    )
    kept, n_kept = selection.kept, len(selection.rows)

    columns = {predictor: ["Intercept"] for predictor in given}
    for predictor, design in designs.items():
        designs[predictor] = design = take(design, kept)
        columns[predictor] = _name_columns(design, labels[predictor], keywords[predictor])
    z = take(parts["biomarker"], kept) if "biomarker" in parts else None
    z_name, position = None, None
    if in_exog:
        position = _find_biomarker(biomarker, columns[first] if first in designs else [])
        z, z_name = designs[first][:, position], columns[first].pop(position)
        designs[first] = without_column(designs[first], position)
    elif z is not None:
        z_name = (labels["biomarker"] or ["biomarker"])[0]
    require_columns(columns, first)
    variables = _Variables()
    if z is not None and z_name is not None:
        require_biomarker(z, z_name)
        variables.add(z_name, z)
    sources: dict[str, list[str | float]] = {predictor: [1.0] for predictor in given}
    for predictor, design in designs.items():
        require_finite(design, columns[predictor], keywords[predictor])
        bare = predictor == first or labels[predictor] is not None
        sources[predictor] = [
            variables.identify(column, f"{predictor}.{name}", name if bare else None)
            for name, column in zip(columns[predictor], design.T)
        ]
    designs = {p: intercept(n_kept) if sources[p] == [1.0] else designs[p] for p in given}

    named = [predictor for predictor in given if labels.get(predictor)]
    for name, column in variables.columns.items():
        check_missing_codes(column, f"Column {name!r}")
    offset = selection.rows.offset
    offset_name = None if offset is None else unused_name("offset", variables.columns)
    encoder = ArrayEncoder(columns, fixed, z_name, sources, named, position, offset_name)
    return selection.model_data(Covariates(designs, z, selection.index, None, offset), encoder)


def _read_endog(endog: object) -> tuple[list[Values], list[str]]:
    names = column_names(endog) or ["y"]
    if isinstance(endog, pd.DataFrame) and endog.shape[1]:
        return [unwrap(column) for _, column in endog.items()], names
    array = unwrap(endog)
    if array.ndim == 0:
        hint = " Formulas need from_formula." if isinstance(endog, str) else ""
        raise TypeError(f"endog must have one value for each row, not be {endog!r}.{hint}")
    if array.ndim > 2 or array.shape[1:] == (0,):
        raise ValueError(f"endog must have one or two columns, but has shape {array.shape}.")
    return [array] if array.ndim == 1 else list(array.T), names


def _width(design: object) -> int:
    shape: Sequence[int] = getattr(design, "shape", ())
    if not shape and isinstance(design, list | tuple) and design:
        return int(np.size(design[0]))
    return int(shape[1]) if len(shape) == 2 else 1


def _read_design(
    given: object, table: object, option: str, index: pd.Index | None, n: int
) -> np.ndarray:
    matrix = as_floats(table, option)
    if index is not None and isinstance(given, pd.Series | pd.DataFrame):
        matrix = take(matrix, locate(given.index, index, None, option))
    else:
        matrix = match_rows(matrix if matrix.ndim else given, option, None, n)
    return matrix[:, None] if matrix.ndim == 1 else matrix


def _name_columns(design: np.ndarray, labels: list[str] | None, option: str) -> list[str]:
    if labels is not None:
        if repeated := [label for label in labels if labels.count(label) > 1]:
            raise ValueError(f"{option} has several columns named {show(repeated)}.")
        return list(labels)
    names = [f"x{j}" for j in range(1, design.shape[1] + 1)]
    for j, column in enumerate(design.T):
        if column[0] == 1 and (column == 1).all():
            return [*names[:j], "Intercept", *names[j:-1]]
    return names


def _find_biomarker(biomarker: object, names: list[str]) -> int:
    if isinstance(biomarker, bool):
        raise TypeError(f"biomarker must be an array or a column of exog, not {biomarker}.")
    if isinstance(biomarker, str):
        if biomarker in names:
            return names.index(biomarker)
    elif isinstance(biomarker, numbers.Integral) and -len(names) <= int(biomarker) < len(names):
        return int(biomarker) % len(names)
    raise ValueError(
        f"biomarker={biomarker!r} is not the name or position of a column of exog, whose columns "
        f"are {show(names, 12) or 'none'}.{did_you_mean(biomarker, names)}"
    )


class _Variables:
    """The distinct non-constant columns of all the designs."""

    def __init__(self) -> None:
        self.columns: dict[str, np.ndarray] = {}
        self._samples: dict[str, list[float]] = {}

    @staticmethod
    def _sample(column: np.ndarray) -> list[float]:
        # A few values tell most columns apart, which saves passes over long ones.
        return column[:: len(column) // 16 + 1].tolist()

    def add(self, name: str, column: np.ndarray) -> None:
        self.columns[name], self._samples[name] = column, self._sample(column)

    def identify(self, column: np.ndarray, long_name: str, short_name: str | None) -> str | float:
        """Return a column's constant value, or the name of its variable, which may be new."""
        sample = self._sample(column)
        if min(sample) == max(sample) and (column == sample[0]).all():
            return sample[0]
        for name, other in self.columns.items():
            if sample == self._samples[name] and (column == other).all():
                return name
        name = long_name if short_name is None or short_name in self.columns else short_name
        name = unused_name(name, self.columns)
        self.add(name, column)
        return name
