"""The search for the best maximum of the likelihood, among many."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import xlogy

from clmodel._core.curve.kernels import Numerical
from clmodel._core.equations.limits import examine_slope
from clmodel._core.equations.objective import Equations
from clmodel._core.equations.orientation import mirror, must_be_upright, upside_down
from clmodel._core.equations.penalty import Penalty
from clmodel._core.equations.solver import Progress, solve
from clmodel._core.search.candidates import FINITE, FLAT, STEP, STEP_ALLOWANCE, Candidates
from clmodel._core.search.starts import Starts

_SAMPLE_ROWS, _LARGE_SAMPLE_ROWS = 4000, 48_000
# With this much information the slope is known to about 14%, and no step or flat curve comes near.
CLEAR_SLOPE = 50.0
# And with this little, a steep curve is bound for a step.
_NEAR_STEP = 0.01
# A curve with a log slope below this has slid to a flat one.
_NO_LOG_SLOPE = -12.0
# With less gain in log-likelihood than this over a flat curve, maxima can be anywhere.
_WEAK_SIGNAL = 8.0


def search(equations: Equations, maxiter: int, start: np.ndarray | None = None) -> Candidates:
    """Find each replicate's maxima.

    Parameters
    ----------
    equations : Equations
        Likelihood equations, with one member for each replicate.
    maxiter : int
    start : ndarray, optional
        The one point to climb from, in place of the search.

    Returns
    -------
    Candidates
    """
    climber = _Climber(equations, maxiter)
    if start is not None:
        # Scoring cannot tell a saddle from a maximum, and a start of zeros is often one.
        return climber.climb(np.tile(start, (len(equations.owner), 1, 1)), scoring=0)
    if equations.problem.n <= 1.5 * _SAMPLE_ROWS:
        return climber.explore()
    each = [
        _Climber(_only(equations, i), maxiter).explore_large() for i in range(len(equations.owner))
    ]
    width = max(found.value.shape[1] for found in each)
    columns = zip(*(vars(found).values() for found in each))
    return Candidates(
        *(np.concatenate([x.take(range(width), axis=1, mode="clip") for x in c]) for c in columns)
    )


def _only(equations: Equations, i: int) -> Equations:
    responses = equations.responses.take(slice(i, i + 1))
    return replace(equations, responses=responses, owner=np.zeros(1, dtype=int))


class _Climber:
    """Runs the solver from sets of starts, and says what kind of point each reached."""

    def __init__(self, equations: Equations, maxiter: int) -> None:
        self.equations, self.maxiter = equations, maxiter
        self.problem, self.responses = equations.problem, equations.responses
        self.structure = self.problem.structure
        # Steps and flat curves are the hard part of the search.
        self.thorough = equations.allows_steps
        # On few trials every maximum then has a start near it, so laggards can be dropped early.
        self.hasty = not self.thorough and self.responses.total.max() <= 2000

    def explore(self) -> Candidates:
        """Search from the data's own starts, and then about the best that those reach."""
        starts = Starts(self.problem, self.responses)
        first = self._allowed(starts.spread(self.thorough))
        return self._refine(starts, self.climb(first, starts.flat() if self.thorough else None))

    def explore_large(self) -> Candidates:
        """Finish a sample's maxima on all rows. Search harder unless that leaves no doubt."""
        equations = self.equations
        sample = _sample(equations, _SAMPLE_ROWS)
        if self.thorough:
            # A sample may have its maximum at a limit that all the rows do not.
            weak = Penalty.weak(self.structure)
            if not self.structure.biomarker:
                # With a skewed covariate, the true coefficients can be thousands.
                weak.matrix[self.structure.first] *= 1e-12
            sample = replace(sample, penalty=weak)
        found = _Climber(sample, self.maxiter).explore()
        if self.problem.n > 4 * _LARGE_SAMPLE_ROWS:
            size = max(_LARGE_SAMPLE_ROWS, self.problem.n // 25)
            middle = _sample(equations, size)
            sample = replace(middle, penalty=sample.penalty) if self.thorough else middle
            found = _Climber(sample, self.maxiter).climb(found.distinct(3.0, 3)[None], scoring=0)
        found = self.climb(found.distinct(3.0, 3)[None], scoring=0)
        best = found.pick()
        if best.converged[0] and best.slope_information[0] > CLEAR_SLOPE:
            return found
        if self.problem.n <= 1.5 * _LARGE_SAMPLE_ROWS:
            return self.explore() + found
        starts = Starts(self.problem, self.responses)
        wider = _Climber(_sample(equations, _LARGE_SAMPLE_ROWS), self.maxiter).explore()
        leaders = starts.tempered(wider.without(wider.kind == FLAT).distinct(4.0, 4))
        again = self.climb(leaders[None], starts.flat() if self.thorough else None)
        return self._refine(starts, again + found, scatter=False)

    def _refine(self, starts: Starts, found: Candidates, scatter: bool = True) -> Candidates:
        """Add what is reached from starts about the leaders of `found`."""
        more = []
        if self.thorough:
            leader = found.take(found.without(found.kind == FLAT).value.argmax(1))
            more.append(starts.around(leader.theta))
        hidden = scatter and self._has_hidden_maxima()
        if hidden:
            more.append(starts.scattered(found.pick().theta, 16 if self.thorough else 6))
        if hidden and self.thorough:
            more.append(starts.sharpened(found.best(FINITE).theta))
        if scatter and (weak := self._is_weak(found, hidden)).any():
            sweep = starts.sweep(80 if hidden else 40, hidden)
            more.append(np.where(weak[:, None, None], sweep, np.nan))
        if not more:
            return found
        return found + self.climb(self._allowed(np.concatenate(more, 1)), best=found.value.max(1))

    def _is_weak(self, found: Candidates, hidden: bool) -> np.ndarray:
        """Say where the data favour the leader so little that maxima can be anywhere."""
        top, penalty = found.value.max(1), self.equations.penalty
        if self.thorough or penalty is None:
            return top < found.best(FLAT).value + _WEAK_SIGNAL * (5 if hidden else 1)
        counts = np.array([x.sum(1) for x in self.responses.counts])
        constant = xlogy(counts, counts / counts.sum(0)).sum(0)
        # A penalty that pulls hard against the data makes maxima of its own.
        away = found.take(found.value.argmax(1)).theta - penalty.centre
        cost = 0.5 * ((away @ penalty.matrix) * away).sum(1)
        return (top < constant + _WEAK_SIGNAL) | (cost > _WEAK_SIGNAL)

    def _has_hidden_maxima(self) -> bool:
        """Say whether there is more to the model than one cut and categories can suggest."""
        structure, indicators = self.structure, self.problem.indicators
        return (
            isinstance(structure.kernel, Numerical)
            or structure.kernel.size > 3
            or structure.first.stop > 2
            or not all(x.all() for x in indicators[structure.lead :])
        )

    def _allowed(self, starts: np.ndarray) -> np.ndarray:
        """Bring starts in from where a strong penalty forbids, which bounded steps do slowly."""
        penalty = self.equations.penalty
        if penalty is None:
            return starts
        data = self.responses.total.max() * np.eye(self.structure.size)
        shrink = np.linalg.solve(penalty.matrix + data, penalty.matrix)
        return starts - (starts - penalty.centre) @ shrink

    def climb(
        self,
        starts: np.ndarray,
        flat: tuple[np.ndarray, np.ndarray] | None = None,
        best: np.ndarray | None = None,
        scoring: int = 2,
    ) -> Candidates:
        """Solve from `starts`, and from the `flat` start; `best` is the value to beat."""
        found = self._solve(starts, flat, best, scoring)
        if not must_be_upright(self.equations):
            return found
        wrong = self._upside_down(found)
        leader = found.value.argmax(1)
        if wrong[np.arange(len(leader)), leader].any():
            other_way = mirror(self.problem, found.take(leader).theta)
            mirrored = self._solve(other_way[:, None], None, None, 2)
            found += mirrored
            wrong = np.concatenate([wrong, self._upside_down(mirrored)], axis=1)
        upright = ~wrong & (found.kind != FLAT) & np.isfinite(found.value)
        return found.without(wrong & (upright.any(1, keepdims=True) | (best is not None)))

    def _solve(self, starts: np.ndarray, flat: Any, best: Any, scoring: int) -> Candidates:
        if flat is not None:
            starts = np.concatenate([starts, flat[0]], axis=1)
        shape = starts.shape[:2]
        kind = np.full(shape, FINITE)
        owner, frozen = np.repeat(np.arange(shape[0]), shape[1]), None
        if flat is not None:
            kind[:, -1] = FLAT
            frozen = (kind.reshape(-1, 1) == FLAT) & flat[1]
        equations = replace(self.equations, owner=owner, frozen=frozen)
        best = np.full(shape[0], -np.inf) if best is None else best.copy()
        allowance = STEP_ALLOWANCE if self.thorough else 0.0
        sloped = kind.ravel() != FLAT

        def prune(progress: Progress) -> np.ndarray:
            iteration, members, theta, value, curvature, gain = progress
            whose = owner[members]
            np.maximum.at(best, whose, value)
            short = best[whose] - value
            if self.hasty:
                return short > np.where(gain < 0.05, 0.8 * gain, 1.5 * gain + 2.0**-iteration)
            stop = short > 10.0 * gain + (24.0 / 2.0**iteration + 0.5 + allowance)
            if self.thorough and iteration >= 2 and iteration % 2:
                # On its way to a step that is not the best, a member has nothing to add.
                at = np.flatnonzero((gain < 1e-3) & (short > 10.0 * gain + 1e-3))
                if len(at):
                    stop[at] |= examine_slope(equations, theta[at], curvature[at], _NEAR_STEP)[1]
            return stop & sloped[members]

        scoring = min(scoring, 1) if self.hasty else scoring
        end = solve(equations, starts.reshape(len(owner), -1), self.maxiter, scoring, prune)
        known = np.full(len(owner), np.nan)
        if self.thorough or self.problem.n > _SAMPLE_ROWS:
            at = np.flatnonzero(sloped & (end.converged | (end.value > best[owner] - allowance)))
            floor = _NEAR_STEP * ~end.converged[at]
            known[at], step = examine_slope(equations, end.theta[at], end.curvature[at], floor)
            if self.thorough:
                # With rows on the threshold, what is left of the score passes for curvature.
                unsure = ~step & (known[at] < 1.0) & end.converged[at]
                theta = end.theta[at[unsure]]
                expected = equations.evaluate(theta, at[unsure], False)[2]
                step[unsure] = examine_slope(equations, theta, expected)[1]
                kind.ravel()[at[step]] = STEP
                if self.structure.biomarker:
                    log_slope = end.theta[:, self.structure.slices[0]] @ self.structure.bases[0].one
                    kind.ravel()[end.converged & (log_slope < _NO_LOG_SLOPE)] = FLAT
        parts = (end.theta, end.value, end.converged, end.iterations, known, kind.ravel())
        return Candidates(*(x.reshape(shape + x.shape[1:]) for x in parts))

    def _upside_down(self, found: Candidates) -> np.ndarray:
        owner = np.repeat(np.arange(len(found.value)), found.value.shape[1])
        theta = found.theta.reshape(len(owner), -1)
        wrong = upside_down(replace(self.equations, owner=owner), theta)
        return wrong.reshape(found.value.shape) & (found.kind != FLAT)


def _sample(equations: Equations, size: int) -> Equations:
    """Draw about `size` rows, keeping many of the rarer outcome, and weigh them back."""
    problem, responses = equations.problem, equations.responses
    rng = np.random.default_rng(0)
    yes = responses.successes[0]
    events = yes > 0
    rare = events if 2 * np.count_nonzero(events) < problem.n else ~events
    share = max(int(rare.sum()), 1) / problem.n
    rows, weight = np.sort(rng.choice(problem.n, size, replace=False, shuffle=False)), None
    if share < 0.1:
        few = np.flatnonzero(rare)
        few = rng.choice(few, min(len(few), size // 4), replace=False)
        rows = rows[~rare[rows]]
        weight = np.concatenate(
            [
                np.full(len(few), share / max(len(few), 1)),
                np.full(len(rows), (1 - share) / len(rows)),
            ]
        )
        rows = np.concatenate([few, rows])
        # The sample is worth about as much as the rows in which its rare outcomes would occur.
        weight *= max(len(few) / share, size)
    data = responses.take(slice(None), rows)
    if weight is not None:
        data = replace(data, weight=weight[None] * (1.0 if data.weight is None else data.weight))
    penalty = equations.penalty
    if penalty is not None:
        penalty = replace(penalty, matrix=penalty.matrix * data.total[0] / responses.total[0])
    return replace(equations, problem=problem.subset(rows), responses=data, penalty=penalty)
