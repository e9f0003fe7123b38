"""The curve along the biomarker at fixed covariates, and the way back to its own units."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from .._core.mean import Mean
from .._core.problem import Block
from .._options import choose
from .quantity import Quantities


class Line:
    """Rows of covariates along which the first component's predictor is linear.

    A position on the line is 0 and 1 at two typical values of the biomarker.

    Parameters
    ----------
    owner : Quantities
    at : DataFrame or dict, optional
    variable : str, optional
        The biomarker's variable. Needed in the linear form if there are several candidates.
    others : list of str
        The other components whose covariates are needed too.
    """

    def __init__(self, owner: Quantities, at: Any, variable: str | None, others: list[str]) -> None:
        model = owner.model
        self.structure, encoder = model._structure, model._encoder
        self.variable = _choose_variable(owner, variable)
        predictors = list(encoder.columns)
        lead = self.structure.lead
        elsewhere = predictors if self.structure.biomarker else predictors[lead:]
        if self.variable in owner._variables(elsewhere):
            raise ValueError(
                f"{self.variable} is in more than the biomarker's own term, so the curve along "
                "it has no single threshold. Read levels from get_prediction instead."
            )
        needed = owner._variables(predictors[:lead] + others)
        own = encoder.variables.get("biomarker", [self.variable])
        self.rows: pd.DataFrame = owner._rows(at, [name for name in needed if name not in own])
        if self.variable is None:
            # A biomarker made of several variables is reported as it is.
            self.start = owner._block(self.rows)
            self.start.z = np.zeros(len(self.rows))
            self.end = Block(slice(None), self.start.designs, self.start.z + 1.0)
            self._use(self.structure.centre + np.array([0.0, self.structure.spread]), np.asarray)
            self.logarithmic = False
            return
        probes = np.array(model._typical[self.variable])
        blocks = [owner._block(self.rows, **{self.variable: x}) for x in probes]
        self.start, _, self.end = blocks
        values = [block.designs[0] if block.z is None else block.z for block in blocks]
        self.logarithmic = probes[0] > 0 and _is_linear(values, np.log(probes))
        if self.logarithmic:
            self._use(np.log(probes), np.exp)
        elif _is_linear(values, probes):
            self._use(probes, np.asarray)
        elif self.structure.biomarker:
            self._use(encoder.biomarker_of(probes), _inverse(encoder.biomarker_of, probes))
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

    def curve(self, theta: np.ndarray) -> tuple[Mean, np.ndarray]:
        """Return the mean at position 0, and the rise of its first predictor up to 1."""
        mean = Mean(self.structure, self.start, theta)
        if self.end.z is not None:
            return mean, mean.steepness * (self.end.z - self.start.z)
        return mean, theta[:, self.structure.first] @ (self.end.designs[0] - self.start.designs[0])


def _choose_variable(owner: Quantities, given: str | None) -> Any:
    encoder = owner.model._encoder
    if encoder.biomarker is not None:
        own = encoder.variables["biomarker"]
        if given is not None:
            choose("variable", given, [*own, encoder.biomarker])
        return own[0] if len(own) == 1 else None
    first = owner._variables(owner.model._components[:1])
    numeric = [name for name in first if name not in encoder.levels]
    if given is not None:
        return choose("variable", given, numeric)
    varied = [name for name in numeric if name not in owner.model._two_valued] or numeric
    if len(varied) != 1:
        raise ValueError(f"Say which of {numeric} is the biomarker, with variable=.")
    return varied[0]


def _is_linear(values: list[np.ndarray], scale: np.ndarray) -> bool:
    change = values[2] - values[0]
    expected = change * (scale[1] - scale[0]) / (scale[2] - scale[0])
    return bool(np.abs(values[1] - values[0] - expected).max() <= 1e-8 * np.abs(change).max())


def _inverse(term: Callable[[np.ndarray], np.ndarray], probes: np.ndarray) -> Callable[..., Any]:
    """Return the inverse of a monotone term, which is NaN where the term never gets."""
    sign = np.sign(np.diff(term(probes[::2])))[0]

    def solve(target: float) -> float:
        def miss(x: float) -> float:
            try:
                return float(sign * (term(np.array([x]))[0] - target))
            except ValueError:
                return np.nan

        if not np.isfinite(target):
            return sign * target
        near, side = probes[1], -np.sign(miss(probes[1]))
        step = probes[2] - probes[0]
        for _ in range(120):
            far = near + side * step
            found = miss(far)
            if not np.isfinite(found):
                step /= 4
            elif found * side >= 0:
                return float(brentq(miss, near, far, xtol=1e-14 * step)) if side else near
            else:
                near, step = far, 2 * step
        return np.nan

    return np.vectorize(solve, otypes=[float])
