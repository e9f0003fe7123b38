"""Each cluster's effects and curve, the mean over all clusters, and simulated responses."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from clmodel._core.curve.curves import distinct_rows
from clmodel._core.curve.mean import Mean
from clmodel._core.curve.problem import Block
from clmodel._core.mixed.effects import Conditional, Effects
from clmodel._core.mixed.marginal import draw_chances, population_mean
from clmodel._core.threads import one_thread
from clmodel._data import Covariates, as_frame
from clmodel._model.mixed.record import MixedFit, MixedModel
from clmodel._model.prediction import chances, predict, with_gaps
from clmodel._options import require_room, whole_number
from clmodel._types import Seed, Table


@dataclass(frozen=True, eq=False)
class Population:
    """Some rows of covariates, at which to average over all clusters.

    Attributes
    ----------
    effects : Effects
    block : Block
    columns : ndarray
        The scaled design of the effects, (effects, rows).
    """

    effects: Effects
    block: Block
    columns: np.ndarray

    @classmethod
    def of(cls, model: MixedModel, block: Block) -> Population:
        """Take a block of ``model.wide``."""
        return cls(model.effects, *model.split(block))

    @classmethod
    def at(cls, model: MixedModel, covariates: Covariates, rows: np.ndarray | slice) -> Population:
        """Take some of the complete rows of covariates from ``model.wide``."""
        designs, z = [x[rows] for x in covariates.designs.values()], covariates.biomarker
        return cls.of(model, Block.of(model.wide.structure, designs, z if z is None else z[rows]))

    def __len__(self) -> int:
        return int(self.columns.shape[1])

    def take(self, rows: np.ndarray) -> Population:
        """Select some rows."""
        z = None if self.block.z is None else self.block.z[rows]
        block = replace(self.block, designs=[x[:, rows] for x in self.block.designs], z=z)
        return Population(self.effects, block, self.columns[:, rows])

    def mean(
        self, theta: np.ndarray, function: Callable[[Mean], Sequence[np.ndarray]]
    ) -> np.ndarray:
        """Average a `function` of the mean, as `population_mean` does."""
        return population_mean(self.effects, self.block, self.columns, theta, function)


def distinct(covariates: Covariates) -> tuple[np.ndarray, np.ndarray]:
    """Return a code for each complete row, and the position of one row with each code."""
    return distinct_rows(list(covariates.designs.values()), covariates.biomarker)


@one_thread()
@np.errstate(all="ignore")
def cluster_effects(fit: MixedFit) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and covariance of each cluster's scaled effects, given its responses."""
    if not fit.known_moments:
        fit.known_moments.extend(fit.quadrature.moments(fit.estimates.theta))
    return fit.known_moments[0], fit.known_moments[1]


def random_effects(fit: MixedFit) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return each cluster's predicted effects, and their standard deviations."""
    model = fit.model
    labels, matrix = model.labels, model.effects.matrix
    mean, covariance = cluster_effects(fit)
    variance = np.maximum(np.einsum("ab,gbc,ac->ga", matrix, covariance, matrix), 0.0)
    deviations = fit.estimates.spread_params[: len(matrix)]
    # An effect's size is 0, or is undefined, if its standard deviation is.
    factor = np.where(np.isfinite(deviations), np.sign(deviations), np.nan)
    estimate, error = (
        pd.DataFrame(x * factor + 0.0, index=labels.copy(), columns=model.effect_names)
        for x in (mean @ matrix.T, np.sqrt(variance))
    )
    return estimate, error


def cluster_params(fit: MixedFit) -> pd.DataFrame:
    """Return the fixed effects plus each cluster's own."""
    effects, names = random_effects(fit)[0], fit.model.fixed.names
    fixed = pd.Series(fit.typical.params, index=names)
    columns = list(dict.fromkeys([*names, *effects]))
    return effects.reindex(columns=columns, fill_value=0.0) + fixed.reindex(columns, fill_value=0.0)


@np.errstate(all="ignore")
def predict_clusters(
    fit: MixedFit, covariates: Covariates, clusters: np.ndarray, which: str
) -> np.ndarray:
    """Return the predictions at the complete rows, each with the effects of its cluster."""
    model, effects = fit.model, fit.model.effects
    rows = Population.at(model, covariates, slice(None))
    shifts = effects.shifts(rows.columns, cluster_effects(fit)[0].T[:, None, clusters])
    mean = Conditional(effects.structure, rows.block, fit.estimates.limit, shifts)
    return chances(model.fixed, mean, which)[0][0] + np.zeros(len(rows))


@np.errstate(all="ignore")
def predict_population(fit: MixedFit, covariates: Covariates, which: str) -> np.ndarray:
    """Return the predictions at the complete rows, averaged over all clusters."""
    codes, examples = distinct(covariates)
    rows = Population.at(fit.model, covariates, examples)
    found = rows.mean(fit.estimates.limit, lambda mean: chances(fit.model.fixed, mean, which)[:1])
    return np.minimum(found[0], 1.0)[codes]


def predict_mixed(
    fit: MixedFit, new: Table | None, which: str, marginal: bool, conditional: bool
) -> pd.Series:
    """Return the typical cluster's predictions, the population's, or each row's own cluster's."""
    model, view = fit.model, fit.view(marginal)
    if not isinstance(conditional, bool | np.bool_):
        raise ValueError(f"conditional must be True or False, not {conditional!r}.")
    if marginal and conditional:
        raise ValueError("Give marginal=True or conditional=True, not both.")
    covariates = covariates_of(model, new, marginal or conditional)
    if not (marginal or conditional):
        return predict(model.fixed, view.estimates.limit[0], covariates, which)
    complete = slice(None) if covariates.complete is None else covariates.complete
    if not len(covariates.index[complete]):
        values = np.zeros(0)
    elif marginal:
        values = predict_population(fit, covariates, which)
    else:
        clusters = model.groups if new is None else _find_clusters(model, new, complete)
        values = predict_clusters(fit, covariates, clusters, which)
    return pd.Series(with_gaps(values, covariates), index=covariates.index, name=which)


def covariates_of(model: MixedModel, new: Table | None, with_effects: bool) -> Covariates:
    """Return the designs of `new` rows or the model's own, with or without the effects'."""
    if isinstance(new, Mapping) and "exog" in new:
        # An array model's encoder refuses a design that it has no use for.
        unused = model.group_names if with_effects else [*model.group_names, *model.keys]
        new = {key: value for key, value in new.items() if key not in unused}
    return (model.wide if with_effects else model.fixed).covariates(new)


@np.errstate(all="ignore")
def residuals(fit: MixedFit) -> tuple[pd.Series, pd.Series]:
    """Return the response and the Pearson residuals about each cluster's own curve."""
    model, fitted = fit.model.fixed, predict_mixed(fit, None, "mean", False, True)
    rows, p = model.data.rows, fitted.to_numpy()
    trials = 1.0 if rows.trials is None else rows.trials
    cells = rows.successes, trials - rows.successes, p, 1.0 - p
    pearson = pd.Series(model.structure.family.pearson_residuals(*cells), index=fitted.index)
    return pd.Series(rows.successes / trials - p, index=fitted.index), pearson


def _find_clusters(model: MixedModel, new: Table, rows: np.ndarray | slice) -> np.ndarray:
    """Return the position of each new row's cluster among those of the fit."""
    labels, names = model.labels, model.group_names
    given = new if isinstance(new, Mapping) and "exog" in new else as_frame(new)
    if not all(name in given for name in names):
        raise ValueError(
            f"conditional=True must know each new row's cluster: give {', '.join(names)} too."
        )
    columns = [pd.Index(given[name])[rows] for name in names]
    wanted = columns[0] if len(names) == 1 else pd.MultiIndex.from_arrays(columns)
    found = labels.get_indexer(wanted)
    if (found < 0).any():
        raise ValueError(
            f"The fit has no cluster {wanted[found < 0].tolist()[0]!r} in {', '.join(names)}. "
            "For a new cluster, use marginal=True."
        )
    return np.asarray(found)


@np.errstate(all="ignore")
def simulate(fit: MixedFit, nsim: int, rng: Seed, conditional: bool) -> np.ndarray:
    """Return `nsim` vectors of responses, in the user's order."""
    model, nsim, generator = fit.model, whole_number("nsim", nsim), np.random.default_rng(rng)
    fit.require_success()
    require_room("nsim", nsim, model.fixed.nobs, "rows", copies=3)
    covariates, trials = model.wide.data.covariates, model.fixed.data.rows.trials
    if conditional:
        own = predict_clusters(fit, covariates, model.groups, "mean")
        p = np.broadcast_to(np.clip(own, 0.0, 1.0), (nsim, len(own)))
    else:
        rows = Population.at(model, covariates, slice(None))
        given = (model.effects, rows.block, rows.columns, model.groups, fit.estimates.limit)
        p = np.array([draw_chances(*given, generator) for _ in range(nsim)])
    return generator.binomial(1 if trials is None else trials.astype(np.int64), p).astype(np.int64)
