"""Which of the user's objects may go into a file that must hold no rows.

Nothing marks a list as a piece of a column, so this lists what is allowed, and the rest is refused.
"""

from __future__ import annotations

import datetime
import dis
import numbers
import pickletools
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from types import (
    BuiltinMethodType,
    CodeType,
    FunctionType,
    GetSetDescriptorType,
    MappingProxyType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)

import cloudpickle
import numpy as np
import pandas as pd

from clmodel._data.columns.code import FRAGILE, library_of, public_name
from clmodel._data.columns.state import CONTRASTS, is_frozen_distribution
from clmodel._storage.codecs import Value

#: The most categories, cut points or attributes that are taken for a definition and not for data.
FEW = 8
_LONGEST_TEXT = 100
# A cut point that someone chose has no more significant digits than this.
_ROUND_DIGITS = 3
_SCALARS = (
    *(type(None), numbers.Number, np.bool_, np.datetime64, np.dtype, range),
    *(datetime.date, datetime.time, datetime.timedelta, datetime.tzinfo, pd.Period, pd.Interval),
    *(GetSetDescriptorType, MemberDescriptorType),
)
_SEQUENCES = (list, tuple, set, frozenset, np.ndarray, pd.Index, pd.api.extensions.ExtensionArray)
# All that the pickle of an importable function or class is made of.
_REFERENCE = {"PROTO", "FRAME", "SHORT_BINUNICODE", "MEMOIZE", "BINGET", "STACK_GLOBAL", "STOP"}
# Python's own descriptions of a class.
_OF_EVERY_CLASS = {
    *("__annotations__", "__dataclass_fields__", "__dataclass_params__", "__doc__", "_abc_impl"),
    *("__match_args__", "__slotnames__", "__static_attributes__"),
}

Parts = list[tuple[str, object]]


@dataclass(frozen=True)
class Allowance:
    """What the file holds anyway, so that a collection may hold it too.

    Attributes
    ----------
    categories : frozenset
        The levels, kept in the file, of the term's variables.
    written : frozenset
        The constants in the text of the term, or of a function that it calls.
    length : int
        For knots, levels and the like: the most entries that the term's columns can account for.
    """

    categories: frozenset[object] = frozenset()
    written: frozenset[object] = frozenset()
    length: int = 0

    def covers(self, labels: list[object]) -> bool:
        """Tell whether these are categories or written constants."""
        if not all(map(_is_scalar, labels)):
            return False
        found = set(labels)
        # A table of all the categories may have a few that the data lack.
        whole = bool(self.categories) and found >= self.categories and len(found) <= FEW
        return whole or found <= self.categories | self.written


def find_holder(value: object, name: str, allowance: Allowance) -> str | None:
    """Return the name and type of a part of `value` that could hold rows; None if there is none."""
    # The objects are kept with their ids, which could otherwise be used again.
    queue, seen = [(name, value, allowance)], {}
    while queue:
        name, value, allowance = queue.pop()
        if (id(value), allowance) in seen or _is_scalar(value) or _is_reference(value):
            continue
        seen[id(value), allowance] = value
        if isinstance(value, FunctionType):
            texts = (x for code in _codes(value.__code__) for x in code.co_consts)
            written = allowance.written | {x for x in texts if isinstance(x, str)}
            allowance = Allowance(allowance.categories, written)
        parts = _parts(value, allowance)
        if parts is None:
            return f"{name!r} ({type(value).__name__})"
        inner = allowance if _is_collection(value) else replace(allowance, length=0)
        queue += [(label or name, part, inner) for label, part in parts]
    return None


def _is_scalar(value: object) -> bool:
    if isinstance(value, re.Pattern):
        value = value.pattern
    return len(value) <= _LONGEST_TEXT if isinstance(value, str) else isinstance(value, _SCALARS)


def _is_collection(value: object) -> bool:
    return isinstance(value, (*_SEQUENCES, dict, pd.Series, pd.DataFrame))


def _is_reference(value: object) -> bool:
    """Tell whether only the name of `value` is saved."""
    if isinstance(value, ModuleType):
        name, copied = value.__name__, cloudpickle.list_registry_pickle_by_value()
        is_copied = any(f"{name}.".startswith(f"{package}.") for package in copied)
        return sys.modules.get(name) is value and not is_copied
    if public_name(value):
        return True
    if callable(value):
        with suppress(Exception):
            return all(
                op.name in _REFERENCE for op, _, _ in pickletools.genops(cloudpickle.dumps(value))
            )
    return False


def _parts(value: Value, allowance: Allowance) -> Parts | None:
    """Return what is saved with `value`, each with its name if it has one; None to refuse it."""
    if _is_collection(value):
        return _members(value, allowance)
    if type(value) in CONTRASTS.values():
        return []
    if isinstance(value, FunctionType):
        return list(_function_parts(value))
    if isinstance(value, MethodType) and library_of(value.__self__) not in FRAGILE:
        return [("", value.__self__), ("", value.__func__)]
    if isinstance(value, MethodType | BuiltinMethodType):
        return [("", value.__self__)]
    if isinstance(value, staticmethod | classmethod):
        return [("", value.__func__)]
    if isinstance(value, property):
        return [("", part) for part in (value.fget, value.fset, value.fdel)]
    if isinstance(value, partial):
        unnamed = [("", part) for part in (value.func, *value.args)]
        return [*unnamed, *value.keywords.items(), *vars(value).items()]
    if is_frozen_distribution(value) and hasattr(value, "kwds"):
        family = getattr(sys.modules["scipy.stats"], value.dist.name, None)
        own = family if type(family) is type(value.dist) else value.dist
        return [*(("", part) for part in (own, *value.args)), *value.kwds.items()]
    if isinstance(value, MappingProxyType):
        return _class_attributes(value)
    if isinstance(value, type):
        return [*_class_attributes(vars(value)), *(("", base) for base in value.__bases__)]
    if _is_plain_instance(value):
        return [("", type(value)), *vars(value).items()]
    return None


def _class_attributes(namespace: Mapping[str, object]) -> Parts:
    return [(name, value) for name, value in namespace.items() if name not in _OF_EVERY_CLASS]


def _is_plain_instance(value: object) -> bool:
    """Tell whether `value` is saved as its class and a few attributes, and nothing else."""
    hooks = {"__reduce__", "__reduce_ex__", "__getstate__", "__getnewargs__", "__slots__"}
    classes = type(value).__mro__[:-1]
    plain = not any(hooks & set(vars(cls)) or cls.__module__ == "builtins" for cls in classes)
    if not (plain or type(value) is SimpleNamespace) or not hasattr(value, "__dict__"):
        return False
    return len(vars(value)) <= FEW or type(value) is np.vectorize


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _function_parts(function: FunctionType) -> Iterator[tuple[str, object]]:
    for code in _codes(function.__code__):
        for step in dis.get_instructions(code):
            is_global = step.opname.endswith("_GLOBAL") or step.opname == "LOAD_NAME"
            if is_global and step.argval in function.__globals__:
                yield step.argval, function.__globals__[step.argval]
    code = function.__code__
    for name, cell in zip(code.co_freevars, function.__closure__ or ()):
        # A cell is empty until its variable is assigned.
        with suppress(ValueError):
            yield name, cell.cell_contents
    arguments = code.co_varnames[: code.co_argcount]
    yield from zip(reversed(arguments), reversed(function.__defaults__ or ()))
    yield from (function.__kwdefaults__ or {}).items()
    yield from vars(function).items()


def _members(value: Value, allowance: Allowance) -> Parts | None:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return [("", value.item())]
    if len(value) > max(FEW, allowance.length, len(allowance.categories | allowance.written)):
        return None
    if isinstance(value, pd.DataFrame):
        return None
    is_setting = len(value) <= allowance.length
    if isinstance(value, dict | pd.Series):
        keys = list(value.keys())
        items = [item for _, item in value.items()]
        # A Series of knots is labelled by position, or by the probabilities of its quantiles.
        unlabelled = keys == list(range(len(keys))) or all(
            isinstance(key, float) and 0 <= key <= 1 for key in keys
        )
        allowed = allowance.covers(keys) or (is_setting and unlabelled)
    else:
        items = list(value)
        allowed = (
            is_setting
            or allowance.covers(items)
            or _are_cut_points(items)
            or all(map(callable, items))
            # NumPy's sums over one column are arrays of one number.
            or (isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind in "biuf")
        )
    return [("", item) for item in (*items, *_unseen(value))] if allowed else None


def _unseen(value: Value) -> list[object]:
    """Return what is saved with a collection besides its members."""
    if library_of(value) != "pandas":
        return [*getattr(value, "__dict__", {}).values(), getattr(value, "default_factory", None)]
    dtypes = [value.dtype, *([value.index.dtype] if isinstance(value, pd.Series) else [])]
    return [dtype.categories for dtype in dtypes if isinstance(dtype, pd.CategoricalDtype)]


def _are_cut_points(items: list[Value]) -> bool:
    """Tell whether these are a few round numbers in rising order."""
    return (
        len(items) <= FEW
        and all(isinstance(x, numbers.Real) for x in items)
        and all(float(f"{x:.{_ROUND_DIGITS}g}") == x for x in map(float, items))
        and all(a < b for a, b in pairwise(items))
    )
