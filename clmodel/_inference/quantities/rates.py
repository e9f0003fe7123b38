"""Asymptotes, odds ratios, vaccine efficacy, and any function of the parameters."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from clmodel._core.curve.compound import BUILT_IN
from clmodel._core.curve.mean import Mean
from clmodel._data import as_frame
from clmodel._inference.quantities.quantity import Quantities, Quantity, with_first
from clmodel._model.prediction import chances


def _end_log_odds(mean: Mean) -> list[np.ndarray]:
    return [np.log(p / q) for p, q in (with_first(mean, end) for end in (-np.inf, np.inf))]


def _one_minus_exp(x: np.ndarray) -> np.ndarray:
    return 0.0 - np.expm1(x)


class Rates(Quantities):
    """Quantities on the scale of probabilities and their ratios.

    Each method returns a DataFrame of the covariate values, and then estimate, se, ci_lower
    and ci_upper. `at` is a DataFrame or a dict of covariate values; by default it is the
    combinations in the data, if they are few.
    """

    def _end_rows(self, at: Any) -> pd.DataFrame:
        return self._rows(at, self._variables(self.model._components[1:]))

    def asymptotes(self, at: Any = None, alpha: float = 0.05) -> pd.DataFrame:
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
        rows = self._end_rows(at)
        block = self._block(rows)
        efficacy = self.model.compound is BUILT_IN["efficacy"]
        names = ("unprotected", "protected") if efficacy else ("lower", "upper")
        labels = pd.concat([rows.assign(asymptote=name) for name in names], ignore_index=True)

        def link(theta: np.ndarray) -> np.ndarray:
            return np.concatenate(_end_log_odds(self._mean(block, theta)), axis=1)

        return self._report(Quantity(labels, link, expit, compares_ends=True), alpha)

    def asymptote_odds_ratio(self, at: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """Return the odds at the upper asymptote over those at the lower.

        The arguments and columns are as in `asymptotes`. Intervals are made on the log scale.

        Parameters
        ----------
        at : DataFrame or dict, optional
        alpha : float
            One minus the confidence level.
        """
        rows = self._end_rows(at)
        block = self._block(rows)

        def link(theta: np.ndarray) -> np.ndarray:
            lower, upper = _end_log_odds(self._mean(block, theta))
            return upper - lower

        return self._report(Quantity(rows, link, np.exp, compares_ends=True), alpha)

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
        model = self.model
        structure, names = model._structure, list(model._names)
        kept = np.flatnonzero(~structure.baselines).tolist()
        simple = (
            structure.biomarker and structure.slices[0].stop == 1 and structure.bases[0].constant
        )
        if structure.biomarker:
            kept = [0] * simple + [j for j in kept if j >= (1 if simple else structure.first.stop)]
            names[0] = f"{model._components[0]}.{model._encoder.biomarker}"

        def of_params(params: np.ndarray) -> np.ndarray:
            params = params.copy()
            if simple:
                params[:, 0] = np.exp(params[:, 0])
                params[:, structure.slices[1]] *= -params[:, :1]
            return params[:, kept]

        labels = pd.DataFrame(index=[names[j] for j in kept])
        quantity = Quantity(labels, lambda t: of_params(structure.to_params(t)), np.exp, of_params)
        return self._report(quantity, alpha)

    def vaccine_efficacy(self, at: Any = None, alpha: float = 0.05) -> pd.DataFrame:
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
        model = self.model
        if model.compound is BUILT_IN["efficacy"]:
            rows = self._rows(at, self._variables(["efficacy"]))
            block = self._block(rows)

            def log_odds(theta: np.ndarray) -> np.ndarray:
                mean = self._mean(block, theta)
                p, q = chances(model, mean, "efficacy")
                return np.log(p / q) + np.zeros(mean.p.shape)

            return self._report(Quantity(rows, log_odds, expit, compares_ends=True), alpha)
        self._require_direction("vaccine_efficacy")
        rows = self._end_rows(at)
        block = self._block(rows)

        def link(theta: np.ndarray) -> np.ndarray:
            mean = self._mean(block, theta)
            return np.log(with_first(mean, np.inf)[0] / with_first(mean, -np.inf)[0])

        return self._report(Quantity(rows, link, _one_minus_exp, compares_ends=True), alpha)

    def protection(self, at: Any, alpha: float = 0.05) -> pd.DataFrame:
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
        self._require_direction("protection")
        efficacy = self.model.compound is BUILT_IN["efficacy"]
        used = [
            name for name in self.model._encoder.variables if not efficacy or name != "exposure"
        ]
        rows = self._rows(at, self._variables(used))
        block = self._block(rows)

        def link(theta: np.ndarray) -> np.ndarray:
            mean = self._mean(block, theta)
            if not efficacy:
                return np.log(mean.p / with_first(mean, -np.inf)[0])
            p, q = chances(self.model, mean, "efficacy")
            return np.log(p * mean.u[0] / (q + p * mean.v[0]))

        return self._report(
            Quantity(rows, link, expit if efficacy else _one_minus_exp, compares_ends=True), alpha
        )

    def predicted_efficacy(
        self, vaccinated: Any, control: Any, alpha: float = 0.05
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
        needed = self._variables(self.model._encoder.variables)
        arms = [self._block(self._rows(as_frame(arm), needed)) for arm in (vaccinated, control)]

        def link(theta: np.ndarray) -> np.ndarray:
            treated, untreated = (self._mean(arm, theta).p.mean(1, keepdims=True) for arm in arms)
            return np.log(treated / untreated)

        return self._report(
            Quantity(pd.DataFrame(index=["efficacy"]), link, _one_minus_exp, compares_ends=True),
            alpha,
        )

    def delta_method(self, func: Callable[[pd.Series], Any], alpha: float = 0.05) -> pd.DataFrame:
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
        names, to_params = pd.Index(self.model._names), self.model._structure.to_params

        def call(params: np.ndarray) -> pd.Series:
            with np.errstate(all="ignore"):
                return pd.Series(func(pd.Series(params, index=names, copy=True)), dtype=float)

        def of_params(params: np.ndarray) -> np.ndarray:
            return np.array([call(row).to_numpy() for row in params])

        labels = pd.DataFrame(index=call(self._fit.params[0]).index)
        quantity = Quantity(labels, lambda theta: of_params(to_params(theta)), of_params=of_params)
        return self._report(quantity, alpha)
