"""The maxima that a search found, and the rule that picks one."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

# Half the 95% point of chi-squared: a step must beat a smooth curve by more than this.
STEP_ALLOWANCE = 1.92
FINITE, STEP, FLAT = range(3)


@dataclass(frozen=True)
class Candidates:
    """End points of the solver, each array led by (replicates, candidates)."""

    theta: np.ndarray
    value: np.ndarray
    converged: np.ndarray
    iterations: np.ndarray
    slope_information: np.ndarray
    kind: np.ndarray

    def __add__(self, other: Candidates) -> Candidates:
        pairs = zip(vars(self).values(), vars(other).values())
        return Candidates(*(np.concatenate(pair, axis=1) for pair in pairs))

    def take(self, chosen: np.ndarray) -> Candidates:
        """Keep one candidate for each replicate, dropping that axis."""
        at = np.arange(len(chosen)), chosen
        return Candidates(*(x[at] for x in vars(self).values()))

    def without(self, unwanted: np.ndarray) -> Candidates:
        """Put some candidates out of the running."""
        return replace(self, value=np.where(unwanted, -np.inf, self.value))

    def _leader(self) -> np.ndarray:
        # Among equals the first wins, so that rounding cannot choose.
        rank = self.value - 1e-5 * ~self.converged
        return (rank >= rank.max(1, keepdims=True) - 1e-7).argmax(1)

    def best(self, kind: int) -> Candidates:
        """Return each replicate's highest candidate of a kind; its value is -inf if none."""
        mine = self.without(self.kind != kind)
        return mine.take(mine._leader())

    def pick(self) -> Candidates:
        """Return the highest, unless that is a step and a smooth curve is nearly as high."""
        if not self.kind.any():
            return self.take(self._leader())
        curve, step, flat = self.best(FINITE), self.best(STEP).value, self.best(FLAT).value
        smooth = curve.value >= step - STEP_ALLOWANCE * curve.converged
        choice = np.where(smooth & (curve.value > flat + 1e-6), FINITE, STEP)
        choice[(choice == STEP) & (flat >= step - 1e-6)] = FLAT
        chosen = self.without(self.kind != choice[:, None])
        return chosen.take(chosen._leader())

    def distinct(self, within: float, count: int) -> np.ndarray:
        """Return the first replicate's leading points, one for each value, best first."""
        value = self.value[0]
        order = np.argsort(-value, kind="stable")
        order = order[value[order] >= value.max() - within]
        new = np.append(True, np.diff(value[order]) < -1e-4)
        return np.nan_to_num(self.theta[0, order[new][:count]])
