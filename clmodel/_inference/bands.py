"""Predictions with their confidence bands."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import chdtri, expit, ndtri

from clmodel._core.curve.structure import row_blocks
from clmodel._model.fit import Fit
from clmodel._model.prediction import predict_with_error
from clmodel._options import choose, probability
from clmodel._types import Table


def delta_band(log_odds: np.ndarray, errors: np.ndarray, critical: float, scale: str) -> np.ndarray:
    """Return rows of predicted, se, ci_lower and ci_upper, given log odds and their errors."""
    out = np.empty((4, len(errors)))
    with np.errstate(all="ignore"):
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


def predictions(fit: Fit, exog: Table | None, which: str) -> PredictionResults:
    """Return the mean or a component at some rows, with what their bands need."""
    covariates = fit.model.covariates(exog)
    log_odds, error = predict_with_error(fit, covariates, which)
    return PredictionResults(log_odds, error, covariates.index, fit.estimated)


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
        out = delta_band(self._log_odds, self._error, critical, scale)
        columns = ["predicted", "se", "ci_lower", "ci_upper"]
        return pd.DataFrame(out.T, index=self.row_labels, columns=columns, copy=False)
