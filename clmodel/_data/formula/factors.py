"""One expression of a formula, such as ``np.log(dose)`` or ``C(site)``, and its values."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Protocol

import numpy as np
import pandas as pd
import patsy
import patsy.builtins
import patsy.state

from clmodel._data.columns.state import pack, unpack
from clmodel._data.columns.text import reject_numbers_as_text, reject_respelt_levels
from clmodel._data.columns.values import (
    Values,
    all_finite,
    count_rows,
    describe_infinite,
    describe_limits,
    factorize,
    find_missing,
    kind_of,
    plain,
    python_value,
    show,
    sort_labels,
    unwrap,
)
from clmodel._data.encoder import State
from clmodel._data.formula.habits import check_bitwise
from clmodel._data.formula.rowwise import Arithmetic, as_arithmetic

_MARKED = type(patsy.builtins.C([]))
# Arithmetic on arrays of these types gives what it gives on Series.
_PLAIN_NUMBERS = (np.dtype(np.float64), np.dtype(np.int64))


class _Marked(Protocol):
    """What ``C()`` returns."""

    data: object
    contrast: object
    levels: Sequence[object] | None


class _Standardize(patsy.state.Standardize):
    """patsy's ``standardize``, without its Python loop of several seconds per million rows."""

    def memorize_chunk(self, x: Values, *args: object, **kwargs: object) -> None:
        matrix = np.asarray(x, dtype=np.float64).reshape(len(x), -1)
        self.current_n = len(matrix)
        self.current_mean = matrix.mean(axis=0)
        self.current_M2 = matrix.var(axis=0) * len(matrix)


class Factor:
    """A patsy factor that can be saved, and that explains what is wrong with its values.

    Parameters
    ----------
    code : str
        The expression.
    inputs : dict of str to list of str
        The column behind each per-row name in it, or the columns if that is a matrix.
    objects : dict
        What its other names stand for, apart from patsy's and Python's builtins.

    Attributes
    ----------
    columns : list of str
        The raw variables that it uses.
    levels : list or None
        Its levels if it is categorical, once it has been fitted.
    by_row : bool
        False if a row's value depends on the other rows, as in ``I(x - x.mean())``.
    """

    def __init__(self, code: str, inputs: dict[str, list[str]], objects: dict[str, object]) -> None:
        self.code, self._inputs, self.objects = code, inputs, objects
        self.columns = [column for columns in inputs.values() for column in columns]
        self.levels: list[object] | None = None
        self.by_row = True
        if self._arithmetic is None:
            # A term that patsy cannot read is refused at once.
            _ = self._prepared

    @property
    def _arithmetic(self) -> Arithmetic | None:
        """The expression, if it is plain arithmetic on single columns, which needs no patsy."""
        found = as_arithmetic(self.code)
        if found is None or any(k != "np" or v is not np for k, v in self.objects.items()):
            return None
        return found if self._inputs == {name: [name] for name in found.names} else None

    @cached_property
    def _prepared(self) -> tuple[patsy.EvalFactor, State, int]:
        """The factor as patsy has it, its memory, and its number of passes over the rows."""
        factor = patsy.EvalFactor(self.code)
        memory: State = {}
        with self._explained({}):
            passes = factor.memorize_passes_needed(memory, patsy.EvalEnvironment([self.objects]))
        return factor, memory, passes

    def learn(self, data: Mapping[str, Values]) -> None:
        """Let stateful transforms, such as ``center`` and ``bs``, see the training rows."""
        if self._arithmetic is not None:
            return
        check_bitwise(self.code, lambda part: self._evaluate_part(part, data))
        factor, memory, passes = self._prepared
        transforms = memory["transforms"]
        for name, transform in transforms.items():
            if type(transform) is patsy.state.Standardize:
                transforms[name] = _Standardize()
        with self._explained(data):
            for i in range(passes):
                factor.memorize_chunk(memory, i, self._arguments(data))
                factor.memorize_finish(memory, i)
        for transform in transforms.values():
            for name, value in vars(transform).items():
                # patsy sums in long doubles, which other platforms cannot read back.
                if isinstance(value, np.ndarray) and value.dtype == np.longdouble:
                    setattr(transform, name, value.astype(np.float64))

    def _evaluate_part(self, part: str, data: Mapping[str, Values]) -> np.ndarray | None:
        """Return the values of part of the expression; None if it cannot be evaluated alone."""
        factor, arguments = patsy.EvalFactor(part), self._arguments(data)
        memory: State = {}
        try:
            with np.errstate(all="ignore"):
                environment = patsy.EvalEnvironment([self.objects])
                for i in range(factor.memorize_passes_needed(memory, environment)):
                    factor.memorize_chunk(memory, i, arguments)
                    factor.memorize_finish(memory, i)
                return np.asarray(factor.eval(memory, arguments))
        except patsy.PatsyError:
            return None

    def _result(self, data: Mapping[str, Values]) -> object:
        """Return whatever the expression gives."""
        if (arithmetic := self._arithmetic) is not None:
            columns = {name: data[name] for name in arithmetic.names}
            if all(type(x) is np.ndarray and x.dtype in _PLAIN_NUMBERS for x in columns.values()):
                # Several times quicker than patsy with Series, which is left to word any error.
                with suppress(ArithmeticError, TypeError, ValueError):
                    return arithmetic.evaluate({name: x.copy() for name, x in columns.items()})
        factor, memory, _ = self._prepared
        with self._explained(data):
            return factor.eval(memory, self._arguments(data))

    def evaluate(self, data: Mapping[str, Values]) -> tuple[Values, _Marked | None]:
        """Return the expression's unchecked values, and its ``C()`` wrapper if it has one."""
        result = self._result(data)
        marked: _Marked | None = result if isinstance(result, _MARKED) else None
        values = unwrap(result if marked is None else marked.data)
        n = len(data[self.columns[0]])
        if values.ndim not in (1, 2) or len(values) != n:
            raise ValueError(
                f"The term {self.code!r} must give a value for each of the {count_rows(n)}, but "
                f"its result has shape {values.shape}."
            )
        if values.dtype.kind == "c":
            raise ValueError(f"{self._subject} has complex values: {show(values.ravel())}.")
        return (values[:, 0] if values.shape[1:] == (1,) else values), marked

    def fit(self, data: Mapping[str, Values]) -> tuple[np.ndarray, object]:
        """Learn from the training rows, and return their `values` and the contrast asked for."""
        values, contrast = self._fit(data)
        by_text = self._is_column or self._arithmetic is not None
        self.by_row = by_text or self._agrees_on_extremes(data, values)
        return values, contrast

    def _agrees_on_extremes(self, data: Mapping[str, Values], values: np.ndarray) -> bool:
        """Tell whether the lowest and the highest rows have the same values on their own."""
        key = values.reshape(len(values), -1)[:, 0]
        for rows in ([key.argmin()] * 2, [key.argmax()] * 2):
            try:
                alone = self.values({name: data[name][rows] for name in self.columns})
            except ValueError:
                return False
            if not (
                np.array_equal(alone, values[rows])
                or np.allclose(alone, values[rows], rtol=1e-6, atol=1e-9, equal_nan=True)
            ):
                return False
        return True

    def _fit(self, data: Mapping[str, Values]) -> tuple[np.ndarray, object]:
        self.learn(data)
        values, marked = self.evaluate(data)
        if values.ndim == 2:
            if marked is not None or values.dtype.kind not in "iuf":
                raise ValueError(f"The term {self.code!r} has several columns, so must be numeric.")
            return self._convert(values, data), None
        if marked is None and values.dtype.kind == "f":
            return self._convert(values, data), None
        values = self._complete(values, data)
        kind = kind_of(values)
        if marked is not None and marked.levels is not None:
            self.levels = [python_value(level) for level in marked.levels]
        elif marked is not None or kind != "number":
            if marked is None and kind == "text":
                reject_numbers_as_text(self._subject, self.code, values)
                reject_respelt_levels(self._subject, self.code, values)
            if marked is None and kind == "time":
                raise ValueError(
                    f"The term {self.code!r} holds dates or durations. Convert it to numbers, or "
                    f"write C({self.code}) if its values are categories."
                )
            self.levels = [False, True] if kind == "bool" else levels_of(values)
        return self._convert(values, data), None if marked is None else marked.contrast

    def values(self, data: Mapping[str, Values]) -> np.ndarray:
        """Return codes into `levels` if categorical, or else an (n, k) float matrix."""
        if not self.by_row:
            raise ValueError(
                f"The term {self.code!r} depends on all the rows at once, so it would mean "
                "something else for new ones. Make it a column of the data, or use center() or "
                "standardize(), which remember the training data."
            )
        values, _ = self.evaluate(data)
        return self._convert(values if self.levels is None else self._complete(values, data), data)

    @property
    def _is_column(self) -> bool:
        name = self.columns[0]
        return self.code in (name, f"Q({name!r})", f'Q("{name}")')

    @property
    def _subject(self) -> str:
        return f"Column {self.columns[0]!r}" if self._is_column else f"The term {self.code!r}"

    def _arguments(self, data: Mapping[str, Values]) -> dict[str, object]:
        # Series, so that x.str and x.isin work; copies, so that a function cannot alter the data.
        return {
            name: pd.Series(data[columns[0]], dtype=data[columns[0]].dtype, copy=True)
            if columns[0] != f"{name}[0]"
            else np.column_stack([data[column] for column in columns])
            for name, columns in self._inputs.items()
        }

    @contextmanager
    def _explained(self, data: Mapping[str, Values]) -> Iterator[None]:
        """Silence log(0), and reword patsy's errors, blaming a column where one is at fault."""
        try:
            with np.errstate(all="ignore"):
                yield
        except (patsy.PatsyError, ValueError) as error:
            for column in self.columns if data else []:
                kind = kind_of(data[column])
                if kind == "text" or (
                    kind == "category" and describe_limits(levels_of(data[column]))
                ):
                    term = column if str(column).isidentifier() else f"Q({column!r})"
                    reject_numbers_as_text(f"Column {column!r}", term, data[column])
            self._reject_infinite_inputs(data)
            cause = error.__cause__ or error
            if isinstance(cause, NotImplementedError) and "knots" in str(cause):
                raise ValueError(
                    f"The term {self.code!r} has no value outside its outer knots, which by "
                    "default are the ends of the training data. Widen them with lower_bound= and "
                    "upper_bound=, or use cr(), which extrapolates."
                ) from cause
            raise ValueError(f"The term {self.code!r} cannot be evaluated: {cause}") from cause

    def _complete(self, values: Values, data: Mapping[str, Values]) -> Values:
        if (missing := find_missing(values)) is not None:
            where = locate_values(self.columns, data, missing)
            raise ValueError(f"The term {self.code!r} has no value {where}.")
        return plain(values)

    def _convert(self, values: Values, data: Mapping[str, Values]) -> np.ndarray:
        if self.levels is None:
            return np.asarray(values, dtype=np.float64).reshape(len(values), -1)
        return level_codes(values, self.levels, self._subject)

    def _reject_infinite_inputs(self, data: Mapping[str, Values]) -> None:
        for column in self.columns if data else []:
            values = data[column]
            if values.dtype.kind == "f" and len(bad := values[np.isinf(values)]):
                raise ValueError(describe_infinite(f"Column {column!r}", bad))

    def check(self, values: np.ndarray, data: Mapping[str, Values], is_biomarker: bool) -> None:
        """Refuse NaN and infinite values, except -inf in a biomarker."""
        if self.levels is None and not is_usable(values, is_biomarker):
            if not is_biomarker:
                self._reject_infinite_inputs(data)
            raise ValueError(not_finite(self.code, self.columns, values, data, is_biomarker))

    @property
    def transforms(self) -> list[object]:
        """Its stateful transforms, in order of appearance: patsy's names for them are private."""
        return [] if self._arithmetic else list(self._prepared[1]["transforms"].values())

    def to_state(self) -> State:
        """Return the factor as builtins and arrays."""
        objects = {}
        for name, value in self.objects.items():
            try:
                objects[name] = pack(value)
            except Exception as error:
                message = f"{name!r}, in the term {self.code!r}, cannot be saved: {error}"
                raise TypeError(message) from error
        return {
            "code": self.code,
            "inputs": self._inputs,
            "objects": objects,
            "levels": pack(self.levels),
            "by_row": self.by_row,
            "transforms": [pack(vars(item)) for item in self.transforms],
        }

    @classmethod
    def from_state(cls, state: State) -> Factor:
        """Undo `to_state`."""
        objects = {name: unpack(value) for name, value in state["objects"].items()}
        factor = cls(state["code"], state["inputs"], objects)
        factor.levels, factor.by_row = unpack(state["levels"]), state["by_row"]
        for transform, saved in zip(factor.transforms, state["transforms"]):
            transform.__dict__ = unpack(saved)
        return factor


def levels_of(values: Values) -> list[object]:
    """Return the values that occur: in a Categorical's own order, or else sorted."""
    if isinstance(values, pd.Categorical):
        return [python_value(level) for level in values.remove_unused_categories().categories]
    return sort_labels(factorize(values)[1])


def level_codes(values: Values, levels: list[object], what: str) -> np.ndarray:
    """Return each value's position among `levels`."""
    codes, distinct = factorize(values)
    position = {level: i for i, level in enumerate(levels)}
    if unknown := [value for value in distinct if value not in position]:
        raise ValueError(
            f"{what} has unknown levels: {show(unknown)}. The model's are {show(levels, 12)}."
        )
    return np.array([position[value] for value in distinct], dtype=np.intp)[codes]


def is_usable(values: np.ndarray, is_biomarker: bool) -> bool:
    """Tell whether values are all finite, or in a biomarker -inf."""
    return bool(values.max() < np.inf) if is_biomarker else all_finite(values)


def locate_values(columns: list[str], data: Mapping[str, Values], rows: np.ndarray) -> str:
    """Describe some rows by their raw values."""
    where = " and ".join(f"{column!r} is {show(data[column][rows])}" for column in columns)
    return f"in {count_rows(np.count_nonzero(rows))}, where {where}"


def not_finite(
    term: str,
    columns: list[str],
    values: np.ndarray,
    data: Mapping[str, Values],
    is_biomarker: bool,
) -> str:
    """Word the error for a term with NaN or infinite values."""
    if np.isnan(values).any():
        rows = np.isnan(values).any(axis=1)
        return f"The term {term!r} is undefined (NaN) {locate_values(columns, data, rows)}."
    bad = values == np.inf if is_biomarker else np.isinf(values)
    message = (
        f"The term {term!r} is {show(values[bad])} {locate_values(columns, data, bad.any(axis=1))}."
    )
    if is_biomarker:
        return f"{message} A biomarker must be finite, or -inf for the log of a dose of 0."
    if "log" in term and (values[bad] < 0).all():
        return f"{message} Only a biomarker can be the log of 0: pass biomarker={term!r}."
    return f"{message} Covariates must be finite."
