"""The Axes, styles, text and legend that all plots share."""

from __future__ import annotations

import re
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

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


def _matplotlib() -> Any:
    try:
        import matplotlib
        import matplotlib.axes
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib, which is clmodel's plot extra: pip install 'clmodel[plot]'."
        ) from error
    return matplotlib


def get_axes(ax: Any) -> Any:
    """Return the user's Axes, or a new figure's."""
    if ax is None:
        return new_panels([1.0], (6.4, 4.2))[0]
    if not isinstance(ax, _matplotlib().axes.Axes):
        raise TypeError(f"ax must be a matplotlib Axes, not {type(ax).__name__}.")
    return ax


def new_panels(widths: list[float], size: tuple[float, float]) -> list[Any]:
    """Return the Axes of a new figure, side by side."""
    _matplotlib()
    from matplotlib import pyplot

    _, panels = pyplot.subplots(
        1,
        len(widths),
        width_ratios=widths,
        figsize=size,
        sharey=True,
        squeeze=False,
        layout="constrained",
    )
    for ax in panels[0]:
        ax.spines[["top", "right"]].set_visible(False)
    return list(panels[0])


def figure_of(ax: Any) -> Any:
    """Return the whole Figure, even for an Axes in a subfigure."""
    return ax.figure.figure


def literal(text: Any) -> str:
    """Escape what matplotlib would read as markup."""
    settings = _matplotlib().rcParams
    if settings["text.usetex"]:
        return re.sub(r"([#$%&_{}])", r"\\\1", str(text))
    return str(text).replace("$", r"\$") if settings["text.parse_math"] else str(text)


def entry(text: str) -> str:
    """Return a label for the legend, which would skip one that starts with an underscore."""
    return " " * text.startswith("_") + literal(text)


def written(value: Any) -> str:
    """Return a covariate's value or a penalty as a label."""
    if isinstance(value, Real) and not isinstance(value, bool):
        return f"{float(value):.10g}"
    return str(value)


def percent(alpha: float) -> str:
    """Return the confidence level."""
    return f"{100 * (1 - alpha):.6g}%"


def flag(option: str, value: Any) -> bool:
    """Return `value` if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{option} must be True or False, not {value!r}.")
    return bool(value)


def line_key(text: str, **look: Any) -> Any:
    """Return a grey legend entry that explains a kind of line or marker."""
    from matplotlib.lines import Line2D

    return Line2D([], [], label=entry(text), **{"color": GREY, **look})


def band_key(text: str) -> Any:
    """Return a grey legend entry that explains the bands."""
    from matplotlib.patches import Patch

    return Patch(label=entry(text), color=GREY, alpha=0.2, linewidth=0)


def add_legend(ax: Any, keys: Sequence[Any] = (), title: str = "", **options: Any) -> None:
    """Show the Axes' labelled artists, the user's included, and then `keys`."""
    handles = [*ax.get_legend_handles_labels()[0], *keys]
    if not handles and not title:
        return
    legend = ax.legend(
        handles=handles or [line_key(" ", linestyle="")],
        title=literal(title) or None,
        fontsize="small",
        title_fontsize="small",
        alignment="left",
        frameon=False,
        handlelength=2.6,
        **options,
    )
    for text in legend.get_texts():
        text.set_text(text.get_text().removeprefix(" "))


def draw_intervals(ax: Any, x: Any, figures: np.ndarray, look: Style) -> None:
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


def no_interval_key() -> Any:
    """Return the legend entry for an open marker."""
    return line_key("no Wald interval", marker="o", ms=5, mfc="white", ls="")


def interval_keys(figures: np.ndarray, alpha: float) -> list[Any]:
    """Return the legend entries that explain `draw_intervals`."""
    keys = []
    if (figures[:, 2] > figures[:, 1]).any():
        keys.append(line_key(f"{percent(alpha)} interval", marker="|", ms=11, mew=1.3, ls=""))
    if np.isnan(figures).any():
        keys.append(no_interval_key())
    return keys


def probability_top(ax: Any) -> float:
    """Return the top of a probability axis: 1, unless all that is drawn is far below it."""
    highest = ax.dataLim.y1
    return 1.08 * highest if 0 < highest < 0.6 else 1.0
