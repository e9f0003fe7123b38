"""The search for the highest maximum: starts from the pooled fit, a rough climb, a checked one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from clmodel._core.equations.solver import solve
from clmodel._core.mixed.effects import Effects
from clmodel._core.mixed.likelihood import Likelihood, maximise
from clmodel._core.records import STATUSES, Estimates

# The rough climb has this many steps, and this many times the usual tolerance.
_ROUGH_STEPS, _ROUGH_SLACK = 25, 100.0
# Two climbs this close, in units of step length, are on their way to the same maximum.
_SAME_POINT = 0.15
# A rough maximum this far below the best, in log-likelihood, is not finished.
_WORTH_FINISHING = 3.0
# The rules are checked again after this many steps, since a long climb can outgrow them.
_STEPS_PER_CHECK = 15
# With an error of this much in the log-likelihood on the finest rules, a climb means nothing.
_HOPELESS_ERROR = 0.5
# With a smaller one, it has so many steps to come back to where they are accurate.
_INACCURATE_STEPS = 30
# A fit is accurate if the errors of its clusters add up to less than this.
ACCURATE = 0.01
# Beyond this predictor, about 2% from 0 or 1, an asymptote is slow to come back from its limit.
_TEMPERED = 4.0


@dataclass(frozen=True, eq=False)
class Maximum:
    """Where a checked climb ended.

    Attributes
    ----------
    likelihood : Likelihood
        With the rules that are accurate there.
    theta : ndarray
    value : float
        The penalised log-likelihood.
    converged : bool
    iterations : int
    errors : ndarray
        As `Quadrature.refined` gives them.
    """

    likelihood: Likelihood
    theta: np.ndarray
    value: float
    converged: bool
    iterations: int
    errors: np.ndarray

    @property
    def accurate(self) -> bool:
        """Whether the errors are small in all, or else within the tolerance in every cluster."""
        allowed = self.likelihood.quadrature.tolerance
        return bool(self.errors.sum() < ACCURATE or self.errors.max() <= allowed)


def climb(
    likelihood: Likelihood, theta: np.ndarray, maxiter: int, known: Sequence[Maximum] = ()
) -> Maximum:
    """Climb from `theta`, refining the rules until they are accurate where the climb ends.

    A climb that comes near a `known` maximum returns that.
    """
    value, converged, iterations = -np.inf, False, 0
    while True:
        for other in known:
            pair = np.array([other.theta, theta])
            if other.converged and _followers(likelihood.effects, pair, np.arange(2.0)[::-1])[1]:
                return other
        quadrature, errors = likelihood.quadrature.refined(theta, likelihood.slack)
        if quadrature is not likelihood.quadrature:
            likelihood, converged = replace(likelihood, quadrature=quadrature), False
        hopeless = iterations > 0 and errors.sum() > _HOPELESS_ERROR * np.sqrt(len(errors) / 20)
        here = Maximum(likelihood, theta, value, converged, iterations, errors)
        hopeless |= iterations >= _INACCURATE_STEPS and not here.accurate
        if converged or hopeless or iterations >= maxiter:
            return here
        found = maximise(likelihood, theta, min(_STEPS_PER_CHECK, maxiter - iterations))
        if not np.isfinite(found.value[0]):
            return Maximum(likelihood, theta, -np.inf, False, iterations, errors)
        theta, value, converged = found.theta[0], float(found.value[0]), bool(found.converged[0])
        converged |= likelihood.effects.has_no_slope(theta)
        iterations += max(int(found.iterations[0]), 1)


def search(
    likelihood: Likelihood, pooled: Estimates, penalised: Estimates, maxiter: int
) -> list[Maximum]:
    """Return the maxima, best first, given the pooled fits without and with the weak penalty."""
    effects = likelihood.effects
    rough = solve(
        replace(likelihood, slack=_ROUGH_SLACK),
        _starts(effects, pooled, penalised),
        min(_ROUGH_STEPS, maxiter),
        prune=lambda progress: _followers(effects, progress.theta, progress.value),
    )
    wanted = ~_followers(effects, rough.theta, rough.value)
    wanted &= rough.value >= rough.value.max() - _WORTH_FINISHING
    found: list[Maximum] = []
    for i in sorted(np.flatnonzero(wanted), key=lambda i: -rough.value[i]):
        done = int(rough.iterations[i])
        maximum = climb(likelihood, rough.theta[i], maxiter - done, found)
        if not any(maximum is other for other in found):
            found.append(replace(maximum, iterations=maximum.iterations + done))

    # The pooled fit is the point L = 0. It may be a step, which no climb would reach.
    theta = effects.join(pooled.theta[0], np.zeros((effects.count,) * 2))
    value = float(likelihood.evaluate(theta[None], np.zeros(1, dtype=int), True)[0][0])
    if value > max(x.value for x in found) + 10.0 * likelihood.tolerance:
        found.append(climb(likelihood, theta, maxiter))
    # Of two ends of one ridge, prefer that which can be reported.
    return sorted(found, key=lambda x: -x.value + ACCURATE * (not (x.converged and x.accurate)))


@np.errstate(all="ignore")
def penalty_cost(likelihood: Likelihood, theta: np.ndarray) -> float:
    """Return about how much higher the log-likelihood goes from `theta` without the penalty."""
    free = replace(likelihood, penalty=None, slack=_ROUGH_SLACK)
    top = solve(free, theta[None], _STEPS_PER_CHECK).value[0]
    return max(float(top) - likelihood.quadrature.loglike(theta), 0.0)


def _starts(effects: Effects, pooled: Estimates, penalised: Estimates) -> np.ndarray:
    """Return the pooled curves with some spread, and a steeper curve with more.

    Pooling flattens the curve, the more so the further apart the clusters are.
    """
    structure, smooth = effects.structure, penalised.theta[0]
    steeper = smooth.copy()
    if structure.biomarker:
        steeper[structure.slices[0]] += np.log(2.5) * structure.bases[0].one
    else:
        steeper[structure.first] *= 2.5
    curves = [(smooth, 0.5), (steeper, 2.5)]
    if pooled.status[0] <= STATUSES.index("boundary"):
        curves.append((tempered(effects, pooled.theta[0]), 0.5))
    starts = []
    for fixed, spread in curves:
        in_first = effects.owners == structure.lead - 1
        spreads = np.where(in_first, spread, 0.4) * effects.units(fixed[None])[0]
        starts.append(effects.join(fixed, np.diag(spreads)))
    return np.array(starts)


def tempered(effects: Effects, theta: np.ndarray) -> np.ndarray:
    """Return `theta` with the components after the first brought back from near 0 or 1."""
    structure, out = effects.structure, theta.copy()
    for part in structure.slices[structure.lead :]:
        out[part] *= _TEMPERED / max(float(np.linalg.norm(out[part])), _TEMPERED)
    return out


def _followers(effects: Effects, theta: np.ndarray, value: np.ndarray) -> np.ndarray:
    """Say which points are close to a higher one."""
    # The signs of L's columns mean nothing.
    points = np.array([effects.join(x[effects.fixed], effects.factor(x)) for x in theta])
    distance = np.abs((points[:, None] - points) / effects.scales(points)).max(2)
    rank = np.argsort(np.argsort(-value, kind="stable"))
    return np.asarray(((distance < _SAME_POINT) & (rank < rank[:, None])).any(1))
