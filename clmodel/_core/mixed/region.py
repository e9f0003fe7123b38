"""A function's extremes over the region in which the marginal likelihood is high enough."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from clmodel._core.equations.objective import Equations
from clmodel._core.mixed.effects import Effects
from clmodel._core.mixed.estimate import MixedEstimates
from clmodel._core.mixed.likelihood import WIDEST_SPREAD, Likelihood
from clmodel._core.records import STATUSES
from clmodel._core.region.ascent import SLACK, Ascent, Goals, Reached
from clmodel._core.region.exact import onto_values
from clmodel._core.region.geometry import Geometry
from clmodel._core.region.seeds import rescaled, tempered
from clmodel._core.region.targets import Targets

_MAXITER = 50
# Of more functions than this, only so many are climbed from the starts. The rest start from those.
_ANCHORS = 16
# The error that the log-likelihood may have at an end. It moves a 95% limit by 0.001 errors.
_END_ERROR = 2e-3
# The score of L is 0 where L is, so a start has at least this spread in every direction.
_LEAST_SPREAD = 0.1
# A point this near the barrier stands for the limit beyond it, which is so many times further.
_NEAR_BARRIER, _TO_LIMIT = 0.9 * WIDEST_SPREAD, 1e6
# So does one with an asymptote whose logit is beyond this in every row and cluster.
_SATURATED = 25.0
# A climb is repeated from a point that is better by this share of the function's unit.
_WORTH_REPEATING = 1e-3


@dataclass(frozen=True, eq=False)
class _Marginal(Equations):
    """The pooled equations' rows, with the marginal likelihood in place of their own."""

    likelihood: Likelihood = field(kw_only=True)

    def evaluate(
        self, theta: np.ndarray, members: np.ndarray, observed: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """See `Objective`."""
        return self.likelihood.evaluate(theta, members, observed)


class _Geometry(Geometry):
    """The fixed effects' geometry, with an axis for each entry of L."""

    def __init__(self, likelihood: Likelihood) -> None:
        super().__init__(likelihood.quadrature.clusters.problem, None)
        self.effects = likelihood.effects

    def at(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each point's axes as columns, and its pivot matrix for `move`."""
        effects, fixed = self.effects, self.effects.fixed
        axes = effects.scales(theta)[:, :, None] * np.eye(effects.size)
        axes[:, fixed, fixed], pivot = super().at(theta[:, fixed])
        # Clusters that are far apart blur the curve, so the threshold may take longer steps.
        blur = np.maximum(effects.spreads(theta)[:, effects.in_threshold].sum(1) / 4.0, 1.0)
        if effects.in_threshold.any():
            place = effects.structure.slices[1]
            axes[:, place, place] *= blur[:, None, None]
        return axes, pivot


class MixedRegion:
    """The likelihood of one mixed fit, with the points at which it is known.

    Attributes
    ----------
    top : float
        The highest log-likelihood, less any penalty.
    """

    def __init__(self, likelihood: Likelihood, estimates: MixedEstimates) -> None:
        self.likelihood, self.geometry = likelihood, _Geometry(likelihood)
        self.top = float(likelihood.evaluate(estimates.theta[None], np.zeros(1, int), True)[0][0])
        self.points = np.array([estimates.theta, estimates.limit])
        self.loglike = np.full(2, self.top)
        effects, problem = likelihood.effects, likelihood.quadrature.clusters.problem
        maxima = np.concatenate([estimates.theta[None], estimates.maxima[1:]])
        starts = [_loosened(effects, tempered(problem, maxima))]
        if STATUSES[estimates.typical.status[0]] in ("step", "flat"):
            starts.append(_gentle(effects, starts[0][0], estimates.smooth))
        elif estimates.typical.at_boundary.any():
            starts.append(rescaled(problem, starts[0][:1], 0.5))
        if STATUSES[estimates.typical.status[0]] == "flat":
            starts += _exchanged(effects, starts[0][:1])
        self.starts = np.concatenate(starts)

    def _run(self, starts: np.ndarray, goals: Goals, targets: Targets) -> Reached:
        """Move the starts to their goals, with rules that are accurate where they arrive."""
        clusters = self.likelihood.quadrature.clusters
        owner = np.zeros(len(starts), dtype=int)
        while True:
            equations = _Marginal(
                clusters.problem, clusters.responses, owner, likelihood=self.likelihood
            )
            found = Ascent(equations, self.geometry, targets).run(starts, goals, _MAXITER)
            if not self._refine(found.theta[np.isfinite(found.loglike)]):
                return found
            starts = found.theta

    def _refine(self, points: np.ndarray) -> bool:
        """Refine the rules at the points with the widest spreads; say whether any changed."""
        before = quadrature = self.likelihood.quadrature
        if not len(points):
            return False
        slack = max(_END_ERROR / len(before.clusters) / before.tolerance, 1.0)
        for i in np.unique(self.likelihood.effects.spreads(points).argmax(0)):
            quadrature = quadrature.refined(points[i], slack)[0]
        self.likelihood = replace(self.likelihood, quadrature=quadrature)
        return quadrature is not before

    def _keep(self, found: Reached) -> None:
        """Add the points that were found, and the limits for which any of them stand."""
        effects, problem = self.likelihood.effects, self.likelihood.quadrature.clusters.problem
        structure, spreads, limits = effects.structure, effects.spreads(found.theta), found.theta
        for j in range(structure.lead - 1, len(structure.slices)):
            own, part = effects.owners == j, structure.slices[j]
            spread = spreads[:, own].max(1, initial=0.0)
            further, there = limits.copy(), spread > _NEAR_BARRIER
            if j == 1 and structure.biomarker:
                further = rescaled(problem, limits, _TO_LIMIT)
            else:
                further[:, part] *= _TO_LIMIT
                entries = effects.fixed.stop + np.flatnonzero(own[effects.entries[0]])
                further[np.ix_(there, entries)] *= _TO_LIMIT
                nearest = np.abs(limits[:, part] @ problem.whole.designs[j]).min(1)
                there |= (j >= structure.lead) & (nearest > _SATURATED * (1.0 + spread))
            limits = np.where(there[:, None], further, limits)
        moved = (limits != found.theta).any(1)
        self.points = np.concatenate([self.points, found.theta, limits[moved]])
        self.loglike = np.concatenate([self.loglike, found.loglike, found.loglike[moved]])

    def inside(self, cutoff: float) -> np.ndarray:
        """Return the known points that are under `cutoff`."""
        return self.points[self.loglike >= self.top - 0.5 * cutoff - SLACK]

    def _best_known(self, targets: Targets, cutoff: float) -> tuple[np.ndarray, np.ndarray]:
        """Return, for both sides of each function, the best known point and the signed value."""
        inside = self.inside(cutoff)
        signed = targets.value(inside) * np.array([-1.0, 1.0])[:, None, None]
        signed[np.isnan(signed)] = -np.inf
        best = signed.max(1)
        best[best > targets.horizons * [[-1.0], [1.0]]] = np.inf
        return inside[signed.argmax(1).ravel()], best.ravel()

    def extremes(
        self, targets: Targets, cutoff: float, exact: bool = True, race: bool = True
    ) -> np.ndarray:
        """Return, as two rows, each function's least and greatest value under the cut-off.

        Unless `exact`, functions between the anchors get the envelope of the anchors' points,
        which is all but the same along a smooth curve. Without `race`, every start climbs as far
        as it can, not only the best.
        """
        count, floor = len(targets.units), self.top - 0.5 * cutoff
        which, side = np.tile(np.arange(count), 2), np.repeat([-1, 1], count)
        climbed = np.full(2 * count, -np.inf)

        def climb(starts: np.ndarray, goal: np.ndarray) -> None:
            if len(goal):
                goals = Goals(which[goal], side[goal], np.full(len(goal), floor), race=race)
                found = self._run(starts, goals, targets)
                np.fmax.at(climbed, goal, found.function * side[goal])
                self._keep(found)

        anchor = np.isin(which, np.linspace(0, count - 1, min(count, _ANCHORS)).round())
        bounded = self._best_known(targets, cutoff)[1] < np.inf
        goal = np.flatnonzero(anchor & (bounded | (not race)))
        climb(np.tile(self.starts, (len(goal), 1)), np.repeat(goal, len(self.starts)))
        # A point found for one function may be a better start for another.
        points, known = self._best_known(targets, cutoff)
        better = known > climbed + _WORTH_REPEATING * targets.units[which]
        goal = np.flatnonzero(better & (known < np.inf) & (anchor | exact))
        climb(points[goal], goal)
        ends = (side * np.maximum(climbed, self._best_known(targets, cutoff)[1])).reshape(2, count)
        return np.where((ends[0] == np.inf) & (ends[1] == -np.inf), np.nan, ends)

    def ratios(self, targets: Targets, values: np.ndarray) -> np.ndarray:
        """Return twice the fall from the top with each function held exactly at its value."""
        which = np.repeat(np.arange(len(values)), len(self.starts))
        problem = self.likelihood.quadrature.clusters.problem
        starts = np.tile(self.starts, (len(values), 1))
        starts = onto_values(problem, targets, starts, which, values[which])
        floor = np.full(len(which), -np.inf)
        goals = Goals(which, np.ones_like(which), floor, values[which], exact=True)
        found = self._run(starts, goals, targets)
        held = np.where(np.isnan(found.function), -np.inf, found.loglike)
        return np.maximum(2.0 * (self.top - held.reshape(len(values), -1).max(1)), 0.0)


def _loosened(effects: Effects, theta: np.ndarray) -> np.ndarray:
    """Return the points with some spread added where they have almost none."""
    out = []
    for point, units in zip(theta, effects.units(theta)):
        axes, amounts, _ = np.linalg.svd(effects.factor(point) / units[:, None])
        root = units[:, None] * axes * np.maximum(amounts, _LEAST_SPREAD)
        out.append(effects.join(point[effects.fixed], root))
    return np.array(out)


def _gentle(effects: Effects, start: np.ndarray, smooth: np.ndarray) -> np.ndarray:
    """Return the smooth pooled curve with spreads like those of `start`, but none above 1."""
    spreads = np.minimum(effects.spreads(start[None]), 1.0) * effects.units(smooth[None])
    return effects.join(smooth, np.diag(spreads[0]))[None]


def _exchanged(effects: Effects, theta: np.ndarray) -> list[np.ndarray]:
    """Return `theta` with two like asymptotes exchanged, which a flat curve cannot tell apart."""
    parts = effects.structure.slices[effects.structure.lead :]
    if len(parts) != 2 or len({part.stop - part.start for part in parts}) > 1:
        return []
    out = theta.copy()
    out[:, parts[0]], out[:, parts[1]] = theta[:, parts[1]], theta[:, parts[0]]
    if effects.structure.biomarker:
        out[:, effects.structure.slices[1]] *= -1.0
    return [out]
