"""Fitted curves over the data: the one drawing that all classes of results share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from clmodel._data import About
from clmodel._model.record import Model
from clmodel._model.summary import outcome_name
from clmodel._plots.canvas import (
    GREY,
    Style,
    band_key,
    flag,
    is_panel,
    line_key,
    literal,
    percent,
    probability_top,
    style,
    styles_for,
)
from clmodel._plots.layout import Layout
from clmodel._plots.legend import add_legend
from clmodel._plots.marks import Marks, draw_marks
from clmodel._plots.observed import REPLICATES, Observed, draw_points, draw_rugs, draw_smoothers
from clmodel._plots.traces import Curve, draw_curve, trace

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

# A curve that a fixed asymptote keeps this high, as guessing does, leaves out the axis below it.
_LEAST_FLOOR = 0.2


@dataclass(frozen=True, eq=False)
class Drawing:
    """What a plot of curves shows.

    Attributes
    ----------
    curve : Curve
    band : str
        The band's name in the legend.
    points : int, str or None
        From `read_points`.
    name : str
        The curve's name in the legend.
    ylabel : str
        Set it if the curve is not the response's probability.
    beneath : callable, optional
        Draws more for a layout in its curves' styles, and returns keys for the legend.
    """

    curve: Curve
    band: str
    points: int | str | None = None
    smooth: bool = False
    rug: bool = False
    marks: Marks | None = None
    name: str = "fitted"
    ylabel: str = ""
    beneath: Callable[[Layout, Axes, list[Style]], list[Artist]] | None = None


def response_label(about: About) -> str:
    """Return the name of the modelled probability."""
    name, event = about.response, about.event
    return f"P({name if event in ('1', 'True') else outcome_name(name, event)})"


def band_name(alpha: float, simultaneous: bool) -> str:
    """Return a band's name in the legend."""
    kind = "simultaneous" if flag("simultaneous", simultaneous) else "pointwise"
    return f"{percent(alpha)} {kind} band"


def observed_groups(layout: Layout, looks: list[Style]) -> list[Observed]:
    """Return each group's responses, in its curve's style; grey if several curves share it."""
    data, axis = layout.model.data, layout.axis
    values, out = data.frame[layout.x].to_numpy(float), []
    for j, (curves, mask) in enumerate(layout.members()):
        look = looks[curves[0]] if len(curves) == 1 else style(j)._replace(colour=GREY)
        out.append(Observed(data.rows, mask, axis.position(values[mask]), axis, look))
    return out


def draw_fit(drawing: Drawing, layout: Layout, ax: Axes) -> None:
    """Draw a layout's curves, with all that goes with them."""
    axis, labels = layout.axis, [layout.label(k) for k in range(len(layout.rows))]
    looks, banded, middles = styles_for(ax, labels), False, []
    axis.apply(ax)
    for k, (look, label) in enumerate(zip(looks, labels)):
        x, figures = trace(layout, k, drawing.curve)
        banded |= draw_curve(ax, x, figures, look, label)
        middles.append((np.fmin.reduce(figures[:, 0]) + np.fmax.reduce(figures[:, 0])) / 2)
    keys: list[Artist] = []
    if not layout.shown:
        keys.append(line_key(drawing.name, color=looks[0].colour, ls=looks[0].dashes, lw=1.8))
    elif drawing.name != "fitted":
        keys.append(line_key(drawing.name, lw=1.8))
    keys += [band_key(drawing.band)] * banded
    if drawing.beneath is not None:
        keys += drawing.beneath(layout, ax, looks)
    with_data = drawing.points is not None or drawing.smooth or drawing.rug
    groups = observed_groups(layout, looks) if with_data else []
    keys += draw_observed(ax, groups, drawing.points, drawing.smooth)
    if drawing.marks is not None:
        numbers = layout.rows.index
        by_curve = dict(zip(numbers, looks)), dict(zip(numbers, middles))
        keys += draw_marks(ax, axis, drawing.marks, *by_curve)
    inset = finish_axes(ax, layout.model, layout.x, groups if drawing.rug else [], drawing.ylabel)
    add_legend(ax, keys, layout.note(), inset=inset)


def draw_observed(
    ax: Axes, groups: list[Observed], points: int | str | None, smooth: bool = False
) -> list[Artist]:
    """Draw the points and the smoothers, and return their keys for the legend."""
    keys: list[Artist] = []
    if groups and points is not None:
        draw_points(ax, groups, points)
        text = "observed" + ", by replicate" * (points == REPLICATES)
        text += ", weighted" * (groups[0].rows.sampling_weights is not None)
        keys.append(line_key(text, marker="o", mfc="none", ls=""))
    if groups and smooth:
        draw_smoothers(ax, groups)
        keys.append(line_key("kernel smoother", linewidth=0.8))
    return keys


def finish_axes(
    ax: Axes, model: Model, xlabel: str, rugs: list[Observed], ylabel: str = ""
) -> float:
    """Set the labels and the vertical scale, and draw any `rugs` beyond its ends.

    Return the share of the height that each margin takes.
    """
    if ylabel:
        # Protection is negative where the risk rises, and then has no lower bound.
        bottom, top = float(np.clip(ax.dataLim.y0, -1.0, 0.0)), 1.0
    else:
        bottom, top = _probability_range(ax, model)
    margin = draw_rugs(ax, rugs, bottom, top) if rugs else 0.05 if is_panel(ax) else 0.03
    ax.set_ylim(bottom - margin * (top - bottom), top + margin * (top - bottom))
    ax.set(xlabel=literal(xlabel), ylabel=literal(ylabel or response_label(model.about)))
    if rugs and not is_panel(ax):
        ax.set_yticks([y for y in ax.get_yticks() if bottom - 1e-9 <= y <= top + 1e-9])
    return margin / (1 + 2 * margin)


def _probability_range(ax: Axes, model: Model) -> tuple[float, float]:
    """Return the part of the scale that is needed, and draw a line at any guess rate."""
    fixed = model.encoder.fixed.values() if model.built_in == "asymptote" else ()
    floors = [x for x in fixed if _LEAST_FLOOR <= x <= ax.dataLim.y1 and x < 1]
    # With the other asymptote free, a fixed one is the floor unless the curve runs below it.
    curves = [line.get_ydata() for line in ax.lines if line.get_gid() == "curve"]
    lowest = np.fmin.reduce(np.concatenate([[1.0], *curves]))
    if not floors or lowest < min(floors) - 1e-9:
        return 0.0, probability_top(ax)
    ax.axhline(min(floors), color=GREY, lw=0.6, ls=(0, (1, 3)), zorder=1, gid="chance")
    return max(np.floor(20 * min(ax.dataLim.y0, *floors) - 0.2) / 20, 0.0), 1.0
