"""Levels of the biomarker, as points with horizontal intervals."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from clmodel._inference.benchmark_table import benchmark_table
from clmodel._inference.intervals.base import Method
from clmodel._inference.intervals.fieller import Fieller
from clmodel._inference.level_tables import level_table
from clmodel._inference.quantities.benchmark import BenchmarkDose
from clmodel._inference.quantities.levels import Heights, Level
from clmodel._inference.quantities.line import choose_variable
from clmodel._model.fit import Fit
from clmodel._plots.axis import Axis
from clmodel._plots.canvas import Style, is_panel, line_key, percent
from clmodel._plots.layout import Layout
from clmodel._plots.traces import Curve

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

#: The user's keywords that name a level, such as ``relative``, with their values.
Wanted = Mapping[str, Heights]
#: The columns of a table of levels that are drawn.
DRAWN = ["estimate", "ci_lower", "ci_upper"]
_NAMES = {
    "relative": "{:.6g}% level",
    "absolute": "{:.6g}% response",
    "protection": "{:.6g}% protection",
    "extra": "BMD, {:.6g}% extra risk",
    "added": "BMD, {:.6g}% added risk",
}
# The legend gives the numbers of up to this many marks.
_MOST_QUOTED = 6
# A key of more characters than this has its numbers on a second line.
_LONGEST = 42


@dataclass(frozen=True, eq=False)
class Marks:
    """Levels to mark on a layout's curves.

    Attributes
    ----------
    curve : ndarray
        The number of each one's curve.
    figures : ndarray
        Rows of (estimate, lower, upper).
    height : ndarray
        Where on the vertical axis each is; NaN if that is not known.
    names : list of str
    interval : str
        Says what the bars are.
    """

    curve: np.ndarray
    figures: np.ndarray
    height: np.ndarray
    names: list[str]
    interval: str


def level_name(kind: str, height: float) -> str:
    """Return a name such as ``80% protection``."""
    return _NAMES[kind].format(100 * height)


def quoted(figures: np.ndarray) -> str:
    """Return an estimate and its interval as text."""
    estimate, lower, upper = map(_rounded, figures)
    return estimate if np.isnan(figures[1:]).all() else f"{estimate} ({lower} to {upper})"


def _rounded(value: float) -> str:
    if np.isnan(value):
        return "none"
    text = f"{value:.0f}" if 99.95 <= abs(value) < 1e6 else f"{value:#.3g}" if value else "0"
    return text.replace("inf", "\N{INFINITY}").replace("-", "\N{MINUS SIGN}")


def rows_to_mark(layout: Layout, wanted: Wanted) -> pd.DataFrame | None:
    """Return the ``at`` of the curves' levels, after checking that they can be marked."""
    if len(wanted) > 1:
        raise ValueError(f"A plot marks one kind of level, not {' and '.join(wanted)}.")
    encoder = layout.model.encoder
    if encoder.biomarker is not None and choose_variable(layout.model, None) != layout.x:
        raise ValueError(
            f"{next(iter(wanted))}= marks a level of {encoder.biomarker}, which must be a function "
            f"of the variable along the axis alone, and that is {layout.x}."
        )
    return layout.rows if len(layout.rows.columns) else None


def find_marks(
    fit: Fit, layout: Layout, curve: Curve, level: Level, method: Method, alpha: float
) -> Marks:
    """Return the marks of a `level` at the layout's rows, on a `curve`."""
    kind, interval = level.kind, f"{percent(alpha)} interval"
    if isinstance(level, BenchmarkDose):
        table = benchmark_table(fit, level, method, alpha)[["bmd", "bmdl", "bmdu"]]
        kind, interval = level.risk, f"one-sided {percent(alpha)} limits"
    else:
        table = level_table(fit, level, method, alpha)[DRAWN]
    if isinstance(method, Fieller):
        interval += " (Fieller)"
    figures = table.to_numpy(float)
    height = level.height.copy() if kind == "absolute" else np.full(len(level), np.nan)
    if (known := np.isfinite(figures[:, 0]) & np.isnan(height)).any():
        rows = layout.rows.iloc[level.row[known]].assign(**{layout.x: figures[known, 0]})
        height[known] = curve.value(rows)
    return Marks(level.row, figures, height, [level_name(kind, x) for x in level.height], interval)


def draw_bar(ax: Axes, axis: Axis, figures: np.ndarray, y: float, look: Style) -> bool:
    """Draw an estimate and its interval, with an arrow where that leaves the axis.

    Return whether the estimate is on the axis.
    """
    position = axis.place(figures)
    beyond = (position < axis.low - 1e-9 * axis.length) | (
        position > axis.high + 1e-9 * axis.length
    )
    x = axis.coordinate(np.clip(position, axis.low, axis.high))
    size, colour = 4.0 if is_panel(ax) else 6.0, look.colour
    # A level off the axis that has no interval is shown by an arrow alone.
    ends = [0] * bool(beyond[0]) if np.isnan(figures[1:]).any() else [1, 2]
    if len(ends) == 2:
        ax.plot(x[1:], [y, y], color=colour, lw=size / 4, zorder=5, gid="level interval")
    for i in ends:
        marker = ("<" if position[i] < axis.low else ">") if beyond[i] else "|"
        ax.plot(x[i], y, marker=marker, color=colour, ms=size, mew=1.2, zorder=5, gid="level end")
    shown = not (np.isnan(position[0]) or beyond[0])
    if shown:
        ax.plot(
            x[0], y, look.marker, color=colour, ms=size + 1, mec="w", mew=0.6, zorder=6, gid="level"
        )
    return shown


def draw_marks(
    ax: Axes, axis: Axis, marks: Marks, looks: Mapping[int, Style], middles: Mapping[int, float]
) -> list[Artist]:
    """Mark the levels of the curves in `looks`, and return the keys for the legend.

    An interval without an estimate is drawn at its curve's height in `middles`.
    """
    own = [i for i, k in enumerate(marks.curve) if k in looks]
    quotes: dict[str, Artist] = {}
    for i in own:
        k, figures = marks.curve[i], marks.figures[i]
        look, y = looks[k], middles[k] if np.isnan(marks.height[i]) else marks.height[i]
        if draw_bar(ax, axis, figures, y, look):
            _draw_drop(ax, figures[0], y, look)
        text = f"{marks.names[i]}: {quoted(figures)}"
        text = text.replace(": ", ":\n") if len(text) > _LONGEST else text
        # Curves that share a level share its key, in grey.
        own_look = {} if text in quotes else {"color": look.colour}
        quotes[text] = line_key(text, marker=look.marker, ms=5, ls="", **own_look)
    keys = list(quotes.values())
    if is_panel(ax) or len(keys) > _MOST_QUOTED:
        keys = [line_key(", ".join(dict.fromkeys(marks.names)), marker="o", ms=5, ls="")]
    if not np.isnan(marks.figures[:, 1:]).all():
        keys.append(line_key(marks.interval, lw=1.4))
    return keys


def _draw_drop(ax: Axes, x: float, y: float, look: Style) -> None:
    """Draw a dotted line down to the axis, without widening the limits of the data."""
    from matplotlib.lines import Line2D

    bottom = min(0.0, ax.dataLim.y0) - 0.2
    ax.add_artist(Line2D([x, x], [bottom, y], color=look.colour, lw=0.8, ls=":", gid="drop"))
