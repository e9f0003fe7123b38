"""Maxima at infinity: recognising them, and finding the limit that the curve tends to."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from clmodel._core.curve.mean import TINY, Mean
from clmodel._core.curve.structure import FAR
from clmodel._core.equations.constraints import tangent
from clmodel._core.equations.objective import Equations

# Information below this many tolerances is what the solver leaves on the way to a limit.
_NEGLIGIBLE = 1e4
# A row this far out on the logit scale may be at 0 or 1.
_SATURATED = 10.0
# And here it is, exactly, in floating point.
EXACT = 1e4


@dataclass(frozen=True)
class Directions:
    """Each fit's information, split into what the data determine and what they do not.

    Attributes
    ----------
    scale : ndarray
        The natural step of each coordinate, (batch, parameters).
    known : ndarray
        Columns w with ``w' information w = 1``, padded with zeros to a square.
    unknown : ndarray
        Unit columns, in natural steps, along which the fit does not change; padded likewise.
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
        along = None
        if equations.constraint is not None:
            along = tangent(equations.constraint(theta, members)[1], scale)
            scaled = along @ scaled @ along + np.eye(theta.shape[1]) - along
        if (soft := equations.softening(scaled)) is not None:
            scaled = soft @ scaled @ soft
        amount, axes = np.linalg.eigh(np.nan_to_num(scaled, posinf=0.0, neginf=0.0))
        if soft is not None:
            axes = soft @ axes
        if along is not None:
            axes = along @ axes
        floor = np.maximum(_NEGLIGIBLE * equations.tolerance, 1e-15 * amount[:, -1:])
        known = (amount > floor)[:, None, :]
        root = np.sqrt(np.maximum(amount, floor))[:, None, :]
        return cls(scale, scale[:, :, None] * axes * known / root, axes * ~known)

    def undetermined(self, gradient: np.ndarray) -> np.ndarray:
        """Say which functions, given by rows of `gradient`, change along an unknown direction."""
        scaled = gradient * self.scale[:, None, :]
        part = np.linalg.norm(scaled @ self.unknown, axis=-1)
        return part > 1e-3 * np.linalg.norm(scaled, axis=-1)


def examine_slope(
    equations: Equations, theta: np.ndarray, information: np.ndarray, floor: Any = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Return the information about each point's log slope, and which points are steps.

    A step is steep, and has none of it, or under `floor`, once its threshold is allowed to shift.
    """
    structure, least = equations.problem.structure, _NEGLIGIBLE * equations.tolerance
    first = structure.first
    if structure.biomarker:
        slope, place = structure.slices[:2]
        axes = structure.scales(theta)[:, first, None] * np.eye(first.stop)
        own, shifts = axes[..., slope], axes[..., place]
        steep = theta[:, slope] @ structure.bases[0].one > 0
    else:
        own = theta[:, first, None]
        categories = structure.inverse[first, first][:, equations.problem.indicators[0]]
        shifts = np.linalg.qr(categories)[0][None]
        steep = np.linalg.norm(own - shifts @ (shifts.swapaxes(1, 2) @ own), axis=(1, 2)) > 1.0
    block = information[:, first, first]
    inner, joint = shifts.swapaxes(1, 2) @ block @ shifts, shifts.swapaxes(1, 2) @ block @ own
    padding = 1e-6 * least + 1e-14 * np.abs(inner).sum((1, 2), keepdims=True)
    absorbed = np.linalg.solve(inner + padding * np.eye(inner.shape[1]), joint)
    left = own.swapaxes(1, 2) @ block @ own - joint.swapaxes(1, 2) @ absorbed
    known = np.linalg.eigvalsh(np.nan_to_num(left))[:, 0]
    return known, steep & (known < np.maximum(least, floor))


def to_limit(
    equations: Equations, theta: np.ndarray, member: int, step: bool, unknown: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Carry a fit on to where its saturated rows are exactly 0 or 1.

    Parameters
    ----------
    equations : Equations
    theta : ndarray
        One fit, where the solver stopped.
    member : int
        Its place in the batch.
    step : bool
        Whether it is a step.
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
    mean = Mean(structure, block, theta[None])
    size = equations.responses.take([equations.owner[member]]).sizes[0]
    weight = size / mean.variance()[0]
    eta = [np.broadcast_to(x[0], problem.n) for x in mean.eta]
    floor = _NEGLIGIBLE * equations.tolerance
    informative = [weight * slope[0] ** 2 > floor for slope in mean.slopes]
    normals = np.zeros((0, structure.size))
    if equations.constraint is not None:
        normals = equations.constraint(theta[None], np.array([member]))[1][0]
    if equations.penalty is not None:
        normals = np.concatenate([normals, equations.penalty.matrix])
    normals = normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), TINY)

    def same_curve(other: np.ndarray) -> bool:
        # Hellinger's distance, so that a tiny probability with many trials is not taken for 0.
        new = Mean(structure, block, other[None])
        gaps = (np.sqrt(new.p) - np.sqrt(mean.p)) ** 2 + (np.sqrt(new.q) - np.sqrt(mean.q)) ** 2
        return bool(gaps[0] @ size < 10.0 * floor)

    limit, heading = theta, np.zeros(structure.size)
    designs: dict[int, np.ndarray] = dict(enumerate(block.designs[structure.lead - 1 :]))
    if structure.biomarker:
        designs[0] = designs[0] * -mean.steepness[0]
        if step:
            del designs[0]
            steeper, turn = _steepen(mean, theta, informative[0], size > 0)
            if same_curve(steeper):
                limit, heading = steeper, turn
    counted = [(size > 0) & (np.abs(x) < FAR**0.5) for x in eta]
    # Components move alone unless a constraint ties them together.
    for group in [list(designs)] if len(normals) else [[k] for k in designs]:
        far = {k: counted[k] & (np.abs(eta[k]) > _SATURATED) for k in group}
        parts = {k: structure.slices[k + structure.lead - 1] for k in group}
        if not any(far[k].any() and (np.abs(unknown[parts[k]]) > 1e-3).any() for k in group):
            continue
        # If the nearer rows pin everything down, disregard those that carry no information.
        for held in (
            {k: counted[k] & ~far[k] for k in group},
            {k: counted[k] & (informative[k] | ~far[k].any()) for k in group},
        ):
            push = _push(theta, parts, designs, eta, held, counted, normals)
            if push is not None and same_curve(limit + push):
                limit, heading = limit + push, heading + push / np.linalg.norm(push)
                break
    return (_mid_gap(equations, limit, size > 0) if step else limit), heading


def _mid_gap(equations: Equations, limit: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """Move a step with no rows on it to the middle of its gap, where it fits as well."""
    structure, out = equations.problem.structure, limit.copy()
    mean = Mean(structure, equations.problem.whole, limit[None])
    eta, j = mean.eta[0][0, counted], structure.lead - 1
    below, above = eta[eta < 0].max(initial=-np.inf), eta[eta >= 0].min(initial=np.inf)
    free = equations.constraint is None and equations.penalty is None
    movable = free and structure.bases[j].constant and (not j or structure.bases[0].level)
    if movable and min(-below, above) > EXACT / 2 and above - below < FAR**0.5:
        out[structure.slices[j].start] += (
            (below + above) / 2 * (1 / mean.steepness[0, 0] if j else -1)
        )
    return out


def null_space(gram: np.ndarray) -> np.ndarray:
    """Return, as columns, the directions that a matrix X'X takes to 0."""
    amount, axes = np.linalg.eigh(gram)
    return axes[:, amount <= 1e-13 * max(amount.max(initial=0.0), 1.0)]


def _push(
    theta: np.ndarray,
    parts: dict[int, slice],
    designs: dict[int, np.ndarray],
    eta: list[np.ndarray],
    held: dict[int, np.ndarray],
    counted: list[np.ndarray],
    normals: np.ndarray,
) -> np.ndarray | None:
    """Return a move that leaves the `held` rows alone and takes others to 0 or 1, if any."""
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
    for wish in (evenly, theta):
        move = free @ (free.T @ wish)
        outward = np.concatenate(
            [(move[part] @ designs[k] * np.sign(eta[k]))[counted[k]] for k, part in parts.items()]
        )
        outward = outward[np.abs(outward) > 1e-9 * max(np.abs(outward).max(), 1e-3)]
        if len(outward) and outward.min() > 0:
            return move * EXACT / outward.min()
    return None


def _steepen(
    mean: Mean, theta: np.ndarray, informative: np.ndarray, counted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Raise a biomarker's slope without limit, keeping the rows that are on the threshold."""
    structure = mean.structure
    slope, place = structure.slices[:2]
    by_slope, by_place = mean.block.designs[:2]
    eta = mean.eta[0][0]
    # With a slope formula, only some rows' slopes may be free to grow.
    rows = np.concatenate([by_slope[:, informative] * eta[informative], by_place[:, informative]])
    free = null_space(rows @ rows.T)[slope]
    share = np.linalg.lstsq(free, structure.bases[0].one, rcond=1e-6)[0]
    turn = np.zeros(structure.size)
    turn[slope] = free @ share if len(by_slope) > 1 else structure.bases[0].one
    growth = turn[slope] @ by_slope
    moving = counted & ~informative & (growth > 1e-6)
    if not moving.any():
        return theta, np.zeros(structure.size)
    needed = np.log(EXACT / np.clip(np.abs(eta[moving]), 1e-3, EXACT / 2)) / growth[moving]
    limit = theta + turn * needed.max()
    distance = (eta / mean.steepness[0] * -np.expm1(-growth * needed.max()))[informative]
    limit[place] += np.linalg.lstsq(by_place[:, informative].T, distance, rcond=1e-9)[0]
    return limit, turn
