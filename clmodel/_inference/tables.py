"""Tables of quantities with their intervals."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from clmodel._inference.intervals.base import Interval
from clmodel._inference.intervals.delta import working_estimates
from clmodel._inference.quantities.base import Quantity
from clmodel._model.fit import Fit
from clmodel._options import probability

FIGURES = ["estimate", "se", "ci_lower", "ci_upper"]


@np.errstate(all="ignore")
def report(fit: Fit, quantity: Quantity, interval: Interval, alpha: float) -> pd.DataFrame:
    """Return the labels with the columns estimate, se, ci_lower and ci_upper."""
    ends = interval.ends(quantity, probability("alpha", alpha))
    figures = (quantity.back(working_estimates(fit, quantity)), interval.errors(quantity), *ends)
    out = quantity.labels.copy()
    for name, column in zip(FIGURES, figures):
        out.insert(out.shape[1], name, column, allow_duplicates=True)
    return out


def wald_ends(fit: Fit, alpha: float) -> np.ndarray:
    """Return the parameters' Wald intervals, as (parameters, 2)."""
    reach = -ndtri(probability("alpha", alpha) / 2) * fit.bse
    return fit.params[:, None] + reach[:, None] * [-1.0, 1.0]


def z_statistics(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """Return the parameters' z statistics and their two-sided p-values."""
    z = fit.params / np.where(fit.bse > 0, fit.bse, np.nan)
    return z, 2.0 * ndtr(-np.abs(z))


def coefficient_table(fit: Fit, alpha: float) -> pd.DataFrame:
    """Return estimate, se, z, pvalue, ci_lower and ci_upper for each parameter."""
    table = np.column_stack([fit.params, fit.bse, *z_statistics(fit), wald_ends(fit, alpha)])
    columns = ["estimate", "se", "z", "pvalue", "ci_lower", "ci_upper"]
    return pd.DataFrame(table, index=fit.model.names, columns=columns)
