"""The biomarker level at which each cluster's own curve reaches a given height."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from clmodel._core.threads import one_thread
from clmodel._inference.intervals.delta import Delta
from clmodel._inference.level_tables import why_none
from clmodel._inference.mixed.levels import effect_columns
from clmodel._inference.quantities.base import OfTheta
from clmodel._inference.quantities.levels import Heights, Level, make_level
from clmodel._inference.quantities.rows import labelled
from clmodel._model.mixed.prediction import cluster_effects
from clmodel._model.mixed.record import MixedFit
from clmodel._types import Table
from clmodel._warnings import warn

# The step of the differences by an effect, in its conditional standard deviations.
_STEP = 1e-3


@one_thread()
@np.errstate(all="ignore")
def cluster_levels(
    fit: MixedFit,
    chosen: np.ndarray,
    heights: Mapping[str, Heights],
    at: Table | None,
    variable: str | None,
    alpha: float,
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the `chosen` clusters' levels at their predicted effects, and each row's cluster.

    The variance is the level's given the parameters and the cluster's responses, plus what the
    parameters' own error adds (Kass and Steffey, 1989). Both are by the delta method.
    """
    rows, owner = _rows_of_clusters(
        fit, chosen, make_level(fit.model.fixed, heights, at, variable), at
    )
    level = make_level(fit.model.fixed, heights, rows, variable)
    owner, effects = owner[level.row], fit.model.effects
    start, end = (
        x[:, level.row] for x in effect_columns(fit.model, level.line, "for each cluster")
    )

    def positions(theta: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return the working values, given each cluster's effects as a row of `values`."""
        predictors = (level.loadings @ theta[effects.fixed]).T
        for a, j in enumerate(effects.owners):
            predictors[j] += start[a] * values[owner, a]
            # In the linear form the last predictor is the first one's rise along the line.
            predictors[-1] += (end[a] - start[a]) * values[owner, a]
        return level.at(predictors[:, :, None], np.arange(len(level)))[:, 0]

    def predicted(thetas: np.ndarray) -> np.ndarray:
        return np.array([positions(x, fit.quadrature.moments(x)[0]) for x in thetas])

    (mean, covariance), limit = cluster_effects(fit), fit.estimates.limit
    centre = np.where(why_none(fit.typical, level) == "", positions(limit, mean), np.nan)
    sizes, directions = np.linalg.eigh(covariance)
    steps = _STEP * directions * np.sqrt(np.maximum(sizes, 0.0))[:, None]
    slopes = [
        positions(limit, mean + x) - positions(limit, mean - x) for x in steps.transpose(2, 0, 1)
    ]
    quantity = OfTheta(fit.whole.model.structure, level.labels, predicted)
    quantity.needs_slope = True
    error = Delta(fit.whole).working_errors(quantity, centre)
    variance = error**2 + np.square(slopes).sum(0) / (2 * _STEP) ** 2
    reach = fit.typical.reference.quantile(alpha) * np.sqrt(variance)
    if (fit.estimates.spread_params[: effects.count] == 0).any():
        # They would take the clusters to be known to be alike.
        warn("A standard deviation is estimated as 0, so the clusters' levels have no intervals.")
        reach[:] = np.nan
    elif fit.status != "converged":
        warn(
            f'With the status "{fit.status}" the clusters\' delta intervals take the limit as '
            "known, and can be too narrow."
        )
    centre = np.where(np.isfinite(centre), centre, np.nan)
    lower, upper = np.sort(level.back(np.array([centre - reach, centre + reach])), axis=0)
    figures = {"estimate": level.back(centre), "ci_lower": lower, "ci_upper": upper}
    return labelled(level.labels, figures).reset_index(drop=True), owner


def _rows_of_clusters(
    fit: MixedFit, chosen: np.ndarray, typical: Level, at: Table | None
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return rows of covariates and their clusters: those of `at`, or each cluster's own."""
    rows = typical.line.rows
    pairs = np.column_stack([np.repeat(chosen, len(rows)), np.tile(range(len(rows)), len(chosen))])
    if at is None and len(rows.columns):
        seen = pd.MultiIndex.from_frame(fit.model.fixed.data.frame[list(rows)])
        codes = fit.model.groups * len(rows) + pd.MultiIndex.from_frame(rows).get_indexer(seen)
        pairs = pairs[np.isin(pairs @ [len(rows), 1], codes)]
    return rows.iloc[pairs[:, 1]].reset_index(drop=True), pairs[:, 0]
