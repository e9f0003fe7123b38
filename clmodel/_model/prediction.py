"""Predicted probabilities and their confidence bands."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import chdtri, expit, ndtri

from clmodel._core.curve.mean import TINY, Mean
from clmodel._core.curve.problem import Block
from clmodel._core.curve.structure import FAR, row_blocks
from clmodel._core.threads import one_thread
from clmodel._data import Covariates
from clmodel._options import choose, probability

if TYPE_CHECKING:
    from clmodel._model.base import ModelBase
    from clmodel._model.results import ResultsBase


def blocks(model: ModelBase, covariates: Covariates) -> Iterator[Block]:
    """Yield the complete rows, scaled, a block at a time."""
    designs = list(covariates.designs.values())
    for rows in row_blocks(len(designs[0])):
        yield Block.of(model._structure, designs, covariates.biomarker, rows)


def with_gaps(values: np.ndarray, covariates: Covariates) -> np.ndarray:
    """Spread the last axis from the complete rows over all rows, with NaN between."""
    if covariates.complete is None:
        return values
    out = np.full((*values.shape[:-1], len(covariates.index)), np.nan)
    out[..., covariates.complete] = values
    return out


def chances(model: ModelBase, mean: Mean, which: str) -> tuple[Any, Any]:
    """Return the probability named by `which`, and one minus it."""
    if choose("which", which, ["mean", *model.compound.names]) == "mean":
        return mean.p, mean.q
    if which in model._encoder.fixed:
        fixed = np.full((1, 1), model._encoder.fixed[which])
        return fixed, 1.0 - fixed
    k = model._components.index(which)
    return mean.u[k], mean.v[k]


@np.errstate(all="ignore")
def predict(model: ModelBase, theta: np.ndarray, covariates: Covariates, which: str) -> pd.Series:
    """Return the mean or a component at each row."""
    out = np.empty(len(covariates.designs[model._components[0]]))
    for block in blocks(model, covariates):
        out[block.rows] = chances(model, Mean(model._structure, block, theta[None]), which)[0][0]
    return pd.Series(with_gaps(out, covariates), index=covariates.index, name=which, copy=False)


def _log_odds(model: ModelBase, mean: Mean, which: str) -> tuple[np.ndarray, list[Any]]:
    """Return the log odds of `which`, and their derivatives by each component's predictor.

    They stay finite where the probability rounds to 0 or 1, since its band need not.
    """
    p, q = chances(model, mean, which)
    if which != "mean":
        names = model._components
        value = mean.eta[names.index(which)] if which in names else np.log(p / q)
        return value, [float(name == which) for name in names]
    value, by_component = np.log(p / q), [slope / (p * q) for slope in mean.slopes]
    for event, deep, sign in ((True, p < TINY, 1.0), (False, q < TINY, -1.0)):
        if deep.any():
            eta = np.array([np.broadcast_to(x, deep.shape)[deep] for x in mean.eta])
            log_chance, gradient = mean.structure.kernel.tail(eta, event)
            value[deep] = sign * log_chance
            for out, part in zip(by_component, gradient):
                out[deep] = sign * part
    return value, by_component


@one_thread()
@np.errstate(all="ignore")
def predict_with_error(
    results: ResultsBase, covariates: Covariates, which: str
) -> PredictionResults:
    """Return the log odds of the mean or a component, with delta-method standard errors."""
    model, fit = results.model, results._fit
    structure = model._structure
    out = np.empty((2, len(covariates.designs[model._components[0]])))
    at_limit = (fit.limit != fit.theta).any()
    for block in blocks(model, covariates):
        mean = Mean(structure, block, fit.theta)
        value, by_component = _log_odds(model, mean, which)
        if at_limit:
            value = _log_odds(model, Mean(structure, block, fit.limit), which)[0]
        if block.z is not None:
            # At dose 0 the threshold component is 0 whatever the parameters are.
            by_component[0] = by_component[0] * (block.z > -FAR)[None]
        out[0, block.rows] = value[0]
        out[1, block.rows] = results._standard_errors(mean.gradient(by_component)[0].T)
    if which == model._components[0] and fit.withheld(structure).any():
        out[1] = np.nan
    log_odds, error = with_gaps(out, covariates)
    return PredictionResults(log_odds, error, covariates.index, results._estimated)


class PredictionResults:
    """Predicted probabilities with their standard errors, from ``get_prediction``.

    Attributes
    ----------
    row_labels : Index
    """

    def __init__(
        self, log_odds: np.ndarray, error: np.ndarray, row_labels: pd.Index, df: int
    ) -> None:
        self._log_odds, self._error, self._df = log_odds, error, df
        self.row_labels = row_labels

    @property
    def predicted(self) -> np.ndarray:
        """The predicted probabilities."""
        return expit(self._log_odds)

    @property
    def se(self) -> np.ndarray:
        """Their standard errors."""
        return self._error * expit(self._log_odds) * expit(-self._log_odds)

    def conf_int(
        self, alpha: float = 0.05, *, simultaneous: bool = False, scale: str = "logit"
    ) -> np.ndarray:
        """Return the two ends of `summary_frame`'s band, as columns of an array.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        simultaneous : bool
        scale : str
        """
        frame = self.summary_frame(alpha, simultaneous=simultaneous, scale=scale)
        return frame[["ci_lower", "ci_upper"]].to_numpy()

    def summary_frame(
        self, alpha: float = 0.05, *, simultaneous: bool = False, scale: str = "logit"
    ) -> pd.DataFrame:
        """Return the predictions with a confidence band.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        simultaneous : bool
            Cover the whole curve at once, rather than each point.
        scale : {"logit", "response"}
            Where the band is symmetric. On the response scale it can leave [0, 1].

        Returns
        -------
        DataFrame
            With the columns predicted, se, ci_lower and ci_upper. The last three are NaN
            where the prediction rests on a parameter that is at a limit.

        Notes
        -----
        The band is the estimate plus and minus c standard errors, where c is the normal
        quantile or, for a simultaneous band, the square root of the chi-squared quantile with
        as many degrees of freedom as the model has free parameters.
        """
        probability("alpha", alpha)
        choose("scale", scale, ["logit", "response"])
        critical = np.sqrt(chdtri(self._df, alpha)) if simultaneous else -ndtri(alpha / 2)
        out = np.empty((4, len(self._error)))
        with np.errstate(all="ignore"):
            for rows in row_blocks(len(self._error)):
                odds, error = np.exp(self._log_odds[rows]), self._error[rows]
                out[0, rows] = p = 1.0 / (1.0 + 1.0 / odds)
                out[1, rows] = se = error * p / (1.0 + odds)
                for end, side in ((2, -critical), (3, critical)):
                    if scale == "logit":
                        out[end, rows] = 1.0 / (1.0 + np.exp(-self._log_odds[rows] - side * error))
                    else:
                        out[end, rows] = p + side * se
        columns = ["predicted", "se", "ci_lower", "ci_upper"]
        return pd.DataFrame(out.T, index=self.row_labels, columns=columns, copy=False)
