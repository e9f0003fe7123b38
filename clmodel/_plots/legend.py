"""A legend that covers nothing: in a free part of the Axes, or else beside them."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from clmodel._plots.canvas import ALONE, PANEL, figure_of, is_panel, line_key, literal

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.legend import Legend
    from matplotlib.transforms import Bbox

# matplotlib's codes for the places, in order of preference: upper left, lower right, the other
# corners, and the middles of the sides.
_PLACES = (2, 4, 1, 3, 7, 6, 9, 8)
# Labels are wrapped at this many characters.
_LINE = 46
# In points: the room to leave for a marker, and the distance between the probes along a line.
_CLEARANCE, _PROBES = 5.0, 3.0
# To lay out a larger grid again for each of its legends would be slow.
_MOST_LAID_OUT = 9
# The share of the Axes' width or height that a legend outside them can well take.
_MOST_ROOM = 0.45


def add_legend(
    ax: Axes, keys: Sequence[Artist] = (), title: str = "", *, inset: float = 0.0
) -> None:
    """Show the Axes' labelled artists, the user's included, and then `keys`.

    `inset` is a share of the height to keep clear at the top and the bottom. A small panel's
    legend is not placed, since `finish_grid` takes it away.
    """
    handles = [*ax.get_legend_handles_labels()[0], *keys]
    if not handles and not title:
        return
    was_outside = (old := ax.get_legend()) is not None and old.get_gid() == "outside"
    # The user's Axes cannot grow, so there a smaller legend is better than one outside.
    for size in ["small"] if ax.get_gid() in (ALONE, PANEL) else ["small", "x-small"]:
        legend = ax.legend(
            handles=handles or [line_key(" ", linestyle="")],
            title=literal(title) or None,
            loc=_PLACES[0],
            bbox_to_anchor=(0, inset, 1, 1 - 2 * inset),
            fontsize=size,
            title_fontsize=size,
            alignment="left",
            frameon=False,
            handlelength=2.6,
        )
        for text in legend.get_texts():
            lines = text.get_text().removeprefix(" ").split("\n")
            text.set_text("\n".join(textwrap.fill(line, _LINE) for line in lines))
        if is_panel(ax) or (not was_outside and _place_inside(ax, legend)):
            return
    _move_outside(ax, legend, was_outside)
    _mend_neighbours(figure_of(ax))


def _mend_neighbours(figure: Figure) -> None:
    """Place the other legends again, since a legend outside shrinks all Axes of a layout."""
    if figure.get_layout_engine() is None or len(figure.axes) > _MOST_LAID_OUT:
        return
    for ax in figure.axes:
        legend = ax.get_legend()
        if legend is not None and legend.get_gid() == "inside" and not _place_inside(ax, legend):
            _move_outside(ax, legend, True)
            _mend_neighbours(figure)
            return


def _place_inside(ax: Axes, legend: Legend) -> bool:
    """Move the legend to a free place in the Axes; return whether there is one."""
    figure = figure_of(ax)
    engine, count = figure.get_layout_engine(), len(figure.axes)
    # Laying the figure out takes time. Lone Axes only grow by it, so a free place stays free.
    if count == 1 and _move_to_free_place(ax, legend):
        return True
    if engine is not None and count <= _MOST_LAID_OUT:
        legend.set_in_layout(False)
        engine.execute(figure)
        legend.set_in_layout(True)
    return _move_to_free_place(ax, legend)


def _move_to_free_place(ax: Axes, legend: Legend) -> bool:
    """Look for a place that is clear of all lines and points, and if possible of the bands too."""
    # Reading the limits brings automatic ones up to date.
    ax.get_ylim()
    pixels = figure_of(ax).dpi / 72
    taken, clear = _drawn_points(ax, _PROBES * pixels), list[tuple[float, int, int]]()
    for place in _PLACES:
        legend.set_loc(place)
        box = legend.get_window_extent()
        fits = box.width < 0.95 * ax.bbox.width and box.height < 0.95 * ax.bbox.height
        if fits and not box.padded(_CLEARANCE * pixels).count_contains(taken):
            clear.append((_shaded_share(ax, box), len(clear), place))
    # A figure of our own can be widened, so its legend need not lie on a band.
    if not clear or (ax.get_gid() == ALONE and min(clear)[0] > 0):
        return False
    legend.set_loc(min(clear)[2])
    legend.set_gid("inside")
    return True


def _drawn_points(ax: Axes, spacing: float) -> np.ndarray:
    """Return the pixels of all markers, and of close points along all lines."""
    from matplotlib.collections import LineCollection, PathCollection

    found = [np.empty((0, 2))]
    for line in ax.lines:
        corners = line.get_transform().transform(line.get_xydata())
        found.append(corners if line.get_linestyle() == "None" else _along(corners, spacing))
    for item in ax.collections:
        if isinstance(item, PathCollection):
            found.append(item.get_offset_transform().transform(item.get_offsets()))
        elif isinstance(item, LineCollection) and item.get_gid() != "rug":
            found += [
                _along(item.get_transform().transform(x), spacing) for x in item.get_segments()
            ]
    points = np.concatenate(found)
    return points[np.isfinite(points).all(1)]


def _along(corners: np.ndarray, spacing: float) -> np.ndarray:
    """Return points along a line through `corners`, which breaks at a NaN."""
    corners = corners.reshape(-1, 2)
    if len(corners) < 2:
        return corners
    lengths = np.nan_to_num(np.hypot(*np.diff(corners, axis=0).T), posinf=0.0)
    counts = np.clip(lengths // spacing + 1, 1, 1000).astype(int)
    owner = np.repeat(np.arange(len(counts)), counts)
    share = (np.arange(len(owner)) - (counts.cumsum() - counts)[owner]) / counts[owner]
    return np.vstack([corners, corners[owner] + share[:, None] * np.diff(corners, axis=0)[owner]])


def _shaded_share(ax: Axes, box: Bbox) -> float:
    """Return the share of `box` that lies on a band."""
    across, up = np.meshgrid(np.linspace(box.x0, box.x1, 30), np.linspace(box.y0, box.y1, 10))
    probes, shaded = np.column_stack([across.ravel(), up.ravel()]), np.zeros(across.size, bool)
    for item in ax.collections:
        if item.get_gid() in ("band", "envelope"):
            for path in item.get_paths():
                shaded |= item.get_transform().transform_path(path).contains_points(probes)
    return float(shaded.mean())


def _move_outside(ax: Axes, legend: Legend, has_room: bool) -> None:
    """Put the legend right of the Axes, or under them if it is wide and shallow."""
    from matplotlib.transforms import ScaledTranslation

    figure, box = figure_of(ax), legend.get_window_extent()
    legend.set_gid("outside")
    across, up = box.width / ax.bbox.width, box.height / ax.bbox.height
    beside = ax.get_gid() == ALONE or not up < _MOST_ROOM < across
    # In inches: the depth of the tick labels and the axis label.
    labels = 0.5
    if beside:
        legend.set_loc("upper left")
        legend.set_bbox_to_anchor((1, 1))
    else:
        lowered = ax.transAxes + ScaledTranslation(0, -labels, figure.dpi_scale_trans)
        legend.set_loc("upper center")
        legend.set_bbox_to_anchor((0.5, 0), lowered)
    if has_room:
        return
    if ax.get_gid() == ALONE:
        width, height = figure.get_size_inches()
        wider = width + box.width / figure.dpi - 0.6 * (width > 6)
        figure.set_size_inches(wider, max(height, box.height / figure.dpi + 0.9))
    elif figure.get_layout_engine() is None:
        # Nothing else will make room, so the Axes give up some of their own.
        x, y, width, height = ax.get_position().bounds
        lost = min(across + 0.04 if beside else up + 0.12, 0.6)
        if beside:
            ax.set_position((x, y, width * (1 - lost), height))
        else:
            ax.set_position((x, y + height * lost, width, height * (1 - lost)))
