"""Maxima at infinity: recognising them, and finding the limit that the curve tends to."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from clmodel._core.curve.curves import curve_codes
from clmodel._core.curve.links import LOGIT, Link, tail_reach
from clmodel._core.curve.mean import TINY, Mean
from clmodel._core.curve.problem import Problem
from clmodel._core.curve.structure import FAR
from clmodel._core.equations.base import NEGLIGIBLE
from clmodel._core.equations.constraints import finite_or_zero, tangent
from clmodel._core.equations.objective import Equations

# A probability this near 0 or 1 (log odds of 10) may be on its way there.
_NEAR_END = 4.5397868702434395e-05
# A predictor this far out gives exactly 0 or 1 in floating point, under the logit; see `Link.end`.
EXACT = LOGIT.end
# Predictors beyond this are rows at dose 0, which stay where they are whatever the parameters.
_DOSE_ZERO = FAR**0.5
# Eigenvalues under these shares of the largest are rounding: of an information, and of an X'X.
_INFORMATION_NOISE, _GRAM_NOISE = 1e-15, 1e-13
# A unit vector has a part along a direction if that is larger than this. Less is what remains
# where the solver stops short of a limit.
_INVOLVED = 1e-3
# A limit may differ from its fit by this many times the negligible information, as a Hellinger
# distance summed over trials.
_SAME_CURVE = 10.0
# A row does not move if its predictor changes by under this share of the fastest row's change.
_STILL = 1e-9
# The ridge that keeps the threshold's information invertible, as shares of the negligible
# information and of its own size.
_RIDGE, _RELATIVE_RIDGE = 1e-6, 1e-14
# A row's slope grows towards a step if its log does so at this share of the common rate or more.
_GROWING = 1e-6
# A predictor nearer 0 than this counts as this far, so that a finite slope takes it to the end.
_NEAREST = 1e-3


@dataclass(frozen=True)
class Directions:
    """Each fit's information, split into what the data determine and what they do not.

    Attributes
    ----------
    scale : ndarray
        Each coordinate's unit of step length, (batch, parameters).
    known : ndarray
        Columns w with ``w' information w = 1``, padded with zeros to a square.
    unknown : ndarray
        Unit columns, in those units, along which the fit does not change; padded likewise.
    """

    scale: np.ndarray
    known: np.ndarray
    unknown: np.ndarray

    @classmethod
    def of(
        cls, equations: Equations, theta: np.ndarray, members: np.ndarray, information: np.ndarray
    ) -> Directions:
        """Split `information`, within the constraints."""
        scale = equations.problem.structure.scales(theta)
        scaled = information * scale[:, :, None] * scale[:, None, :]
        projection = None
        if equations.constraint is not None:
            projection = tangent(equations.constraint(theta, members)[1], scale)
            # Across the constraints, unit information keeps a direction from counting as unknown.
            scaled = projection @ scaled @ projection + np.eye(theta.shape[1]) - projection
        # Softening shrinks the stiff directions, but not the rounding that they leave in the rest.
        rounding = _INFORMATION_NOISE * finite_or_zero(scaled.trace(0, 1, 2))[:, None]
        groups = equations.own_slopes
        soft = equations.softening(scaled) if groups is None else groups.units(theta)
        if soft is not None:
            scaled = soft @ scaled @ soft
            if groups is not None:
                # What a level group has left of a slope is no information.
                valleys = groups.valleys(theta)
                across = np.eye(theta.shape[1]) - valleys.swapaxes(1, 2) @ valleys
                scaled = across @ scaled @ across
                rounding = rounding * np.abs(soft).max((1, 2))[:, None] ** 2
        eigenvalues, axes = np.linalg.eigh(finite_or_zero(scaled))
        if soft is not None:
            axes = soft @ axes
        if projection is not None:
            axes = projection @ axes
        floor = np.maximum(
            NEGLIGIBLE * equations.tolerance, _INFORMATION_NOISE * eigenvalues[:, -1:]
        )
        if tail_reach(equations.problem.structure.link) > 1 or groups is not None:
            floor = np.maximum(floor, rounding)
        known = (eigenvalues > floor)[:, None, :]
        root = np.sqrt(np.maximum(eigenvalues, floor))[:, None, :]
        unknown = axes * ~known
        if groups is not None and not known.all():
            # The unknown directions come first, so each is made orthogonal only to others.
            unknown = np.linalg.qr(finite_or_zero(axes))[0] * ~known
        return cls(scale, scale[:, :, None] * axes * known / root, unknown)

    def undetermined(self, gradient: np.ndarray) -> np.ndarray:
        """Say which functions, given by rows of `gradient`, change along an unknown direction."""
        scaled = gradient * self.scale[:, None, :]
        part = np.linalg.norm(scaled @ self.unknown, axis=-1)
        return part > _INVOLVED * np.linalg.norm(scaled, axis=-1)


def examine_slope(
    equations: Equations,
    theta: np.ndarray,
    information: np.ndarray,
    floor: np.ndarray | float = 0.0,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the information about each point's log slope, and which points are steps.

    The information is what remains once the threshold is free to shift. A step is a steep curve
    for which that is negligible, or under `floor`.
    """
    structure, least = equations.problem.structure, NEGLIGIBLE * equations.tolerance
    first, groups = structure.first, equations.own_slopes
    if structure.biomarker and first.stop == 2 and tail_reach(structure.link) == 1:
        # One slope and one threshold, for which the matrices below are numbers.
        unit = np.exp(-theta[:, 0] * structure.bases[0].one[0])
        inner, joint = unit * information[:, 1, 1] * unit, unit * information[:, 1, 0]
        ridge = _RIDGE * least + _RELATIVE_RIDGE * np.abs(inner)
        known = information[:, 0, 0] - joint * (joint / (inner + ridge))
        known[np.isnan(known)] = 0.0
        return known, (unit < 1) & (known < np.maximum(least, floor))
    # The columns of `own` steepen the curve, and those of `shifts` move its threshold.
    if structure.biomarker:
        slope, threshold = structure.slices[:2]
        axes = structure.scales(theta)[:, first, None] * np.eye(first.stop)
        if groups is not None:
            axes = axes @ groups.units(theta)[:, first, first]
        own, shifts = axes[..., slope], axes[..., threshold]
        steep = theta[:, slope] @ structure.bases[0].one > 0
    else:
        own = theta[:, first, None]
        categories = structure.inverse[first, first][:, equations.problem.indicators[0]]
        shifts = np.linalg.qr(categories)[0][None]
        steep = np.linalg.norm(own - shifts @ (shifts.swapaxes(1, 2) @ own), axis=(1, 2)) > 1.0
    # The Schur complement of the shifts, with a small ridge since they too may be undetermined.
    block = information[:, first, first]
    inner, joint = shifts.swapaxes(1, 2) @ block @ shifts, shifts.swapaxes(1, 2) @ block @ own
    ridge = _RIDGE * least + _RELATIVE_RIDGE * np.abs(inner).sum((1, 2), keepdims=True)
    absorbed = np.linalg.solve(inner + ridge * np.eye(inner.shape[1]), joint)
    left = own.swapaxes(1, 2) @ block @ own - joint.swapaxes(1, 2) @ absorbed
    known = np.linalg.eigvalsh(np.nan_to_num(left))[:, 0]
    if tail_reach(structure.link) > 1:
        # A heavy-tailed step is so far out that `left` is mostly the rounding of its two terms.
        terms = (np.abs(own).swapaxes(1, 2) @ np.abs(block) @ np.abs(own)).max((1, 2))
        floor = np.maximum(floor, _RELATIVE_RIDGE * terms)
    floor = np.maximum(least, floor)
    if groups is None:
        return known, steep & (known < floor)
    # A flat group has no information about its slope either, so each is judged alone.
    each = ((groups.slopes @ np.nan_to_num(left)) * groups.slopes).sum(2)
    steps = (groups.log_slopes(theta) > 0) & (each < np.reshape(floor, (-1, 1)))
    for i in np.flatnonzero(steps.any(1)):
        steps[i] &= _within_doses(equations.problem, theta[i], groups.codes)
    return known, steps.any(1)


def _within_doses(problem: Problem, theta: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Say which groups' curves are not at one and the same end for all their doses."""
    eta = Mean(problem.structure, problem.whole, theta[None]).eta[0][0]
    dosed = np.isfinite(np.asarray(problem.z))
    on = ~near_an_end(problem.structure.link, eta)
    high, low = (np.bincount(codes, dosed & (on | side)) for side in (eta > 0, eta < 0))
    return (high > 0) & (low > 0)


def near_an_end(link: Link, eta: np.ndarray) -> np.ndarray:
    """Say where a component is so near 0 or 1 that it may be on its way there."""
    return (eta < link.quantile(_NEAR_END)) | (eta > -link.mirror.quantile(_NEAR_END))


def to_limit(
    equations: Equations,
    theta: np.ndarray,
    mean: Mean,
    member: int,
    is_step: bool,
    unknown: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Carry a fit on to where its saturated rows are exactly 0 or 1.

    Parameters
    ----------
    equations : Equations
    theta : ndarray
        One fit, where the solver stopped.
    mean : Mean
        At `theta`, for all rows.
    member : int
        Its place in the batch.
    is_step : bool
        Whether the curve is a step.
    unknown : ndarray
        The directions that the data leave open; see `Directions`.

    Returns
    -------
    limit : ndarray
        Finite parameters whose predictions are those of the limit.
    heading : ndarray
        The direction in which the parameters run to infinity; zeros if they do not.
    """
    problem, structure = equations.problem, equations.problem.structure
    block = problem.whole
    size = equations.responses.take([equations.owner[member]]).sizes[0]
    weight = size / mean.variance()[0]
    eta = [np.full(problem.n, x[0]) for x in mean.eta]
    floor = NEGLIGIBLE * equations.tolerance
    informative = [weight * slope[0] ** 2 > floor for slope in mean.slopes]
    if structure.extras:
        informative[-1] = ~near_an_end(LOGIT, eta[-1])
    normals = np.zeros((0, structure.size))
    if equations.constraint is not None:
        normals = equations.constraint(theta[None], np.array([member]))[1][0]
    if equations.penalty is not None:
        normals = np.concatenate([normals, equations.penalty.matrix])
    normals = normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), TINY)

    def same_curve(new: Mean) -> bool:
        # Hellinger's distance, so that a tiny probability with many trials is not taken for 0.
        gaps = (np.sqrt(new.p) - np.sqrt(mean.p)) ** 2 + (np.sqrt(new.q) - np.sqrt(mean.q)) ** 2
        if structure.extras:
            # The rows' variances must stay as they are too.
            gaps = gaps + np.abs(
                np.log(new.family.inflation(size) / mean.family.inflation(size))
            ) ** 2 / np.maximum(size, 1.0)
        return bool(gaps[0] @ size < _SAME_CURVE * floor)

    limit, at_limit, heading = theta, mean, np.zeros(structure.size)
    # By component, the derivative of its predictor by its own parameters.
    designs: dict[int, np.ndarray] = dict(enumerate(block.designs[structure.lead - 1 :]))
    if structure.biomarker:
        designs[0] = designs[0] * -mean.steepness[0]
        if is_step:
            del designs[0]
            steeper, direction = _steepen(mean, theta, informative[0], size > 0)
            if same_curve(new := Mean(structure, block, steeper[None])):
                limit, at_limit, heading = steeper, new, direction
    counted = [(size > 0) & (np.abs(x) < _DOSE_ZERO) for x in eta]
    involved = np.abs(unknown) > _INVOLVED
    # Components move alone unless a constraint ties them together.
    for group in [list(designs)] if len(normals) else [[k] for k in designs]:
        parts = {k: structure.slices[k + structure.lead - 1] for k in group}
        if not (undetermined := [k for k in group if involved[parts[k]].any()]):
            continue
        far = {k: counted[k] & near_an_end(structure.links[k], eta[k]) for k in group}
        if not any(far[k].any() for k in undetermined):
            continue
        # If the nearer rows pin everything down, disregard those that carry no information.
        for held in (
            {k: counted[k] & ~far[k] for k in group},
            {k: counted[k] & (informative[k] | ~far[k].any()) for k in group},
        ):
            end = max(structure.links[k].end for k in group)
            move = _saturating_move(theta, parts, designs, eta, held, counted, normals, end)
            if move is not None and same_curve(new := Mean(structure, block, (limit + move)[None])):
                limit, at_limit, heading = limit + move, new, heading + move / np.linalg.norm(move)
                break
    return (_mid_gap(equations, limit, at_limit, size > 0) if is_step else limit), heading


def _mid_gap(
    equations: Equations, limit: np.ndarray, mean: Mean, counted: np.ndarray
) -> np.ndarray:
    """Move each step with no rows on it to the middle of its gap, where it fits as well."""
    problem, structure, out = equations.problem, equations.problem.structure, limit.copy()
    if equations.constraint is not None or equations.penalty is not None:
        return out
    j = structure.lead - 1
    design = problem.whole.designs[j]
    # How far the threshold must move to lower a row's predictor by 1.
    unit = 1 / mean.steepness[0] if j else -1.0
    # One common slope makes one step of all the curves.
    common = structure.bases[0].level if j else problem.indicators[0].sum() >= len(design) - 1
    codes = np.zeros(problem.n, dtype=int) if common else curve_codes(problem)
    for rows in codes == np.arange(codes.max() + 1)[:, None]:
        eta = mean.eta[0][0, rows & counted]
        below, above = eta[eta < 0].max(initial=-np.inf), eta[eta >= 0].min(initial=np.inf)
        if min(-below, above) > structure.link.end / 2 and above - below < _DOSE_ZERO:
            wanted = rows * unit * (below + above) / 2
            move = np.linalg.lstsq(design.T, wanted, rcond=None)[0]
            if np.abs(move @ design - wanted).max() <= _STILL * np.abs(wanted).max():
                out[structure.slices[j]] += move
    return out


def null_space(gram: np.ndarray) -> np.ndarray:
    """Return, as columns, the directions that a matrix X'X takes to 0."""
    eigenvalues, axes = np.linalg.eigh(gram)
    return axes[:, eigenvalues <= _GRAM_NOISE * max(eigenvalues.max(initial=0.0), 1.0)]


def _saturating_move(
    theta: np.ndarray,
    parts: dict[int, slice],
    # By component, the derivative of its predictor by its own parameters.
    designs: dict[int, np.ndarray],
    eta: list[np.ndarray],
    held: dict[int, np.ndarray],
    counted: list[np.ndarray],
    normals: np.ndarray,
    end: float,
) -> np.ndarray | None:
    """Return a move that leaves the `held` rows alone and takes others to 0 or 1, if any.

    It must keep the constraints, whose `normals` are rows, and move no row away from its end.
    """
    gram, evenly = np.eye(len(theta)), np.zeros(len(theta))
    for k, part in parts.items():
        kept = designs[k][:, held[k]]
        gram[part, part] = kept @ kept.T / max(np.abs(designs[k]).max(initial=0.0) ** 2, TINY)
        rows = counted[k] & ~held[k]
        evenly[part] = np.linalg.lstsq(
            designs[k][:, counted[k]].T, (np.sign(eta[k]) * rows)[counted[k]], rcond=None
        )[0]
    free = null_space(gram + normals.T @ normals)
    # Moving all levels evenly leaves their differences finite, where that is possible.
    for target in (evenly, theta):
        move = free @ (free.T @ target)
        outward = np.concatenate(
            [(move[part] @ designs[k] * np.sign(eta[k]))[counted[k]] for k, part in parts.items()]
        )
        outward = outward[np.abs(outward) > _STILL * max(np.abs(outward).max(), _INVOLVED)]
        if len(outward) and outward.min() > 0:
            return move * end / outward.min()
    return None


def _steepen(
    mean: Mean, theta: np.ndarray, informative: np.ndarray, counted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Raise a biomarker's slope without limit, keeping the rows that are on the threshold."""
    structure = mean.structure
    slope, threshold = structure.slices[:2]
    by_slope, by_threshold = mean.block.designs[:2]
    eta, end = mean.rise[0], structure.link.end
    direction = np.zeros(structure.size)
    direction[slope] = structure.bases[0].one
    if len(by_slope) > 1:
        # With a slope formula, only some rows' slopes may be free to grow.
        rows = np.concatenate(
            [by_slope[:, informative] * eta[informative], by_threshold[:, informative]]
        )
        free = null_space(rows @ rows.T)[slope]
        direction[slope] = free @ np.linalg.lstsq(free, direction[slope], rcond=_GROWING)[0]
    # Each row's change of log slope along `direction`.
    growth = direction[slope] @ by_slope
    moving = counted & ~informative & (growth > _GROWING)
    if not moving.any():
        return theta, np.zeros(structure.size)
    # Go far enough to take every moving row to the end, and at least double the slope.
    needed = np.log(end / np.clip(np.abs(eta[moving]), _NEAREST, end / 2)) / growth[moving]
    limit = theta + direction * needed.max()
    if informative.any():
        # Bring the threshold closer to the rows on it, so that their predictors stay as they are.
        distance = (eta / mean.steepness[0] * -np.expm1(-growth * needed.max()))[informative]
        on_it = by_threshold[:, informative].T
        limit[threshold] += np.linalg.lstsq(on_it, distance, rcond=_STILL)[0]
    return limit, direction
