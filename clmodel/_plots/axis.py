"""A horizontal axis, linear or logarithmic, with a place for values that are off its scale."""

from __future__ import annotations

from typing import Any

import numpy as np

# The distance from dose 0 to the scale, as a share of the scale's length.
_GAP = 0.12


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

    def position(self, values: np.ndarray) -> np.ndarray:
        """Return the positions of values."""
        with np.errstate(divide="ignore"):
            scaled = np.log10(values) if self.log else values
        return np.where(values == self.outside, self.apart, scaled)

    def coordinate(self, position: Any) -> np.ndarray:
        """Return where to draw positions, in the Axes' data coordinates."""
        position = np.asarray(position, dtype=float)
        if not self.log:
            return position
        if not self.has_apart:
            return 10.0**position
        linear = self._linear * (position - self.apart) / self.gap
        return np.where(position < self._edge, linear, 10.0**position)

    def apply(self, ax: Any, left: float = 0.04, right: float = 0.03) -> None:
        """Set the scale, ticks and limits, with margins as shares of the scale's length."""
        from matplotlib import ticker

        broken = self.log and ax.get_xscale() == "symlog"
        if broken:
            # An earlier plot has a place for 0, which both must share.
            earlier = ax.xaxis.get_transform().linthresh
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
            major, minor = _log_ticks(edge, wanted[1])
            zero = [0.0] * (broken or self.has_apart)
            ax.xaxis.set_major_locator(ticker.FixedLocator([*zero, *major]))
            ax.xaxis.set_minor_locator(ticker.FixedLocator(minor))
            ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
            ax.xaxis.set_minor_formatter(ticker.NullFormatter())
        elif self.has_apart:
            ticks = _round_ticks(self._edge, wanted[1])
            labels = [f"{tick:g}".replace("-", "\N{MINUS SIGN}") for tick in ticks]
            ax.set_xticks([self.apart, *ticks], ["\N{MINUS SIGN}\N{INFINITY}", *labels])
            _mark_break(ax, self.apart + self.gap / 2)
        ax.set_xlim(*wanted)


def _narrow_zero(ax: Any, old: float, new: float) -> None:
    """Shrink what is drawn around dose 0, as the scale's linear part goes from `old` to `new`."""

    def narrowed(x: Any) -> np.ndarray:
        return np.where(x < old / 2, x * new / old, x)

    for line in ax.lines:
        if line.get_gid() in ("curve", "estimate", "cap"):
            line.set_xdata(narrowed(line.get_xdata()))
    for collection in ax.collections:
        if collection.get_gid() in ("band", "interval"):
            for path in collection.get_paths():
                path.vertices[:, 0] = narrowed(path.vertices[:, 0])
    ax.set_xlim(*narrowed(np.array(ax.get_xlim())))


def _round_ticks(low: float, high: float) -> list[float]:
    from matplotlib.ticker import MaxNLocator

    ticks = MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(low, high)
    return [float(tick) + 0.0 for tick in ticks if low <= tick <= high]


def _log_ticks(low: float, high: float) -> tuple[list[float], list[float]]:
    """Return the labelled and the unlabelled ticks."""
    span = np.log10(high / low)
    if span < 1:
        return _round_ticks(low, high), []
    powers = np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)

    def ticks(multiples: Any, every: int = 1) -> list[float]:
        found = np.outer(10.0 ** powers[powers % every == 0], multiples).ravel()
        return found[(found >= low) & (found <= high)].tolist()

    major = ticks([1, 2, 5] if span < 3 else [1], int(np.ceil(span / 8)))
    return major, ticks(range(1, 10)) if span < 8 else []


def _mark_break(ax: Any, x: float) -> None:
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
