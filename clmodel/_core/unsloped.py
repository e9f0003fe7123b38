"""Which of several groups' curves are steps or flat, and which parameters that leaves alone."""

from __future__ import annotations

import numpy as np

from clmodel._core.curve.curves import curve_codes
from clmodel._core.curve.mean import Mean
from clmodel._core.curve.problem import Problem
from clmodel._core.curve.structure import FAR
from clmodel._core.equations.limits import near_an_end, null_space
from clmodel._core.records import STATUSES, CurveStatuses

_STEP, _FLAT = STATUSES.index("step"), STATUSES.index("flat")
# Rows whose predictors differ by less than this are at one height of the curve.
_SAME_HEIGHT = 1e-4
# At a limit, a curve whose predictor rises by less than this over its doses has no slope.
_NO_RISE = 1e-2


def has_groups(problem: Problem) -> bool:
    """Say whether the first component has a categorical covariate."""
    structure = problem.structure
    bases = structure.bases[: structure.lead]
    if structure.first.stop <= 2:
        return False
    # A constant counts among the indicators.
    return any(x.sum() > basis.constant for x, basis in zip(problem.indicators, bases))


def status_by_curve(problem: Problem, limit: np.ndarray, status: np.ndarray) -> np.ndarray:
    """Return the status of each fit's curves, given the fit's own; see `CurveStatuses`."""
    codes, structure = curve_codes(problem), problem.structure
    out = np.repeat(np.where(status >= _STEP, status, 0)[:, None], codes.max() + 1, axis=1)

    def span(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        low, high = np.full(out.shape[1], np.inf), np.full(out.shape[1], -np.inf)
        np.minimum.at(low, codes[rows], values[rows])
        np.maximum.at(high, codes[rows], values[rows])
        return high - low

    z, end = problem.whole.z, structure.link.end
    dosed = np.ones(problem.n, dtype=bool) if z is None else z > -FAR
    own_slopes = problem.own_slopes is not None
    for member in np.flatnonzero((status > 0) & (status < _FLAT)):
        eta = Mean(structure, problem.whole, limit[[member]]).eta[0][0]
        rise = span(eta, dosed)
        smooth = span(eta, dosed & ~near_an_end(structure.link, eta)) > _SAME_HEIGHT
        jumps = span(np.clip(eta, -end / 2, end / 2), dosed) > end / 4
        if smooth.any():
            out[member] = np.where(~smooth & (jumps | (status[member] == _STEP)), _STEP, 0)
        if z is not None and (smooth.any() or own_slopes):
            out[member, (rise < _NO_RISE) & (span(z, dosed) > 0)] = _FLAT
        if status[member] == _STEP and not out[member].any():
            out[member] = _STEP
        if z is not None and (status[member] == _STEP or own_slopes):
            out[member, _beyond_doses(problem, eta, codes, dosed)] = _FLAT
    return out


def at_one_end(problem: Problem, mean: Mean) -> bool:
    """Say whether the first component is all but 0 in every dosed row, or all but 1."""
    eta, z = mean.eta[0][0], problem.whole.z
    return _one_ended(problem, eta if z is None else eta[np.ravel(z) > -FAR])


def _one_ended(problem: Problem, eta: np.ndarray) -> bool:
    one_side = len(eta) > 0 and np.count_nonzero(eta > 0) in (0, len(eta))
    return one_side and bool(near_an_end(problem.structure.link, eta).all())


def _beyond_doses(
    problem: Problem, eta: np.ndarray, codes: np.ndarray, dosed: np.ndarray
) -> list[int]:
    """Return the curves whose own threshold is past all their doses, where any other would do."""
    design = problem.whole.designs[1]
    return [
        code
        for code in range(codes.max() + 1)
        if _one_ended(problem, eta[dosed & (codes == code)])
        and null_space(design[:, codes != code] @ design[:, codes != code].T).size
    ]


def curve_statuses(
    problem: Problem, by_curve: np.ndarray, limit: np.ndarray
) -> CurveStatuses | None:
    """Return the record of the curves' statuses; None if each fit's curves all have the same."""
    if (by_curve == by_curve[:, :1]).all():
        return None
    structure, codes = problem.structure, curve_codes(problem)
    moves = np.zeros((2, len(by_curve), structure.first.stop, structure.first.stop))
    for k, status in enumerate((_STEP, _FLAT)):
        for member in np.flatnonzero((by_curve == status).any(1)):
            rows = by_curve[member, codes] == status
            on_step = np.zeros(problem.n, dtype=bool)
            if status == _STEP:
                eta = Mean(structure, problem.whole, limit[[member]]).eta[0][0]
                on_step = rows & ~near_an_end(structure.link, eta)
            for design, part in zip(problem.whole.designs, structure.slices[: structure.lead]):
                moves[k, member, part, part] = _unpinned(design, ~rows, on_step)
    return CurveStatuses(by_curve, *moves)


def _unpinned(design: np.ndarray, others: np.ndarray, on_step: np.ndarray) -> np.ndarray:
    """Return the projection onto the coefficients that the `others` rows do not determine.

    Rows on a step claim a precision that is not real. If they lend it to the other curves,
    through a coefficient that they share, none of the coefficients can be trusted.
    """
    grams = [design[:, rows] @ design[:, rows].T for rows in (others, on_step)]
    free = null_space(grams[0])
    ranks = [len(design) - null_space(gram).shape[1] for gram in (*grams, np.add(*grams))]
    return free @ free.T if ranks[0] + ranks[1] == ranks[2] else np.eye(len(design))
