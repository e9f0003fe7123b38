"""Plots that check a fit against its data: calibration and residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from clmodel._core.curve.mean import fitted_family
from clmodel._model.fit import Fit
from clmodel._model.prediction import predict
from clmodel._model.statistics import pearson_residuals
from clmodel._plots.axis import Axis, name_ticks
from clmodel._plots.canvas import (
    GREY,
    band_key,
    draw_intervals,
    interval_keys,
    line_key,
    literal,
    percent,
    probability_top,
    style,
    written,
)
from clmodel._plots.curves import response_label
from clmodel._plots.layout import axis_for
from clmodel._plots.legend import add_legend
from clmodel._plots.tally import Tally

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MANY_POINTS = 5000


def _trials(fit: Fit) -> np.ndarray:
    trials = fit.model.data.rows.sizes
    return np.ones(fit.model.nobs) if trials is None else trials


def _fitted(fit: Fit) -> np.ndarray:
    return predict(fit.model, fit.estimates.limit[0], fit.model.covariates(None), "mean").to_numpy()


def _inflation(fit: Fit) -> np.ndarray | float:
    """Return how many times more each row varies than independent trials would."""
    model = fit.model
    if not model.structure.extras:
        return 1.0
    family = fitted_family(model.problem, fit.estimates.limit[0])
    return family.inflation(np.asarray(model.data.rows.trials))


def draw_calibration(fit: Fit, ax: Axes, bins: int, alpha: float) -> None:
    """Draw binned proportions against mean predictions, with Wilson's intervals."""
    # Rounding keeps predictions that are tied on an asymptote together.
    fitted = _fitted(fit).round(12)
    counts = _trials(fit), fit.model.data.rows.weighted_successes
    tally = Tally(fitted, *(x / _inflation(fit) for x in counts))
    predicted, sums = tally.pooled(bins)
    # Under a heterogeneity factor or a design effect, the trials say as much as fewer would.
    trials, successes = sums / fit.settings.dispersion
    z, observed = -ndtri(alpha / 2), successes / trials
    reach = z * np.sqrt(successes * (1 - observed) + z**2 / 4)
    ends = [(successes + z**2 / 2 + side * reach) / (trials + z**2) for side in (-1, 1)]
    figures = np.column_stack([observed, *ends])
    draw_intervals(ax, predicted, figures, style(0))
    top = min(1.0, max(probability_top(ax), 1.08 * predicted.max()))
    ax.plot([0, top], [0, top], color=GREY, linestyle="--", linewidth=0.9, zorder=1)
    ax.set(xlim=(-0.03 * top, 1.03 * top), ylim=(-0.03 * top, 1.03 * top))
    ax.set_xlabel(literal(f"Predicted {response_label(fit.model.about)}"))
    ax.set_ylabel("Observed proportion")
    keys = [*interval_keys(figures, alpha), line_key("perfect calibration", ls="--", lw=0.9)]
    add_legend(ax, keys)


def _residual_axis(
    fit: Fit, ax: Axes, x: str | None, fitted: np.ndarray
) -> tuple[Axis, np.ndarray, bool]:
    """Set up the axis; return it, each row's position, and whether these are categories."""
    model = fit.model
    grouped = x is not None and not model.is_numeric(x)
    ax.set_xlabel(literal(f"Predicted {response_label(model.about)}" if x is None else x))
    if x is None:
        values = fitted.round(12)
        axis = Axis(values, False, "")
    elif grouped:
        codes, levels = pd.factorize(model.data.frame[x], sort=True)
        values = codes.astype(float)
        name_ticks(ax, [written(level) for level in levels])
        return Axis(values, False, x), values, True
    else:
        values, axis = model.data.frame[x].to_numpy(float), axis_for(model, x, None)
    axis.apply(ax)
    return axis, axis.position(values), False


def _visible(position: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """Return the rows to draw: of very many, one from each spot on the page."""
    if len(position) <= _MANY_POINTS:
        return np.arange(len(position))
    across, up = (np.floor(300 * (v - v.min()) / (np.ptp(v) or 1.0)) for v in (position, residual))
    return np.unique(301 * across + up, return_index=True)[1]


def draw_residuals(fit: Fit, ax: Axes, x: str | None, bins: int | None, alpha: float) -> None:
    """Draw binned residuals of 0/1 rows, or the Pearson residuals of counts."""
    fitted, trials, look = _fitted(fit), _trials(fit), style(0)
    axis, position, grouped = _residual_axis(fit, ax, x, fitted)
    z = -ndtri(alpha / 2)
    shade: dict[str, Any] = {"color": GREY, "alpha": 0.2, "gid": "envelope"}
    counts = fit.model.data.rows.trials
    if counts is not None and counts.max() > 1 and bins is None:
        residual, z = pearson_residuals(fit), z * np.sqrt(fit.reference.dispersion)
        rows = _visible(position, residual)
        position, residual, reach = position[rows], residual[rows], np.array([z])
        ax.axhspan(-z, z, linewidth=0, **shade)
        ax.set_ylabel("Pearson residual")
    else:
        error, variance = (
            fit.model.data.rows.weighted_successes - trials * fitted,
            trials * fitted * (1 - fitted) * fit.settings.dispersion * _inflation(fit),
        )
        tally = Tally(position, trials, error, variance, apart=axis.apart)
        wanted = len(tally.position) if grouped else bins or tally.default_bins()
        position, (trials, error, variance) = tally.pooled(wanted)
        residual, reach = error / trials, z * np.sqrt(variance) / trials
        alone = (position == axis.apart) | grouped | (len(position) <= 2)
        at = axis.coordinate(position)
        if alone.any():
            ax.vlines(at[alone], -reach[alone], reach[alone], linewidth=14, **shade)
        if not alone.all():
            ax.fill_between(at[~alone], -reach[~alone], reach[~alone], linewidth=0, **shade)
        ax.set_ylabel("Mean residual (observed less predicted)")
    ax.axhline(0.0, color=GREY, linewidth=0.7)
    size = 4.5 if len(position) < 300 else 2.0
    ax.plot(axis.coordinate(position), residual, "o", color=look.colour, ms=size, gid="residual")
    # The headroom is the legend's.
    height = max(np.abs(residual).max(), reach.max(), 1e-6)
    ax.set_ylim(-1.1 * height, 1.3 * height)
    add_legend(ax, [band_key(f"{percent(alpha)} expected under the model")])
