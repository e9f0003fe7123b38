"""Formulas as lists of terms, and terms as columns of a design."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import patsy
import patsy.builtins
from patsy.infix_parser import ParseNode
from patsy.parse_formula import parse_formula

from clmodel._data.formula.habits import check_left, check_right, syntax_hint
from clmodel._data.formula.names import REMEMBERED, canonical
from clmodel._data.limits import check_size

#: A term's factors, by their code. The intercept has none.
Term = tuple[str, ...]
#: A factor's levels (None if it is numeric), and the contrast that ``C()`` was given, if any.
Coding = tuple[list[object] | None, object]


class Subterm(NamedTuple):
    """Adjacent columns of a design: every product of one column from each factor.

    `contrasts` has a (levels, k) coding for each categorical factor, and None for each other.
    """

    term: str
    factors: list[str]
    contrasts: list[np.ndarray | None]
    start: int
    stop: int


def parse(formula: str, option: str) -> tuple[list[Term], list[Term]]:
    """Return the terms on a formula's left and right."""
    return _terms(_tree(formula, option), option)


def parse_checked(
    formula: str, option: str, is_biomarker: bool = False
) -> tuple[list[Term], list[Term]]:
    """Do as `parse` does, but refuse spellings that patsy would read as something else."""
    tree = _tree(formula, option)
    if len(tree.args) == 2:
        check_left(tree.args[0])
    check_right(tree.args[-1], is_biomarker)
    return _terms(tree, option)


def _invalid(option: str, error: patsy.PatsyError) -> ValueError:
    hint = syntax_hint(error.origin.code) if error.origin else ""
    if not hint and re.search("numbers besides|intercept term|Unary minus", error.message):
        hint = " For arithmetic, use I(), as in I(x / 10) or I(-x)."
    return ValueError(f"{option} is not a valid formula: {error}" + (hint and f"\n{hint[1:]}"))


@lru_cache(maxsize=REMEMBERED)
def _tree(formula: str, option: str) -> ParseNode:
    try:
        return parse_formula(formula)
    except patsy.PatsyError as error:
        raise _invalid(option, error) from None


def _terms(tree: ParseNode, option: str) -> tuple[list[Term], list[Term]]:
    left, right = _described(tree, option)
    return list(left), list(right)


@lru_cache(maxsize=REMEMBERED)
def _described(tree: ParseNode, option: str) -> tuple[list[Term], list[Term]]:
    try:
        description = patsy.ModelDesc.from_formula(tree)
    except patsy.PatsyError as error:
        raise _invalid(option, error) from None
    left, right = (
        [tuple(factor.code for factor in term.factors) for term in side]
        for side in (description.lhs_termlist, description.rhs_termlist)
    )
    return left, right


def parse_component(formula: object, option: str) -> list[Term]:
    """Return the terms of a one-sided formula."""
    if not isinstance(formula, str):
        raise TypeError(
            f"In from_formula, {option} must be a formula such as 'x' or '~ x', not of type "
            f"{type(formula).__name__}."
        )
    left, right = parse_checked(formula, f"{option}={formula!r}", option == "biomarker")
    if left:
        raise ValueError(f"{option}={formula!r} must have nothing to the left of '~'.")
    return right


def move_biomarker(biomarker: object, main: list[Term]) -> tuple[Term, list[Term]]:
    """Return the biomarker's term, and the main formula's terms without it."""
    terms = [term for term in parse_component(biomarker, "biomarker") if term]
    if len(terms) != 1:
        raise ValueError(
            f"biomarker={biomarker!r} must be a single term. For arithmetic, use I(), as in "
            "I(a + b); for a column with an unusual name, Q()."
        )
    wanted = set(map(canonical, terms[0]))
    rest = []
    for term in main:
        factors = set(map(canonical, term))
        if factors > wanted:
            others = ":".join(code for code in term if canonical(code) not in wanted)
            raise ValueError(
                f"The main formula has an interaction with the biomarker, {':'.join(term)!r}. "
                f"To let the slope vary, remove it and pass slope={others!r}."
            )
        if factors != wanted:
            rest.append(term)
    return terms[0], rest


def check_terms(
    terms: Mapping[str, list[Term]], values: Mapping[str, np.ndarray], codings: Mapping[str, Coding]
) -> None:
    """Refuse terms that must give too many parameters, before their contrasts are built."""
    least, cells = {}, 0
    for predictor, items in terms.items():
        for term in items:
            widths = [_widths(values[code], codings[code]) for code in term]
            least[describe_term(":".join(term), predictor)] = math.prod(w[0] for w in widths)
            # With its margins, which patsy adds if they are absent, a term spans all its cells.
            cells = max(cells, math.prod(w[1] for w in widths))
    check_size(least, cells)


def _widths(values: np.ndarray, coding: Coding) -> tuple[int, int]:
    """Return a factor's number of columns beside an intercept, and without one."""
    levels, contrast = coding
    if levels is None:
        return values.shape[1], values.shape[1]
    kind = contrast if isinstance(contrast, type) else type(contrast)
    if contrast is None or kind in (
        patsy.Treatment,
        patsy.Sum,
        patsy.Poly,
        patsy.Helmert,
        patsy.Diff,
    ):
        return len(levels) - 1, len(levels)
    # The user's own contrast may have any number of columns.
    return 1, 1


def describe_term(term: str, predictor: str) -> str:
    """Name a term in a message."""
    return f"the term {term or 'Intercept'!r} of {predictor!r}"


def lay_out(
    terms: list[Term],
    values: Mapping[str, np.ndarray],
    codings: Mapping[str, Coding],
) -> tuple[list[str], list[Subterm]]:
    """Have patsy name and code a design's columns, given each factor's levels and contrast."""
    if () in terms and ("Intercept",) in terms:
        raise ValueError(
            "The column 'Intercept' has the name of the formula's own intercept. Leave it out if "
            "it is a column of ones; otherwise rename it, or write Q('Intercept')."
        )
    if terms == [()]:
        return ["Intercept"], [Subterm("Intercept", [], [], 0, 1)]
    # Stand-ins of one row spare patsy its Python loop over every row of a categorical factor.
    stand_ins = {}
    for code in {code for term in terms for code in term}:
        levels, contrast = codings[code]
        is_numeric = levels is None
        stand_ins[code] = values[code][:1] if is_numeric else patsy.builtins.C([], contrast, levels)
    described = [patsy.Term([patsy.LookupFactor(code) for code in term]) for term in terms]
    try:
        (info,) = patsy.design_matrix_builders(
            [described], lambda: iter([stand_ins]), patsy.EvalEnvironment([])
        )
    except (patsy.PatsyError, ValueError, TypeError) as error:
        coded = "; ".join(
            f"{code} has the levels {codings[code][0]}"
            for code in stand_ins
            if codings[code][1] is not None
        )
        raise ValueError(f"A contrast does not suit its factor ({coded}): {error}") from error
    subterms, start = [], 0
    for term, parts in info.term_codings.items():
        for part in parts:
            matrices = part.contrast_matrices
            contrasts = [matrices[f].matrix if f in matrices else None for f in part.factors]
            factors = [factor.name() for factor in part.factors]
            stop = start + int(part.num_columns)
            subterms.append(Subterm(term.name(), factors, contrasts, start, stop))
            start = stop
    return list(info.column_names), subterms


def multiply(subterm: Subterm, values: Mapping[str, np.ndarray], n: int) -> np.ndarray:
    """Return a subterm's columns; as in patsy, those of the first factor vary fastest."""
    product = None
    for code, contrast in zip(subterm.factors, subterm.contrasts):
        part = values[code] if contrast is None else contrast[values[code]]
        with np.errstate(all="ignore"):
            product = (
                part if product is None else (part[..., None] * product[:, None]).reshape(n, -1)
            )
    return np.ones((n, 1)) if product is None else product
