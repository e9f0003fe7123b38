"""Compound logistic regression by maximum likelihood."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike
from statsmodels.base.model import GenericLikelihoodModel

from clmodel import _data
from clmodel._core.curve.compound import Compound
from clmodel._core.equations.penalty import Ridge
from clmodel._estimators.logit_results import CompoundLogitResults
from clmodel._estimators.many import ForEachModel
from clmodel._estimators.model import callers_namespace
from clmodel._model import likelihood
from clmodel._model.build import as_compound, build_model
from clmodel._model.curve_options import (
    DEFAULT_COVARIANCE,
    DEFAULT_FAMILY,
    DEFAULT_LINK,
    LinkOption,
    read_curve_options,
)
from clmodel._model.fitting import FitOptions
from clmodel._model.optimisers import fit_by
from clmodel._model.regrouping import with_cov_kwds
from clmodel._storage.files import register
from clmodel._types import Column, Hypothesis, Namespace, Params, Table


class CompoundLogit(ForEachModel, GenericLikelihoodModel):
    r"""Compound logistic regression, fitted by maximum likelihood.

    Most users start from `from_formula`.

    Parameters
    ----------
    endog : array_like
        A two-valued response, counts of successes with `trials`, or two columns of successes
        and failures.
    exog : array_like
        The design of the first component, with its own constant column.
    compound, link, family, missing
        As in `from_formula`.
    biomarker : array_like, str or int, optional
        The biomarker, or the name or position of its column in `exog`.
    slope : array_like, optional
        The design of the biomarker's log slope. The default is a constant.
    dispersion : array_like, optional
        The design of the beta-binomial's logit correlation. The default is a constant.
    groups : array_like, optional
        Cluster labels, for the covariances, intervals and resampling that allow for them.
    trials, offset, freq_weights, sampling_weights, strata : array_like, optional
        As in `from_formula`.
    event : optional
        The value of `endog` that counts as 1, where that is not plain.
    **components : array_like or float
        A design for each other component, or its fixed probability. The default is a constant.

    Notes
    -----
    .. math:: P(y = 1) = H(u_1, \dots, u_m), \qquad u_1 = F(X_1 \beta_1), \qquad
              u_k = \operatorname{expit}(X_k \beta_k)

    The asymptote model has ``H = lower (1 - threshold) + upper threshold``, and the efficacy
    model ``H = exposure (1 - efficacy threshold)``. With a biomarker z, the first predictor is
    :math:`e^{s' \xi} (z - x' \beta) + F^{-1}(1/2)` instead.

    References
    ----------
    Almudevar, A. and Almudevar, J. A compound logistic regression model for binary responses.
    """

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike | None,
        *,
        compound: str | Compound = "asymptote",
        link: LinkOption = DEFAULT_LINK,
        biomarker: Column | None = None,
        slope: ArrayLike | None = None,
        trials: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        family: str = DEFAULT_FAMILY,
        dispersion: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        freq_weights: ArrayLike | None = None,
        sampling_weights: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        event: object = None,
        missing: str = "drop",
        **components: ArrayLike,
    ) -> None:
        chosen = as_compound(compound)
        curve = read_curve_options(
            chosen,
            components,
            link=link,
            offset=offset,
            family=family,
            dispersion=dispersion,
            freq_weights=freq_weights,
            sampling_weights=sampling_weights,
            strata=strata,
        )
        data = _data.from_arrays(
            endog,
            exog,
            names=curve.names,
            components=curve.components,
            biomarker=biomarker,
            slope=slope,
            row_options={"trials": trials, "groups": groups, **curve.rows},
            event=event,
            missing=missing,
        )
        self._record = build_model(chosen, data, link=curve.link, family=curve.family)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Table,
        subset: ArrayLike | None = None,
        *,
        compound: str | Compound = "asymptote",
        link: LinkOption = DEFAULT_LINK,
        biomarker: str | None = None,
        slope: str | None = None,
        trials: Column | None = None,
        offset: Column | None = None,
        family: str = DEFAULT_FAMILY,
        dispersion: str | None = None,
        groups: Column | None = None,
        freq_weights: Column | None = None,
        sampling_weights: Column | None = None,
        strata: Column | None = None,
        event: object = None,
        missing: str = "drop",
        eval_env: Namespace = None,
        **components: str | float,
    ) -> CompoundLogit:
        """Make the model from patsy formulas, which run as code and so must be trusted.

        Parameters
        ----------
        formula : str
            The response, and the first component's right side. ``"dead + alive ~ x"`` gives
            counts of successes and failures.
        data : DataFrame or dict
            From pandas or Polars. It is not changed.
        subset : array_like, optional
            A mask or index labels of the rows to use.
        compound : {"asymptote", "efficacy"} or Compound
            How the components are joined into one probability.
        link : {"logit", "probit", "cloglog", "loglog", "cauchit"} or statsmodels link
            The shape of the first component. The others are logistic. With a biomarker, the
            threshold is the halfway point under every link.
        biomarker : str, optional
            A term, such as ``"np.log(dose)"``, to be written as slope times distance from a
            threshold. It may be in `formula` or left out, and may be -inf.
        slope : str, optional
            The formula of the biomarker's log slope. The default is ``"1"``.
        trials : str or array_like, optional
            The number of trials, when the response counts successes.
        offset : str, array_like or Series, optional
            Added to the first component's predictor, with no coefficient. Give a column or an
            expression such as ``"np.log(days)"``, and new rows get theirs in the same way.
        family : {"binomial", "betabinomial"}
            The second is for counts whose trials are correlated, as in a tank or a litter.
        dispersion : str, optional
            The formula of the logit of that correlation. The default is ``"1"``.
        groups : str, array_like or Series, optional
            Cluster labels. A Series is aligned by index. In a survey, the sampling units.
        freq_weights : str, array_like or Series, optional
            How often each row occurs, in whole numbers: the same as repeating the rows.
        sampling_weights : str, array_like or Series, optional
            A survey's weights, on any scale. The standard errors then come from the design.
            Take a subgroup with `subset`, so that the design stays whole.
        strata : str, array_like or Series, optional
            The survey's strata, each with at least two sampling units.
        event : optional
            The response's value that counts as 1. 0/1, booleans, yes/no and true/false need none.
        missing : {"drop", "raise"}
            Rows are dropped jointly across all formulas, groups and trials.
        eval_env : int, dict or patsy.EvalEnvironment, optional
            Where to look for names that are not in `data`. The default is the caller.
        **components : str or float
            A formula for each other component, such as ``lower="asthma"``, or its fixed
            probability, such as ``lower=0.5``. The default is ``"1"``.

        Returns
        -------
        CompoundLogit

        Examples
        --------
        >>> import clmodel as cl
        >>> data = cl.datasets.load_nhanes_diabetes()
        >>> res = cl.CompoundLogit.from_formula("diabetes ~ hba1c", data, upper="asthma").fit()
        >>> res.status
        'converged'
        """
        chosen = as_compound(compound)
        curve = read_curve_options(
            chosen,
            components,
            link=link,
            offset=offset,
            family=family,
            dispersion=dispersion,
            freq_weights=freq_weights,
            sampling_weights=sampling_weights,
            strata=strata,
        )
        prepared = _data.from_formula(
            formula,
            data,
            names=curve.names,
            components=curve.components,
            biomarker=biomarker,
            slope=slope,
            row_options={"trials": trials, "groups": groups, **curve.rows},
            event=event,
            subset=subset,
            missing=missing,
            eval_env=callers_namespace(eval_env),
        )
        return cls._from_record(build_model(chosen, prepared, link=curve.link, family=curve.family))

    def fit(
        self,
        start_params: Params | None = None,
        method: str = "scoring",
        maxiter: int | None = None,
        *,
        cov_type: str = DEFAULT_COVARIANCE,
        cov_kwds: Mapping[str, object] | None = None,
        penalty: float | str | Ridge | None = None,
        scale: str | float | None = None,
        use_t: bool | None = None,
        disp: bool = False,
        **options: object,
    ) -> CompoundLogitResults:
        """Find the best maximum of the likelihood. No start values are needed.

        Parameters
        ----------
        start_params : array_like, optional
            Climb from here alone, in place of the search.
        method : str
            ``"scoring"`` is damped Fisher scoring, finished by Newton steps. statsmodels'
            ``"bfgs"``, ``"lbfgs"``, ``"newton"``, ``"nm"`` and so on climb from one start;
            scoring then takes any limit and adds the last digits.
        maxiter : int, optional
            The most iterations of each climb.
        cov_type : {"naive", "observed", "HC0", "HC1", "exchangeable", "cluster"}
            The last two need the model's `groups`. ``"nonrobust"`` means ``"naive"``, and
            ``"HC1"`` equals ``"HC0"``, as in statsmodels' Logit. With sampling weights leave it
            out: the covariance is the design's, ``"survey"``.
        cov_kwds : dict, optional
            ``{"groups": labels}`` is the same as giving the model these `groups`.
        penalty : float, Ridge or "weak", optional
            A number lam minimises ``-2 loglike + lam params'params``. ``"weak"`` always gives
            a finite fit, and does not depend on units.
        scale : {"X2", "dev"} or float, optional
            Finney's heterogeneity factor, for counts that vary more than the binomial says:
            Pearson's X2 or the deviance over ``df_resid``, or a number. It multiplies the
            covariance and every cut-off.
        use_t : bool, optional
            Use t and F in every test, interval and cut-off. Their degrees of freedom are the
            clusters less the parameters or, without `groups`, ``df_resid``. The default is to
            use them with `scale` or sampling weights, and then on ``df_resid``.
        disp : bool
            Accepted for statsmodels' sake. Nothing is printed.
        **options
            For statsmodels' optimisers, such as ``gtol`` or ``callback``.

        Returns
        -------
        CompoundLogitResults

        Warns
        -----
        FitWarning
            Once, unless the status is ``"converged"``.

        Notes
        -----
        With I the expected information and J the observed, each plus any penalty's matrix, the
        covariances are ``naive`` I^-1 and ``observed`` J^-1; ``exchangeable`` I^-1 M I^-1,
        with M the score's variance at the estimated rho; and ``HC0`` and ``cluster``
        J^-1 S J^-1, with S the squared scores of the trials or of the clusters. The last is
        scaled by G / (G - 1) (N - 1) / (N - k). Under a penalty the first two are sandwiches
        around the unpenalised information. For ``"weak"``, its matrix is added to the middle.

        Examples
        --------
        >>> import clmodel as cl
        >>> data = cl.datasets.load_nhanes_diabetes()
        >>> cl.CompoundLogit.from_formula("diabetes ~ hba1c", data).fit(cov_type="HC0").status
        'converged'
        """
        chosen = FitOptions(cov_type, penalty, None, start_params, use_t=use_t, scale=scale)
        return self._fitted(chosen, cov_kwds, method, maxiter, options)

    def fit_constrained(
        self,
        constraints: Hypothesis,
        start_params: Params | None = None,
        method: str = "scoring",
        maxiter: int | None = None,
        *,
        cov_type: str = DEFAULT_COVARIANCE,
        cov_kwds: Mapping[str, object] | None = None,
        penalty: float | str | Ridge | None = None,
        scale: str | float | None = None,
        use_t: bool | None = None,
        disp: bool = False,
        **options: object,
    ) -> CompoundLogitResults:
        """Fit under linear constraints, which can share a parameter between components.

        Parameters
        ----------
        constraints : str or tuple
            Such as ``"lower.x = upper.x"``, or (R, q) for ``R params = q``.
        start_params, method, maxiter, cov_type, cov_kwds, penalty, scale, use_t, disp, **options
            As in ``fit``.
        """
        chosen = FitOptions(cov_type, penalty, constraints, start_params, use_t=use_t, scale=scale)
        return self._fitted(chosen, cov_kwds, method, maxiter, options)

    def _fitted(
        self,
        chosen: FitOptions,
        cov_kwds: Mapping[str, object] | None,
        method: str,
        maxiter: int | None,
        options: dict[str, object],
    ) -> CompoundLogitResults:
        record = with_cov_kwds(self._record, chosen.cov_type, cov_kwds)
        model = self if record is self._record else self._from_record(record)
        return CompoundLogitResults(model, fit_by(record, chosen, method, maxiter, options))

    def loglike(self, params: Params) -> float:
        """Return the log-likelihood, with the binomial coefficients of counts.

        Parameters
        ----------
        params : array_like, Series or dict
            The parameters, in the order of ``exog_names`` or by name.
        """
        return float(self.loglikeobs(params).sum())

    def loglikeobs(self, params: Params) -> np.ndarray:
        """Return each row's term of `loglike`.

        Parameters
        ----------
        params : array_like, Series or dict
            The parameters, in the order of ``exog_names`` or by name.
        """
        return likelihood.row_terms(self._record, params)

    def score(self, params: Params) -> np.ndarray:
        """Return the gradient of `loglike`.

        Parameters
        ----------
        params : array_like, Series or dict
            The parameters, in the order of ``exog_names`` or by name.
        """
        return likelihood.derivatives(self._record, params, observed=False)[0]

    def score_obs(self, params: Params) -> np.ndarray:
        """Return each row's term of `score`, as an array of shape (nobs, parameters).

        Parameters
        ----------
        params : array_like, Series or dict
            The parameters, in the order of ``exog_names`` or by name.
        """
        return likelihood.row_scores(self._record, params)

    def hessian(self, params: Params) -> np.ndarray:
        """Return the second derivatives of `loglike`.

        Parameters
        ----------
        params : array_like, Series or dict
            The parameters, in the order of ``exog_names`` or by name.
        """
        return -likelihood.derivatives(self._record, params, observed=True)[1]

    def information(self, params: Params) -> np.ndarray:
        """Return the expected information, which is minus the expectation of `hessian`.

        Parameters
        ----------
        params : array_like, Series or dict
            The parameters, in the order of ``exog_names`` or by name.
        """
        return likelihood.derivatives(self._record, params, observed=False)[1]

    def hessian_factor(self, *args: object, **kwargs: object) -> None:
        """Not available: with several designs, no one weight per row gives the Hessian."""
        raise NotImplementedError("This model has several designs; use hessian(params).")

    def expandparams(self, params: ArrayLike) -> None:
        """Not available: use ``fit_constrained`` to fix parameters."""
        raise NotImplementedError("Fix parameters with fit_constrained; params stay complete.")

    reduceparams = expandparams

    def initialize(self) -> None:
        """Do nothing: the model is ready once it is made."""


register("CompoundLogit", CompoundLogit._from_record, CompoundLogitResults)
