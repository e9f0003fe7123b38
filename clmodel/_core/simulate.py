"""Binary responses with given means and a given correlation between the responses."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from clmodel._core.curve.mean import fitted
from clmodel._core.curve.problem import Problem
from clmodel._core.equations.correlations import Correlation
from clmodel._core.equations.correlations.ar1 import lag_correlation

# Linear programmes take milliseconds each, so their size and their number are limited.
_MAX_OUTCOMES, _MAX_PROGRAMMES = 256, 2000

# The lowest rho, and the outcomes and probabilities of a distribution that has it.
Extreme = tuple[float, np.ndarray, np.ndarray]


class Sampler:
    """Draws responses for the rows of a problem, in its order.

    Parameters
    ----------
    problem : Problem
    theta : ndarray
    trials : ndarray, optional
    correlation : Correlation
    rho : float
        Where a cluster's means cannot have it, that cluster gets the nearest that they can.
        `feasible` tells beforehand.

    Notes
    -----
    A positive exchangeable rho comes from one Beta-distributed factor per cluster, which
    moves each probability in proportion to its standard deviation. That reaches every rho
    that the means allow, and is the beta-binomial when they are equal.

    AR(1) and a negative exchangeable rho draw each response with a probability that is linear
    in the earlier residuals. That too is complete for AR(1), but falls short of the most
    negative exchangeable rho. Beyond its reach, a cluster with at most 256 outcomes (eight 0/1
    rows) mixes independence with its most negative distribution, which a linear programme
    finds. Larger clusters, and any after 2,000 distinct ones, keep the narrower range.
    """

    def __init__(
        self,
        problem: Problem,
        theta: np.ndarray,
        trials: np.ndarray | None,
        correlation: Correlation,
        rho: float,
    ) -> None:
        p, q = fitted(problem, theta[None])[:, 0]
        self.correlation, self.rho, self.means = correlation, rho, p
        self.family = problem.structure.family
        self.all_trials = np.ones(len(p), dtype=int) if trials is None else trials.astype(int)
        if rho == 0:
            return
        # A row at exactly 0 or 1 has no correlation, and must not come between its neighbours.
        sd = np.sqrt(p * q)
        rows = np.flatnonzero(sd > 0)
        cluster = np.repeat(np.arange(len(problem.sizes)), problem.sizes)[rows]
        if not correlation.needs_time:
            # The most extreme first: they can least follow the others. Row order then has no say.
            rows = rows[np.lexsort((self.all_trials[rows], p[rows], sd[rows], cluster))]
        self.rows, self.clusters = rows, len(problem.sizes)
        self.present, self.starts, self.sizes = np.unique(
            cluster, return_index=True, return_counts=True
        )
        self.p, self.sd, self.trials = p[rows], sd[rows], self.all_trials[rows]
        # How many standard deviations a probability can fall and rise.
        self.down, self.up = self.p / self.sd, q[rows] / self.sd
        if correlation.needs_time:
            skipped = np.append(0, rows[:-1] + 1)[: len(rows)]
            self.gaps = np.add.reduceat(problem.gaps[: rows.max(initial=0) + 1], skipped)

    def feasible(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the lowest and highest rho that each cluster can be given.

        The lowest is refined only where it bears on this rho, or on the range of all clusters.
        """
        low, high = (x.copy() for x in self._range)
        for cluster, (lowest, _, _) in self._extremes.items():
            low[cluster] = lowest
        ends = np.repeat([[-1.0], [1.0]], self.clusters, axis=1)
        ends[:, self.present] = low, high
        return ends[0], ends[1]

    @cached_property
    @np.errstate(all="ignore")
    def _range(self) -> tuple[np.ndarray, np.ndarray]:
        """The range of the factor and of the sequence, for each cluster that varies."""
        return self._ar1_range() if self.correlation.needs_time else self._exchangeable_range()

    def _least(self, values: np.ndarray) -> np.ndarray:
        return np.minimum.reduceat(values, self.starts)

    def _exchangeable_range(self) -> tuple[np.ndarray, np.ndarray]:
        # The last trial of each row must be able to follow the largest sum of residuals.
        earlier = self._running(self.trials) - 1.0
        need = np.ones(len(self.p))
        for reach in (self.down, self.up):
            before = self._running(reach * self.trials, inclusive=False) + reach * (self.trials - 1)
            need = np.maximum(need, before * reach + earlier - 1.0)
        high = np.minimum(self._least(self.down) * self._least(self.up), 1.0)
        alone = np.add.reduceat(self.trials, self.starts) == 1
        return -self._least(1.0 / need), np.where(alone, 1.0, high)

    def _running(self, values: np.ndarray, inclusive: bool = True) -> np.ndarray:
        """Return cumulative sums within clusters; apart, since one may dwarf the others."""
        sums = np.zeros(len(values))
        for size in np.unique(self.sizes):
            at = self.starts[self.sizes == size, None] + np.arange(size)
            running = values[at].cumsum(1)
            sums[at if inclusive else at[:, 1:]] = running if inclusive else running[:, :-1]
        return sums

    def _ar1_range(self) -> tuple[np.ndarray, np.ndarray]:
        down, up, gaps = self.down, self.up, self.gaps
        last_down, last_up = np.roll(down, 1), np.roll(up, 1)
        high = np.minimum(np.minimum(down * last_up, up * last_down), 1.0) ** (1 / gaps)
        low = np.minimum(np.minimum(down * last_down, up * last_up), 1.0) ** (1 / gaps)
        # A negative rho gives a positive correlation at even gaps, and none at fractional ones.
        low = np.where(gaps % 2 == 1, low, np.where(np.isinf(gaps) | (gaps % 2 == 0), high, 0.0))
        return -self._least(low), self._least(high)

    @cached_property
    def _extremes(self) -> dict[int, Extreme]:
        """The most negative distributions of the clusters for which the sequence falls short."""
        low, high = self._range
        if self.correlation.needs_time or ((low <= self.rho) & (self.rho <= high)).all():
            return {}
        small = np.add.reduceat(np.log2(self.trials + 1.0), self.starts) <= np.log2(_MAX_OUTCOMES)
        found: dict[int, Extreme] = {}
        solved: dict[bytes, Extreme] = {}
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
            if key in solved and solved[key][0] < low[cluster]:
                found[cluster] = solved[key]
            overall = max(overall, found[cluster][0] if cluster in found else low[cluster])
        return found

    def _rows_of(self, cluster: int) -> slice:
        return slice(self.starts[cluster], self.starts[cluster] + self.sizes[cluster])

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Return `count` vectors of successes, as floats."""
        means = np.broadcast_to(self.means, (count, len(self.means)))
        if self.rho == 0:
            return self.family.draw(rng, self.all_trials, means)
        out = means.round() * self.all_trials
        rho = np.clip(self.rho, *self._range)
        if self.correlation.needs_time:
            out[:, self.rows] = self._in_chains(rng, count, rho)
            return out
        if self.rho > 0:
            out[:, self.rows] = self.family.draw(
                rng, self.trials, self._with_factor(rng, count, rho)
            )
            return out
        beyond = {k: x for k, x in self._extremes.items() if self.rho < rho[k]}
        rho[list(beyond)] = 0.0
        drawn = self._in_sequence(rng, count, rho)
        for cluster, (lowest, outcomes, chances) in beyond.items():
            chosen = rng.random(count) < self.rho / lowest
            drawn[chosen, self._rows_of(cluster)] = rng.choice(outcomes, chosen.sum(), p=chances)
        out[:, self.rows] = drawn
        return out

    def _with_factor(self, rng: np.random.Generator, count: int, rho: np.ndarray) -> np.ndarray:
        down, up = self._least(self.down), self._least(self.up)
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
        out, memory = np.zeros((count, len(self.p))), np.zeros((count, len(rho)))
        active = np.arange(len(rho))
        for i in range(lengths.max(initial=0)):
            active = active[lengths[active] > i]
            row, r = rows[firsts[active] + i], rho[active]
            pull = r / (1.0 + (i - 1.0) * r)
            p, sd = self.p[row], self.sd[row]
            event = rng.random((count, len(row))) < p + sd * pull * memory[:, active]
            out[:, row] += event
            memory[:, active] += (event - p) / sd
        return out

    def _in_chains(self, rng: np.random.Generator, count: int, rho: np.ndarray) -> np.ndarray:
        """Run one Markov chain for each trial of a row; a cluster's rows have equally many."""
        out, active = np.zeros((count, len(self.p)), dtype=int), np.arange(len(rho))
        for i in range(self.sizes.max(initial=0)):
            active = active[self.sizes[active] > i]
            row = self.starts[active] + i
            pull = self.sd[row] * lag_correlation(rho[active], self.gaps[row]) * (i > 0)
            before = out[:, row - 1] * (i > 0)
            after = (before, self.up[row - 1]), (self.trials[row] - before, -self.down[row - 1])
            for chains, residual in after:
                chance = np.clip(self.p[row] + pull * residual, 0.0, 1.0)
                out[:, row] += rng.binomial(chains, chance)
        return out


def _most_negative(p: np.ndarray, sd: np.ndarray, trials: np.ndarray) -> Extreme:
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
        if np.abs(matrix @ np.append(chances, found[-1]) - target).max() < 1e-7:
            return float(found[-1]), outcomes[chances > 0], chances[chances > 0] / chances.sum()
    return 0.0, outcomes[:0], np.zeros(0)
