"""Where a mixed fit ends: a variance of 0, a correlation of 1, or a limit of the fixed effects."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from clmodel._core.equations.base import NEGLIGIBLE
from clmodel._core.equations.limits import Directions, examine_slope
from clmodel._core.equations.objective import Equations
from clmodel._core.mixed.effects import Effects
from clmodel._core.mixed.likelihood import WIDEST_SPREAD, Likelihood
from clmodel._core.report import Endpoints, take_limits

# Information under this, in units of step length, is none: a standard error of over 100.
_NO_INFORMATION = 1e-4
# A covariance is on its boundary if moving it there costs under this many tolerances, or
# under the integrals' error up to the second number.
_FREE_MOVE, _DEAREST_MOVE = 10.0, 2e-4
# A curve is a step at the barrier if it is this steep, in units of the biomarker's deviation.
_STEEP = 10.0
# A log slope with less information than this has a slope within 1.96 standard errors of 0.
_DETECTABLE_SLOPE = 3.84


@dataclass(frozen=True)
class Covariance:
    """How far the effects' covariance is from full rank.

    Attributes
    ----------
    zero : ndarray
        Which of the user's effects have a variance of 0.
    singular : bool
        Whether the others are linearly dependent, as two are with a correlation of 1 or -1.
    """

    zero: np.ndarray
    singular: bool


def to_boundary(
    likelihood: Likelihood, theta: np.ndarray, error: float
) -> tuple[np.ndarray, Covariance]:
    """Make exact the zeros in the covariance that the solver has all but reached.

    `error` is that of the log-likelihood, within which a zero cannot be told from a near miss.
    """
    effects, loglike = likelihood.effects, likelihood.quadrature.loglike
    fixed, top, free = (
        theta[effects.fixed],
        loglike(theta),
        max(_FREE_MOVE * likelihood.tolerance, min(error, _DEAREST_MOVE)),
    )
    root, zero = effects.matrix @ effects.factor(theta), np.zeros(effects.count, dtype=bool)

    def at(root: np.ndarray) -> np.ndarray:
        return effects.join(fixed, np.linalg.solve(effects.matrix, root))

    for r in range(effects.count):
        without = root * (np.arange(effects.count) != r)[:, None]
        if abs(loglike(at(without)) - top) < free:
            root, zero[r] = without, True
    singular, kept = False, np.flatnonzero(~zero)
    lengths = np.linalg.norm(root[kept], axis=1, keepdims=True)
    for rank in range(len(kept) - 1, 0, -1):
        left, amounts, right = np.linalg.svd(root[kept] / lengths)
        lower = root.copy()
        lower[kept] = lengths * (left[:, :rank] * amounts[:rank]) @ right[:rank]
        if abs(loglike(at(lower)) - top) < free:
            root, singular = lower, True
    return at(root), Covariance(zero, singular)


def split_information(effects: Effects, theta: np.ndarray, information: np.ndarray) -> Directions:
    """Split the information about all of `theta` into what is known and what is not."""
    scale = effects.scales(theta[None])[0]
    eigenvalues, axes = np.linalg.eigh(np.nan_to_num(information * np.outer(scale, scale)))
    known = eigenvalues > _NO_INFORMATION
    root = np.sqrt(np.maximum(eigenvalues, _NO_INFORMATION))
    return Directions(
        scale[None], (scale[:, None] * axes * known / root)[None], (axes * ~known)[None]
    )


def fixed_information(effects: Effects, theta: np.ndarray, information: np.ndarray) -> np.ndarray:
    """Return the information about the fixed effects that remains when L is estimated too."""
    fixed, rest = effects.fixed, slice(effects.fixed.stop, None)
    scale = effects.scales(theta[None])[0, rest]
    eigenvalues, axes = np.linalg.eigh(
        np.nan_to_num(information[rest, rest] * np.outer(scale, scale))
    )
    known = eigenvalues > _NO_INFORMATION
    absorbed = information[fixed, rest] * scale @ axes[:, known] / np.sqrt(eigenvalues[known])
    return information[fixed, fixed] - absorbed @ absorbed.T


class _Pooled(Equations):
    """The pooled equations, for which less information counts as none, as it does here."""

    @property
    def tolerance(self) -> float:
        """See `Objective`."""
        return _NO_INFORMATION / NEGLIGIBLE


def fixed_limits(
    likelihood: Likelihood,
    theta: np.ndarray,
    information: np.ndarray,
    converged: bool,
    pooled_is_flat: bool,
    maxiter: int,
) -> tuple[Endpoints, bool]:
    """Carry the fixed effects to their limits, given the information about all of `theta`.

    Returns
    -------
    ends : Endpoints
    no_threshold : bool
        Whether the curve cannot be told from a flat one.
    """
    effects, clusters = likelihood.effects, likelihood.quadrature.clusters
    structure, fixed = effects.structure, theta[None, effects.fixed]
    equations = _Pooled(clusters.problem, clusters.responses, np.zeros(1, dtype=int))
    own = fixed_information(effects, theta, information)[None]
    about_slope, is_steep = (x[0] for x in examine_slope(equations, fixed, own, np.inf))
    spreads = effects.spreads(theta[None])[0]
    # In the linear form a coefficient near 0 is an ordinary estimate.
    is_flat = about_slope < _NO_INFORMATION and not is_steep
    is_flat &= structure.biomarker or pooled_is_flat
    # The pooled equations can refit a step only if the clusters do not differ.
    refits = 0 if spreads.any() else maxiter
    ends = take_limits(equations, fixed, own, np.array([converged]), np.array([is_flat]), refits)
    if effects.has_no_slope(theta):
        yes = np.ones(1, dtype=bool)
        ends = replace(ends, singular=yes, is_flat=yes)
    if spreads.max() > WIDEST_SPREAD:
        ends = _at_barrier(effects, ends, spreads)
    return ends, pooled_is_flat and about_slope < _DETECTABLE_SLOPE


def _at_barrier(effects: Effects, ends: Endpoints, spreads: np.ndarray) -> Endpoints:
    """Call a fit at the barrier a step if its slope took it there, and otherwise a failure."""
    structure, fixed = effects.structure, ends.theta[0]
    heading = np.zeros(structure.size)
    if structure.biomarker:
        heading[structure.slices[0]] = structure.bases[0].one
        steepness = np.exp(effects.log_steepness(ends.theta)[0])
    else:
        heading[structure.first] = fixed[structure.first]
        steepness = np.linalg.norm(fixed[structure.first][int(structure.bases[0].constant) :])
    in_first = effects.owners[spreads > WIDEST_SPREAD] == structure.lead - 1
    yes = np.ones(1, dtype=bool)
    if not (in_first.all() and steepness > _STEEP):
        return replace(ends, converged=~yes)
    heading = ends.heading + heading / np.linalg.norm(heading)
    return replace(ends, heading=heading, singular=yes, is_step=yes)
