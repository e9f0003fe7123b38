"""The encoder of a model made from arrays."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from clmodel._data.arrays.matrices import (
    as_floats,
    as_table,
    column_names,
    require_biomarker,
    require_finite,
    without_column,
)
from clmodel._data.columns.frames import as_frame, as_vector, get_column, locate, own_index
from clmodel._data.columns.missing import scan_missing, take
from clmodel._data.columns.readers import finite_numbers
from clmodel._data.columns.values import as_numbers, count_rows, show, unwrap
from clmodel._data.components import SLOPE, keyword_of
from clmodel._data.encoder import Covariates, Encoder, State, describe_absent_offset, intercept
from clmodel._options import did_you_mean


class ArrayEncoder(Encoder):
    """Lays out new rows as the arrays that a model was made from.

    Parameters
    ----------
    columns, fixed, biomarker
        As in `Encoder`.
    sources : dict of str to list
        For each column of each predictor, the name of its variable or its constant value.
    named : list of str
        The predictors whose columns the user named.
    position : int or None
        The column of exog that held the biomarker, if one did.
    offset : str, optional
        The name of the offset's variable.
    """

    kind = "arrays"

    def __init__(
        self,
        columns: dict[str, list[str]],
        fixed: dict[str, float],
        biomarker: str | None,
        sources: dict[str, list[str | float]],
        named: list[str],
        position: int | None,
        offset: str | None = None,
    ) -> None:
        self.columns, self.fixed, self.biomarker = columns, fixed, biomarker
        self.levels, self.offset = {}, offset
        self._sources, self._named, self._position = sources, named, position
        self._first = next(predictor for predictor in columns if predictor != SLOPE)
        self.terms = {
            predictor: {name: slice(j, j + 1) for j, name in enumerate(names)}
            for predictor, names in columns.items()
        }
        self.variables = {
            predictor: list(dict.fromkeys(item for item in items if isinstance(item, str)))
            for predictor, items in sources.items()
        }
        self.variables["biomarker"] = [] if biomarker is None else [biomarker]
        if offset is not None:
            self.variables["offset"] = [offset]

    def encode(self, new: object) -> Covariates:
        """Build the designs for new rows.

        Parameters
        ----------
        new : DataFrame, dict or array_like
            A table of the model's variables; or a dict of arrays under the constructor's
            keywords, which may leave out constant designs; or an array, which stands for exog.

        Returns
        -------
        Covariates
            Rows with missing values are marked as incomplete.
        """
        new = as_table(new)
        needed = list(dict.fromkeys(name for names in self.variables.values() for name in names))
        if isinstance(new, Mapping):
            keywords = {*map(self._keyword, self.columns), "biomarker"}
            if any(key in keywords and key not in needed for key in new):
                return self._from_arrays(new)
            return self._from_variables(as_frame(new), needed)
        if isinstance(new, pd.DataFrame) and (column_names(new) or not needed):
            return self._from_variables(new.rename(columns=str), needed)
        if isinstance(new, pd.Series) and needed and all(name in new.index for name in needed):
            return self._from_variables(as_frame(new), needed)
        # Where exog holds no variable, a vector can only be the biomarker.
        lone = self._position is None and needed == [self.biomarker] and unwrap(new).ndim < 2
        return self._from_arrays({"biomarker" if lone else "exog": new})

    def decode(self, covariates: Covariates) -> dict[str, np.ndarray]:
        """Read each variable back from the designs."""
        found = {}
        if self.biomarker is not None and covariates.biomarker is not None:
            found[self.biomarker] = covariates.biomarker
        if self.offset is not None and covariates.offset is not None:
            found[self.offset] = covariates.offset
        for predictor, sources in self._sources.items():
            for source, column in zip(sources, covariates.designs[predictor].T):
                if isinstance(source, str):
                    found.setdefault(source, column)
        return found

    def term_levels(self, predictor: str, term: str) -> tuple[list[str], np.ndarray]:
        """Refuse: arrays do not say which columns code one factor."""
        raise ValueError(
            f"{term!r} is not a categorical term: a model made from arrays has none. "
            "Use from_formula."
        )

    def _keyword(self, predictor: str) -> str:
        return "exog" if predictor == self._first else keyword_of(predictor)

    def _from_variables(self, frame: pd.DataFrame, needed: list[str]) -> Covariates:
        if self.offset is not None and self.offset not in frame.columns:
            raise ValueError(describe_absent_offset(self.offset))
        values = {
            name: as_numbers(get_column(frame, name, "The model"), f"Column {name!r}")
            for name in needed
        }
        designs = {name: self._assemble(name, values, len(frame)) for name in self.columns}
        biomarker = None if self.biomarker is None else values[self.biomarker]
        offset = None if self.offset is None else values[self.offset]
        return self._finish(designs, biomarker, offset, frame.index)

    def _assemble(self, predictor: str, values: dict[str, np.ndarray], n: int) -> np.ndarray:
        sources = self._sources[predictor]
        if sources == [1.0]:
            return intercept(n)
        design = np.empty((n, len(sources)))
        for j, source in enumerate(sources):
            design[:, j] = values[source] if isinstance(source, str) else source
        return design

    def _from_arrays(self, given: Mapping[str, object]) -> Covariates:
        predictors = {self._keyword(predictor): predictor for predictor in self.columns}
        keywords = list(predictors) if self.biomarker is None else [*predictors, "biomarker"]
        given = {key: value for key, value in given.items() if value is not None}
        if self.offset is not None:
            keywords.append("offset")
            if "offset" not in given:
                raise ValueError(describe_absent_offset("offset"))
        index = own_index(given)
        parts = {}
        for key, value in given.items():
            if key not in keywords:
                raise ValueError(
                    f"The new data has an array {key!r}, but the model takes {show(keywords, 12)}."
                    + did_you_mean(key, keywords)
                )
            if key not in predictors:
                part = as_vector(np.atleast_1d(as_floats(value, key)), key)
            else:
                part = self._read(as_table(value), predictors[key], "biomarker" in given)
            if index is not None and isinstance(value, pd.Series | pd.DataFrame):
                part = take(part, locate(value.index, index, None, key))
            parts[key] = part
        sizes = {len(part) for part in parts.values()} - {1}
        if len(sizes) > 1:
            found = ", ".join(f"{key} has {count_rows(len(part))}" for key, part in parts.items())
            raise ValueError(f"The new arrays differ in length: {found}.")
        n = sizes.pop() if sizes else 1
        parts = {key: np.broadcast_to(part, (n, *part.shape[1:])) for key, part in parts.items()}
        if self._position is not None and "exog" in parts:
            exog = parts["exog"]
            if exog.shape[1] > len(self.columns[self._first]):
                parts.setdefault("biomarker", exog[:, self._position])
                parts["exog"] = without_column(exog, self._position)
        absent = [k for k in keywords if k not in parts and self.variables[predictors.get(k, k)]]
        if absent:
            raise ValueError(
                f"The new data lacks {show(absent)}. Pass a dict of arrays with the keys "
                f"{show([*given, *absent], 12)}, or a DataFrame of the model's variables."
            )
        designs = {
            predictor: parts[key] if key in parts else self._assemble(predictor, {}, n)
            for key, predictor in predictors.items()
        }
        if index is None or len(index) != n:
            index = pd.RangeIndex(n)
        offset = None if self.offset is None else parts["offset"]
        return self._finish(designs, parts.get("biomarker"), offset, index)

    def _read(self, value: object, predictor: str, has_biomarker: bool) -> np.ndarray:
        """Return one design as a matrix; exog may still hold the biomarker."""
        key, names = self._keyword(predictor), self.columns[predictor]
        layouts = [names]
        if key == "exog" and self._position is not None:
            whole = [*names[: self._position], str(self.biomarker), *names[self._position :]]
            layouts = [names, whole] if has_biomarker else [whole]
        if predictor in self._named and isinstance(value, pd.DataFrame) and column_names(value):
            frame = value.rename(columns=str)
            value = pd.DataFrame(
                {name: get_column(frame, name, f"The model's {key}") for name in layouts[0]},
                index=value.index,
            )
        matrix = as_floats(value, key)
        if matrix.ndim < 2:
            is_column = len(layouts[0]) == 1 or isinstance(value, pd.Series)
            matrix = matrix.reshape((-1, 1) if is_column else (1, -1))
        if matrix.shape[1] not in map(len, layouts):
            raise ValueError(
                f"The new {key} has shape {unwrap(value).shape}, but needs the columns "
                f"{show(layouts[0], 12)}."
            )
        return matrix

    def _finish(
        self,
        designs: dict[str, np.ndarray],
        biomarker: np.ndarray | None,
        offset: np.ndarray | None,
        index: pd.Index,
    ) -> Covariates:
        parts = [*designs.items(), ("biomarker", biomarker), ("offset", offset)]
        complete, _ = scan_missing((name, part) for name, part in parts if part is not None)
        for predictor, design in designs.items():
            designs[predictor] = design = take(design, complete)
            require_finite(design, self.columns[predictor], self._keyword(predictor))
            if self._sources[predictor] == [1.0] and (design == 1).all():
                designs[predictor] = intercept(len(design))
        if biomarker is not None:
            biomarker = take(biomarker, complete)
            require_biomarker(biomarker, str(self.biomarker))
        if offset is not None:
            offset = finite_numbers(take(offset, complete), "offset")
        return Covariates(designs, biomarker, index, complete, offset)

    def _biomarker_of(self, values: np.ndarray) -> np.ndarray:
        return values

    def _to_state(self) -> State:
        return {
            "columns": self.columns,
            "fixed": self.fixed,
            "biomarker": self.biomarker,
            "sources": self._sources,
            "named": self._named,
            "position": self._position,
            **({} if self.offset is None else {"offset": self.offset}),
        }

    @classmethod
    def _from_state(cls, state: State) -> ArrayEncoder:
        return cls(**{key: value for key, value in state.items() if key != "kind"})
