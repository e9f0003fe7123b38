"""Refusing models that no response could identify, and naming the cause."""

from __future__ import annotations

import re
from functools import lru_cache

import numpy as np

from clmodel._core.curve.curves import distinct_rows, pooled_if_few
from clmodel._core.curve.problem import Problem, Responses
from clmodel._core.equations.objective import Equations
from clmodel._data import ModelData
from clmodel._model.record import Model
from clmodel._model.status_notes import listed
from clmodel._model.where import threshold_variables, where

# The information is tried at this many random points of this spread, and at as many milder ones.
_POINTS, _SPREAD = 4, 0.6
# With more rows than this, a sample of about as many is tried first.
_SAMPLE_ROWS = 2000
# Eigenvalues under this share of the largest are rounding.
_SINGULAR = 1e-14
# A parameter or a row is involved in a direction if it has more than this share of it.
_INVOLVED = 1e-4
# A value this many interquartile ranges from the median leaves the others all but tied.
_OUTLIER = 1e4
_SPLINE = re.compile(r"\b(cr|cc|te)\(")


@np.errstate(all="ignore")
def check_identified(model: Model, normals: np.ndarray | None) -> None:
    """Refuse a model that no response could identify on its rows, given constraints' `normals`."""
    structure = model.structure
    free = _undetermined(model, normals)
    if not free.size:
        return
    change = np.linalg.norm(structure.matrix @ free, axis=1)
    moved = change > _INVOLVED * np.linalg.norm(structure.matrix, axis=1)
    estimated = structure.slices[-1 - structure.extras].stop - (
        0 if normals is None else len(normals)
    )
    raise ValueError(
        f"{listed(np.array(model.names)[moved].tolist())} cannot be estimated from these rows. "
        f"{_outlier(model) or _too_few_doses(model, free, estimated)}"
    )


def _undetermined(model: Model, normals: np.ndarray | None) -> np.ndarray:
    """Return the directions, as columns, that have no information at any point that is tried."""
    problem, structure = model.problem, model.structure
    if not structure.extras:
        problem = pooled_if_few(problem, model.responses)[0]
        if problem.n > _SAMPLE_ROWS:
            # What some of the rows determine, all of them do.
            some = problem.subset(np.arange(0, problem.n, problem.n // _SAMPLE_ROWS + 1))
            if not (free := _without_information(some, None, normals)).size:
                return free
    # A correlation shows only in rows of several trials.
    trials = np.minimum(model.responses.sizes, 2.0) if structure.extras else None
    return _without_information(problem, trials, normals)


@lru_cache(maxsize=16)
def _random_points(size: int) -> np.ndarray:
    return np.random.default_rng(0).normal(scale=_SPREAD, size=(2 * _POINTS, size))


def _without_information(
    problem: Problem, trials: np.ndarray | None, normals: np.ndarray | None
) -> np.ndarray:
    """Do as `_undetermined` does, for the rows of `problem`."""
    structure = problem.structure
    theta = _random_points(structure.size).copy()
    # With many columns, or a rare level, such points put some rows where the curve is level.
    for design, part in zip(problem.whole.designs, structure.slices):
        reach = np.abs(theta[_POINTS:, part] @ design).max(1, keepdims=True, initial=1.0)
        theta[_POINTS:, part] /= reach
    if not structure.biomarker:
        # A common slope keeps every group's own slope away from 0.
        trend = structure.inverse[structure.first, structure.first] @ ~problem.indicators[0]
        trend[0] *= not structure.bases[0].constant
        theta[_POINTS:, structure.first] += trend / (np.linalg.norm(trend) or 1.0)
    members = np.arange(len(theta))
    equations = Equations(problem, Responses(np.zeros((1, problem.n)), trials), 0 * members)
    information = equations.evaluate(theta, members, False)[2] / problem.n
    if normals is not None:
        information += normals.T @ normals
    amount, axes = np.linalg.eigh(information)
    missing = (amount < _SINGULAR * amount[:, -1:]).sum(1)
    return np.asarray(axes[missing.argmin(), :, : missing.min()])


def _outlier(model: Model) -> str | None:
    for name in model.encoder.variables_in(model.encoder.variables):
        column = model.data.frame[name]
        if column.dtype.kind not in "iuf":
            continue
        values = np.unique(column.to_numpy(float))
        values = values[np.isfinite(values)]
        low, middle, high = np.quantile(values, [0.25, 0.5, 0.75], method="nearest")
        furthest = values[np.abs(values - middle).argmax()]
        if abs(furthest - middle) > _OUTLIER * (high - low) > 0:
            return (
                f"{name} has a value of {furthest:g}, beside which the others (about {middle:g}) "
                f"are all but equal. Correct that row, or use the logarithm of {name}."
            )
    return None


def _too_few_doses(model: Model, free: np.ndarray, estimated: int) -> str:
    """Name the rows whose predictors change along `free`, and what they lack."""
    problem, structure, biomarker = model.problem, model.structure, model.encoder.biomarker
    pairs = zip(problem.whole.designs, structure.slices)
    change = sum(np.linalg.norm(free[part].T @ design, axis=0) for design, part in pairs)
    rows = np.asarray(change > _INVOLVED * np.max(change))
    z = None if problem.z is None else problem.z[rows]
    columns = problem.designs[: len(problem.designs) - structure.extras]
    columns += [] if problem.offset is None else [problem.offset[:, None]]
    patterns = len(distinct_rows([x[rows] for x in columns], z)[1])
    what = f"doses (values of {biomarker})" if biomarker else "doses or covariate patterns"
    if not rows.all():
        variables = model.encoder.variables_in(
            set(model.encoder.variables) - {"biomarker", "offset"}
        )
        place = where(model, sorted(variables), problem.unsort(rows))
        if z is not None and np.isneginf(z).all():
            return (
                f"The rows {place} are all at dose 0, so they have no curve of their own. Give "
                "the controls the label of a treated group: at dose 0 the slope and the "
                "threshold play no part."
            )
        return (
            f"The rows {place} have too few distinct {what} for parameters of their own: "
            f"{patterns}. Drop them, merge them with another level, or share more parameters."
        )
    cause = f"The {patterns} distinct {what} cannot tell them apart"
    if patterns < estimated:
        cause = f"There are fewer distinct {what} than parameters: {patterns} for {estimated}"
    elif not threshold_variables(model):
        cause = f"The {model.components[0]} component has no covariate to vary with"
    return f"{cause}. Fix a component (such as lower=0), add doses, or fit with penalty='weak'."


def explain_collinear(data: ModelData, name: str, columns: tuple[int, ...]) -> str:
    """Say which of a predictor's `columns` the others determine (the last), and what to do."""
    *others, last = (f"{name}.{data.encoder.columns[name][j]}" for j in columns)
    cause = f"a combination of {', '.join(others)}" if others else "0 in every row"
    design = data.covariates.designs[name]
    rows = design[:, columns[-1]] != 0
    remedy = "Remove it."
    if spline := _SPLINE.search(last):
        remedy = f'The spline includes a constant: give {spline[1]}() constraints="center".'
    elif rows.any() and not rows.all() and not np.ptp(design[rows], axis=0).any() and ":" in last:
        remedy = (
            "That level has only one distinct row, too few for a slope of its own. Drop it, or "
            "merge it with another level."
        )
    return f"The columns of {name!r} are collinear: {last} is {cause}. {remedy}"
