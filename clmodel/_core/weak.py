"""Keeping the weak penalty weak: widening it where the data contradict it.

Its priors are in units of a covariate's standard deviation. A steep curve is far out in those
units, and so is an ordinary one if an outlier or a long tail inflates the deviation.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from clmodel._core.curve.problem import Problem, Responses
from clmodel._core.equations.objective import Equations, loglike
from clmodel._core.equations.penalty import Penalty
from clmodel._core.estimate import estimate
from clmodel._core.records import Estimates, Settings
from clmodel._core.search.candidates import FLAT
from clmodel._core.search.flatness import against_flat
from clmodel._core.search.runs import run_from
from clmodel._core.search.starts import Starts
from clmodel._core.threads import one_thread

# The wider prior takes over if it raises twice the log-likelihood by more than this. The usual one
# has then moved the fit by about one and a half standard errors.
_CONFLICT = 2.0
# It also does if the coefficients are over this many prior deviations from 0, and grow by over
# this share without it. The estimate may still be fair, but steeper curves are being ruled out.
_STEEP, _GROWTH = 1.5, 0.12
# The prior on a log slope rules out far less, so that must be further out.
_STEEP_LOG_SLOPE = 2.5
# One Newton step understates both, so this share of either is reason to try the wider prior.
_SUSPECT = 0.25
# The linear form's wider prior starts at this many times the usual one, on a scale that ignores
# long tails. With less, intervals stop short of a steep slope; with more, fits run off to steps.
_FIRST_WIDENING = 8.0
# While the prior's score for the log slope is over 1, its deviation grows to this many times
# the one at which that score would be 1.
_ROOM = 1.5
# A round usually triples the deviation, so this is enough for an outlier a million times too far.
_MAX_ROUNDS = 15
# A prior this many times as wide has no pull, but keeps a Newton step finite.
_UNBOUNDED = 1e8
# Just past the quartiles, so that rounding cannot choose between two doses of a balanced design.
_QUARTILES = np.array([0.25, 0.75]) + 1e-9
# The interquartile range of a normal distribution, in standard deviations.
_NORMAL_IQR = 1.349


@one_thread()
@np.errstate(all="ignore")
def widened(
    problem: Problem, responses: Responses, settings: Settings, fit: Estimates
) -> Penalty | None:
    """Return a prior that leaves the slope to the data; None if that of the one `fit` does.

    Other penalties are the user's own, and are never changed.
    """
    penalty, slope = settings.penalty, problem.structure.slices[0]
    if penalty is None or not penalty.prior or not np.isfinite(fit.candidates.value.max()):
        return None
    one, theta = np.zeros(1, dtype=int), fit.candidates.pick().theta
    free = Equations(
        problem, responses, one, _loosened(penalty, slope, _UNBOUNDED), settings.constraint
    )
    size = _slope_size(penalty, problem, theta[0])
    usual, biomarker = penalty.matrix[0, 0] ** -0.5, problem.structure.biomarker
    steep = size > usual * (_STEEP_LOG_SLOPE if biomarker else _STEEP)

    def conflicts(other: np.ndarray, rise: float, share: float) -> bool:
        grows = _slope_size(penalty, problem, other) > size + share * _GROWTH * (
            1 if biomarker else size
        )
        return rise > share * _CONFLICT * settings.dispersion or (steep and grows)

    value, score, information = free.evaluate(theta, one, False)
    step = np.linalg.pinv(information[0]) @ score[0]
    if not conflicts(theta[0] + step, score[0] @ step, _SUSPECT):
        return None
    sd = usual * (_ROOM if biomarker else _FIRST_WIDENING * _inflation(problem, responses, theta))
    chosen, best = None, value[0]
    for _ in range(_MAX_ROUNDS):
        wide = replace(settings.as_likelihood(), penalty=_loosened(penalty, slope, sd / usual))
        reached = estimate(problem, responses, wide).theta
        height = free.evaluate(reached, one, False)[0][0]
        # After the first widening, only the likelihood itself can call for more.
        if conflicts(theta[0] if chosen else reached[0], 2.0 * (height - best), 1.0):
            chosen, best = wide.penalty, height
        # The score for the log slope is size / sd^2, or in the linear form (size / sd)^2.
        needed = _slope_size(penalty, problem, reached[0]) ** (0.5 if biomarker else 1.0)
        if not needed > sd:
            break
        sd = _ROOM * needed
    return chosen


def _inflation(problem: Problem, responses: Responses, theta: np.ndarray) -> float:
    """Return the linear predictor's standard deviation over the one that its quartiles suggest."""
    eta, sizes = (
        (theta[:, problem.structure.first] @ problem.whole.designs[0])[0],
        responses.sizes[0],
    )
    order = np.argsort(eta)
    shares = np.cumsum(sizes[order]) / sizes.sum()
    low, high = eta[order][shares.searchsorted(_QUARTILES)]
    variance = np.average((eta - np.average(eta, weights=sizes)) ** 2, weights=sizes)
    ratio = np.sqrt(variance) * _NORMAL_IQR / (high - low)
    return float(ratio) if 1 < ratio < _UNBOUNDED else 1.0


def _slope_size(penalty: Penalty, problem: Problem, theta: np.ndarray) -> float:
    """Return how far the log slope, or the linear form's coefficients, are from their centre."""
    return float(np.linalg.norm((theta - penalty.centre)[problem.structure.slices[0]]))


def _loosened(penalty: Penalty, part: slice, factor: float) -> Penalty:
    """Return the prior with the standard deviations of `part` multiplied by `factor`."""
    matrix = penalty.matrix.copy()
    matrix[part, part] /= factor**2
    return replace(penalty, matrix=matrix)


@one_thread()
@np.errstate(all="ignore")
def unpenalised(
    problem: Problem, responses: Responses, settings: Settings, theta: np.ndarray
) -> tuple[float, bool]:
    """Return how far the plain log-likelihood rises from `theta`, and whether it ends flat."""
    equations = Equations(problem, responses, np.zeros(1, dtype=int), None, settings.constraint)
    flat = Starts(problem, responses).flat()
    found = run_from(equations, theta[None, None], settings.maxiter, flat)
    best, estimated = found.pick(), settings.estimated(len(theta))
    is_flat = against_flat(equations, best, found.best(FLAT), estimated, settings.reference)[1]
    rise = found.value.max() - loglike(problem, responses, theta[None])[0]
    return float(rise), bool(is_flat[0] or best.kind[0] == FLAT)
