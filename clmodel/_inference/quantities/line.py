"""The curve along the biomarker at fixed covariates, and the way back to its own units."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from clmodel._core.curve.mean import Mean
from clmodel._core.curve.problem import Block
from clmodel._inference.quantities.base import row_loadings
from clmodel._inference.quantities.rows import encode_rows, rows_at
from clmodel._model.record import Model
from clmodel._options import choose
from clmodel._types import Table


class Line:
    """Rows of covariates along which the first component's predictor is linear.

    A position on the line is 0 and 1 at two typical values of the biomarker.

    Parameters
    ----------
    model : Model
    at : DataFrame or dict, optional
    variable : str, optional
        The biomarker's variable. Needed in the linear form if there are several candidates.
    others : list of str
        The other components whose covariates are needed too.
    """

    def __init__(
        self, model: Model, at: Table | None, variable: str | None, others: list[str]
    ) -> None:
        self.structure, encoder = model.structure, model.encoder
        self.variable = choose_variable(model, variable)
        lead = self.structure.lead
        predictors = list(encoder.columns)[: lead + len(model.components) - 1]
        elsewhere = [*predictors[0 if self.structure.biomarker else lead :], "offset"]
        if self.variable in encoder.variables_in(elsewhere):
            raise ValueError(
                f"{self.variable} is in more than the biomarker's own term, so the curve along "
                "it has no single threshold. Read levels from get_prediction instead."
            )
        needed = encoder.variables_in([*predictors[:lead], "offset", *others])
        own = encoder.variables["biomarker"] if self.structure.biomarker else [self.variable]
        self.covariates = [name for name in needed if name not in own]
        self.rows: pd.DataFrame = rows_at(model, at, self.covariates)
        # The biomarker as a function of the variable, unless it is linear or logarithmic.
        self.term: Callable[[np.ndarray], np.ndarray] | None = None
        if self.variable is None:
            # A biomarker made of several variables is reported as it is.
            self.start = encode_rows(model, self.rows)
            self.start.z = np.zeros(len(self.rows))
            self.end = replace(self.start, z=self.start.z + 1.0)
            self._use(self.structure.centre + np.array([0.0, self.structure.spread]), np.asarray)
            self.logarithmic = False
            return
        low, middle, high, _ = model.typical[self.variable]
        # The ends of the line, and between them points from nearly all of the data's range.
        inner = middle + np.outer([1.9, 0.37], [low - middle, high - middle]).ravel()
        probes = np.array([low, *inner, high])
        blocks = _encode_along(model, self.rows, self.variable, probes)
        self.start, self.end = blocks[0], blocks[-1]
        values = [block.designs[0] if block.z is None else block.z for block in blocks]
        # Far from its origin a variable is linear in its logarithm too, so this comes first.
        linear = _is_linear(values, probes)
        self.logarithmic = not linear and probes.min() > 0 and _is_linear(values, np.log(probes))
        if linear:
            self._use(probes, np.asarray)
        elif self.logarithmic:
            self._use(np.log(probes), np.exp)
        elif self.structure.biomarker:
            self.term = term = encoder.biomarker_of
            changes = np.diff(term(np.sort(probes)))
            if changes.min() < 0 < changes.max() or term(low) == term(high):
                raise ValueError(
                    f"{encoder.biomarker} does not rise or fall steadily with {self.variable}, so "
                    "a level has no single value. Make the term a column of the data."
                )
            self._use(term(probes), _inverse(term, np.array([low, middle, high])))
        else:
            raise ValueError(
                f"The formula is linear neither in {self.variable} nor in its logarithm. Name "
                "its term as biomarker= in the model, or read levels from get_prediction."
            )

    def _use(self, scale: np.ndarray, undo: Callable[[np.ndarray], np.ndarray]) -> None:
        self.origin, self.length, self._undo = scale[0], scale[-1] - scale[0], undo

    def to_units(self, position: np.ndarray) -> np.ndarray:
        """Return the variable's values at positions on the line."""
        return self._undo(self.origin + self.length * position)

    def reaches(self, position: float) -> bool:
        """Say whether some value of the variable is at `position`."""
        if self.term is None:
            return True
        value = self.to_units(np.array(position))
        if not np.isfinite(value):
            return False
        return bool(abs((self.term(value) - self.origin) / self.length - position) < 1e-6)

    @cached_property
    def loadings(self) -> np.ndarray:
        """Each row's predictors at position 0. In the linear form the first one's rise is last."""
        start = row_loadings(self.structure, self.start)
        if self.structure.biomarker:
            return start
        return np.hstack([start, (row_loadings(self.structure, self.end) - start)[:, :1]])

    def curve(self, predictors: np.ndarray, rows: np.ndarray) -> tuple[Mean, np.ndarray]:
        """Return the mean at position 0, and the rise of its first predictor up to 1."""
        if self.start.z is None or self.end.z is None:
            mean = Mean.of_predictors(self.structure, self.start, predictors[:-1], rows)
            return mean, predictors[-1]
        mean = Mean.of_predictors(self.structure, self.start, predictors, rows)
        return mean, mean.steepness * (self.end.z - self.start.z)[rows, None]


def choose_variable(model: Model, given: str | None) -> str | None:
    """Return the biomarker's variable; None if its term has several, or none that is numeric."""
    encoder = model.encoder
    if encoder.biomarker is not None:
        own = encoder.variables["biomarker"]
        if given is not None:
            choose("variable", given, [*own, encoder.biomarker])
        return own[0] if len(own) == 1 and model.is_numeric(own[0]) else None
    first = encoder.variables_in(model.components[:1])
    numeric = list(filter(model.is_numeric, first))
    if given is not None:
        return choose("variable", given, numeric)
    varied = [name for name in numeric if name not in model.variables.two_valued] or numeric
    if len(varied) != 1:
        raise ValueError(f"Say which of {numeric} is the biomarker, with variable=.")
    return varied[0]


def _encode_along(
    model: Model, rows: pd.DataFrame, variable: str, probes: np.ndarray
) -> list[Block]:
    """Encode `rows` with the biomarker's `variable` at each of the `probes`."""
    first, structure = encode_rows(model, rows, {variable: probes[0]}), model.structure
    if structure.biomarker and np.isfinite(z := model.encoder.biomarker_of(probes[1:])).all():
        # The curve's designs do not have the variable in them, so only the biomarker changes.
        scaled = (z - structure.centre) / structure.spread
        return [first, *(replace(first, z=np.full(len(rows), x)) for x in scaled)]
    return [first, *(encode_rows(model, rows, {variable: x}) for x in probes[1:])]


def _is_linear(values: list[np.ndarray], scale: np.ndarray) -> bool:
    change, shares = values[-1] - values[0], (scale - scale[0]) / (scale[-1] - scale[0])
    miss = max(np.abs(x - values[0] - change * share).max() for x, share in zip(values, shares))
    return bool(miss <= 1e-7 * np.abs(change).max())


def _inverse(
    term: Callable[[np.ndarray], np.ndarray], probes: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    """Return the inverse of a monotone term. Past the term's range it gives its domain's edge."""
    sign = np.sign(np.diff(term(probes[::2])))[0]
    width = probes[2] - probes[0]

    def rising(x: float) -> float:
        try:
            return float(sign * term(np.array([x]))[0])
        except ValueError:
            return np.nan

    def solve(target: float) -> float:
        if np.isnan(target):
            return np.nan
        target, near, step = sign * target, probes[1], width
        reached = rising(near)
        side = 1.0 if target >= reached else -1.0
        while step > 1e-14 * width and abs(near - probes[1]) < 1e30 * width:
            far = near + side * step
            found = rising(far)
            if far == near:
                break
            # Out of the domain, or across a pole.
            if not np.isfinite(found) or side * (found - reached) < 0:
                step /= 4
            elif side * (found - target) >= 0:
                return float(brentq(lambda x: rising(x) - target, near, far, xtol=1e-14 * step))
            else:
                near, reached, step = far, found, 2 * step
        return side * np.inf if step > 1e20 * width else near

    return np.vectorize(solve, otypes=[float])
