"""The results' checks of how well the fit describes the data."""

from __future__ import annotations

import numpy as np
import pandas as pd

from clmodel._estimators.analyses import Analyses
from clmodel._inference.classification import prediction_table
from clmodel._inference.goodness import goodness_table


class ReportMethods(Analyses):
    """The fit against the responses."""

    def goodness_of_fit(self) -> pd.DataFrame:
        """Test the curve against the observed proportions, by Pearson's X2 and the deviance.

        Rows with the same covariates are added up into one cell, so that counts and their single
        trials give the same answer. A small p-value says that the cells stray from the curve more
        than chance allows: the curve has the wrong shape, or the trials are not independent.

        Returns
        -------
        DataFrame
            The rows pearson and deviance, with statistic, df, pvalue and note. ``attrs`` has the
            numbers of ``"cells"`` and ``"parameters"`` whose difference is df.

        Warns
        -----
        FitWarning
            If the p-values are NaN: the model has groups or is beta-binomial, no degree of freedom
            is left, or most cells expect under one event or one non-event, as with a continuous
            covariate.

        Notes
        -----
        A parameter at a limit is not counted, since it could not follow the data any further.
        Nor is a cell that is fitted at exactly 0 or 1, since it cannot vary. The note gives the
        number of each. With a penalty the parameters are the effective ones. The statistics are
        not divided by any ``scale``.

        References
        ----------
        McCullagh, P. and Nelder, J. A. (1989). *Generalized Linear Models*, 2nd edition. Chapman
        and Hall.

        Examples
        --------
        >>> import numpy as np
        >>> import clmodel as cl
        >>> table = {"dose": [0, 10, 30, 100, 300], "tumours": [4, 6, 11, 27, 44]}
        >>> res = cl.CompoundLogit.from_formula(
        ...     "tumours ~ 1", table, trials=50, biomarker="np.log(dose)", upper=1
        ... ).fit()
        >>> res.goodness_of_fit()[["statistic", "df", "pvalue"]].round(2)
                  statistic   df  pvalue
        pearson        0.19  2.0    0.91
        deviance       0.19  2.0    0.91
        """
        return goodness_table(self._fit)

    def pred_table(self, threshold: float = 0.5) -> np.ndarray:
        """Count the trials by their outcome and by the outcome that the fit predicts.

        Parameters
        ----------
        threshold : float
            An event is predicted where the fitted probability is above this.

        Returns
        -------
        ndarray
            ``[i, j]`` is the number of trials with outcome i and prediction j. Each trial of a
            row of counts is counted, times the row's weight. Sampling weights are scaled to a mean
            of 1.
        """
        return prediction_table(self._fit, threshold)
