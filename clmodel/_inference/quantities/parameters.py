"""The parameters, their odds ratios, and the user's own functions of them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from clmodel._inference.quantities.base import OfParams, Quantity
from clmodel._model.fit import Fit
from clmodel._model.record import Model


def odds_ratios(model: Model) -> Quantity:
    """Return each component's odds ratio for a unit change in each of its columns."""
    structure, names = model.structure, list(model.names)
    kept = np.flatnonzero(~structure.baselines).tolist()
    simple = structure.biomarker and structure.slices[0].stop == 1 and structure.bases[0].constant
    if structure.biomarker:
        kept = [0] * simple + [j for j in kept if j >= (1 if simple else structure.first.stop)]
        names[0] = f"{model.components[0]}.{model.encoder.biomarker}"

    def log_odds_ratios(params: np.ndarray) -> np.ndarray:
        params = params.copy()
        if simple:
            params[:, 0] = np.exp(params[:, 0])
            params[:, structure.slices[1]] *= -params[:, :1]
        return params[:, kept]

    labels = pd.DataFrame(index=[names[j] for j in kept])
    return OfParams(structure, labels, log_odds_ratios, np.exp)


def users_function(fit: Fit, func: Callable[[pd.Series], object]) -> Quantity:
    """Return `func` of the labelled parameters."""
    names = pd.Index(fit.model.names)

    def call(params: np.ndarray) -> pd.Series:
        with np.errstate(all="ignore"):
            return pd.Series(func(pd.Series(params, index=names, copy=True)), dtype=float)

    def batch(params: np.ndarray) -> np.ndarray:
        return np.array([call(row).to_numpy() for row in params])

    return OfParams(fit.model.structure, pd.DataFrame(index=call(fit.params).index), batch)
