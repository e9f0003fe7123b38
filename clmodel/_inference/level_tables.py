"""Tables of biomarker levels, which say why a level does not exist."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from clmodel._inference.intervals.base import Method
from clmodel._inference.intervals.delta import on_curve
from clmodel._inference.quantities.direction import reversed_direction
from clmodel._inference.quantities.levels import Comparison, Level
from clmodel._inference.quantities.rows import labelled
from clmodel._inference.tables import FIGURES, report
from clmodel._model.cautions import needs_profile
from clmodel._model.fit import Fit
from clmodel._model.notes import slope_doubt
from clmodel._options import choose
from clmodel._warnings import warn

_OPEN = "not identified: it rests on a parameter that is at a limit"
_FLAT = "not identified: the response is flat"
_DELTA_CAUTIONS = {
    "boundary": "delta interval at a boundary: it can be far too narrow",
    "step": "the fit is a step, placed only by its gap: no delta interval",
}
_FIELLER_CAUTIONS = {
    "boundary": "Fieller limits at a boundary: they can be far too narrow",
    "step": 'unbounded: the fit is a step; use method="profile"',
}
_UNBOUNDED = "unbounded: the slope does not differ significantly from 0"


def level_table(
    fit: Fit, level: Level, method: Method, alpha: float, reasons: np.ndarray | None = None
) -> pd.DataFrame:
    """Return the levels with their intervals and a note. `reasons` default to `why_none`."""
    table = report(fit, level, method, alpha)
    notes = why_none(fit, level) if reasons is None else reasons.copy()
    used, missing = table.attrs["method"], notes != ""
    if missing.any():
        # A level that the fit does not have may still be bounded by the data.
        table.loc[missing, FIGURES[:2]] = np.nan
        table.loc[missing & ~_has_ends(used, notes == _FLAT), FIGURES[2:]] = np.nan
    for i in np.flatnonzero(notes == _FLAT).tolist():
        notes[i] = _one_sided(level, i, table[FIGURES[2:]].to_numpy()[i]) or _FLAT
    _warn_of(level, notes)
    status = _statuses(fit, level)
    if level.kind == "protection" and (message := reversed_direction(fit)) is not None:
        warn(message)
        table[FIGURES], notes[:] = (
            np.nan,
            f"no protection: the risk rises with {level.line.variable}",
        )
    elif used == "delta":
        doubt = slope_doubt(fit)
        notes[~missing] = [_DELTA_CAUTIONS.get(x, doubt) for x in status[~missing]]
    elif used == "fieller":
        notes[~missing] = [_FIELLER_CAUTIONS.get(x, "") for x in status[~missing]]
        unbounded = table["ci_upper"].to_numpy() == level.back(np.array([-np.inf, np.inf])).max()
        notes[~missing & unbounded & (status != "step")] = _UNBOUNDED
    elif needs_profile(fit):
        prefixes = np.where(status[~missing] == "step", "the fit is a step: ", "")
        notes[~missing] = [f"{prefix}{used} interval" for prefix in prefixes]
    return labelled(table, {"note": notes})


def _statuses(fit: Fit, level: Level) -> np.ndarray:
    """Return the status of the curve that each level is on."""
    if fit.estimates.curves is None:
        return np.full(len(level), fit.status)
    # Another group's step is no reason for caution, but an asymptote at a limit is.
    at_limit = fit.estimates.at_boundary[0, fit.model.structure.first.stop :].any()
    return np.where(on_curve(fit, level, "step"), "step", "boundary" if at_limit else "converged")


def _has_ends(used: str, is_flat: np.ndarray) -> np.ndarray:
    """Say where the intervals of the method `used` hold for a level that the fit lacks."""
    return ("profile" in used or used == "calibrated") | (is_flat & (used == "fieller"))


@np.errstate(all="ignore")
def _one_sided(level: Level, row: int, ends: np.ndarray) -> str:
    """Describe a level that a flat response places beyond one end of the data."""
    lowest, highest = np.sort(level.back(np.array([-np.inf, np.inf])))
    if ends[0] == lowest and lowest < ends[1] < highest:
        return f"not identified: it is below {ends[1]:.3g}"
    if ends[1] == highest and lowest < ends[0] < highest:
        return f"not identified: it is above {ends[0]:.3g}"
    return ""


def comparison_table(
    fit: Fit, level: Level, reference: object, pvalue: bool, method: Method, alpha: float
) -> pd.DataFrame:
    """Return the level at each row against that at the `reference` row."""
    rows = level.line.rows
    if len(level) > len(rows):
        raise ValueError(f"{level.kind} must be one number in compare_levels.")
    comparison = Comparison(level, _reference_row(rows, reference))
    interval = method.chosen(len(comparison))
    table, notes = report(fit, comparison, interval, alpha), why_none(fit, level)
    _warn_of(level, notes)
    if pvalue:
        with np.errstate(all="ignore"):
            table = labelled(table, {"pvalue": interval.pvalues(comparison)})
    missing = (notes[comparison.others] != "") | (notes[comparison.reference] != "")
    bounded = _has_ends(interval.name, notes == _FLAT).any()
    table.loc[missing, FIGURES[:2] if bounded else FIGURES + ["pvalue"] * pvalue] = np.nan
    (values,) = rows.iloc[[comparison.reference]].to_dict("records")
    table.attrs["reference"] = values
    named = ", ".join(f"{k} = {v}" for k, v in values.items())
    table.columns.name = f"(against {named})"
    return table


def _reference_row(rows: pd.DataFrame, reference: object) -> int:
    """Return the position of the one row that has the `reference` values; the first by default."""
    if reference is None:
        return 0
    if not isinstance(reference, Mapping):
        if rows.shape[1] != 1:
            raise ValueError(
                f"reference must be a dict with values of {list(rows)}, not {reference!r}."
            )
        reference = {rows.columns[0]: reference}
    matches = np.ones(len(rows), dtype=bool)
    for name, value in reference.items():
        matches &= (rows[choose("reference", name, rows)] == value).to_numpy(bool)
    if matches.sum() != 1:
        raise ValueError(
            f"reference must match exactly one row, but {dict(reference)} matches {matches.sum()} "
            f"of {rows.to_dict('records')}."
        )
    return int(matches.argmax())


def _warn_of(level: Level, notes: np.ndarray) -> None:
    for height in dict.fromkeys(level.height[notes != ""]):
        first = notes[(notes != "") & (level.height == height)][0]
        warn(f"The level for {level.kind}={height:g} is {first}.")


@np.errstate(all="ignore")
def why_none(fit: Fit, level: Level) -> np.ndarray:
    """Return the reason why the fit has no level for each row; "" if it has one."""
    estimates, every = fit.estimates, np.arange(len(level))
    mean, _ = level.curve((level.loadings @ estimates.limit.T).swapaxes(0, 1), every)
    low, high = (mean.with_first(end)[0][:, 0] for end in (-np.inf, np.inf))
    if level.kind == "protection":
        low, high = 0.0 * low, 1.0 - high / low
    positions = level.value(estimates.limit)[0]
    # A level that runs off to infinity is large, but still finite, in `limit`.
    left_open = ~(np.abs(positions - level.value(estimates.theta)[0]) < 1.0)
    is_step, is_flat = (on_curve(fit, level, status) for status in ("step", "flat"))
    if fit.status != "converged" and not is_step.all():
        gradient = level.gradient(estimates.theta[0])[None]
        left_open |= estimates.directions.undetermined(gradient)[0] & ~is_step
    notes = []
    for i, position in enumerate(positions):
        if is_flat[i] or np.isnan(position):
            notes.append(_FLAT)
        elif np.isinf(position):
            notes.append(f"unreachable: the curve runs from {low[i]:.4g} to {high[i]:.4g}")
        elif left_open[i]:
            notes.append(_OPEN)
        elif not level.reaches(position):
            notes.append(f"unreachable: no value of {level.line.variable} gives it")
        else:
            notes.append("")
    return np.array(notes, dtype=object)
