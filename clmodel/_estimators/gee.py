"""Compound logistic regression for clustered responses, by estimating equations."""

from __future__ import annotations

from numpy.typing import ArrayLike

from clmodel import _data
from clmodel._core.curve.compound import Compound
from clmodel._core.equations.penalty import Ridge
from clmodel._estimators.gee_results import CompoundGEEResults
from clmodel._estimators.many import ForEachModel
from clmodel._estimators.model import callers_namespace
from clmodel._model.build import as_compound, build_model
from clmodel._model.cov_struct import CovStruct, as_cov_struct
from clmodel._model.curve_options import (
    DEFAULT_FAMILY,
    DEFAULT_LINK,
    LinkOption,
    read_curve_options,
)
from clmodel._model.fitting import FitOptions, fit_model
from clmodel._storage.files import register
from clmodel._types import Column, Hypothesis, Namespace, Params, Table


class CompoundGEE(ForEachModel):
    r"""Compound logistic regression for clustered responses, by estimating equations.

    Most users start from `from_formula`.

    Parameters
    ----------
    endog, exog : array_like
        The response and the first component's design, as in `CompoundLogit`.
    groups : array_like
        Cluster labels, in any order.
    cov_struct : {"exchangeable", "independence", "ar1"} or object
        The working correlation. ``Exchangeable(rho=0.35)`` fixes rho.
    time : array_like, optional
        Each row's time within its cluster, which ``"ar1"`` needs. It may have gaps.
    freq_weights : array_like, optional
        How often each row occurs within its cluster.
    family : {"binomial"}
        The working correlation takes the place of the beta-binomial's.
    compound, link, biomarker, slope, trials, offset, event, missing, **components
        As in `CompoundLogit`.

    Notes
    -----
    The estimates solve :math:`\Gamma' V^{-1} (y - \pi) = 0`, where :math:`\Gamma` is the
    gradient of the means :math:`\pi`, and :math:`V` has the variances :math:`\pi (1 - \pi)` and
    the working correlation. They are the root reached from the best likelihood fit.
    """

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike | None,
        groups: ArrayLike,
        *,
        cov_struct: object = "exchangeable",
        time: ArrayLike | None = None,
        compound: str | Compound = "asymptote",
        link: LinkOption = DEFAULT_LINK,
        biomarker: Column | None = None,
        slope: ArrayLike | None = None,
        trials: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        family: str = DEFAULT_FAMILY,
        freq_weights: ArrayLike | None = None,
        event: object = None,
        missing: str = "drop",
        **components: ArrayLike,
    ) -> None:
        chosen, struct = as_compound(compound), _checked(cov_struct, groups, time)
        curve = read_curve_options(
            chosen, components, link=link, offset=offset, family=family, freq_weights=freq_weights
        )
        data = _data.from_arrays(
            endog,
            exog,
            names=curve.names,
            components=curve.components,
            biomarker=biomarker,
            slope=slope,
            row_options={"trials": trials, "groups": groups, "time": time, **curve.rows},
            event=event,
            missing=missing,
        )
        self._record = build_model(chosen, data, struct, curve.link, curve.family)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        groups: Column,
        data: Table,
        subset: ArrayLike | None = None,
        *,
        cov_struct: object = "exchangeable",
        time: Column | None = None,
        compound: str | Compound = "asymptote",
        link: LinkOption = DEFAULT_LINK,
        biomarker: str | None = None,
        slope: str | None = None,
        trials: Column | None = None,
        offset: Column | None = None,
        family: str = DEFAULT_FAMILY,
        freq_weights: Column | None = None,
        event: object = None,
        missing: str = "drop",
        eval_env: Namespace = None,
        **components: str | float,
    ) -> CompoundGEE:
        """Make the model from patsy formulas, which run as code and so must be trusted.

        Parameters
        ----------
        formula : str
            The response, and the first component's right side.
        groups : str, array_like or Series
            Cluster labels, or their column. A Series is aligned by index.
        data : DataFrame or dict
            From pandas or Polars. It is not changed.
        subset : array_like, optional
            A mask or index labels of the rows to use.
        cov_struct : {"exchangeable", "independence", "ar1"} or object
            The working correlation. ``Exchangeable(rho=0.35)`` fixes rho.
        time : str, array_like or Series, optional
            Each row's time within its cluster, which ``"ar1"`` needs. Dates count in days.
        freq_weights : str, array_like or Series, optional
            How often each row occurs within its cluster.
        family : {"binomial"}
            The working correlation takes the place of the beta-binomial's.
        compound, link, biomarker, slope, trials, offset, event, missing, eval_env, **components
            As in `CompoundLogit.from_formula`.

        Returns
        -------
        CompoundGEE

        Examples
        --------
        >>> import clmodel as cl
        >>> tanks = {
        ...     "tank": range(18),
        ...     "dose": sorted([1, 2, 4, 8, 16, 32] * 3),
        ...     "dead": [0, 3, 1, 1, 6, 2, 3, 11, 5, 8, 17, 12, 19, 13, 18, 20, 17, 20],
        ... }
        >>> model = cl.CompoundGEE.from_formula(
        ...     "dead ~ 1", "tank", tanks, trials=20, biomarker="np.log(dose)", lower=0, upper=1
        ... )
        >>> model.exog_names
        ['log_slope.Intercept', 'threshold.Intercept']
        """
        chosen, struct = as_compound(compound), _checked(cov_struct, groups, time)
        curve = read_curve_options(
            chosen, components, link=link, offset=offset, family=family, freq_weights=freq_weights
        )
        prepared = _data.from_formula(
            formula,
            data,
            names=curve.names,
            components=curve.components,
            biomarker=biomarker,
            slope=slope,
            row_options={"trials": trials, "groups": groups, "time": time, **curve.rows},
            event=event,
            subset=subset,
            missing=missing,
            eval_env=callers_namespace(eval_env),
        )
        return cls._from_record(build_model(chosen, prepared, struct, curve.link, curve.family))

    @property
    def cov_struct(self) -> CovStruct:
        """The working correlation, as it was given. The estimate is the results' ``rho``."""
        return self._record.cov_struct

    def fit(
        self,
        start_params: Params | None = None,
        maxiter: int = 200,
        *,
        cov_type: str = "robust",
        penalty: float | str | Ridge | None = None,
        use_t: bool = False,
        iterate_rho: bool = False,
        scale: None = None,
    ) -> CompoundGEEResults:
        """Solve the estimating equations. No start values are needed.

        Parameters
        ----------
        start_params : array_like, optional
            Start the independence fit here alone, in place of the search.
        maxiter : int
            The most iterations of each climb.
        cov_type : {"robust", "quasi", "bias_reduced"}
            ``"naive"`` means ``"quasi"``.
        penalty : float, Ridge or "weak", optional
            As in `CompoundLogit.fit`.
        use_t : bool
            Use t and F, on the clusters less the parameters, in every test, interval and cut-off.
            With few clusters, use it with ``cov_type="bias_reduced"``.
        iterate_rho : bool
            Re-estimate rho until it settles, rather than once from the independence fit.
        scale : None
            Any other value is refused: rho and the robust covariance allow for extra variation.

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

        References
        ----------
        Liang, K.-Y. and Zeger, S. L. (1986). Longitudinal data analysis using generalized linear
        models. *Biometrika*, 73, 13-22.

        Mancl, L. A. and DeRouen, T. A. (2001). A covariance estimator for GEE with improved
        small-sample properties. *Biometrics*, 57, 126-134.

        Examples
        --------
        >>> import clmodel as cl
        >>> tanks = {
        ...     "tank": range(18),
        ...     "dose": sorted([1, 2, 4, 8, 16, 32] * 3),
        ...     "dead": [0, 3, 1, 1, 6, 2, 3, 11, 5, 8, 17, 12, 19, 13, 18, 20, 17, 20],
        ... }
        >>> model = cl.CompoundGEE.from_formula(
        ...     "dead ~ 1", "tank", tanks, trials=20, biomarker="np.log(dose)", lower=0, upper=1
        ... )
        >>> res = model.fit(cov_type="bias_reduced", use_t=True)
        >>> res.threshold()[["estimate", "ci_lower", "ci_upper"]].round(1)
           estimate  ci_lower  ci_upper
        0       5.9       4.3       8.2
        """
        options = FitOptions(
            cov_type, penalty, None, start_params, maxiter, iterate_rho, use_t=use_t, scale=scale
        )
        return CompoundGEEResults(self, fit_model(self._record, options))

    def fit_constrained(
        self,
        constraints: Hypothesis,
        start_params: Params | None = None,
        maxiter: int = 200,
        *,
        cov_type: str = "robust",
        penalty: float | str | Ridge | None = None,
        use_t: bool = False,
        iterate_rho: bool = False,
        scale: None = None,
    ) -> CompoundGEEResults:
        """Fit under linear constraints, which can share a parameter between components.

        Parameters
        ----------
        constraints : str or tuple
            Such as ``"lower.x = upper.x"``, or (R, q) for ``R params = q``.
        start_params, maxiter, cov_type, penalty, use_t, iterate_rho, scale
            As in ``fit``.
        """
        options = FitOptions(
            cov_type,
            penalty,
            constraints,
            start_params,
            maxiter,
            iterate_rho,
            use_t=use_t,
            scale=scale,
        )
        return CompoundGEEResults(self, fit_model(self._record, options))


def _checked(cov_struct: object, groups: object, time: object) -> CovStruct:
    struct = as_cov_struct(cov_struct)
    if groups is None:
        raise ValueError("groups is needed: without clusters, use CompoundLogit.")
    if struct.correlation.needs_time and time is None:
        raise ValueError(
            f"cov_struct={struct.name!r} needs time=, each row's time within its cluster."
        )
    if struct.correlation.independent and struct.rho:
        raise ValueError("cov_struct: Independence has no rho.")
    return struct


register("CompoundGEE", CompoundGEE._from_record, CompoundGEEResults)
