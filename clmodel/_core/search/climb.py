"""The search for the best maximum of the likelihood: which starts are tried, and in what order.

A first round starts from curves that the data suggest, and a second from points about the best
of those. Groups with slopes of their own get a third, one group at a time. With many rows the
search runs on a sample or on bins, and only its leaders are finished on all rows.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from clmodel._core.equations.objective import Equations, loglike
from clmodel._core.equations.penalty import Penalty
from clmodel._core.search import tuning
from clmodel._core.search.bins import best_step_gain, binned, can_bin
from clmodel._core.search.candidates import FINITE, FLAT, STEP, Candidates
from clmodel._core.search.edges import into_the_gap
from clmodel._core.search.one_group import one_group_starts
from clmodel._core.search.ordinary import with_ordinary
from clmodel._core.search.runs import allows_shortcuts, is_simple, run_from
from clmodel._core.search.sampling import subsample
from clmodel._core.search.starts import Starts, is_complex_model
from clmodel._core.search.valleys import to_the_end

CLEAR_SLOPE = tuning.CLEAR_SLOPE


def search(equations: Equations, maxiter: int, start: np.ndarray | None = None) -> Candidates:
    """Find each replicate's maxima.

    Parameters
    ----------
    equations : Equations
        Likelihood equations, with one member for each replicate.
    maxiter : int
        The most iterations for each start.
    start : ndarray, optional
        The one point to climb from, in place of the search.

    Returns
    -------
    Candidates
    """
    replicates = len(equations.owner)
    if start is not None:
        # Scoring cannot tell a saddle from a maximum, and a start of zeros is often one.
        return run_from(equations, np.tile(start, (replicates, 1, 1)), maxiter, scoring=0)
    if equations.problem.n <= tuning.WORTH_SAMPLING * tuning.SAMPLE_ROWS:
        found = _search_all_rows(equations, maxiter)
    else:
        each = [_search_many_rows(_replicate(equations, i), maxiter) for i in range(replicates)]
        found = Candidates.stack(each)
    return into_the_gap(equations, to_the_end(equations, found, maxiter), maxiter)


def _replicate(equations: Equations, i: int) -> Equations:
    responses = equations.responses.take(slice(i, i + 1))
    return replace(equations, responses=responses, owner=np.zeros(1, dtype=int))


def _search_all_rows(equations: Equations, maxiter: int) -> Candidates:
    """Run the rounds without sampling."""
    starts = Starts(equations.problem, equations.responses)
    first = _prepared(equations, starts.spread(equations.allows_steps))
    found = run_from(equations, first, maxiter, starts.flat() if equations.allows_steps else None)
    is_complex = is_complex_model(equations.problem)
    weak = _has_weak_signal(equations, found, is_complex)
    # Beside a step that leads, a second look at the same cuts can find a shallow smooth maximum.
    leader = found.take(found.value.argmax(1))
    stepped = (leader.kind == STEP) | (leader.slope_information < tuning.NEAR_STEP)
    more = _near_steps(equations, starts, found, weak | stepped | (not allows_shortcuts(equations)))
    more += _wider_starts(equations, starts, found, is_complex, weak)
    found = _further_round(equations, more, found, maxiter)
    found = with_ordinary(equations, starts, found, maxiter)
    if equations.own_slopes is None:
        return found
    more = one_group_starts(equations, starts, found.pick().theta)
    return _further_round(equations, more, found, maxiter)


def _search_many_rows(equations: Equations, maxiter: int) -> Candidates:
    """Finish a sample's maxima on all rows, and search more widely if the slope is in doubt."""
    sample = subsample(equations, tuning.SAMPLE_ROWS)
    # The sample is asked first, since it is much quicker to look through.
    faint = can_bin(sample.problem) and best_step_gain(sample) < tuning.CLEAR_SAMPLE_GAIN
    if faint and can_bin(equations.problem):
        return _finish_from_bins(equations, maxiter)
    found = _finish_from_sample(equations, sample, maxiter)
    best = found.pick()
    if best.converged[0] and best.slope_information[0] > CLEAR_SLOPE:
        return found
    if can_bin(equations.problem):
        return _finish_from_bins(equations, maxiter) + found
    if equations.problem.n <= tuning.WORTH_SAMPLING * tuning.LARGE_SAMPLE_ROWS:
        return _search_all_rows(equations, maxiter) + found
    starts = Starts(equations.problem, equations.responses)
    wider = _search_all_rows(subsample(equations, tuning.LARGE_SAMPLE_ROWS), maxiter)
    leaders = wider.without(wider.kind == FLAT).distinct(
        tuning.DOUBTFUL_CARRIED_WITHIN, tuning.DOUBTFUL_CARRIED_MAXIMA
    )
    flat = starts.flat() if equations.allows_steps else None
    found = run_from(equations, starts.tempered(leaders)[None], maxiter, flat) + found
    more = _near_steps(equations, starts, found, np.ones(1, dtype=bool))
    return _further_round(equations, more, found, maxiter)


def _finish_from_bins(equations: Equations, maxiter: int) -> Candidates:
    """Search coarse bins, and carry the leading maxima up to finer ones and to all rows."""
    many = equations.problem.n > tuning.COARSE_BINS_FROM
    coarse, fine = binned(equations, tuning.COARSE_FINENESS if many else tuning.FINENESS)
    found = _search_all_rows(coarse, maxiter)
    if not _has_weak_signal(coarse, found, False)[0]:
        # The gentle curves are placed by rank, and most bins are beside a step.
        sweep = Starts(coarse.problem, coarse.responses).sweep(tuning.SWEEP_STARTS, False)
        found = _further_round(coarse, [sweep], found, maxiter)
    if found.pick().kind[0] == STEP:
        # Any smooth maximum within the allowance would be reported instead, however shallow.
        starts = Starts(coarse.problem, coarse.responses)
        sweep = starts.sweep(tuning.FINE_SWEEP_STARTS, False, tuning.FINE_SWEEP_WIDTHS)
        found = _further_round(coarse, [sweep], found, maxiter)
    # Bins lose nothing of a flat curve.
    flat = found.without(found.kind != FLAT)
    for larger, (within, count) in zip((fine, equations), tuning.BINNED_CARRIED):
        reach = found.value.max() - within - tuning.STEP_ALLOWANCE
        leaders = [
            own.distinct(within, count)
            for kind in (FINITE, STEP)
            if (own := found.without((found.kind != kind) | (found.value < reach))).value.max()
            > reach
        ]
        if not leaders:
            return flat
        found = run_from(larger, np.concatenate(leaders)[None], maxiter, scoring=0)
    return found + flat


def _finish_from_sample(equations: Equations, sample: Equations, maxiter: int) -> Candidates:
    """Search a small sample, and carry its leading maxima up to all rows."""
    structure, n = equations.problem.structure, equations.problem.n
    samples = [sample]
    if n > tuning.MIDDLE_SAMPLE_FROM:
        size = max(tuning.LARGE_SAMPLE_ROWS, n // tuning.MIDDLE_SAMPLE_DIVISOR)
        samples.append(subsample(equations, size))
    if equations.allows_steps:
        # A sample's maximum may be at a limit when that of all the rows is not.
        weak = Penalty.weak(structure)
        if not structure.biomarker:
            weak.matrix[structure.first] *= tuning.SAMPLE_LINEAR_PENALTY
        samples = [replace(x, penalty=weak) for x in samples]
    found = _search_all_rows(samples[0], maxiter)
    for larger in [*samples[1:], equations]:
        leaders = found.distinct(tuning.CARRIED_WITHIN, tuning.CARRIED_MAXIMA)
        found = run_from(larger, leaders[None], maxiter, scoring=0)
    return found


def _further_round(
    equations: Equations, more: list[np.ndarray], found: Candidates, maxiter: int
) -> Candidates:
    """Add to `found` what is reached from `more` sets of starts."""
    if not more:
        return found
    starts = np.concatenate(more, axis=1)
    if np.isnan(starts).any(2).all():
        return found
    return found + run_from(equations, _prepared(equations, starts), maxiter, earlier=found)


def _near_steps(
    equations: Equations, starts: Starts, found: Candidates, again: np.ndarray
) -> list[np.ndarray]:
    """Return the starts around the highest sloped maximum, if steps are possible."""
    if not equations.allows_steps:
        return []
    leader = found.take(found.without(found.kind == FLAT).value.argmax(1))
    # A step with rows on it can do better than any cut, and is among the runs.
    step = np.maximum(starts.best_step, found.without(found.kind != STEP).value.max(1))
    behind = leader.value - step
    settled = is_simple(equations) & leader.converged & (behind > tuning.STEPS_OUT_OF_REACH)
    if settled.all():
        return []
    return [np.where(settled[:, None, None], np.nan, starts.around(leader.theta, again))]


def _wider_starts(
    equations: Equations, starts: Starts, found: Candidates, is_complex: bool, weak: np.ndarray
) -> list[np.ndarray]:
    """Return the sets of starts that a complex model or a weak signal calls for."""
    more = []
    if is_complex and equations.allows_steps:
        more.append(starts.scattered(found.pick().theta, tuning.SCATTERED_STARTS))
        more.append(starts.sharpened(found.best(FINITE).theta))
    elif is_complex:
        more.append(starts.scattered(found.pick().theta, tuning.PENALISED_SCATTERED_STARTS))
    if weak.any():
        count = tuning.COMPLEX_SWEEP_STARTS if is_complex else tuning.SWEEP_STARTS
        more.append(np.where(weak[:, None, None], starts.sweep(count, is_complex), np.nan))
        if not equations.allows_steps:
            more.append(np.where(weak[:, None, None], starts.beyond(), np.nan))
    return more


def _has_weak_signal(equations: Equations, found: Candidates, is_complex: bool) -> np.ndarray:
    """Say for which replicates the leader gains so little that a higher maximum may be anywhere."""
    top, penalty = found.value.max(1), equations.penalty
    if equations.allows_steps or penalty is None:
        factor = tuning.COMPLEX_SIGNAL_FACTOR if is_complex else 1
        return top < found.best(FLAT).value + tuning.WEAK_SIGNAL * factor
    if equations.problem.structure.extras:
        # An overdispersed constant rate has no closed form to compare with.
        return np.ones(len(top), dtype=bool)
    # No flat model was fitted, so the log-likelihood of a constant rate takes its place.
    yes, no = equations.responses.counts
    rate = (yes.sum(1) / (yes + no).sum(1))[:, None]
    constant = equations.problem.structure.family.log_likelihood(yes, no, rate, 1 - rate).sum(1)
    # A penalty that conflicts with the data makes further maxima.
    away = found.take(found.value.argmax(1)).theta - penalty.centre
    cost = ((away @ penalty.matrix) * away).sum(1) / 2
    return (top < constant + tuning.WEAK_SIGNAL) | (cost > tuning.WEAK_SIGNAL)


def _prepared(equations: Equations, starts: np.ndarray) -> np.ndarray:
    """Return the starts of a round as they are to be run."""
    return _unrepeated(_affordable(equations, _shrunk(equations, starts)))


def _unrepeated(starts: np.ndarray) -> np.ndarray:
    """Put NaN for a start that repeats an earlier one, as many do when there are few doses."""
    # The sines of whole numbers have no linear relation with whole coefficients.
    keys = (starts * np.sin(1.0 + np.arange(starts.shape[2]))).sum(2)
    first = (keys[:, :, None] == keys[:, None]).argmax(2)
    return np.where((first < np.arange(keys.shape[1]))[..., None], np.nan, starts)


def _affordable(equations: Equations, starts: np.ndarray) -> np.ndarray:
    """Thin out a huge model's starts. Each run of like ones keeps the one that fits best."""
    replicates, count, size = starts.shape
    most = max(int(tuning.MOST_STARTS * (tuning.LARGE_MODEL / size) ** 3), tuning.FEWEST_STARTS)
    if size <= tuning.LARGE_MODEL or count <= most:
        return starts
    values = [loglike(equations.problem, equations.responses, starts[:, j]) for j in range(count)]
    value = np.nan_to_num(values, nan=-np.inf)
    chosen = [part[value[part].argmax(0)] for part in np.array_split(np.arange(count), most)]
    return starts[np.arange(replicates)[:, None], np.transpose(chosen)]


def _shrunk(equations: Equations, starts: np.ndarray) -> np.ndarray:
    """Shrink starts towards the penalty's centre, which bounded iterations would do slowly.

    The share is (P + n I)^-1 P, as if each of the n trials had an information of 1.
    """
    penalty = equations.penalty
    if penalty is None:
        return starts
    information = equations.responses.total.max() * np.eye(len(penalty.centre))
    share = np.linalg.solve(penalty.matrix + information, penalty.matrix)
    return starts - (starts - penalty.centre) @ share
