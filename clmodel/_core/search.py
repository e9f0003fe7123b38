"""The search for the best maximum of the likelihood, among many."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from .equations import Equations
from .kernels import Numerical
from .limits import is_step
from .mean import Mean
from .solver import solve
from .starts import Starts

# Half the 95% point of chi-squared: a step must beat a smooth curve by more than this.
STEP_ALLOWANCE = 1.92
_SAMPLE_ROWS, _MAX_SAMPLE_ROWS = 4000, 64_000
FINITE, STEP, FLAT = range(3)


@dataclass(frozen=True)
class Candidates:
    """End points of the solver, each array led by (replicates, candidates)."""

    theta: np.ndarray
    value: np.ndarray
    converged: np.ndarray
    iterations: np.ndarray
    kind: np.ndarray

    def __add__(self, other: Candidates) -> Candidates:
        pairs = zip(vars(self).values(), vars(other).values())
        return Candidates(*(np.concatenate(pair, axis=1) for pair in pairs))

    def take(self, chosen: np.ndarray) -> Candidates:
        """Keep one candidate for each replicate, dropping that axis."""
        at = np.arange(len(chosen)), chosen
        return Candidates(*(getattr(self, field.name)[at] for field in fields(self)))

    def best(self, kind: int) -> Candidates:
        """Return each replicate's highest candidate of a kind; its value is -inf if none."""
        mine = replace(self, value=np.where(self.kind == kind, self.value, -np.inf))
        # Among equals the first wins, so that rounding cannot choose.
        rank = mine.value - 1e-5 * ~self.converged
        return mine.take((rank >= rank.max(1, keepdims=True) - 1e-7).argmax(1))

    def pick(self) -> Candidates:
        """Return the highest, unless that is a step and a smooth curve is nearly as high."""
        three = [self.best(kind) for kind in (FINITE, STEP, FLAT)]
        finite, step, flat = (found.value for found in three)
        smooth = (finite >= step) | (three[FINITE].converged & (finite >= step - STEP_ALLOWANCE))
        choice = np.where(smooth & (finite > flat + 1e-6), FINITE, STEP)
        choice[(choice == STEP) & (flat >= step - 1e-6)] = FLAT
        stacked = (np.stack(x, axis=1) for x in zip(*(vars(found).values() for found in three)))
        return Candidates(*stacked).take(choice)

    def distinct(self, within: float, count: int) -> np.ndarray:
        """Return the first replicate's leading points, one for each value, best first."""
        value = self.value[0]
        order = np.argsort(-value, kind="stable")
        order = order[value[order] >= value.max() - within]
        return self.theta[0, order[np.diff(value[order], prepend=np.inf) < -1e-4][:count]]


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
        return climber.climb(np.tile(start, (len(equations.owner), 1, 1)))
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


def must_be_upright(equations: Equations) -> bool:
    """Say whether the lower asymptote has to be the lower one, on average."""
    structure, constraint = equations.problem.structure, equations.constraint
    if not structure.ordered or constraint is None:
        return structure.ordered
    # A constraint on the threshold fixes its sign, and with it the orientation.
    gradient = constraint(np.zeros((1, structure.size)), np.zeros(1, dtype=int))[1]
    return bool(np.abs(gradient[..., structure.first]).max() < 1e-12)


def upside_down(equations: Equations, theta: np.ndarray) -> np.ndarray:
    """Say which members have the lower asymptote above the upper, on average."""
    excess = np.zeros(len(theta))
    for block, part in equations.problem.tiles(len(theta)):
        _, lower, upper = Mean(equations.problem.structure, block, theta[part]).u
        sizes = equations.responses.take(equations.owner[part], block.rows).sizes
        excess[part] += ((lower - upper) * sizes).sum(1)
    return excess > 1e-9


def _only(equations: Equations, i: int) -> Equations:
    responses = equations.responses.take(slice(i, i + 1))
    return replace(equations, responses=responses, owner=np.zeros(1, dtype=int))


class _Climber:
    """Runs the solver from sets of starts, and says what kind of point each reached."""

    def __init__(self, equations: Equations, maxiter: int) -> None:
        self.equations, self.maxiter = equations, maxiter
        self.problem, self.responses = equations.problem, equations.responses
        self.structure = structure = self.problem.structure
        penalty = equations.penalty
        # A penalty on the slope rules out steps and flat curves, the hard part of the search.
        self.thorough = penalty is None or not penalty.matrix.diagonal()[structure.slices[0]].all()

    def explore(self) -> Candidates:
        """Search from the data's own starts, and then about the best that those reach."""
        starts = Starts(self.problem, self.responses)
        found = self.climb(starts.spread(self.thorough), starts.flat() if self.thorough else None)
        more = self._refinements(starts, found) if self.thorough else []
        if self._has_hidden_maxima():
            more.append(starts.scattered(found.pick().theta, 16 if self.thorough else 6))
        if more:
            found += self.climb(np.concatenate(more, axis=1), best=found.value.max(1))
        return found

    def explore_large(self) -> Candidates:
        """Search a sample of the rows, larger if need be, and finish its maxima on all."""
        size = _SAMPLE_ROWS
        while True:
            sample = _Climber(_sample(self.equations, size), self.maxiter)
            found = sample.explore()
            finite, step, flat = (found.best(kind).value[0] for kind in (FINITE, STEP, FLAT))
            clear = finite > step + 2 * STEP_ALLOWANCE and finite > flat + 25
            if clear or size >= _MAX_SAMPLE_ROWS:
                break
            size *= 4
            if 1.5 * size >= self.problem.n:
                return self.explore()
        if clear:
            smooth = replace(found, value=np.where(found.kind == FINITE, found.value, -np.inf))
            return self.climb(smooth.distinct(4.0, 3)[None], scoring=0)
        starts = Starts(self.problem, self.responses)
        found = self.climb(starts.tempered(found.distinct(4.0, 4))[None], starts.flat())
        more = np.concatenate(self._refinements(starts, found), axis=1)
        return found + self.climb(more, best=found.value.max(1))

    def _refinements(self, starts: Starts, found: Candidates) -> list[np.ndarray]:
        leader = found.take(np.where(found.kind == FLAT, -np.inf, found.value).argmax(1))
        return [starts.around(leader.theta)]

    def _has_hidden_maxima(self) -> bool:
        """Say whether there is more to the model than one cut and categories can suggest."""
        structure, indicators = self.structure, self.problem.indicators
        return (
            isinstance(structure.kernel, Numerical)
            or structure.kernel.size > 3
            or structure.first.stop > 2
            or not all(x.all() for x in indicators[structure.lead :])
        )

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
            mirrored = self._solve(self._mirror(found.take(leader).theta)[:, None], None, None, 2)
            found += mirrored
            wrong = np.concatenate([wrong, self._upside_down(mirrored)], axis=1)
        upright = ~wrong & (found.kind != FLAT) & np.isfinite(found.value)
        wrong &= upright.any(1, keepdims=True) | (best is not None)
        return replace(found, value=np.where(wrong, -np.inf, found.value))

    def _solve(self, starts: np.ndarray, flat: Any, best: Any, scoring: int) -> Candidates:
        penalty, size = self.equations.penalty, self.structure.size
        if penalty is not None:
            # Bounded steps would take long to get back from where a strong penalty forbids.
            weight = self.responses.total.max()
            shrink = np.linalg.solve(penalty.matrix + weight * np.eye(size), penalty.matrix)
            starts = starts - (starts - penalty.centre) @ shrink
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
        may_stop = kind.ravel() != FLAT

        def prune(iteration: int, members: np.ndarray, value: np.ndarray, gain: Any) -> np.ndarray:
            np.maximum.at(best, owner[members], value)
            doubt = 10.0 * gain + 24.0 / 2.0**iteration + 0.5
            return (value + doubt < best[owner[members]] - allowance) & may_stop[members]

        end = solve(equations, starts.reshape(-1, size), self.maxiter, scoring, prune)
        if self.thorough:
            matters = np.flatnonzero(
                may_stop
                & np.isfinite(end.value)
                & (end.converged | (end.value > best[owner] - allowance))
            )
            steps = is_step(equations, end.theta[matters], matters)
            kind.ravel()[matters[steps]] = STEP
        parts = {name: x.reshape(shape + x.shape[1:]) for name, x in vars(end).items()}
        return Candidates(**parts, kind=kind)

    def _upside_down(self, found: Candidates) -> np.ndarray:
        owner = np.repeat(np.arange(len(found.value)), found.value.shape[1])
        theta = found.theta.reshape(len(owner), -1)
        wrong = upside_down(replace(self.equations, owner=owner), theta)
        return wrong.reshape(found.value.shape) & (found.kind != FLAT)

    def _mirror(self, theta: np.ndarray) -> np.ndarray:
        """Return the same curve with the asymptotes exchanged, as nearly as the designs allow."""
        first, lower, upper = self.structure.slices
        block = next(iter(self.problem.blocks()))
        out = theta.copy()
        out[:, first] *= -1.0
        for (j, to), (k, source) in (((1, lower), (2, upper)), ((2, upper), (1, lower))):
            target = theta[:, source] @ block.designs[k]
            out[:, to] = np.linalg.lstsq(block.designs[j].T, target.T, rcond=None)[0].T
        return out


def _sample(equations: Equations, size: int) -> Equations:
    """Draw about `size` rows, keeping many of the rarer outcome, and weigh them back."""
    problem, responses = equations.problem, equations.responses
    rng = np.random.default_rng(0)
    yes = responses.successes[0]
    events = yes > 0
    rare = events if 2 * np.count_nonzero(events) < problem.n else ~events
    share = max(int(rare.sum()), 1) / problem.n
    rows, weight = rng.choice(problem.n, size, replace=False), np.ones(size)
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
    data = replace(data, weight=weight[None] * (1.0 if data.weight is None else data.weight))
    penalty = equations.penalty
    if penalty is not None:
        penalty = replace(penalty, matrix=penalty.matrix * data.total[0] / responses.total[0])
    return replace(equations, problem=problem.subset(rows), responses=data, penalty=penalty)
