"""Telling from its text that a term depends on one row at a time."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from functools import lru_cache
from types import CodeType
from typing import NamedTuple

import numpy as np
import pandas as pd

from clmodel._data.columns.frames import get_column
from clmodel._data.formula.names import REMEMBERED
from clmodel._data.formula.terms import parse

# pandas and NumPy give different answers where these divide whole numbers by 0.
_DISPUTED = (np.floor_divide, np.remainder)


class Arithmetic(NamedTuple):
    """An expression of numbers, ``I()`` and NumPy's elementwise functions, and its other names."""

    program: CodeType
    names: frozenset[str]

    @np.errstate(all="ignore")
    def evaluate(self, columns: Mapping[str, object]) -> object:
        """Return the expression's value, given that of each name."""
        return eval(self.program, {"np": np, "I": lambda x: x}, columns)


@lru_cache(maxsize=REMEMBERED)
def as_arithmetic(code: str) -> Arithmetic | None:
    """Return a factor's code as plain arithmetic; None if it has anything else in it."""
    names = set()

    def plain(node: ast.expr) -> bool:
        match node:
            case ast.Constant(int() | float()):
                return True
            case ast.Name(name):
                names.add(name)
                return name not in ("np", "I")
            case ast.UnaryOp(ast.USub() | ast.UAdd(), operand):
                return plain(operand)
            case ast.BinOp(left, ast.Add() | ast.Sub() | ast.Mult() | ast.Div() | ast.Pow(), right):
                return plain(left) and plain(right)
            case ast.Call(ast.Name("I"), [argument], []):
                return plain(argument)
            case ast.Call(ast.Attribute(ast.Name("np"), name), arguments, []):
                function = vars(np).get(name)
                if not isinstance(function, np.ufunc) or function in _DISPUTED:
                    return False
                # A further argument would be written to.
                elementwise = function.signature is None and function.nargs == len(arguments) + 1
                return elementwise and function.nout == 1 and all(map(plain, arguments))
        return False

    try:
        tree = ast.parse(code, mode="eval")
    except SyntaxError:
        return None
    if not plain(tree.body):
        return None
    return Arithmetic(compile(tree, "<formula>", "eval"), frozenset(names))


def is_rowwise(formula: str, frame: pd.DataFrame, namespace: Mapping[str, object]) -> bool:
    """Say whether a formula is plain arithmetic on numeric columns.

    Such terms have the same values in any group of rows as in the whole table. Anything else,
    such as ``center(x)``, ``x / x.max()`` or a category, may not.
    """
    if namespace.get("np", np) is not np or "I" in namespace or {"np", "I"} & set(frame.columns):
        return False

    def is_numeric(name: str) -> bool:
        return name in frame.columns and get_column(frame, name, name).dtype.kind in "biuf"

    try:
        codes = [code for side in parse(formula, formula) for term in side for code in term]
        found = [as_arithmetic(code) for code in codes]
        return all(x is not None and all(map(is_numeric, x.names)) for x in found)
    except ValueError:
        # Making the model will say what is wrong with it.
        return False
