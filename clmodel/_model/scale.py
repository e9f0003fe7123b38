"""Finney's heterogeneity factor: ``fit(scale=...)``."""

from __future__ import annotations

from numbers import Real

import numpy as np

from clmodel._core.records import Settings
from clmodel._model.chi_squared import over_rows
from clmodel._model.fit import Fit
from clmodel._model.record import Model, refuse_survey

_STATISTICS = {"x2": "pearson", "dev": "deviance"}
# A statistic under this is that of a curve through every point.
_EXACT_FIT = 1e-6


def check_scale(model: Model, settings: Settings, scale: object) -> None:
    """Refuse a `scale` that is mistyped, or that means nothing for this model."""
    is_named = isinstance(scale, str) and scale.lower() in _STATISTICS
    is_number = (
        isinstance(scale, Real) and not isinstance(scale, bool) and 0 < float(scale) < np.inf
    )
    if not (is_named or is_number):
        raise ValueError(f'scale must be "X2", "dev" or a positive number, not {scale!r}.')
    if not model.has_likelihood:
        raise ValueError(
            "scale= is not available for CompoundGEE, whose correlation and robust covariance "
            "already allow for extra variation. Use CompoundLogit's fit(scale=...) instead."
        )
    refuse_survey(model, "scale=", "Its standard errors already allow for any extra variation.")
    if settings.cov_type not in ("naive", "observed"):
        raise ValueError(
            f"scale= cannot be combined with cov_type={settings.cov_type!r}, which takes the "
            "variation from the residuals itself. Use one or the other."
        )
    trials = model.data.rows.trials
    if is_named and (trials is None or (trials == 1).all()):
        raise ValueError(
            f"scale={scale!r} needs counts: a 0/1 row cannot vary more than its mean says. Add up "
            'each tank or batch and give trials=, or give groups= and use cov_type="cluster".'
        )


def heterogeneity(fit: Fit, scale: str | float) -> tuple[float, float]:
    """Return the factor that `scale` asks for, and the degrees of freedom of its t and F."""
    found = over_rows(fit)
    is_counts = fit.model.data.rows.trials is not None
    # A row that is fitted at exactly 0 or 1 cannot vary, so it is no degree of freedom.
    df = min(found.df, fit.df_resid) if is_counts and found.df > 0 else fit.df_resid
    if not isinstance(scale, str):
        return float(scale), df
    if df <= 0:
        raise ValueError(
            f"scale={scale!r} needs more rows than the {fit.estimated} parameters, so that some "
            "variation is left to measure. Fix a component (such as lower=0), or leave scale out."
        )
    if fit.status == "failed":
        return 1.0, df
    statistic = getattr(found, _STATISTICS[scale.lower()])
    # Separated rows have no residuals, which is no evidence that they vary less than chance.
    is_exact = fit.status == "step" or statistic < _EXACT_FIT
    return max(statistic / df, 1.0 if is_exact else 0.0), df


def refuse_scaled(fit: Fit, what: str, remedy: str) -> None:
    """Refuse a method that would draw binomial trials, if the fit says that they are not."""
    if fit.scale not in (None, 1.0):
        raise ValueError(
            f"{what} takes the trials as independent, so it would ignore scale={fit.scale:.4g}. "
            + remedy
        )
