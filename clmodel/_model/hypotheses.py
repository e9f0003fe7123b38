"""Linear hypotheses about the parameters, however they are written."""

from __future__ import annotations

import numpy as np
import pandas as pd
from patsy import DesignInfo, PatsyError

from clmodel._types import Hypothesis


def _in_order(given: object, names: list[str]) -> object:
    """Read a labelled R by its labels, which patsy would ignore. Those left out are 0."""
    if isinstance(given, tuple) and len(given) == 2:
        return _in_order(given[0], names), given[1]
    if isinstance(given, pd.Series):
        given = given.to_frame().T
    if not isinstance(given, pd.DataFrame) or given.columns.dtype.kind == "i":
        return given
    if unknown := [label for label in given.columns if label not in names]:
        raise ValueError(f"it has the unknown labels {unknown}")
    return given.reindex(columns=names, fill_value=0.0).to_numpy(float)


def parse_constraints(given: Hypothesis, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return R and q of ``R params = q``, from text, a dict, R, or the tuple (R, q)."""
    try:
        # patsy itself, whichever formula engine statsmodels is set to.
        parsed = DesignInfo(names).linear_constraint(_in_order(given, names))
    except (PatsyError, ValueError) as error:
        raise ValueError(
            f"Cannot read the hypothesis or constraint {given!r}: "
            f"{getattr(error, 'message', error)}. The parameters are {names}."
        ) from None
    if not (np.isfinite(parsed.coefs).all() and np.isfinite(parsed.constants).all()):
        raise ValueError(f"The hypothesis or constraint {given!r} must have finite numbers only.")
    return np.asarray(parsed.coefs, dtype=float), np.asarray(parsed.constants, dtype=float)[:, 0]


def write_constraints(given: Hypothesis, names: list[str]) -> str:
    """Return constraints as text."""
    if isinstance(given, str):
        return given
    return ", ".join(
        " + ".join(f"{c:g} * {name}" for c, name in zip(row, names) if c) + f" = {target:g}"
        for row, target in zip(*parse_constraints(given, names))
    )
