"""The results of cross-validation."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.base.model import Model as StatsmodelsModel

from clmodel._options import choose
from clmodel._plots.figures import plot_scores
from clmodel._resampling.crossval import best_candidate
from clmodel._resampling.scores import SCORES

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class CrossValidationResults:
    """The scores of each candidate on the same folds.

    Attributes
    ----------
    table : DataFrame
        A row for each model and penalty: deviance, auc and sse, each with its standard
        error, and the number of failed_folds.
    score : str
        The column that chose the best.
    best_model : str
        Its name in `table`.
    best_penalty : object
    predictions : DataFrame
        The held-out probabilities, with a column for each row of `table`.
    folds : Series
        Each row's fold, numbered from 0.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        score: str,
        predictions: pd.DataFrame,
        folds: pd.Series,
        models: Mapping[str, StatsmodelsModel],
        options: Mapping[str, object],
    ) -> None:
        self.table, self.score, self.predictions, self.folds = table, score, predictions, folds
        self._models, self._options, self._best = models, options, best_candidate(table, score)
        self.best_model, self.best_penalty = table.loc[self._best, ["model", "penalty"]]

    def __repr__(self) -> str:
        best = f"Best by {self.score}: {self.best_model}, penalty={self.best_penalty!r}"
        return f"{self.table.to_string(index=False, float_format='{:.4g}'.format)}\n{best}"

    def refit(self, **options: object) -> LikelihoodModelResults:
        """Fit the best model to all rows with the best penalty; `options` go to ``fit``.

        Parameters
        ----------
        **options
            As in ``fit``.
        """
        model = self._models[self.best_model]
        options = {**self._options, "penalty": self.best_penalty, **options}
        constraints = options.pop("constraints", None)
        if constraints is None:
            return model.fit(**options)
        return model.fit_constrained(constraints, **options)

    def plot(self, score: str | None = None, ax: Axes | None = None) -> Figure:
        """Plot a score, with one standard error, against the penalty; return the figure.

        Parameters
        ----------
        score : {"deviance", "auc", "sse"}, optional
            The default is the one that chose the best.
        ax : Axes, optional
            Where to draw. The default is a new figure.
        """
        return plot_scores(self.table, choose("score", score or self.score, SCORES), self._best, ax)
