"""Which curves to draw: the variable along the axis, the groups, and what is held fixed."""

from __future__ import annotations

import copy
import textwrap
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from clmodel._data import as_frame
from clmodel._model.record import Model
from clmodel._options import choose
from clmodel._plots.axis import Axis
from clmodel._plots.canvas import flag, written
from clmodel._types import Table

# A numeric covariate with no more values than this is a grouping.
_FEW = 4
_DEFAULT_CURVES = 6
_MAX_CURVES = 24
#: More panels than this cannot be read on a page.
MOST_PANELS = 100
# A variable with up to this many levels has a panel for each without being asked.
_DEFAULT_PANELS = 36

Names = str | Sequence[str] | None


def variables_of(model: Model, component: str | None = None) -> list[str]:
    """Return the raw variables of a component, or of the whole model; the biomarker's first."""
    own, lead = list(model.encoder.columns), model.structure.lead
    predictors = ["biomarker", *own[:lead], "offset"]
    if component is None:
        predictors += own[lead:]
    elif component != model.components[0]:
        predictors = [component]
    return model.encoder.variables_in(predictors)


def _at_most(column: pd.Series, count: int) -> bool:
    # The first rows settle it for a continuous variable, without a pass over them all.
    return column.iloc[:1000].nunique() <= count and column.nunique() <= count


def _typical(model: Model, name: str, grouping: bool) -> tuple[Any, str]:
    """Return the value at which to hold a variable, and a few words on it."""
    column = model.data.frame[name]
    if grouping or column.dtype.kind not in "iufmM":
        value = column.value_counts().idxmax()
        return value, f"{name} = {written(value)}"
    if column.dtype.kind in "mM":
        return column.mean(), f"{name} = {column.mean()} (mean)"
    values = column.to_numpy(float)
    values = values[np.isfinite(values)]
    # A centred variable's mean is 0 but for rounding.
    mean = values.mean() if abs(values.mean()) > 1e-12 * np.ptp(values) else 0.0
    return mean, f"{name} = {written(float(f'{mean:.4g}'))} (mean)"


def axis_for(model: Model, name: str, log: bool | None) -> Axis:
    """Return a variable's axis; by default a log one if the model takes its logarithm."""
    values = model.data.frame[name].to_numpy(float)
    return Axis(values, _is_logged(model, name, values) if log is None else flag("log", log), name)


def _is_logged(model: Model, name: str, values: np.ndarray) -> bool:
    positive = values[values > 0]
    if values.min() < 0 or not len(positive) or _at_most(model.data.frame[name], 2):
        return False
    # Several rows, since in one an interaction may hide the variable.
    rows = np.linspace(0, len(values) - 1, 20).astype(int)
    probes = np.geomspace(positive.min(), positive.max(), 4)
    frame = model.data.frame.iloc[np.tile(rows, 4)].reset_index(drop=True)
    frame[name] = np.repeat(probes, len(rows))
    try:
        encoded = model.encoder.encode(frame)
    except ValueError:
        return False
    terms = np.column_stack(list(encoded.designs.values()))
    if name in model.encoder.variables["biomarker"]:
        terms = np.asarray(encoded.biomarker)
    with np.errstate(invalid="ignore"):
        steps = np.nan_to_num(np.diff(terms.reshape(4, -1), axis=0))
    return bool(np.ptp(steps, axis=0).max() < 1e-8 * np.abs(steps).max())


def _default_x(model: Model) -> str | None:
    first = [name for name in variables_of(model, model.components[0]) if model.is_numeric(name)]
    marker = [name for name in first if name in model.encoder.variables["biomarker"]]
    for count in (_FEW, 2, 0):
        for name in marker or first:
            if not _at_most(model.data.frame[name], count):
                return name
    return None


class Layout:
    """The curves of a plot, from the `x`, `by`, `at`, `log` and `panels` of ``plot``.

    With `among`, only those variables make a difference to the curves.

    Attributes
    ----------
    x : str
        Empty if the first component has no numeric variable.
    rows : DataFrame
        A row for each curve, with all the model's other variables. The index numbers the curves.
    shown : list of str
        The variables that tell the curves apart; after `split`, those within a panel.
    panels : list of str
        The variables that tell small panels apart.
    """

    def __init__(
        self,
        model: Model,
        x: str | None,
        by: Names,
        at: Table | None,
        log: bool | None,
        panels: Names | bool = False,
        among: Sequence[str] | None = None,
    ) -> None:
        self.model, self._log, frame = model, log, model.data.frame
        names = variables_of(model)
        self.x = (_default_x(model) or "") if x is None else self._checked_x(x, names)
        others = [name for name in names if name != self.x]
        groupings = [
            name for name in others if name in model.encoder.levels or _at_most(frame[name], _FEW)
        ]
        given = self._checked_at(at, others)
        automatic = panels is None or panels is True
        apart = (
            [] if automatic or panels is False else self._checked_names("panels", panels, others)
        )
        free = [x for x in groupings if x not in [*given, *apart] and (among is None or x in among)]
        if by is None:
            # A variable of `at` that has the panels adds no curves to any of them.
            within = [name for name in given if name not in apart]
            copies = len(given[within].drop_duplicates()) if within else 1
            chosen = self._default_by(free, copies)
            chosen = self._default_panels(free if automatic else []) + chosen
        else:
            chosen = self._checked_names("by", by, others)
        chosen = [name for name in dict.fromkeys(apart + chosen) if name not in given]
        self.rows = self._combinations(chosen).merge(given, how="cross")
        self.shown = [name for name in self.rows if self.rows[name].nunique() > 1]
        self.panels = self._crowded_out() if automatic else apart
        count, most = self._shape(self.panels)
        if count > MOST_PANELS or most > _MAX_CURVES:
            name = (chosen or list(given))[0]
            raise ValueError(
                f"by and at ask for {len(self.rows)} curves, and a plot takes {_MAX_CURVES} on one "
                f"Axes, or {MOST_PANELS} panels. Choose some values, as in at={{{name!r}: [...]}}."
            )
        self._matched = [name for name in others if name in groupings or name in chosen]
        self.held = {
            name: f"{name} = {written(self.rows[name].iloc[0])}"
            for name in self.rows
            if name not in self.shown + self.panels
        }
        for name in others:
            if name not in self.rows:
                self.rows[name], self.held[name] = _typical(model, name, name in groupings)
        self.held = {k: text for k, text in self.held.items() if among is None or k in among}
        # Refuses an unknown level before any figure is opened.
        model.encoder.encode(self.rows.assign(**{self.x: self.axis.ends[1]} if self.x else {}))

    def _checked_x(self, x: Any, names: list[str]) -> str:
        encoder = self.model.encoder
        if isinstance(x, str) and x == encoder.biomarker and encoder.variables["biomarker"]:
            x = encoder.variables["biomarker"][0]
        if not self.model.is_numeric(choose("x", x, names)):
            raise ValueError(f"x must be a numeric variable, and {x} is not: give it as by={x!r}.")
        return str(x)

    def _check_name(self, option: str, name: Any, others: list[str]) -> None:
        if isinstance(name, str) and name == self.x:
            raise ValueError(f"{option} cannot have {name}, which runs along the axis.")
        if not others:
            raise ValueError(f"{option} has {name!r}, but the model has no other covariates.")
        choose(f"A name in {option}", name, others)

    def _checked_names(self, option: str, by: object, others: list[str]) -> list[str]:
        names = list(by) if isinstance(by, list | tuple) else [by]
        for name in names:
            self._check_name(option, name, others)
        return list(dict.fromkeys(map(str, names)))

    def _checked_at(self, at: Any, others: list[str]) -> pd.DataFrame:
        if at is None or (isinstance(at, dict) and not at):
            return pd.DataFrame(index=range(1))
        if not isinstance(at, dict) and not hasattr(at, "shape"):
            raise TypeError(f"at must be a DataFrame or a dict, not {type(at).__name__}.")
        rows = as_frame(at)
        for name in rows:
            self._check_name("at", name, others)
        if not len(rows) or rows.isna().any(axis=None):
            raise ValueError("at must have at least one row, and no missing values.")
        return rows.drop_duplicates().reset_index(drop=True)

    def _combinations(self, names: list[str]) -> pd.DataFrame:
        if not names:
            return pd.DataFrame(index=range(1))
        rows = self.model.data.frame[names].drop_duplicates()
        return rows.sort_values(names).reset_index(drop=True)

    def _default_by(self, candidates: list[str], copies: int) -> list[str]:
        chosen: list[str] = []
        for name in candidates:
            if len(self._combinations([*chosen, name])) * copies <= _DEFAULT_CURVES:
                chosen.append(name)
        return chosen

    def _default_panels(self, candidates: list[str]) -> list[str]:
        """Return the first variable with too many levels for one Axes, such as the subject."""
        frame = self.model.data.frame
        return [x for x in candidates if _DEFAULT_CURVES < frame[x].nunique() <= _DEFAULT_PANELS][
            :1
        ]

    def _crowded_out(self) -> list[str]:
        """Return the variables to put into panels, so that none has too many curves."""
        names, moved = sorted(self.shown, key=lambda x: -self.rows[x].nunique()), list[str]()
        while self._shape(moved)[1] > _DEFAULT_CURVES:
            moved.append(names[len(moved)])
        return moved

    def _shape(self, panels: list[str]) -> tuple[int, int]:
        """Return the number of panels, and the most curves in one."""
        if not panels:
            return 1, len(self.rows)
        sizes = self.rows.groupby(panels, observed=True).size()
        return len(sizes), int(sizes.max())

    def split(self) -> dict[str, Layout]:
        """Return each panel's title and layout. They share one axis."""
        parts, names = {}, self.panels
        for values, rows in self.rows.groupby(names, observed=True, sort=False):
            part = copy.copy(self)
            part.rows, part.axis = rows, self.axis
            part.shown = [name for name in self.shown if name not in names]
            parts["\n".join(f"{k} = {written(v)}" for k, v in zip(names, values))] = part
        return parts

    def require_x(self) -> None:
        """Refuse a model that has no curve."""
        if not self.x:
            raise ValueError(
                f"The {self.model.components[0]} component has no numeric variable to draw a "
                "curve along. Name another as x=, or use plot_components."
            )

    @cached_property
    def axis(self) -> Axis:
        """The horizontal axis."""
        return axis_for(self.model, self.x, self._log)

    def label(self, k: int, among: list[str] | None = None) -> str:
        """Describe the `k`-th curve, by all its variables or by those `among` some."""
        names = [name for name in self.shown if among is None or name in among]
        return ", ".join(f"{name} = {written(self.rows[name].iloc[k])}" for name in names)

    def note(self, among: list[str] | None = None) -> str:
        """Say at which values the other variables are held."""
        held = [text for name, text in self.held.items() if among is None or name in among]
        if len(held) > 5:
            held[4:] = [f"{len(held) - 4} more covariates held likewise"]
        # Lines break between variables only.
        text = " ".join(f"{item},".replace(" ", "\0") for item in held)[:-1]
        lines = textwrap.fill(f"At\0{text}", 40, break_long_words=False, break_on_hyphens=False)
        return lines.replace("\0", " ") if held else ""

    def along(self, k: int, values: np.ndarray) -> pd.DataFrame:
        """Return the `k`-th curve's rows at values of `x`."""
        rows = self.rows.iloc[np.full(len(values), k)].reset_index(drop=True)
        rows[self.x] = values
        return rows

    def members(self) -> list[tuple[list[int], np.ndarray]]:
        """Return each group of the data's rows, as the curves that it belongs to and a mask."""
        frame, sharing = self.model.data.frame, dict[tuple[Any, ...], list[int]]()
        for k in range(len(self.rows)):
            sharing.setdefault(tuple(self.rows[n].iloc[k] for n in self._matched), []).append(k)
        columns = [pd.factorize(frame[name]) for name in self._matched]
        out = []
        for values, curves in sharing.items():
            mask = np.ones(len(frame), bool)
            for (codes, levels), value in zip(columns, values):
                mask &= np.array([level == value for level in levels])[codes]
            if mask.any():
                out.append((curves, mask))
        return out
