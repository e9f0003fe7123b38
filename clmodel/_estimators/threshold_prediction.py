"""The predictions of a hard threshold model."""

from __future__ import annotations

from typing import Any

import pandas as pd

from clmodel._estimators.prediction import PredictionResults
from clmodel._model.hard_threshold.prediction import predict_with_error
from clmodel._model.hard_threshold.record import ThresholdFit
from clmodel._model.hard_threshold.summary import require_delta
from clmodel._types import Table


class ThresholdPrediction(PredictionResults):
    """Predicted probabilities with their standard errors, which take the cut as known."""

    def __init__(self, fit: ThresholdFit, exog: Table | None, which: str) -> None:
        rows = fit.model.covariates(exog)
        self._log_odds, self._error = predict_with_error(fit, rows, which)
        self._df, self.row_labels = max(len(fit.model.names), 1), rows.index

    def summary_frame(
        self, alpha: float = 0.05, *, method: str = "auto", **options: Any
    ) -> pd.DataFrame:
        """Return the predictions with a delta-method band.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        method : {"auto", "delta", "wald"}
            All give the same band.
        **options
            ``simultaneous`` and ``scale``, as for `CompoundLogit`'s predictions.

        Returns
        -------
        DataFrame
            With the columns predicted, se, ci_lower and ci_upper.
        """
        require_delta(method)
        return super().summary_frame(alpha, method="delta", **options)
