"""Each public plot: its options are checked here, and the drawing is left to the other files."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from clmodel._inference.intervals.base import Method
from clmodel._model.fit import Fit
from clmodel._options import choose, probability, whole_number
from clmodel._plots.canvas import figure_of, flag, get_axes, literal, new_panels, percent
from clmodel._plots.checks import draw_calibration, draw_residuals
from clmodel._plots.criteria import draw_profile, draw_scores, profile_table
from clmodel._plots.curves import draw_asymptotes, draw_components, draw_fit, runs_along
from clmodel._plots.layout import Layout, variables_of
from clmodel._types import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Names = str | Sequence[str] | None


def _require_plottable(fit: Fit, alpha: float) -> None:
    probability("alpha", alpha)
    fit.model.data  # noqa: B018 (it raises if the data was removed)
    fit.require_success()


def make_layout(
    fit: Fit, alpha: float, x: str | None, by: Names, at: Table | None, log: bool | None
) -> Layout:
    """Return the axis and the curves that the options ask for."""
    _require_plottable(fit, alpha)
    return Layout(fit.model, x, by, at, log)


def plot_fit(
    fit: Fit,
    layout: Layout,
    ax: Axes | None,
    method: Method,
    alpha: float,
    simultaneous: bool,
    points: bool | int,
    smooth: bool,
    rug: bool,
) -> Figure:
    """Plot the fitted curves and their bands over the data."""
    bins = 0 if points is True else None if points is False else whole_number("points", points)
    switches = {"simultaneous": simultaneous, "smooth": smooth, "rug": rug}
    switches = {name: flag(name, value) for name, value in switches.items()}
    layout.require_x()
    ax = get_axes(ax)
    draw_fit(fit, layout, ax, method=method, alpha=alpha, bins=bins, **switches)
    return figure_of(ax)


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
    ax = get_axes(ax)
    draw_asymptotes(fit, layout, ax, method, alpha, lines.astype(float))
    return figure_of(ax)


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
        widths = [3.6 if runs_along(layout, name) else 2.0 for name in names]
        panels = new_panels(widths, (0.6 + sum(widths), 3.4))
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


def plot_calibration(fit: Fit, ax: Axes | None, alpha: float, bins: int) -> Figure:
    """Plot observed proportions against predicted probabilities."""
    _require_plottable(fit, alpha)
    bins = whole_number("bins", bins)
    ax = new_panels([1.0], (4.4, 4.2))[0] if ax is None else get_axes(ax)
    draw_calibration(fit, ax, bins, alpha)
    return figure_of(ax)


def plot_residuals(
    fit: Fit, ax: Axes | None, alpha: float, x: str | None, bins: int | None
) -> Figure:
    """Plot binned or Pearson residuals."""
    _require_plottable(fit, alpha)
    x = None if x is None else choose("x", x, variables_of(fit.model))
    bins = None if bins is None else whole_number("bins", bins)
    ax = get_axes(ax)
    draw_residuals(fit, ax, x, bins, alpha)
    return figure_of(ax)


def plot_profile(fit: Fit, ax: Axes | None, alpha: float, name: str) -> Figure:
    """Plot a parameter's profile."""
    _require_plottable(fit, alpha)
    table = profile_table(fit, name, alpha)
    ax = get_axes(ax)
    draw_profile(fit, ax, name, table, alpha)
    return figure_of(ax)


def plot_scores(table: pd.DataFrame, score: str, best: int, ax: Axes | None = None) -> Figure:
    """Plot cross-validation scores against the penalty, and ring the row `best`."""
    ax = get_axes(ax)
    draw_scores(table, score, best, ax)
    return figure_of(ax)
