"""A hard threshold's step, over the data."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from clmodel._model.hard_threshold.fitting import profile_interval
from clmodel._model.hard_threshold.record import ThresholdFit
from clmodel._plots.canvas import figure_of, get_axes, literal
from clmodel._plots.curves import response_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_step(fit: ThresholdFit, ax: Axes | None) -> Figure:
    """Plot the fitted step, the observed rates and the cut's 95% interval."""
    problem, at = fit.model.scan, fit.at
    axes = get_axes(ax)
    z = problem.ends[1:-1]
    yes, sizes = (
        np.add.reduceat(x, problem.edges[:-1]) for x in (problem.yes, problem.yes + problem.no)
    )
    dosed = np.isfinite(z)
    left, right = z[dosed][0], z[-1]
    if not dosed[0]:
        left -= 0.1 * (right - left) or 1.0
        axes.plot(left, yes[0] / sizes[0], "<", color="0.3")
    # About 20 bins of equal size, none of which straddles the cut.
    bins = np.arange(len(z)) if len(z) <= 20 else (np.cumsum(sizes) - 1) * 20 // sizes.sum()
    bins = np.unique((bins + (np.arange(len(z)) >= at))[dosed], return_inverse=True)[1]
    weight = np.bincount(bins, sizes[dosed])
    points = (np.bincount(bins, x[dosed]) / weight for x in (z * sizes, yes))
    axes.plot(*points, "o", color="0.3", label="observed")
    low, high = problem.side_means(at, fit.found.theta)
    axes.plot([left, fit.cut, fit.cut, right], [low, low, high, high], label="fitted")
    span = np.clip(profile_interval(fit, 0.05), left, right)
    axes.axvspan(span[0], span[1], alpha=0.15, label="95% interval of the cut")
    axes.set(
        xlabel=literal(fit.model.encoder.biomarker),
        ylabel=literal(response_label(fit.model.about)),
    )
    axes.legend()
    return figure_of(axes)
