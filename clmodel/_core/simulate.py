"""Binary responses with given means and a given correlation between the responses."""

from __future__ import annotations

import numpy as np

from .correlation import lag_correlation
from .mean import fitted
from .problem import Problem


class Sampler:
    """Draws responses for the rows of a problem, in its order.

    A positive exchangeable rho comes from one Beta-distributed factor per cluster, which
    moves each probability in proportion to its standard deviation. That reaches every rho
    that the means allow, and is the beta-binomial when they are equal. A negative one, and
    AR(1), draw each response with a probability that is linear in the earlier residuals.

    Parameters
    ----------
    problem : Problem
    theta : ndarray
    trials : ndarray, optional
    kind : {"exchangeable", "ar1"}
    rho : float
        Where a cluster's means cannot have it, that cluster gets the nearest that they can.
        `feasible` tells beforehand.
    """

    def __init__(
        self,
        problem: Problem,
        theta: np.ndarray,
        trials: np.ndarray | None,
        kind: str,
        rho: float,
    ) -> None:
        p, q = fitted(problem, theta[None])[:, 0]
        self.p, self.sd, self.kind, self.rho = p, np.sqrt(p * q), kind, rho
        self.trials = np.ones(len(p), dtype=int) if trials is None else trials.astype(int)
        if rho == 0:
            return
        self.starts, self.sizes, self.gaps = problem.starts, problem.sizes, problem.gaps
        # How many standard deviations a probability can fall and rise; a constant is no limit.
        varies = self.sd > 0
        self.down = np.divide(p, self.sd, out=np.full(len(p), np.inf), where=varies)
        self.up = np.divide(q, self.sd, out=np.full(len(p), np.inf), where=varies)

    def feasible(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the lowest and highest rho that each cluster can be given."""
        with np.errstate(all="ignore"):
            return self._ar1_range() if self.kind == "ar1" else self._exchangeable_range()

    def _room(self) -> tuple[np.ndarray, np.ndarray]:
        return np.minimum.reduceat(self.down, self.starts), np.minimum.reduceat(
            self.up, self.starts
        )

    def _exchangeable_range(self) -> tuple[np.ndarray, np.ndarray]:
        down, up = self._room()
        varies = self.sd > 0
        count = np.add.reduceat(self.trials * varies, self.starts)
        lowest = np.zeros(len(self.p))
        for room in (self.down, self.up):
            # The largest sum of residuals that the last trial of each row can follow.
            reach = np.where(varies, 1.0 / room, 0.0)
            before = self._running(reach * self.trials) - reach
            earlier = self._running(varies * self.trials) - 1.0
            bound = np.where(varies & (earlier > 0), room / (before + room * (earlier - 1.0)), 1.0)
            lowest = np.maximum(lowest, 1.0 / bound)
        low = -1.0 / np.maximum.reduceat(lowest, self.starts)
        return low, np.where(count > 1, np.minimum(down * up, 1.0), 1.0)

    def _running(self, values: np.ndarray) -> np.ndarray:
        """Return cumulative sums within clusters."""
        sums = np.cumsum(values)
        return sums - np.repeat(sums[self.starts] - values[self.starts], self.sizes)

    def _ar1_range(self) -> tuple[np.ndarray, np.ndarray]:
        down, up, before_down, before_up = (
            self.down,
            self.up,
            np.roll(self.down, 1),
            np.roll(self.up, 1),
        )
        high = np.minimum(np.minimum(down * before_up, up * before_down), 1.0) ** (1 / self.gaps)
        odd = self.gaps % 2 == 1
        low = np.minimum(np.minimum(down * before_down, up * before_up), 1.0) ** (1 / self.gaps)
        low = np.where(odd, low, np.where(np.isinf(self.gaps) | (self.gaps % 2 == 0), high, 0.0))
        return -np.minimum.reduceat(low, self.starts), np.minimum.reduceat(high, self.starts)

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Return `count` vectors of successes, as floats."""
        if self.rho == 0:
            chance = np.broadcast_to(self.p, (count, len(self.p)))
        else:
            rho = np.clip(self.rho, *self.feasible())
            if self.kind == "ar1" or self.rho < 0:
                return self._in_sequence(rng, count, rho)
            chance = self._with_factor(rng, count, rho)
        if self.trials.max() == 1:
            return (rng.random(chance.shape) < chance).astype(float)
        return rng.binomial(self.trials, chance).astype(float)

    def _with_factor(self, rng: np.random.Generator, count: int, rho: np.ndarray) -> np.ndarray:
        down, up = (np.where(np.isfinite(x), x, 1.0) for x in self._room())
        size = np.maximum(down * up / np.maximum(rho, 1e-300) - 1.0, 0.0)
        share = down / (down + up)
        shape = count, len(rho)
        # At the highest rho the Beta has all its mass at its two ends.
        beta = rng.beta(size * share + 1e-12, size * (1 - share) + 1e-12, shape)
        beta = np.where(size > 1e-6, beta, rng.random(shape) < share)
        factor = np.repeat(beta * (down + up) - down, self.sizes, axis=1)
        return np.clip(self.p + self.sd * factor, 0.0, 1.0)

    def _in_sequence(self, rng: np.random.Generator, count: int, rho: np.ndarray) -> np.ndarray:
        rows = np.repeat(np.arange(len(self.p)), self.trials)
        lengths = np.add.reduceat(self.trials, self.starts)
        firsts = np.cumsum(lengths) - lengths
        out = np.zeros((count, len(self.p)))
        memory, earlier = np.zeros((count, len(rho))), np.zeros(len(rho))
        active = np.arange(len(rho))
        for i in range(lengths.max()):
            active = active[lengths[active] > i]
            row, r = rows[firsts[active] + i], rho[active]
            if self.kind == "ar1":
                pull = lag_correlation(r, self.gaps[row])
            else:
                pull = r / np.maximum(1.0 + (earlier[active] - 1.0) * r, 1e-12)
            p, sd = self.p[row], self.sd[row]
            event = rng.random((count, len(row))) < p + sd * pull * memory[:, active]
            out[:, row] += event
            residual = (event - p) / np.where(sd > 0, sd, 1.0)
            if self.kind == "ar1":
                memory[:, active] = residual
            else:
                memory[:, active] += residual
                earlier[active] += sd > 0
        return out
