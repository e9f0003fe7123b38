"""A mixed fit's predicted probabilities and their confidence bands."""

from __future__ import annotations

from functools import cached_property
from typing import NoReturn

import numpy as np
import pandas as pd

from clmodel._estimators.mixed.base import MixedAnalyses
from clmodel._inference.bands import COLUMNS
from clmodel._inference.mixed.bands import mixed_band
from clmodel._model.mixed.prediction import covariates_of
from clmodel._options import choose, probability
from clmodel._types import Table


class MixedPredictionResults:
    """Predicted probabilities with their standard errors, from ``get_prediction``.

    Attributes
    ----------
    row_labels : Index
    """

    def __init__(
        self, source: MixedAnalyses, exog: Table | None, which: str, marginal: bool
    ) -> None:
        self._source, self._fit, self._view = source, source._fit, source._fit.view(marginal)
        self._which = choose("which", which, ["mean", *self._fit.model.fixed.compound.names])
        self._marginal, self._covariates = marginal, covariates_of(self._fit.model, exog, marginal)
        self.row_labels = self._covariates.index

    def __reduce__(self) -> NoReturn:
        raise TypeError("These predictions refer to the fit's rows. Save their summary_frame().")

    @cached_property
    def _plain(self) -> pd.DataFrame:
        return self.summary_frame(method="delta")

    @property
    def predicted(self) -> np.ndarray:
        """The predicted probabilities."""
        return self._plain["predicted"].to_numpy(copy=True)

    @property
    def se(self) -> np.ndarray:
        """Their standard errors."""
        return self._plain["se"].to_numpy(copy=True)

    def conf_int(
        self, alpha: float = 0.05, *, simultaneous: bool = False, method: str = "auto"
    ) -> np.ndarray:
        """Return the two ends of `summary_frame`'s band, as columns of an array.

        Parameters
        ----------
        alpha, simultaneous, method
            As in `summary_frame`.
        """
        frame = self.summary_frame(alpha, simultaneous=simultaneous, method=method)
        return frame[["ci_lower", "ci_upper"]].to_numpy()

    def summary_frame(
        self, alpha: float = 0.05, *, simultaneous: bool = False, method: str = "auto"
    ) -> pd.DataFrame:
        """Return the predictions with a confidence band.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        simultaneous : bool
            Cover the whole curve at once, rather than each point. A bootstrap does not.
        method : str
            How to make the band, as in the results' ``conf_int``.

        Returns
        -------
        DataFrame
            With the columns predicted, se, ci_lower and ci_upper.
        """
        alpha, chosen = probability("alpha", alpha), self._source._interval(self._view, method)
        table, name = mixed_band(
            self._fit, self._covariates, self._which, self._marginal, chosen, alpha, simultaneous
        )
        frame = pd.DataFrame(table.T, index=self.row_labels, columns=COLUMNS)
        frame.attrs["method"] = name
        return frame
