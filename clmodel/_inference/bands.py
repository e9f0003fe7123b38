"""Predictions with their confidence bands."""

from __future__ import annotations

import numpy as np

from clmodel._core.curve.curves import distinct_rows
from clmodel._core.curve.problem import Block
from clmodel._core.curve.structure import row_blocks
from clmodel._data import Covariates
from clmodel._inference.intervals.auto import Auto
from clmodel._inference.intervals.base import Method
from clmodel._inference.intervals.delta import Delta
from clmodel._inference.quantities.rates import predictions
from clmodel._model.cautions import needs_profile
from clmodel._model.fit import Fit
from clmodel._model.prediction import predict_with_error, with_gaps
from clmodel._types import Table

COLUMNS = ["predicted", "se", "ci_lower", "ci_upper"]


@np.errstate(all="ignore")
def delta_band(log_odds: np.ndarray, errors: np.ndarray, critical: float, scale: str) -> np.ndarray:
    """Return the rows of `COLUMNS`, given log odds and their standard errors."""
    out = np.empty((4, len(errors)))
    for rows in row_blocks(len(errors)):
        odds, error = np.exp(log_odds[rows]), errors[rows]
        out[0, rows] = p = 1.0 / (1.0 + 1.0 / odds)
        out[1, rows] = se = error * p / (1.0 + odds)
        for end, side in ((2, -critical), (3, critical)):
            if scale == "logit":
                out[end, rows] = 1.0 / (1.0 + np.exp(-log_odds[rows] - side * error))
            else:
                out[end, rows] = p + side * se
    return out


def other_band(
    fit: Fit, covariates: Covariates, which: str, method: Method, alpha: float, simultaneous: bool
) -> tuple[np.ndarray | None, str]:
    """Return a band's ends as two rows, and its method's name. The delta method's are None."""
    if isinstance(method, Delta) or (isinstance(method, Auto) and not needs_profile(fit)):
        return None, "delta"
    designs, z = list(covariates.designs.values()), covariates.biomarker
    codes, examples = distinct_rows(designs, z, covariates.offset)
    interval = method.chosen(len(examples))
    if isinstance(interval, Delta):
        return None, "delta"
    z, offset = (None if x is None else x[examples] for x in (z, covariates.offset))
    block = Block.of(fit.model.structure, [x[examples] for x in designs], z, offset=offset)
    dimension = fit.estimated if simultaneous else 1
    ends = interval.ends(predictions(fit.model, block, which), alpha, dimension)
    return with_gaps(ends[:, codes], covariates), interval.name


def band(
    fit: Fit,
    rows: Table | None,
    which: str,
    method: Method,
    alpha: float,
    simultaneous: bool = False,
) -> np.ndarray:
    """Return the prediction and the two ends of its band, as columns."""
    covariates = fit.model.covariates(rows)
    critical = fit.reference.quantile(alpha, fit.estimated if simultaneous else 1)
    log_odds, errors = predict_with_error(fit, covariates, which)
    table = delta_band(log_odds, errors, critical, "logit")
    ends = other_band(fit, covariates, which, method, alpha, simultaneous)[0]
    return np.vstack([table[0], table[2:] if ends is None else ends]).T
