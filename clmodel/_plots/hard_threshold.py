"""A hard threshold's step, over the data."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from clmodel._core.equations.cutoff import Reference
from clmodel._inference.bands import delta_band
from clmodel._model.hard_threshold.fitting import profile_interval
from clmodel._model.hard_threshold.prediction import predict_with_error
from clmodel._model.hard_threshold.record import ThresholdFit
from clmodel._options import probability
from clmodel._plots.axis import Axis
from clmodel._plots.canvas import band_key, figure_of, flag, get_axes, line_key, percent, styles_for
from clmodel._plots.curves import draw_observed, finish_axes
from clmodel._plots.legend import add_legend
from clmodel._plots.marks import Marks, draw_marks
from clmodel._plots.observed import Observed, read_points
from clmodel._plots.traces import draw_curve

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_step(
    fit: ThresholdFit, ax: Axes | None, alpha: float, points: bool | int | str, rug: bool
) -> Figure:
    """Plot the fitted step, the observed rates and the cut with its interval."""
    model, alpha = fit.model, probability("alpha", alpha)
    rows, z = model.data.rows, np.asarray(model.data.covariates.biomarker)
    bins, rug, name = read_points(points, rows), flag("rug", rug), str(model.encoder.biomarker)
    axis, above, ax = Axis(z, False, name), z >= fit.cut, get_axes(ax)
    (look,), (sides, varies) = styles_for(ax, [""]), _sides(fit, above, alpha)
    axis.apply(ax)
    x, figures = np.array([axis.low, fit.cut, fit.cut, axis.high]), sides[[0, 0, 1, 1]]
    if axis.has_apart:
        x, figures = np.r_[axis.stub, x], np.vstack([sides[[0, 0]], np.full(3, np.nan), figures])
    banded = draw_curve(ax, x, figures, look, "")
    text = "fitted" + ", mean on each side" * varies
    keys = [line_key(text, color=look.colour, ls=look.dashes, lw=1.8)]
    keys += [band_key(f"{percent(alpha)} band, given the cut")] * banded
    # Each side has its own bins, so that none straddles the cut.
    halves = [Observed(rows, side, axis.position(z[side]), axis, look) for side in (~above, above)]
    keys += draw_observed(ax, halves, max(bins // 2, 1) if isinstance(bins, int) and bins else bins)
    cut = np.array([[fit.cut, *profile_interval(fit, alpha)]])
    mark = Marks(np.zeros(1, int), cut, sides[:, :1].mean(0), ["cut"], f"{percent(alpha)} interval")
    keys += draw_marks(ax, axis, mark, {0: look}, {0: 0.5})
    every = Observed(rows, np.ones(len(z), bool), axis.position(z), axis, look)
    add_legend(ax, keys, inset=finish_axes(ax, model, name, [every] * rug))
    return figure_of(ax)


def _sides(fit: ThresholdFit, above: np.ndarray, alpha: float) -> tuple[np.ndarray, bool]:
    """Return each side's level and band, and whether covariates make it a mean without one."""
    model = fit.model
    sides = np.full((2, 3), np.nan)
    sides[:, 0] = model.scan.side_means(fit.at, fit.found.theta)
    if model.encoder.variables_in(model.others):
        return sides, True
    examples = [above.argmin(), above.argmax()]
    log_odds, errors = predict_with_error(fit, model.data.covariates, "mean")[:, examples]
    sides[:, 1:] = delta_band(log_odds, errors, Reference().quantile(alpha), "logit")[2:].T
    return sides, False
