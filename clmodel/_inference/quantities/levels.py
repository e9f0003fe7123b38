"""The biomarker level at which the response reaches a given height."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from clmodel._core.curve.compound import BUILT_IN
from clmodel._core.curve.kernels import Multilinear
from clmodel._core.curve.mean import Mean
from clmodel._core.records import STATUSES
from clmodel._inference.intervals.walk import Targets
from clmodel._inference.quantities.line import Line
from clmodel._inference.quantities.quantity import Quantities, Quantity, differentiate, with_first
from clmodel._options import choose, probability
from clmodel._warnings import warn

_OPEN = "not identified: it rests on a parameter that is at a limit"

_CAUTIONS = {
    "boundary": "the fit is on a boundary: prefer method='profile'",
    "step": "the fit is a step, placed only by its gap: use method='profile'",
}


class _Level:
    """Where on a line the response has a height, given as one of three kinds."""

    def __init__(self, line: Line, kind: str, height: float) -> None:
        self.line, self.kind, self.height = line, kind, probability(kind, height)

    def _wanted(self, mean: Mean, rise: np.ndarray) -> tuple[Any, np.ndarray, np.ndarray]:
        """Return the probability to reach and the curve's two ends."""
        low, high = (with_first(mean, end)[0] for end in (-np.inf, np.inf))
        if self.kind == "relative":
            return low + (high - low) * self._share(rise), low, high
        return self.height if self.kind == "absolute" else (1.0 - self.height) * low, low, high

    def _share(self, rise: np.ndarray) -> np.ndarray:
        # Counted from low biomarker values, so that both forms agree.
        forwards = self.line.structure.biomarker | (rise > 0)
        return np.where(forwards, self.height, 1.0 - self.height)

    def _eta(self, mean: Mean, rise: np.ndarray) -> np.ndarray:
        """Return the first predictor's value at the level; infinite if out of reach."""
        wanted, low, high = self._wanted(mean, rise)
        share = self._share(rise) if self.kind == "relative" else (wanted - low) / (high - low)
        share = np.clip(share, 0.0, 1.0)
        eta = np.log(share / (1.0 - share))
        if isinstance(mean.structure.kernel, Multilinear):
            return eta
        found = np.zeros(eta.shape)
        for step in 64.0 / 2.0 ** np.arange(56):
            found += step * np.sign((wanted - with_first(mean, found)[0]) * (high - low))
        return np.where(np.isfinite(eta), found, eta)

    def position(self, theta: np.ndarray) -> np.ndarray:
        """Return the level's position for each member and row; NaN for a flat curve."""
        mean, rise = self.line.curve(theta)
        return np.where(np.abs(rise) > 1e-11, (self._eta(mean, rise) - mean.eta[0]) / rise, np.nan)

    def targets(self, rows: np.ndarray, step: np.ndarray) -> Targets:
        """Return the level at `rows` as functions to profile."""
        structure = self.line.structure

        def miss(theta: np.ndarray, which: np.ndarray, values: np.ndarray) -> np.ndarray:
            mean, rise = self.line.curve(theta)
            eta = mean.eta[0] + rise * values[:, None]
            if self.kind == "relative":
                out = eta - self._eta(mean, rise)
            else:
                # Unlike the predictor's, this stays smooth as an asymptote nears the height.
                (p, q), wanted = with_first(mean, eta), self._wanted(mean, rise)[0]
                out = np.log(p / q * (1.0 - wanted) / wanted)
            return out[np.arange(len(theta)), rows[which]]

        def violation(theta: np.ndarray, which: np.ndarray, values: np.ndarray) -> tuple[Any, Any]:
            size = theta.shape[1]
            steps = 1e-6 * structure.scales(theta)
            shifts = np.concatenate([np.zeros((1, size)), np.eye(size), -np.eye(size)])[:, None]
            points = (theta + shifts * steps).reshape(-1, size)
            found = miss(points, np.tile(which, len(shifts)), np.tile(values, len(shifts)))
            found = found.reshape(len(shifts), -1)
            return found[0], (found[1 : size + 1] - found[size + 1 :]).T / (2 * steps)

        def place(theta: np.ndarray, which: np.ndarray, values: np.ndarray) -> np.ndarray:
            """Slide each curve along the line until its level is at the value."""
            mean, rise = self.line.curve(theta)
            slide = (self.position(theta) - values[:, None]) * rise
            if structure.biomarker:
                slide = slide / -mean.steepness
            slide = np.nan_to_num(slide[np.arange(len(theta)), rows[which]], posinf=0.0, neginf=0.0)
            theta = theta.copy()
            j = structure.lead - 1
            theta[:, structure.slices[j]] += slide[:, None] * structure.bases[j].one
            return theta

        far, horizon = np.full(len(rows), 20.0), np.full(len(rows), 1e3)
        return Targets(lambda t: self.position(t)[:, rows], step, far, horizon, violation, place)


class Levels(Quantities):
    """Biomarker levels, in the units of the biomarker's variable."""

    def _profile_ends(self, level: _Level, rows: np.ndarray, alpha: float) -> np.ndarray:
        raise ValueError("method='profile' belongs to the fit; a bootstrap has its own intervals.")

    def threshold(
        self,
        at: Any = None,
        *,
        variable: str | None = None,
        method: str = "delta",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return the biomarker level halfway between the asymptotes, the ED50.

        It is ``biomarker_level(relative=0.5)``, and has the same arguments and columns.

        Parameters
        ----------
        at : DataFrame or dict, optional
        variable : str, optional
        method : str
        alpha : float
            One minus the confidence level.
        """
        return self.biomarker_level(
            relative=0.5, at=at, variable=variable, method=method, alpha=alpha
        )

    def biomarker_level(
        self,
        *,
        relative: Any = None,
        absolute: Any = None,
        protection: Any = None,
        at: Any = None,
        variable: str | None = None,
        method: str = "delta",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return the dose, titre or stimulus at which the response reaches a height.

        Give exactly one of `relative`, `absolute` and `protection`, as a number or a list.

        Parameters
        ----------
        relative : float or list, optional
            The share of the way from the asymptote at low values to the other: 0.9 is the ED90.
        absolute : float or list, optional
            P(y = 1) itself: 0.75 for 75% correct.
        protection : float or list, optional
            The share by which the risk is below its unprotected level.
        at : DataFrame or dict, optional
            Covariate values. The default is their combinations in the data, if they are few.
        variable : str, optional
            The biomarker's variable, if the linear form has several numeric ones.
        method : {"delta", "profile"}
            How to make the interval. The delta method works on the biomarker's own scale,
            such as the log dose.
        alpha : float

        Returns
        -------
        DataFrame
            The covariates, the height under its keyword's name, estimate, se, ci_lower,
            ci_upper and note. Levels are in the variable's units: a dose, for
            ``np.log(dose)``. One that the curve never reaches is NaN, and the note says why.
            It also says when the fit's limit makes a level or its interval doubtful.
        """
        choose("method", method, ["delta", "profile"])
        levels = self._levels(relative, absolute, protection, at, variable)
        tables = [self._level_table(level, method, alpha) for level in levels]
        return pd.concat(tables, ignore_index=len(tables) > 1)

    def _level_table(self, level: _Level, method: str, alpha: float) -> pd.DataFrame:
        line = level.line
        labels = line.rows.assign(**{level.kind: level.height})
        table = self._report(
            Quantity(labels, level.position, line.to_units, needs_slope=True), alpha
        )
        notes = self._why_none(level)
        table.iloc[notes != "", -4:] = np.nan
        # Data that leave a level open may still bound it on one side.
        reached = np.flatnonzero((notes == "") | (notes == _OPEN))
        if method == "profile" and len(reached):
            with np.errstate(all="ignore"):
                ends = line.to_units(self._profile_ends(level, reached, alpha))
            table.iloc[reached, -2:] = np.sort(ends, axis=1)
        if method == "delta":
            notes[notes == ""] = _CAUTIONS.get(STATUSES[self._fit.status[0]], "")
        table.insert(table.shape[1], "note", notes, allow_duplicates=True)
        return table

    def compare_levels(
        self,
        at: Any = None,
        *,
        relative: float | None = None,
        absolute: float | None = None,
        protection: float | None = None,
        variable: str | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Compare a biomarker level at each row of `at` with that at the first.

        The arguments are `biomarker_level`'s; without a height, thresholds are compared.

        Parameters
        ----------
        at : DataFrame or dict, optional
        variable : str, optional
        alpha : float
            One minus the confidence level.
        relative, absolute, protection
            As in ``biomarker_level``.

        Returns
        -------
        DataFrame
            The rows after the first, with comparison, estimate, se, ci_lower and ci_upper.
            The comparison is a ratio, the relative potency's inverse, if the biomarker is a
            logarithm, and otherwise a difference.
        """
        if relative is absolute is protection is None:
            relative = 0.5
        level, *more = self._levels(relative, absolute, protection, at, variable)
        line = level.line
        if more:
            raise ValueError(f"{level.kind} must be one number in compare_levels.")
        if len(line.rows) < 2 or not line.covariates:
            raise ValueError(
                "at must have two or more rows of covariates that the level depends on."
            )

        def link(theta: np.ndarray) -> np.ndarray:
            position = level.position(theta)
            values = position * line.length if line.term is None else line.to_units(position)
            return values[:, 1:] - values[:, :1]

        comparison, back = ("ratio", np.exp) if line.logarithmic else ("difference", np.asarray)
        labels = line.rows.iloc[1:].assign(**{level.kind: level.height, "comparison": comparison})
        table = self._report(Quantity(labels, link, back, needs_slope=True), alpha)
        none = self._why_none(level) != ""
        table.iloc[none[1:] | none[0], -4:] = np.nan
        return table

    def _levels(
        self, relative: Any, absolute: Any, protection: Any, at: Any, variable: Any
    ) -> list[_Level]:
        given = {"relative": relative, "absolute": absolute, "protection": protection}
        given = {kind: height for kind, height in given.items() if height is not None}
        if len(given) != 1:
            raise ValueError(
                "Give exactly one of relative= (a share of the way between the asymptotes), "
                "absolute= (a probability of the event) and protection=."
            )
        ((kind, height),) = given.items()
        if kind == "protection":
            self._require_direction("protection=")
        others = self.model._components[1:]
        if kind == "relative" and isinstance(self.model._structure.kernel, Multilinear):
            others = []
        elif kind == "protection" and self.model.compound is BUILT_IN["efficacy"]:
            others = ["efficacy"]
        line = Line(self, at, variable, others)
        heights = list(height) if np.ndim(height) and len(height) else [height]
        return [_Level(line, kind, x) for x in heights]

    @np.errstate(all="ignore")
    def _why_none(self, level: _Level) -> np.ndarray:
        """Return, and warn of, the reason why each row has no level; "" if it has one."""
        mean, rise = level.line.curve(self._fit.limit)
        _, low, high = level._wanted(mean, rise)
        if level.kind == "protection":
            low, high = 0.0 * low, 1.0 - high / low
        fit, status = self._fit, STATUSES[self._fit.status[0]]
        positions = level.position(fit.limit)[0]
        # A level that runs off to infinity is large, but still finite, in `limit`.
        left_open = ~(np.abs(positions - level.position(fit.theta)[0]) < 1.0)
        if status == "boundary":
            gradient = differentiate(level.position, fit.theta[0], level.line.structure)
            left_open |= fit.directions.undetermined(gradient[None])[0]
        notes = []
        for i, position in enumerate(positions):
            if status == "flat" or np.isnan(position):
                notes.append("not identified: the response is flat")
            elif np.isinf(position):
                notes.append(
                    f"unreachable: the curve runs from {low[0, i]:.4g} to {high[0, i]:.4g}"
                )
            elif left_open[i]:
                notes.append(_OPEN)
            elif not level.line.reaches(position):
                notes.append(f"unreachable: no value of {level.line.variable} gives it")
            else:
                notes.append("")
        if any(notes):
            warn(f"The level for {level.kind}={level.height:g} is {next(filter(None, notes))}.")
        return np.array(notes, dtype=object)
