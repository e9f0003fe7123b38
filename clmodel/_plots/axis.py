"""A horizontal axis, linear or logarithmic, with a place for values that are off its scale."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from clmodel._plots.canvas import literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.scale import SymmetricalLogTransform

# The distance from dose 0 to the scale, as a share of the scale's length.
_GAP = 0.12
# The most and the fewest characters at which a category's name is wrapped.
_LABEL, _NARROWEST = 22, 12


class Axis:
    """The scale for some values.

    A position is a distance along the page: the value itself, or its logarithm. Dose 0 on a
    log scale, or -inf on a linear one, is apart, at a position left of all the others.

    Parameters
    ----------
    values : ndarray
    log : bool
    name : str
        Names the values in errors.
    """

    def __init__(self, values: np.ndarray, log: bool, name: str) -> None:
        if log and not 0 <= values.min() <= values.max() != 0:
            raise ValueError(
                f"log=True needs values that are positive or 0, but {name} runs from "
                f"{values.min():g} to {values.max():g}."
            )
        self.log, self.outside = log, 0.0 if log else -np.inf
        inside = values[values > self.outside]
        self.has_apart = len(inside) < len(values)
        self.ends = np.array([inside.min(), inside.max()])
        self.low, self.high = np.log10(self.ends) if log else self.ends
        self.length = self.high - self.low or 1.0
        self._edge = self.low - 0.02 * self.length
        self._linear = 10.0**self._edge if log else np.nan
        self.gap = _GAP * self.length
        self.apart = self._edge - self.gap
        self.left = self.apart if self.has_apart else self.low
        # The positions of the short piece of a curve at dose 0, and of the break after it.
        self.stub = self.apart + 0.22 * self.gap * np.array([-1.0, 1.0, np.nan])

    def widened(self, values: np.ndarray, reach: float) -> Axis:
        """Return the axis with those `values` that are within `reach` times its length."""
        position, margin = self.place(values), reach * self.length
        near = values[(self.low - margin <= position) & (position <= self.high + margin)]
        return Axis(np.r_[self.ends, near, [self.outside] * self.has_apart], self.log, "")

    def place(self, values: np.ndarray) -> np.ndarray:
        """Return positions on the scale itself: -inf for what a log scale cannot show."""
        with np.errstate(divide="ignore"):
            return np.log10(np.maximum(values, 0.0)) if self.log else values

    def position(self, values: np.ndarray) -> np.ndarray:
        """Return the positions of values."""
        return np.where(values == self.outside, self.apart, self.place(values))

    def coordinate(self, position: Any) -> np.ndarray:
        """Return where to draw positions, in the Axes' data coordinates."""
        position = np.asarray(position, dtype=float)
        if not self.log:
            return position
        if not self.has_apart:
            return 10.0**position
        linear = self._linear * (position - self.apart) / self.gap
        return np.where(position < self._edge, linear, 10.0**position)

    def apply(self, ax: Axes, left: float = 0.04, right: float = 0.03) -> None:
        """Set the scale, ticks and limits, with margins as shares of the scale's length."""
        from matplotlib import ticker

        from clmodel._plots.ticks import SpacedTicks, log_ticks

        broken = self.log and ax.get_xscale() == "symlog"
        if broken:
            # An earlier plot has a place for 0, which both must share.
            earlier = cast("SymmetricalLogTransform", ax.xaxis.get_transform()).linthresh
            self._linear = min(self._linear, earlier)
            _narrow_zero(ax, earlier, self._linear)
        wanted = self.coordinate([self.left - left * self.length, self.high + right * self.length])
        if ax.has_data():
            # What is there already stays in view.
            start, end = ax.get_xlim()
            wanted = np.array([min(wanted[0], start), max(wanted[1], end)])
        if self.log:
            edge = self._linear
            if broken or self.has_apart:
                # Linear up to the first dose, so that 0 is drawn at 0 and users can add to it.
                ax.set_xscale("symlog", linthresh=edge, linscale=0.9 * self.gap)
                wanted[0] = min(wanted[0], -edge * left / _GAP)
                _mark_break(ax, edge / 2)
            else:
                ax.set_xscale("log")
                edge = wanted[0] = wanted[0] if wanted[0] > 0 else edge
            has_zero = broken or self.has_apart
            ax.xaxis.set_major_locator(
                SpacedTicks(True, edge, 0.0) if has_zero else SpacedTicks(True)
            )
            minor = log_ticks(edge, wanted[1], range(1, 10)) if wanted[1] < 1e8 * edge else []
            ax.xaxis.set_minor_locator(ticker.FixedLocator(minor))
            ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
            ax.xaxis.set_minor_formatter(ticker.NullFormatter())
        elif self.has_apart:
            ax.xaxis.set_major_locator(SpacedTicks(False, self._edge, self.apart))
            ax.xaxis.set_major_formatter(ticker.FuncFormatter(self._tick_label))
            _mark_break(ax, self.apart + self.gap / 2)
        elif type(ax.xaxis.get_major_locator()) is ticker.AutoLocator:
            # Any other ticks are the user's own, or an earlier plot's.
            ax.xaxis.set_major_locator(SpacedTicks(False))
        ax.set_xlim(*wanted)

    def _tick_label(self, tick: float, _: int | None) -> str:
        text = "-\N{INFINITY}" if tick == self.apart else f"{tick:g}"
        return text.replace("-", "\N{MINUS SIGN}")


def _narrow_zero(ax: Any, old: float, new: float) -> None:
    """Shrink what is drawn around dose 0, as the scale's linear part goes from `old` to `new`."""

    def narrowed(x: Any) -> np.ndarray:
        return np.where(x < old / 2, x * new / old, x)

    for line in ax.lines:
        if line.get_gid() in ("curve", "cluster", "estimate", "cap"):
            line.set_xdata(narrowed(line.get_xdata()))
    for collection in ax.collections:
        if collection.get_gid() in ("band", "interval"):
            for path in collection.get_paths():
                path.vertices[:, 0] = narrowed(path.vertices[:, 0])
    ax.set_xlim(*narrowed(np.array(ax.get_xlim())))


def name_ticks(ax: Axes, labels: Sequence[str]) -> None:
    """Label the positions 0, 1, ..., turning the labels and thinning them until they fit."""
    from matplotlib import rcParams
    from matplotlib.font_manager import FontProperties

    ax.set_xlim(-0.6, len(labels) - 0.4)
    size = FontProperties(size=rcParams["xtick.labelsize"]).get_size_in_points()
    # In font sizes, with some to spare since the layout may narrow the Axes.
    room = 0.85 * ax.bbox.width * 72 / ax.figure.dpi / (len(labels) + 0.2) / size
    # Names are wrapped to stay level, unless that would make them too narrow to read.
    level = int((room - 0.5) / 0.65)
    width = level if _NARROWEST <= level < _LABEL else _LABEL
    labels = ["\n".join(textwrap.fill(x, width) for x in text.split("\n")) for text in labels]
    lines = [text.split("\n") for text in labels]
    depth, every = 1.25 * max(map(len, lines)), 1
    if 0.65 * max(len(x) for text in lines for x in text) + 0.5 > room:
        ax.tick_params("x", labelrotation=90)
        every = int(np.ceil(depth / room))
    ax.set_xticks(range(len(labels))[::every], [literal(text) for text in labels[::every]])


def _mark_break(ax: Axes, x: float) -> None:
    """Cut the axis line with two slashes."""
    from matplotlib.lines import Line2D
    from matplotlib.path import Path

    for old in [line for line in ax.lines if line.get_gid() == "break"]:
        old.remove()
    corners = np.array([[-0.7, -1.0], [0.1, 1.0], [0.7, 1.0], [-0.1, -1.0], [-0.7, -1.0]])
    slashes = Path(corners[:4], [Path.MOVETO, Path.LINETO] * 2)
    spine = ax.spines["bottom"]
    for marker, width in ((Path(corners, closed=True), 0.0), (slashes, spine.get_linewidth())):
        ax.add_artist(
            Line2D(
                [x],
                [0.0],
                transform=ax.get_xaxis_transform(),
                marker=marker,
                markersize=9,
                markeredgewidth=width,
                markeredgecolor=spine.get_edgecolor(),
                markerfacecolor="none" if width else ax.get_facecolor(),
                clip_on=False,
                zorder=5,
                gid="break",
            )
        )
