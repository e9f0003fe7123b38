"""Cross-validation of penalties and formulas."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from clmodel._core.curve.mean import fitted
from clmodel._core.curve.problem import Problem, Responses
from clmodel._core.equations.correlations import INDEPENDENCE
from clmodel._core.equations.penalty import Ridge
from clmodel._core.estimate import estimate
from clmodel._core.records import Settings
from clmodel._model.fitting import FitOptions, make_settings
from clmodel._model.record import Model
from clmodel._model.regrouping import repeated
from clmodel._options import choose, whole_number
from clmodel._resampling.repeat import FAILED, Arrays, in_chunks
from clmodel._resampling.scores import score_table
from clmodel._types import Seed
from clmodel._warnings import warn

_WHY_FOLDS_FAIL = (
    "A fold fails if its equations are not solved or its training rows lack a level, which a "
    "penalty avoids, or if rho is out of range or has too few pairs."
)


@dataclass(frozen=True, eq=False)
class _Plan:
    """All the candidates and their folds, as one object that is sent to a worker once."""

    # Each with its rows' folds, in the problem's order.
    candidates: list[tuple[Problem, Responses, Settings, np.ndarray]]
    folds: int

    def __sizeof__(self) -> int:
        # joblib's Dask backend scatters an argument that says it is large, and reuses it.
        return 10_000 + 8 * self.candidates[0][0].n


def _predict_folds(plan: _Plan, positions: range, rng: np.random.Generator) -> Arrays:
    """Predict some folds from the other rows. `positions` count through each candidate's folds."""
    which, folds = np.divmod(np.array(positions), plan.folds)
    chances, failures = [], []
    for i in np.unique(which):
        problem, observed, settings, codes = plan.candidates[i]
        held_out = codes == folds[which == i, None]
        weight = ~held_out * (1.0 if observed.weight is None else observed.weight)
        successes = np.broadcast_to(observed.successes, weight.shape)
        fits = estimate(problem, Responses(successes, observed.trials, weight), settings)
        failed = (fits.status == FAILED) | _lacks_a_level(problem, settings, weight)
        predicted = np.where(failed[:, None], np.nan, fitted(problem, fits.limit))
        chances.append(predicted[:, held_out].T)
        failures.append(failed)
    return {"chances": np.concatenate(chances), "failed": np.concatenate(failures)}


def _lacks_a_level(problem: Problem, settings: Settings, weight: np.ndarray) -> np.ndarray:
    """Say which training sets leave a coefficient open, even with the penalty and constraints."""
    size = problem.structure.size
    gram = np.zeros((len(weight), size, size))
    for block in problem.blocks():
        for j, part in enumerate(problem.structure.slices):
            own = gram[:, part, part]
            own += block.cross(j, j, weight[:, block.rows]).reshape(own.shape) / problem.n
    if settings.constraint is not None:
        gram += settings.constraint.matrix.T @ settings.constraint.matrix
    if settings.penalty is not None:
        # What matters is which directions it holds, not how firmly.
        amount, axes = np.linalg.eigh(settings.penalty.matrix)
        held = axes[:, amount > 1e-15 * size * amount[-1]]
        gram += held @ held.T
    return np.linalg.eigvalsh(gram)[:, 0] < 1e-10


def cross_validate(
    models: Mapping[str, Model],
    penalties: float | str | Ridge | Iterable[float | str | Ridge],
    codes: np.ndarray,
    options: FitOptions,
    n_jobs: int | None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the scores of each model with each penalty, and their held-out predictions."""
    if isinstance(penalties, str) or not isinstance(penalties, Iterable):
        penalties = [penalties]
    tried = [x.item() if isinstance(x, np.generic) else x for x in penalties]
    if not tried:
        raise ValueError("penalties must hold at least one penalty; 0 means none.")
    candidates = []
    for model in models.values():
        own = model.problem.sort(codes)
        for penalty in tried:
            settings = make_settings(model, replace(options, penalty=penalty, covariance=False))
            candidates.append((model.problem, model.responses, settings, own))
    plan, count = _Plan(candidates, int(codes.max()) + 1), len(candidates)
    found = in_chunks(
        _predict_folds, plan, len(codes), count * plan.folds, 0, n_jobs, "cross-validation"
    )
    chances, failed = np.split(found["chances"], count), found["failed"].reshape(count, -1)
    if failed.all():
        raise ValueError(f"Every fold's fit failed. {_WHY_FOLDS_FAIL}")
    rows, predictions = [], []
    for i, (name, penalty) in enumerate(product(models, tried)):
        scores, predicted = _score(models[name], candidates[i][2], codes, chances[i])
        rows.append({"model": name, "penalty": penalty, **scores, "failed_folds": failed[i].sum()})
        predictions.append(predicted)
    table = pd.DataFrame(rows)
    table["penalty"] = pd.Series([row["penalty"] for row in rows], dtype=object)
    if table["failed_folds"].any():
        warn(f"{failed.sum()} fold fits failed; see failed_folds. {_WHY_FOLDS_FAIL}")
    return table, pd.DataFrame(np.transpose(predictions), index=model.data.covariates.index)


def best_candidate(table: pd.DataFrame, score: str) -> int:
    """Return the row of `table` with the best score, among those with the fewest failed folds."""
    fair = table[table["failed_folds"] == table["failed_folds"].min()]
    loss = (-fair[score] if score == "auc" else fair[score]).fillna(np.inf)
    return loss.index[loss.to_numpy().argmin()]


def fold_codes(model: Model, folds: Any, rng: Seed) -> np.ndarray:
    """Return the fold of each of the `repeated` rows, numbered from 0."""
    data = repeated(model, "cross_validate").data
    unit = np.arange(len(data.rows)) if data.rows.groups is None else data.rows.groups
    units, what = unit.max() + 1, "rows" if data.rows.groups is None else "clusters"
    if isinstance(folds, str):
        choose("folds", folds, ["loo"])
        codes = unit
    elif np.ndim(folds) == 0:
        folds = whole_number("folds", folds, 2)
        if folds > units:
            raise ValueError(f"folds={folds} is more than the {units} {what}; use folds='loo'.")
        rank = np.random.default_rng(rng).permutation(units)
        if data.rows.strata is not None:
            # Dealing the units out stratum by stratum spreads each stratum over the folds.
            rank[unit] += units * data.rows.strata
            rank = np.argsort(np.argsort(rank))
        codes = (rank % folds)[unit]
    else:
        codes = pd.factorize(model.data.align(folds, "folds"), sort=True)[0]
        if (copies := model.data.rows.freq_weights) is not None:
            codes = np.repeat(codes, copies.astype(np.intp))
        if codes.min() < 0:
            raise ValueError("folds has missing labels: every row needs a fold.")
        if len(np.unique(unit * (codes.max() + 1) + codes)) > units:
            raise ValueError("folds splits a cluster: give all its rows the same label.")
    if not codes.any():
        raise ValueError("folds must make at least two folds.")
    return codes


def _score(
    model: Model, settings: Settings, codes: np.ndarray, by_fold: np.ndarray
) -> tuple[dict[str, float], np.ndarray]:
    """Return one candidate's scores, and its held-out probabilities in the user's order."""
    problem, responses = model.problem, model.responses
    chances = np.empty((2, problem.n))
    chances[:, np.argsort(problem.sort(codes), kind="stable")] = by_fold.T
    # V includes the clusters' correlation even where the fit ignores it.
    supposed = model.has_likelihood and not model.is_survey
    kind = settings.rho_model or (model.rho_model if supposed else None)
    whole = estimate(problem, responses, replace(settings, rho_model=kind))
    scores = score_table(problem, responses, chances, whole, kind or INDEPENDENCE)
    return scores, problem.unsort(chances[0])
