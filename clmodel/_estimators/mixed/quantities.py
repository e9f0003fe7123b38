"""The derived quantities, which a mixed fit and its bootstrap share."""

from __future__ import annotations

from collections.abc import Callable

import pandas as pd

from clmodel._estimators.mixed.base import MixedAnalyses
from clmodel._estimators.mixed.prediction import MixedPredictionResults
from clmodel._inference.benchmark_table import benchmark_table
from clmodel._inference.level_tables import comparison_table, level_table
from clmodel._inference.mixed import rates as population
from clmodel._inference.mixed.intervals import MixedAuto
from clmodel._inference.mixed.levels import MarginalDose, level_of
from clmodel._inference.quantities import parameters, rates
from clmodel._inference.quantities.base import Quantity
from clmodel._inference.quantities.benchmark import BenchmarkDose
from clmodel._inference.quantities.levels import Heights
from clmodel._inference.quantities.margins import marginal_effects
from clmodel._inference.tables import efficacy_table, report
from clmodel._types import Table


class MixedQuantities(MixedAnalyses):
    """Each is for the typical cluster, whose effects are 0, unless ``marginal=True``."""

    def _rate(self, name: str, marginal: bool, *arguments: object) -> Quantity:
        """Return a rate of the population, or the typical cluster's of the same name."""
        model = self._fit.model
        make = getattr(population if marginal else rates, name)
        quantity: Quantity = make(model if marginal else model.fixed, *arguments)
        return quantity

    def get_prediction(
        self, exog: Table | None = None, which: str = "mean", *, marginal: bool = False
    ) -> MixedPredictionResults:
        """Return predictions whose ``summary_frame()`` gives confidence bands.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New rows. The default is the rows of the fit.
        which : str
            ``"mean"``, or the name of a component.
        marginal : bool
            Average over the population of clusters. The default is the typical cluster.
        """
        return MixedPredictionResults(self, exog, which, marginal)

    def threshold(
        self,
        at: Table | None = None,
        *,
        variable: str | None = None,
        alpha: float = 0.05,
        marginal: bool = False,
        method: str = "auto",
    ) -> pd.DataFrame:
        """Return the biomarker level halfway between the asymptotes, the ED50.

        Parameters
        ----------
        at, variable, alpha, marginal, method
            As in `biomarker_level`.
        """
        return self.biomarker_level(
            relative=0.5, at=at, variable=variable, alpha=alpha, marginal=marginal, method=method
        )

    def biomarker_level(
        self,
        *,
        relative: Heights = None,
        absolute: Heights = None,
        protection: Heights = None,
        at: Table | None = None,
        variable: str | None = None,
        alpha: float = 0.05,
        marginal: bool = False,
        method: str = "auto",
    ) -> pd.DataFrame:
        """Return the dose, titre or stimulus at which the response reaches a height.

        Parameters
        ----------
        relative, absolute, protection, at, variable, alpha
            As in `CompoundLogitResults.biomarker_level`.
        marginal : bool
            Use the curve averaged over all clusters, in place of the typical cluster's.
        method : str
            How to make the intervals, as in ``conf_int``.
        """
        heights = {"relative": relative, "absolute": absolute, "protection": protection}
        view = self._fit.view(marginal)
        level = level_of(self._fit.model, heights, at, variable, marginal)
        return level_table(view, level, self._interval(view, method), alpha)

    def compare_levels(
        self,
        at: Table | None = None,
        *,
        relative: float | None = None,
        absolute: float | None = None,
        protection: float | None = None,
        variable: str | None = None,
        alpha: float = 0.05,
        reference: object = None,
        pvalue: bool = False,
        marginal: bool = False,
        method: str = "auto",
    ) -> pd.DataFrame:
        """Compare a biomarker level at each row of `at` with that at a reference.

        Parameters
        ----------
        at, relative, absolute, protection, variable, alpha, reference, pvalue
            As in `CompoundLogitResults.compare_levels`.
        marginal, method
            As in `biomarker_level`.
        """
        if relative is absolute is protection is None:
            relative = 0.5
        heights = {"relative": relative, "absolute": absolute, "protection": protection}
        view = self._fit.view(marginal)
        level = level_of(self._fit.model, heights, at, variable, marginal)
        return comparison_table(view, level, reference, pvalue, self._interval(view, method), alpha)

    def benchmark_dose(
        self,
        bmr: Heights = 0.1,
        risk: str = "extra",
        at: Table | None = None,
        *,
        variable: str | None = None,
        alpha: float = 0.05,
        marginal: bool = False,
        method: str = "auto",
    ) -> pd.DataFrame:
        """Return the dose that raises the risk by `bmr` over the risk at dose 0.

        Parameters
        ----------
        bmr, risk, at, variable, alpha
            As in `CompoundLogitResults.benchmark_dose`.
        marginal, method
            As in `biomarker_level`, except that for a fit ``"auto"`` is always ``"profile"``.
        """
        model, view = self._fit.model, self._fit.view(marginal)
        dose, chosen = (
            BenchmarkDose(model.fixed, bmr, risk, at, variable),
            self._interval(view, method),
        )
        if isinstance(chosen, MixedAuto):
            chosen = self._interval(view, "profile")
        return benchmark_table(view, MarginalDose(model, dose) if marginal else dose, chosen, alpha)

    def asymptotes(
        self,
        at: Table | None = None,
        alpha: float = 0.05,
        *,
        marginal: bool = False,
        method: str = "auto",
    ) -> pd.DataFrame:
        """Return the two levels of the response, as probabilities.

        Parameters
        ----------
        at, alpha, marginal, method
            As in `biomarker_level`.
        """
        view, quantity = self._fit.view(marginal), self._rate("asymptotes", marginal, at)
        return report(view, quantity, self._interval(view, method), alpha)

    def asymptote_odds_ratio(
        self,
        at: Table | None = None,
        alpha: float = 0.05,
        *,
        marginal: bool = False,
        method: str = "auto",
    ) -> pd.DataFrame:
        """Return the odds at the upper asymptote over those at the lower.

        Parameters
        ----------
        at, alpha, marginal, method
            As in `biomarker_level`.
        """
        view, quantity = self._fit.view(marginal), self._rate("asymptote_odds_ratio", marginal, at)
        return report(view, quantity, self._interval(view, method), alpha)

    def vaccine_efficacy(
        self,
        at: Table | None = None,
        alpha: float = 0.05,
        *,
        marginal: bool = False,
        method: str = "auto",
    ) -> pd.DataFrame:
        """Return one minus the risk under full protection over the risk under none.

        Parameters
        ----------
        at, alpha, marginal, method
            As in `biomarker_level`. A marginal efficacy compares the averaged risks.
        """
        view, quantity = self._fit.view(marginal), self._rate("vaccine_efficacy", marginal, at)
        return efficacy_table(view, quantity, self._interval(view, method), alpha)

    def protection(
        self, at: Table, alpha: float = 0.05, *, marginal: bool = False, method: str = "auto"
    ) -> pd.DataFrame:
        """Return the protection curve: one minus the risk at a titre over that with none.

        Parameters
        ----------
        at : DataFrame or dict
            Titres, with the other covariates that the protection depends on.
        alpha, marginal, method
            As in `vaccine_efficacy`.
        """
        view, quantity = self._fit.view(marginal), self._rate("protection", marginal, at)
        return efficacy_table(view, quantity, self._interval(view, method), alpha)

    def predicted_efficacy(
        self,
        vaccinated: Table,
        control: Table,
        alpha: float = 0.05,
        *,
        trials: str | None = None,
        marginal: bool = False,
        method: str = "auto",
    ) -> pd.DataFrame:
        """Return one minus the ratio of two arms' mean predicted risks.

        Parameters
        ----------
        vaccinated, control, alpha, trials
            As in `CompoundLogitResults.predicted_efficacy`.
        marginal, method
            As in `vaccine_efficacy`.
        """
        view = self._fit.view(marginal)
        quantity = self._rate("predicted_efficacy", marginal, vaccinated, control, trials)
        return report(view, quantity, self._interval(view, method), alpha)

    def odds_ratios(self, alpha: float = 0.05, *, method: str = "auto") -> pd.DataFrame:
        """Return each component's odds ratios for a unit change in a column, within a cluster.

        Parameters
        ----------
        alpha, method
            As in ``conf_int``.
        """
        view = self._fit.typical
        return report(view, parameters.odds_ratios(view.model), self._interval(view, method), alpha)

    def delta_method(
        self, func: Callable[[pd.Series], object], alpha: float = 0.05, *, method: str = "auto"
    ) -> pd.DataFrame:
        """Return any function of the parameters, with its standard error and interval.

        Parameters
        ----------
        func : callable
            From the labelled parameters, standard deviations and correlations included, to a
            number, an array, a Series or a dict.
        alpha, method
            As in ``conf_int``.
        """
        view = self._fit.whole
        quantity = parameters.users_function(view, func)
        return report(view, quantity, self._interval(view, method), alpha)

    def get_margeff(
        self,
        at: str | Table = "overall",
        dummy: bool = False,
        alpha: float = 0.05,
        *,
        marginal: bool = False,
        interval: str = "auto",
    ) -> pd.DataFrame:
        """Return each variable's effect on P(y = 1) in the typical cluster.

        Parameters
        ----------
        at, dummy, alpha, interval
            As in `CompoundLogitResults.get_margeff`.
        marginal : bool
            True is not supported.
        """
        if marginal:
            raise ValueError(
                "get_margeff does not support marginal=True. Compare rows of "
                "get_prediction(marginal=True), or use CompoundGEE."
            )
        view = self._fit.typical
        chosen = self._interval(view, interval, "interval")
        return report(view, marginal_effects(view, at, dummy), chosen, alpha)
