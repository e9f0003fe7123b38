"""Compound logistic regression with random effects."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import wraps
from typing import TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from clmodel import _data
from clmodel._core.curve.compound import Compound
from clmodel._estimators.mixed.base import MixedModelView
from clmodel._estimators.mixed.results import CompoundMixedResults
from clmodel._estimators.model import callers_namespace
from clmodel._model.build import as_compound, build_model
from clmodel._model.curve_options import DEFAULT_LINK, LinkOption, read_curve_options
from clmodel._model.mixed.build import build_mixed, refuse_unsupported
from clmodel._model.mixed.fitting import fit_mixed
from clmodel._storage.files import KINDS, Kind
from clmodel._storage.schema.mixed import MIXED_FIT, MIXED_MODEL
from clmodel._types import Column, Namespace, Table

Maker = TypeVar("Maker", bound=Callable[..., object])


def _explains_order(from_formula: Maker) -> Maker:
    """Answer lme4's and MixedLM's order, with the data second, before Python's terse error."""

    @wraps(from_formula)
    def checked(
        cls: type, /, *args: object, eval_env: Namespace = None, **options: object
    ) -> object:
        by_position = ["formula", "groups", "data"][: len(args)]
        given = [*by_position, *options]
        if given.count("groups") != 1 or given.count("data") != 1:
            raise TypeError(
                "The order is from_formula(formula, groups, data), as in from_formula('y ~ x', "
                "'subject', data). That is lme4's y ~ x + (1 | subject); random= gives other "
                "effects."
            )
        # Captured here, since this call stands between the user's and from_formula.
        return from_formula(cls, *args, eval_env=callers_namespace(eval_env), **options)

    return cast(Maker, checked)


class CompoundMixed(MixedModelView):
    r"""Compound logistic regression with normal random effects, by maximum likelihood.

    Most users start from `from_formula`.

    Parameters
    ----------
    endog, exog : array_like
        As in `CompoundLogit`.
    groups : array_like
        The cluster of each row.
    random : dict, optional
        For each component with random effects, their design, or None for an intercept. The
        default is an intercept in the first component. New rows give a design under a key such
        as ``"random['threshold']"``.
    compound, biomarker, slope, link, trials, event, missing, **components
        As in `CompoundLogit`.

    Notes
    -----
    In cluster i, component k has the predictor :math:`X_k \beta_k + Z_k b_{ik}`, and all the
    :math:`b_{ik}` are jointly normal with mean 0. Each cluster's likelihood is integrated over
    them by adaptive Gauss-Hermite quadrature, and checked against a grid that spans the whole
    normal density. A cluster for which the two disagree gets a finer rule.
    """

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike | None,
        groups: ArrayLike,
        *,
        random: Mapping[str, ArrayLike | None] | None = None,
        compound: str | Compound = "asymptote",
        biomarker: Column | None = None,
        slope: ArrayLike | None = None,
        link: LinkOption = DEFAULT_LINK,
        trials: ArrayLike | None = None,
        event: object = None,
        missing: str = "drop",
        **components: ArrayLike,
    ) -> None:
        chosen = as_compound(compound)
        curve = read_curve_options(chosen, refuse_unsupported(chosen, components), link=link)

        def read(more: Mapping[str, object], rows: np.ndarray | None) -> _data.ModelData:
            if rows is not None:
                raise ValueError(
                    "A design in random has missing values. Drop those rows, or use from_formula."
                )
            return _data.from_arrays(
                endog,
                exog,
                names=(*curve.names, *more),
                components={**curve.components, **more},
                biomarker=biomarker,
                slope=slope,
                row_options={"trials": trials, "groups": groups},
                event=event,
                missing=missing,
            )

        self._record = build_mixed(
            lambda rows: build_model(chosen, rows, link=curve.link), read, random, groups, None
        )

    @classmethod
    @_explains_order
    def from_formula(
        cls,
        formula: str,
        groups: Column,
        data: Table,
        subset: ArrayLike | None = None,
        *,
        random: Mapping[str, str] | None = None,
        compound: str | Compound = "asymptote",
        biomarker: str | None = None,
        slope: str | None = None,
        link: LinkOption = DEFAULT_LINK,
        trials: Column | None = None,
        event: object = None,
        missing: str = "drop",
        eval_env: Namespace = None,
        **components: str | float,
    ) -> CompoundMixed:
        """Make the model from patsy formulas, which run as code and so must be trusted.

        Parameters
        ----------
        formula : str
            The response, and the first component's fixed effects.
        groups : str, list of str, array_like or Series
            The cluster of each row. Several columns are crossed into one grouping factor.
        data : DataFrame or dict
            It is not changed.
        random : dict of str to str, optional
            For each component, the formula of what varies between clusters, as in
            ``{"threshold": "1", "log_slope": "1"}``. There may be three effects in all, and they
            are correlated. The default is an intercept in the first component.
        subset, compound, biomarker, slope, link, trials, event, missing, eval_env, **components
            As in `CompoundLogit.from_formula`.

        Returns
        -------
        CompoundMixed

        Examples
        --------
        >>> import numpy as np
        >>> import clmodel as cl
        >>> table = {
        ...     "plate": np.repeat(list("ABCDE"), 4),
        ...     "dose": [1, 3, 10, 30] * 5,
        ...     "dead": [1, 6, 15, 19, 0, 2, 9, 17, 4, 12, 18, 20, 0, 1, 6, 14, 2, 7, 16, 20],
        ... }
        >>> res = cl.CompoundMixed.from_formula(
        ...     "dead ~ 1", "plate", table, trials=20, biomarker="np.log(dose)", lower=0, upper=1
        ... ).fit()
        >>> res.cov_re.round(2)
                             threshold.Intercept
        threshold.Intercept                 0.48
        """
        chosen, namespace = as_compound(compound), callers_namespace(eval_env)
        curve = read_curve_options(chosen, refuse_unsupported(chosen, components), link=link)
        if isinstance(data, str):
            raise TypeError(
                f"data is the text {data!r}. The order is from_formula(formula, groups, data)."
            )

        def read(more: Mapping[str, object], rows: np.ndarray | None) -> _data.ModelData:
            return _data.from_formula(
                formula,
                data,
                names=(*curve.names, *more),
                components={**curve.components, **more},
                biomarker=biomarker,
                slope=slope,
                row_options={"trials": trials, "groups": groups},
                event=event,
                subset=subset if rows is None else rows,
                missing=missing,
                eval_env=namespace,
            )

        record = build_mixed(
            lambda rows: build_model(chosen, rows, link=curve.link), read, random, groups, data
        )
        return cls._from_record(record)

    def fit(
        self,
        *,
        penalty: str | None = None,
        maxiter: int = 200,
        use_t: bool = False,
        disp: bool = False,
        **options: object,
    ) -> CompoundMixedResults:
        """Find the best maximum of the likelihood. No start values are needed.

        Parameters
        ----------
        penalty : "weak", optional
            As in `CompoundLogit.fit`. It also keeps the standard deviations finite, but lets
            them be 0.
        maxiter : int
            The most steps of each climb.
        use_t : bool
            Use t and F, on the clusters less the fixed effects. Do so with few clusters.
        disp : bool
            Accepted for statsmodels' sake. Nothing is printed.
        **options
            Options of the other models, such as ``scale``, are refused.

        Returns
        -------
        CompoundMixedResults

        Warns
        -----
        FitWarning
            Once, unless the status is ``"converged"``.

        References
        ----------
        Pinheiro, J. C. and Bates, D. M. (1995). Approximations to the log-likelihood function in
        the nonlinear mixed-effects model. *Journal of Computational and Graphical Statistics*, 4,
        12-35.
        """
        return CompoundMixedResults(self, fit_mixed(self._record, penalty, maxiter, use_t, options))


KINDS["CompoundMixed"] = Kind(MIXED_MODEL, CompoundMixed._from_record)
KINDS["CompoundMixedResults"] = Kind(
    MIXED_FIT, lambda fit: CompoundMixedResults(CompoundMixed._from_record(fit.model), fit)
)
