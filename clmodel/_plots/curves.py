"""Fitted curves: over the data, with their asymptotes, or component by component."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from clmodel._data import About
from clmodel._inference.bands import band
from clmodel._inference.intervals.base import Method
from clmodel._inference.intervals.delta import Delta
from clmodel._inference.quantities.rates import asymptotes
from clmodel._inference.tables import report
from clmodel._model.fit import Fit
from clmodel._model.prediction import predict
from clmodel._model.summary import outcome_name
from clmodel._plots.axis import Axis
from clmodel._plots.canvas import (
    GREY,
    Style,
    add_legend,
    band_key,
    draw_intervals,
    entry,
    interval_keys,
    line_key,
    literal,
    no_interval_key,
    percent,
    probability_top,
    style,
    written,
)
from clmodel._plots.layout import Layout, variables_of
from clmodel._plots.tally import Tally

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def response_label(about: About) -> str:
    """Return the name of the modelled probability."""
    name, event = about.response, about.event
    return f"P({name if event in ('1', 'True') else outcome_name(name, event)})"


def _trace(
    fit: Fit,
    layout: Layout,
    k: int,
    which: str,
    method: Method,
    alpha: float,
    simultaneous: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Return a curve's coordinates, and rows of (estimate, lower, upper)."""
    axis = layout.axis

    def values(position: np.ndarray) -> np.ndarray:
        # Rounding must not take a spline beyond its outer knots.
        return np.clip(axis.coordinate(position), *axis.ends)

    def at(position: np.ndarray) -> np.ndarray:
        covariates = fit.model.covariates(layout.along(k, values(position)))
        return predict(fit.model, fit.estimates.limit[0], covariates, which).to_numpy()

    position = np.linspace(axis.low, axis.high, 241)
    found = at(position)
    # Subdividing wherever the curve jumps makes a step upright and a steep rise smooth.
    for _ in range(5):
        steep = np.abs(np.diff(found)) > max(0.02 * np.ptp(found), 1e-9)
        if not steep.any():
            break
        extra = np.linspace(position[:-1][steep], position[1:][steep], 9)[1:-1].ravel()
        position, order = np.unique(np.concatenate([position, extra]), return_index=True)
        found = np.concatenate([found, at(extra)])[order]
    along = np.append(values(position), [axis.outside] * axis.has_apart)
    figures = band(fit, layout.along(k, along), which, method, alpha, simultaneous)
    if axis.has_apart:
        stub = axis.apart + 0.22 * axis.gap * np.array([-1.0, 1.0, np.nan])
        position = np.concatenate([stub, position])
        figures = np.vstack([figures[[-1, -1]], np.full(3, np.nan), figures[:-1]])
    return axis.coordinate(position), figures


def _draw_curve(
    ax: Axes, x: np.ndarray, figures: np.ndarray, look: Style, label: str, shaded: bool = True
) -> bool:
    """Draw a curve, and its band where there is one; return whether there is any."""
    ax.plot(
        x,
        figures[:, 0],
        color=look.colour,
        linestyle=look.dashes,
        linewidth=1.8,
        label=entry(label) if label else None,
        zorder=3,
        gid="curve",
    )
    known = np.isfinite(figures).all(1)
    shaded = shaded and bool((figures[:, 2] > figures[:, 1]).any())
    if shaded:
        ax.fill_between(
            x,
            figures[:, 1],
            figures[:, 2],
            where=known,
            color=look.colour,
            alpha=0.16,
            lw=0,
            gid="band",
        )
    return shaded


def _styles(ax: Axes, count: int) -> list[Style]:
    """Return styles that differ from those of the curves already drawn."""
    used = sum(line.get_gid() == "curve" for line in ax.lines)
    return [style(used + k) for k in range(count)]


def _finish(ax: Axes, layout: Layout, ylabel: str, top: float, margin: float = 0.03) -> None:
    ax.set_ylim(-margin * top, (1 + margin) * top)
    ax.set(xlabel=literal(layout.x), ylabel=literal(ylabel))


def _tallies(layout: Layout, looks: list[Style]) -> list[tuple[Tally, Style]]:
    """Return each group's responses, in its curve's style; grey if several curves share it."""
    data, axis = layout.model.data, layout.axis
    position = axis.position(data.frame[layout.x].to_numpy(float))
    trials = np.ones(len(position)) if data.rows.sizes is None else data.rows.sizes
    successes, out = data.rows.weighted_successes, []
    for j, (curves, rows) in enumerate(layout.members()):
        tally = Tally(position[rows], trials[rows], successes[rows], apart=axis.apart)
        out.append(
            (tally, looks[curves[0]] if len(curves) == 1 else style(j)._replace(colour=GREY))
        )
    return out


def _draw_points(ax: Axes, layout: Layout, groups: list[tuple[Tally, Style]], bins: int) -> None:
    counts = layout.model.data.rows.trials is not None
    pooled = [tally.pooled(bins or tally.default_bins(counts)) for tally, _ in groups]
    most = max(sums[0].max() for _, sums in pooled)
    alike = all((sums[0] > most / 2).all() for _, sums in pooled)
    for (position, (trials, successes)), (_, look) in zip(pooled, groups):
        ax.scatter(
            layout.axis.coordinate(position),
            successes / trials,
            s=np.maximum((36 if alike else 130) * trials / most, 5),
            marker=look.marker,
            facecolors="none",
            edgecolors=look.colour,
            linewidths=0.9,
            zorder=4,
            gid="observed",
        )


def _draw_rugs(ax: Axes, axis: Axis, groups: list[tuple[Tally, Style]], top: float) -> float:
    """Draw a row for each group beyond each end of the scale; return the margin they need."""
    height = min(0.03, 0.12 / len(groups))
    for j, (tally, look) in enumerate(groups):
        trials, successes = tally.sums
        offset = (0.025 + (j + 0.5) * height) * top
        for rows, y in ((successes > 0, top + offset), (successes < trials, -offset)):
            position = tally.position[rows]
            # Ticks closer than this cannot be told apart, and would only swell the file.
            cell = np.floor((position - axis.low) / axis.length * 1000)
            x = axis.coordinate(position[np.diff(cell, prepend=-np.inf) > 0])
            reach = 0.4 * height * top
            ax.vlines(x, y - reach, y + reach, color=look.colour, linewidth=0.6, gid="rug")
    return 0.04 + height * len(groups)


def draw_fit(
    fit: Fit,
    layout: Layout,
    ax: Axes,
    *,
    method: Method,
    alpha: float,
    simultaneous: bool,
    bins: int | None,
    smooth: bool,
    rug: bool,
) -> None:
    """Draw the curves over the data. `bins` is None for no points, and 0 for the default."""
    axis, looks, banded, keys = layout.axis, _styles(ax, len(layout.rows)), False, []
    axis.apply(ax)
    for k, look in enumerate(looks):
        x, figures = _trace(fit, layout, k, "mean", method, alpha, simultaneous)
        banded |= _draw_curve(ax, x, figures, look, layout.label(k))
    if not layout.shown:
        keys.append(line_key("fitted", color=looks[0].colour, ls=looks[0].dashes, lw=1.8))
    if banded:
        kind = "simultaneous" if simultaneous else "pointwise"
        keys.append(band_key(f"{percent(alpha)} {kind} band"))
    groups = _tallies(layout, looks) if bins is not None or smooth or rug else []
    if groups and bins is not None:
        _draw_points(ax, layout, groups, bins)
        keys.append(line_key("observed", marker="o", mfc="none", ls=""))
    if groups and smooth:
        for tally, look in groups:
            position, mean = tally.smoothed()
            x = axis.coordinate(position)
            ax.plot(x, mean, color=look.colour, ls=look.dashes, linewidth=0.8, gid="smoother")
        keys.append(line_key("kernel smoother", linewidth=0.8))
    top = probability_top(ax)
    margin = _draw_rugs(ax, axis, groups, top) if groups and rug else 0.03
    _finish(ax, layout, response_label(layout.model.about), top, margin)
    if groups and rug:
        ax.set_yticks([y for y in ax.get_yticks() if 0 <= y <= top * (1 + 1e-9)])
    # The legend keeps clear of the rugs.
    inset = margin / (1 + 2 * margin)
    add_legend(ax, keys, layout.note(), bbox_to_anchor=(0, inset, 1, 1 - 2 * inset))


def draw_asymptotes(
    fit: Fit, layout: Layout, ax: Axes, method: Method, alpha: float, reference: np.ndarray
) -> None:
    """Draw the curves, and beyond each end the asymptote that it tends to."""
    axis, looks, drawn = layout.axis, _styles(ax, len(layout.rows)), []
    step = min(0.03, 0.2 / len(looks))
    room = 0.05 + step * len(looks)
    axis.apply(ax, room, room)
    for k, look in enumerate(looks):
        x, figures = _trace(fit, layout, k, "mean", Delta(fit), alpha)
        _draw_curve(ax, x, figures, look, layout.label(k), shaded=False)
        ends = layout.along(k, axis.ends)
        first = band(fit, ends, layout.model.components[0], Delta(fit), alpha)[:, 0]
        # Without a biomarker, the first component may fall along the axis.
        order = (1, 0) if first[0] > first[1] else (0, 1)
        tables = [
            report(fit, asymptotes(fit.model, ends.iloc[[side]]), method, alpha) for side in (0, 1)
        ]
        bars = np.array([t.iloc[j, [-4, -2, -1]] for t, j in zip(tables, order)], dtype=float)
        places = np.array(
            [axis.left - (room - 0.005) * axis.length, axis.high + 0.01 * axis.length]
        )
        draw_intervals(ax, axis.coordinate(places + (k + 0.7) * step * axis.length), bars, look)
        drawn.append(bars)
    for x in axis.coordinate(axis.position(reference)):
        ax.axvline(x, color=GREY, linestyle=":", linewidth=0.9, zorder=1, gid="reference")
        ax.set_xlim(min(x, ax.get_xlim()[0]), max(x, ax.get_xlim()[1]))
    _finish(ax, layout, response_label(layout.model.about), probability_top(ax))
    add_legend(ax, interval_keys(np.concatenate(drawn), alpha), layout.note())


def _distinct(layout: Layout, used: list[str]) -> dict[str, int]:
    """Return the label and number of each curve that differs in the variables `used`."""
    found: dict[str, int] = {}
    for k in range(len(layout.rows)):
        found.setdefault(layout.label(k, used), k)
    return found


def _component_curves(
    fit: Fit, layout: Layout, ax: Axes, names: list[str], method: Method, alpha: float
) -> str:
    """Draw the components along the axis; return its label."""
    layout.axis.apply(ax)
    for name in names:
        for label, k in _distinct(layout, variables_of(layout.model, name)).items():
            text = ", ".join(filter(None, [name * (len(names) > 1), label]))
            x, figures = _trace(fit, layout, k, name, method, alpha)
            _draw_curve(ax, x, figures, _styles(ax, 1)[0], text)
    add_legend(ax)
    return layout.x


def _component_groups(
    fit: Fit, layout: Layout, ax: Axes, names: list[str], method: Method, alpha: float
) -> str:
    """Draw the components side by side for each group; return the axis's label."""
    model, ticks, heading, unknown = layout.model, list[str](), "", False
    rows = layout.rows.assign(**{layout.x: layout.axis.ends[1]} if layout.x else {})
    for name in names:
        used = variables_of(model, name)
        shown = [variable for variable in layout.shown if variable in used]
        figures = band(fit, rows, name, method, alpha)
        unknown |= bool(np.isnan(figures).any())
        for j, (label, k) in enumerate(_distinct(layout, used).items()):
            draw_intervals(ax, [len(ticks)], figures[[k]], style(j))
            label = "fixed" if name in model.encoder.fixed else label
            if len(names) > 1:
                label = f"{name}\n{label}"
            elif shown:
                heading = ", ".join(shown)
                label = ", ".join(written(rows[variable].iloc[k]) for variable in shown)
            ticks.append(literal(label))
    crowded = len(ticks) * max(map(len, ticks)) > 24
    slanted: dict[str, Any] = (
        {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    )
    ax.set_xticks(range(len(ticks)), ticks, **slanted)
    ax.set_xlim(-0.6, len(ticks) - 0.4)
    add_legend(ax, [no_interval_key()] * unknown)
    return heading


def runs_along(layout: Layout, name: str) -> bool:
    """Say whether a component depends on the variable along the axis."""
    return layout.x in variables_of(layout.model, name)


def draw_components(
    fit: Fit, layout: Layout, ax: Axes, names: list[str], method: Method, alpha: float
) -> None:
    """Draw some components on one Axes: along it if any depends on `x`, or else by group."""
    along = any(runs_along(layout, name) for name in names)
    heading = (_component_curves if along else _component_groups)(
        fit, layout, ax, names, method, alpha
    )
    # A narrow panel has no room for the note in its legend.
    note = layout.note([v for name in names for v in variables_of(layout.model, name)])
    ax.set(xlabel=literal(f"{heading}\n{note}".strip()), ylim=(-0.03, 1.03))
    if len(names) == 1:
        ax.set_title(literal(names[0]), fontsize="medium")
