"""Model data from formulas and a table."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from clmodel._data.columns.frames import as_frame, own_index, select_rows
from clmodel._data.columns.missing import take
from clmodel._data.columns.values import Values, find_missing, kind_of, plain, show
from clmodel._data.components import keyword_of, require_columns, split_components
from clmodel._data.formula.encoder import FormulaEncoder
from clmodel._data.formula.factors import Factor, levels_of, locate_values
from clmodel._data.formula.names import Scope
from clmodel._data.formula.terms import (
    Block,
    Term,
    lay_out,
    move_biomarker,
    parse,
    parse_component,
)
from clmodel._data.model_data import ModelData
from clmodel._data.selection import Source, select


def from_formula(
    formula: str,
    data: Any,
    *,
    names: Sequence[str],
    components: Mapping[str, object],
    biomarker: str | None = None,
    slope: str | None = None,
    row_options: Mapping[str, object] | None = None,
    trials: Any = None,
    groups: Any = None,
    time: Any = None,
    event: object = None,
    subset: Any = None,
    missing: str = "drop",
    eval_env: patsy.EvalEnvironment,
) -> ModelData:
    """Evaluate a model's formulas on the rows that are complete for all of them.

    Parameters
    ----------
    formula : str
        The response, or ``successes + failures``, and the first component's terms.
    data : DataFrame, dict or structured array
        Anything that `as_frame` takes. It is not changed.
    names : sequence of str
        The compound's components.
    components : mapping
        For components after the first: a formula, or a number that fixes the probability.
    biomarker : str, optional
        A numeric term, which is left out of the first component's design.
    slope : str, optional
        The formula of the log slope.
    row_options : mapping, optional
        For any of the options in `READERS`: None, a column's name or one value per row. `trials`
        may be one number. A Series is aligned by index if the data has one.
    event : object, optional
        The value of a binary response that counts as the event.
    subset : array_like, optional
        A boolean mask or index labels.
    missing : {"drop", "raise", "none"}
        What to do about rows with missing values; "none" is the same as "raise".
    eval_env : EvalEnvironment
        Where names that are not columns are looked up. ``np`` is always available.

    Returns
    -------
    ModelData
        Independent of later changes to `data`.
    """
    more_options = ["subset", "eval_env", "cov_struct"]
    given, fixed = split_components(names, components, formula, biomarker, slope, more_options)
    given = {predictor: "1" if text is None else text for predictor, text in given.items()}
    left, terms, marker = _parse_all(formula, given, names[0], biomarker)

    frame = as_frame(data)
    index = None if own_index(data) is None else frame.index
    rows = None if subset is None else select_rows(subset, frame, index)
    source = Source(len(frame), index, frame, rows)
    if source.n_selected == 0 < source.n:
        raise ValueError("No rows are left: subset selects none.")

    scope = Scope(frame, index, rows, eval_env)
    right = [marker, *(term for items in terms.values() for term in items)]
    codes = list(dict.fromkeys(code for term in right for code in term))
    bindings = {code: scope.bind(code) for code in [*left, *codes]}
    row_options = {"trials": trials, "groups": groups, "time": time, **(row_options or {})}

    def response_columns(kept: np.ndarray | None) -> list[Values]:
        factors = [Factor(code, bindings[code].inputs, bindings[code].objects) for code in left]
        return [part for f in factors for part in _response_columns(f, scope.columns, kept)]

    selection = select(
        source,
        scope.columns.items(),
        " + ".join(left),
        response_columns,
        row_options=row_options,
        event=event,
        missing=missing,
    )
    selection = replace(selection, rows=copy.deepcopy(selection.rows))
    kept = selection.kept

    factors = {code: Factor(code, bindings[code].inputs, bindings[code].objects) for code in codes}
    used = dict.fromkeys(column for factor in factors.values() for column in factor.columns)
    raw = {name: _clean(take(scope.columns[name], kept)) for name in used}
    values, codings = {}, {}
    for code, factor in factors.items():
        values[code], contrast = factor.fit(raw)
        codings[code] = factor.levels, contrast
    columns, blocks = {}, {}
    for predictor, items in terms.items():
        columns[predictor], blocks[predictor] = lay_out(items, values, codings)
    require_columns(columns, names[0])
    wrapped = {column for code in codes for column in bindings[code].wrapped}
    encoder = FormulaEncoder(
        columns,
        fixed,
        {
            name: levels_of(column)
            for name, column in raw.items()
            if name in wrapped or kind_of(column) in ("text", "bool", "category")
        },
        factors,
        blocks,
        _biomarker_block(marker, factors, values) if marker else None,
        {n: "ordered" if getattr(v, "ordered", False) else kind_of(v) for n, v in raw.items()},
    )
    return selection.model_data(*encoder.build(values, raw, len(selection.rows)), encoder, raw)


def _parse_all(
    formula: Any, given: Mapping[str, Any], first: str, biomarker: Any
) -> tuple[list[str], dict[str, list[Term]], Term]:
    """Return the response's factors, each predictor's terms, and the biomarker's term."""
    if not isinstance(formula, str):
        raise TypeError(f"formula must be text such as 'y ~ x', not a {type(formula).__name__}.")
    left, main = parse(formula, repr(formula))
    if not left or any(len(term) != 1 for term in left):
        raise ValueError(
            f"The formula {formula!r} needs a response on its left: 'y ~ x', or "
            "for counts 'successes + failures ~ x' or 'successes ~ x' with trials=."
        )
    marker: Term = ()
    if biomarker is not None:
        marker, main = move_biomarker(biomarker, main)
    terms = {
        predictor: main if predictor == first else parse_component(text, keyword_of(predictor))
        for predictor, text in given.items()
    }
    return [term[0] for term in left], terms, marker


def _response_columns(
    factor: Factor, columns: Mapping[str, Values], kept: np.ndarray | None
) -> list[Values]:
    data = {name: plain(take(columns[name], kept)) for name in factor.columns}
    factor.learn(data)
    values, _ = factor.evaluate(data)
    if (undefined := find_missing(values)) is not None:
        where = locate_values(factor.columns, data, undefined)
        raise ValueError(f"The response {factor.code!r} is undefined {where}.")
    return [values] if values.ndim == 1 else list(values.T)


def _clean(values: Values) -> Values:
    values = plain(values)
    if isinstance(values, pd.Categorical):
        return values.remove_unused_categories()
    return values.copy()


def _biomarker_block(
    term: Term, factors: Mapping[str, Factor], values: Mapping[str, np.ndarray]
) -> Block:
    name = ":".join(term)
    for code in term:
        if (levels := factors[code].levels) is not None:
            raise ValueError(
                f"The biomarker {name!r} must be numeric, but has the categories {show(levels)}."
            )
        if (width := values[code].shape[1]) != 1:
            raise ValueError(f"The biomarker {name!r} must be one column, but has {width}.")
    return Block(name, list(term), [None] * len(term), 0, 1)
