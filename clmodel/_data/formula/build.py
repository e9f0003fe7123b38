"""Model data from formulas and a table."""

from __future__ import annotations

import copy
import keyword
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import patsy

from clmodel._data.columns.frames import as_frame, find_column, own_index, select_rows
from clmodel._data.columns.missing import take
from clmodel._data.columns.slips import check_missing_codes
from clmodel._data.columns.values import (
    Values,
    describe_limits,
    find_missing,
    kind_of,
    plain,
    show,
    zone_name,
)
from clmodel._data.components import keyword_of, require_columns, split_components
from clmodel._data.formula.encoder import FormulaEncoder, Offset
from clmodel._data.formula.factors import Factor, levels_of, locate_values
from clmodel._data.formula.names import Bindings, Scope
from clmodel._data.formula.terms import (
    Coding,
    Subterm,
    Term,
    check_terms,
    describe_term,
    lay_out,
    move_biomarker,
    parse_checked,
    parse_component,
)
from clmodel._data.limits import check_size
from clmodel._data.model_data import ModelData
from clmodel._data.selection import select
from clmodel._data.source import Source


def from_formula(
    formula: str,
    data: object,
    *,
    names: Sequence[str],
    components: Mapping[str, object],
    biomarker: str | None = None,
    slope: str | None = None,
    row_options: Mapping[str, object] | None = None,
    event: object = None,
    subset: object = None,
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
        may be one number. A Series is aligned by index if the data has one. `offset` may also be
        an expression, such as ``"np.log(t)"``.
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
    options = dict(row_options or {})
    offset = _bind_offset(options.pop("offset", None), source, scope, bindings)
    if offset is not None and offset.code not in codes:
        codes.append(offset.code)

    def response_columns(kept: np.ndarray | None) -> list[Values]:
        factors = [Factor(code, bindings[code].inputs, bindings[code].objects) for code in left]
        return [part for f in factors for part in _response_columns(f, scope.columns, kept)]

    selection = select(
        source,
        scope.columns.items(),
        left,
        response_columns,
        row_options=options,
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
    marker_subterm = _biomarker_subterm(marker, factors, values) if marker else None
    if offset is not None:
        _require_numeric("The offset", offset.code, factors[offset.code], values[offset.code])
    columns, subterms = _lay_out_all(terms, values, codings)
    require_columns(columns, names[0])
    wrapped = {column for code in codes for column in bindings[code].wrapped}
    for name, column in raw.items():
        if kind_of(column) == "number" and name not in wrapped:
            check_missing_codes(column, f"Column {name!r}")
    encoder = FormulaEncoder(
        columns,
        fixed,
        {
            name: levels_of(column)
            for name, column in raw.items()
            if name in wrapped or kind_of(column) in ("text", "bool", "category")
        },
        factors,
        subterms,
        marker_subterm,
        {n: "ordered" if getattr(v, "ordered", False) else kind_of(v) for n, v in raw.items()},
        {name: zone for name, column in raw.items() if (zone := zone_name(column))},
        offset,
    )
    return selection.model_data(encoder.build(values, raw, selection.index), encoder, raw)


def _parse_all(
    formula: object, given: Mapping[str, object], first: str, biomarker: object
) -> tuple[list[str], dict[str, list[Term]], Term]:
    """Return the response's factors, each predictor's terms, and the biomarker's term."""
    if not isinstance(formula, str):
        raise TypeError(f"formula must be text such as 'y ~ x', not a {type(formula).__name__}.")
    left, main = parse_checked(formula, repr(formula))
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


def _bind_offset(
    value: object, source: Source, scope: Scope, bindings: dict[str, Bindings]
) -> Offset | None:
    """Make the offset one more factor in `bindings`, so that new rows can have one too."""
    if value is None:
        return None
    if not isinstance(value, str):
        name = scope.add_column("offset", source.columns("offset", value)[0][1])
        bindings[name] = Bindings({name: [name]})
        return Offset(name, is_array=True)
    is_name = source.frame is not None and find_column(source.frame, value) is not None
    needs_quotes = is_name and (not value.isidentifier() or keyword.iskeyword(value))
    code = f"Q({value!r})" if needs_quotes else value.strip()
    bindings[code] = scope.bind(code)
    return Offset(code, is_array=False)


def _lay_out_all(
    terms: Mapping[str, list[Term]], values: Mapping[str, np.ndarray], codings: Mapping[str, Coding]
) -> tuple[dict[str, list[str]], dict[str, list[Subterm]]]:
    """Return each predictor's column names and subterms, unless there are too many."""
    check_terms(terms, values, codings)
    columns, subterms = {}, {}
    widths: Counter[str] = Counter()
    for predictor, items in terms.items():
        columns[predictor], subterms[predictor] = lay_out(items, values, codings)
        for subterm in subterms[predictor]:
            widths[describe_term(subterm.term, predictor)] += subterm.stop - subterm.start
    check_size(widths)
    return columns, subterms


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


def _biomarker_subterm(
    term: Term, factors: Mapping[str, Factor], values: Mapping[str, np.ndarray]
) -> Subterm:
    name = ":".join(term)
    for code in term:
        _require_numeric("The biomarker", name, factors[code], values[code])
    return Subterm(name, list(term), [None] * len(term), 0, 1)


def _require_numeric(role: str, name: str, factor: Factor, values: np.ndarray) -> None:
    if factor.levels is not None:
        raise ValueError(
            f"{role} {name!r} must be numeric, but has the categories {show(factor.levels)}."
            + describe_limits(factor.levels)
        )
    if (width := values.shape[1]) != 1:
        raise ValueError(f"{role} {name!r} must be one column, but has {width}.")
