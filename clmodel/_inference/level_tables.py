"""Tables of biomarker levels, which say why a level does not exist."""

from __future__ import annotations

import numpy as np
import pandas as pd

from clmodel._inference.intervals.base import Interval
from clmodel._inference.intervals.profile import level_ends
from clmodel._inference.quantities.levels import Comparison, Level
from clmodel._inference.tables import report
from clmodel._model.fit import Fit
from clmodel._warnings import warn

_OPEN = "not identified: it rests on a parameter that is at a limit"

_CAUTIONS = {
    "boundary": "the fit is on a boundary: prefer method='profile'",
    "step": "the fit is a step, placed only by its gap: use method='profile'",
}


def level_table(
    fit: Fit, levels: list[Level], interval: Interval, alpha: float, method: str
) -> pd.DataFrame:
    """Return the levels with their intervals and a note."""
    tables = [_one_level(fit, level, interval, alpha, method) for level in levels]
    return pd.concat(tables, ignore_index=len(tables) > 1)


def _one_level(
    fit: Fit, level: Level, interval: Interval, alpha: float, method: str
) -> pd.DataFrame:
    table, notes = report(fit, level, interval, alpha), _why_none(fit, level)
    table.iloc[notes != "", -4:] = np.nan
    # Data that leave a level open may still bound it on one side.
    reached = np.flatnonzero((notes == "") | (notes == _OPEN))
    if method == "profile" and len(reached):
        with np.errstate(all="ignore"):
            ends = level.back(level_ends(fit, level, reached, alpha))
        table.iloc[reached, -2:] = np.sort(ends, axis=1)
    if method == "delta":
        notes[notes == ""] = _CAUTIONS.get(fit.status, "")
    table.insert(table.shape[1], "note", notes, allow_duplicates=True)
    return table


def comparison_table(
    fit: Fit, levels: list[Level], interval: Interval, alpha: float
) -> pd.DataFrame:
    """Return the level at each row against that at the first."""
    level, *more = levels
    if more:
        raise ValueError(f"{level.kind} must be one number in compare_levels.")
    table = report(fit, Comparison(level), interval, alpha)
    none = _why_none(fit, level) != ""
    table.iloc[none[1:] | none[0], -4:] = np.nan
    return table


@np.errstate(all="ignore")
def _why_none(fit: Fit, level: Level) -> np.ndarray:
    """Return, and warn of, the reason why each row has no level; "" if it has one."""
    mean, rise = level.line.curve(fit.estimates.limit)
    _, low, high = level.heights(mean, rise)
    if level.kind == "protection":
        low, high = 0.0 * low, 1.0 - high / low
    estimates, status = fit.estimates, fit.status
    positions = level.value(estimates.limit)[0]
    # A level that runs off to infinity is large, but still finite, in `limit`.
    left_open = ~(np.abs(positions - level.value(estimates.theta)[0]) < 1.0)
    if status == "boundary":
        gradient = level.gradient(estimates.theta[0])
        left_open |= estimates.directions.undetermined(gradient[None])[0]
    notes = []
    for i, position in enumerate(positions):
        if status == "flat" or np.isnan(position):
            notes.append("not identified: the response is flat")
        elif np.isinf(position):
            notes.append(f"unreachable: the curve runs from {low[0, i]:.4g} to {high[0, i]:.4g}")
        elif left_open[i]:
            notes.append(_OPEN)
        elif not level.line.reaches(position):
            notes.append(f"unreachable: no value of {level.line.variable} gives it")
        else:
            notes.append("")
    if any(notes):
        warn(f"The level for {level.kind}={level.height:g} is {next(filter(None, notes))}.")
    return np.array(notes, dtype=object)
