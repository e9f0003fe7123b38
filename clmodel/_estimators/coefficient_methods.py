"""The results' tables of coefficients."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd
from numpy.typing import ArrayLike

from clmodel._estimators.analyses import Analyses
from clmodel._estimators.model import CompoundModel
from clmodel._inference.coefficients import (
    coefficient_table,
    interval_notes,
    parameter_ends,
    parameter_profile,
)
from clmodel._model.summary import summarise
from clmodel._model.summary2 import Summary2
from clmodel._model.tables import Summary
from clmodel._types import Seed


class CoefficientMethods(Analyses):
    """The parameters' intervals, and the summary."""

    model: CompoundModel

    def conf_int(
        self,
        alpha: float = 0.05,
        cols: object = None,
        method: str = "auto",
        *,
        nrep: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """Return confidence intervals for the parameters.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        cols : list of names or positions, optional
            The parameters. The default is all.
        method : {"auto", "delta", "wald", "profile", "calibrated"}
            ``"auto"`` is ``"delta"`` if the status is ``"converged"``, and otherwise
            ``"profile"``. ``"wald"`` means ``"delta"``. On small data use ``"calibrated"``.
            Levels such as ``threshold()`` also take ``"fieller"``.
        nrep : int, optional
            For ``"calibrated"``, the number of simulated samples. The default is 100.
        rng : int or Generator, optional
            For ``"calibrated"``. Without it the result is the same every time.
        n_jobs : int, optional
            For ``"calibrated"``, as in joblib. It does not change the results.

        Returns
        -------
        DataFrame
            With the columns 0 and 1, and the method that was used in ``attrs["method"]``. A
            delta interval is NaN for a parameter at a limit. The others are infinite on a side
            where the data set no bound.

        Warns
        -----
        FitWarning
            If ``"auto"`` needs a profile, but the data were removed or the job is too large.

        Notes
        -----
        A profile interval runs from the least to the greatest value over all parameters, limits
        included, at which twice the fall in log-likelihood, less any penalty, is under d times
        the chi-squared quantile. Without clusters d is 1. With them it is the design effect:
        the sandwich variance over the variance under independence. Estimating equations have no
        likelihood, so theirs is the interval of the independence fit, adjusted in the same way.

        A calibrated interval raises d to the mean likelihood ratio in samples simulated from
        the fit, if that is larger.

        References
        ----------
        Venzon, D. J. and Moolgavkar, S. H. (1988). A method for computing profile-likelihood-based
        confidence intervals. *Applied Statistics*, 37, 87-94.

        Examples
        --------
        >>> import clmodel as cl
        >>> table = {"dose": [1, 2, 4, 8, 16, 32], "dead": [1, 2, 5, 12, 19, 20]}
        >>> model = cl.CompoundLogit.from_formula(
        ...     "dead ~ dose", table, trials=20, lower=0, upper=1
        ... )
        >>> model.fit().conf_int(cols=["threshold.dose"], method="profile").round(2)
                           0     1
        threshold.dose  0.26  0.57
        """
        return parameter_ends(self._fit, self._interval(method, nrep, rng, n_jobs), alpha, cols)

    def profile(self, name: str, values: ArrayLike | None = None) -> pd.DataFrame:
        """Return one parameter's profile.

        Parameters
        ----------
        name : str
            The parameter.
        values : array_like, optional
            Where to evaluate it. The default spans the 99.5% interval, or its bounded part.

        Returns
        -------
        DataFrame
            With the columns value and statistic. The statistic is twice the fall in
            log-likelihood over the design effect, to be compared with chi-squared on 1 df.
            It is above 0 at the estimate if a step fits better than the curve preferred to it.

        Examples
        --------
        >>> import numpy as np
        >>> import clmodel as cl
        >>> table = {"dose": [0, 10, 30, 100, 300], "tumours": [4, 6, 11, 27, 44]}
        >>> res = cl.CompoundLogit.from_formula(
        ...     "tumours ~ 1", table, trials=50, biomarker="np.log(dose)", upper=1
        ... ).fit()
        >>> res.profile("threshold.Intercept", [4.2, 4.6, 5.0]).round(2)
           value  statistic
        0    4.2       4.56
        1    4.6       0.04
        2    5.0       6.67
        """
        return parameter_profile(self._fit, name, values)

    def summary_frame(
        self,
        alpha: float = 0.05,
        *,
        method: str = "auto",
        nrep: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """Return the coefficient table.

        Parameters
        ----------
        alpha, method, nrep, rng, n_jobs
            As in `conf_int`.

        Returns
        -------
        DataFrame
            With the columns estimate, se, z, pvalue, ci_lower and ci_upper. With ``use_t``, z
            is the t statistic.

        Examples
        --------
        >>> import numpy as np
        >>> import clmodel as cl
        >>> table = {"dose": [0, 10, 30, 100, 300], "tumours": [4, 6, 11, 27, 44]}
        >>> res = cl.CompoundLogit.from_formula(
        ...     "tumours ~ 1", table, trials=50, biomarker="np.log(dose)", upper=1
        ... ).fit()
        >>> res.summary_frame().round(2)
                             estimate    se      z  pvalue  ci_lower  ci_upper
        log_slope.Intercept      0.46  0.20   2.32    0.02      0.07      0.85
        threshold.Intercept      4.57  0.17  27.60    0.00      4.24      4.89
        lower.Intercept         -2.34  0.42  -5.59    0.00     -3.17     -1.52
        """
        return coefficient_table(self._fit, self._interval(method, nrep, rng, n_jobs), alpha)

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        *,
        method: str = "auto",
        nrep: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
    ) -> Summary:
        """Summarise the fit, with a block for each component.

        Parameters
        ----------
        yname : str, optional
            A name for the response.
        xname : list of str, optional
            A name for each parameter.
        title : str, optional
            A title for the table.
        alpha : float
            One minus the confidence level.
        method, nrep, rng, n_jobs
            How to make the intervals, as in `conf_int`.

        Returns
        -------
        Summary
            Print it, or use its ``as_text``, ``as_html``, ``as_latex`` or ``as_csv``.

        Examples
        --------
        >>> import clmodel as cl
        >>> assay = {"dose": [0, 1, 2, 4, 8, 16, 32], "dead": [4, 6, 11, 22, 36, 45, 49]}
        >>> res = cl.CompoundLogit.from_formula(
        ...     "dead ~ 1", assay, trials=50, biomarker="np.log(dose)", upper=1
        ... ).fit()
        >>> "converged" in res.summary().as_text()
        True
        """
        table = self.summary_frame(alpha, method=method, nrep=nrep, rng=rng, n_jobs=n_jobs)
        notes = interval_notes(self._fit, table.attrs["method"])
        title = title or f"{type(self.model).__name__} Results"
        return summarise(self._fit, table, yname, xname, title, alpha, notes)

    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
    ) -> Summary2:
        """Return the facts, coefficients and notes of `summary` as statsmodels' ``summary2`` does.

        Parameters
        ----------
        yname, xname, title, alpha
            As in `summary`.
        float_format : str
            How to print the coefficient table.

        Returns
        -------
        statsmodels.iolib.summary2.Summary
            Its ``tables`` are DataFrames, and ``tables[1]`` holds the coefficients as numbers.
        """
        summary, table = self.summary(yname, xname, title, alpha), self.summary_frame(alpha)
        return Summary2(summary, table if xname is None else table.set_axis(xname), float_format)
