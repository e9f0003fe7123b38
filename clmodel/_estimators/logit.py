"""Compound logistic regression by maximum likelihood."""

from __future__ import annotations

from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, xlogy

from clmodel import _data
from clmodel._core.curve.compound import Compound
from clmodel._estimators.shared import CompoundResults, callers_namespace
from clmodel._inference.nesting import check_nested
from clmodel._model.build import as_compound
from clmodel._model.cov_struct import Independence
from clmodel._model.likelihood import OPTIMISER_OPTIONS, Likelihood
from clmodel._options import choose, reject_unknown
from clmodel._resampling.crossval import CrossValidation
from clmodel._storage.files import StoredModel


class CompoundLogitResults(CompoundResults):
    """The results of `CompoundLogit.fit`."""

    _kept = (*CompoundResults._kept, "llf", "llnull")

    @cached_property
    def llf(self) -> float:
        """The log-likelihood: with the binomial coefficients, and without any penalty."""
        return float(self._fit.loglike[0] + np.sum(self.model._log_binomials))

    @cached_property
    def llnull(self) -> float:
        """The log-likelihood of one probability for all rows."""
        counts = np.array([x.sum() for x in self.model._responses.counts])
        return float(xlogy(counts, counts / counts.sum()).sum() + np.sum(self.model._log_binomials))

    @property
    def prsquared(self) -> float:
        """McFadden's pseudo R-squared, ``1 - llf / llnull``."""
        return 1.0 - self.llf / self.llnull if self.llnull else np.nan

    @property
    def aic(self) -> float:
        """``-2 llf + 2 df_effective``."""
        return -2.0 * self.llf + 2.0 * self.df_effective

    @property
    def bic(self) -> float:
        """``-2 llf + log(nobs) df_effective``."""
        return float(-2.0 * self.llf + np.log(self.nobs) * self.df_effective)

    def _fit_facts(self) -> list[tuple[str, str]]:
        facts = [
            (
                "Df Residuals",
                f"{self.df_resid:.10g}" if self.df_resid % 1 == 0 else f"{self.df_resid:.2f}",
            )
        ]
        figures = {
            "Log-Likelihood": self.llf,
            "LL-Null": self.llnull,
            "AIC": self.aic,
            "BIC": self.bic,
        }
        facts += [(label, f"{value:.3f}") for label, value in figures.items()]
        return facts + [("rho", f"{self.rho:.4f}")] * (self.cov_type == "exchangeable")

    def compare_lr_test(self, restricted: CompoundLogitResults) -> tuple[float, float, int]:
        """Test a smaller model of the same rows against this one, by the likelihood ratio.

        Parameters
        ----------
        restricted : CompoundLogitResults

        Returns
        -------
        statistic, pvalue : float
        df : int

        Notes
        -----
        The p-value is from chi-squared. If the smaller model fixes a component at 0 or 1, that
        is on this model's boundary, chi-squared does not hold, and a warning says so.
        """
        df = check_nested(self, restricted)
        statistic = max(2.0 * (self.llf - restricted.llf), 0.0)
        return statistic, float(chdtrc(df, statistic)), df


class CompoundLogit(CrossValidation, StoredModel, Likelihood):
    r"""Compound logistic regression, fitted by maximum likelihood.

    Most users start from `from_formula`.

    Parameters
    ----------
    endog : array_like
        A two-valued response, counts of successes with `trials`, or two columns of successes
        and failures.
    exog : array_like
        The design of the first component, with its own constant column.
    compound : {"asymptote", "efficacy"} or Compound
    biomarker : array_like, str or int, optional
        The biomarker, or the name or position of its column in `exog`.
    slope : array_like, optional
        The design of the biomarker's log slope. The default is a constant.
    trials : array_like, optional
    groups : array_like, optional
        Cluster labels, for the covariances, intervals and resampling that allow for them.
    event : optional
        The value of `endog` that counts as 1, where that is not plain.
    missing : {"drop", "raise"}
    **components : array_like or float
        A design for each other component, or its fixed probability. The default is a constant.

    Notes
    -----
    .. math:: P(y = 1) = H(u_1, \dots, u_m), \qquad u_k = \operatorname{expit}(X_k \beta_k)

    The asymptote model has ``H = lower (1 - threshold) + upper threshold``, and the efficacy
    model ``H = exposure (1 - efficacy threshold)``. With a biomarker z, the first predictor is
    :math:`e^{s' \xi} (z - x' \beta)` instead.
    """

    _results_class = CompoundLogitResults
    _cov_types: ClassVar[dict[str, str]] = {
        **{name: name for name in ("naive", "observed", "exchangeable", "HC0", "cluster")},
        "nonrobust": "naive",
    }
    _ignores_clusters = True

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike | None,
        *,
        compound: str | Compound = "asymptote",
        biomarker: Any = None,
        slope: Any = None,
        trials: Any = None,
        groups: Any = None,
        event: Any = None,
        missing: str = "drop",
        **components: Any,
    ) -> None:
        chosen = as_compound(compound)
        data = _data.from_arrays(
            endog,
            exog,
            names=chosen.names,
            components=components,
            biomarker=biomarker,
            slope=slope,
            trials=trials,
            groups=groups,
            event=event,
            missing=missing,
        )
        self._setup(chosen, data, Independence())

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        compound: str | Compound = "asymptote",
        biomarker: str | None = None,
        slope: str | None = None,
        trials: Any = None,
        groups: Any = None,
        event: Any = None,
        missing: str = "drop",
        eval_env: Any = None,
        **components: Any,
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
        biomarker : str, optional
            A term, such as ``"np.log(dose)"``, to be written as slope times distance from a
            threshold. It may be in `formula` or left out, and may be -inf.
        slope : str, optional
            The formula of the biomarker's log slope. The default is ``"1"``.
        trials : str or array_like, optional
            The number of trials, when the response counts successes.
        groups : str, array_like or Series, optional
            Cluster labels. A Series is aligned by index.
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
        prepared = _data.from_formula(
            formula,
            data,
            names=chosen.names,
            components=components,
            biomarker=biomarker,
            slope=slope,
            trials=trials,
            groups=groups,
            event=event,
            subset=subset,
            missing=missing,
            eval_env=callers_namespace(eval_env),
        )
        return cls._from_data(chosen, prepared, Independence())

    def fit(
        self,
        start_params: ArrayLike | None = None,
        method: str = "scoring",
        maxiter: int | None = None,
        *,
        cov_type: str = "naive",
        penalty: Any = None,
        disp: Any = False,
        **options: Any,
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
        cov_type : {"naive", "observed", "HC0", "exchangeable", "cluster"}
            The last two need the model's `groups`. ``"nonrobust"`` means ``"naive"``.
        penalty : float, Ridge or "weak", optional
            A number lam minimises ``-2 loglike + lam params'params``. ``"weak"`` always gives
            a finite fit, and does not depend on units.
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
        """
        return self._fit_with(None, start_params, method, maxiter, cov_type, penalty, options)

    def fit_constrained(
        self,
        constraints: Any,
        start_params: ArrayLike | None = None,
        method: str = "scoring",
        maxiter: int | None = None,
        *,
        cov_type: str = "naive",
        penalty: Any = None,
        disp: Any = False,
        **options: Any,
    ) -> CompoundLogitResults:
        """Fit under linear constraints, which can share a parameter between components.

        Parameters
        ----------
        constraints : str or tuple
            Such as ``"lower.x = upper.x"``, or (R, q) for ``R params = q``.
        start_params, method, maxiter, cov_type, penalty, disp, **options
            As in ``fit``.
        """
        return self._fit_with(
            constraints, start_params, method, maxiter, cov_type, penalty, options
        )

    def _fit_with(
        self,
        constraints: Any,
        start_params: Any,
        method: str,
        maxiter: int | None,
        cov_type: str,
        penalty: Any,
        options: dict[str, Any],
    ) -> CompoundLogitResults:
        choose("method", method, ["scoring", *OPTIMISER_OPTIONS])
        if "cov_kwds" in options or "groups" in options:
            raise TypeError("fit takes no cov_kwds or groups: give groups= to the model.")
        known = ["start_params", "method", "maxiter", "cov_type", "penalty", "full_output"]
        reject_unknown("fit", options, [*known, *OPTIMISER_OPTIONS.get(method, ())])
        options.pop("full_output", None)
        if maxiter is None:
            maxiter = {"scoring": 200, "newton": 50, "ncg": 50}.get(method, 5000)
        settings = self._settings(cov_type, penalty, constraints, start_params, maxiter)
        if method != "scoring":
            settings = self._optimise(settings, method, options)
        return self._fit(settings, penalty, constraints)
