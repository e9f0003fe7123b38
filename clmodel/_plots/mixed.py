"""A mixed fit's curves: the typical or the population's, and each cluster's own."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from clmodel._inference.intervals.base import Method
from clmodel._inference.mixed.bands import mixed_band
from clmodel._model.mixed.prediction import predict_clusters, predict_mixed, random_effects
from clmodel._model.mixed.record import MixedFit
from clmodel._options import probability
from clmodel._plots.canvas import (
    GREY,
    Style,
    add_legend,
    band_key,
    entry,
    figure_of,
    flag,
    get_axes,
    line_key,
    literal,
    new_panels,
    percent,
    probability_top,
    style,
    written,
)
from clmodel._plots.curves import response_label
from clmodel._plots.layout import Layout
from clmodel._plots.panels import finish_grid, panel_grid
from clmodel._plots.tally import Tally
from clmodel._types import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS = 161
# More thin curves, panels or labelled rows than these could not be told apart.
_MOST_CURVES, _MOST_PANELS, _MOST_LABELS = 60, 36, 40


def make_layout(
    fit: MixedFit, x: str | None, by: str | Sequence[str] | None, at: Table | None, log: bool | None
) -> Layout:
    """Return the axis and the curves that the options ask for."""
    fit.require_success()
    layout = Layout(fit.model.wide, x, by, at, log)
    layout.require_x()
    return layout


def _along(layout: Layout, k: int) -> tuple[np.ndarray, pd.DataFrame]:
    """Return where to draw the `k`-th curve, and its rows. Dose 0 has a short piece of its own."""
    axis = layout.axis
    position = np.linspace(axis.low, axis.high, _POINTS)
    values = np.clip(axis.coordinate(position), *axis.ends)
    if axis.has_apart:
        position = np.append(axis.apart + 0.22 * axis.gap * np.array([-1.0, 1.0, np.nan]), position)
        values = np.append([axis.outside] * 3, values)
    return axis.coordinate(position), layout.along(k, values)


def _own_curves(fit: MixedFit, rows: pd.DataFrame, clusters: np.ndarray) -> np.ndarray:
    """Return each cluster's predictions at the same `rows`, as columns."""
    covariates = fit.model.wide.covariates(pd.concat([rows] * len(clusters), ignore_index=True))
    found = predict_clusters(fit, covariates, np.repeat(clusters, len(rows)), "mean")
    return found.reshape(len(clusters), -1).T


def _draw_points(ax: Axes, layout: Layout, rows: np.ndarray, look: Style, size: float) -> None:
    data, axis = layout.model.data, layout.axis
    position = axis.position(data.frame[layout.x].to_numpy(float)[rows])
    trials = np.ones(len(position)) if data.rows.trials is None else data.rows.trials[rows]
    tally = Tally(position, trials, data.rows.successes[rows], apart=axis.apart)
    position, (trials, successes) = tally.pooled(tally.default_bins(data.rows.trials is not None))
    ax.scatter(
        axis.coordinate(position),
        successes / trials,
        s=np.maximum(size * trials / trials.max(), 5),
        marker=look.marker,
        facecolors="none",
        edgecolors=look.colour,
        linewidths=0.9,
        zorder=4,
        gid="observed",
    )


def _groups(layout: Layout) -> list[tuple[int, np.ndarray, Style]]:
    """Return each curve that has data, a mask of its rows, and the style of their points."""
    return [
        (k, rows, style(k) if len(curves) == 1 else style(j)._replace(colour=GREY))
        for j, (curves, rows) in enumerate(layout.members())
        for k in curves
    ]


def plot_curves(
    fit: MixedFit,
    layout: Layout,
    ax: Axes | None,
    method: Method,
    alpha: float,
    *,
    marginal: bool,
    simultaneous: bool,
    clusters: bool,
    points: bool,
) -> Figure:
    """Plot the typical or the marginal curves, over the clusters' own and the pooled data."""
    alpha, simultaneous = probability("alpha", alpha), flag("simultaneous", simultaneous)
    clusters, points, model = flag("clusters", clusters), flag("points", points), fit.model
    ax, traces = get_axes(ax), [_along(layout, k) for k in range(len(layout.rows))]
    layout.axis.apply(ax)
    banded = False
    for k, (x, rows) in enumerate(traces):
        covariates = (model.wide if marginal else model.fixed).covariates(rows)
        table = mixed_band(fit, covariates, "mean", marginal, method, alpha, simultaneous)[0]
        look, label = style(k), entry(layout.label(k)) if layout.shown else None
        ax.plot(
            x, table[0], color=look.colour, ls=look.dashes, lw=2, label=label, zorder=3, gid="curve"
        )
        ax.fill_between(x, *table[2:], color=look.colour, alpha=0.2, lw=0, gid="band")
        banded |= bool((table[3] > table[2]).any())
    colour = GREY if layout.shown else style(0).colour
    keys = [line_key("population mean" if marginal else "typical cluster", color=colour, lw=2)]
    kind = "simultaneous" if simultaneous else "pointwise"
    keys += [band_key(f"{percent(alpha)} {kind} band")] * banded
    count = len(model.labels)
    shown = np.unique(np.linspace(0, count - 1, min(count, _MOST_CURVES)).round().astype(int))
    for k, rows_used, look in _groups(layout):
        if clusters and len(own := np.intersect1d(model.groups[rows_used], shown)):
            x, curves = traces[k][0], _own_curves(fit, traces[k][1], own)
            ax.plot(x, curves, color=style(k).colour, lw=0.5, alpha=0.45, zorder=2, gid="cluster")
        if points:
            _draw_points(ax, layout, rows_used, look, 40)
    some = "each cluster" if len(shown) == count else f"{len(shown)} of {count:,} clusters"
    keys += [line_key(some, color=colour, lw=0.5)] * clusters
    keys += [line_key("observed, pooled", marker="o", mfc="none", ls="")] * points
    top = probability_top(ax)
    ax.set(xlabel=literal(layout.x), ylabel=literal(response_label(model.fixed.about)))
    ax.set_ylim(-0.03 * top, 1.03 * top)
    add_legend(ax, keys, layout.note())
    return figure_of(ax)


def _name(labels: pd.Index, i: int) -> str:
    return ", ".join(map(written, labels[i] if labels.nlevels > 1 else [labels[i]]))


def _chosen_clusters(labels: pd.Index, wanted: Sequence[object] | None) -> np.ndarray:
    if wanted is not None and not pd.api.types.is_list_like(wanted):
        raise TypeError(f"clusters must be a list of labels, such as {labels[:2].tolist()}.")
    listed = labels if wanted is None else list(wanted)
    if not 0 < len(listed) <= _MOST_PANELS:
        raise ValueError(
            f"A figure takes 1 to {_MOST_PANELS} clusters, not {len(listed):,}. Choose some, as in "
            f"clusters={labels[:2].tolist()}."
        )
    for label in listed:
        if label not in labels or (labels.nlevels > 1 and np.size(label) != labels.nlevels):
            raise ValueError(f"clusters has {label!r}, but the labels are like {labels[0]!r}.")
    return np.asarray(labels.get_indexer(listed))


def plot_clusters(fit: MixedFit, layout: Layout, wanted: Sequence[object] | None) -> Figure:
    """Plot a small panel for each cluster: its data, its curves, and the typical ones."""
    model, labels = fit.model, fit.model.labels
    chosen = _chosen_clusters(labels, wanted)
    panels = panel_grid([_name(labels, cluster) for cluster in chosen])
    for ax in panels:
        layout.axis.apply(ax)
    groups = _groups(layout)
    for k, rows_used, look in groups:
        x, rows = _along(layout, k)
        typical = predict_mixed(fit, rows, "mean", False, False)
        for ax, cluster, own in zip(panels, chosen, _own_curves(fit, rows, chosen).T):
            if (used := rows_used & (model.groups == cluster)).any():
                ax.plot(x, typical, color=GREY, lw=0.7, ls=":", gid="typical")
                ax.plot(x, own, color=style(k).colour, ls=style(k).dashes, lw=1.3, gid="cluster")
                _draw_points(ax, layout, used, look, 14)
    keys = [
        line_key(layout.label(k) or "own curve", color=style(k).colour, ls=style(k).dashes)
        for k, _, _ in groups
    ]
    for ax in panels:
        top = probability_top(ax)
        ax.set(xlabel=literal(layout.x), ylabel=literal(response_label(model.fixed.about)))
        ax.set_ylim(-0.05 * top, 1.05 * top)
        add_legend(ax, [*keys, line_key("typical cluster", lw=0.7, ls=":")], layout.note())
    return finish_grid(panels)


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
