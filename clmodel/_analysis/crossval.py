"""Cross-validation of penalties and formulas."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.estimate import Estimates, Settings, estimate
from .._core.mean import fitted
from .._core.problem import Responses
from .._model.base import ModelBase
from .._model.diagnosis import warn
from .._options import choose, whole_number
from .repeat import FAILED, Arrays, Job, repeat
from .scores import SCORES, score_table


def _draw_training(job: Job, folds: range, rng: np.random.Generator) -> Responses:
    weight = (job.extra != np.array(folds)[:, None]).astype(float)
    observed = job.responses
    return Responses(np.broadcast_to(observed.successes, weight.shape), observed.trials, weight)


def _keep_held_out(job: Job, responses: Responses, fits: Estimates) -> Arrays:
    weight = np.asarray(responses.weight)
    failed = fits.status == FAILED
    if job.settings.penalty is None:
        # A level that only the held-out rows have cannot be predicted.
        for j, design in enumerate(job.problem.whole.designs):
            gram = job.problem.whole.cross(j, j, weight).reshape(
                len(weight), len(design), len(design)
            )
            failed |= (np.linalg.eigvalsh(gram) < 1e-10 * job.problem.n).any(1)
    chances = np.where(failed[:, None], np.nan, fitted(job.problem, fits.limit))
    return {"chances": chances[:, weight == 0].T, "failed": failed}


class CrossValidationResults:
    """The scores of each candidate on the same folds.

    Attributes
    ----------
    table : DataFrame
        A row for each model and penalty: deviance, auc and sse, each with its standard
        error, and the number of failed_folds.
    score : str
        The column that chose the best.
    best_model : str
        Its name in `table`.
    best_penalty : object
    predictions : DataFrame
        The held-out probabilities, with a column for each row of `table`.
    folds : Series
        Each row's fold.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        score: str,
        predictions: pd.DataFrame,
        folds: pd.Series,
        models: Mapping[str, Any],
        options: dict[str, Any],
    ) -> None:
        self.table, self.score, self.predictions, self.folds = table, score, predictions, folds
        self._models, self._options = models, options
        # Scores from fewer folds are not comparable.
        fair = table[table["failed_folds"] == table["failed_folds"].min()]
        loss = (-fair[score] if score == "auc" else fair[score]).fillna(np.inf)
        self._best = loss.index[loss.to_numpy().argmin()]
        self.best_model, self.best_penalty = table.loc[self._best, ["model", "penalty"]]

    def __repr__(self) -> str:
        best = f"Best by {self.score}: {self.best_model}, penalty={self.best_penalty!r}"
        return f"{self.table.to_string(index=False, float_format='{:.4g}'.format)}\n{best}"

    def refit(self, **options: Any) -> Any:
        """Fit the best model to all rows with the best penalty; `options` go to ``fit``."""
        model = self._models[self.best_model]
        options = {**self._options, "penalty": self.best_penalty, **options}
        constraints = options.pop("constraints", None)
        if constraints is None:
            return model.fit(**options)
        return model.fit_constrained(constraints, **options)

    def plot(self, score: str | None = None, ax: Any = None) -> Any:
        """Plot a score, with one standard error, against the penalty; return the figure."""
        from .plots import plot_scores

        return plot_scores(self.table, choose("score", score or self.score, SCORES), self._best, ax)


class CrossValidation(ModelBase):
    """Adds `cross_validate` to the models."""

    def cross_validate(
        self,
        penalties: Any = (0.0, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0),
        folds: Any = 10,
        *,
        rng: Any = None,
        score: str = "deviance",
        others: Mapping[str, ModelBase] | None = None,
        constraints: Any = None,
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
            whole clusters are held out.
        rng : int or Generator, optional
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
        """
        choose("score", score, SCORES)
        if isinstance(penalties, str) or not isinstance(penalties, Iterable):
            penalties = [penalties]
        penalties = [x.item() if isinstance(x, np.generic) else x for x in penalties]
        if not penalties:
            raise ValueError("penalties must hold at least one penalty; 0 means none.")
        models = {"model": self, **(others or {})}
        for name, other in models.items():
            self._check_same_rows(other, f"others[{name!r}]")
        if models["model"] is not self:
            raise ValueError("others cannot use the name 'model', which is this model's.")
        codes = self._fold_codes(folds, rng)
        rows, predictions = [], []
        for name, model in models.items():
            for penalty in penalties:
                settings = model._settings(False, penalty, constraints, iterate_rho=iterate_rho)
                scores, predicted = _held_out(model, settings, codes, n_jobs)
                rows.append({"model": name, "penalty": penalty, **scores})
                predictions.append(predicted)
        table, index = pd.DataFrame(rows), self._data.covariates.index
        table["penalty"] = pd.Series([row["penalty"] for row in rows], dtype=object)
        if table["failed_folds"].any():
            warn(
                f"{table['failed_folds'].sum()} fold fits failed, or met a level that their "
                "training rows lack; see failed_folds in the table. A penalty avoids both."
            )
        options = {"constraints": constraints, **({"iterate_rho": True} if iterate_rho else {})}
        held_out = pd.DataFrame(np.transpose(predictions), index=index)
        labels = pd.Series(codes, index=index, name="fold")
        return CrossValidationResults(table, score, held_out, labels, models, options)

    def _fold_codes(self, folds: Any, rng: Any) -> np.ndarray:
        data = self._data
        unit = np.arange(self.nobs) if data.groups is None else data.groups
        units, what = unit.max() + 1, "rows" if data.groups is None else "clusters"
        if isinstance(folds, str):
            choose("folds", folds, ["loo"])
            codes = unit
        elif np.ndim(folds) == 0:
            if whole_number("folds", folds, 2) > units:
                raise ValueError(f"folds={folds} is more than the {units} {what}; use folds='loo'.")
            codes = (np.random.default_rng(rng).permutation(units) % folds)[unit]
        else:
            codes = pd.factorize(data.align(folds, "folds"), sort=True)[0]
            if codes.min() < 0:
                raise ValueError("folds has missing labels: every row needs a fold.")
            if len(np.unique(unit * (codes.max() + 1) + codes)) > units:
                raise ValueError("folds splits a cluster: give all its rows the same label.")
        if not codes.any():
            raise ValueError("folds must make at least two folds.")
        return codes


def _held_out(
    model: ModelBase, settings: Settings, codes: np.ndarray, n_jobs: int | None
) -> tuple[dict[str, float], np.ndarray]:
    """Return one candidate's scores and held-out probabilities."""
    problem, responses = model._problem, model._responses
    codes = problem.sort(codes)
    job = Job(problem, responses, settings, _draw_training, _keep_held_out, codes)
    found = repeat(job, codes.max() + 1, 0, n_jobs, "cross-validation")
    chances = np.empty((2, problem.n))
    chances[:, np.argsort(codes, kind="stable")] = found["chances"].T
    # V includes the clusters' correlation even where the fit ignores it.
    kind = settings.rho_model or (model._rho_model() if model._ignores_clusters else None)
    whole = estimate(problem, responses, replace(settings, rho_model=kind))
    scores = score_table(problem, responses, chances, whole, kind or "independence")
    return {**scores, "failed_folds": int(found["failed"].sum())}, problem.unsort(chances[0])
