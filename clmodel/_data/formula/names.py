"""What each name in a formula stands for: a column, a per-row array, or some other object."""

from __future__ import annotations

import ast
import builtins
import copy
from collections.abc import Sized
from dataclasses import dataclass, field
from functools import lru_cache
from types import ModuleType
from typing import NamedTuple, TypeGuard, cast

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from clmodel._data.columns.foreign import is_polars_column, is_polars_frame
from clmodel._data.columns.frames import (
    find_column,
    fold,
    get_column,
    match_rows,
    no_column,
    split_matrix,
    unused_name,
)
from clmodel._data.columns.missing import take
from clmodel._data.columns.values import Values
from clmodel._data.formula.habits import function_hint, name_hint, syntax_hint
from clmodel._data.limits import check_size

#: Parsing takes longer than a small fit's arithmetic, so this many formulas and factors are
#: remembered. Only their text is: what a name stands for is looked up each time.
REMEMBERED = 128
_ABSENT = object()
# Arguments that describe a coding, even if they happen to have one entry per row.
_SETTINGS = {"knots", "levels", "contrast", "constraints", "scores", "bins", "labels"}
_SEQUENCES = (np.ndarray, pd.Series, pd.Index, pd.api.extensions.ExtensionArray, list, tuple, range)


@dataclass
class Bindings:
    """The names in one factor's code.

    Attributes
    ----------
    inputs : dict
        The column behind each per-row name, or the columns if it is a matrix.
    objects : dict
        The modules, functions and constants that come from the caller.
    wrapped : list
        The columns that are passed directly to ``C()``.
    """

    inputs: dict[str, list[str]] = field(default_factory=dict)
    objects: dict[str, object] = field(default_factory=dict)
    wrapped: list[str] = field(default_factory=list)


def _calls(node: ast.AST, function: str) -> TypeGuard[ast.Call]:
    return (
        isinstance(node, ast.Call) and getattr(node.func, "id", "") == function and bool(node.args)
    )


def parse_code(code: str) -> ast.Expression:
    """Parse a factor's code."""
    try:
        return ast.parse(code, mode="eval")
    except SyntaxError:
        raise ValueError(
            f"The term {code!r} is not valid Python.{syntax_hint(code)} If it is a column's name, "
            f"write Q({code!r})."
        ) from None


@lru_cache(maxsize=REMEMBERED)
def canonical(code: str) -> str:
    """Spell a factor so that spaces, the style of quotes and a needless Q() do not matter."""
    node = parse_code(code).body
    if _calls(node, "Q") and isinstance(node.args[0], ast.Constant):
        return fold(node.args[0].value)
    return ast.unparse(node)


def _check_splines(nodes: list[ast.AST], code: str) -> None:
    """Refuse a spline with too many columns before it is evaluated."""
    for node in nodes:
        if _calls(node, "bs") or _calls(node, "cr") or _calls(node, "cc"):
            for df in [*node.args[1:2], *(k.value for k in node.keywords if k.arg == "df")]:
                if isinstance(df, ast.Constant) and isinstance(df.value, int):
                    check_size({f"the term {code!r}": df.value})


class _Use(NamedTuple):
    """A name or a ``Q()`` in a factor's code, and what is done with it there."""

    node: ast.Name | ast.Call
    call: ast.Call | None
    is_dotted: bool
    is_setting: bool
    is_wrapped: bool


@lru_cache(maxsize=REMEMBERED)
def _uses(code: str) -> tuple[_Use, ...]:
    """Return the names in a factor's code, from left to right."""
    nodes = list(ast.walk(parse_code(code)))
    if any(isinstance(node, ast.Lambda | ast.comprehension) for node in nodes):
        raise ValueError(
            f"The term {code!r} has a lambda or a comprehension, which formulas do not allow. "
            "Put it in a function, and call that."
        )
    _check_splines(nodes, code)
    called = {node.func: node for node in nodes if isinstance(node, ast.Call)}
    dotted = {node.value for node in nodes if isinstance(node, ast.Attribute)}
    settings = [n.value for n in nodes if isinstance(n, ast.keyword) and n.arg in _SETTINGS]
    settings += [arg for node in nodes if _calls(node, "C") for arg in node.args[1:]]
    in_settings = {node for setting in settings for node in ast.walk(setting)}
    wrapped = {node.args[0] for node in nodes if _calls(node, "C")}
    names = [node for node in nodes if isinstance(node, ast.Name) or _calls(node, "Q")]
    return tuple(
        _Use(node, called.get(node), node in dotted, node in in_settings, node in wrapped)
        for node in sorted(names, key=lambda node: node.col_offset)
    )


class Scope:
    """Looks names up in the data, then in the caller's namespace, and collects the columns used.

    Parameters
    ----------
    frame : DataFrame
        The data.
    index : Index or None
        The labels that a Series in the namespace is aligned with.
    rows : ndarray or None
        The positions of the rows to collect; None for all.
    eval_env : EvalEnvironment
        The caller's namespace.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        index: pd.Index | None,
        rows: np.ndarray | None,
        eval_env: patsy.EvalEnvironment,
    ) -> None:
        self._frame, self._index, self._rows = frame, index, rows
        self._namespace = eval_env.with_outer_namespace({"np": np}).namespace
        self.columns: dict[str, Values] = {}

    def bind(self, code: str) -> Bindings:
        """Resolve every name in a factor's code."""
        bindings, others = Bindings(), []
        for node, call, is_dotted, is_setting, is_wrapped in _uses(code):
            if isinstance(node, ast.Call):
                name = typed = self._quoted_name(node.args[0], code)
            else:
                # Python turns the micro sign in a name into the letter mu, among other changes.
                name = node.id
                typed = code.encode()[node.col_offset : node.end_col_offset].decode()
            value = self._namespace.get(name, _ABSENT)
            column = find_column(self._frame, name if code.isascii() else typed)
            if call is not None:
                # A column or a number named C must not hide the function C.
                function = value if callable(value) else _ABSENT
                self._bind_object(bindings, name, function, code, call)
            elif column is None and (is_setting or (is_dotted and isinstance(value, ModuleType))):
                self._bind_object(bindings, name, value, code)
            elif columns := self._collect(name if column is None else column, value, code):
                if bindings.inputs.setdefault(name, columns) != columns:
                    raise ValueError(
                        f"The term {code!r} uses two columns whose names Python reads as {name!r}. "
                        "Rename one."
                    )
                bindings.wrapped += columns if is_wrapped else []
            else:
                self._bind_object(bindings, name, value, code)
                others += [] if isinstance(value, ModuleType) else [name]
        if not bindings.inputs:
            raise ValueError(self._no_data(code, others))
        return bindings

    def add_column(self, name: str, values: Values) -> str:
        """Collect values that are not in the data, and return the unused name that they get."""
        frame = self._frame
        own = take(get_column(frame, name, name), self._rows) if name in frame.columns else None
        if own is None or not pd.Series(own).equals(pd.Series(values)):
            name = unused_name(name, {*self.columns, *self._frame.columns})
        self.columns[name] = values
        return name

    def _quoted_name(self, node: ast.expr, code: str) -> str:
        if isinstance(node, ast.Constant):
            # A column's label may also be a number.
            return cast(str, node.value)
        if isinstance(node, ast.Name) and isinstance(name := self._namespace.get(node.id), str):
            return name
        raise ValueError(f"In the term {code!r}, Q() must be given a column's name in quotes.")

    def _collect(self, name: str, value: object, code: str) -> list[str]:
        """Gather the columns behind a name; there are none if it is not per-row data."""
        frame, n = self._frame, len(self._frame)
        names = [name] if name in frame.columns else []
        while name not in frame.columns and f"{name}[{len(names)}]" in frame.columns:
            names.append(f"{name}[{len(names)}]")
        if names:
            for column in names:
                values = get_column(frame, column, f"The term {code!r}")
                self.columns[column] = values if self._rows is None else values[self._rows]
            return names
        if self._is_table(value):
            raise ValueError(
                f"The term {code!r} reads from the table {name!r}, so could not be evaluated for "
                "new rows. Put its columns in the data, and name them directly."
            )
        if self._length(value) == n:
            found = split_matrix(name, match_rows(value, repr(name), self._index, n, self._rows))
            self.columns.update(found)
            return list(found)
        return []

    def _is_table(self, value: object) -> bool:
        n = len(self._frame)
        if isinstance(value, dict):
            return any(self._length(column) == n for column in value.values())
        is_frame = isinstance(value, pd.DataFrame) or is_polars_frame(value)
        return is_frame and isinstance(value, Sized) and len(value) == n

    @staticmethod
    def _length(value: object) -> int | None:
        if isinstance(value, _SEQUENCES) or is_polars_column(value):
            return len(value) if getattr(value, "ndim", 1) > 0 else None
        return None

    def _bind_object(
        self, bindings: Bindings, name: str, value: object, code: str, call: ast.Call | None = None
    ) -> None:
        standard = getattr(patsy.builtins, name) if name in patsy.builtins.__all__ else _ABSENT
        if value is not _ABSENT and value is not standard:
            # A copy, so that later changes to a list of knots do not alter predictions.
            mutable = isinstance(value, list | dict | set | np.ndarray | pd.Series)
            bindings.objects[name] = copy.copy(value) if mutable else value
        elif standard is _ABSENT and not hasattr(builtins, str(name)):
            if call is not None:
                hint = function_hint(name, call)
                raise ValueError(f"The term {code!r} calls {name!r}, which is not defined.{hint}")
            raise ValueError(no_column(self._frame, name, f"The term {code!r}") + name_hint(name))

    def _no_data(self, code: str, names: list[str]) -> str:
        if not names:
            return f"The term {code!r} uses no column of the data."
        message = no_column(self._frame, names[0], f"The term {code!r}")
        if (length := self._length(self._namespace.get(names[0]))) is not None:
            message += (
                f" The variable {names[0]!r} has {length:,} values, not one for each of the "
                f"{len(self._frame):,} rows."
            )
        return message
