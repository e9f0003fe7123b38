"""Marginal effects of each variable, through all components at once."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from clmodel._core.curve.mean import Mean
from clmodel._core.curve.problem import Block
from clmodel._core.curve.structure import FAR, Structure
from clmodel._data import as_frame
from clmodel._inference.quantities.base import OfTheta, Quantity
from clmodel._inference.quantities.rows import encode_rows, row_sizes, rows_at
from clmodel._model.fit import Fit
from clmodel._options import choose
from clmodel._types import Table

Effect = Callable[[np.ndarray], np.ndarray]


@np.errstate(all="ignore")
def marginal_effects(fit: Fit, at: str | Table, dummy: bool) -> Quantity:
    """Return each variable's effect on P(y = 1); see the results' ``get_margeff``."""
    model = fit.model
    variables, levels = (
        model.encoder.variables_in(model.encoder.variables),
        dict(model.encoder.levels),
    )
    data = model.data.frame
    rows, weight = data[variables], model.data.rows.sizes
    if not isinstance(at, str):
        rows, weight = rows_at(model, at, variables), row_sizes(model, as_frame(at))
    weight = np.ones(len(rows)) if weight is None else weight
    pooled = isinstance(at, str) and choose("at", at, ["overall", "mean"]) == "mean"
    if pooled:
        numeric = filter(model.is_numeric, variables)
        rows = rows.assign(**{k: _finite_mean(rows[k], weight) for k in numeric})

    def encode(replaced: Mapping[str, object] | None = None) -> Block:
        block = encode_rows(model, rows, replaced)
        return _pool(block, weight) if pooled else block

    share = np.ones(1) if pooled else weight
    moves_step = model.encoder.variables_in(["biomarker", model.components[0]])
    stepped = _is_step(fit)
    effects: dict[str, Effect] = {}
    for name in variables:
        if dummy and name not in levels and data[name].isin([0, 1]).all():
            effects[name] = _change(model.structure, encode({name: 0}), encode({name: 1}), share)
        elif name in levels:
            first, *others = (encode({name: level}) for level in levels[name])
            for level, block in zip(levels[name][1:], others):
                effects[f"{name}[T.{level}]"] = _change(model.structure, first, block, share)
        elif not model.is_numeric(name):
            effects[name] = _no_effect
        else:
            values, seen = rows[name].to_numpy(float), data[name].to_numpy(float)
            rates = []
            for size in (1.0, 0.25):
                low, high = _nudged(values, seen[np.isfinite(seen)], size)
                ends = encode({name: low}), encode({name: high})
                rates.append(_rates(*ends, (high - low)[: len(share)]))
            effects[name] = _derivative(model.structure, encode(), rates[0], rates[1], share)
            if stepped and name in moves_step:
                effects[name] = _no_effect

    def link(theta: np.ndarray) -> np.ndarray:
        return np.column_stack([effect(theta) for effect in effects.values()])

    if not effects:
        raise ValueError("The model has no variables, so there are no marginal effects.")
    return OfTheta(model.structure, pd.DataFrame(index=list(effects)), link)


def _is_step(fit: Fit) -> bool:
    """Say whether the slope is infinite, as a fit that is called flat may also have it."""
    estimates, structure = fit.estimates, fit.model.structure
    if fit.status == "flat":
        return bool(estimates.at_boundary[0, structure.first].any())
    return fit.status == "step"


def _change(structure: Structure, before: Block, after: Block, weight: np.ndarray) -> Effect:
    def effect(theta: np.ndarray) -> np.ndarray:
        change = Mean(structure, after, theta).p - Mean(structure, before, theta).p
        return change @ weight / weight.sum()

    return effect


def _derivative(
    structure: Structure, block: Block, rates: np.ndarray, finer: np.ndarray, weight: np.ndarray
) -> Effect:
    """Return the mean derivative, given `_rates` over a short run and over a shorter."""
    parts = structure.slices
    size = np.abs(rates).max(0)
    smooth = np.abs(rates - finer).max(0) <= 0.1 * size
    rates = np.where(smooth, rates, 0.0)
    weight = weight * smooth * rates.any()

    def effect(theta: np.ndarray) -> np.ndarray:
        mean = Mean(structure, block, theta)
        factors = mean.chain(mean.slopes)
        total = sum(f * (theta[:, part] @ rates[part]) for f, part in zip(factors, parts))
        if block.z is not None:
            total = total + mean.slopes[0] * mean.steepness * rates[-1]
        return total @ weight / weight.sum()

    return effect


def _rates(low: Block, high: Block, run: np.ndarray) -> np.ndarray:
    """Return the slope of each column of the designs, and last that of the biomarker.

    Differencing the mean instead would lose digits in the delta method.
    """
    rises = [b - a for a, b in zip(low.designs, high.designs)]
    if low.z is not None and high.z is not None:
        leaves_zero = (np.minimum(low.z, high.z) < -FAR / 2) & (low.z != high.z)
        rises.append(np.where(leaves_zero, np.nan, high.z - low.z)[None])
    return np.concatenate(rises) / run


def _finite_mean(values: pd.Series, weight: np.ndarray) -> float:
    x = values.to_numpy(float)
    return float(np.average(x[np.isfinite(x)], weights=weight[np.isfinite(x)]))


def _no_effect(theta: np.ndarray) -> np.ndarray:
    return np.full(len(theta), np.nan)


def _nudged(values: np.ndarray, data: np.ndarray, size: float) -> tuple[np.ndarray, np.ndarray]:
    """Return points just below and above `values`, without leaving a spline's or log's range."""
    step = np.full(len(values), 1e-5 * (data.std() or 1.0))
    if data.min() >= 0 and data.max() > 0:
        step = np.minimum(step, np.where(values > 0, 1e-4 * values, 1e-6 * data[data > 0].min()))
    step *= size
    inside = (values >= data.min()) & (values <= data.max()) & (data.min() < data.max())
    low = np.where(inside, np.maximum(values - step, data.min()), values - step)
    return low, np.where(inside, np.minimum(values + step, data.max()), values + step)


def _pool(block: Block, weight: np.ndarray) -> Block:
    """Return the one row whose columns are the means of the block's."""
    share = (weight / weight.sum())[:, None]
    z = None if block.z is None else block.z @ share
    return Block(slice(0, 1), [x @ share for x in block.designs], z)
