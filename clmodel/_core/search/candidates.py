"""The maxima that a search found, and the rule that picks one."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from clmodel._core.search import tuning

STEP_ALLOWANCE = tuning.STEP_ALLOWANCE
# The kinds of maximum: a curve of finite slope, of infinite slope, and of no slope.
FINITE, STEP, FLAT = range(3)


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

    def best(self, kind: int) -> Candidates:
        """Return each replicate's highest candidate of a kind; its value is -inf if none."""
        return self._highest(self.kind == kind)

    def pick(self) -> Candidates:
        """Return the highest, unless that is a step and a smooth curve is nearly as high."""
        if not self.kind.any():
            return self.best(FINITE)
        curve, step, flat = self.best(FINITE), self.best(STEP).value, self.best(FLAT).value
        smooth = curve.value >= step - STEP_ALLOWANCE * curve.converged
        choice = np.where(smooth & (curve.value > flat + tuning.GAIN_OVER_FLAT), FINITE, STEP)
        choice[(choice == STEP) & (flat >= step - tuning.GAIN_OVER_FLAT)] = FLAT
        return self._highest(self.kind == choice[:, None])

    def distinct(self, within: float, count: int) -> np.ndarray:
        """Return up to `count` of the first replicate's maxima `within` its best, best first."""
        value = self.value[0]
        order = np.argsort(-value, kind="stable")
        order = order[value[order] >= value.max() - within]
        new = np.append(True, np.diff(value[order]) < -tuning.SAME_MAXIMUM)
        return np.nan_to_num(self.theta[0, order[new][:count]])

    def _highest(self, eligible: np.ndarray) -> Candidates:
        """Return each replicate's highest eligible candidate, or the first of those tied."""
        kept = self.without(~eligible)
        rank = kept.value - tuning.UNCONVERGED_HANDICAP * ~kept.converged
        return kept.take((rank >= rank.max(1, keepdims=True) - tuning.TIED_VALUES).argmax(1))
