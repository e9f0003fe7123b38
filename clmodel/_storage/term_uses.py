"""How a term of a formula uses each of the objects that it names."""

from __future__ import annotations

import ast
from contextlib import suppress

import numpy as np
import pandas as pd

from clmodel._data.formula.names import parse_code
from clmodel._storage.codecs import Value

# Functions whose later arguments say how the first is coded.
_CODERS = {"C", "Categorical", "bs", "cc", "cr", "cut", "digitize"}
# What takes the values of a Series and leaves its labels.
_VALUES_ONLY = {"values", "to_numpy", "tolist", "to_list", "list", "tuple", "sorted", "array"}


def _called(node: ast.Call) -> str:
    return getattr(node.func, "id", None) or getattr(node.func, "attr", "")


class Uses:
    """The places where names occur in one term's code."""

    def __init__(self, code: str) -> None:
        self._nodes = nodes = list(ast.walk(parse_code(code)))
        self._parents = {child: node for node in nodes for child in ast.iter_child_nodes(node)}
        self._settings: list[ast.expr] = []
        for node in nodes:
            if isinstance(node, ast.Call):
                is_coder = _called(node) in _CODERS
                self._settings += node.args[1:] if is_coder else []
                self._settings += [k.value for k in node.keywords if is_coder or k.arg == "knots"]

    def _places(self, name: str) -> list[ast.Name]:
        return [node for node in self._nodes if isinstance(node, ast.Name) and node.id == name]

    def _keys(self, name: str) -> list[Value]:
        """Return the keys if the name only occurs as ``name[constant]``, and otherwise none."""
        parents = [(node, self._parents[node]) for node in self._places(name)]
        keys = [
            up.slice for node, up in parents if isinstance(up, ast.Subscript) and up.value is node
        ]
        with suppress(ValueError):
            return [ast.literal_eval(key) for key in keys] if len(keys) == len(parents) else []
        return []

    def is_setting(self, name: str) -> bool:
        """Tell whether the name only gives knots, levels, bins or a contrast."""
        within = {node for setting in self._settings for node in ast.walk(setting)}
        return all(node in within for node in self._places(name))

    def constants(self, name: str) -> frozenset[object]:
        """Return the text that is written in the term, and the keys that it looks up in `name`."""
        written = [node.value for node in self._nodes if isinstance(node, ast.Constant)]
        keys = [key for key in self._keys(name) if isinstance(key, int | float)]
        return frozenset([*(x for x in written if isinstance(x, str)), *keys])

    def needed_part(self, name: str, value: Value) -> object:
        """Return `value` without the entries and row labels that the term never reads."""
        if isinstance(value, dict | list | tuple | np.ndarray | pd.Series) and self._keys(name):
            with suppress(TypeError, LookupError):
                return {key: value[key] for key in self._keys(name)}
        if isinstance(value, pd.Series) and all(map(self._ignores_labels, self._places(name))):
            return value.reset_index(drop=True)
        return value

    def _ignores_labels(self, node: ast.Name) -> bool:
        parent = self._parents[node]
        taker = _called(parent) if isinstance(parent, ast.Call) else getattr(parent, "attr", "")
        return node in self._settings or taker in _VALUES_ONLY
