"""The encoder of a model made from formulas."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from clmodel._data.columns.frames import as_frame, get_column
from clmodel._data.columns.missing import scan_missing, take
from clmodel._data.columns.state import pack, unpack
from clmodel._data.columns.values import Values, all_finite, as_numbers, kind_of, plain, show
from clmodel._data.encoder import Covariates, Encoder, State, describe_absent_offset, intercept
from clmodel._data.formula.factors import Factor, is_usable, level_codes, locate_values, not_finite
from clmodel._data.formula.terms import Subterm, describe_term, multiply
from clmodel._options import choose, did_you_mean


class Offset(NamedTuple):
    """The code of the factor that gives the offset, and whether the user gave it as an array."""

    code: str
    is_array: bool


class FormulaEncoder(Encoder):
    """Evaluates a model's formulas on new rows.

    Parameters
    ----------
    columns, fixed, levels
        As in `Encoder`.
    factors : dict of str to Factor
        The fitted factors of all the formulas, by their code.
    subterms : dict of str to list of Subterm
        The layout of each predictor's design.
    biomarker : Subterm or None
        The biomarker's term.
    kinds : dict of str to str
        What each raw variable was in training: "number", "bool", "text", "time", "category" or
        "ordered".
    zones : dict of str to str
        The time zone of each raw variable that had one in training.
    offset : Offset or None
        The offset's term.
    """

    kind = "formulas"

    def __init__(
        self,
        columns: dict[str, list[str]],
        fixed: dict[str, float],
        levels: dict[str, list[object]],
        factors: dict[str, Factor],
        subterms: dict[str, list[Subterm]],
        biomarker: Subterm | None,
        kinds: dict[str, str],
        zones: dict[str, str],
        offset: Offset | None,
    ) -> None:
        self.columns, self.fixed, self.levels = columns, fixed, levels
        self.factors, self._subterms, self._marker, self.kinds = (
            factors,
            subterms,
            biomarker,
            kinds,
        )
        self.biomarker = None if biomarker is None else biomarker.term
        self.terms = {predictor: {} for predictor in subterms}
        for predictor, slices in self.terms.items():
            for subterm in subterms[predictor]:
                start = slices[subterm.term].start if subterm.term in slices else subterm.start
                slices[subterm.term] = slice(start, subterm.stop)
        self.variables = {predictor: self._used(items) for predictor, items in subterms.items()}
        self.variables["biomarker"] = [] if biomarker is None else self._used([biomarker])
        self._zones, self._offset = zones, offset
        self.offset = None if offset is None else offset.code
        if offset is not None:
            self.variables["offset"] = list(dict.fromkeys(factors[offset.code].columns))

    def _used(self, subterms: list[Subterm]) -> list[str]:
        factors = [self.factors[code] for subterm in subterms for code in subterm.factors]
        return list(dict.fromkeys(column for factor in factors for column in factor.columns))

    def encode(self, new: object) -> Covariates:
        """Build the designs for new rows.

        Parameters
        ----------
        new : DataFrame, dict or Series
            The raw variables; the response is not needed. A Series is one row.

        Returns
        -------
        Covariates
            Rows with missing values are marked as incomplete.
        """
        return self.encode_without(as_frame(new), ())

    def encode_without(self, new: pd.DataFrame, absent: Collection[str]) -> Covariates:
        """Do as `encode` does, but with 0 for every term that uses an `absent` variable."""
        names = [name for name in self.kinds if name not in absent]
        is_array = self._offset is not None and self._offset.is_array
        if is_array and self.offset in names and self.offset not in new.columns:
            raise ValueError(describe_absent_offset(str(self.offset)))
        raw = {name: get_column(new, name, "The model") for name in names}
        complete, _ = scan_missing(raw.items())
        n = len(new) if complete is None else np.count_nonzero(complete)
        if n == 0:
            # Splines and the user's functions need not cope with empty input.
            designs = {name: np.empty((0, len(names))) for name, names in self.columns.items()}
            biomarker = None if self._marker is None else np.empty(0)
            offset = None if self._offset is None else np.empty(0)
            return Covariates(designs, biomarker, new.index, complete, offset)
        data = {name: self._conform(name, take(values, complete)) for name, values in raw.items()}
        values = {
            code: factor.values(data)
            for code, factor in self.factors.items()
            if all(name in data for name in factor.columns)
        }
        return self.build(values, data, new.index, complete)

    def _conform(self, name: str, values: Values) -> Values:
        """Give a new column the type that it had in training."""
        kind, what = self.kinds[name], f"Column {name!r}"
        if kind in ("category", "ordered"):
            codes = level_codes(plain(values), self.levels[name], what)
            categories = pd.Index(self.levels[name], tupleize_cols=False)
            return pd.Categorical.from_codes(codes, categories, ordered=kind == "ordered")
        values = plain(np.asarray(values) if isinstance(values, pd.Categorical) else values)
        if name in self._zones and isinstance(values.dtype, pd.DatetimeTZDtype):
            # The same instant must have the same hour as it had in training.
            return pd.DatetimeIndex(values).tz_convert(self._zones[name]).array
        if kind == kind_of(values) or kind == "text":
            return values
        if kind == "number":
            return as_numbers(values, what)
        if kind == "bool":
            return level_codes(values, [False, True], what).astype(bool)
        raise ValueError(f"{what} must hold dates or durations, not {show(values)}.")

    def build(
        self,
        values: Mapping[str, np.ndarray],
        data: Mapping[str, Values],
        index: pd.Index,
        complete: np.ndarray | None = None,
    ) -> Covariates:
        """Return the covariates of the rows in `index`, from the factors' values where complete."""
        n = len(index) if complete is None else int(np.count_nonzero(complete))
        designs = {}
        for predictor, subterms in self._subterms.items():
            if len(self.columns[predictor]) == 1 and not subterms[0].factors:
                designs[predictor] = intercept(n)
                continue
            designs[predictor] = design = self._allocate(predictor, n)
            for subterm in subterms:
                if subterm.stop > subterm.start:
                    design[:, subterm.start : subterm.stop] = self._checked(
                        subterm, values, data, n
                    )
        marker = self._marker
        biomarker = None if marker is None else self._checked(marker, values, data, n)[:, 0]
        offset = None if self.offset is None else values.get(self.offset, np.zeros((n, 1)))[:, 0]
        if offset is not None and not all_finite(offset):
            bad = ~np.isfinite(offset)
            raise ValueError(
                f"The offset {self.offset!r} must be finite, but is {show(offset[bad])} "
                f"{locate_values(self.variables['offset'], data, bad)}."
            )
        return Covariates(designs, biomarker, index, complete, offset)

    def _allocate(self, predictor: str, n: int) -> np.ndarray:
        width = len(self.columns[predictor])
        try:
            return np.empty((n, width))
        except MemoryError:
            widest = max(
                self._subterms[predictor], key=lambda subterm: subterm.stop - subterm.start
            )
            raise MemoryError(
                f"A design of {n:,} rows and {width:,} columns needs {8e-9 * n * width:.1f} GB. "
                f"Its largest part is {describe_term(widest.term, predictor)}. Use fewer terms or "
                "levels, or add up equal rows into counts with trials=."
            ) from None

    def _checked(
        self, subterm: Subterm, values: Mapping[str, np.ndarray], data: Mapping[str, Values], n: int
    ) -> np.ndarray:
        if not all(code in values for code in subterm.factors):
            # It uses a variable that `encode_without` was told to leave out.
            return np.zeros((n, max(subterm.stop - subterm.start, 1)))
        is_biomarker = subterm is self._marker
        for code in subterm.factors:
            self.factors[code].check(values[code], data, is_biomarker)
        product = multiply(subterm, values, n)
        if len(subterm.factors) > 1 and not is_usable(product, is_biomarker):
            columns = self._used([subterm])
            raise ValueError(not_finite(subterm.term, columns, product, data, is_biomarker))
        return product

    def term_levels(self, predictor: str, term: str) -> tuple[list[str], np.ndarray]:
        """Return a categorical main effect's labels, and their (levels, q) rows of the design."""
        choose("The component", predictor, self._subterms)
        effects = {}
        for subterm in self._subterms[predictor]:
            if ":".join(subterm.factors) == subterm.term and len(subterm.factors) == 1:
                levels = self.factors[subterm.term].levels
                if levels is not None:
                    effects[subterm.term] = subterm, levels
        for name, (subterm, levels) in effects.items():
            if "".join(name.split()) == "".join(term.split()):
                rows = np.zeros((len(levels), len(self.columns[predictor])))
                rows[:, subterm.start : subterm.stop] = subterm.contrasts[0]
                return [str(level) for level in levels], rows
        raise ValueError(
            f"{term!r} is not a categorical main effect of {predictor!r}, which has "
            f"{show(effects, 12) or 'none'}.{did_you_mean(term, effects)}"
        )

    def _biomarker_of(self, values: np.ndarray) -> np.ndarray:
        assert self._marker is not None
        if not len(values):
            return values
        data = {self.variables["biomarker"][0]: values}
        parts = {code: self.factors[code].values(data) for code in self._marker.factors}
        return multiply(self._marker, parts, len(values))[:, 0]

    def width(self, code: str) -> int:
        """Return the most columns that a factor gives on its own; 1 if it is in no design."""
        widths = [1]
        for subterm in (item for items in self._subterms.values() for item in items):
            if code in subterm.factors:
                contrast = subterm.contrasts[subterm.factors.index(code)]
                coded = math.prod(x.shape[1] for x in subterm.contrasts if x is not None) or 1
                numeric = (subterm.stop - subterm.start) // coded
                widths.append(numeric if contrast is None else contrast.shape[1])
        return max(widths)

    def _to_state(self) -> State:
        return {
            "columns": self.columns,
            "fixed": self.fixed,
            "levels": pack(self.levels),
            "factors": [factor.to_state() for factor in self.factors.values()],
            "blocks": {
                predictor: [subterm._asdict() for subterm in subterms]
                for predictor, subterms in self._subterms.items()
            },
            "biomarker": None if self._marker is None else self._marker._asdict(),
            "kinds": self.kinds,
            **({"zones": self._zones} if self._zones else {}),
            **({} if self._offset is None else {"offset": self._offset._asdict()}),
        }

    @classmethod
    def _from_state(cls, state: State) -> FormulaEncoder:
        return cls(
            state["columns"],
            state["fixed"],
            unpack(state["levels"]),
            {item["code"]: Factor.from_state(item) for item in state["factors"]},
            {name: [Subterm(**item) for item in items] for name, items in state["blocks"].items()},
            None if state["biomarker"] is None else Subterm(**state["biomarker"]),
            state["kinds"],
            state.get("zones", {}),
            Offset(**state["offset"]) if "offset" in state else None,
        )
