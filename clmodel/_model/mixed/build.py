"""From the user's ``random=`` to a mixed model, refusing those that cannot be fitted."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from clmodel._core.curve.compound import Compound
from clmodel._core.curve.structure import Basis, CollinearError
from clmodel._core.mixed.effects import MAX_EFFECTS, Effects
from clmodel._data import ModelData, as_frame
from clmodel._data.source import Source
from clmodel._model.mixed.record import MixedModel, random_key
from clmodel._model.record import Model
from clmodel._options import did_you_mean
from clmodel._types import Table

# Reads the user's data, given more components and a mask of the rows to use in place of `subset`.
Reader = Callable[[Mapping[str, object], np.ndarray | None], ModelData]

_WEIGHTS = "Give counts with trials=. For a survey's design, use CompoundLogit."
_UNSUPPORTED = {
    "family": "For extra variation between rows, give each its own cluster.",
    "dispersion": "For extra variation between rows, give each its own cluster.",
    "offset": "Make it a covariate.",
    **dict.fromkeys(("weights", "freq_weights", "sampling_weights", "strata"), _WEIGHTS),
    **dict.fromkeys(("cov_struct", "time"), "Use CompoundGEE for a working correlation."),
    "re_formula": "Write random={'threshold': '1 + x'}.",
    "exog_re": "Write random={'threshold': design}.",
    "vc_formula": "There is one grouping factor.",
}


def refuse_unsupported(compound: Compound, keywords: Mapping[str, object]) -> dict[str, object]:
    """Return the components among `keywords`, refusing the options of other models by name."""
    components = {}
    for name, value in keywords.items():
        if name in compound.names or name not in _UNSUPPORTED:
            components[name] = value
        elif value is not None and not (name == "family" and str(value) == "binomial"):
            raise ValueError(f"CompoundMixed does not support {name}=. {_UNSUPPORTED[name]}")
    return components


def build_mixed(
    make_model: Callable[[ModelData], Model],
    read: Reader,
    random: object,
    groups: object,
    table: Table | None,
) -> MixedModel:
    """Return the record of a mixed model. `table` is the data whose columns `groups` may name."""
    if groups is None:
        raise ValueError("groups must say which cluster each row is in, as in groups='subject'.")
    data = read({}, None)
    fixed = make_model(data)
    given = _checked_random(fixed, random)
    wide = read({random_key(name): value for name, value in given.items()}, None)
    if len(wide.rows) < len(data.rows):
        # Some rows lack a variable that only the random effects use.
        mask = np.isin(np.arange(wide.n_given), np.asarray(wide.kept))
        fixed = make_model(replace(read({}, mask), n_dropped=wide.n_dropped))
    predictors = list(fixed.encoder.columns)
    bases = {predictors.index(name): _basis(wide, name) for name in given}
    count = sum(len(basis.one) for basis in bases.values())
    if count > MAX_EFFECTS:
        names = [f"{k}.{c}" for k in given for c in wide.encoder.columns[random_key(k)]]
        raise ValueError(
            f"random asks for {count} effects ({', '.join(names[:6])}{', ...' * (count > 6)}), and "
            f"the most is {MAX_EFFECTS}. Its formulas say what varies between clusters, and do "
            "not name the clusters: '1' is a random intercept."
        )
    labels = _labels(wide, groups, None if table is None else as_frame(table))
    names = [str(name) for name in labels.names]
    model = MixedModel(fixed, Effects(fixed.structure, bases), wide.encoder, names, wide, labels)
    _check_identified(model)
    return model


def _checked_random(model: Model, random: object) -> dict[str, object]:
    """Return what `random` gives for each predictor, in their order."""
    predictors, first = list(model.encoder.columns), model.components[0]
    if random is None:
        return {first: None}
    if not isinstance(random, Mapping):
        raise TypeError(
            f"random must map components to formulas, as in random={{{first!r}: '1'}}; it is a "
            f"{type(random).__name__}."
        )
    if not random:
        raise ValueError("random has no effects. For a model without any, use CompoundLogit.")
    for name, value in random.items():
        if name in model.encoder.fixed:
            raise ValueError(
                f"random has {name!r}, which is fixed at {model.encoder.fixed[name]:g}. Leave out "
                f"{name}= to estimate it."
            )
        if name in ("slope", "log_slope") and not model.structure.biomarker:
            raise ValueError(
                f"random has {name!r}, which needs biomarker=. In the linear form a random slope "
                f"is random={{{first!r}: '1 + x'}}."
            )
        if name not in predictors:
            hint = did_you_mean(name, predictors)
            raise ValueError(f"random has {name!r}, but the model's parts are {predictors}.{hint}")
        if np.ndim(value) == 0 and not (isinstance(value, str) or value is None):
            raise TypeError(f"{random_key(name)} must be a formula such as '1', not {value!r}.")
        if (
            isinstance(value, str)
            and not value.replace(" ", "").strip("~0-1")
            and "1" not in (value.replace(" ", "").replace("-1", ""))
        ):
            raise ValueError(f"{random_key(name)}={value!r} has no effects. Leave {name!r} out.")
    return {name: random[name] for name in predictors if name in random}


def _basis(data: ModelData, predictor: str) -> Basis:
    key = random_key(predictor)
    try:
        return Basis.of(data.covariates.designs[key], data.rows.trials)
    except CollinearError as error:
        name = data.encoder.columns[key][error.args[-1]]
        raise ValueError(f"The columns of {key} are collinear. Remove {name}.") from None


def _labels(data: ModelData, groups: object, frame: pd.DataFrame | None) -> pd.Index:
    """Return the label of each cluster, in the order of their codes."""
    first = np.unique(np.asarray(data.rows.groups), return_index=True)[1]
    source = Source(data.n_given, data.given_index, frame, data.kept)
    names, columns = zip(*source.columns("groups", groups))
    values = [pd.Index(column[first]) for column in columns]
    if len(names) == 1:
        own = getattr(groups, "name", None)
        return values[0].rename(own if isinstance(own, str) else names[0])
    distinct = len(set(names)) == len(names)
    return pd.MultiIndex.from_arrays(
        values, names=names if distinct else [f"groups{i}" for i in range(len(names))]
    )


def _check_identified(model: MixedModel) -> None:
    """Refuse clusters from which no response could give the covariance of the effects."""
    clusters, effects = model.clusters, model.effects
    what = " and ".join(model.group_names)
    if len(clusters) <= effects.count:
        raise ValueError(
            f"There are too few clusters: {what} has {len(clusters)}, for {effects.count} random "
            f"effect{'s' * (effects.count > 1)}. Make it a covariate of CompoundLogit instead."
        )
    starts = np.cumsum(clusters.sizes) - clusters.sizes
    if np.add.reduceat(clusters.responses.sizes[0], starts).max() < 2:
        raise ValueError(
            f"Every cluster of {what} has a single trial, which cannot show how clusters differ. "
            "Check groups=, or use CompoundLogit."
        )
    # A cluster sees the covariance C only through Z C Z'. That is 0 if and only if M C M is, for
    # M = Z'Z, in which the effects of different predictors have no product.
    columns, same = clusters.columns, effects.owners[:, None] == effects.owners
    products = np.add.reduceat(columns[:, None] * columns, starts, axis=2) * same[:, :, None]
    gram = np.einsum("acg,bdg->abcd", products, products).reshape(effects.count**2, -1)
    gram = gram + gram.reshape(-1, effects.count, effects.count).swapaxes(1, 2).reshape(gram.shape)
    if np.linalg.matrix_rank(gram, 1e-10 * np.abs(gram).max()) < len(effects.entries[0]):
        raise ValueError(
            f"The covariance of {', '.join(model.effect_names)} cannot be estimated: a covariate "
            f"in random must vary within the clusters of {what}. Keep it as a fixed effect only."
        )
