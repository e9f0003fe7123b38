"""The records of a mixed model and of its fit."""

from __future__ import annotations

import copy
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from clmodel._core.curve.problem import Block
from clmodel._core.curve.structure import Structure
from clmodel._core.mixed.clusters import Clusters
from clmodel._core.mixed.effects import Effects
from clmodel._core.mixed.estimate import MixedEstimates, whole_penalty
from clmodel._core.mixed.likelihood import Likelihood
from clmodel._core.mixed.quadrature import Quadrature
from clmodel._data import Encoder, ModelData
from clmodel._model import statistics
from clmodel._model.fit import Fit
from clmodel._model.record import Model, Variables


def random_key(predictor: str) -> str:
    """Return the name under which the encoder knows a predictor's random design."""
    return f"random[{predictor!r}]"


@dataclass(frozen=True, eq=False)
class MixedModel:
    """A compound model with random effects, and its data.

    Attributes
    ----------
    fixed : Model
        The model of the typical cluster, whose effects are 0.
    effects : Effects
    encoder : Encoder
        Makes the designs of `fixed`, and after them those of the random effects.
    group_names : list of str
        The columns that say to which cluster a row belongs.
    held : ModelData or None
        The rows with all those designs; None once the data is removed.
    held_labels : Index or None
        The label of each cluster, likewise.
    known_variables : Variables or None
        As in `Model`.
    """

    fixed: Model
    effects: Effects
    encoder: Encoder
    group_names: list[str]
    held: ModelData | None
    held_labels: pd.Index | None
    known_variables: Variables | None = None

    @cached_property
    def wide(self) -> Model:
        """The record by which to encode rows. Its blocks end with the designs of the effects."""
        structure = copy.copy(self.fixed.structure)
        structure.bases = [*structure.bases, *self.effects.bases.values()]
        return replace(
            self.fixed,
            encoder=self.encoder,
            structure=structure,
            held=self.held,
            known_variables=self.known_variables,
        )

    def split(self, block: Block) -> tuple[Block, np.ndarray]:
        """Split a block of `wide` into one of `fixed` and the columns of the effects."""
        count = len(self.fixed.structure.bases)
        own = replace(block, designs=block.designs[:count], levels=block.levels[:count])
        return own, np.concatenate(block.designs[count:])

    @property
    def labels(self) -> pd.Index:
        """The label of each cluster; an error if the data was removed."""
        if self.held_labels is None:
            raise ValueError("This needs the data, which was removed from these results.")
        return self.held_labels

    @property
    def groups(self) -> np.ndarray:
        """The position of each row's cluster."""
        return np.asarray(self.fixed.data.rows.groups)

    def without_data(self) -> MixedModel:
        """Return the model without its rows and the labels of its clusters."""
        return replace(
            self,
            fixed=self.fixed.without_data(),
            held=None,
            held_labels=None,
            known_variables=self.wide.variables,
        )

    @cached_property
    def predictors(self) -> list[str]:
        """The predictors that have random effects."""
        return [list(self.fixed.encoder.columns)[j] for j in self.effects.bases]

    @cached_property
    def keys(self) -> list[str]:
        """The encoder's names for their designs."""
        return [random_key(name) for name in self.predictors]

    @cached_property
    def effect_names(self) -> list[str]:
        """The names of the random effects, as ``component.column``."""
        return [f"{k}.{c}" for k in self.predictors for c in self.encoder.columns[random_key(k)]]

    @cached_property
    def names(self) -> list[str]:
        """The names of the fixed effects, the standard deviations and the correlations."""
        own = self.effect_names
        correlations = [f"corr({own[j]}, {own[k]})" for j, k in self.effects.pairs]
        return [*self.fixed.names, *(f"sd({name})" for name in own), *correlations]

    @cached_property
    def whole(self) -> Model:
        """The record whose parameters are all the `names`."""
        model = replace(self.fixed, structure=WholeStructure(self.effects))
        vars(model)["names"] = self.names
        return model

    @cached_property
    def columns(self) -> np.ndarray:
        """The scaled design of the effects in the user's rows, (effects, rows)."""
        designs = self.wide.data.covariates.designs
        return self.effects.columns([designs[key] for key in self.keys])

    @cached_property
    def clusters(self) -> Clusters:
        """The rows, as the core takes them."""
        return self.clusters_of(self.fixed.data.rows.successes)

    def clusters_of(self, successes: np.ndarray) -> Clusters:
        """Return the rows with these responses, which are in the user's order."""
        data = self.fixed.data
        designs, z = list(data.covariates.designs.values()), data.covariates.biomarker
        trials = data.rows.trials
        return Clusters.of(self.effects, designs, z, self.columns, self.groups, successes, trials)


class WholeStructure(Structure):
    """A structure whose `theta` goes on to the entries of L, for quantities that depend on them."""

    def __init__(self, effects: Effects) -> None:
        vars(self).update(vars(effects.structure))
        self.effects, self.size = effects, effects.size

    def scales(self, theta: np.ndarray) -> np.ndarray:
        """Return each coordinate's unit of step length."""
        return self.effects.scales(theta)

    def to_params(self, theta: np.ndarray) -> np.ndarray:
        """Return the fixed effects, the standard deviations and the correlations."""
        effects = self.effects
        fixed = effects.structure.to_params(theta[..., effects.fixed])
        return np.concatenate([fixed, effects.deviations(theta), effects.correlations(theta)], -1)


@dataclass(frozen=True, eq=False)
class MixedFit:
    """One fit of a mixed model.

    Attributes
    ----------
    model : MixedModel
    estimates : MixedEstimates
    typical : Fit
        The fixed effects as an ordinary fit, for the analyses that need no more. Its `kept`
        holds what this fit has computed from the rows.
    notes : list of str
        Unless the fit converged, the first explains its status.
    known_quadrature, known_moments : list
        Hold `quadrature` and the clusters' effects once they are computed. They are not saved.
    """

    model: MixedModel
    estimates: MixedEstimates
    typical: Fit
    notes: list[str] = field(default_factory=list)
    known_quadrature: list[Quadrature] = field(default_factory=list, repr=False)
    known_moments: list[np.ndarray] = field(default_factory=list, repr=False)

    @property
    def status(self) -> str:
        """One of `STATUSES`."""
        return self.typical.status

    @cached_property
    def whole(self) -> Fit:
        """The fit as quantities that depend on L see it."""
        own = self.estimates
        estimates = replace(
            own.typical,
            params=own.params[None],
            theta=own.theta[None],
            limit=own.limit[None],
            directions=own.directions,
            whitened=np.eye(len(own.theta))[None],
        )
        # Only the fixed effects count against the degrees of freedom of t.
        df = self.typical.df_inference
        return replace(self.typical, model=self.model.whole, estimates=estimates, known_df=df)

    @property
    def quadrature(self) -> Quadrature:
        """The rules that are accurate at the estimates."""
        if not self.known_quadrature:
            with np.errstate(all="ignore"):
                coarsest = Quadrature.coarsest(self.model.clusters)
                self.known_quadrature.append(coarsest.refined(self.estimates.theta)[0])
        return self.known_quadrature[0]

    @property
    def at_boundary(self) -> list[str]:
        """The parameters that are at a limit, or that a limit leaves undefined."""
        spread = self.model.names[self.model.fixed.structure.size :]
        there = self.estimates.spread_at_boundary
        return self.typical.at_boundary + [name for name, x in zip(spread, there) if x]

    @property
    @np.errstate(invalid="ignore")
    def effect_covariance(self) -> np.ndarray:
        """The covariance of the user's effects, from the reported parameters."""
        effects = self.model.effects
        deviations, correlations = np.split(self.estimates.spread_params, [effects.count])
        out = np.outer(deviations, deviations)
        for (j, k), correlation in zip(effects.pairs, correlations):
            out[j, k] = out[k, j] = out[j, k] * correlation if out[j, k] else 0.0
        return out

    @property
    def llf(self) -> float:
        """The log-likelihood, with the binomial coefficients and without any penalty."""
        return statistics.llf(self.typical)

    @property
    def likelihood(self) -> Likelihood:
        """What the fit maximised."""
        penalty = whole_penalty(self.model.effects, self.typical.settings.penalty)
        return Likelihood(self.quadrature, penalty)

    def without_data(self) -> MixedFit:
        """Return the fit without its rows, and without the labels and effects of its clusters."""
        statistics.llf(self.typical)
        model = self.model.without_data()
        typical = replace(self.typical, model=model.fixed, kept=dict(self.typical.kept))
        return MixedFit(model, self.estimates, typical, self.notes)

    def view(self, marginal: bool) -> Fit:
        """Return the fit as the population's quantities see it, or as the typical cluster's do."""
        if not isinstance(marginal, bool | np.bool_):
            raise ValueError(f"marginal must be True or False, not {marginal!r}.")
        return self.whole if marginal else self.typical

    def require_success(self) -> None:
        """Refuse a fit that failed."""
        if self.status == "failed":
            raise ValueError(f"This needs a fit that did not fail. {self.notes[0]}")
