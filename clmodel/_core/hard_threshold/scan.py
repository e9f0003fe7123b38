"""The hard threshold's likelihood at every cut.

With L distinct biomarker values, cut k puts the k lowest below it. Cuts 0 and L leave every
row on one side: they are the models without a threshold.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import expit

from clmodel._core.curve.curves import row_ranks
from clmodel._core.curve.families.binomial import saturated_whole_counts
from clmodel._core.curve.mean import fitted
from clmodel._core.curve.problem import Problem, Responses
from clmodel._core.curve.structure import Structure
from clmodel._core.equations.limits import EXACT
from clmodel._core.equations.objective import Equations
from clmodel._core.equations.solver import Solution, solve
from clmodel._core.hard_threshold.mean import with_side

# Cuts times cells, up to which Newton's method is run at every cut.
_BUDGET = 2e7
# Log-likelihoods that differ by less than this are tied.
TIE = 1e-7
# The solver's own cost for each cut, in cells.
_CELLS_PER_CUT = 100
# Cuts times patterns of covariates in one batch of the solver, which bounds the memory.
_BATCH = 250_000
# The cuts of the first grid: for the data, and for a replicate, which needs only the top.
_ANCHORS, _REPLICATE_ANCHORS = 64, 24
# Starts are shrunk to predictors of at most this size, where there is still a gradient.
_START_REACH = 6.0
MAXITER = 200

# A category's rows, and how many of them are below each cut.
_Category = tuple[slice | np.ndarray, np.ndarray]
# A side's fixed probability, or its categories.
_Side = float | list[_Category]


def before(values: np.ndarray) -> np.ndarray:
    """Return the sums of the first 0, 1, ..., n entries of the last axis."""
    out = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    np.cumsum(values, axis=-1, out=out[..., 1:])
    return out


def _after(values: np.ndarray) -> np.ndarray:
    """Return the sums of all but the first 0, 1, ..., n entries, which may be -inf."""
    return before(values[..., ::-1])[..., ::-1]


class Scan:
    """A hard threshold model's rows, merged where they are alike and sorted by biomarker.

    Merging makes every result, random draws included, the same for any order of the rows and
    for counts as for their expanded rows.

    Parameters
    ----------
    structure : Structure
        In the linear form, with `SIDE_BASIS` for its first component.
    designs : sequence of ndarray
        The user's designs of the free components after the first.
    z, successes, trials : ndarray
        Each row's biomarker and counts.
    groups : ndarray or None
        Cluster codes from 0 up.
    rule : str or None
        The name of the compound, if it is built in.
    fixed : sequence of float or None
        For each component after the first, its probability if that is fixed.
    """

    def __init__(
        self,
        structure: Structure,
        designs: Sequence[np.ndarray],
        z: np.ndarray,
        successes: np.ndarray,
        trials: np.ndarray,
        groups: np.ndarray | None,
        rule: str | None,
        fixed: Sequence[float | None],
    ) -> None:
        n = len(z)
        pattern, examples = row_ranks([column for x in designs for column in x.T], n)
        self.structure, self.designs = structure, [x[examples] for x in designs]
        self.n_patterns = len(examples)
        merged, rows = row_ranks([z, pattern, *([] if groups is None else [groups])], n)
        self.yes, self.no = np.bincount(merged, successes), np.bincount(merged, trials - successes)
        self.pattern, self.groups = pattern[rows], None if groups is None else groups[rows]
        values, starts = np.unique(z[rows], return_index=True)
        # Cut k has the first edges[k] rows below it, and lies in (ends[k], ends[k + 1]].
        self.edges = np.append(starts, len(rows))
        self.ends = np.concatenate([[-np.inf], values, [np.inf]])
        self._rule, self._sides = rule, self._closed_form_sides(rule, fixed)

    def _closed_form_sides(
        self, rule: str | None, fixed: Sequence[float | None]
    ) -> list[_Side] | None:
        """Return each side's fixed probability or categories, if there is a closed form."""
        if rule is None:
            return None
        designs = iter(self.designs)
        sides: list[_Side] = []
        for probability in fixed:
            if probability is not None:
                sides.append(probability)
                continue
            design = next(designs)
            codes, examples = row_ranks(list(design.T), len(design))
            if len(examples) > design.shape[1]:
                return None
            if rule == "efficacy" and len(examples) < self.n_patterns:
                return None
            sides.append(self._split(codes[self.pattern]))
        return None if rule == "efficacy" and len(self.designs) < 2 else sides

    def _split(self, codes: np.ndarray) -> list[_Category]:
        """Return each category's rows, and how many of them are below each cut."""
        if not codes.any():
            return [(slice(None), self.edges)]
        members = (np.flatnonzero(codes == code) for code in range(codes.max() + 1))
        return [(rows, np.searchsorted(rows, self.edges)) for rows in members]

    @property
    def closed_form(self) -> bool:
        """Whether cumulative sums give the likelihood at every cut."""
        return self._sides is not None

    @property
    def exhaustive(self) -> bool:
        """Whether `profile` fits every cut."""
        return (
            self.closed_form or len(self.edges) * (2 * self.n_patterns + _CELLS_PER_CUT) <= _BUDGET
        )

    def allowed(self, sizes: np.ndarray, min_share: float) -> np.ndarray:
        """Say which cuts keep `min_share` of the trials, and at least one, on each side."""
        below = before(sizes)[..., self.edges]
        total = below[..., -1:]
        return np.minimum(below, total - below) >= np.maximum(min_share * total - 1e-9, 0.5)

    def profile(self, min_share: float) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the log-likelihood at each cut, and the parameters if it took any."""
        if self.closed_form:
            return self._sums(self.yes, self.no), None
        allowed = self.allowed(self.yes + self.no, min_share)
        return self._climb(self.yes, self.no, allowed, _ANCHORS, self.exhaustive)

    def profiles(self, yes: np.ndarray, no: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        """Return a batch of profiles, each of which need be right only at its ends and top."""
        if self.closed_form:
            return self._sums(yes, no)
        members = zip(yes, no, np.broadcast_to(allowed, (len(yes), len(self.edges))))
        return np.array([self._climb(*member, _REPLICATE_ANCHORS, False)[0] for member in members])

    @np.errstate(divide="ignore")
    def _sums(self, yes: np.ndarray, no: np.ndarray) -> np.ndarray:
        assert self._sides is not None
        out = np.zeros((*yes.shape[:-1], len(self.edges)))
        if self._rule == "efficacy":
            categories = self._sides[0]
            assert isinstance(categories, list)
            for rows, at in categories:
                # Successes and failures below the cut (a, b), and from it on (c, d).
                a, b = before(yes[..., rows]), before(no[..., rows])
                c, d = a[..., -1:] - a, b[..., -1:] - b
                # The risk can only fall at the cut; where it would rise, the sides are pooled.
                pooled = saturated_whole_counts(a[..., -1:], b[..., -1:])
                apart = saturated_whole_counts(a, b) + saturated_whole_counts(c, d)
                out += np.where(a * d > b * c, apart, pooled)[..., at]
            return out
        for side, sums in zip(self._sides, (before, _after)):
            if not isinstance(side, list):
                terms = self.structure.family.log_likelihood(yes, no, side, 1.0 - side)
                out += sums(terms)[..., self.edges]
                continue
            for rows, at in side:
                out += saturated_whole_counts(sums(yes[..., rows]), sums(no[..., rows]))[..., at]
        return out

    @cached_property
    def _cells(self) -> Problem:
        """Each pattern of covariates below the cut, and then each above it."""
        above = np.repeat([False, True], self.n_patterns)
        designs = with_side(above, [np.vstack([x, x]) for x in self.designs])
        return Problem(self.structure, designs, None)

    @cached_property
    def _origin(self) -> np.ndarray:
        """The point with an exact step, and every other coefficient 0."""
        return EXACT * np.eye(self.structure.size)[0]

    def _equations(self, yes: np.ndarray, no: np.ndarray, cuts: np.ndarray) -> Equations:
        """Return the likelihood equations at `cuts`, which must be in order."""
        size, count = self.n_patterns, len(cuts)
        bins = np.searchsorted(self.edges[cuts], np.arange(len(yes)), "right") * size + self.pattern

        def by_cell(counts: np.ndarray) -> np.ndarray:
            below = np.bincount(bins, counts, (count + 1) * size).reshape(-1, size).cumsum(0)
            return np.hstack([below[:-1], below[-1] - below[:-1]])

        frozen = np.broadcast_to(self._origin > 0, (count, self.structure.size))
        responses = Responses(by_cell(yes), by_cell(yes + no))
        return Equations(self._cells, responses, np.arange(count), frozen=frozen)

    @np.errstate(all="ignore")
    def _solve(self, equations: Equations, start: np.ndarray) -> Solution:
        # A start at 0 or 1 has no gradient to bring it back, so shrink it first.
        start = start.copy()
        for x, basis, part in zip(
            self.designs, self.structure.bases[1:], self.structure.slices[1:]
        ):
            reach = np.abs(start[:, part] @ (x @ basis.transform).T).max(1, keepdims=True)
            start[:, part] *= np.minimum(_START_REACH / reach, 1.0)
        return solve(equations, start, MAXITER, scoring=2)

    def _holding(self, yes: np.ndarray, no: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """Return the log-likelihood at every cut with `theta` held: a lower bound on it."""
        p, q = fitted(self._cells, theta[None])[:, 0]
        below, above = (
            self.structure.family.log_likelihood(yes, no, p[cell], q[cell])
            for cell in (self.pattern, self.pattern + self.n_patterns)
        )
        return (before(below) + _after(above))[self.edges]

    def _climb(
        self, yes: np.ndarray, no: np.ndarray, allowed: np.ndarray, anchors: int, every: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Fit a grid of cuts, and then `every` other one or only the most promising."""
        values = np.full(len(self.edges), -np.inf)
        theta = np.tile(self._origin, (len(values), 1))
        # A fixed probability of 0 or 1 rules some cuts out.
        waiting = np.isfinite(self._holding(yes, no, self._origin))

        def fit(cuts: np.ndarray, spread: bool) -> None:
            cuts = np.unique(cuts[waiting[cuts]])
            waiting[cuts] = False
            width = max(_BATCH // self.n_patterns, 1)
            for part in (cuts[i : i + width] for i in range(0, len(cuts), width)):
                found = self._solve(self._equations(yes, no, part), theta[part])
                better = found.value > values[part]
                values[part[better]], theta[part[better]] = found.value[better], found.theta[better]
                for point in found.theta if spread else ():
                    bound = self._holding(yes, no, point)
                    higher = bound > values
                    values[higher], theta[higher] = bound[higher], point

        # The parameters move fastest where one side is small, so the grid is finest there.
        below = before(yes + no)[self.edges]
        inner = below[1:-1] if every or not allowed.any() else below[allowed]
        span = np.clip(inner[[0, -1]], 0.5, below[-1] - 0.5)
        low, high = np.log(span / (below[-1] - span))
        shares = expit(np.linspace(low, high, anchors))
        grid = np.searchsorted(below, np.round(shares * below[-1]))
        fit(np.concatenate([[0, len(values) - 1], grid]), True)
        if every:
            fit(np.flatnonzero(waiting), False)
        while True:
            top = np.argsort(np.where(allowed, -values, np.inf), kind="stable")[: anchors // 2]
            if not waiting[top].any():
                return values, theta
            fit(top, True)


def best_cut(values: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Return the best allowed cut of each profile, and of equally good ones the lowest."""
    values = np.where(allowed, values, -np.inf)
    return (values >= values.max(-1, keepdims=True) - TIE).argmax(-1)


@np.errstate(invalid="ignore")
def likelihood_ratio(values: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Return twice the best allowed cut's gain over having every row on one side."""
    best = values.max(-1, where=allowed, initial=-np.inf)
    return np.fmax(2.0 * (best - np.maximum(values[..., 0], values[..., -1])), 0.0)


def change_point_cutoff(alpha: float) -> float:
    """Return the limiting quantile of twice the log-likelihood ratio at the true cut.

    On each side of that cut the log ratio is a random walk whose maximum is at most standard
    exponential, and the two sides are independent.
    """
    return float(-2.0 * np.log(-np.expm1(0.5 * np.log1p(-alpha))))
