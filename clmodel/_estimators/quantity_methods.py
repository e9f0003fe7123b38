"""The methods for derived quantities, which fits and bootstraps share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

import pandas as pd

from clmodel._inference.intervals.base import Interval
from clmodel._inference.level_tables import comparison_table, level_table
from clmodel._inference.quantities import parameters, rates
from clmodel._inference.quantities.base import Quantity
from clmodel._inference.quantities.levels import Heights, make_levels
from clmodel._inference.quantities.margins import marginal_effects
from clmodel._inference.tables import report
from clmodel._model.fit import Fit
from clmodel._options import choose
from clmodel._types import Table


class QuantityMethods(ABC):
    """Each method pairs a quantity of the fit with an interval, and returns their table."""

    _fit: Fit

    @abstractmethod
    def _interval(self, method: str = "delta") -> Interval:
        """Return the interval that the user named."""

    def _report(self, quantity: Quantity, alpha: float) -> pd.DataFrame:
        return report(self._fit, quantity, self._interval(), alpha)

    def threshold(
        self,
        at: Table | None = None,
        *,
        variable: str | None = None,
        method: str = "delta",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return the biomarker level halfway between the asymptotes, the ED50.

        It is ``biomarker_level(relative=0.5)``, and has the same arguments and columns.

        Parameters
        ----------
        at : DataFrame or dict, optional
        variable : str, optional
        method : str
        alpha : float
            One minus the confidence level.
        """
        return self.biomarker_level(
            relative=0.5, at=at, variable=variable, method=method, alpha=alpha
        )

    def biomarker_level(
        self,
        *,
        relative: Heights = None,
        absolute: Heights = None,
        protection: Heights = None,
        at: Table | None = None,
        variable: str | None = None,
        method: str = "delta",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return the dose, titre or stimulus at which the response reaches a height.

        Give exactly one of `relative`, `absolute` and `protection`, as a number or a list.

        Parameters
        ----------
        relative : float or list, optional
            The share of the way from the asymptote at low values to the other: 0.9 is the ED90.
        absolute : float or list, optional
            P(y = 1) itself: 0.75 for 75% correct.
        protection : float or list, optional
            The share by which the risk is below its unprotected level.
        at : DataFrame or dict, optional
            Covariate values. The default is their combinations in the data, if they are few.
        variable : str, optional
            The biomarker's variable, if the linear form has several numeric ones.
        method : {"delta", "profile"}
            How to make the interval. The delta method works on the biomarker's own scale,
            such as the log dose.
        alpha : float

        Returns
        -------
        DataFrame
            The covariates, the height under its keyword's name, estimate, se, ci_lower,
            ci_upper and note. Levels are in the variable's units: a dose, for
            ``np.log(dose)``. One that the curve never reaches is NaN, and the note says why.
            It also says when the fit's limit makes a level or its interval doubtful.
        """
        choose("method", method, ["delta", "profile"])
        heights = {"relative": relative, "absolute": absolute, "protection": protection}
        levels = make_levels(self._fit.model, heights, at, variable)
        return level_table(self._fit, levels, self._interval(method), alpha, method)

    def compare_levels(
        self,
        at: Table | None = None,
        *,
        relative: float | None = None,
        absolute: float | None = None,
        protection: float | None = None,
        variable: str | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Compare a biomarker level at each row of `at` with that at the first.

        The arguments are `biomarker_level`'s; without a height, thresholds are compared.

        Parameters
        ----------
        at : DataFrame or dict, optional
        variable : str, optional
        alpha : float
            One minus the confidence level.
        relative, absolute, protection
            As in ``biomarker_level``.

        Returns
        -------
        DataFrame
            The rows after the first, with comparison, estimate, se, ci_lower and ci_upper.
            The comparison is a ratio, the relative potency's inverse, if the biomarker is a
            logarithm, and otherwise a difference.
        """
        if relative is absolute is protection is None:
            relative = 0.5
        heights = {"relative": relative, "absolute": absolute, "protection": protection}
        levels = make_levels(self._fit.model, heights, at, variable)
        return comparison_table(self._fit, levels, self._interval(), alpha)

    def asymptotes(self, at: Table | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Return the two levels of the response, as probabilities.

        Parameters
        ----------
        at : DataFrame or dict, optional
            Covariate values. The default is their combinations in the data, if they are few.
        alpha : float

        Returns
        -------
        DataFrame
            The covariates, then asymptote, estimate, se, ci_lower and ci_upper. ``lower`` is
            the limit with the threshold component at 0 and ``upper`` at 1; in the efficacy
            model they are called ``unprotected`` and ``protected``. Intervals are made on the
            logit scale.
        """
        return self._report(rates.asymptotes(self._fit.model, at), alpha)

    def asymptote_odds_ratio(self, at: Table | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Return the odds at the upper asymptote over those at the lower.

        The arguments and columns are as in `asymptotes`. Intervals are made on the log scale.

        Parameters
        ----------
        at : DataFrame or dict, optional
        alpha : float
            One minus the confidence level.
        """
        return self._report(rates.asymptote_odds_ratio(self._fit.model, at), alpha)

    def odds_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each component's odds ratios for a unit change in each of its columns.

        They describe the component, not the response. In the biomarker form the threshold
        component's are exp(slope) for the biomarker and exp(-slope b) for a covariate; with a
        slope formula it has none.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            Indexed by parameter, without the intercepts or any levels that stand in for one.
        """
        return self._report(parameters.odds_ratios(self._fit.model), alpha)

    def vaccine_efficacy(self, at: Table | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Return one minus the risk under full protection over the risk under none.

        In the efficacy model this is the efficacy component, with an interval made on the
        logit scale. Otherwise it is one minus the risk at high over that at low biomarker
        values, on the log scale of that ratio. The arguments are as in `asymptotes`.

        Parameters
        ----------
        at : DataFrame or dict, optional
        alpha : float
            One minus the confidence level.
        """
        return self._report(rates.vaccine_efficacy(self._fit.model, at), alpha)

    def protection(self, at: Table, alpha: float = 0.05) -> pd.DataFrame:
        """Return the protection curve: one minus the risk at a titre over that with none.

        Parameters
        ----------
        at : DataFrame or dict
            Titres, with the other covariates that the protection depends on.
        alpha : float

        Returns
        -------
        DataFrame
            The covariates, then estimate, se, ci_lower and ci_upper.
        """
        return self._report(rates.protection(self._fit.model, at), alpha)

    def predicted_efficacy(
        self, vaccinated: Table, control: Table, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Return one minus the ratio of two arms' mean predicted risks.

        Parameters
        ----------
        vaccinated, control : DataFrame or dict
            Each arm's titres and covariates.
        alpha : float

        Returns
        -------
        DataFrame
            One row of estimate, se, ci_lower and ci_upper. The interval is made on the log
            scale of the ratio, and takes the titres as given: it leaves out the error of
            having sampled them.
        """
        return self._report(rates.predicted_efficacy(self._fit.model, vaccinated, control), alpha)

    def delta_method(
        self, func: Callable[[pd.Series], object], alpha: float = 0.05
    ) -> pd.DataFrame:
        """Return any function of the parameters, with its standard error and interval.

        Parameters
        ----------
        func : callable
            From the labelled parameters to a number, an array, a Series or a dict.
        alpha : float

        Returns
        -------
        DataFrame
            A row of estimate, se, ci_lower and ci_upper for each value.
        """
        return self._report(parameters.users_function(self._fit, func), alpha)

    def get_margeff(
        self, at: str | Table = "overall", dummy: bool = False, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Return each variable's effect on P(y = 1).

        A numeric variable gets the derivative with respect to the variable itself, through
        every transform, interaction and component that it is in. A categorical one gets the
        change from its first level to each other.

        Parameters
        ----------
        at : {"overall", "mean"}, DataFrame or dict
            Average the effect over the trials of the data, take it at the means, or average
            it over these rows. At the means, numeric variables are at their means and the
            columns of categorical ones at their shares.
        dummy : bool
            Give a 0/1 variable the change from 0 to 1 rather than the derivative.
        alpha : float

        Returns
        -------
        DataFrame
            Indexed by variable, with estimate, se, ci_lower and ci_upper.

        Notes
        -----
        Rows at which a term has no derivative, such as controls on a log scale, are left out
        of that one variable's average. A derivative does not see a jump, so a variable that is
        only in terms such as ``I(age > 50)`` gets NaN: make such a term a column of the data.
        When the fit is a step, the variables that move the step get NaN too, and so does a date.
        """
        return self._report(marginal_effects(self._fit, at, dummy), alpha)
