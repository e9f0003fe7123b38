"""The hard threshold's fit at one cut, and resampling about it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from clmodel._core.curve.problem import Problem
from clmodel._core.equations.correlations import EXCHANGEABLE
from clmodel._core.equations.limits import EXACT, null_space
from clmodel._core.equations.solver import solve
from clmodel._core.hard_threshold.scan import Scan, before, moves
from clmodel._core.resample import resample_clusters, resample_trials
from clmodel._core.simulate import Sampler


def _null_space(rows: np.ndarray) -> np.ndarray:
    return null_space(rows.T @ rows)


@dataclass(frozen=True)
class Levels:
    """The components' fit at one cut.

    Attributes
    ----------
    theta : ndarray
        Finite scaled parameters, whose predictions are those of any limit.
    unknown : ndarray
        Columns along which the fit does not change.
    params, cov : ndarray
        On the user's scale, without the step's own parameter.
    converged : bool
    """

    theta: np.ndarray
    unknown: np.ndarray
    params: np.ndarray
    cov: np.ndarray
    converged: bool


class Steps(Scan):
    """A scan that can also report on one of its cuts."""

    @np.errstate(all="ignore")
    def fit(self, cut: int, start: np.ndarray | None) -> Levels:
        """Fit the components at one cut, with a covariance that takes the cut as known."""
        structure, one = self.structure, np.arange(1)
        equations = self._equations(self.yes, self.no, np.array([cut]))
        if start is None:
            found = self._solve(equations, self._origin[None])
        else:
            found = solve(equations, start[None], 200)
        floor = 1e4 * equations.tolerance
        theta, heading, idle = self._limit(found.theta[0], equations.responses.sizes[0], floor)

        amount, axes = np.linalg.eigh(equations.evaluate(theta[None], one, False)[2][0])
        seen = amount > max(floor, 1e-14 * amount[-1])
        known, unknown = axes[:, seen] / np.sqrt(amount[seen]), axes[:, ~seen]
        root = known
        if self.groups is not None:
            curvature = known.T @ equations.evaluate(theta[None], one, True)[2][0] @ known
            root = known @ np.linalg.pinv(curvature) @ known.T @ self._cluster_scores(cut, theta)
        matrix = structure.matrix[1:]
        params, drift, lost = matrix @ theta, matrix @ heading, moves(matrix, unknown)
        params[lost] = np.nan
        infinite = (np.abs(drift) > 1e-7 * np.linalg.norm(matrix, axis=1)) & ~moves(matrix, idle)
        params[infinite] = np.inf * drift[infinite]
        root = matrix @ root
        cov = root @ root.T
        cov[~np.isfinite(params)] = cov[:, ~np.isfinite(params)] = np.nan
        return Levels(theta, unknown, params, cov, bool(found.converged[0]))

    def _limit(
        self, theta: np.ndarray, sizes: np.ndarray, floor: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Carry cells that are on their way to 0 or 1 all the way.

        Returns the limit, the direction in which it lies, and the directions that touch no cell.
        """
        curve, kernel = self._on_cells(theta), self.structure.kernel
        limit, heading, idle = theta.copy(), np.zeros(len(theta)), np.zeros((len(theta),) * 2)
        weight = sizes / np.maximum(curve.p * curve.q, 1e-300)
        far = [(np.abs(x) > 10) & (weight * s**2 < floor) for x, s in zip(curve.eta, curve.slopes)]
        settled = [np.where(there, u.round(), u) for there, u in zip(far, curve.u)]
        for k, part in list(enumerate(self.structure.slices))[1:]:
            low, high = (
                kernel.value([*settled[:k], np.full(len(sizes), u), *settled[k + 1 :]])
                for u in (0.25, 0.75)
            )
            x, matters = curve.scaled[k], (sizes > 0) & (np.abs(high - low) > 1e-14)
            untouched = _null_space(x[matters])
            idle[part, part] = untouched @ untouched.T
            limit[part] -= idle[part, part] @ theta[part]
            free, leaving = _null_space(x[matters & ~far[k]]), matters & far[k]
            if not leaving.any() or free.shape[1] == untouched.shape[1]:
                continue
            outward = x[leaving] @ free * np.sign(curve.eta[k][leaving])[:, None]
            # Moving all levels evenly, where that is possible, sends no contrast to infinity.
            evenly = np.linalg.lstsq(outward, np.ones(len(outward)), rcond=1e-9)[0]
            for move in (evenly, free.T @ limit[part]):
                speed = outward @ move
                speed = speed[np.abs(speed) > 1e-9 * np.abs(speed).max()]
                if len(speed) and speed.min() > 0:
                    heading[part] = free @ move / np.linalg.norm(move)
                    limit[part] += free @ move * EXACT / speed.min()
                    break
        return limit, heading, idle

    def _cluster_scores(self, cut: int, theta: np.ndarray) -> np.ndarray:
        """Return (parameters, clusters) scores, with statsmodels' small-sample factor."""
        assert self.groups is not None
        curve = self._on_rows(cut, theta)
        by_mean = self.yes / np.maximum(curve.p, 1e-300) - self.no / np.maximum(curve.q, 1e-300)
        scores = np.array([np.bincount(self.groups, x * by_mean) for x in curve.gradient.T])
        clusters, total = scores.shape[1], (self.yes + self.no).sum()
        factor = clusters / (clusters - 1) * (total - 1) / (total - len(theta) + 1)
        return scores * np.sqrt(factor)

    def rho(self, cut: int, theta: np.ndarray) -> float:
        """Return the exchangeable correlation of the Pearson residuals, within [0, 1]."""
        if self.groups is None:
            return 0.0
        curve = self._on_rows(cut, theta)
        variance = np.maximum(curve.p * curve.q, 1e-300)
        sums = np.bincount(self.groups, (self.yes * curve.q - self.no * curve.p) / variance**0.5)
        own = ((self.yes * curve.q**2 + self.no * curve.p**2) / variance).sum()
        sizes = np.bincount(self.groups, self.yes + self.no)
        pairs = sizes @ (sizes - 1.0) / 2
        estimate = (sums @ sums - own) / 2 / max(pairs - len(theta) + 1, 1.0)
        return float(np.clip(estimate, 0.0, 1.0))

    def side_means(self, cut: int, theta: np.ndarray) -> list[float]:
        """Return the mean fitted probability of the trials below the cut, and of the rest."""
        chances, sizes, edge = self._on_rows(cut, theta).p, self.yes + self.no, self.edges[cut]
        sides = slice(edge), slice(edge, None)
        return [float(np.average(chances[rows], weights=sizes[rows])) for rows in sides]

    def design_effects(self, cut: int, rho: float) -> np.ndarray:
        """Return, for each cut, the design effect of the trials between it and `cut`.

        Only those trials tell the two cuts apart. They share clusters if the biomarker is
        alike within clusters, and hardly at all if it is not.
        """
        if self.groups is None:
            return np.ones(len(self.edges))
        edge, halves = self.edges[cut], []
        for rows in (np.arange(edge)[::-1], np.arange(edge, len(self.yes))):
            sizes, groups = (self.yes + self.no)[rows], self.groups[rows]
            order = np.argsort(groups, kind="stable")
            running, earlier = before(sizes[order]), np.empty(len(rows))
            earlier[order] = running[:-1] - running[np.searchsorted(groups[order], groups[order])]
            halves.append(np.cumsum(sizes * (2 * earlier + sizes - 1)) / np.cumsum(sizes))
        return 1.0 + rho * np.concatenate([halves[0][::-1], [0.0], halves[1]])[self.edges]

    def simulator(self, cut: int) -> tuple[Sampler, Problem]:
        """Return a sampler of the fit at `cut`, and the problem in whose order it draws."""
        theta = self.fit(cut, None).theta
        side = np.where(np.arange(len(self.yes)) >= self.edges[cut], 1.0, -1.0)[:, None]
        designs = [side, *(x[self.pattern] for x in self.designs)]
        problem = Problem(self.structure, designs, None, self.groups)
        trials = problem.sort(self.yes + self.no)
        return Sampler(problem, theta, trials, EXCHANGEABLE, self.rho(cut, theta)), problem

    def permute(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Return successes, shuffled among the trials that have the same covariates."""
        out, sizes = np.empty((count, len(self.yes))), (self.yes + self.no).astype(np.int64)
        for pattern in range(self.n_patterns):
            rows = np.flatnonzero(self.pattern == pattern)
            method: Any = "count" if sizes[rows].mean() < 10 else "marginals"
            events = int(self.yes[rows].sum())
            out[:, rows] = rng.multivariate_hypergeometric(sizes[rows], events, count, method)
        return out

    def resample(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return successes and failures, resampled by cluster or else by trial."""
        if self.groups is None:
            return resample_trials(rng, self.yes, self.no, count)
        copies = resample_clusters(rng, self.groups.max() + 1, count)[:, self.groups]
        return copies * self.yes, copies * self.no
