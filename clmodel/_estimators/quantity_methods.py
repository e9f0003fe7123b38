"""The methods for rates and other quantities, which fits and bootstraps share."""

from __future__ import annotations

from collections.abc import Callable

import pandas as pd

from clmodel._estimators.analyses import Analyses
from clmodel._estimators.margins import MarginalEffects, margins_table
from clmodel._inference.quantities import parameters, rates
from clmodel._inference.quantities.margin_rows import Held
from clmodel._inference.quantities.margins import SYMBOLS, marginal_effects
from clmodel._inference.tables import efficacy_table, report
from clmodel._types import Seed, Table


class QuantityMethods(Analyses):
    """Each method pairs a quantity of the fit with an interval, and returns their table."""

    def asymptotes(
        self,
        at: Table | None = None,
        alpha: float = 0.05,
        *,
        method: str = "auto",
        nrep: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """Return the two levels of the response, as probabilities.

        Parameters
        ----------
        at : DataFrame or dict, optional
            Covariate values. The default is their combinations in the data, if they are few.
        alpha : float
            One minus the confidence level.
        method, nrep, rng, n_jobs
            How to make the intervals, as in the results' ``conf_int``.

        Returns
        -------
        DataFrame
            The covariates, then asymptote, estimate, se, ci_lower and ci_upper. ``lower`` is
            the limit with the threshold component at 0 and ``upper`` at 1; in the efficacy
            model they are called ``unprotected`` and ``protected``. Delta intervals are made on
            the logit scale.

        Examples
        --------
        >>> import numpy as np
        >>> import clmodel as cl
        >>> table = {"titre": [2, 8, 32, 128, 512, 2048], "ill": [98, 91, 62, 27, 14, 11]}
        >>> res = cl.CompoundLogit.from_formula(
        ...     "ill ~ 1", table, trials=1000, biomarker="np.log2(titre)", compound="efficacy"
        ... ).fit()
        >>> res.asymptotes().round(3)
             asymptote  estimate     se  ci_lower  ci_upper
        0  unprotected     0.100  0.010     0.082     0.122
        1    protected     0.011  0.003     0.006     0.020
        """
        chosen = self._interval(method, nrep, rng, n_jobs)
        return report(self._fit, rates.asymptotes(self._fit.model, at), chosen, alpha)

    def asymptote_odds_ratio(
        self,
        at: Table | None = None,
        alpha: float = 0.05,
        *,
        method: str = "auto",
        nrep: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """Return the odds at the upper asymptote over those at the lower.

        The arguments and columns are as in `asymptotes`.

        Parameters
        ----------
        at : DataFrame or dict, optional
            Covariate values. The default is their combinations in the data, if they are few.
        alpha : float
            One minus the confidence level.
        method, nrep, rng, n_jobs
            How to make the intervals, as in the results' ``conf_int``.
        """
        chosen = self._interval(method, nrep, rng, n_jobs)
        return report(self._fit, rates.asymptote_odds_ratio(self._fit.model, at), chosen, alpha)

    def odds_ratios(
        self,
        alpha: float = 0.05,
        *,
        method: str = "auto",
        nrep: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """Return each component's odds ratios for a unit change in each of its columns.

        They describe the component, not the response. In the biomarker form the threshold
        component's are exp(slope) for the biomarker and exp(-slope b) for a covariate; with a
        slope formula, or a link other than the logit, it has none.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        method, nrep, rng, n_jobs
            How to make the intervals, as in the results' ``conf_int``.

        Returns
        -------
        DataFrame
            Indexed by parameter, without the intercepts or any levels that stand in for one.

        Examples
        --------
        >>> import numpy as np
        >>> import clmodel as cl
        >>> table = {"dose": [1, 2, 4, 8] * 2, "sex": list("FFFFMMMM")}
        >>> table["dead"] = [2, 5, 11, 17, 4, 10, 16, 19]
        >>> res = cl.CompoundLogit.from_formula(
        ...     "dead ~ sex + np.log(dose)", table, trials=20, lower=0, upper=1
        ... ).fit()
        >>> res.odds_ratios().round(2)
                                estimate    se  ci_lower  ci_upper
        threshold.sex[T.M]          2.97  1.22      1.33      6.65
        threshold.np.log(dose)      7.20  2.23      3.92     13.22
        """
        chosen = self._interval(method, nrep, rng, n_jobs)
        return report(self._fit, parameters.odds_ratios(self._fit.model), chosen, alpha)

    def vaccine_efficacy(
        self,
        at: Table | None = None,
        alpha: float = 0.05,
        *,
        method: str = "auto",
        nrep: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """Return one minus the risk under full protection over the risk under none.

        In the efficacy model this is the efficacy component, with an interval made on the
        logit scale. Otherwise it is one minus the risk at high over that at low biomarker
        values, on the log scale of that ratio. The arguments are as in `asymptotes`.

        Parameters
        ----------
        at : DataFrame or dict, optional
            Covariate values. The default is their combinations in the data, if they are few.
        alpha : float
            One minus the confidence level.
        method, nrep, rng, n_jobs
            How to make the intervals, as in the results' ``conf_int``.

        Examples
        --------
        >>> import numpy as np
        >>> import clmodel as cl
        >>> table = {"titre": [2, 8, 32, 128, 512, 2048], "ill": [98, 91, 62, 27, 14, 11]}
        >>> res = cl.CompoundLogit.from_formula(
        ...     "ill ~ 1", table, trials=1000, biomarker="np.log2(titre)", compound="efficacy"
        ... ).fit()
        >>> res.vaccine_efficacy().round(2)
           estimate    se  ci_lower  ci_upper
        0      0.89  0.04      0.79      0.95
        """
        chosen = self._interval(method, nrep, rng, n_jobs)
        return efficacy_table(self._fit, rates.vaccine_efficacy(self._fit.model, at), chosen, alpha)

    def protection(
        self,
        at: Table,
        alpha: float = 0.05,
        *,
        method: str = "auto",
        nrep: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """Return the protection curve: one minus the risk at a titre over that with none.

        Parameters
        ----------
        at : DataFrame or dict
            Titres, with the other covariates that the protection depends on.
        alpha : float
            One minus the confidence level.
        method, nrep, rng, n_jobs
            How to make the intervals, as in the results' ``conf_int``.

        Returns
        -------
        DataFrame
            The covariates, then estimate, se, ci_lower and ci_upper.

        References
        ----------
        Dunning, A. J. (2006). A model for immunological correlates of protection. *Statistics in
        Medicine*, 25, 1485-1497.

        Examples
        --------
        >>> import numpy as np
        >>> import clmodel as cl
        >>> table = {"titre": [2, 8, 32, 128, 512, 2048], "ill": [98, 91, 62, 27, 14, 11]}
        >>> res = cl.CompoundLogit.from_formula(
        ...     "ill ~ 1", table, trials=1000, biomarker="np.log2(titre)", compound="efficacy"
        ... ).fit()
        >>> res.protection({"titre": [32, 512]}).round(2)
           titre  estimate    se  ci_lower  ci_upper
        0     32      0.38  0.11      0.20       0.6
        1    512      0.86  0.03      0.81       0.9
        """
        chosen = self._interval(method, nrep, rng, n_jobs)
        return efficacy_table(self._fit, rates.protection(self._fit.model, at), chosen, alpha)

    def predicted_efficacy(
        self,
        vaccinated: Table,
        control: Table,
        alpha: float = 0.05,
        *,
        trials: str | None = None,
        method: str = "auto",
        nrep: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """Return one minus the ratio of two arms' mean predicted risks.

        Parameters
        ----------
        vaccinated, control : DataFrame or dict
            Each arm's titres and covariates.
        alpha : float
            One minus the confidence level.
        trials : str, optional
            The column that says how many people each row stands for. The default is the one
            that counted the model's own trials, if the arms have it, and otherwise one each.
        method, nrep, rng, n_jobs
            How to make the intervals, as in the results' ``conf_int``.

        Returns
        -------
        DataFrame
            One row of estimate, se, ci_lower and ci_upper. The interval is made on the log
            scale of the ratio, and takes the titres as given: it leaves out the error of
            having sampled them.

        Examples
        --------
        >>> import numpy as np
        >>> import clmodel as cl
        >>> table = {"titre": [2, 8, 32, 128, 512, 2048], "ill": [98, 91, 62, 27, 14, 11]}
        >>> res = cl.CompoundLogit.from_formula(
        ...     "ill ~ 1", table, trials=1000, biomarker="np.log2(titre)", compound="efficacy"
        ... ).fit()
        >>> res.predicted_efficacy({"titre": [64, 256, 512]}, {"titre": [2, 4, 16]}).round(2)
                  estimate    se  ci_lower  ci_upper
        efficacy      0.73  0.04      0.65      0.79
        """
        quantity = rates.predicted_efficacy(self._fit.model, vaccinated, control, trials)
        chosen = self._interval(method, nrep, rng, n_jobs)
        return report(self._fit, quantity, chosen, alpha)

    def delta_method(
        self,
        func: Callable[[pd.Series], object],
        alpha: float = 0.05,
        *,
        method: str = "auto",
        nrep: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """Return any function of the parameters, with its standard error and interval.

        Parameters
        ----------
        func : callable
            From the labelled parameters to a number, an array, a Series or a dict.
        alpha : float
            One minus the confidence level.
        method, nrep, rng, n_jobs
            How to make the intervals, as in the results' ``conf_int``.

        Returns
        -------
        DataFrame
            A row of estimate, se, ci_lower and ci_upper for each value.

        Examples
        --------
        >>> import numpy as np
        >>> import clmodel as cl
        >>> table = {"dose": [0, 10, 30, 100, 300], "tumours": [4, 6, 11, 27, 44]}
        >>> res = cl.CompoundLogit.from_formula(
        ...     "tumours ~ 1", table, trials=50, biomarker="np.log(dose)", upper=1
        ... ).fit()
        >>> res.delta_method(lambda p: {"slope": np.exp(p["log_slope.Intercept"])}).round(2)
               estimate    se  ci_lower  ci_upper
        slope      1.58  0.31      0.97      2.19
        """
        chosen = self._interval(method, nrep, rng, n_jobs)
        return report(self._fit, parameters.users_function(self._fit, func), chosen, alpha)

    def get_margeff(
        self,
        at: str | Table = "overall",
        dummy: bool = False,
        alpha: float = 0.05,
        *,
        method: str = "dydx",
        atexog: Held = None,
        count: bool = False,
        interval: str = "auto",
        nrep: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
    ) -> MarginalEffects:
        """Return each variable's effect on P(y = 1).

        A numeric variable gets the derivative with respect to the variable itself, through
        every transform, interaction and component that it is in. A categorical one gets the
        change from its first level to each other.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero"}, DataFrame or dict
            Average the effect over the trials of the data, take it at the means, or average
            it over these rows. At the means, numeric variables are at their means and the
            columns of categorical ones at their shares. At the medians, a categorical variable is
            at the level that most trials have, or else at its first. At zero it is at its first.
        dummy : bool
            Give a 0/1 variable the change from 0 to 1 rather than the derivative.
        alpha : float
            One minus the confidence level.
        method : {"dydx", "eyex", "dyex", "eydx"}
            An "e" takes the logarithm of the probability (y) or of the variable (x), so that
            ``"eyex"`` is the elasticity. A category has no logarithm, and gets NaN under "ex".
        atexog : dict or array_like, optional
            Values to put in place of some variables before `at` is applied, as ``{"age": 60}``.
            As in statsmodels, a key may be a position in ``model.exog``, and an array is whole
            rows of it, if those columns are plain variables.
        count : bool
            Must be False. For a change of one unit, take the difference of two predictions.
        interval, nrep, rng, n_jobs
            How to make the intervals, as in the results' ``conf_int``.

        Returns
        -------
        DataFrame
            Indexed by variable, with estimate, se, ci_lower and ci_upper. It also has statsmodels'
            ``summary()``, ``summary_frame()``, ``conf_int()``, ``margeff``, ``margeff_se``,
            ``tvalues`` and ``pvalues``.

        Notes
        -----
        Rows at which a term has no derivative, such as controls on a log scale, are left out
        of that one variable's average. A derivative does not see a jump, so a variable that is
        only in terms such as ``I(age > 50)`` gets NaN: make such a term a column of the data.
        When the fit is a step, the variables that move the step get NaN too, and so does a date.

        Examples
        --------
        >>> import numpy as np
        >>> import clmodel as cl
        >>> table = {"dose": [1, 2, 4, 8] * 2, "sex": list("FFFFMMMM")}
        >>> table["dead"] = [2, 5, 11, 17, 4, 10, 16, 19]
        >>> res = cl.CompoundLogit.from_formula(
        ...     "dead ~ sex + np.log(dose)", table, trials=20, lower=0, upper=1
        ... ).fit()
        >>> res.get_margeff().round(3)
                  estimate     se  ci_lower  ci_upper
        sex[T.M]     0.175  0.063     0.051     0.299
        dose         0.144  0.010     0.124     0.164
        """
        if count:
            raise ValueError(
                "count=True is not offered. For a change of one unit, use predict at both values."
            )
        if isinstance(dummy, str) and dummy in SYMBOLS:
            # In statsmodels the second argument is the method.
            method, dummy = dummy, False
        chosen = self._interval(interval, nrep, rng, n_jobs, "interval")
        effects = marginal_effects(self._fit, at, dummy, method, atexog)
        return margins_table(self._fit, effects, chosen.chosen(len(effects)), alpha, method, at)
