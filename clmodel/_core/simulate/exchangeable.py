"""Binary responses with an exchangeable correlation."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from clmodel._core.simulate.base import CorrelatedDraws

# Linear programmes take milliseconds each, so their size and their number are limited.
_MAX_OUTCOMES, _MAX_PROGRAMMES = 256, 2000
# A solution that misses a moment by more than this is not used.
_MOMENT_TOLERANCE = 1e-7
# A Beta distribution whose two shapes sum to less than this has all its mass at 0 and 1.
_TWO_POINT = 1e-6


class _Extreme(NamedTuple):
    """A cluster's lowest rho, and a distribution that has it."""

    rho: float
    outcomes: np.ndarray
    chances: np.ndarray


class ExchangeableDraws(CorrelatedDraws):
    """Draws by one of three methods, according to rho.

    A positive rho comes from one Beta-distributed factor per cluster, which moves each
    probability in proportion to its standard deviation. That reaches every rho that the means
    allow, and is the beta-binomial when they are equal.

    A negative rho draws each trial with a probability that is linear in the earlier residuals.
    That falls short of the most negative rho. Beyond its reach, a cluster with at most 256
    outcomes (eight 0/1 rows) mixes independence with its most negative distribution, which a
    linear programme finds. Larger clusters, and any after 2,000 distinct ones, keep the
    narrower range.
    """

    def order(
        self, cluster: np.ndarray, p: np.ndarray, sd: np.ndarray, trials: np.ndarray
    ) -> np.ndarray:
        """Put the most extreme rows first, which can least follow the others.

        The draws then do not depend on the order of the user's rows.
        """
        return np.lexsort((trials, p, sd, cluster))

    def feasible(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each cluster's lowest and highest rho."""
        low, high = (x.copy() for x in self._range)
        for cluster, extreme in self._extremes.items():
            low[cluster] = extreme.rho
        return low, high

    @cached_property
    @np.errstate(all="ignore")
    def _range(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest rho of the sequence and the highest of the factor, for each cluster."""
        # The last trial of each row must be able to follow the largest sum of residuals.
        earlier = self._running(self.trials) - 1.0
        need = np.ones(len(self.p))
        for reach in (self.down, self.up):
            before = self._running(reach * self.trials, inclusive=False) + reach * (self.trials - 1)
            need = np.maximum(need, before * reach + earlier - 1.0)
        high = np.minimum(self.least(self.down) * self.least(self.up), 1.0)
        alone = np.add.reduceat(self.trials, self.starts) == 1
        return -self.least(1.0 / need), np.where(alone, 1.0, high)

    def _running(self, values: np.ndarray, inclusive: bool = True) -> np.ndarray:
        """Return cumulative sums within clusters; apart, since one may dwarf the others."""
        sums = np.zeros(len(values))
        for size in np.unique(self.sizes):
            at = self.starts[self.sizes == size, None] + np.arange(size)
            running = values[at].cumsum(1)
            sums[at if inclusive else at[:, 1:]] = running if inclusive else running[:, :-1]
        return sums

    @cached_property
    def _extremes(self) -> dict[int, _Extreme]:
        """The most negative distributions of the clusters for which the sequence falls short."""
        low, high = self._range
        if ((low <= self.rho) & (self.rho <= high)).all():
            return {}
        small = np.add.reduceat(np.log2(self.trials + 1.0), self.starts) <= np.log2(_MAX_OUTCOMES)
        found: dict[int, _Extreme] = {}
        solved: dict[bytes, _Extreme] = {}
        # With a positive rho they serve only to state the range.
        allowed = _MAX_PROGRAMMES if self.rho < 0 else _MAX_PROGRAMMES // 10
        overall = low[~small].max(initial=-1.0)
        for cluster in np.argsort(-low, kind="stable").tolist():
            if low[cluster] <= min(self.rho, overall):
                break
            if not small[cluster]:
                continue
            rows = self._rows_of(cluster)
            key = self.p[rows].tobytes() + self.trials[rows].tobytes()
            if key not in solved and len(solved) < allowed:
                solved[key] = _most_negative(self.p[rows], self.sd[rows], self.trials[rows])
            if key in solved and solved[key].rho < low[cluster]:
                found[cluster] = solved[key]
            overall = max(overall, found[cluster].rho if cluster in found else low[cluster])
        return found

    def _rows_of(self, cluster: int) -> slice:
        return slice(self.starts[cluster], self.starts[cluster] + self.sizes[cluster])

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Return successes, of shape (count, rows)."""
        rho = np.clip(self.rho, *self._range)
        if self.rho > 0:
            return self.family.draw(rng, self.trials, self._with_factor(rng, count, rho))
        beyond = {k: x for k, x in self._extremes.items() if self.rho < rho[k]}
        rho[list(beyond)] = 0.0
        drawn = self._in_sequence(rng, count, rho)
        for cluster, (lowest, outcomes, chances) in beyond.items():
            chosen = rng.random(count) < self.rho / lowest
            drawn[chosen, self._rows_of(cluster)] = rng.choice(outcomes, chosen.sum(), p=chances)
        return drawn

    def _with_factor(self, rng: np.random.Generator, count: int, rho: np.ndarray) -> np.ndarray:
        """Return ``p + sd f``, for a factor f of mean 0 and variance rho in [-down, up]."""
        down, up = self.least(self.down), self.least(self.up)
        size = np.maximum(down * up / np.maximum(rho, 1e-300) - 1.0, 0.0)
        share = down / (down + up)
        shape = count, len(rho)
        # At the highest rho the shapes are 0, which the generator refuses.
        beta = rng.beta(size * share + 1e-12, size * (1 - share) + 1e-12, shape)
        beta = np.where(size > _TWO_POINT, beta, rng.random(shape) < share)
        factor = np.repeat(beta * (down + up) - down, self.sizes, axis=1)
        return np.clip(self.p + self.sd * factor, 0.0, 1.0)

    def _in_sequence(self, rng: np.random.Generator, count: int, rho: np.ndarray) -> np.ndarray:
        """Draw trial i with ``p + sd (earlier residuals' sum) rho / (1 + (i - 1) rho)``."""
        rows = np.repeat(np.arange(len(self.p)), self.trials)
        lengths = np.add.reduceat(self.trials, self.starts)
        firsts = np.cumsum(lengths) - lengths
        out, residuals = np.zeros((count, len(self.p))), np.zeros((count, len(rho)))
        active = np.arange(len(rho))
        for i in range(lengths.max(initial=0)):
            active = active[lengths[active] > i]
            row, r = rows[firsts[active] + i], rho[active]
            coefficient = r / (1.0 + (i - 1.0) * r)
            p, sd = self.p[row], self.sd[row]
            event = rng.random((count, len(row))) < p + sd * coefficient * residuals[:, active]
            out[:, row] += event
            residuals[:, active] += (event - p) / sd
        return out


def _most_negative(p: np.ndarray, sd: np.ndarray, trials: np.ndarray) -> _Extreme:
    """Find the distribution of one cluster's successes that has the lowest common correlation."""
    from scipy.optimize import linprog

    outcomes = np.indices(tuple(trials + 1)).reshape(len(p), -1).T
    residual = (outcomes - trials * p) / sd
    i, j = np.triu_indices(len(p))
    own = trials[i] * (i == j)
    pairs = trials[i] * trials[j] - own
    # The unknowns are each outcome's probability, and then rho.
    moments = np.vstack([np.ones(len(outcomes)), residual.T, (residual[:, i] * residual[:, j]).T])
    matrix = np.column_stack([moments, np.append(np.zeros(1 + len(p)), -pairs)])
    target = np.concatenate([[1.0], np.zeros(len(p)), own])
    cost = np.append(np.zeros(len(outcomes)), 1.0)
    bounds = [(0, None)] * len(outcomes) + [(-1, 0)]
    found = linprog(cost, A_eq=matrix, b_eq=target, bounds=bounds, options={"presolve": False}).x
    if found is not None:
        chances = np.maximum(found[:-1], 0.0)
        # Means very near 0 or 1 are beyond the solver's tolerance.
        if np.abs(matrix @ np.append(chances, found[-1]) - target).max() < _MOMENT_TOLERANCE:
            used = chances > 0
            return _Extreme(float(found[-1]), outcomes[used], chances[used] / chances.sum())
    return _Extreme(0.0, outcomes[:0], np.zeros(0))
