"""A forest plot: a row for each group, with its level and the interval."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from clmodel._inference.quantities.line import choose_variable
from clmodel._inference.tables import FIGURES
from clmodel._model.record import Model
from clmodel._plots.axis import Axis
from clmodel._plots.canvas import (
    GREY,
    figure_of,
    flag,
    get_axes,
    line_key,
    literal,
    new_panels,
    percent,
    style,
    written,
)
from clmodel._plots.layout import axis_for
from clmodel._plots.marks import DRAWN, draw_bar, level_name, quoted

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# More bars than this have no labels or numbers, which could not be read.
_MOST_LABELLED = 80
# In inches: a bar's row, and a small character.
_ROW, _CHARACTER = 0.24, 0.068
_LABEL = 34


def level_axis(models: Sequence[Model], variable: str | None, log: bool | None) -> tuple[Axis, str]:
    """Return the axis of the models' biomarker values, and its label."""
    name = choose_variable(models[0], variable)
    if name is None:
        # A biomarker made of several variables has its levels on its own scale.
        name = str(models[0].encoder.biomarker)
        parts = [np.asarray(model.data.covariates.biomarker) for model in models]
        log = flag("log", False if log is None else log)
    else:
        parts = [model.data.frame[name].to_numpy(float) for model in models]
        log = axis_for(models[0], name, log).log
    return Axis(np.concatenate(parts), log, name), name


def plot_forest(
    table: pd.DataFrame,
    kind: str,
    scale: tuple[Axis, str],
    alpha: float,
    sort: bool,
    ax: Axes | None,
    n_summaries: int = 0,
) -> Figure:
    """Plot a table of levels, whose heights are in the column `kind`, on a `level_axis`.

    Its last `n_summaries` rows sum up the others, and stand apart below them.
    """
    names = [name for name in table if name not in (kind, "note", *FIGURES)]
    heights = table[kind].dropna().unique().tolist()
    # A group without an answer has no height either.
    series = np.maximum(pd.Index(heights).get_indexer(table[kind]), 0)
    summary = np.arange(len(table)) >= len(table) - n_summaries
    figures = table[DRAWN].to_numpy(float)
    cells = table[names].to_numpy(object)
    labels = [", ".join(written(x) for x in row if not pd.isna(x)) for row in cells]
    order = (
        np.lexsort((figures[:, 0], series, summary)) if flag("sort", sort) else range(len(table))
    )
    groups = list(dict.fromkeys((summary[i], labels[i]) for i in order))
    # Half a row sets the summaries apart, and a group's bars are a little closer than groups are.
    places = {group: j + 0.5 * group[0] for j, group in enumerate(groups)}
    y = np.array([places[group] for group in zip(summary, labels)])
    y += (series - (len(heights) - 1) / 2) / (len(heights) + 0.4)
    texts = [textwrap.fill(label, _LABEL) for _, label in groups]
    numbers = [quoted(row) for row in figures]
    ax = _new_axes(texts, numbers, len(heights)) if ax is None else get_axes(ax)
    axis = _shown_part(scale[0], figures)
    axis.apply(ax, 0.05, 0.05)
    for i, row in enumerate(figures):
        look = style(series[i])._replace(marker="D") if summary[i] else style(series[i])
        draw_bar(ax, axis, row, y[i], look)
        if summary[i] and np.isfinite(row[0]):
            ax.axvline(row[0], color=look.colour, lw=0.7, ls=":", zorder=1, gid="reference")
    ax.set_ylim(max(places.values()) + 0.6, -0.6)
    _label_rows(ax, dict(zip(places.values(), texts)), dict(zip(y, numbers)))
    ax.set_ylabel(literal(", ".join(map(str, names))))
    what = level_name(kind, heights[0]) if len(heights) == 1 else "levels"
    ax.set_xlabel(literal(f"{scale[1]}: {what}, with {percent(alpha)} interval"))
    if len(heights) > 1:
        keys = [
            line_key(level_name(kind, x), color=style(k).colour, marker=style(k).marker, ms=5)
            for k, x in enumerate(heights)
        ]
        ax.legend(
            handles=keys,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=3,
            fontsize="small",
            frameon=False,
        )
    return figure_of(ax)


def _new_axes(texts: list[str], numbers: list[str], n_series: int) -> Axes:
    lines = max(n_series + 0.4 * (n_series > 1), *(1.0 + 0.7 * x.count("\n") for x in texts))
    if len(numbers) > _MOST_LABELLED:
        return new_panels([1.0], (5.4, 7.0))[0]
    characters = min(max(map(len, texts)), _LABEL) + max(map(len, numbers))
    height = 1.0 + 0.3 * (n_series > 1) + _ROW * max(lines * len(texts), 3)
    return new_panels([1.0], (4.4 + _CHARACTER * characters, height))[0]


def _shown_part(data: Axis, figures: np.ndarray) -> Axis:
    """Return an axis for the figures, but for those that are far beyond the `data`."""
    values = figures.ravel()
    inside = np.abs(data.place(values) - (data.low + data.high) / 2) <= 1.6 * data.length
    near = values[inside]
    axis = Axis(near if len(np.unique(near)) > 1 else np.r_[near, data.ends], data.log, "")
    # An interval that runs off the axis must be seen to be long.
    off = data.place(values[~inside])
    sides = np.array([(off < data.low).any(), (off > data.high).any()])
    room = np.array([axis.low, axis.high]) + 0.15 * axis.length * np.array([-1.0, 1.0])
    return Axis(np.r_[axis.ends, axis.coordinate(room[sides])], data.log, "")


def _label_rows(ax: Axes, labels: dict[float, str], numbers: dict[float, str]) -> None:
    """Write the groups' names on the left and their numbers on the right, as far as they fit."""
    row = ax.bbox.height / ax.figure.dpi / np.ptp(ax.get_ylim())
    fit = row * np.diff(sorted(numbers)).min(initial=1.0) >= 0.55 * _ROW
    ax.tick_params("y", length=0)
    if fit:
        ax.grid(axis="y", color=GREY, alpha=0.15, linewidth=0.5)
        edge = ax.get_yaxis_transform()
        for y, text in numbers.items():
            ax.annotate(text, (1, y), (6, 0), edge, "offset points", va="center", size="small")
    else:
        # So many bars are drawn thin, and only some of them are named.
        for line in ax.lines:
            line.set(markersize=3.0, markeredgewidth=0.0, linewidth=0.7)
    lines = 1 + max(text.count("\n") for text in labels.values())
    every = int(np.ceil(0.6 * _ROW * lines / row))
    shown = list(labels)[::-1][::every][::-1]
    ax.set_yticks(shown, [literal(labels[y]) for y in shown], fontsize="small")
