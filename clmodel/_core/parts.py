"""Groups of rows that share no parameter, so that each can be fitted alone.

One search over all their parameters would have to find every group's best maximum at once, and
one group's limit would blur the others' information.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from clmodel._core.curve.curves import curve_codes
from clmodel._core.curve.links import tail_reach
from clmodel._core.curve.mean import Mean
from clmodel._core.curve.problem import Problem, Responses
from clmodel._core.curve.structure import Basis, CollinearError, Structure, biomarker_scale
from clmodel._core.equations.limits import Directions, near_an_end
from clmodel._core.records import STATUSES, Estimates
from clmodel._core.search.candidates import FINITE, FLAT, STEP, Candidates
from clmodel._core.unsloped import curve_statuses, has_groups

# Two groups share a parameter if the squares of the hat matrix between them sum to more than this.
_SHARED = 1e-12
# A column is a combination of the earlier ones if they leave under this share of its length.
_DEPENDENT = 1e-9
# Smaller weights of one parameter in another are rounding.
_NO_WEIGHT = 1e-9
# A flat curve's predictor changes by this share of itself over one SD of the biomarker. Where
# derivatives are taken it is the larger share, since differences magnify the rounding.
_NEARLY_FLAT, _FLAT_FOR_DERIVATIVES = 1e-6, 1e-4
# A slope, per SD, that leaves under 1e-5 in any tail and little of the rounding in the middle.
_STEEP_ENOUGH = 1e5
# A curve whose threshold has a unit of step length over this, in SDs, is level.
_LEVEL_SCALE = 1e3


@dataclass(frozen=True)
class Part:
    """Some rows as a model of their own.

    Attributes
    ----------
    rows : ndarray
        Their positions in the whole problem.
    problem : Problem
    weights : ndarray
        What each of the part's parameters adds to each of the whole model's.
    """

    rows: np.ndarray
    problem: Problem
    weights: np.ndarray


def separate_parts(problem: Problem, responses: Responses) -> list[Part]:
    """Return the groups that share no parameter; none if the model is all of a piece."""
    structure = problem.structure
    if any(len(basis.one) < 2 for basis in structure.bases) or not has_groups(problem):
        return []
    labels = _connected(problem)
    if not labels.any():
        return []
    groups = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]
    sizes = responses.sizes
    if not all(sizes[:, rows].any(1).all() for rows in groups):
        return []
    # Scales weigh rows by their trials, as a part's own model would. Resampled rows have no
    # trials in common.
    weighted = (sizes == sizes[0]).all() and sizes.min() > 0 and (sizes != 1).any()
    problems, maps = [], []
    for rows in groups:
        trials = sizes[0, rows] if weighted else None
        own = _own_problem(problem, rows, trials)
        if own is None:
            return []
        problems.append(own)
        maps.append(_from_whole(problem, rows, own, trials))
    if sum(map(len, maps)) != structure.size:
        return []
    edges = np.cumsum([len(x) for x in maps])[:-1]
    weights = np.split(np.linalg.inv(np.concatenate(maps)), edges, axis=1)
    return [Part(*fields) for fields in zip(groups, problems, weights)]


def _connected(problem: Problem) -> np.ndarray:
    """Label the rows, so that no design's hat matrix joins two with different labels."""
    codes = curve_codes(problem)
    cells = [np.flatnonzero(codes == code) for code in range(codes.max() + 1)]
    overlap = np.zeros((len(cells), len(cells)))
    for design in problem.whole.designs:
        white = np.linalg.solve(np.linalg.cholesky(design @ design.T), design)
        grams = np.array([(white[:, rows] @ white[:, rows].T).ravel() for rows in cells])
        overlap += grams @ grams.T
    return np.asarray(connected_components(overlap > _SHARED, directed=False)[1][codes])


def _independent_columns(design: np.ndarray) -> np.ndarray:
    """Return the columns that are no combination of earlier ones."""
    chosen, basis = [], np.zeros((0, len(design)))
    for j in np.flatnonzero(design.any(0)):
        left = design[:, j] / np.linalg.norm(design[:, j])
        for _ in range(2):  # Gram-Schmidt needs a second pass to be accurate
            left = left - basis.T @ (basis @ left)
        if np.linalg.norm(left) > _DEPENDENT:
            chosen.append(j)
            basis = np.vstack([basis, left / np.linalg.norm(left)])
    return design[:, chosen]


def _own_problem(problem: Problem, rows: np.ndarray, trials: np.ndarray | None) -> Problem | None:
    """Return `rows` in coordinates of their own; None if they cannot make a curve."""
    whole, own = problem.structure, problem.subset(rows)
    own.designs = [_independent_columns(x.astype(float)) for x in own.designs]
    scale = None if own.z is None else biomarker_scale(own.z, trials)
    if not all(x.size for x in own.designs) or (scale is not None and not scale[1] > 0):
        return None
    try:
        bases = [Basis.of(x, trials) for x in own.designs]
    except CollinearError:
        return None
    mean_offset = None if own.offset is None else float(np.average(own.offset, weights=trials))
    own.structure = Structure(
        whole.kernel, bases, scale, whole.ordered, whole.link, whole.family, mean_offset
    )
    return own


def _from_whole(
    problem: Problem, rows: np.ndarray, own: Problem, trials: np.ndarray | None
) -> np.ndarray:
    """Return the matrix that gives a part's parameters from the whole model's."""
    out = np.zeros((own.structure.size, problem.structure.size))
    share = 1.0 / len(rows) if trials is None else trials / trials.sum()
    for j, (design, columns) in enumerate(zip(problem.designs, problem.structure.slices)):
        basis = own.structure.bases[j].transform
        scaled = own.designs[j] @ basis
        out[own.structure.slices[j], columns] = basis @ (scaled.T * share) @ design[rows]
    return out


def joined(problem: Problem, parts: list[Part], fits: list[Estimates]) -> Estimates:
    """Return the likelihood fits of the whole model, given those of its parts."""
    structure = problem.structure
    if structure.biomarker:
        fits = [_within_reach(part.problem.structure, fit) for part, fit in zip(parts, fits)]
        if tail_reach(structure.link) > 1:
            flat = np.any([fit.status == STATUSES.index("flat") for fit in fits], axis=0)
            fits = [_short_of_step(part.problem, fit, flat) for part, fit in zip(parts, fits)]
    maps = [structure.inverse @ part.weights @ part.problem.structure.matrix for part in parts]
    origin = structure.to_theta(np.sum([x.weights @ x.problem.structure.offset for x in parts], 0))

    def whole(points: list[np.ndarray]) -> np.ndarray:
        return np.asarray(origin + sum(x @ matrix.T for x, matrix in zip(points, maps)))

    def each(name: str) -> np.ndarray:
        return np.array([getattr(fit, name) for fit in fits])

    params, at_boundary = _joined_params(structure, parts, fits)
    status, limit = each("status").max(0), whole([fit.limit for fit in fits])
    # A group at a step has no gap to report, and would hide those of the others.
    gaps = np.where(each("status") < STATUSES.index("step"), each("step_gap"), np.inf)
    return replace(
        fits[0],
        params=params,
        at_boundary=at_boundary & (status != STATUSES.index("failed"))[:, None],
        theta=whole([fit.theta for fit in fits]),
        limit=limit,
        status=status,
        loglike=each("loglike").sum(0),
        step_gap=gaps.min(0),
        flat_gap=each("flat_gap").sum(0),
        flat_df=each("flat_df").sum(0),
        effective=each("effective").sum(0),
        directions=_joined_directions(maps, [fit.directions for fit in fits]),
        iterations=each("iterations").max(0),
        candidates=_joined_candidates(origin, maps, [fit.candidates for fit in fits]),
        curves=curve_statuses(problem, _status_by_curve(problem, parts, fits), limit),
    )


def _within_reach(structure: Structure, fit: Estimates) -> Estimates:
    """Give a part's flat curves the same heights with a nearer threshold.

    A flat curve has next to no slope, and so a threshold some 1e15 SDs from the data. The whole
    model's coefficients mix the groups' thresholds, and that one would round the others away.
    """
    slope, threshold = structure.slices[:2]
    one = structure.bases[0].one
    if not structure.bases[0].constant:
        return fit

    def growth(theta: np.ndarray, share: float) -> np.ndarray:
        steepness = np.exp(theta[..., slope] @ one)
        height = steepness * np.linalg.norm(theta[..., threshold], axis=-1)
        wanted = share * np.maximum(height, 1.0)
        return np.fmax(wanted / steepness, 1.0)[..., None]

    def nearer(theta: np.ndarray, share: float = _NEARLY_FLAT) -> np.ndarray:
        out, factor = theta.copy(), growth(theta, share)
        out[..., slope] += np.log(factor) * one
        out[..., threshold] /= factor
        return out

    stretch = np.ones_like(fit.theta)
    stretch[:, threshold] /= growth(fit.theta, _FLAT_FOR_DERIVATIVES)
    own = fit.directions
    return replace(
        fit,
        theta=nearer(fit.theta, _FLAT_FOR_DERIVATIVES),
        limit=nearer(fit.limit),
        directions=Directions(own.scale * stretch, own.known * stretch[:, :, None], own.unknown),
        candidates=replace(fit.candidates, theta=nearer(fit.candidates.theta)),
    )


def _short_of_step(problem: Problem, fit: Estimates, beside_flat: np.ndarray) -> Estimates:
    """Make a step that has rows on it less steep, if another curve is flat.

    A heavy-tailed step is so steep that the rounding of its threshold would move those rows.
    """
    structure, limit = problem.structure, fit.limit.copy()
    if not all(basis.level for basis in structure.bases[:2]):
        return fit
    mean = Mean(structure, problem.whole, fit.limit)
    for member in np.flatnonzero(beside_flat & (fit.limit[:, 0] > np.log(_STEEP_ENOUGH))):
        rise = mean.rise[member, ~near_an_end(structure.link, mean.eta[0][member])]
        if len(rise):
            # Turn the curve about those rows, so that they keep their height.
            limit[member, 1] += rise[0] * (np.exp(-limit[member, 0]) - 1 / _STEEP_ENOUGH)
            limit[member, 0] = np.log(_STEEP_ENOUGH)
    return replace(fit, limit=limit)


def _joined_params(
    structure: Structure, parts: list[Part], fits: list[Estimates]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the user's parameters, and which are at a limit. Two infinities differ by NaN."""
    weights = np.concatenate([part.weights for part in parts], axis=1)
    units = np.concatenate([np.linalg.norm(x.problem.structure.matrix, axis=1) for x in parts])
    counts = np.abs(weights) * units > _NO_WEIGHT * (np.abs(weights) * units).max(1, keepdims=True)
    own = np.concatenate([fit.params for fit in fits], axis=1)
    at_limit = np.concatenate([fit.at_boundary for fit in fits], axis=1)
    return np.where(counts, weights * own[:, None], 0.0).sum(2), at_limit @ counts.T


def _joined_directions(maps: list[np.ndarray], own: list[Directions]) -> Directions:
    known = np.concatenate([matrix @ x.known for matrix, x in zip(maps, own)], axis=2)
    pieces = [matrix @ (x.scale[:, :, None] * x.unknown) for matrix, x in zip(maps, own)]
    unknown = np.concatenate(pieces, axis=2)
    # Each part had its own unit of step length, and no one unit suits them all. A level curve's
    # threshold moves so far that, in a column of length 1, its asymptotes would seem to stay.
    widest = [np.broadcast_to(x.scale.max(1, keepdims=True), x.scale.shape) for x in own]
    level = np.concatenate(widest, axis=1) > _LEVEL_SCALE
    for member in np.flatnonzero(unknown.any((1, 2))):
        used = unknown[member].any(0) & ~level[member]
        unknown[member][:, used] = np.linalg.qr(unknown[member][:, used])[0]
    return Directions(np.ones(known.shape[:2]), known, unknown)


def _joined_candidates(
    origin: np.ndarray, maps: list[np.ndarray], own: list[Candidates]
) -> Candidates:
    """Return the parts' picks together, all their flat fits together, and each best step alone."""
    picks = [found.pick() for found in own]

    def together(chosen: list[Candidates], kind: np.ndarray | int) -> Candidates:
        value = np.sum([x.value for x in chosen], axis=0)
        fields = (
            origin + sum(x.theta @ matrix.T for x, matrix in zip(chosen, maps)),
            value,
            np.all([x.converged for x in chosen], axis=0),
            np.max([x.iterations for x in chosen], axis=0),
            np.min([x.slope_information for x in chosen], axis=0),
            kind + np.zeros(len(value), dtype=int),
        )
        return Candidates(*(x[:, None] for x in fields))

    kinds = np.array([x.kind for x in picks])
    found = together(picks, np.where((kinds == FLAT).all(0), FLAT, FINITE))
    found += together([x.best(FLAT) for x in own], FLAT)
    for i, part in enumerate(own):
        found += together([*picks[:i], part.best(STEP), *picks[i + 1 :]], STEP)
    return found


def _status_by_curve(problem: Problem, parts: list[Part], fits: list[Estimates]) -> np.ndarray:
    codes = curve_codes(problem)
    out = np.zeros((len(fits[0].status), codes.max() + 1), dtype=int)
    for part, fit in zip(parts, fits):
        curves, examples = np.unique(codes[part.rows], return_index=True)
        if fit.curves is None:
            out[:, curves] = fit.status[:, None]
        else:
            out[:, curves] = fit.curves.status[:, curve_codes(part.problem)[examples]]
    return np.where(out >= STATUSES.index("step"), out, 0)
