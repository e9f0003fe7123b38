"""Predicted probabilities and their standard errors."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from clmodel._core.curve.mean import Mean
from clmodel._core.curve.problem import Block
from clmodel._core.curve.structure import FAR, row_blocks
from clmodel._core.threads import one_thread
from clmodel._data import Covariates
from clmodel._model.fit import Fit
from clmodel._model.record import Model
from clmodel._options import choose


def block_of(model: Model, covariates: Covariates, rows: slice = slice(None)) -> Block:
    """Return some of the complete rows, scaled."""
    designs = list(covariates.designs.values())
    return Block.of(model.structure, designs, covariates.biomarker, rows, covariates.offset)


def blocks(model: Model, covariates: Covariates) -> Iterator[Block]:
    """Yield the complete rows, scaled, a block at a time."""
    for rows in row_blocks(len(covariates.designs[model.components[0]])):
        yield block_of(model, covariates, rows)


def with_gaps(values: np.ndarray, covariates: Covariates) -> np.ndarray:
    """Spread the last axis from the complete rows over all rows, with NaN between."""
    if covariates.complete is None:
        return values
    out = np.full((*values.shape[:-1], len(covariates.index)), np.nan)
    out[..., covariates.complete] = values
    return out


def chances(model: Model, mean: Mean, which: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the probability named by `which`, and one minus it."""
    extras = model.structure.family.extra_predictors
    if choose("which", which, ["mean", *model.compound.names, *extras]) == "mean":
        return mean.p, mean.q
    if which in model.encoder.fixed:
        fixed = np.full((1, 1), model.encoder.fixed[which])
        return fixed, 1.0 - fixed
    k = [*model.components, *extras].index(which)
    return mean.u[k], mean.v[k]


@np.errstate(all="ignore")
def predict(model: Model, theta: np.ndarray, covariates: Covariates, which: str) -> pd.Series:
    """Return the mean or a component at each row."""
    out = np.empty(len(covariates.designs[model.components[0]]))
    for block in blocks(model, covariates):
        out[block.rows] = chances(model, Mean(model.structure, block, theta[None]), which)[0][0]
    return pd.Series(with_gaps(out, covariates), index=covariates.index, name=which, copy=False)


def log_odds_of(model: Model, mean: Mean, which: str) -> tuple[np.ndarray, list[Any]]:
    """Return the log odds of `which`, and their derivatives by each component's predictor.

    They stay finite where the probability rounds to 0 or 1, since its band need not.
    """
    p, q = chances(model, mean, which)
    if which == "mean":
        return mean.log_odds()
    names = [*model.components, *model.structure.family.extra_predictors]
    value = np.log(p / q)
    by_component: list[Any] = [0.0] * len(names)
    if which in names:
        k = names.index(which)
        value, by_component[k] = model.structure.links[k].log_odds(mean.eta[k])
    return value, by_component


@one_thread()
@np.errstate(all="ignore")
def predict_with_error(fit: Fit, covariates: Covariates, which: str) -> np.ndarray:
    """Return the log odds of the mean or a component, and their delta-method standard errors."""
    model, estimates, structure = fit.model, fit.estimates, fit.model.structure
    out = np.empty((2, len(covariates.designs[model.components[0]])))
    at_limit = (estimates.limit != estimates.theta).any()
    for block in blocks(model, covariates):
        mean = Mean(structure, block, estimates.theta)
        value, by_component = log_odds_of(model, mean, which)
        if at_limit:
            value = log_odds_of(model, Mean(structure, block, estimates.limit), which)[0]
        if block.z is not None:
            # At dose 0 the threshold component is 0 whatever the parameters are.
            by_component[0] = by_component[0] * (block.z > -FAR)[None]
        out[0, block.rows] = value[0]
        out[1, block.rows] = estimates.standard_errors(mean.gradient(by_component)[0].T)[0]
    if which == model.components[0] and estimates.withheld(structure).any():
        out[1] = np.nan
    return with_gaps(out, covariates)
