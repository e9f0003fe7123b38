"""The parameters, their odds ratios, and the user's own functions of them."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd

from clmodel._core.curve.links import LOGIT
from clmodel._inference.quantities.base import OfParams, OfPredictors, Quantity
from clmodel._model.fit import Fit
from clmodel._model.record import Model

# Beyond these sizes, in scaled coordinates, a slope is a step or flat and a coefficient infinite.
_STEEP, _FLAT_LOG_SLOPE, _HORIZON = 8e3, -20.0, 1e3


class Parameters(OfPredictors):
    """Some of the parameters. The working scale is that of the scaled coordinates."""

    def __init__(self, fit: Fit, at: np.ndarray) -> None:
        structure, self.fit, self.positions = fit.model.structure, fit, at
        self.length = np.linalg.norm(structure.matrix[at], axis=1)
        labels = pd.DataFrame(index=[fit.model.names[j] for j in at])
        super().__init__(structure, labels, lambda x: structure.offset[at] + self.length * x)
        self.loadings = (structure.matrix[at] / self.length[:, None])[:, None]

    def working(self, values: np.ndarray) -> np.ndarray:
        """Undo `back`."""
        return (values - self.structure.offset[self.positions]) / self.length

    def at(self, predictors: np.ndarray, which: np.ndarray) -> np.ndarray:
        """Return the one predictor, which is the parameter."""
        return predictors[0]

    def at_estimates(self, limit: np.ndarray, params: np.ndarray) -> np.ndarray:
        """Return the working values of the reported parameters."""
        return self.working(params[:, self.positions])

    @cached_property
    def horizons(self) -> np.ndarray:
        """The working values that count as infinite, which are well past any finite estimate."""
        structure, slopes = self.structure, self.structure.slices[0]
        finite = np.nan_to_num(np.abs(self.working(self.fit.params[self.positions])), posinf=0.0)
        is_slope = self.positions < slopes.stop
        out = np.outer([-1.0, 1.0], np.maximum(np.where(is_slope, _STEEP, _HORIZON), 30.0 * finite))
        if structure.biomarker and is_slope.any():
            # A log slope's working unit is not 1 if it has covariates.
            scale = self.length[is_slope]
            out[0, is_slope] = np.where(slopes.stop > 1, -np.log(_STEEP), _FLAT_LOG_SLOPE) / scale
            out[1, is_slope] = np.log(_STEEP) / scale
            out[:, is_slope] += np.outer(
                [-1.0, 1.0], finite[is_slope] * (finite[is_slope] * scale > 4)
            )
        return out


def odds_ratios(model: Model) -> Quantity:
    """Return each component's odds ratio for a unit change in each of its columns."""
    structure, names = model.structure, list(model.names)
    kept = np.flatnonzero(~structure.baselines[: structure.mean_size]).tolist()
    simple = structure.biomarker and structure.slices[0].stop == 1 and structure.bases[0].constant
    if structure.link is not LOGIT:
        kept, simple = [j for j in kept if j >= structure.first.stop], False
        if not kept:
            raise ValueError(
                f"Odds ratios exist only under the logit, and {model.components[0]} has "
                f"link={structure.link.name!r}. Use get_margeff or compare_levels."
            )
    elif structure.biomarker:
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
