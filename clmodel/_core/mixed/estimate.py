"""A whole fit of a mixed model, and its record."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from clmodel._core.equations.limits import Directions
from clmodel._core.equations.penalty import Penalty
from clmodel._core.estimate import estimate
from clmodel._core.mixed.boundaries import Covariance, fixed_limits, split_information, to_boundary
from clmodel._core.mixed.clusters import Clusters
from clmodel._core.mixed.effects import Effects
from clmodel._core.mixed.likelihood import WIDEST_SPREAD, Likelihood
from clmodel._core.mixed.quadrature import Quadrature
from clmodel._core.mixed.search import search
from clmodel._core.records import STATUSES, Estimates, Settings
from clmodel._core.report import reported_params, statuses
from clmodel._core.threads import one_thread

# A correlation this near 1 or -1, in a singular covariance, is there exactly.
_UNIT_CORRELATION = 1e-9


@dataclass(frozen=True, eq=False)
class MixedEstimates:
    """One fit of a mixed model.

    Attributes
    ----------
    typical : Estimates
        The fixed effects as an ordinary fit, with the status and log-likelihood of the whole.
        Their covariance allows for the estimation of L.
    theta, limit : ndarray
        As in `Estimates`, for all parameters.
    directions : Directions
        Of the penalised information about all parameters.
    spread_params : ndarray
        The standard deviations of the user's effects, and then their correlations. They are NaN
        where the data leave them open.
    spread_at_boundary : ndarray
        Which of those are at a limit, or open.
    maxima : ndarray
        All that the search found, (maxima, parameters).
    error : float
        The sum of the errors in the clusters' log-likelihoods.
    accurate : bool
    too_wide : bool
        Whether an effect's spread ran to the barrier.
    smooth : ndarray
        The fixed effects of the pooled fit under the weak penalty, which is a safe start.
    """

    typical: Estimates
    theta: np.ndarray
    limit: np.ndarray
    directions: Directions
    spread_params: np.ndarray
    spread_at_boundary: np.ndarray
    maxima: np.ndarray
    error: float
    accurate: bool
    too_wide: bool
    smooth: np.ndarray

    @property
    def params(self) -> np.ndarray:
        """The fixed effects and then `spread_params`."""
        return np.concatenate([self.typical.params[0], self.spread_params])


def whole_penalty(effects: Effects, penalty: Penalty | None) -> Penalty | None:
    """Extend a prior on the fixed effects: an entry of L has the widest of its predictor's.

    That is a half-normal prior on the standard deviation of a single effect.
    """
    if penalty is None:
        return None
    precision = penalty.matrix.diagonal()
    own = np.array([precision[effects.structure.slices[j]].min() for j in effects.owners])
    own = own[effects.entries[0]]
    centre = np.concatenate([penalty.centre, np.zeros(len(own))])
    return Penalty(block_diag(penalty.matrix, np.diag(own)), centre, prior=True)


@one_thread()
@np.errstate(all="ignore")
def estimate_mixed(
    clusters: Clusters, penalty: Penalty | None, weak: Penalty, maxiter: int
) -> tuple[MixedEstimates, Quadrature]:
    """Fit, and return the rules that are accurate at the fit too.

    Both penalties are on the fixed effects: `penalty` is the fit's, and `weak` is for the starts.
    """
    effects, problem, responses = clusters.effects, clusters.problem, clusters.responses
    pooled = estimate(problem, responses, Settings(None, penalty))
    smooth = estimate(problem, responses, Settings(None, weak)) if penalty is None else pooled
    likelihood = Likelihood(Quadrature.coarsest(clusters), whole_penalty(effects, penalty))
    maxima = search(likelihood, pooled, smooth, maxiter)
    best = maxima[0]
    likelihood, usable = best.likelihood, best.converged and best.accurate
    theta, covariance = best.theta, Covariance(np.zeros(effects.count, dtype=bool), False)
    if usable:
        theta, covariance = to_boundary(likelihood, theta, float(best.errors.sum()))

    loglike, _, information = likelihood.unpenalised(theta)
    prior = np.zeros_like(information) if likelihood.penalty is None else likelihood.penalty.matrix
    information = information + prior
    directions = split_information(effects, theta, information)
    pooled_is_flat = pooled.status[0] == STATUSES.index("flat")
    ends, no_threshold = fixed_limits(
        likelihood, theta, information, usable, pooled_is_flat, maxiter
    )
    status = statuses(ends, np.array([no_threshold]))
    params, at_boundary = reported_params(effects.structure, ends)
    spread, spread_at_boundary = _spread_params(effects, theta, covariance, directions, status[0])
    if spread_at_boundary.any():
        status = np.maximum(status, STATUSES.index("boundary"))
    known = directions.known[0]
    typical = replace(
        pooled,
        params=params,
        at_boundary=at_boundary,
        theta=ends.theta,
        limit=ends.limit,
        status=status,
        loglike=np.array([loglike]),
        whitened=np.eye(effects.structure.size)[None],
        effective=np.array([effects.size - ((prior @ known) * known).sum()]),
        directions=ends.directions,
        iterations=np.array([best.iterations]),
        curves=None,
    )
    entries, limit = theta[effects.structure.size :], ends.limit[0].copy()
    too_wide = bool(effects.spreads(theta[None]).max() > WIDEST_SPREAD)
    if too_wide:
        # The effects were estimated on this curve's scale, and it is as good as a step already.
        limit[effects.structure.first] = ends.theta[0, effects.structure.first]
    estimates = MixedEstimates(
        typical=typical,
        theta=np.concatenate([ends.theta[0], entries]),
        limit=np.concatenate([limit, entries]),
        directions=directions,
        spread_params=spread,
        spread_at_boundary=spread_at_boundary,
        maxima=np.array([x.theta for x in maxima]),
        error=float(best.errors.sum()),
        accurate=best.accurate,
        too_wide=too_wide,
        smooth=smooth.theta[0],
    )
    return estimates, likelihood.quadrature


def _spread_params(
    effects: Effects, theta: np.ndarray, covariance: Covariance, directions: Directions, status: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the standard deviations and correlations, and which are at a limit or open."""
    deviations, correlations = effects.deviations(theta), effects.correlations(theta)
    if STATUSES[status] == "failed":
        values = np.concatenate([deviations, correlations])
        return values, np.zeros(len(values), dtype=bool)
    structure, (rows, _) = effects.structure, effects.entries
    # An effect is open if nothing is known of its whole row of L, as in a component at 0 or 1.
    unknown = (directions.unknown[0, structure.size :] ** 2).sum(1)
    is_open = np.array([(unknown[rows == r] > 0.99).all() for r in range(effects.count)])
    is_open = (effects.matrix != 0) @ is_open
    deviations[covariance.zero] = 0.0
    in_first = effects.owners < structure.lead
    if STATUSES[status] == "flat":
        is_open |= in_first & structure.biomarker
    elif STATUSES[status] == "step" and not structure.biomarker:
        deviations[in_first & ~covariance.zero] = np.inf
    deviations[is_open] = np.nan
    settled = (deviations > 0) & np.isfinite(deviations)
    defined = np.array([settled[j] and settled[k] for j, k in effects.pairs], dtype=bool)
    correlations[~defined] = np.nan
    at_one = covariance.singular & (np.abs(correlations) > 1.0 - _UNIT_CORRELATION)
    correlations[at_one] = np.sign(correlations[at_one])
    at_boundary = np.concatenate([~settled, ~defined | covariance.singular])
    return np.concatenate([deviations, correlations]), at_boundary
