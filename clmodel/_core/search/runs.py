"""Runs of the solver from many starts at once: which to give up, and what each one reached."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from clmodel._core.curve.families import BINOMIAL
from clmodel._core.equations.limits import examine_slope
from clmodel._core.equations.objective import Equations
from clmodel._core.equations.orientation import mirror, must_be_upright, upside_down
from clmodel._core.equations.solver import Progress, Solution, solve
from clmodel._core.search import tuning
from clmodel._core.search.candidates import FINITE, FLAT, STEP, Candidates
from clmodel._core.search.starts import FlatStart, is_complex_model
from clmodel._core.search.twins import Twins


def run_from(
    equations: Equations,
    starts: np.ndarray,
    maxiter: int,
    flat: FlatStart | None = None,
    earlier: Candidates | None = None,
    scoring: int = tuning.SCORING_ITERATIONS,
) -> Candidates:
    """Climb from every start, and exclude maxima whose asymptotes are in the wrong order.

    Parameters
    ----------
    equations : Equations
        With one member for each replicate.
    starts : ndarray
        Of shape (replicates, starts, parameters). A start of NaN is skipped.
    maxiter : int
    flat : FlatStart, optional
        One more start, whose slope stays at 0.
    earlier : Candidates, optional
        What earlier runs reached, and need not be reached again.
    scoring : int
        The number of Fisher scoring iterations before Newton's method takes over.
    """
    found = _Runs(equations, starts, flat, earlier).finish(maxiter, scoring)
    if not must_be_upright(equations):
        return found
    wrong = _upside_down(equations, found)
    leader = found.value.argmax(1)
    misled = wrong[np.arange(len(leader)), leader]
    if misled.any():
        again = _Runs(equations, mirror_start(equations, found.take(leader).theta))
        mirrored = again.finish(maxiter, tuning.SCORING_ITERATIONS)
        found += mirrored
        wrong = np.concatenate([wrong, _upside_down(equations, mirrored)], axis=1)
        # Runs that were given up for lagging behind an excluded maximum may now lead.
        finished = np.where(wrong | ~found.converged, -np.inf, found.value).max(1, keepdims=True)
        cut_short = misled[:, None] & ~wrong & ~found.converged & (found.value > finished)
        if (cut_short := cut_short & (found.kind != FLAT)).any():
            rest = _Runs(equations, np.where(cut_short[..., None], found.theta, np.nan))
            found = found.without(cut_short) + rest.finish(maxiter, 0, prune=False)
            wrong = _upside_down(equations, found)
    upright = ~wrong & (found.kind != FLAT) & np.isfinite(found.value)
    # A maximum in the wrong order is kept only if there is no other, now or from earlier runs.
    return found.without(wrong & (upright.any(1, keepdims=True) | (earlier is not None)))


def is_simple(equations: Equations) -> bool:
    """Say whether maxima are points. On a ridge, a run like another can still find its way up."""
    return equations.constraint is None and not is_complex_model(equations.problem)


def allows_shortcuts(equations: Equations) -> bool:
    """Say whether the search may skip what only repeats other runs, however weak the signal.

    In the linear form, covariates in the asymptotes give a cut a maximum for each orientation.
    """
    biomarker = equations.problem.structure.biomarker
    return is_simple(equations) and (biomarker or has_constant_asymptotes(equations))


def has_constant_asymptotes(equations: Equations) -> bool:
    """Say whether no component but the first has covariates."""
    structure = equations.problem.structure
    return all(basis.level for basis in structure.bases[structure.lead :])


def mirror_start(equations: Equations, theta: np.ndarray) -> np.ndarray:
    """Return one start for each replicate: the curve of `theta`, with its asymptotes exchanged.

    Without it, a best run that ends with the lower asymptote above the upper is lost, and the
    runs that were given up for lagging behind it leave only a worse maximum.
    """
    return mirror(equations.problem, theta)[:, None]


def _upside_down(equations: Equations, found: Candidates) -> np.ndarray:
    """Say which sloped candidates have the lower asymptote above the upper."""
    owner = np.repeat(np.arange(len(found.value)), found.value.shape[1])
    wrong = upside_down(replace(equations, owner=owner), found.theta.reshape(len(owner), -1))
    return wrong.reshape(found.value.shape) & (found.kind != FLAT)


class _Runs:
    """One batch for the solver, with a member for each replicate and start. See `run_from`."""

    def __init__(
        self,
        equations: Equations,
        starts: np.ndarray,
        flat: FlatStart | None = None,
        earlier: Candidates | None = None,
    ) -> None:
        if flat is not None:
            starts = np.concatenate([starts, flat.theta], axis=1)
        replicates, count, size = starts.shape
        self.shape, self.starts = (replicates, count), starts.reshape(-1, size)
        self.owner = np.repeat(np.arange(replicates), count)
        self.sloped, frozen = np.ones(len(self.owner), dtype=bool), None
        if flat is not None:
            self.sloped[count - 1 :: count] = False
            frozen = ~self.sloped[:, None] & flat.frozen
        self.equations = replace(equations, owner=self.owner, frozen=frozen)
        self.best = np.full(replicates, -np.inf) if earlier is None else earlier.value.max(1)
        self.twins = Twins(equations.problem.structure, self.shape, earlier)
        self.allows_steps = equations.allows_steps
        self.is_simple, self.shortcuts = is_simple(equations), allows_shortcuts(equations)
        self._twins_above = np.full(len(self.owner), -np.inf)
        if self.is_simple and not self.shortcuts:
            # A curve that gains this much has no rival in the other orientation.
            constant = BINOMIAL.saturated(*(x.sum(1) for x in equations.responses.counts))
            self._twins_above = constant[self.owner] + tuning.STRONG_SIGNAL
        # A smooth curve this far below a step can still be picked, so it must be finished.
        self.allowance = tuning.STEP_ALLOWANCE if self.allows_steps else 0.0

    def finish(self, maxiter: int, scoring: int, prune: bool = True) -> Candidates:
        """Run the solver, and classify the end points. `prune` gives up runs that lag."""
        rule = self._prune
        trials = self.equations.responses.total.max()
        if not self.allows_steps and trials <= tuning.EARLY_PRUNING_TRIALS:
            rule = self._prune_early
            scoring = min(scoring, tuning.EARLY_PRUNING_SCORING_ITERATIONS)
        # With covariates, a longer step can turn the way to a limit.
        stretch = self.shortcuts and has_constant_asymptotes(self.equations)
        equations, pruning = self.equations, rule if prune else None
        end = solve(equations, self.starts, maxiter, scoring, pruning, stretch, equations.metric)
        end.value[self.twins.dropped] = -np.inf
        fields = (end.theta, end.value, end.converged, end.iterations, *self._classify(end))
        return Candidates(*(x.reshape(self.shape + x.shape[1:]) for x in fields))

    def _shortfall(self, progress: Progress) -> np.ndarray:
        """Update each replicate's best value, and return how far below it each run is."""
        owner = self.owner[progress.members]
        np.maximum.at(self.best, owner, progress.value)
        return self.best[owner] - progress.value

    def _prune(self, progress: Progress) -> np.ndarray:
        """Say which runs are too far behind to catch up. The flat model must level off first."""
        iteration, members, theta, value, curvature, gain, _ = progress
        shortfall, reach = self._shortfall(progress), tuning.GAIN_MULTIPLE * gain
        slack = tuning.EARLY_SLACK / 2.0**iteration + tuning.SLACK + self.allowance
        stop = shortfall > reach + slack
        sloped, stalled = self.sloped[members], gain < tuning.STALLED_GAIN
        if self.is_simple:
            stop |= self.twins.update(
                progress, sloped & ~stop & (value > self._twins_above[members])
            )
        since = iteration - tuning.FIRST_STALL_CHECK
        if self.allows_steps and since >= 0 and since % tuning.STALL_CHECK_INTERVAL == 0:
            # The allowance is for smooth curves, so a run that is becoming a step gets none.
            lag = tuning.TIE_MULTIPLE * gain if self.shortcuts else reach + tuning.STALLED_GAIN
            at = (stalled & (shortfall > lag) & sloped & ~stop).nonzero()[0]
            if len(at):
                _, step = examine_slope(self.equations, theta[at], curvature[at], tuning.NEAR_STEP)
                stop[at] |= step
        return np.where(sloped, stop, stalled & (shortfall > tuning.FLAT_OUT_OF_REACH))

    def _prune_early(self, progress: Progress) -> np.ndarray:
        """Say which runs are not about to take the lead, where every maximum has a start near."""
        gain = progress.gain
        far = tuning.LARGE_GAIN_MULTIPLE * gain + 2.0**-progress.iteration
        reach = np.where(gain < tuning.SMALL_GAIN, tuning.SMALL_GAIN_MULTIPLE * gain, far)
        return self._shortfall(progress) > reach

    def _classify(self, end: Solution) -> tuple[np.ndarray, np.ndarray]:
        """Return each end point's information about the log slope, and its kind."""
        equations, structure = self.equations, self.equations.problem.structure
        information = np.full(len(self.owner), np.nan)
        kind = np.where(self.sloped, FINITE, FLAT)
        # Without steps, only the search of many rows needs the information.
        if not self.allows_steps and equations.problem.n <= tuning.SAMPLE_ROWS:
            return information, kind
        contending = end.value > self.best[self.owner] - self.allowance
        at = np.flatnonzero(self.sloped & (end.converged | contending))
        floor = tuning.NEAR_STEP * ~end.converged[at]
        information[at], step = examine_slope(equations, end.theta[at], end.curvature[at], floor)
        if not self.allows_steps:
            return information, kind
        # At a step with rows on its threshold, the observed information includes a term in the
        # remaining score, and is not quite 0. The expected information has no such term.
        doubtful = ~step & (information[at] < tuning.DOUBTFUL_SLOPE) & end.converged[at]
        if doubtful.any():
            theta = end.theta[at[doubtful]]
            _, _, expected = equations.evaluate(theta, at[doubtful], False)
            step[doubtful] = examine_slope(equations, theta, expected)[1]
        kind[at[step]] = STEP
        if structure.biomarker:
            log_slope = end.theta[:, structure.slices[0]] @ structure.bases[0].one
            kind[end.converged & (log_slope < tuning.NO_LOG_SLOPE)] = FLAT
        return information, kind
