"""A mixed fit's predictions with their confidence bands."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from clmodel._core.curve.problem import Block
from clmodel._data import Covariates
from clmodel._inference.bands import delta_band
from clmodel._inference.intervals.base import Method
from clmodel._inference.intervals.delta import Delta, working_estimates
from clmodel._inference.mixed import rates
from clmodel._inference.quantities.base import Quantity
from clmodel._inference.quantities.rates import predictions
from clmodel._model.mixed.prediction import Population, distinct
from clmodel._model.mixed.record import MixedFit
from clmodel._model.prediction import predict_with_error, with_gaps


def _quantity(
    fit: MixedFit, covariates: Covariates, rows: np.ndarray, which: str, marginal: bool
) -> Quantity:
    model = fit.model
    if marginal:
        return rates.predictions(model, Population.at(model, covariates, rows), which)
    designs, z = [x[rows] for x in covariates.designs.values()], covariates.biomarker
    block = Block.of(model.fixed.structure, designs, None if z is None else z[rows])
    return predictions(model.fixed, block, which)


@np.errstate(all="ignore")
def mixed_band(
    fit: MixedFit,
    covariates: Covariates,
    which: str,
    marginal: bool,
    method: Method,
    alpha: float,
    simultaneous: bool = False,
) -> tuple[np.ndarray, str]:
    """Return predicted, se, ci_lower and ci_upper as rows, and the method's name."""
    view = fit.view(marginal)
    if not len(covariates.designs[fit.model.fixed.components[0]]):
        return with_gaps(np.zeros((4, 0)), covariates), "delta"
    codes, examples = distinct(covariates)
    quantity = _quantity(fit, covariates, examples, which, marginal)
    interval = method.chosen(len(quantity))
    dimension = view.model.structure.size if simultaneous else 1
    if isinstance(interval, Delta) and not marginal:
        log_odds, errors = predict_with_error(view, replace(covariates, complete=None), which)
        table = delta_band(log_odds, errors, view.reference.quantile(alpha, dimension), "logit")
    else:
        estimate = quantity.back(working_estimates(view, quantity))
        ends = interval.ends(quantity, alpha, dimension)
        table = np.vstack([estimate, interval.errors(quantity), ends])[:, codes]
    return with_gaps(table, covariates), interval.name
