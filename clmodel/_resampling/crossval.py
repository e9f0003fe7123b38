"""Cross-validation of penalties and formulas."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from clmodel._core.curve.mean import fitted
from clmodel._core.curve.problem import Problem, Responses
from clmodel._core.equations.correlations import INDEPENDENCE
from clmodel._core.estimate import estimate
from clmodel._core.records import Settings
from clmodel._model.fitting import Fitting
from clmodel._options import choose, whole_number
from clmodel._resampling.repeat import FAILED, Arrays, in_chunks
from clmodel._resampling.scores import SCORES, score_table
from clmodel._warnings import warn

_WHY_FOLDS_FAIL = (
    "A fold fails if its equations are not solved or its training rows lack a level, which a "
    "penalty avoids, or if rho is out of range or has too few pairs."
)


@dataclass(frozen=True, eq=False)
class _Plan:
    """All the candidates and their folds, as one object that is sent to a worker once."""

    # Each with its rows' folds, in the problem's order.
    candidates: list[tuple[Problem, Responses, Settings, np.ndarray]]
    folds: int

    def __sizeof__(self) -> int:
        # joblib's Dask backend scatters an argument that says it is large, and reuses it.
        return 10_000 + 8 * self.candidates[0][0].n


def _predict_folds(plan: _Plan, positions: range, rng: np.random.Generator) -> Arrays:
    """Predict some folds from the other rows. `positions` count through each candidate's folds."""
    which, folds = np.divmod(np.array(positions), plan.folds)
    chances, failures = [], []
    for i in np.unique(which):
        problem, observed, settings, codes = plan.candidates[i]
        weight = (codes != folds[which == i, None]).astype(float)
        successes = np.broadcast_to(observed.successes, weight.shape)
        fits = estimate(problem, Responses(successes, observed.trials, weight), settings)
        failed = (fits.status == FAILED) | _lacks_a_level(problem, settings, weight)
        predicted = np.where(failed[:, None], np.nan, fitted(problem, fits.limit))
        chances.append(predicted[:, weight == 0].T)
        failures.append(failed)
    return {"chances": np.concatenate(chances), "failed": np.concatenate(failures)}


def _lacks_a_level(problem: Problem, settings: Settings, weight: np.ndarray) -> np.ndarray:
    """Say which training sets leave a coefficient open, even with the penalty and constraints."""
    size = problem.structure.size
    gram = np.zeros((len(weight), size, size))
    for block in problem.blocks():
        for j, part in enumerate(problem.structure.slices):
            own = gram[:, part, part]
            own += block.cross(j, j, weight[:, block.rows]).reshape(own.shape) / problem.n
    if settings.constraint is not None:
        gram += settings.constraint.matrix.T @ settings.constraint.matrix
    if settings.penalty is not None:
        # What matters is which directions it holds, not how firmly.
        amount, axes = np.linalg.eigh(settings.penalty.matrix)
        held = axes[:, amount > 1e-15 * size * amount[-1]]
        gram += held @ held.T
    return np.linalg.eigvalsh(gram)[:, 0] < 1e-10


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
        Each row's fold, numbered from 0.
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
        """Fit the best model to all rows with the best penalty; `options` go to ``fit``.

        Parameters
        ----------
        **options
            As in ``fit``.
        """
        model = self._models[self.best_model]
        options = {**self._options, "penalty": self.best_penalty, **options}
        constraints = options.pop("constraints", None)
        if constraints is None:
            return model.fit(**options)
        return model.fit_constrained(constraints, **options)

    def plot(self, score: str | None = None, ax: Any = None) -> Any:
        """Plot a score, with one standard error, against the penalty; return the figure.

        Parameters
        ----------
        score : str, optional
        ax : Axes, optional
        """
        from clmodel._plots.figures import plot_scores

        return plot_scores(self.table, choose("score", score or self.score, SCORES), self._best, ax)


class CrossValidation(Fitting):
    """Adds `cross_validate` to the models."""

    def cross_validate(
        self,
        penalties: Any = (0.0, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0),
        folds: Any = 10,
        *,
        rng: Any = None,
        score: str = "deviance",
        others: Mapping[str, Fitting] | None = None,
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
            whole clusters are held out. A row of counts is never split.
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
        candidates = []
        for model in models.values():
            problem, own = model._problem, model._problem.sort(codes)
            for penalty in penalties:
                settings = model._settings(False, penalty, constraints, iterate_rho=iterate_rho)
                candidates.append((problem, model._responses, settings, own))
        plan, count = _Plan(candidates, int(codes.max()) + 1), len(candidates)
        found = in_chunks(
            _predict_folds, plan, self.nobs, count * plan.folds, 0, n_jobs, "cross-validation"
        )
        chances, failed = np.split(found["chances"], count), found["failed"].reshape(count, -1)
        if failed.all():
            raise ValueError(f"Every fold's fit failed. {_WHY_FOLDS_FAIL}")
        rows, predictions = [], []
        for i, (name, penalty) in enumerate(product(models, penalties)):
            scores, predicted = _score(models[name], candidates[i][2], codes, chances[i])
            rows.append(
                {"model": name, "penalty": penalty, **scores, "failed_folds": failed[i].sum()}
            )
            predictions.append(predicted)
        table, index = pd.DataFrame(rows), self._data.covariates.index
        table["penalty"] = pd.Series([row["penalty"] for row in rows], dtype=object)
        if table["failed_folds"].any():
            warn(f"{failed.sum()} fold fits failed; see failed_folds. {_WHY_FOLDS_FAIL}")
        options = {"constraints": constraints, **({"iterate_rho": True} if iterate_rho else {})}
        held_out = pd.DataFrame(np.transpose(predictions), index=index)
        labels = pd.Series(codes, index=index, name="fold")
        results = CrossValidationResults(table, score, held_out, labels, models, options)
        if len(table) > 1 and not np.isfinite(table.loc[results._best, score]):
            warn(
                f"No candidate has a finite {score}, so the first is called best. Add a larger "
                "penalty, or choose by another score."
            )
        return results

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


def _score(
    model: Fitting, settings: Settings, codes: np.ndarray, by_fold: np.ndarray
) -> tuple[dict[str, float], np.ndarray]:
    """Return one candidate's scores, and its held-out probabilities in the user's order."""
    problem, responses = model._problem, model._responses
    chances = np.empty((2, problem.n))
    chances[:, np.argsort(problem.sort(codes), kind="stable")] = by_fold.T
    # V includes the clusters' correlation even where the fit ignores it.
    kind = settings.rho_model or (model._rho_model() if model._ignores_clusters else None)
    whole = estimate(problem, responses, replace(settings, rho_model=kind))
    scores = score_table(problem, responses, chances, whole, kind or INDEPENDENCE)
    return scores, problem.unsort(chances[0])
