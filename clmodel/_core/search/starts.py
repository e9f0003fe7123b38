"""Start values for the search. Each kind says which failure it prevents."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from clmodel._core.curve.kernels import Numerical
from clmodel._core.curve.links import relative_width
from clmodel._core.curve.problem import Problem, Responses
from clmodel._core.search import shapes, tuning
from clmodel._core.search.asymptotes import AsymptoteTable
from clmodel._core.search.cuts import SortedRows, empirical_log_odds


class FlatStart(NamedTuple):
    """A start for the model with no slope, and the coordinates to freeze so that it keeps none."""

    theta: np.ndarray
    frozen: np.ndarray


class Starts:
    """Start values for a batch of responses, each set (replicates, starts, parameters).

    Parameters
    ----------
    problem : Problem
    responses : Responses
    """

    def __init__(self, problem: Problem, responses: Responses) -> None:
        self.problem, self.responses, self.structure = problem, responses, problem.structure
        self._table = AsymptoteTable(self.structure)
        #: Roughly the log-likelihood of each replicate's best step, once `spread` has sought it.
        self.best_step = np.full(len(responses), np.inf)
        # The cuts at which `spread` has put steps.
        self._tried = np.zeros((len(responses), 0), dtype=int)
        self._slope_factor = relative_width(self.structure.link)

    def spread(self, allows_steps: bool) -> np.ndarray:
        """Return the first starts: gentle curves across the data, steeper ones at the best cuts.

        Parameters
        ----------
        allows_steps : bool
            Whether to try steps and very steep curves, which a penalty on the slope rules out.
        """
        main = self._along(self._main_direction(), allows_steps)
        return np.concatenate([main, *self.extra_directions()], axis=1)

    def main_cuts(self) -> tuple[SortedRows, np.ndarray]:
        """Return the rows along the main direction, and the log-likelihood of each cut."""
        rows = SortedRows(self.problem, self.responses, self._main_direction())
        return rows, rows.profile_loglike(self._table.asymptotes)

    def extra_directions(self) -> list[np.ndarray]:
        """Return sets of starts along single columns, if the linear form has several.

        Without them a sharp change in one covariate is missed when the others mask it in the
        overall trend.
        """
        structure = self.structure
        if not self._has_several_columns():
            return []
        columns = structure.inverse[structure.first, structure.first].T
        columns = self._standardised(columns[~self.problem.indicators[0]])
        strength = np.abs(self._trend() @ columns.T)
        leading = np.argsort(-strength, axis=1)[:, : tuning.EXTRA_DIRECTIONS].T
        return [self._along(direction, with_steps=False) for direction in columns[leading]]

    def flat(self) -> FlatStart:
        """Return the start for the model with no slope.

        Without it, data with no trend are reported as a curve or a step that fits their noise.
        """
        structure = self.structure
        overall = empirical_log_odds(*(x.sum(1) for x in self.responses.counts))[:, None]
        theta, _ = self._table.match(overall, overall)
        frozen = np.zeros(structure.size, dtype=bool)
        frozen[structure.slices[0]] = True
        if structure.biomarker:
            theta[..., structure.slices[0]] = tuning.FLAT_LOG_SLOPE * structure.bases[0].one
            if structure.mean_offset:
                distance = structure.mean_offset / np.exp(tuning.FLAT_LOG_SLOPE)
                theta[..., structure.slices[1]] = distance * structure.bases[1].one
        else:
            frozen[0] = not structure.bases[0].constant  # an intercept stays free
        return FlatStart(theta, frozen)

    def level(self, theta: np.ndarray) -> np.ndarray:
        """Return `theta` with nearly level curves at several heights, in the biomarker form.

        Without them a group with no trend ends at an asymptote, when it lies between the two.
        """
        structure, heights = self.structure, tuning.LEVEL_HEIGHTS[:, None]
        out = np.repeat(self.tempered(theta)[:, None], len(heights), axis=1)
        out[..., structure.slices[0]] = np.log(tuning.LEVEL_SLOPE) * structure.bases[0].one
        out[..., structure.slices[1]] = -heights / tuning.LEVEL_SLOPE * structure.bases[1].one
        return out

    def around(self, theta: np.ndarray, again: np.ndarray) -> np.ndarray:
        """Return steps and steep curves at the cuts that suit each replicate's `theta`.

        The first starts were made before any covariate's effect was known. Without these, a
        maximum that shows only after adjusting for the covariates is missed. Only the replicates
        marked in `again` return to a cut that `spread` has tried.
        """
        structure = self.structure
        direction = theta[:, structure.slices[structure.lead - 1]]
        if not structure.biomarker:
            direction = self._standardised(direction)
        rows = SortedRows(self.problem, self.responses, direction)
        cuts = rows.best_cuts(
            rows.conditional_loglike(theta), tuning.AROUND_CUTS, tuning.CUT_SPACING
        )
        # In the linear form a falling predictor sorts the rows the other way.
        falls = (direction[:, -1:] < 0) & (not structure.biomarker)
        places = np.where(falls, self.problem.n - 2 - cuts, cuts)
        skipped = (places[:, :, None] == self._tried[:, None]).any(2) & ~again[:, None]
        if skipped.all():
            return np.zeros((len(theta), 0, structure.size))
        _, centres, slopes = shapes.steps_and_near_steps(rows, cuts)
        # Each kind of curve comes once for every cut.
        slopes[np.tile(skipped, slopes.shape[1] // cuts.shape[1])] = np.nan
        return self._with_first(self.tempered(theta)[:, None, :], rows, centres, slopes)

    def ordinary(self) -> np.ndarray:
        """Return a gentle curve whose free asymptotes are all but 0 and 1.

        Without it a step is reported where an ordinary regression is a maximum nearly as high.
        """
        rows = SortedRows(self.problem, self.responses, self._main_direction())
        cuts, centres, slopes = shapes.gentle_curves(rows, tuning.ORDINARY_CURVE)
        below, above = rows.log_odds(cuts)
        far = np.copysign(tuning.SATURATED_LEVEL, above - below)
        others, signs = self._table.match(-far, far)
        others *= tuning.SATURATED_LEVEL / tuning.LEVELS[-1]
        return self._with_first(others, rows, centres, slopes * signs)

    def sweep(
        self, count: int, covariate_effects: bool, shares: np.ndarray = tuning.SWEEP_WIDTHS
    ) -> np.ndarray:
        """Return `count` curves of many widths, evenly placed along the rows.

        Without them the highest of a weak signal's many similar maxima is missed, since it need
        not be near any of the best cuts. The widths cycle through these `shares` of the rows.
        """
        rows = SortedRows(self.problem, self.responses, self._main_direction())
        midpoints = (np.arange(count) + 1 / 2) / count
        widths = self.problem.n * np.resize(shares, count)
        cuts, centres, slopes = shapes.of_width(rows, rows.cuts_at(midpoints), widths)
        others, signs = self._table.match(*rows.log_odds(cuts))
        if covariate_effects:
            others = others + self.random_coefficients(count)
        return self._with_first(others, rows, centres, slopes * signs)

    def beyond(self) -> np.ndarray:
        """Return a steep curve just past each end of the data, with its far asymptote at 1/2.

        Without them a penalised fit to level data misses the maximum at which the data have one
        asymptote to themselves, and the penalty has the other.
        """
        rows = SortedRows(self.problem, self.responses, self._main_direction())
        ends = rows.index_at(np.tile([0, self.problem.n - 1], (len(self.responses), 1)))
        overall = empirical_log_odds(*(x.sum(1) for x in self.responses.counts))[:, None]
        others, signs = self._table.match(overall * [0, 1], overall * [1, 0])
        centres = ends + tuning.BEYOND_DISTANCE * np.array([-1, 1])
        return self._with_first(others, rows, centres, tuning.BEYOND_SLOPE * signs)

    def random_coefficients(self, count: int) -> np.ndarray:
        """Return seeded random coefficients for a sweep's components that have covariates.

        Without them every curve of the sweep starts with constant asymptotes, and misses maxima
        at which an asymptote depends strongly on a covariate.
        """
        structure, rng = self.structure, np.random.default_rng(tuning.SWEEP_SEED)
        sd = np.resize(tuning.SWEEP_EFFECT_SDS, count)[:, None]
        effects = sd * rng.normal(size=(count, structure.size))
        for basis, part in zip(structure.bases, structure.slices):
            chosen = rng.random((count, 1)) < tuning.SWEEP_EFFECT_CHANCE
            effects[:, part] *= chosen * (not basis.level)
        return effects

    def scattered(self, theta: np.ndarray, count: int) -> np.ndarray:
        """Return `count` seeded random starts about `theta`.

        Without them the search misses maxima that no cut along one index suggests, when the
        threshold has covariates or another component has a continuous one.
        """
        structure, centre = self.structure, self.tempered(theta)
        sd = np.full(theta.shape, tuning.SCATTER_SD)
        if structure.biomarker:
            log_slope, threshold = structure.slices[:2]
            centre[:, log_slope] = np.clip(centre[:, log_slope], *tuning.SCATTER_LOG_SLOPES)
            centre[:, threshold] = np.clip(centre[:, threshold], *tuning.SCATTER_THRESHOLDS)
            sd[:, structure.first] = tuning.SCATTER_BIOMARKER_SD
        else:
            norm = np.linalg.norm(centre[:, structure.first], axis=1, keepdims=True)
            centre[:, structure.first] /= np.maximum(norm / tuning.SCATTER_MAX_NORM, 1.0)
            relative = np.clip(norm / tuning.SCATTER_NORM_DIVISOR, *tuning.SCATTER_LINEAR_SDS)
            sd[:, structure.first] = np.where(norm > 0, relative, tuning.SCATTER_SD)
        noise = np.random.default_rng(tuning.SCATTER_SEED).normal(size=(count, structure.size))
        return centre[:, None, :] + noise * sd[:, None, :]

    def sharpened(self, theta: np.ndarray) -> np.ndarray:
        """Return `theta`, and copies in which one other component is nearly a step.

        Only components with a continuous covariate are changed.
        """
        structure, found = self.structure, [theta]
        for k in range(structure.lead, len(structure.bases)):
            if self.problem.indicators[k].all():
                continue
            part, one = structure.slices[k], structure.bases[k].one
            for changed in (*steeper(theta[:, part]), *tail_switches(theta[:, part], one)):
                found.append(theta.copy())
                found[-1][:, part] = changed
        return np.stack(found, axis=1)

    def tempered(self, theta: np.ndarray) -> np.ndarray:
        """Return `theta` with the other components moved in from 0 and 1, to restart from."""
        theta = theta.copy()
        for part in self.structure.slices[self.structure.lead :]:
            norm = np.linalg.norm(theta[:, part], axis=1, keepdims=True)
            theta[:, part] /= np.maximum(norm / tuning.TEMPERED_NORM, 1.0)
        return theta

    def _along(self, direction: np.ndarray, with_steps: bool) -> np.ndarray:
        """Return curves along one direction, with the asymptotes that their cuts suggest."""
        rows = SortedRows(self.problem, self.responses, direction)
        loglike = rows.profile_loglike(self._table.asymptotes)
        if with_steps:
            gentle = shapes.gentle_curves(rows, tuning.GENTLE_CURVES)
            self._tried = rows.best_cuts(loglike, tuning.BEST_CUTS, tuning.CUT_SPACING)
            steep = shapes.steps_and_near_steps(rows, self._tried)
            if not self.structure.extras:
                self.best_step = np.where(rows.can_cut, loglike, -np.inf).max(1)
        else:
            gentle = shapes.gentle_curves(rows, tuning.FEW_GENTLE_CURVES)
            steep = shapes.steep_curves(rows, loglike)
        cuts, centres, slopes = shapes.join([gentle, steep])
        below, above = rows.log_odds(cuts)
        is_gentle = np.arange(cuts.shape[1]) < gentle.cuts.shape[1]
        widening = (above - below) * tuning.GENTLE_WIDENING * is_gentle
        others, signs = self._table.match(below - widening, above + widening)
        return self._with_first(others, rows, centres, slopes * signs)

    def _with_first(
        self, others: np.ndarray, rows: SortedRows, centres: np.ndarray, slopes: np.ndarray
    ) -> np.ndarray:
        """Return `others` with a first component that is halfway up at `centres` along `rows`."""
        structure, slopes = self.structure, slopes * self._slope_factor
        theta = others + np.zeros((*centres.shape, 1))
        direction, one = rows.direction[:, None, :], structure.bases[structure.lead - 1].one
        shift = centres[..., None] * one
        if structure.biomarker:
            theta[..., structure.slices[0]] = np.log(slopes)[..., None] * structure.bases[0].one
            theta[..., structure.slices[1]] = direction + shift
            if structure.mean_offset:
                theta[..., structure.slices[1]] += (structure.mean_offset / slopes)[..., None] * one
        else:
            halfway = structure.link.quantile(1 / 2) * one
            theta[..., structure.first] = slopes[..., None] * (direction - shift) + halfway
        return theta

    def _main_direction(self) -> np.ndarray:
        """Return the direction of the biomarker, of the only covariate, or of the linear trend."""
        if self._has_several_columns():
            return self._standardised(self._trend())
        columns = len(self.structure.bases[self.structure.lead - 1].one)
        zero = np.zeros((len(self.responses), columns))
        return zero if self.structure.biomarker else self._standardised(zero)

    def _has_several_columns(self) -> bool:
        """Say whether this is the linear form, with more than one column beside a constant."""
        basis = self.structure.bases[0]
        return not self.structure.biomarker and len(basis.one) - basis.constant > 1

    def _trend(self) -> np.ndarray:
        """Return X'(y - m p), where p is the overall rate: the score for a trend in each column."""
        yes, no = self.responses.counts
        residual = yes - (yes + no) * (yes.sum(1) / self.responses.total)[:, None]
        return residual @ self.problem.whole.designs[0].T

    def _standardised(self, direction: np.ndarray) -> np.ndarray:
        """Scale each direction to an index of mean 0 and variance 1; 0 becomes the last column."""
        direction = direction.copy()
        direction[:, 0] *= not self.structure.bases[0].constant
        direction[:, -1] += ~direction.any(1)
        return direction / np.linalg.norm(direction, axis=1, keepdims=True)


def is_complex_model(problem: Problem) -> bool:
    """Say whether the model has more to it than one cut, with rates by category, can suggest."""
    structure = problem.structure
    return (
        isinstance(structure.kernel, Numerical)
        or structure.kernel.size > tuning.SIMPLE_COMPONENTS
        or structure.first.stop > tuning.SIMPLE_FIRST_PARAMETERS
        or not all(x.all() for x in problem.indicators[structure.lead :])
    )


def steeper(coefficients: np.ndarray) -> list[np.ndarray]:
    """Return multiples of another component's coefficients: it turns at the same place, faster.

    Without them the search misses maxima at which an asymptote is itself nearly a step.
    """
    return [coefficients * factor for factor in tuning.SHARPEN_FACTORS]


def tail_switches(coefficients: np.ndarray, one: np.ndarray) -> list[np.ndarray]:
    """Return coefficients that flip another component in either tail of its covariates.

    Without them the search misses maxima at which an asymptote is near 0 or 1 for most rows, and
    at the opposite end for a few extreme ones. `one` holds the coefficients of a constant.
    """
    level = (coefficients @ one)[:, None]
    direction = coefficients - level * one
    direction /= np.linalg.norm(direction, axis=1, keepdims=True) + tuning.NORM_FLOOR
    return [
        tuning.TAIL_SLOPE * (np.sign(level) * one * abs(position) + np.sign(position) * direction)
        for position in tuning.TAIL_POSITIONS
    ]
