"""Each public plot: its options are checked here, and the drawing is left to the other files."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from clmodel._inference.intervals.auto import Auto
from clmodel._inference.intervals.base import Method
from clmodel._inference.intervals.fieller import Fieller
from clmodel._inference.quantities.base import Quantity
from clmodel._inference.quantities.benchmark import BenchmarkDose
from clmodel._inference.quantities.direction import reversed_direction
from clmodel._inference.quantities.levels import Heights, Level, make_level
from clmodel._inference.quantities.rates import require_direction
from clmodel._model.fit import Fit
from clmodel._model.record import Model
from clmodel._options import choose, probability, whole_number
from clmodel._plots.canvas import figure_of, flag, get_axes, is_panel, literal, new_panels, percent
from clmodel._plots.checks import draw_calibration, draw_residuals
from clmodel._plots.criteria import draw_profile, draw_scores, profile_table
from clmodel._plots.curves import Drawing, band_name, draw_fit
from clmodel._plots.layout import Layout, Names, variables_of
from clmodel._plots.marks import Wanted, find_marks, rows_to_mark
from clmodel._plots.observed import read_points
from clmodel._plots.panels import draw_layout
from clmodel._plots.parts import distinct_curves, draw_asymptotes, draw_components, runs_along
from clmodel._plots.traces import prediction_curve, quantity_curve
from clmodel._types import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The axis grows by up to this share of its length, at each end, to show a marked level.
_REACH = 0.6


def require_plottable(fit: Fit, alpha: float) -> None:
    """Refuse a bad `alpha`, and a fit that failed or has no data."""
    probability("alpha", alpha)
    fit.model.data  # noqa: B018 (it raises if the data was removed)
    fit.require_success()


def make_layout(
    fit: Fit,
    alpha: float,
    x: str | None,
    by: Names,
    at: Table | None,
    log: bool | None,
    panels: Names | bool = False,
    among: list[str] | None = None,
) -> Layout:
    """Return the axis and the curves that the options ask for."""
    require_plottable(fit, alpha)
    return Layout(fit.model, x, by, at, log, panels, among)


def panels_for(panels: Names | bool, ax: Axes | None) -> Names | bool:
    """Return the `panels` of a layout; the user's Axes leave no room for any."""
    if ax is None:
        return panels
    if panels is not None and panels is not False:
        raise ValueError("panels makes a new figure, so it cannot go with ax.")
    return False


def given(**heights: Heights) -> Wanted:
    """Return the keywords for a level that the user gave."""
    return {kind: height for kind, height in heights.items() if height is not None}


def level_to_mark(model: Model, layout: Layout, wanted: Wanted, risk: str = "extra") -> Level:
    """Return the `wanted` level of each of the layout's curves."""
    rows = rows_to_mark(layout, wanted)
    if "bmr" in wanted:
        return BenchmarkDose(model, wanted["bmr"], risk, rows, layout.x)
    return make_level(model, wanted, rows, layout.x)


def plot_curves(layout: Layout, drawing: Drawing, ax: Axes | None, ncols: int | None) -> Figure:
    """Plot a layout's curves, on an axis that reaches any marks that are not far from the data."""
    # The panels of separate fits are given one axis afterwards, which is that of their data.
    if drawing.marks is not None and (ax is None or not is_panel(get_axes(ax))):
        layout.axis = layout.axis.widened(drawing.marks.figures.ravel(), _REACH)
    return draw_layout(layout, partial(draw_fit, drawing), ax, ncols)


def _for_band(fit: Fit, method: Method, has_marks: bool) -> Method:
    """Return the band's method. Fieller's limits are for levels, so they go to the marks alone."""
    return Auto(fit) if has_marks and isinstance(method, Fieller) else method


def fit_drawing(
    fit: Fit,
    layout: Layout,
    method: Method,
    alpha: float,
    *,
    simultaneous: bool,
    points: bool | int | str,
    smooth: bool,
    rug: bool,
    wanted: Wanted,
    risk: str,
) -> Drawing:
    """Return the fitted curves with their bands and marks, and the data."""
    layout.require_x()
    if choose("risk", risk, ["extra", "added"]) != "extra" and "bmr" not in wanted:
        raise ValueError("risk says what kind of risk bmr is, so it needs bmr=.")
    curve = prediction_curve(fit, "mean", _for_band(fit, method, bool(wanted)), alpha, simultaneous)
    drawing = Drawing(
        curve,
        band_name(alpha, simultaneous),
        read_points(points, fit.model.data.rows),
        flag("smooth", smooth),
        flag("rug", rug),
    )
    if not wanted:
        return drawing
    level = level_to_mark(fit.model, layout, wanted, risk)
    return replace(drawing, marks=find_marks(fit, layout, curve, level, method, alpha))


def protection_variables(model: Model) -> list[str]:
    """Return the variables that the protection depends on."""
    require_direction(model, "plot_protection")
    skipped = "exposure" if model.built_in == "efficacy" else None
    return model.encoder.variables_in([x for x in model.encoder.variables if x != skipped])


def protection_drawing(
    fit: Fit,
    layout: Layout,
    quantity_at: Callable[[pd.DataFrame], Quantity],
    level: Level | None,
    methods: tuple[Method, Method],
    alpha: float,
    *,
    simultaneous: bool = False,
    rug: bool = False,
) -> Drawing:
    """Return the protection curves, with their bands and the marks of any `level`.

    The `methods` are those of the band and of the marks.
    """
    if not runs_along(layout, fit.model.components[0]):
        raise ValueError(f"x must be the titre's variable in plot_protection, not {layout.x}.")
    if (message := reversed_direction(fit)) is not None:
        raise ValueError(message)
    method = _for_band(fit, methods[0], level is not None)
    curve = quantity_curve(fit, quantity_at, method, alpha, simultaneous)
    name = band_name(alpha, simultaneous)
    drawing = Drawing(curve, name, rug=flag("rug", rug), ylabel="Protection")
    if level is None:
        return drawing
    marks = find_marks(fit, layout, curve, level, methods[1], alpha)
    return replace(drawing, marks=replace(marks, height=level.height))


def plot_asymptotes(
    fit: Fit, layout: Layout, ax: Axes | None, method: Method, alpha: float, reference: ArrayLike
) -> Figure:
    """Plot the curves, with the asymptotes' intervals beyond their ends."""
    first = fit.model.components[0]
    layout.require_x()
    if not runs_along(layout, first):
        raise ValueError(
            f"x must be in the {first} component, and {layout.x} is not: the curve along it "
            "does not run between the asymptotes."
        )
    lines = np.ravel(reference)
    if lines.dtype.kind not in "iuf" or not np.isfinite(lines).all():
        raise ValueError(f"reference must be finite values of {layout.x}, not {reference!r}.")
    if layout.axis.log and (lines <= 0).any():
        raise ValueError(f"reference must be positive on a log axis, not {reference!r}.")
    draw = partial(draw_asymptotes, fit, method=method, alpha=alpha, reference=lines.astype(float))
    return draw_layout(layout, draw, ax)


def plot_components(
    fit: Fit,
    layout: Layout,
    ax: Axes | Sequence[Axes] | None,
    method: Method,
    alpha: float,
    which: Names,
) -> Figure:
    """Plot each component's probability."""
    known = fit.model.compound.names
    wanted = known if which is None else which if isinstance(which, list | tuple) else [which]
    names = [choose("which", name, known) for name in wanted]
    if not names:
        raise ValueError(f"which must name at least one of {', '.join(known)}.")
    if ax is None:
        widths = [_component_width(layout, name) for name in names]
        panels = new_panels(widths, (0.6 + sum(widths), max(3.4, 0.2 * len(layout.rows) + 1)))
    else:
        panels = [get_axes(panel) for panel in np.ravel(np.array(ax, dtype=object))]
    if len(panels) not in (1, len(names)):
        raise ValueError(
            f"ax must be one Axes, or one for each of {', '.join(names)}; not {len(panels)}."
        )
    for panel, own in zip(panels, [names] if len(panels) == 1 else [[n] for n in names]):
        draw_components(fit, layout, panel, own, method, alpha)
    panels[0].set_ylabel(literal(f"Probability, with {percent(alpha)} interval"))
    return figure_of(panels[0])


def _component_width(layout: Layout, name: str) -> float:
    """Return the inches that a component needs, with room for the legend of many curves."""
    count = len(distinct_curves(layout, variables_of(layout.model, name)))
    return 3.6 + 2.0 * (count > 6) if runs_along(layout, name) else max(2.0, 0.32 * count)


def plot_calibration(fit: Fit, ax: Axes | None, alpha: float, bins: int) -> Figure:
    """Plot observed proportions against predicted probabilities."""
    require_plottable(fit, alpha)
    bins = whole_number("bins", bins)
    ax = new_panels([1.0], (4.4, 4.2))[0] if ax is None else get_axes(ax)
    draw_calibration(fit, ax, bins, alpha)
    return figure_of(ax)


def plot_residuals(
    fit: Fit, ax: Axes | None, alpha: float, x: str | None, bins: int | None
) -> Figure:
    """Plot binned or Pearson residuals."""
    require_plottable(fit, alpha)
    x = None if x is None else choose("x", x, variables_of(fit.model))
    bins = None if bins is None else whole_number("bins", bins)
    ax = get_axes(ax)
    draw_residuals(fit, ax, x, bins, alpha)
    return figure_of(ax)


def plot_profile(fit: Fit, ax: Axes | None, alpha: float, name: str) -> Figure:
    """Plot a parameter's profile."""
    require_plottable(fit, alpha)
    table = profile_table(fit, name, alpha)
    ax = get_axes(ax)
    draw_profile(fit, ax, name, table, alpha)
    return figure_of(ax)


def plot_scores(table: pd.DataFrame, score: str, best: int, ax: Axes | None = None) -> Figure:
    """Plot cross-validation scores against the penalty, and ring the row `best`."""
    ax = get_axes(ax)
    draw_scores(table, score, best, ax)
    return figure_of(ax)
