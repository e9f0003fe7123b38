"""A grid of small panels that share their scales, their labels and their legend."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from clmodel._options import whole_number
from clmodel._plots.canvas import GREY, PANEL, figure_of, get_axes, literal, new_figure, written
from clmodel._plots.layout import Layout

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# In inches: a panel, the room for the shared labels and legend, and a line of small text.
_PANEL, _MARGINS, _TEXT_LINE = (2.0, 1.6), (0.7, 0.8), 0.16
_LEAST_WIDTH = 4.5
# The small characters that fit across a panel.
_CHARACTERS = 26


def draw_layout(
    layout: Layout, draw: Callable[[Layout, Axes], None], ax: Axes | None, ncols: int | None = None
) -> Figure:
    """Draw a layout's curves on one Axes, or in its panels if it has any."""
    if not layout.panels:
        if ncols is not None:
            raise ValueError("ncols is for small panels, and this plot has none: see panels=.")
        ax = get_axes(ax)
        draw(layout, ax)
        return figure_of(ax)
    parts = layout.split()
    panels = panel_grid(list(parts), ncols)
    for part, panel in zip(parts.values(), panels):
        draw(part, panel)
    return finish_grid(panels)


def panel_grid(titles: Sequence[str], ncols: int | None = None) -> list[Axes]:
    """Return a new figure's panels, row by row, one for each title.

    Draw in them as in any Axes, and then call `finish_grid`.
    """
    count = len(titles)
    if ncols is None:
        ncols = count if count <= 3 else math.ceil(math.sqrt(count))
    ncols = min(whole_number("ncols", ncols), count)
    nrows = math.ceil(count / ncols)
    width = max(_PANEL[0] * ncols + _MARGINS[0], _LEAST_WIDTH)
    # A single row has the page to itself.
    figure = new_figure((width, (_PANEL[1] + 0.4 * (nrows == 1)) * nrows + _MARGINS[1]))
    grid = figure.add_gridspec(nrows, ncols)
    panels = [figure.add_subplot(grid[i], gid=PANEL) for i in range(count)]
    for ax, title in zip(panels, titles):
        ax.set_title(literal(_wrapped(title)), fontsize="small", y=1.0, pad=3)
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize="small")
    return panels


def key_lines(keys: pd.Index, i: int) -> list[str]:
    """Return the lines of a group's title, such as ``subject = 3``."""
    values = keys[i] if keys.nlevels > 1 else [keys[i]]
    return [f"{name} = {written(value)}" for name, value in zip(keys.names, values)]


def _wrapped(title: str) -> str:
    return "\n".join(textwrap.fill(line, _CHARACTERS) for line in title.split("\n"))


def write_instead(ax: Axes, text: str) -> None:
    """Say in a panel why it has no plot."""
    ax.text(0.5, 0.5, literal(text), ha="center", va="center", color=GREY, transform=ax.transAxes)
    ax.set_axis_off()


def finish_grid(panels: Sequence[Axes], same_x: bool = True) -> Figure:
    """Give the panels one vertical scale, and write what they have in common only once.

    With `same_x`, the caller has given them one horizontal scale too.
    """
    figure, drawn = figure_of(panels[0]), [ax for ax in panels if ax.axison]
    if not drawn:
        return figure
    figure.supylabel(drawn[0].get_ylabel(), fontsize="medium")
    figure.supxlabel(drawn[0].get_xlabel(), fontsize="medium")
    limits = [end for ax in drawn for end in ax.get_ylim()]
    ncols = panels[0].get_gridspec().ncols  # type: ignore[union-attr]
    shown = {i for i, ax in enumerate(panels) if ax.axison}
    for i in shown:
        ax = panels[i]
        ax.set(xlabel="", ylabel="", ylim=(min(limits), max(limits)))
        ax.locator_params("y", nbins=5, steps=[1, 2, 2.5, 5, 10])
        ax.tick_params(
            labelleft=i % ncols == 0 or i - 1 not in shown,
            labelbottom=not same_x or i + ncols not in shown,
        )
    _share_legend(figure, drawn)
    extra = max(ax.get_title().count("\n") for ax in panels) * math.ceil(len(panels) / ncols)
    figure.set_figheight(figure.get_figheight() + _TEXT_LINE * extra)
    return figure


def _share_legend(figure: Figure, panels: Sequence[Axes]) -> None:
    """Join the legends above the grid. Headings that differ go under the panels' titles."""
    legends = {ax: legend for ax in panels if (legend := ax.get_legend()) is not None}
    headings = {legend.get_title().get_text() for legend in legends.values()}
    entries: dict[str, Artist] = {}
    for ax, legend in legends.items():
        pairs = zip(legend.get_texts(), legend.legend_handles)
        entries |= {text.get_text(): handle for text, handle in pairs if handle is not None}
        if len(headings) > 1:
            title = f"{ax.get_title()}\n{_wrapped(legend.get_title().get_text())}"
            ax.title.set_text(title.strip())
        legend.remove()
    if not entries:
        return
    # As many columns as fit across the figure.
    for ncols in range(len(entries), 0, -1):
        legend = figure.legend(
            list(entries.values()),
            [" " * label.startswith("_") + label for label in entries],
            title=next(iter(headings)).replace("\n", " ") if len(headings) == 1 else None,
            loc="outside upper center",
            ncols=ncols,
            fontsize="small",
            title_fontsize="small",
            frameon=False,
            handlelength=2.6,
            columnspacing=1.2,
        )
        box = legend.get_window_extent()
        if box.width < 0.98 * figure.bbox.width or ncols == 1:
            break
        legend.remove()
    figure.set_figheight(figure.get_figheight() + box.height / figure.dpi - _TEXT_LINE)
