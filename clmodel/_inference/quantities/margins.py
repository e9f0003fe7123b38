"""Marginal effects of each variable, through all components at once."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from clmodel._core.curve.mean import Mean
from clmodel._core.curve.problem import Block
from clmodel._core.curve.structure import FAR, Structure
from clmodel._data.components import SLOPE
from clmodel._inference.quantities.base import OfTheta, Quantity
from clmodel._inference.quantities.margin_rows import Held, margin_rows
from clmodel._inference.quantities.rows import encode_rows
from clmodel._model.fit import Fit
from clmodel._options import choose
from clmodel._types import Table

Effect = Callable[[np.ndarray], np.ndarray]
# The kinds of effect, by statsmodels' names, and how its tables head them.
SYMBOLS = {"dydx": "dy/dx", "eyex": "d(lny)/d(lnx)", "dyex": "dy/d(lnx)", "eydx": "d(lny)/dx"}


@np.errstate(all="ignore")
def marginal_effects(
    fit: Fit, at: str | Table, dummy: bool, method: str = "dydx", atexog: Held = None
) -> Quantity:
    """Return each variable's effect on P(y = 1); see the results' ``get_margeff``."""
    model = fit.model
    encoder, levels = model.encoder, dict(model.encoder.levels)
    # A variable that is only in the offset or the dispersion has no estimated effect on the mean.
    of_mean = encoder.variables_in(["biomarker", SLOPE, *model.components])
    variables = [name for name in encoder.variables_in(encoder.variables) if name in of_mean]
    data = model.data.frame
    rows, weight = margin_rows(model, at, atexog)
    pooled = isinstance(at, str) and at == "mean"
    if method in ("auto", "delta", "wald", "profile", "calibrated"):
        raise ValueError(f"In get_margeff, method is the kind of effect. Use interval={method!r}.")
    choose("method", method, SYMBOLS)
    log_y, log_x = method.startswith("ey"), method.endswith("ex")

    def encode(replaced: Mapping[str, object] | None = None) -> Block:
        block = encode_rows(model, rows, replaced)
        return _pool(block, weight) if pooled else block

    share = np.ones(1) if pooled else weight

    def change(before: Block, after: Block) -> Effect:
        # A category has no logarithm.
        return _no_effect if log_x else _change(model.structure, before, after, share, log_y)

    moves_step = model.encoder.variables_in(["biomarker", model.components[0]])
    stepped = _is_step(fit)
    effects: dict[str, Effect] = {}
    for name in variables:
        if dummy and name not in levels and data[name].isin([0, 1]).all():
            effects[name] = change(encode({name: 0}), encode({name: 1}))
        elif name in levels:
            first, *others = (encode({name: level}) for level in levels[name])
            for level, block in zip(levels[name][1:], others):
                effects[f"{name}[T.{level}]"] = change(first, block)
        elif not model.is_numeric(name):
            effects[name] = _no_effect
        else:
            values, seen = rows[name].to_numpy(float), data[name].to_numpy(float)
            rates = []
            for size in (1.0, 0.25):
                low, high = _nudged(values, seen[np.isfinite(seen)], size)
                ends = encode({name: low}), encode({name: high})
                rates.append(_rates(*ends, (high - low)[: len(share)]))
            times = values[: len(share)] if log_x else 1.0
            effects[name] = _derivative(model.structure, encode(), rates, share, times, log_y)
            if stepped and name in moves_step:
                effects[name] = _no_effect

    def link(theta: np.ndarray) -> np.ndarray:
        return np.column_stack([effect(theta) for effect in effects.values()])

    if not effects:
        raise ValueError("The model has no variables, so there are no marginal effects.")
    quantity = OfTheta(model.structure, pd.DataFrame(index=list(effects)), link)
    if not (isinstance(at, str) and at == "overall" and atexog is None):
        quantity.step_rows = [encode()]
    return quantity


def _is_step(fit: Fit) -> bool:
    """Say whether the slope is infinite, as a fit that is called flat may also have it."""
    estimates, structure = fit.estimates, fit.model.structure
    if fit.status == "flat":
        return bool(estimates.at_boundary[0, structure.first].any())
    return fit.status == "step"


def _change(
    structure: Structure, before: Block, after: Block, weight: np.ndarray, log_y: bool
) -> Effect:
    def effect(theta: np.ndarray) -> np.ndarray:
        old, new = (Mean(structure, block, theta).p for block in (before, after))
        change = np.log(new / old) if log_y else new - old
        return change @ weight / weight.sum()

    return effect


def _derivative(
    structure: Structure,
    block: Block,
    runs: list[np.ndarray],
    weight: np.ndarray,
    times: np.ndarray | float,
    log_y: bool,
) -> Effect:
    """Return the mean of `times` the derivative of P(y = 1), or of its logarithm.

    `runs` are the `_rates` over a short run and over a shorter.
    """
    parts, (rates, finer) = structure.slices, runs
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
        if block.offset is not None:
            total = total + mean.slopes[0] * rates[structure.size]
        total = total * times / (mean.p if log_y else 1.0)
        return np.where(weight > 0, total, 0.0) @ weight / weight.sum()

    return effect


def _rates(low: Block, high: Block, run: np.ndarray) -> np.ndarray:
    """Return the slope of each column of the designs, of any offset, and last of the biomarker.

    Differencing the mean instead would lose digits in the delta method.
    """
    rises = [b - a for a, b in zip(low.designs, high.designs)]
    if low.offset is not None and high.offset is not None:
        rises.append((high.offset - low.offset)[None])
    if low.z is not None and high.z is not None:
        leaves_zero = (np.minimum(low.z, high.z) < -FAR / 2) & (low.z != high.z)
        rises.append(np.where(leaves_zero, np.nan, high.z - low.z)[None])
    return np.concatenate(rises) / run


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
    z, offset = (None if x is None else x @ share for x in (block.z, block.offset))
    return Block(slice(0, 1), [x @ share for x in block.designs], z, offset=offset)
