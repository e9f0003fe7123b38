"""The maxima that a search found, and the rule that picks one."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from clmodel._core.search import tuning

STEP_ALLOWANCE = tuning.STEP_ALLOWANCE
# The kinds of maximum: a curve of finite slope, of infinite slope, and of no slope.
FINITE, STEP, FLAT = range(3)
_KINDS = np.array([FINITE, STEP, FLAT])


@dataclass(frozen=True)
class Candidates:
    """End points of the solver, each array led by (replicates, candidates).

    Attributes
    ----------
    theta : ndarray
        The parameters, in scaled coordinates.
    value : ndarray
        The penalised log-likelihood; -inf for a candidate that is excluded.
    converged, iterations : ndarray
        As the solver reports them.
    slope_information : ndarray
        The information about the log slope; NaN where it was not needed.
    kind : ndarray
        `FINITE`, `STEP` or `FLAT`.
    """

    theta: np.ndarray
    value: np.ndarray
    converged: np.ndarray
    iterations: np.ndarray
    slope_information: np.ndarray
    kind: np.ndarray

    def __add__(self, other: Candidates) -> Candidates:
        pairs = zip(vars(self).values(), vars(other).values())
        return Candidates(*(np.concatenate(pair, axis=1) for pair in pairs))

    @classmethod
    def stack(cls, replicates: list[Candidates]) -> Candidates:
        """Join separate searches into one batch. Shorter ones repeat their last candidate."""
        columns = range(max(found.value.shape[1] for found in replicates))
        fields = zip(*(vars(found).values() for found in replicates))
        return cls(
            *(np.concatenate([x.take(columns, axis=1, mode="clip") for x in f]) for f in fields)
        )

    def take(self, chosen: np.ndarray) -> Candidates:
        """Keep one candidate for each replicate, dropping that axis."""
        at = np.arange(len(chosen)), chosen
        return Candidates(*(x[at] for x in vars(self).values()))

    def without(self, unwanted: np.ndarray) -> Candidates:
        """Exclude some candidates, by giving them a value of -inf."""
        return replace(self, value=np.where(unwanted, -np.inf, self.value))

    def giving_way(self, other: Candidates, value: np.ndarray, within: float) -> Candidates:
        """Put `other` in place of the sloped candidates `within` each replicate's `value`.

        A replicate whose `value` is NaN keeps its own.
        """
        tied = np.abs(self.value - value[:, None]) < within
        return self.without(tied & (self.kind != FLAT)) + other.without(np.isnan(value)[:, None])

    def best(self, kind: int) -> Candidates:
        """Return each replicate's highest candidate of a kind; its value is -inf if none."""
        value = np.where(self.kind == kind, self.value, -np.inf)
        return self._taken(self._highest(value), value)

    def pick(self) -> Candidates:
        """Return the highest, unless that is a step and a smooth curve is nearly as high."""
        if not self.kind.any():
            return self.best(FINITE)
        by_kind = np.where(self.kind == _KINDS[:, None, None], self.value, -np.inf)
        chosen, each = self._highest(by_kind), np.arange(len(self.value))
        curve, step, flat = by_kind[_KINDS[:, None], each, chosen]
        smooth = curve >= step - STEP_ALLOWANCE * self.converged[each, chosen[FINITE]]
        choice = np.where(flat >= step - tuning.GAIN_OVER_FLAT, FLAT, STEP)
        choice[smooth & (curve > flat + tuning.GAIN_OVER_FLAT)] = FINITE
        return self._taken(chosen[choice, each], by_kind[choice, each])

    def distinct(self, within: float, count: int) -> np.ndarray:
        """Return up to `count` of the first replicate's maxima `within` its best, best first."""
        value = self.value[0]
        order = np.argsort(-value, kind="stable")
        order = order[value[order] >= value.max() - within]
        new = np.append(True, np.diff(value[order]) < -tuning.SAME_MAXIMUM)
        return np.nan_to_num(self.theta[0, order[new][:count]])

    def _highest(self, value: np.ndarray) -> np.ndarray:
        """Return where `value` is highest along its last axis, or the first of those tied."""
        rank = value - tuning.UNCONVERGED_HANDICAP * ~self.converged
        return (rank >= rank.max(-1, keepdims=True) - tuning.TIED_VALUES).argmax(-1)

    def _taken(self, chosen: np.ndarray, value: np.ndarray) -> Candidates:
        """Return `take`, with other values."""
        at = np.arange(len(chosen)), chosen
        return Candidates(*(x[at] for x in (vars(self) | {"value": value}).values()))
