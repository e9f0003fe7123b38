"""Formulas as lists of terms, and terms as columns of a design."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import patsy
import patsy.builtins

from clmodel._data.formula.names import canonical

#: A term's factors, by their code. The intercept has none.
Term = tuple[str, ...]


class Block(NamedTuple):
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
    try:
        description = patsy.ModelDesc.from_formula(formula)
    except patsy.PatsyError as error:
        raise ValueError(f"{option} is not a valid formula: {error}") from None
    left, right = (
        [tuple(factor.code for factor in term.factors) for term in side]
        for side in (description.lhs_termlist, description.rhs_termlist)
    )
    return left, right


def parse_component(formula: Any, option: str) -> list[Term]:
    """Return the terms of a one-sided formula."""
    if not isinstance(formula, str):
        raise TypeError(
            f"In from_formula, {option} must be a formula such as 'x' or '~ x', not of type "
            f"{type(formula).__name__}."
        )
    left, right = parse(formula, f"{option}={formula!r}")
    if left:
        raise ValueError(f"{option}={formula!r} must have nothing to the left of '~'.")
    return right


def move_biomarker(biomarker: Any, main: list[Term]) -> tuple[Term, list[Term]]:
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


def lay_out(
    terms: list[Term],
    values: Mapping[str, np.ndarray],
    codings: Mapping[str, tuple[list[Any] | None, Any]],
) -> tuple[list[str], list[Block]]:
    """Have patsy name and code a design's columns, given each factor's levels and contrast."""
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
    blocks, start = [], 0
    for term, subterms in info.term_codings.items():
        for subterm in subterms:
            matrices = subterm.contrast_matrices
            contrasts = [matrices[f].matrix if f in matrices else None for f in subterm.factors]
            factors = [factor.name() for factor in subterm.factors]
            stop = start + int(subterm.num_columns)
            blocks.append(Block(term.name(), factors, contrasts, start, stop))
            start = stop
    return list(info.column_names), blocks


def multiply(block: Block, values: Mapping[str, np.ndarray], n: int) -> np.ndarray:
    """Return a block's columns; as in patsy, those of the first factor vary fastest."""
    product = None
    for code, contrast in zip(block.factors, block.contrasts):
        part = values[code] if contrast is None else contrast[values[code]]
        with np.errstate(all="ignore"):
            product = (
                part if product is None else (part[..., None] * product[:, None]).reshape(n, -1)
            )
    return np.ones((n, 1)) if product is None else product
