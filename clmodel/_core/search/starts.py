"""Start values: four-parameter curves through the data, at several thresholds and slopes."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import expit

from clmodel._core.curve.mean import Mean
from clmodel._core.curve.problem import Problem, Responses
from clmodel._core.search.cuts import Axis

FLAT_LOG_SLOPE = -30.0
# A start that is meant as a step has its nearest rows this far out on the logit scale.
_STEP_MARGIN = 60.0
_LEVELS = np.array([-9, -7, -5.5, -4.2, -3.2, -2.3, -1.5, -0.8, -0.25])
_LEVELS = np.concatenate([_LEVELS, -_LEVELS[::-1]])


def _logit(p: np.ndarray) -> np.ndarray:
    p = np.minimum(np.maximum(p, 1e-5), 1 - 1e-5)
    return np.log(p / (1 - p))


class Starts:
    """Start values for a batch of responses, each set (replicates, starts, parameters).

    Parameters
    ----------
    problem : Problem
    responses : Responses
    """

    def __init__(self, problem: Problem, responses: Responses) -> None:
        self.problem, self.responses, self.structure = problem, responses, problem.structure
        others = self.structure.kernel.size - 1
        # A table of the other components' levels against the two ends of the curve that they
        # give. Looking a start up in it works for any H.
        if others <= 2:
            levels = _LEVELS[
                np.indices((len(_LEVELS),) * others).reshape(others, len(_LEVELS) ** others)
            ]
        else:
            levels = np.random.default_rng(0).logistic(scale=1.5, size=(others, 1000))
        if self.structure.ordered:
            levels = levels[:, levels[0] < levels[1]]
        self.levels = levels.T
        sides = np.repeat([[0.0], [1.0]], len(self.levels), axis=1)
        self.ends = self.structure.kernel.value([sides, *expit(levels)])
        self._end_logits = _logit(self.ends)

    def spread(self, thorough: bool) -> np.ndarray:
        """Return gentle curves across the data and steeper ones at the best cuts.

        Parameters
        ----------
        thorough : bool
            Also try steps and very steep curves, which no penalty rules out.
        """
        found = []
        for i, direction in enumerate(self._directions()):
            axis = Axis(self.problem, self.responses, direction)
            n, quality = self.problem.n, axis.split_quality(self.ends)
            if thorough and i == 0:
                shares = np.array([0.05, 0.25, 0.5, 0.75, 0.95, 0.1, 0.5, 0.9])
                widths = np.array([0.12, 0.12, 0.12, 0.12, 0.12, 0.4, 0.4, 0.4]) * n
                sharp = self._sharp(axis, axis.best(quality, 3, max(n // 100, 1)))
            else:
                shares, widths = np.array([0.2, 0.5, 0.8]), np.array([0.3, 0.3, 0.3]) * n
                best = axis.best(quality, 3, max(n // 50, 1))[:, [0, 1, 2, 0, 1, 2, 0, 1]]
                sharp = [self._ramps(axis, best, n * np.repeat([0.007, 0.025, 0.1], [3, 3, 2]))]
            rows = np.broadcast_to((shares * n).astype(int), (len(direction), len(shares)))
            parts = [self._ramps(axis, axis.snap(rows), widths), *sharp]
            cuts, centres, slopes = (np.concatenate(x, axis=1) for x in zip(*parts))
            below, above = axis.rates(cuts)
            # The rates on either side of a gentle curve understate its range.
            extra = (above - below) * 0.25 * (np.arange(cuts.shape[1]) < len(shares))
            levels, signs = self._match(below - extra, above + extra)
            found.append(self._place(axis, centres, slopes * signs, self._constants(levels)))
        return np.concatenate(found, axis=1)

    def around(self, theta: np.ndarray) -> np.ndarray:
        """Return steps and steep curves at the cuts that suit each replicate's `theta`."""
        structure = self.structure
        direction = theta[:, structure.slices[structure.lead - 1]]
        if not structure.biomarker:
            direction = self._unit(direction)
        axis = Axis(self.problem, self.responses, direction)
        quality = axis.switch_quality(switch_gains(self.problem, self.responses, theta))
        parts = self._sharp(axis, axis.best(quality, 2, max(self.problem.n // 100, 1)))
        _, centres, slopes = (np.concatenate(x, axis=1) for x in zip(*parts))
        return self._place(axis, centres, slopes, self.tempered(theta)[:, None, :])

    def sweep(self, count: int, others: bool) -> np.ndarray:
        """Return seeded random curves of all places and widths, for a weak signal's many maxima.

        With `others`, the other components' covariates get random effects too.
        """
        structure, n, rng = self.structure, self.problem.n, np.random.default_rng(1)
        axis = Axis(self.problem, self.responses, self._directions()[0])
        rows = ((np.arange(count) + 0.5) / count * n).astype(int)
        rows = axis.snap(np.broadcast_to(rows, (len(self.responses), count)))
        cuts, centres, slopes = self._ramps(
            axis, rows, n * np.geomspace(0.02, 0.5, 5)[np.arange(count) % 5]
        )
        levels, signs = self._match(*axis.rates(cuts))
        rest = self._constants(levels)
        if others:
            size = np.geomspace(0.5, 12.0, 4)[np.arange(count) % 4, None]
            noise = size * rng.normal(size=(count, structure.size))
            for basis, part in zip(structure.bases, structure.slices):
                noise[:, part] *= (rng.random((count, 1)) < 0.6) * (not basis.level)
            rest = rest + noise
        return self._place(axis, centres, slopes * signs, rest)

    def scattered(self, theta: np.ndarray, count: int) -> np.ndarray:
        """Return seeded random starts about `theta`, for designs that hide maxima from cuts."""
        structure = self.structure
        noise = np.random.default_rng(0).normal(size=(count, structure.size))
        size = np.full(structure.size, 2.0)
        size[structure.first] = 0.5 if structure.biomarker else 1.0
        base = self.tempered(theta)
        if structure.biomarker:
            part = structure.slices[0]
            base[:, part] = np.minimum(np.maximum(base[:, part], -1.0), 3.0)
            base[:, structure.slices[1]] = np.clip(base[:, structure.slices[1]], -3.0, 3.0)
        else:
            size = np.linalg.norm(base[:, structure.first], axis=1, keepdims=True) * (size == 1.0)
            base /= np.maximum(size / 20.0, 1.0)
            size = np.where(size > 0, np.clip(size / 3.0, 1.0, 7.0), 2.0)[:, None, :]
        return base[:, None, :] + noise * size

    def sharpened(self, theta: np.ndarray) -> np.ndarray:
        """Return `theta` with one other component at a time nearly a step in its covariates."""
        structure, found = self.structure, [theta]
        for k in range(structure.lead, len(structure.bases)):
            if self.problem.indicators[k].all():
                continue
            part, one = structure.slices[k], structure.bases[k].one
            level = theta[:, part] @ one
            direction = theta[:, part] - level[:, None] * one
            direction /= np.linalg.norm(direction, axis=1, keepdims=True) + 1e-300
            # The same level for most rows, and the opposite one beyond a point in either tail.
            starts = [theta[:, part] * factor for factor in (4.0, 30.0)]
            for reach in (-3.0, -2.4, -1.6, 1.6, 2.4, 3.0):
                constant = np.sign(level)[:, None] * one * abs(reach)
                starts.append(20.0 * (constant + np.sign(reach) * direction))
            for start in starts:
                found.append(theta.copy())
                found[-1][:, part] = start
        return np.stack(found, axis=1)

    def flat(self) -> tuple[np.ndarray, np.ndarray]:
        """Return a start for the model with no slope, and the coordinates that keep it so."""
        structure = self.structure
        yes, no = self.responses.counts
        rate = np.log((yes.sum(1) + 0.5) / (no.sum(1) + 0.5))[:, None]
        theta = self._constants(self._match(rate, rate)[0])
        frozen = np.zeros(structure.size, dtype=bool)
        frozen[structure.slices[0]] = True
        if structure.biomarker:
            theta[..., structure.slices[0]] = FLAT_LOG_SLOPE * structure.bases[0].one
        else:
            frozen[0] = not structure.bases[0].constant
        return theta, frozen

    def tempered(self, theta: np.ndarray) -> np.ndarray:
        """Return `theta` with the other components pulled back from 0 and 1."""
        theta = theta.copy()
        for part in self.structure.slices[self.structure.lead :]:
            size = np.linalg.norm(theta[:, part], axis=1, keepdims=True)
            theta[:, part] /= np.maximum(size / 5.0, 1.0)
        return theta

    def _directions(self) -> list[np.ndarray]:
        """Return the indices along which the response may change."""
        structure, count = self.structure, len(self.responses)
        design = self.problem.whole.designs[structure.lead - 1]
        if structure.biomarker:
            return [np.zeros((count, len(design)))]
        yes, no = self.responses.counts
        residual = yes - (yes + no) * (yes.sum(1) / self.responses.total)[:, None]
        trend = residual @ design.T
        if len(design) - structure.bases[0].constant <= 1:
            return [self._unit(np.zeros_like(trend))]
        # A single column may be the biomarker, with a trend that other covariates mask.
        columns = structure.inverse[structure.first, structure.first].T
        columns = self._unit(columns[~self.problem.indicators[0]])
        strength = np.abs(trend @ columns.T)
        leading = np.argsort(-strength, axis=1)[:, :2].T
        return [self._unit(trend), *columns[leading]]

    def _unit(self, direction: np.ndarray) -> np.ndarray:
        """Scale each direction to an index of mean 0 and variance 1."""
        direction = direction.copy()
        direction[:, 0] *= not self.structure.bases[0].constant
        direction[:, -1] += ~direction.any(1)
        return direction / np.linalg.norm(direction, axis=1, keepdims=True)

    def _ramps(self, axis: Axis, cuts: np.ndarray, widths: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return curves that turn within `widths` rows on either side of `cuts`."""
        widths = np.maximum(widths.round().astype(int), 1)
        span = axis.at(cuts + widths) - axis.at(cuts + 1 - widths)
        span = np.where(span > 1e-9, span, 1.0)
        return cuts, 0.5 * (axis.at(cuts) + axis.at(cuts + 1)), 4.0 / span

    def _sharp(self, axis: Axis, cuts: np.ndarray) -> list[tuple[np.ndarray, ...]]:
        """Return steps at `cuts`, and a ladder of steep curves."""
        _, centres, slopes = self._ramps(axis, cuts, np.ones(1))
        found: list[tuple[np.ndarray, ...]] = [(cuts, centres, slopes * _STEP_MARGIN / 2)]
        for width in np.geomspace(2, max(self.problem.n / 16, 6), 3):
            found.append(self._ramps(axis, cuts, np.array([width])))
        if (axis.yes + axis.no).max() > 1 or not axis.open[:, :-1].all():
            # Tied rows can sit on the threshold itself, with a probability of their own.
            found += [(cuts, axis.at(cuts + side), slopes) for side in (0, 1)]
        return found

    def _match(self, below: np.ndarray, above: np.ndarray) -> tuple[np.ndarray, Any]:
        """Return the levels whose ends are nearest to these log odds, and the slope's sign."""
        low, high = self._end_logits
        miss = (below[..., None] - low) ** 2 + (above[..., None] - high) ** 2
        if not self.structure.biomarker:
            mirrored = (above[..., None] - low) ** 2 + (below[..., None] - high) ** 2
            if len(low) == 1:
                # With both ends fixed, only the direction of the change counts.
                return self.levels[miss.argmin(-1)], np.where((miss <= mirrored)[..., 0], 1, -1)
            miss = np.concatenate([miss, mirrored], axis=-1)
        mirror, best = np.divmod(miss.argmin(-1), len(low))
        return self.levels[best], 1 - 2 * mirror

    def _constants(self, levels: np.ndarray) -> np.ndarray:
        """Return parameters that hold each other component at its level."""
        structure = self.structure
        theta = np.zeros((*levels.shape[:2], structure.size))
        for k in range(structure.lead, len(structure.bases)):
            level = levels[..., k - structure.lead, None]
            theta[..., structure.slices[k]] = level * structure.bases[k].one
        return theta

    def _place(
        self, axis: Axis, centres: np.ndarray, slopes: np.ndarray, rest: np.ndarray
    ) -> np.ndarray:
        """Return `rest` with its first component turning at `centres` along `axis`."""
        structure = self.structure
        theta = rest + np.zeros((*centres.shape, 1))
        direction = axis.direction[:, None, :]
        shift = centres[..., None] * structure.bases[structure.lead - 1].one
        if structure.biomarker:
            theta[..., structure.slices[0]] = np.log(slopes)[..., None] * structure.bases[0].one
            theta[..., structure.slices[1]] = direction + shift
        else:
            theta[..., structure.first] = slopes[..., None] * (direction - shift)
        return theta


def switch_gains(problem: Problem, responses: Responses, theta: np.ndarray) -> np.ndarray:
    """Return each row's gain in log-likelihood from a first component of 1 rather than 0."""
    others = Mean(problem.structure, problem.whole, theta).u[1:]
    low, high = (
        np.clip(problem.structure.kernel.value([np.full((1, 1), side), *others]), 1e-6, 1 - 1e-6)
        for side in (0.0, 1.0)
    )
    yes, no = responses.counts
    return yes * np.log(high / low) + no * np.log((1 - high) / (1 - low))
