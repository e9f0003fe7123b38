"""The parts of a fitted curve: its asymptotes, and its components."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from clmodel._inference.bands import band
from clmodel._inference.intervals.base import Method
from clmodel._inference.intervals.delta import Delta
from clmodel._inference.quantities.rates import asymptotes
from clmodel._inference.tables import report
from clmodel._model.fit import Fit
from clmodel._plots.axis import name_ticks
from clmodel._plots.canvas import (
    GREY,
    draw_intervals,
    interval_keys,
    literal,
    no_interval_key,
    style,
    styles_for,
    written,
)
from clmodel._plots.curves import finish_axes
from clmodel._plots.layout import Layout, variables_of
from clmodel._plots.legend import add_legend
from clmodel._plots.traces import bare, draw_curve, prediction_curve, trace

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_asymptotes(
    fit: Fit, layout: Layout, ax: Axes, method: Method, alpha: float, reference: np.ndarray
) -> None:
    """Draw the curves, and beyond each end the asymptote that it tends to."""
    labels = [layout.label(k) for k in range(len(layout.rows))]
    axis, looks, drawn = layout.axis, styles_for(ax, labels), []
    curve = bare(prediction_curve(fit, "mean", method, alpha).value)
    step = min(0.03, 0.2 / len(looks))
    room = 0.05 + step * len(looks)
    axis.apply(ax, room, room)
    for k, look in enumerate(looks):
        draw_curve(ax, *trace(layout, k, curve), look, labels[k])
        ends = layout.along(k, axis.ends)
        first = band(fit, ends, layout.model.components[0], Delta(fit), alpha)[:, 0]
        # Without a biomarker, the first component may fall along the axis.
        order = (1, 0) if first[0] > first[1] else (0, 1)
        tables = [
            report(fit, asymptotes(fit.model, ends.iloc[[side]]), method, alpha) for side in (0, 1)
        ]
        bars = np.array([t.iloc[j, [-4, -2, -1]] for t, j in zip(tables, order)], dtype=float)
        places = np.array(
            [axis.left - (room - 0.005) * axis.length, axis.high + 0.01 * axis.length]
        )
        draw_intervals(ax, axis.coordinate(places + (k + 0.7) * step * axis.length), bars, look)
        drawn.append(bars)
    for x in axis.coordinate(axis.position(reference)):
        ax.axvline(x, color=GREY, linestyle=":", linewidth=0.9, zorder=1, gid="reference")
        ax.set_xlim(min(x, ax.get_xlim()[0]), max(x, ax.get_xlim()[1]))
    finish_axes(ax, layout.model, layout.x, [])
    add_legend(ax, interval_keys(np.concatenate(drawn), alpha), layout.note())


def distinct_curves(layout: Layout, used: list[str]) -> dict[str, int]:
    """Return the label and number of each curve that differs in the variables `used`."""
    found: dict[str, int] = {}
    for k in range(len(layout.rows)):
        found.setdefault(layout.label(k, used), k)
    return found


def _component_curves(
    fit: Fit, layout: Layout, ax: Axes, names: list[str], method: Method, alpha: float
) -> str:
    """Draw the components along the axis; return its label."""
    layout.axis.apply(ax)
    for name in names:
        for label, k in distinct_curves(layout, variables_of(layout.model, name)).items():
            text = ", ".join(filter(None, [name * (len(names) > 1), label]))
            x, figures = trace(layout, k, prediction_curve(fit, name, method, alpha))
            draw_curve(ax, x, figures, styles_for(ax, [text])[0], text)
    add_legend(ax)
    return layout.x


def _component_groups(
    fit: Fit, layout: Layout, ax: Axes, names: list[str], method: Method, alpha: float
) -> str:
    """Draw the components side by side for each group; return the axis's label."""
    model, ticks, heading, unknown = layout.model, list[str](), "", False
    rows = layout.rows.assign(**{layout.x: layout.axis.ends[1]} if layout.x else {})
    for name in names:
        used = variables_of(model, name)
        shown = [variable for variable in layout.shown if variable in used]
        figures = band(fit, rows, name, method, alpha)
        unknown |= bool(np.isnan(figures).any())
        for j, (label, k) in enumerate(distinct_curves(layout, used).items()):
            draw_intervals(ax, [len(ticks)], figures[[k]], style(j))
            label = "fixed" if name in model.encoder.fixed else label
            if len(names) > 1:
                label = f"{name}\n{label}"
            elif shown:
                heading = ", ".join(shown)
                label = ", ".join(written(rows[variable].iloc[k]) for variable in shown)
            ticks.append(label)
    name_ticks(ax, ticks)
    add_legend(ax, [no_interval_key()] * unknown)
    return heading


def runs_along(layout: Layout, name: str) -> bool:
    """Say whether a component depends on the variable along the axis."""
    return layout.x in variables_of(layout.model, name)


def draw_components(
    fit: Fit, layout: Layout, ax: Axes, names: list[str], method: Method, alpha: float
) -> None:
    """Draw some components on one Axes: along it if any depends on `x`, or else by group."""
    ax.set_ylim(-0.03, 1.03)
    along = any(runs_along(layout, name) for name in names)
    heading = (_component_curves if along else _component_groups)(
        fit, layout, ax, names, method, alpha
    )
    # A narrow panel has no room for the note in its legend.
    note = layout.note([v for name in names for v in variables_of(layout.model, name)])
    ax.set_xlabel(literal(f"{heading}\n{note}".strip()))
    if len(names) == 1:
        ax.set_title(literal(names[0]), fontsize="medium")
