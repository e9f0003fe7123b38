"""A hard threshold's predicted probabilities, and their standard errors given the cut."""

from __future__ import annotations

import numpy as np

from clmodel._core.curve.mean import Mean
from clmodel._core.curve.problem import Block
from clmodel._core.hard_threshold.mean import changes_along, predict_sides, with_side
from clmodel._data import Covariates
from clmodel._model.hard_threshold.record import ThresholdFit
from clmodel._model.prediction import log_odds_of, with_gaps
from clmodel._options import choose


def _designs(fit: ThresholdFit, rows: Covariates) -> list[np.ndarray]:
    above = np.asarray(rows.biomarker) >= fit.cut
    return with_side(above, [rows.designs[name] for name in fit.model.others])


def predict(fit: ThresholdFit, rows: Covariates, which: str) -> np.ndarray:
    """Return the mean or a component at each row; NaN where the data leave it open."""
    model, designs = fit.model, _designs(fit, rows)
    choose("which", which, ["mean", *model.compound.names])
    if which in model.encoder.fixed:
        values = np.full(len(designs[0]), model.encoder.fixed[which])
    else:
        k = None if which == "mean" else model.components.index(which)
        values = predict_sides(model.structure, designs, fit.found.theta, fit.found.unknown, k)
    return with_gaps(values, rows)


@np.errstate(all="ignore")
def predict_with_error(fit: ThresholdFit, rows: Covariates, which: str) -> np.ndarray:
    """Return the log odds of `predict`, and their delta-method standard errors."""
    model, found, structure = fit.model, fit.found, fit.model.structure
    chance = predict(fit, rows, which)
    mean = Mean(structure, Block.of(structure, _designs(fit, rows), None), found.theta[None])
    value, by_component = log_odds_of(model, mean, which)
    # By the user's parameters, which leave out the step's own.
    gradient = mean.gradient(by_component)[0].T @ structure.inverse[:, 1:]
    finite = np.isfinite(found.params)
    part, cov = gradient[:, finite], found.cov[np.ix_(finite, finite)]
    errors = np.sqrt(np.maximum(((part @ cov) * part).sum(1), 0.0))
    errors[changes_along(gradient, np.eye(len(finite))[:, ~finite])] = np.nan
    if which == model.components[0] or not found.converged:
        errors[:] = np.nan
    out = with_gaps(np.stack([np.broadcast_to(value[0], len(errors)), errors]), rows)
    if which not in model.encoder.fixed and np.isinf(found.params).any():
        out[1, (chance == 0) | (chance == 1)] = np.nan
    out[:, np.isnan(chance)] = np.nan
    return out
