"""Linear hypotheses about the parameters, however they are written."""

from __future__ import annotations

from typing import Any

import numpy as np
from patsy import DesignInfo, PatsyError


def parse_constraints(given: Any, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return R and q of ``R params = q``, from text, a dict, R, or the tuple (R, q)."""
    try:
        # patsy itself, whichever formula engine statsmodels is set to.
        parsed = DesignInfo(names).linear_constraint(given)
    except (PatsyError, ValueError) as error:
        raise ValueError(
            f"Cannot read the hypothesis or constraint {given!r}: "
            f"{getattr(error, 'message', error)}. The parameters are {names}."
        ) from None
    return np.asarray(parsed.coefs, dtype=float), np.asarray(parsed.constants, dtype=float)[:, 0]


def write_constraints(given: Any, names: list[str]) -> str:
    """Return constraints as text."""
    if isinstance(given, str):
        return given
    return ", ".join(
        " + ".join(f"{c:g} * {name}" for c, name in zip(row, names) if c) + f" = {target:g}"
        for row, target in zip(*parse_constraints(given, names))
    )
