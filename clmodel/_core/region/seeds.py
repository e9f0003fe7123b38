"""Curves of every shape that may be in the region: steps, gentle curves and distant thresholds.

A component at 0 or 1 has no gradient, and the region can have several pieces, so no single
start reaches all of its edge.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from clmodel._core.curve.curves import curve_codes
from clmodel._core.curve.families import BINOMIAL
from clmodel._core.curve.links import tail_reach
from clmodel._core.curve.mean import Mean
from clmodel._core.curve.problem import Block, Problem
from clmodel._core.curve.structure import FAR
from clmodel._core.equations.limits import null_space
from clmodel._core.equations.objective import Equations
from clmodel._core.search.asymptotes import AsymptoteTable
from clmodel._core.search.cuts import empirical_log_odds

# A seed that stands for a step has its nearest rows this far out.
_STEP_MARGIN = 5e4
# Under a link with heavy tails it is up to this many times steeper, as far as rounding allows.
_HEAVY_TAIL_FACTOR = 1e3
# The biomarker form loses less to rounding, so its steps start this much nearer their limit.
_BIOMARKER_FACTOR = 30.0
# A row on a step is no nearer than this share of the way to an asymptote: when the step is
# fitted, and when it is loose.
_LEAST_SHARES = np.array([1e-7, 0.02])[:, None]
# A distant threshold is this many standard deviations from the data.
_DISTANT = 1e6
# A step just past the data is this share of the last gap beyond them.
_JUST_PAST = 0.02
# Steps are tried through at most this many values at each end of those that may fit.
_OUTERMOST = 4
# A step is moved onto this many of the rows at which a function is wanted.
_NEAREST_ROWS = 8
# Refitting the other groups may gain a step this much in log-likelihood.
_REFIT_ALLOWANCE = 2.0
# An asymptote that the data do not reach is put this much further out, in log odds.
_STRETCH = 2.0
# A shallow seed has this slope, and its predictor is this far from 0 in the middle of the data.
_SHALLOW_SLOPE, _SHALLOW_PREDICTOR = 0.2, 1.5
# Smooth seeds: the centre and the half width as shares of the distinct values, and whether the
# curve runs on past the lowest value, and past the highest.
_SHAPES = np.array(
    [
        [0.15, 0.4, 0, 0],
        [0.5, 0.4, 0, 0],
        [0.85, 0.4, 0, 0],
        [0.3, 0.1, 0, 0],
        [0.7, 0.1, 0, 0],
        [0.0, 0.4, 1, 0],
        [1.0, 0.4, 0, 1],
        [0.5, 0.5, 1, 1],
    ]
)


class Seeds(NamedTuple):
    """Starts, as rows.

    Attributes
    ----------
    steps : ndarray
        These stay steps when their likelihood is raised.
    loose : ndarray
        The same, with the rows on each step far enough from its asymptotes to have a gradient.
    owner : ndarray
        The number of the curve that each step reshapes.
    curves : ndarray
        Smooth shapes.
    """

    steps: np.ndarray
    loose: np.ndarray
    owner: np.ndarray
    curves: np.ndarray


def tempered(problem: Problem, theta: np.ndarray, limit: float = 4.0) -> np.ndarray:
    """Return `theta` with the other components' predictors brought within `limit` of 0."""
    structure, theta = problem.structure, theta.copy()
    for design, part in list(zip(problem.whole.designs, structure.slices))[structure.lead :]:
        eta = theta[:, part] @ design
        theta[:, part] += (np.clip(eta, -limit, limit) - eta) @ np.linalg.pinv(design)
    return theta


def rescaled(problem: Problem, theta: np.ndarray, factor: float) -> np.ndarray:
    """Return `theta` with every slope multiplied by `factor`, about its threshold."""
    structure, theta = problem.structure, theta.copy()
    if structure.biomarker:
        theta[:, structure.slices[0]] += np.log(factor) * structure.bases[0].one
    else:
        theta[:, structure.first] *= factor
    return theta


def make_seeds(equations: Equations, theta: np.ndarray, drop: float) -> Seeds:
    """Return seeds for a region whose floor is `drop` under the log-likelihood at `theta`."""
    problem, table = equations.problem, AsymptoteTable(equations.problem.structure)
    yes, no = (x[0] for x in equations.responses.counts)
    codes, empty = curve_codes(problem), np.zeros((0, len(theta)))
    steps, curves, owner, together = [np.array([empty, empty])], [empty], [], None
    for code in range(codes.max() + 1):
        curve = _Curve(problem, table, theta, codes == code, yes, no)
        if len(curve.values) < 2:
            continue
        shapes = np.concatenate([curve.gentle(), curve.shallow()], axis=1)
        curves.append(curve.shaped(shapes))
        together = curves[-1] if together is None else curve.shaped(shapes, together)
        if equations.allows_steps:
            steps.append(curve.steps(drop))
            owner += [code] * steps[-1].shape[1]
    if together is not None and len(curves) > 2:
        # A shared asymptote can move far only if all the curves change shape at once.
        curves.append(together)
    fitted, loose = np.concatenate(steps, axis=1)
    return Seeds(fitted, loose, np.array(owner, dtype=int), np.concatenate(curves))


def through(problem: Problem, steps: np.ndarray, rows: Block) -> np.ndarray:
    """Return copies of `steps`, each moved so that one of its nearest `rows` is halfway up it."""
    structure = problem.structure
    mean = Mean(structure, rows, steps)
    shift = mean.eta[0] / mean.steepness if structure.biomarker else -mean.eta[0]
    nearby = [np.unique(np.abs(x), return_index=True)[1][:_NEAREST_ROWS] for x in shift]
    step = np.repeat(np.arange(len(steps)), [len(x) for x in nearby])
    out, nearest = steps[step], np.concatenate([step[:0], *nearby])
    # Scaled columns are orthogonal, so a move along the row's own leaves other groups alone.
    row = rows.designs[structure.lead - 1].T[nearest]
    distance = shift[step, nearest] / (row * row).sum(1)
    out[:, structure.slices[structure.lead - 1]] += distance[:, None] * row
    return out[np.isfinite(distance)]


def _side_log_odds(sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the log odds below and above, given the events and non-events on each side."""
    below, above = (empirical_log_odds(*x) for x in (sides[:2], sides[2:]))
    # A side without rows says nothing, and takes the other's rate.
    return np.where(sides[:2].any(0), below, above), np.where(sides[2:].any(0), above, below)


class _Curve:
    """One group's rows along their biomarker, and parameters that give that group a new shape."""

    def __init__(
        self,
        problem: Problem,
        table: AsymptoteTable,
        theta: np.ndarray,
        rows: np.ndarray,
        yes: np.ndarray,
        no: np.ndarray,
    ) -> None:
        self.problem, self.table, self.theta, self.rows = problem, table, theta, rows
        self.mean = Mean(problem.structure, problem.whole, theta[None])
        self.index = self._index()
        dosed = self.index > -FAR / 2
        self.values, rank = np.unique(self.index[dosed].round(12), return_inverse=True)
        # Rank 0 is the controls, which are below every threshold.
        self.rank = np.zeros(len(dosed), dtype=int)
        self.rank[dosed] = rank + 1
        self.yes, self.no = yes[rows], no[rows]

    def _index(self) -> np.ndarray:
        """Return each row's place along the curve, in about standard deviations."""
        structure, block = self.problem.structure, self.problem.whole
        design = block.designs[structure.lead - 1][:, self.rows]
        centred = design - design.mean(1, keepdims=True)
        coefficients = self.theta[structure.slices[structure.lead - 1]]
        if block.z is not None:
            return block.z[self.rows] - coefficients @ centred
        amount, axes = np.linalg.eigh(centred @ centred.T)
        several = (amount > 1e-9 * amount[-1]).sum() > 1 and np.abs(
            coefficients @ centred
        ).max() > 1e-6
        index = (coefficients if several else axes[:, -1]) @ centred
        return index / index.std() if index.std() > 1e-9 * np.abs(design).max() else 0.0 * index

    def _sums(self, values: np.ndarray) -> np.ndarray:
        """Return the sums below, at and above each of the distinct values."""
        each = np.bincount(self.rank, values, len(self.values) + 1)
        below = np.cumsum(each)[:-1]
        return np.array([below, each[1:], np.maximum(each.sum() - below - each[1:], 0.0)])

    def _step_gains(self) -> np.ndarray:
        """Return about the most that a step through each value can gain over the fit."""
        rows = self.rows

        def loglike(p: np.ndarray, q: np.ndarray) -> np.ndarray:
            p, q = (np.maximum(np.broadcast_to(x[0], rows.shape)[rows], 1e-4) for x in (p, q))
            return self.yes * np.log(p) + self.no * np.log(q)

        yes, no = self._sums(self.yes), self._sums(self.no)
        free = np.nan_to_num(BINOMIAL.saturated(yes, no))
        low, high = (
            self._sums(loglike(*self.mean.with_first(x)) * -1.0) for x in (-np.inf, np.inf)
        )
        # Free proportions miss the effects of covariates, which the fit's own asymptotes keep.
        held = -np.minimum(low[0] + high[2], high[0] + low[2])
        return (
            np.maximum(free[0] + free[2], held) + free[1] - loglike(self.mean.p, self.mean.q).sum()
        )

    def steps(self, drop: float) -> np.ndarray:
        """Return steps through the values where one may fit, and thresholds beyond the data.

        They come fitted and loose, as in `Seeds`.
        """
        allowance = _REFIT_ALLOWANCE * (not self.rows.all() or self.problem.structure.size > 4)
        if self.problem.structure.extras:
            # The gains are binomial, and more dispersion can make up for any misfit.
            allowance = np.inf
        gains = self._step_gains()
        at = np.flatnonzero(gains > -drop - allowance - 0.1)
        if len(at) > 3 * _OUTERMOST:
            likely = np.flatnonzero(gains > -drop)
            ends = [
                x[part] for x in (at, likely) for part in (np.s_[:_OUTERMOST], np.s_[-_OUTERMOST:])
            ]
            at = np.unique(np.concatenate([*ends, np.argsort(-gains)[:_OUTERMOST]]))
        gaps = np.diff(self.values, prepend=-np.inf, append=np.inf)
        centres, slopes = self.values[at], _STEP_MARGIN / np.minimum(gaps[at], gaps[at + 1])
        yes, no = self._sums(self.yes), self._sums(self.no)
        sides = [(yes[0, at], no[0, at], yes[2, at], no[2, at])]
        for end, way, past in ((0, -1.0, 2), (len(self.values) - 1, 1.0, 0)):
            if end in at:
                # A step just past the data frees the curve at every dose beyond them.
                gap = min(gaps[end], gaps[end + 1])
                centres = np.append(
                    centres, [self.values[end] + way * _JUST_PAST * gap, way * _DISTANT]
                )
                slopes = np.append(slopes, [_STEP_MARGIN / gap, 1e-3])
                a, b = yes[:, [end, end]], no[:, [end, end]]
                a[past], b[past] = a[past] + a[1], b[past] + b[1]
                sides.append((a[0], b[0], a[2], b[2]))
        below, above = _side_log_odds(np.concatenate(sides, axis=1))
        if self.problem.structure.ordered:
            # The asymptotes may not cross, so the one that no row sees gets out of the way.
            below = below - _STRETCH * (centres < self.values[0])
            above = above + _STRETCH * (centres > self.values[-1])
        further = min(tail_reach(self.problem.structure.link), _HEAVY_TAIL_FACTOR)
        slopes = np.minimum(slopes, 1e6) * further
        if self.problem.structure.biomarker and further == 1:
            slopes[: len(at)] *= _BIOMARKER_FACTOR
        return self._fitted(self.shaped(np.array([centres, slopes, below, above])))

    def _fitted(self, steps: np.ndarray) -> np.ndarray:
        """Give the rows on each step their own rate, between its asymptotes or the fit's."""
        structure, block, count = self.problem.structure, self.problem.whole, len(steps)
        both = np.concatenate([steps, steps])
        both[count:, structure.first.stop :] = self.theta[structure.first.stop :]
        mean = Mean(structure, block, both)
        low, high = (mean.with_first(end)[0][:, self.rows] for end in (-np.inf, np.inf))
        on = np.abs(mean.rise[:, self.rows]) < 1.0
        trials = (self.yes + self.no) * on
        share = (self.yes * on - trials * low).sum(1) / (trials * (high - low)).sum(1)
        share = np.clip(np.where(np.isfinite(share), share, 0.5), _LEAST_SHARES, 1 - _LEAST_SHARES)
        shift = (structure.link.quantile(share) * on.any(1))[:, :, None]
        if structure.biomarker:
            shift = -shift / np.broadcast_to(mean.steepness, mean.p.shape)[:, self.rows]
        j, out = structure.lead - 1, np.array([both, both])
        self._assign(out, j, both[:, structure.slices[j]] @ block.designs[j][:, self.rows] + shift)
        mean = Mean(structure, block, out[0])
        p, q = mean.p[:, self.rows], mean.q[:, self.rows]
        value = BINOMIAL.log_likelihood(self.yes, self.no, p, q).sum(1)
        better = np.arange(count) + count * (value[count:] > value[:count])
        # A fixed asymptote can rule a step out.
        impossible = ((self.yes > 0) & (p == 0) | (self.no > 0) & (q == 0)).any(1)
        return out[:, better[~impossible[better]]]

    def gentle(self) -> np.ndarray:
        """Return the `shapes` of curves across the data, or running on past it."""
        size = len(self.values) - 1
        places, widths, past_low, past_high = _SHAPES.T
        at, widths = np.minimum(places * size, size - 1).astype(int), widths * size
        low, high = np.maximum(at + 1 - np.ceil(widths), 0), np.minimum(at + np.ceil(widths), size)
        slopes = 4.0 / (self.values[high.astype(int)] - self.values[low.astype(int)])
        (yes, _, _), (no, _, _) = (self._sums(x)[:, at + 1] for x in (self.yes, self.no))
        sides = np.array([yes, no, self.yes.sum() - yes, self.no.sum() - no])
        below, above = _side_log_odds(sides)
        away = _STRETCH * np.where(above < below, -1.0, 1.0)
        centres = (self.values[at + (places == 1)] + self.values[at + (places > 0)]) / 2
        slopes /= 1.0 + 1.5 * past_low * past_high
        return np.array([centres, slopes, below - away * past_low, above + away * past_high])

    def shallow(self) -> np.ndarray:
        """Return the `shapes` of curves so shallow that the data lie on their foot or shoulder."""
        level = empirical_log_odds(self.yes.sum(), self.no.sum())
        # Both directions, since the model may be unable to follow the data's own.
        foot, way = np.array([[1.0, -1.0, 1.0, -1.0], [1.0, 1.0, -1.0, -1.0]])
        centres = self.values.mean() + foot * _SHALLOW_PREDICTOR / _SHALLOW_SLOPE
        # The asymptote nearer to the data stays near their rate.
        down, up = np.where([foot > 0, foot < 0], 0.5, _STRETCH)
        slopes = np.full(len(foot), _SHALLOW_SLOPE)
        return np.array([centres, slopes, level - way * down, level + way * up])

    def shaped(self, shapes: np.ndarray, rest: np.ndarray | None = None) -> np.ndarray:
        """Return curves, given rows of centres, of slopes, and of log odds at their two ends.

        The other groups keep their fitted curves, or those in the rows of `rest`.
        """
        centres, slopes, below, above = shapes
        structure, designs = self.problem.structure, self.problem.whole.designs
        constants, signs = (x[0] for x in self.table.match(below[None], above[None]))
        out = np.tile(self.theta, (len(centres), 1)) if rest is None else rest.copy()
        for j in range(structure.lead, len(structure.bases)):
            level = constants[:, structure.slices[j]] @ designs[j][:, self.rows]
            own = self.theta[structure.slices[j]] @ designs[j][:, self.rows]
            self._assign(out, j, level + np.clip(own - own.mean(), -4.0, 4.0))
        if structure.biomarker:
            own = self.theta[structure.slices[1]] @ designs[1][:, self.rows]
            self._assign(out, 0, np.log(slopes)[:, None] + 0.0 * own)
            centres = centres + (structure.mean_offset or 0.0) / slopes
            self._assign(out, 1, centres[:, None] + own - own.mean())
            return out
        slopes = slopes * signs
        trial = np.zeros((1, structure.size))
        self._assign(trial, 0, self.index[None])
        others = trial[0, structure.first] @ designs[0][:, ~self.rows]
        if rest is None and np.abs(others).max(initial=0.0) > 1e-6:
            # The groups share their slope, so the others turn with this one.
            old = self.mean.eta[0][0, self.rows] @ self.index / len(self.index)
            out[:, structure.first] *= (slopes / old if abs(old) > 1e-6 else 0.0 * slopes)[:, None]
        self._assign(out, 0, slopes[:, None] * (self.index - centres[:, None]))
        return out

    def _assign(self, theta: np.ndarray, j: int, wanted: np.ndarray) -> None:
        """Set this group's predictor j to `wanted`, changing the others' as little as possible."""
        part, design = self.problem.structure.slices[j], self.problem.whole.designs[j]
        own, others = design[:, self.rows], design[:, ~self.rows]
        change = (wanted - theta[..., part] @ own) @ np.linalg.pinv(own, 1e-10)
        if others.size:
            free = null_space(own @ own.T).T
            change -= change @ others @ np.linalg.pinv(free @ others, 1e-10) @ free
        theta[..., part] += change
