"""A grid of small panels that share their labels and their legend."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

from clmodel._options import whole_number
from clmodel._plots.canvas import figure_of, literal, new_panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: More panels than this cannot be read on a page.
MOST_PANELS = 100
# In inches: a panel, and the room for the shared labels and legend.
_PANEL, _MARGINS = (2.1, 1.7), (0.7, 0.8)
_LEAST_WIDTH = 4.5
# The small characters that fit across a panel.
_CHARACTERS = 26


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
    figure = figure_of(new_panels([1.0], (width, _PANEL[1] * nrows + _MARGINS[1]))[0])
    figure.clear()
    grid = figure.add_gridspec(nrows, ncols)
    panels = [figure.add_subplot(grid[i]) for i in range(count)]
    for ax, title in zip(panels, titles):
        lines = [textwrap.fill(line, _CHARACTERS) for line in title.split("\n")]
        ax.set_title(literal("\n".join(lines)), fontsize="small")
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize="small")
    return panels


def write_instead(ax: Axes, text: str) -> None:
    """Say in a panel why it has no plot."""
    ax.text(0.5, 0.5, literal(text), ha="center", va="center", color="0.35", transform=ax.transAxes)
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
        ax.tick_params(
            labelleft=i % ncols == 0 or i - 1 not in shown,
            labelbottom=not same_x or i + ncols not in shown,
        )
    _share_legend(figure, drawn)
    for ax in drawn:
        _thin_labels(ax)
    return figure


def _share_legend(figure: Figure, panels: Sequence[Axes]) -> None:
    """Move the legend above the grid, unless a curve's style means different things in them."""
    legends = [legend for ax in panels if (legend := ax.get_legend()) is not None]
    titles = {legend.get_title().get_text() for legend in legends}
    curves = {tuple(ax.get_legend_handles_labels()[1]) for ax in panels}
    if len(titles) != 1 or len(curves) != 1:
        for legend in legends:
            for text in (legend.get_title(), *legend.get_texts()):
                text.set_fontsize("xx-small")
        return
    entries = {
        text.get_text(): handle
        for legend in legends
        for text, handle in zip(legend.get_texts(), legend.legend_handles)
    }
    figure.legend(
        list(entries.values()),
        list(entries),
        title=titles.pop() or None,
        loc="outside upper center",
        ncols=max(int(figure.get_figwidth() / 1.5), 1),
        fontsize="small",
        title_fontsize="small",
        frameon=False,
    )
    for legend in legends:
        legend.remove()


def _thin_labels(ax: Axes) -> None:
    """Keep fewer labels on a logarithmic axis, if they would touch in so small a panel."""
    if ax.get_xscale() == "linear":
        return
    low, high = ax.get_xlim()
    ticks = [tick for tick in ax.get_xticks() if low <= tick <= high]
    decades = [tick for tick in ticks if tick == 0 or math.log10(tick) % 1 < 1e-9]
    if len(_apart(ax, ticks)) < len(ticks):
        ax.set_xticks(_apart(ax, decades if len(set(decades) - {0}) > 1 else ticks))


def _apart(ax: Axes, ticks: list[float]) -> list[float]:
    """Return the ticks whose labels keep clear of the last one that is kept."""
    to_panel = ax.transScale + ax.transLimits
    edge, kept = -math.inf, []
    for tick in ticks:
        place, width = to_panel.transform((tick, 0.0))[0] * _CHARACTERS, len(f"{tick:g}")
        if place - width / 2 >= edge:
            kept.append(tick)
            edge = place + width / 2 + 1
    return kept
