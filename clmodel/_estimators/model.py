"""What `CompoundLogit` and `CompoundGEE` share."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from types import SimpleNamespace
from typing import TypeVar

import numpy as np
import pandas as pd
from patsy import EvalEnvironment
from statsmodels.base.model import Model as StatsmodelsModel

from clmodel._core.curve.compound import Compound
from clmodel._core.equations.penalty import Ridge
from clmodel._estimators.cross_validation import CrossValidationResults
from clmodel._estimators.not_offered import FOR_MODELS, Advises
from clmodel._model.fitting import FitOptions
from clmodel._model.prediction import predict
from clmodel._model.record import Model, check_same_rows
from clmodel._model.regrouping import repeated
from clmodel._model.simulation import draw_responses, make_sampler
from clmodel._options import choose
from clmodel._resampling.crossval import best_candidate, cross_validate, fold_codes
from clmodel._resampling.scores import SCORES
from clmodel._storage.files import Reduced, reduce_model
from clmodel._types import Column, Hypothesis, Namespace, Params, Seed, Table
from clmodel._warnings import warn

Self = TypeVar("Self", bound="CompoundModel")


def callers_namespace(eval_env: Namespace) -> EvalEnvironment:
    """Return the namespace in which ``from_formula`` was called, or the one asked for."""
    if isinstance(eval_env, dict):
        return EvalEnvironment([eval_env])
    if eval_env == -1:
        return EvalEnvironment([{}])
    return EvalEnvironment.capture(0 if eval_env is None else eval_env, reference=2)


def record_of(model: object, option: str) -> Model:
    """Return the record behind a public model, which the user passed as `option`."""
    if not isinstance(model, CompoundModel):
        raise TypeError(f"{option} must be a model, not {type(model).__name__}.")
    return model._record


class CompoundModel(Advises, StatsmodelsModel):
    """A compound logistic model with its data. Nothing about a fit is stored on it."""

    # statsmodels' constructor is never called: it knows one design, and is slow on many rows.
    _record: Model
    _advice = FOR_MODELS

    @classmethod
    def _from_record(cls: type[Self], record: Model) -> Self:
        model = cls.__new__(cls)
        model._record = record
        return model

    def __reduce__(self) -> Reduced:
        return reduce_model(self._record)

    @property
    def compound(self) -> Compound:
        """The function that joins the components."""
        return self._record.compound

    @property
    def endog(self) -> np.ndarray:
        """The response of the rows used: 0 or 1, or the number of successes."""
        return self._record.data.rows.successes

    @property
    def exog(self) -> np.ndarray:
        """The design of the first component."""
        return self._record.data.covariates.designs[self._record.components[0]]

    @property
    def nobs(self) -> int:
        """The number of rows used; with frequency weights, their total."""
        return self._record.observations

    @property
    def endog_names(self) -> str:
        """The name of the response."""
        return self._record.about.response

    @property
    def exog_names(self) -> list[str]:
        """The names of the parameters, as ``component.column``."""
        return list(self._record.names)

    @property
    def data(self) -> SimpleNamespace:
        """The names under which statsmodels' tools look for labels."""
        names = self.exog_names
        return SimpleNamespace(param_names=names, xnames=names, ynames=self.endog_names)

    def fit_regularized(self, *args: object, **kwargs: object) -> None:
        """Not available: use ``fit(penalty=...)``, which is a ridge penalty."""
        raise NotImplementedError(
            'fit_regularized is not offered. Use fit(penalty="weak") for a finite fit, or '
            "fit(penalty=number) for a ridge, chosen with cross_validate. There is no lasso."
        )

    def estimate_scale(self, *args: object, **kwargs: object) -> None:
        """Not available: use ``fit(scale="X2").scale``."""
        raise NotImplementedError('estimate_scale is not offered. Use fit(scale="X2").scale.')

    def get_distribution(self, *args: object, **kwargs: object) -> None:
        """Not available: use `predict` and `simulate`."""
        raise NotImplementedError(
            "get_distribution is not offered. Use predict for probabilities, or simulate."
        )

    def predict(self, params: Params, exog: Table | None = None, which: str = "mean") -> pd.Series:
        """Return probabilities at given parameters.

        Parameters
        ----------
        params : array_like, Series or dict
            The parameters, in the order of ``exog_names`` or by name.
        exog : DataFrame or dict, optional
            New rows. The default is the rows of the fit.
        which : str
            ``"mean"``, or the name of a component.

        Returns
        -------
        Series
            With the index of the rows. A row with a missing value gives NaN.
        """
        model = self._record
        return predict(model, model.theta(params), model.covariates(exog), which)

    def simulate(
        self, params: Params, nsim: int = 1, *, rho: float = 0.0, rng: Seed = None
    ) -> np.ndarray:
        """Draw responses for the model's rows.

        Parameters
        ----------
        params : array_like, Series or dict
            The parameters, in the order of ``exog_names`` or by name.
        nsim : int
            The number of simulated samples.
        rho : float
            The correlation between two binary responses of a cluster. It is exchangeable,
            unless the model's ``cov_struct`` is AR(1).
        rng : int or Generator, optional
            A seed or a generator, to make the draws repeatable.

        Returns
        -------
        ndarray
            Integers of shape (nsim, nobs): 0 or 1, or numbers of successes. A row with a
            frequency weight has that many columns, side by side.

        Raises
        ------
        ValueError
            If these means cannot be given `rho`. The message has the feasible range.

        Examples
        --------
        >>> import clmodel as cl
        >>> assay = {"dose": [0, 1, 2, 4, 8, 16, 32], "dead": [4, 6, 11, 22, 36, 45, 49]}
        >>> model = cl.CompoundLogit.from_formula(
        ...     "dead ~ 1", assay, trials=50, biomarker="np.log(dose)", upper=1
        ... )
        >>> model.simulate(model.fit().params, 3, rng=0).shape
        (3, 7)
        """
        model = repeated(self._record, "simulate")
        return draw_responses(model, make_sampler(model, model.theta(params), rho), nsim, rng)

    def cross_validate(
        self,
        penalties: float | str | Ridge | Iterable[float | str | Ridge] = (
            0.0,
            0.01,
            0.03,
            0.1,
            0.3,
            1.0,
            3.0,
        ),
        folds: int | Column = 10,
        *,
        rng: Seed = None,
        score: str = "deviance",
        others: Mapping[str, CompoundModel] | None = None,
        constraints: Hypothesis | None = None,
        iterate_rho: bool = False,
        n_jobs: int | None = None,
    ) -> CrossValidationResults:
        """Compare penalties, and other models of the same rows, by their held-out predictions.

        Parameters
        ----------
        penalties : list
            Each a number, a `Ridge` or ``"weak"``.
        folds : int, "loo", array_like or Series
            A number of random folds, leave-one-out, or a label for each row. With clusters,
            whole clusters are held out. A row of counts is never split. The copies that
            frequency weights stand for are separate rows.
        rng : int or Generator, optional
            A seed or a generator, to make the draws repeatable.
        score : {"deviance", "auc", "sse"}
            What the best is chosen by.
        others : dict of str to model, optional
            Further models to score on the same folds. This one is called ``"model"``.
        constraints, iterate_rho
            As in ``fit_constrained``, for every model.
        n_jobs : int, optional
            As in joblib. It does not change the results.

        Returns
        -------
        CrossValidationResults

        Notes
        -----
        The deviance is -2 times the held-out log-likelihood of the single trials. The SSE is
        e' V^-1 e for the held-out errors e, with V from that candidate's fit to all rows.
        Standard errors come from the spread between clusters, or else between rows. A
        candidate with failed folds is scored on the rest, scaled up to all trials, and is
        passed over if another has fewer failures.

        Examples
        --------
        >>> import clmodel as cl
        >>> data = cl.datasets.load_nhanes_diabetes()
        >>> model = cl.CompoundLogit.from_formula("diabetes ~ hba1c", data.iloc[:600])
        >>> model.cross_validate([0.1, 100], folds=5, rng=0).best_penalty
        0.1
        """
        choose("score", score, SCORES)
        models = {"model": self, **(others or {})}
        records = {name: record_of(other, f"others[{name!r}]") for name, other in models.items()}
        for name, other in records.items():
            check_same_rows(self._record, other, f"others[{name!r}]")
        if models["model"] is not self:
            raise ValueError("others cannot use the name 'model', which is this model's.")
        codes = fold_codes(self._record, folds, rng)
        records = {name: repeated(other, "cross_validate") for name, other in records.items()}
        options = FitOptions(constraints=constraints, iterate_rho=iterate_rho)
        table, held_out = cross_validate(records, penalties, codes, options, n_jobs)
        if len(table) > 1 and not np.isfinite(table.loc[best_candidate(table, score), score]):
            warn(
                f"No candidate has a finite {score}, so the first is called best. Add a larger "
                "penalty, or choose by another score."
            )
        refit = {"constraints": constraints, **({"iterate_rho": True} if iterate_rho else {})}
        labels = pd.Series(codes, index=held_out.index, name="fold")
        return CrossValidationResults(table, score, held_out, labels, models, refit)
