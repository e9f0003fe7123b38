"""Telling from its text that a term depends on one row at a time."""

from __future__ import annotations

import ast
from collections.abc import Mapping

import numpy as np
import pandas as pd

from clmodel._data.columns.frames import get_column
from clmodel._data.formula.terms import parse


def is_rowwise(formula: str, frame: pd.DataFrame, namespace: Mapping[str, object]) -> bool:
    """Say whether a formula is plain arithmetic on numeric columns.

    Such terms have the same values in any group of rows as in the whole table. Anything else,
    such as ``center(x)``, ``x / x.max()`` or a category, may not.
    """
    if namespace.get("np", np) is not np or "I" in namespace or {"np", "I"} & set(frame.columns):
        return False

    def plain(node: ast.expr) -> bool:
        match node:
            case ast.Constant():
                return True
            case ast.Name(name):
                return name in frame.columns and get_column(frame, name, name).dtype.kind in "biuf"
            case ast.UnaryOp(ast.USub() | ast.UAdd(), operand):
                return plain(operand)
            case ast.BinOp(left, ast.Add() | ast.Sub() | ast.Mult() | ast.Div() | ast.Pow(), right):
                return plain(left) and plain(right)
            case ast.Call(ast.Name("I"), arguments, []):
                return all(map(plain, arguments))
            case ast.Call(ast.Attribute(ast.Name("np"), name), arguments, []):
                function = getattr(np, name, None)
                elementwise = isinstance(function, np.ufunc) and function.signature is None
                return elementwise and all(map(plain, arguments))
        return False

    try:
        codes = [code for side in parse(formula, formula) for term in side for code in term]
        return all(plain(ast.parse(code, mode="eval").body) for code in codes)
    except (ValueError, SyntaxError):
        # Making the model will say what is wrong with it.
        return False
