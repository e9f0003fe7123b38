"""The hard threshold's fit at one cut, and resampling about it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from clmodel._core.curve.mean import Mean, fitted
from clmodel._core.curve.problem import Problem, Responses
from clmodel._core.equations.base import NEGLIGIBLE
from clmodel._core.equations.correlations import EXCHANGEABLE
from clmodel._core.equations.correlations.exchangeable import residual_products
from clmodel._core.equations.limits import EXACT, Directions, near_an_end, null_space
from clmodel._core.equations.objective import Equations
from clmodel._core.equations.sandwich import sandwich
from clmodel._core.equations.solver import solve
from clmodel._core.hard_threshold.mean import changes_along, with_side
from clmodel._core.hard_threshold.scan import MAXITER, Scan, before
from clmodel._core.resample import resample_clusters, resample_trials
from clmodel._core.simulate import Sampler

# Rounding error: of an eigenvalue as a share of the largest, and of a probability.
_NOISE = 1e-14
# A parameter is infinite if more than this share of it lies along the way to the limit.
_INFINITE_SHARE = 1e-7
# A cell does not move if its predictor changes by under this share of the fastest cell's change.
_STILL = 1e-9
# With fewer trials than this to a row, NumPy permutes more quickly trial by trial.
_FEW_TRIALS = 10
_ONE = np.zeros(1, dtype=int)


def _null_space(rows: np.ndarray) -> np.ndarray:
    return null_space(rows.T @ rows)


@dataclass(frozen=True)
class CutFit:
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
        Whether the solver did.
    """

    theta: np.ndarray
    unknown: np.ndarray
    params: np.ndarray
    cov: np.ndarray
    converged: bool


class ThresholdProblem(Scan):
    """A hard threshold's rows: the scan over cuts, and the fit and resampling at one of them."""

    @np.errstate(all="ignore")
    def fit(self, cut: int, start: np.ndarray | None) -> CutFit:
        """Fit the components at one cut, with a covariance that takes the cut as known."""
        equations = self._equations(self.yes, self.no, np.array([cut]))
        if start is None:
            found = self._solve(equations, self._origin[None])
        else:
            found = solve(equations, start[None], MAXITER)
        floor = NEGLIGIBLE * equations.tolerance
        theta, heading, unused = self._limit(found.theta[0], equations.responses.sizes[0], floor)

        eigenvalues, axes = np.linalg.eigh(equations.evaluate(theta[None], _ONE, False)[2][0])
        seen = eigenvalues > max(floor, _NOISE * eigenvalues[-1])
        known, unknown = axes * seen / np.sqrt(np.maximum(eigenvalues, floor)), axes[:, ~seen]
        directions = Directions(np.ones((1, len(theta))), known[None], (axes * ~seen)[None])

        matrix = self.structure.matrix[1:]
        params, drift = matrix @ theta, matrix @ heading
        params[changes_along(matrix, unknown)] = np.nan
        infinite = np.abs(drift) > _INFINITE_SHARE * np.linalg.norm(matrix, axis=1)
        infinite &= ~changes_along(matrix, unused)
        params[infinite] = np.inf * drift[infinite]

        if self.groups is None:
            whitened = sandwich("naive", equations, theta[None], directions, len(params))
        else:
            rows = Equations(*self._rows_at(cut), _ONE)
            whitened = sandwich("cluster", rows, theta[None], directions, len(params), equations)
        cov = matrix @ known @ whitened[0] @ (matrix @ known).T
        # Rounding can take a variance of 0 just below it.
        np.fill_diagonal(cov, np.maximum(cov.diagonal(), 0.0))
        cov[~np.isfinite(params)] = cov[:, ~np.isfinite(params)] = np.nan
        return CutFit(theta, unknown, params, 0.5 * (cov + cov.T), bool(found.converged[0]))

    def _rows_at(self, cut: int) -> tuple[Problem, Responses]:
        """Return the merged rows with their side of `cut`, sorted by cluster."""
        above = np.arange(len(self.yes)) >= self.edges[cut]
        designs = with_side(above, [x.take(self.pattern, 0) for x in self.designs])
        problem = Problem(self.structure, designs, None, self.groups)
        yes, trials = problem.sort(self.yes), problem.sort(self.yes + self.no)
        return problem, Responses(yes[None], trials[None])

    def _limit(
        self, theta: np.ndarray, sizes: np.ndarray, floor: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Carry cells that are on their way to 0 or 1 all the way.

        Returns the limit, the direction in which it lies, and the directions that touch no cell.
        """
        structure, block = self.structure, self._cells.whole
        mean, kernel = Mean(structure, block, theta[None]), structure.kernel
        eta = [np.broadcast_to(x[0], len(sizes)) for x in mean.eta]
        limit, heading, unused = theta.copy(), np.zeros(len(theta)), np.zeros((len(theta),) * 2)
        weight = sizes / mean.variance()[0]
        far = [
            near_an_end(link, x) & (weight * slope[0] ** 2 < floor)
            for link, x, slope in zip(structure.links, eta, mean.slopes)
        ]
        settled = [np.where(there, u[0].round(), u[0]) for there, u in zip(far, mean.u)]
        for k, part in list(enumerate(self.structure.slices))[1:]:
            # A component matters in a cell if H changes with it, once the others have settled.
            low, high = (
                kernel.value([*settled[:k], np.full(len(sizes), u), *settled[k + 1 :]])
                for u in (0.25, 0.75)
            )
            x, matters = block.designs[k].T, (sizes > 0) & (np.abs(high - low) > _NOISE)
            untouched = _null_space(x[matters])
            unused[part, part] = untouched @ untouched.T
            limit[part] -= unused[part, part] @ theta[part]
            free, leaving = _null_space(x[matters & ~far[k]]), matters & far[k]
            if not leaving.any() or free.shape[1] == untouched.shape[1]:
                continue
            outward = x[leaving] @ free * np.sign(eta[k][leaving])[:, None]
            # Moving all levels evenly, where that is possible, sends no contrast to infinity.
            evenly = np.linalg.lstsq(outward, np.ones(len(outward)), rcond=_STILL)[0]
            for move in (evenly, free.T @ limit[part]):
                speed = outward @ move
                speed = speed[np.abs(speed) > _STILL * np.abs(speed).max()]
                if len(speed) and speed.min() > 0:
                    heading[part] = free @ move / np.linalg.norm(move)
                    limit[part] += free @ move * EXACT / speed.min()
                    break
        return limit, heading, unused

    @np.errstate(all="ignore")
    def rho(self, cut: int, theta: np.ndarray) -> float:
        """Return the exchangeable correlation of the Pearson residuals, within [0, 1]."""
        if self.groups is None:
            return 0.0
        products, pairs = residual_products(*self._rows_at(cut), theta[None])
        # The step's own parameter is not estimated.
        estimate = products[0] / max(pairs[0] - (len(theta) - 1), 1.0)
        return float(np.clip(estimate, 0.0, 1.0))

    def side_means(self, cut: int, theta: np.ndarray) -> list[float]:
        """Return the mean fitted probability of the trials below the cut, and of the rest."""
        problem, sizes, edge = self._rows_at(cut)[0], self.yes + self.no, self.edges[cut]
        chances = problem.unsort(fitted(problem, theta[None])[0, 0])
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
        problem = self._rows_at(cut)[0]
        trials = problem.sort(self.yes + self.no)
        return Sampler(problem, theta, trials, EXCHANGEABLE, self.rho(cut, theta)), problem

    def permute(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Return successes, shuffled among the trials that have the same covariates."""
        out, sizes = np.empty((count, len(self.yes))), (self.yes + self.no).astype(np.int64)
        for pattern in range(self.n_patterns):
            rows = np.flatnonzero(self.pattern == pattern)
            method: Literal["count", "marginals"]
            method = "count" if sizes[rows].mean() < _FEW_TRIALS else "marginals"
            events = int(self.yes[rows].sum())
            out[:, rows] = rng.multivariate_hypergeometric(sizes[rows], events, count, method)
        return out

    def resample(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return successes and failures, resampled by cluster or else by trial."""
        if self.groups is None:
            return resample_trials(rng, self.yes, self.no, count)
        copies = resample_clusters(rng, self.groups.max() + 1, count)[:, self.groups]
        return copies * self.yes, copies * self.no
