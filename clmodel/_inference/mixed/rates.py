"""Probabilities averaged over the population of clusters, and their ratios."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy.special import expit

from clmodel._core.curve.mean import Mean
from clmodel._data import as_frame
from clmodel._inference.quantities.base import OfTheta, Quantity, Transform, one_minus_exp
from clmodel._inference.quantities.rates import require_direction
from clmodel._inference.quantities.rows import encode_rows, labelled, row_sizes, rows_at
from clmodel._model.mixed.prediction import Population
from clmodel._model.mixed.record import MixedModel, random_key
from clmodel._model.prediction import chances
from clmodel._types import Table

Chances = Callable[[Mean], Sequence[np.ndarray]]


def end_chances(mean: Mean) -> list[np.ndarray]:
    """Return P(y = 1) and P(y = 0) with the first component at 0, and then at 1."""
    return [*mean.with_first(-np.inf), *mean.with_first(np.inf)]


class LogRatio(Quantity):
    """Sums of the logs of some averaged `chances`, with a row of `signs` for each function."""

    def __init__(
        self,
        model: MixedModel,
        labels: pd.DataFrame,
        rows: Population,
        chances: Chances,
        signs: np.ndarray | list[int],
        back: Transform,
        compares_ends: bool = True,
    ) -> None:
        super().__init__(model.whole.structure, labels, back)
        self.rows, self.chances, self.compares_ends = rows, chances, compares_ends
        self.signs = np.broadcast_to(signs, (len(labels), np.shape(signs)[-1]))

    def _value(self, rows: Population, signs: np.ndarray, theta: np.ndarray) -> np.ndarray:
        logs = np.log(rows.mean(theta, self.chances)).T
        return np.asarray(np.where(signs != 0, signs * logs, 0.0).sum(1))

    def value(self, theta: np.ndarray) -> np.ndarray:
        """Return the working values."""
        return np.array([self._value(self.rows, self.signs, point) for point in theta])

    def at(self, predictors: np.ndarray, which: np.ndarray) -> np.ndarray:
        """Return function ``which[i]`` at ``predictors[:, i, j]``, which are `theta`."""
        rows, theta = np.repeat(which, predictors.shape[2]), predictors.reshape(len(predictors), -1)
        values = self._value(self.rows.take(rows), self.signs[rows], theta.T)
        return values.reshape(predictors.shape[1:])


def _rows(model: MixedModel, at: Table | None, predictors: Sequence[str]) -> pd.DataFrame:
    """Return the rows of `at`, with the variables of some predictors and of their effects."""
    needed = model.encoder.variables_in([*predictors, *map(random_key, predictors)])
    return rows_at(model.wide, at, needed)


def _population(model: MixedModel, rows: pd.DataFrame) -> Population:
    return Population.of(model, encode_rows(model.wide, rows))


def predictions(model: MixedModel, rows: Population, which: str) -> Quantity:
    """Return the mean, or one component, at each of the `rows`."""
    labels = pd.DataFrame(index=range(len(rows)))
    return LogRatio(
        model, labels, rows, lambda mean: chances(model.fixed, mean, which), [1, -1], expit, False
    )


def asymptotes(model: MixedModel, at: Table | None) -> Quantity:
    """Return the two levels of the response."""
    rows = _rows(model, at, model.fixed.components[1:])
    efficacy = model.fixed.built_in == "efficacy"
    names = ("unprotected", "protected") if efficacy else ("lower", "upper")
    labels = pd.concat([labelled(rows, {"asymptote": name}) for name in names], ignore_index=True)
    twice = _population(model, pd.concat([rows, rows], ignore_index=True))
    signs = np.repeat([[1, -1, 0, 0], [0, 0, 1, -1]], len(rows), axis=0)
    return LogRatio(model, labels, twice, end_chances, signs, expit)


def asymptote_odds_ratio(model: MixedModel, at: Table | None) -> Quantity:
    """Return the odds at the upper asymptote over those at the lower."""
    rows = _rows(model, at, model.fixed.components[1:])
    return LogRatio(model, rows, _population(model, rows), end_chances, [-1, 1, 1, -1], np.exp)


def _reduction(
    model: MixedModel, rows: pd.DataFrame, risk: Callable[[Mean], np.ndarray]
) -> Quantity:
    """Return one minus the mean `risk` over the mean risk without any protection."""

    def risks(mean: Mean) -> list[np.ndarray]:
        own, unprotected = risk(mean), mean.with_first(-np.inf)[0]
        return [own, unprotected, np.maximum(unprotected - own, 0.0)]

    # The efficacy model's is a probability, so its interval is made on the logit scale.
    if model.fixed.built_in == "efficacy":
        return LogRatio(model, rows, _population(model, rows), risks, [-1, 0, 1], expit)
    return LogRatio(model, rows, _population(model, rows), risks, [1, -1, 0], one_minus_exp)


def vaccine_efficacy(model: MixedModel, at: Table | None) -> Quantity:
    """Return one minus the risk under full protection over the risk under none."""
    require_direction(model.fixed, "vaccine_efficacy")
    rows = _rows(model, at, model.fixed.components[1:])
    return _reduction(model, rows, lambda mean: mean.with_first(np.inf)[0])


def protection(model: MixedModel, at: Table) -> Quantity:
    """Return one minus the risk at a titre over that with none."""
    require_direction(model.fixed, "protection")
    return _reduction(model, _rows(model, at, list(model.encoder.variables)), lambda mean: mean.p)


def predicted_efficacy(
    model: MixedModel, vaccinated: Table, control: Table, trials: str | None
) -> Quantity:
    """Return one minus the ratio of two arms' mean predicted risks."""
    arms = []
    for table in map(as_frame, (vaccinated, control)):
        sizes = row_sizes(model.fixed, table, trials)
        rows = _rows(model, table, list(model.encoder.variables))
        arms.append((_population(model, rows), sizes / sizes.sum()))

    def log_ratio(theta: np.ndarray) -> np.ndarray:
        treated, untreated = (
            np.array([rows.mean(point, lambda mean: [mean.p]) @ share for point in theta])
            for rows, share in arms
        )
        return np.asarray(np.log(treated / untreated))

    labels = pd.DataFrame(index=["efficacy"])
    return OfTheta(model.whole.structure, labels, log_ratio, one_minus_exp, True)
