"""Compound logistic regression for clustered responses, by estimating equations."""

from __future__ import annotations

from functools import cached_property
from typing import Any, ClassVar, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from clmodel import _data
from clmodel._core.curve.compound import Compound
from clmodel._core.estimate import qic_trace
from clmodel._estimators.shared import CompoundResults, callers_namespace
from clmodel._model.build import as_compound
from clmodel._model.cov_struct import CovStruct, as_cov_struct
from clmodel._resampling.crossval import CrossValidation
from clmodel._storage.files import StoredModel


class NoLikelihoodError(NotImplementedError, AttributeError):
    """Also an AttributeError, so that table makers skip the statistic."""


def _refuse(what: str, instead: str) -> NoReturn:
    raise NoLikelihoodError(
        f"{what} needs a likelihood, and estimating equations have none. Use {instead}."
    )


class CompoundGEEResults(CompoundResults):
    """The results of `CompoundGEE.fit`."""

    _kept = (*CompoundResults._kept, "_qic")

    @property
    def llf(self) -> float:
        """Not available: there is no likelihood."""
        _refuse("llf", "qic()")

    @property
    def llnull(self) -> float:
        """Not available: there is no likelihood."""
        _refuse("llnull", "qic()")

    @property
    def prsquared(self) -> float:
        """Not available: there is no likelihood."""
        _refuse("A pseudo R-squared", "qic()")

    @property
    def aic(self) -> float:
        """Not available: use `qic`."""
        _refuse("AIC", "qic()")

    @property
    def bic(self) -> float:
        """Not available: use `qic`."""
        _refuse("BIC", "qic()")

    def compare_lr_test(self, restricted: Any) -> NoReturn:
        """Not available: use `wald_test`."""
        _refuse("A likelihood-ratio test", "wald_test")

    @cached_property
    def _qic(self) -> tuple[float, float]:
        model, fit = self.model, self._fit
        if self.status == "failed":
            return np.nan, np.nan
        trace = np.nan
        if model._about["n_groups"] > self._estimated:
            trace = qic_trace(model._problem, model._responses, self._settings, fit)
        return float(2 * (trace - fit.loglike[0])), float(2 * (self.df_effective - fit.loglike[0]))

    def qic(self) -> tuple[float, float]:
        """Return Pan's QIC and QICu. Smaller is better.

        Returns
        -------
        qic, qicu : float
            Both are NaN for a failed fit, and QIC if there are no more clusters than parameters.

        Notes
        -----
        With Q the independence log-likelihood of the trials at this fit, QICu is
        ``-2 Q + 2 df_effective`` and QIC is ``-2 Q + 2 trace(I V)``. V is the robust
        covariance, whatever `cov_type` is, and I the information of the independence fit, as
        in R's geepack. I includes any penalty's matrix, so that the trace too counts effective
        parameters.
        """
        return self._qic

    def _fit_facts(self) -> list[tuple[str, str]]:
        settings = self._settings
        how = (
            "fixed"
            if settings.rho is not None
            else "iterated"
            if settings.iterate_rho
            else "two-step"
        )
        facts = [("Dependence", settings.correlation.name)]
        if settings.rho_model is not None:
            # In some units of time, an ordinary AR(1) correlation is very near 0 or 1.
            form = ".9g" if self.rho > 0.999 else ".3g" if 0 < abs(self.rho) < 1e-3 else ".4f"
            facts.append((f"rho ({how})", format(self.rho, form)))
        return facts + [(name, f"{value:.3f}") for name, value in zip(("QIC", "QICu"), self._qic)]


class CompoundGEE(CrossValidation, StoredModel):
    r"""Compound logistic regression for clustered responses, by estimating equations.

    Most users start from `from_formula`.

    Parameters
    ----------
    endog, exog : array_like
    groups : array_like
        Cluster labels, in any order.
    cov_struct : {"exchangeable", "independence", "ar1"} or object
        The working correlation. ``Exchangeable(rho=0.35)`` fixes rho.
    time : array_like, optional
        Each row's time within its cluster, which ``"ar1"`` needs. It may have gaps.
    compound, biomarker, slope, trials, event, missing, **components
        As in `CompoundLogit`.

    Notes
    -----
    The estimates solve :math:`\Gamma' V^{-1} (y - \pi) = 0`, where :math:`\Gamma` is the
    gradient of the means :math:`\pi`, and :math:`V` has the variances :math:`\pi (1 - \pi)` and
    the working correlation. They are the root reached from the best likelihood fit.
    """

    _results_class = CompoundGEEResults
    _cov_types: ClassVar[dict[str, str]] = {
        **{name: name for name in ("robust", "quasi", "bias_reduced")},
        "naive": "quasi",
    }

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike | None,
        groups: ArrayLike,
        *,
        cov_struct: Any = "exchangeable",
        time: Any = None,
        compound: str | Compound = "asymptote",
        biomarker: Any = None,
        slope: Any = None,
        trials: Any = None,
        event: Any = None,
        missing: str = "drop",
        **components: Any,
    ) -> None:
        chosen, struct = as_compound(compound), _checked(cov_struct, groups, time)
        data = _data.from_arrays(
            endog,
            exog,
            names=chosen.names,
            components=components,
            biomarker=biomarker,
            slope=slope,
            trials=trials,
            groups=groups,
            time=time,
            event=event,
            missing=missing,
        )
        self._setup(chosen, data, struct)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        groups: Any,
        data: Any,
        subset: Any = None,
        *,
        cov_struct: Any = "exchangeable",
        time: Any = None,
        compound: str | Compound = "asymptote",
        biomarker: str | None = None,
        slope: str | None = None,
        trials: Any = None,
        event: Any = None,
        missing: str = "drop",
        eval_env: Any = None,
        **components: Any,
    ) -> CompoundGEE:
        """Make the model from patsy formulas, which run as code and so must be trusted.

        Parameters
        ----------
        formula : str
        groups : str, array_like or Series
            Cluster labels, or their column. A Series is aligned by index.
        data : DataFrame or dict
        subset : array_like, optional
        cov_struct : {"exchangeable", "independence", "ar1"} or object
            The working correlation. ``Exchangeable(rho=0.35)`` fixes rho.
        time : str, array_like or Series, optional
            Each row's time within its cluster, which ``"ar1"`` needs. Dates count in days.
        compound, biomarker, slope, trials, event, missing, eval_env, **components
            As in `CompoundLogit.from_formula`.

        Returns
        -------
        CompoundGEE
        """
        chosen, struct = as_compound(compound), _checked(cov_struct, groups, time)
        prepared = _data.from_formula(
            formula,
            data,
            names=chosen.names,
            components=components,
            biomarker=biomarker,
            slope=slope,
            trials=trials,
            groups=groups,
            time=time,
            event=event,
            subset=subset,
            missing=missing,
            eval_env=callers_namespace(eval_env),
        )
        return cls._from_data(chosen, prepared, struct)

    def _setup(self, compound: Compound, data: _data.ModelData, cov_struct: CovStruct) -> None:
        super()._setup(compound, data, cov_struct)
        if cov_struct.name != "ar1" or cov_struct.rho is not None:
            return
        gaps = self._problem.gaps[np.isfinite(self._problem.gaps)]
        if len(gaps) and np.median(gaps) < 0.01:
            raise ValueError(
                f"Rows are typically {np.median(gaps):.3g} apart in time, so rho, the correlation "
                "at a distance of 1, could round to 0. Give time in a smaller unit."
            )

    @property
    def cov_struct(self) -> CovStruct:
        """The working correlation, as it was given. The estimate is the results' ``rho``."""
        return self._cov_struct

    def fit(
        self,
        start_params: ArrayLike | None = None,
        maxiter: int = 200,
        *,
        cov_type: str = "robust",
        penalty: Any = None,
        iterate_rho: bool = False,
    ) -> CompoundGEEResults:
        """Solve the estimating equations. No start values are needed.

        Parameters
        ----------
        start_params : array_like, optional
            Start the independence fit here alone, in place of the search.
        maxiter : int
        cov_type : {"robust", "quasi", "bias_reduced"}
            ``"naive"`` means ``"quasi"``.
        penalty : float, Ridge or "weak", optional
            As in `CompoundLogit.fit`.
        iterate_rho : bool
            Re-estimate rho until it settles, rather than once from the independence fit.

        Returns
        -------
        CompoundGEEResults

        Warns
        -----
        FitWarning
            Once, unless the status is ``"converged"``.

        Notes
        -----
        rho is the sum of the products of Pearson residuals over the pairs within clusters,
        divided by the number of pairs less the number of parameters. With O = G' V^-1 G for the
        gradient G, and A = O plus any penalty's matrix, the covariance is A^-1 M A^-1. For
        ``quasi`` M is O, which trusts the working correlation. For ``robust`` it is the sum of
        the clusters' squared scores (Liang and Zeger). For ``bias_reduced`` each cluster's
        residuals are first divided by one minus their leverage (Mancl and DeRouen).
        For ``penalty="weak"``, its matrix is added to M.
        """
        settings = self._settings(cov_type, penalty, None, start_params, maxiter, iterate_rho)
        return self._fit(settings, penalty, None)

    def fit_constrained(
        self,
        constraints: Any,
        start_params: ArrayLike | None = None,
        maxiter: int = 200,
        *,
        cov_type: str = "robust",
        penalty: Any = None,
        iterate_rho: bool = False,
    ) -> CompoundGEEResults:
        """Fit under linear constraints, which can share a parameter between components.

        Parameters
        ----------
        constraints : str or tuple
            Such as ``"lower.x = upper.x"``, or (R, q) for ``R params = q``.
        start_params, maxiter, cov_type, penalty, iterate_rho
            As in ``fit``.
        """
        settings = self._settings(
            cov_type, penalty, constraints, start_params, maxiter, iterate_rho
        )
        return self._fit(settings, penalty, constraints)


def _checked(cov_struct: Any, groups: Any, time: Any) -> CovStruct:
    struct = as_cov_struct(cov_struct)
    if groups is None:
        raise ValueError("groups is needed: without clusters, use CompoundLogit.")
    if struct.name == "ar1" and time is None:
        raise ValueError("cov_struct='ar1' needs time=, each row's time within its cluster.")
    if struct.name == "independence" and struct.rho:
        raise ValueError("cov_struct: Independence has no rho.")
    return struct
