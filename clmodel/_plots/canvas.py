"""The Axes, styles, text and legend keys that all plots share."""

from __future__ import annotations

import re
from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The ids of Axes made here: those that have a figure to themselves, and small panels.
ALONE, PANEL = "plot", "panel"
GREY = "0.35"
# Okabe and Ito's colours, without the yellow, which is lost on white.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = (
    *("-", "--", "-.", ":"),
    *((0, (7, 2)), (0, (5, 1.2, 1, 1.2, 1, 1.2)), (0, (2, 2.5)), (0, (7, 1.2, 2.5, 1.2))),
)
_MARKERS = "os^DvPX<>"


class Style(NamedTuple):
    """How a group is drawn. Dashes and markers tell groups apart in grey."""

    colour: str
    dashes: Any
    marker: str


def style(k: int) -> Style:
    """Return the style of the `k`-th group."""
    return Style(
        _COLOURS[k % len(_COLOURS)], _DASHES[k % len(_DASHES)], _MARKERS[k % len(_MARKERS)]
    )


def styles_for(ax: Axes, labels: Sequence[str]) -> list[Style]:
    """Return new curves' styles: unlike those on the Axes, and as in the other small panels."""
    if not is_panel(ax):
        used = sum(line.get_gid() == "curve" for line in ax.lines)
        return [style(used + k) for k in range(len(labels))]
    lines = [x for panel in ax.figure.axes for x in panel.lines if x.get_gid() == "curve"]
    # matplotlib gives a line without a label one that starts with an underscore.
    seen = ["" if (text := str(line.get_label())).startswith("_") else text for line in lines]
    order = list(dict.fromkeys([*seen, *map(entry, labels)]))
    return [style(order.index(entry(label))) for label in labels]


def _matplotlib() -> Any:
    try:
        import matplotlib
        import matplotlib.axes
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib, which is clmodel's plot extra: pip install 'clmodel[plot]'."
        ) from error
    return matplotlib


def get_axes(ax: Axes | None) -> Axes:
    """Return the user's Axes, or a new figure's."""
    if ax is None:
        return new_panels([1.0], (6.4, 4.2))[0]
    if not isinstance(ax, _matplotlib().axes.Axes):
        raise TypeError(f"ax must be a matplotlib Axes, not {type(ax).__name__}.")
    return ax


def new_figure(size: tuple[float, float]) -> Figure:
    """Return an empty figure that makes room for its labels."""
    _matplotlib()
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def new_panels(widths: list[float], size: tuple[float, float]) -> list[Axes]:
    """Return the Axes of a new figure, side by side."""
    grid = new_figure(size).subplots(
        1, len(widths), width_ratios=widths, sharey=True, squeeze=False
    )
    for ax in grid[0]:
        ax.spines[["top", "right"]].set_visible(False)
        ax.set_gid(ALONE if len(widths) == 1 else None)
    return list(grid[0])


def is_panel(ax: Axes) -> bool:
    """Say whether the Axes are one of a grid of small panels."""
    return ax.get_gid() == PANEL


def figure_of(ax: Axes) -> Figure:
    """Return the whole Figure, even for an Axes in a subfigure."""
    return cast("Figure", ax.figure.figure)


def literal(text: object) -> str:
    """Escape what matplotlib would read as markup."""
    settings = _matplotlib().rcParams
    if settings["text.usetex"]:
        return re.sub(r"([#$%&_{}])", r"\\\1", str(text))
    return str(text).replace("$", r"\$") if settings["text.parse_math"] else str(text)


def entry(text: str) -> str:
    """Return a label for the legend, which would skip one that starts with an underscore."""
    return " " * text.startswith("_") + literal(text)


def written(value: object) -> str:
    """Return a covariate's value or a penalty as a label."""
    if isinstance(value, Real) and not isinstance(value, bool):
        return f"{float(value):.10g}"
    return str(value)


def percent(alpha: float) -> str:
    """Return the confidence level."""
    return f"{100 * (1 - alpha):.6g}%"


def flag(option: str, value: object) -> bool:
    """Return `value` if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{option} must be True or False, not {value!r}.")
    return bool(value)


def line_key(text: str, **look: Any) -> Artist:
    """Return a grey legend entry that explains a kind of line or marker."""
    from matplotlib.lines import Line2D

    return Line2D([], [], label=entry(text), **{"color": GREY, **look})


def band_key(text: str) -> Artist:
    """Return a grey legend entry that explains the bands."""
    from matplotlib.patches import Patch

    return Patch(label=entry(text), color=GREY, alpha=0.2, linewidth=0)


def draw_intervals(ax: Axes, x: ArrayLike, figures: np.ndarray, look: Style) -> None:
    """Draw rows of (estimate, lower, upper); the marker is open where there is no interval."""
    x = np.asarray(x, dtype=float)
    known = np.isfinite(figures).all(1)
    if known.any():
        ends = figures[known, 1:]
        ax.vlines(x[known], *ends.T, color=look.colour, linewidth=1.3, gid="interval")
        ax.plot(np.repeat(x[known], 2), ends.ravel(), "_", color=look.colour, ms=6, gid="cap")
    for rows, fill in ((known, look.colour), (~known, "white")):
        if rows.any():
            ax.plot(
                x[rows],
                figures[rows, 0],
                look.marker,
                color=look.colour,
                markerfacecolor=fill,
                markersize=5,
                gid="estimate",
            )


def no_interval_key() -> Artist:
    """Return the legend entry for an open marker."""
    return line_key("no Wald interval", marker="o", ms=5, mfc="white", ls="")


def interval_keys(figures: np.ndarray, alpha: float) -> list[Artist]:
    """Return the legend entries that explain `draw_intervals`."""
    keys = []
    if (figures[:, 2] > figures[:, 1]).any():
        keys.append(line_key(f"{percent(alpha)} interval", marker="|", ms=11, mew=1.3, ls=""))
    if np.isnan(figures).any():
        keys.append(no_interval_key())
    return keys


def probability_top(ax: Axes) -> float:
    """Return the top of a probability axis: 1, unless all that is drawn is far below it."""
    highest = ax.dataLim.y1
    return 1.08 * highest if 0 < highest < 0.6 else 1.0
