"""One curve along the axis: where to evaluate it, and how to draw it with its band."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from clmodel._inference.bands import band
from clmodel._inference.intervals.base import Method
from clmodel._inference.intervals.delta import working_estimates
from clmodel._inference.quantities.base import Quantity
from clmodel._model.fit import Fit
from clmodel._model.prediction import predict
from clmodel._plots.canvas import Style, entry, is_panel
from clmodel._plots.layout import Layout

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Curve(NamedTuple):
    """What to draw, as functions of rows of covariates.

    Attributes
    ----------
    value : callable
        Gives the estimates alone, which is cheap.
    figures : callable
        Gives columns of the estimates and the two ends of their band.
    """

    value: Callable[[pd.DataFrame], np.ndarray]
    figures: Callable[[pd.DataFrame], np.ndarray]


def prediction_curve(
    fit: Fit, which: str, method: Method, alpha: float, simultaneous: bool = False
) -> Curve:
    """Return the curve of the mean, or of a component."""

    def value(rows: pd.DataFrame) -> np.ndarray:
        covariates = fit.model.covariates(rows)
        return predict(fit.model, fit.estimates.limit[0], covariates, which).to_numpy()

    return Curve(value, lambda rows: band(fit, rows, which, method, alpha, simultaneous))


def quantity_curve(
    fit: Fit,
    quantity_at: Callable[[pd.DataFrame], Quantity],
    method: Method,
    alpha: float,
    simultaneous: bool,
) -> Curve:
    """Return the curve of a quantity that has a value at each row."""

    @np.errstate(all="ignore")
    def value(rows: pd.DataFrame) -> np.ndarray:
        quantity = quantity_at(rows)
        return np.asarray(quantity.back(working_estimates(fit, quantity)))

    @np.errstate(all="ignore")
    def figures(rows: pd.DataFrame) -> np.ndarray:
        dimension = fit.estimated if simultaneous else 1
        ends = method.chosen(len(rows)).ends(quantity_at(rows), alpha, dimension)
        return np.vstack([value(rows), ends]).T

    return Curve(value, figures)


def trace(layout: Layout, k: int, curve: Curve) -> tuple[np.ndarray, np.ndarray]:
    """Return the `k`-th curve's coordinates, and its figures. Dose 0 has a short piece apart."""
    axis = layout.axis

    def values(position: np.ndarray) -> np.ndarray:
        # Rounding must not take a spline beyond its outer knots.
        return np.clip(axis.coordinate(position), *axis.ends)

    # A small panel has fewer pixels to fill.
    position = np.linspace(axis.low, axis.high, 81 if layout.panels else 241)
    found = curve.value(layout.along(k, values(position)))
    # Subdividing wherever the curve jumps makes a step upright and a steep rise smooth.
    for _ in range(5):
        steep = np.abs(np.diff(found)) > max(
            (0.06 if layout.panels else 0.02) * np.ptp(found), 1e-9
        )
        if not steep.any():
            break
        extra = np.linspace(position[:-1][steep], position[1:][steep], 9)[1:-1].ravel()
        position, order = np.unique(np.concatenate([position, extra]), return_index=True)
        found = np.concatenate([found, curve.value(layout.along(k, values(extra)))])[order]
    along = np.append(values(position), [axis.outside] * axis.has_apart)
    figures = curve.figures(layout.along(k, along))
    if axis.has_apart:
        position = np.concatenate([axis.stub, position])
        figures = np.vstack([figures[[-1, -1]], np.full(figures.shape[1], np.nan), figures[:-1]])
    return axis.coordinate(position), figures


def bare(value: Callable[[pd.DataFrame], np.ndarray]) -> Curve:
    """Return a curve without a band."""
    return Curve(value, lambda rows: np.tile(value(rows), (3, 1)).T)


def draw_curve(ax: Axes, x: np.ndarray, figures: np.ndarray, look: Style, label: str) -> bool:
    """Draw a curve, and its band where there is one; return whether there is any."""
    ax.plot(
        x,
        figures[:, 0],
        color=look.colour,
        linestyle=look.dashes,
        linewidth=1.4 if is_panel(ax) else 1.8,
        label=entry(label) if label else None,
        zorder=3,
        gid="curve",
    )
    shaded = bool((figures[:, 2] > figures[:, 1]).any())
    if shaded:
        known = np.isfinite(figures).all(1)
        ends = figures[:, 1], figures[:, 2]
        ax.fill_between(x, *ends, where=known, color=look.colour, alpha=0.16, lw=0, gid="band")
    return shaded
