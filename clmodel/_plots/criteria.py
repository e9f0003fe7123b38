"""Plots of a criterion: a parameter's profile, and cross-validation scores."""

from __future__ import annotations

from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import chdtri

from clmodel._inference.coefficients import parameter_ends, parameter_profile
from clmodel._inference.intervals.profile import Profile
from clmodel._model.fit import Fit
from clmodel._plots.axis import Axis, name_ticks
from clmodel._plots.canvas import (
    GREY,
    entry,
    line_key,
    literal,
    percent,
    style,
    written,
)
from clmodel._plots.legend import add_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SCORE_LABELS = {"deviance": "deviance", "auc": "AUC", "sse": "SSE"}


def profile_table(fit: Fit, name: str, alpha: float) -> pd.DataFrame:
    """Return a profile that reaches past the cut-off, where the data let it."""
    table = parameter_profile(fit, name)
    if alpha < 0.01:
        ends = parameter_ends(fit, Profile(fit), alpha / 10, [name]).to_numpy()[0]
        ends = np.where(np.isfinite(ends), ends, table["value"].iloc[[0, -1]])
        table = parameter_profile(fit, name, np.linspace(ends[0], ends[1], 81))
    return table


def draw_profile(fit: Fit, ax: Axes, name: str, table: pd.DataFrame, alpha: float) -> None:
    """Draw a profile, its cut-off, and the parabola that the Wald interval assumes."""
    cutoff, (j,) = fit.reference.quantile(alpha) ** 2, fit.model.positions([name])
    value, statistic = table.to_numpy().T
    ax.plot(value, statistic, color=style(0).colour, linewidth=1.8, label="profile", gid="profile")
    estimate, error = fit.params[j], fit.bse[j]
    if np.isfinite(estimate) and 0 < error < np.inf:
        grid = np.linspace(value[0], value[-1], 401)
        wald = ((grid - estimate) / error) ** 2
        ax.plot(grid, wald, "--", color=style(1).colour, linewidth=1.3, label="Wald", gid="wald")
    label = entry(f"{percent(alpha)} cut-off")
    ax.axhline(cutoff, color=GREY, linestyle=":", linewidth=1.0, label=label, gid="cutoff")
    top = max(chdtri(1, 0.005), 1.25 * cutoff)
    ax.set(ylim=(-0.03 * top, top), xlabel=literal(fit.model.names[j]))
    adjusted = fit.model.data.rows.groups is not None
    ax.set_ylabel(f"{'Adjusted likelihood' if adjusted else 'Likelihood'}-ratio statistic")
    add_legend(ax)


def _penalty_axis(table: pd.DataFrame, ax: Axes) -> tuple[Axis, np.ndarray, np.ndarray]:
    """Set up the axis; return it, each row's position, and which rows a line may join."""
    penalties = [0.0 if penalty is None else penalty for penalty in table["penalty"]]
    numeric = np.array([isinstance(penalty, Real) for penalty in penalties])
    if numeric.all() and len(set(penalties) - {0}) > 1:
        values = np.array(penalties, dtype=float)
        axis = Axis(values, True, "penalty")
        axis.apply(ax, 0.06, 0.06)
        return axis, axis.position(values), values > 0
    # Every model has the same penalties, in the same order.
    position = table.groupby("model", sort=False).cumcount().to_numpy(float)
    name_ticks(ax, [written(penalty) for penalty in penalties[: int(position.max()) + 1]])
    return Axis(position, False, "penalty"), position, numeric


def draw_scores(table: pd.DataFrame, score: str, best: int, ax: Axes) -> None:
    """Draw each model's scores with one standard error, and ring the best."""
    axis, position, joined = _penalty_axis(table, ax)
    codes, models = pd.factorize(table["model"])
    # Side by side, so that the bars do not hide each other.
    shift = (codes - (len(models) - 1) / 2) * min(0.015, 0.06 / len(models)) * axis.length
    x = axis.coordinate(position + shift)
    y, error = (table[name].to_numpy(float) for name in (score, f"{score}_se"))
    finite, failed = np.isfinite(y), table["failed_folds"].to_numpy() > 0
    y = np.where(finite, y, np.nan)
    for k, name in enumerate(models):
        look, own = style(k), codes == k
        line = np.flatnonzero(own & joined)
        line = line[np.argsort(x[line])]
        label = entry(str(name)) if len(models) > 1 else None
        ax.plot(x[line], y[line], color=look.colour, ls=look.dashes, linewidth=1.3, label=label)
        bars = own & finite & np.isfinite(error)
        ends = y[bars] - error[bars], y[bars] + error[bars]
        ax.vlines(x[bars], *ends, color=look.colour, linewidth=0.9, gid="interval")
        for rows, fill in ((own & ~failed, look.colour), (own & failed, "white")):
            ax.plot(x[rows], y[rows], look.marker, color=look.colour, mfc=fill, ms=5, gid="score")
        if (lost := x[own & ~finite]).size:
            edge = ax.get_xaxis_transform()
            ax.plot(lost, np.full(len(lost), 0.98), "x", color=look.colour, transform=edge)
    at = table.index.get_loc(best)
    ring: dict[str, Any] = {
        "marker": "o",
        "markersize": 12,
        "mfc": "none",
        "color": "black",
        "linestyle": "",
    }
    ax.plot(x[at], y[at], gid="best", **ring)
    keys = [line_key("one standard error", marker="|", ms=11, ls=""), line_key("chosen", **ring)]
    if (failed & finite).any():
        keys.append(line_key("some folds failed", marker="o", ms=5, mfc="white", ls=""))
    if not finite.all():
        keys.append(line_key("no finite score", marker="x", ls=""))
    ax.set(xlabel="Penalty", ylabel=f"Held-out {_SCORE_LABELS[score]}")
    add_legend(ax, keys)
