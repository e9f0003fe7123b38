"""A mixed fit's curves: the typical or the population's, and each cluster's own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from clmodel._inference.intervals.base import Method
from clmodel._inference.level_tables import level_table
from clmodel._inference.mixed.bands import mixed_band
from clmodel._inference.mixed.cluster_levels import cluster_levels
from clmodel._inference.mixed.levels import level_of
from clmodel._inference.quantities.levels import Level
from clmodel._model.mixed.prediction import predict_clusters, predict_mixed, random_effects
from clmodel._model.mixed.record import MixedFit
from clmodel._options import probability
from clmodel._plots.canvas import (
    GREY,
    Style,
    figure_of,
    flag,
    line_key,
    literal,
    new_panels,
    percent,
    style,
    written,
)
from clmodel._plots.curves import Drawing, band_name, draw_observed, finish_axes, observed_groups
from clmodel._plots.forest import level_axis, plot_forest
from clmodel._plots.layout import MOST_PANELS, Layout, Names
from clmodel._plots.legend import add_legend
from clmodel._plots.marks import Wanted, find_marks, rows_to_mark
from clmodel._plots.observed import read_points
from clmodel._plots.panels import finish_grid, key_lines, panel_grid
from clmodel._plots.traces import Curve, draw_curve, trace
from clmodel._types import Table

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# More thin curves or labelled rows than these could not be told apart.
_MOST_CURVES, _MOST_LABELS = 60, 40


def make_layout(
    fit: MixedFit,
    x: str | None,
    by: Names,
    at: Table | None,
    log: bool | None,
    panels: Names | bool = False,
    among: list[str] | None = None,
) -> Layout:
    """Return the axis and the curves that the options ask for."""
    fit.require_success()
    layout = Layout(fit.model.wide, x, by, at, log, panels, among)
    layout.require_x()
    return layout


def level_to_mark(fit: MixedFit, layout: Layout, wanted: Wanted, marginal: bool) -> Level:
    """Return the `wanted` level of each of the layout's curves."""
    return level_of(fit.model, wanted, rows_to_mark(layout, wanted), layout.x, marginal)


def _mean(fit: MixedFit, marginal: bool, rows: pd.DataFrame) -> np.ndarray:
    return predict_mixed(fit, rows, "mean", marginal, False).to_numpy()


def _own_curves(
    fit: MixedFit, layout: Layout, k: int, clusters: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the `k`-th curve's coordinates, and columns of the typical and each cluster's own."""

    def figures(rows: pd.DataFrame) -> np.ndarray:
        covariates = fit.model.wide.covariates(pd.concat([rows] * len(clusters), ignore_index=True))
        found = predict_clusters(fit, covariates, np.repeat(clusters, len(rows)), "mean")
        return np.vstack([_mean(fit, False, rows), found.reshape(len(clusters), -1)]).T

    return trace(layout, k, Curve(partial(_mean, fit, False), figures))


def _draw_clusters(fit: MixedFit, layout: Layout, ax: Axes, looks: list[Style]) -> list[Artist]:
    """Draw a thin curve for each cluster, wherever it has data."""
    count = len(fit.model.labels)
    shown = np.unique(np.linspace(0, count - 1, min(count, _MOST_CURVES)).round().astype(int))
    for curves, mask in layout.members():
        own = np.intersect1d(fit.model.groups[mask], shown)
        for k in curves if len(own) else ():
            x, found = _own_curves(fit, layout, k, own)
            ax.plot(x, found[:, 1:], color=looks[k].colour, lw=0.5, alpha=0.35, gid="cluster")
    some = "each cluster" if len(shown) == count else f"{len(shown)} of {count:,} clusters"
    return [line_key(some, color=GREY if layout.shown else looks[0].colour, lw=0.5)]


def curve_name(marginal: bool) -> str:
    """Return the main curve's name in the legend."""
    return "population mean" if marginal else "typical cluster"


def mixed_drawing(
    fit: MixedFit,
    layout: Layout,
    methods: tuple[Method, Method],
    alpha: float,
    *,
    marginal: bool,
    simultaneous: bool,
    clusters: bool,
    points: bool | int | str,
    wanted: Wanted,
) -> Drawing:
    """Return the typical or the marginal curves, over the clusters' own and the data.

    The `methods` are those of the band and of the marks.
    """
    alpha, model = probability("alpha", alpha), fit.model

    def figures(rows: pd.DataFrame) -> np.ndarray:
        covariates = (model.wide if marginal else model.fixed).covariates(rows)
        table = mixed_band(fit, covariates, "mean", marginal, methods[0], alpha, simultaneous)[0]
        return table[[0, 2, 3]].T

    curve = Curve(partial(_mean, fit, marginal), figures)
    drawing = Drawing(
        curve,
        band_name(alpha, simultaneous),
        read_points(points, model.fixed.data.rows),
        name=curve_name(marginal),
        beneath=partial(_draw_clusters, fit) if flag("clusters", clusters) else None,
    )
    if not wanted:
        return drawing
    level = level_to_mark(fit, layout, wanted, marginal)
    marks = find_marks(fit.view(marginal), layout, curve, level, methods[1], alpha)
    return replace(drawing, marks=marks)


def _name(labels: pd.Index, i: int) -> str:
    return ", ".join(map(written, labels[i] if labels.nlevels > 1 else [labels[i]]))


def _chosen_clusters(labels: pd.Index, wanted: Sequence[object] | None, most: int) -> np.ndarray:
    if wanted is not None and not pd.api.types.is_list_like(wanted):
        raise TypeError(f"clusters must be a list of labels, such as {labels[:2].tolist()}.")
    listed = labels if wanted is None else list(wanted)
    if not 0 < len(listed) <= most:
        raise ValueError(
            f"A figure takes 1 to {most} clusters, not {len(listed):,}. Choose some, as in "
            f"clusters={labels[:2].tolist()}."
        )
    for label in listed:
        is_whole = labels.nlevels == 1 or (
            isinstance(label, tuple) and len(label) == labels.nlevels
        )
        if not is_whole or label not in labels:
            raise ValueError(f"clusters has {label!r}, but the labels are like {labels[0]!r}.")
    return np.asarray(labels.get_indexer(listed))


def plot_clusters(
    fit: MixedFit, layout: Layout, wanted: Sequence[object] | None, ncols: int | None
) -> Figure:
    """Plot a small panel for each cluster: its data, its curves, and the typical ones."""
    model, labels, count = fit.model, fit.model.labels, len(layout.rows)
    chosen = _chosen_clusters(labels, wanted, MOST_PANELS)
    panels = panel_grid(["\n".join(key_lines(labels, cluster)) for cluster in chosen], ncols)
    looks = [style(k) for k in range(count)]
    traces = [_own_curves(fit, layout, k, chosen) for k in range(count)]
    groups = list(zip(layout.members(), observed_groups(layout, looks)))
    for i, (ax, cluster) in enumerate(zip(panels, chosen)):
        layout.axis.apply(ax)
        inside, observed = model.groups == cluster, []
        for (curves, mask), group in groups:
            if not (own := inside[mask]).any():
                continue
            observed.append(replace(group, mask=mask & inside, position=group.position[own]))
            for k in curves:
                x, found = traces[k]
                ax.plot(x, found[:, 0], color=GREY, lw=0.7, ls=":", gid="typical")
                draw_curve(ax, x, found[:, [i + 1] * 3], looks[k], layout.label(k) or "own curve")
        keys = [line_key(curve_name(False), lw=0.7, ls=":"), *draw_observed(ax, observed, 0)]
        finish_axes(ax, layout.model, layout.x, [])
        add_legend(ax, keys, layout.note())
    return finish_grid(panels)


def plot_levels(
    fit: MixedFit,
    wanted: Wanted,
    at: Table | None,
    variable: str | None,
    method: Method,
    alpha: float,
    *,
    clusters: bool | Sequence[object],
    marginal: bool,
    sort: bool,
    log: bool | None,
    ax: Axes | None,
) -> Figure:
    """Plot the clusters' own levels, and below them the typical or the marginal ones."""
    fit.require_success()
    model, labels, alpha = fit.model, fit.model.labels, probability("alpha", alpha)
    level = level_of(model, wanted, at, variable, marginal)
    scale = level_axis([model.fixed], variable, log)
    table = level_table(fit.view(marginal), level, method, alpha)
    if clusters is False:
        return plot_forest(table, level.kind, scale, alpha, sort, ax)
    chosen = _chosen_clusters(labels, None if clusters is True else clusters, len(labels))
    own, owners = cluster_levels(fit, chosen, wanted, at, variable, alpha)
    both = pd.concat([own, table], ignore_index=True)
    names = [_name(labels, i) for i in owners] + [curve_name(marginal)] * len(table)
    heading = ", ".join(model.group_names)
    both.insert(0, heading + "_" * (heading in both), names)
    return plot_forest(both, level.kind, scale, alpha, sort, ax, len(table))


def plot_effects(fit: MixedFit, alpha: float) -> Figure:
    """Plot each cluster's effects with their intervals, in the order of the most marked effect."""
    fit.require_success()
    reach = fit.typical.reference.quantile(probability("alpha", alpha))
    effects, errors = random_effects(fit)
    count, labelled = len(effects), len(effects) <= _MOST_LABELS
    marked = np.nan_to_num((effects.std() / errors.mean()).to_numpy()).argmax()
    order = np.argsort(effects.to_numpy()[:, marked], kind="stable")
    size = (1.0 + 3.0 * effects.shape[1], 1.4 + 0.16 * min(count, _MOST_LABELS))
    panels, y, colour = (
        new_panels([1.0] * effects.shape[1], size),
        np.arange(count),
        style(0).colour,
    )
    for ax, name in zip(panels, effects):
        centre, error = (table[name].to_numpy()[order] for table in (effects, errors))
        ax.axvline(0.0, color=GREY, lw=0.7, ls=":")
        ends = centre - reach * error, centre + reach * error
        ax.hlines(y, *ends, color=colour, lw=1, alpha=1.0 if labelled else 0.3, gid="interval")
        ax.plot(centre, y, "o", color=colour, ms=4 if labelled else 1, gid="estimate")
        ax.set_xlabel(literal(name))
    if labelled:
        panels[0].set_yticks(y, [literal(_name(effects.index, i)) for i in order], fontsize="small")
    panels[0].set_ylabel(literal(", ".join(fit.model.group_names) + ", by rank" * (not labelled)))
    figure = figure_of(panels[0])
    figure.suptitle(literal(f"Random effects, with {percent(alpha)} intervals"), fontsize="medium")
    return figure
