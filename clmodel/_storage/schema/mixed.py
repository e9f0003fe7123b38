"""The records of a mixed model and its fit. Only the rows and labels say anything of a cluster."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from clmodel._core.mixed.effects import Effects
from clmodel._core.mixed.estimate import MixedEstimates
from clmodel._data import Encoder
from clmodel._data.columns.state import pack_index, unpack_index
from clmodel._model import statistics
from clmodel._model.fit import Fit
from clmodel._model.mixed.record import MixedFit, MixedModel
from clmodel._model.record import Variables
from clmodel._storage.codecs import PLAIN, Convert, ListOf, Maybe, Record, Value
from clmodel._storage.privacy import shareable_encoder, shareable_variables
from clmodel._storage.schema.data import DATA, ENCODER
from clmodel._storage.schema.estimates import DIRECTIONS, ESTIMATES
from clmodel._storage.schema.kept import KEPT
from clmodel._storage.schema.model import MODEL, VARIABLES
from clmodel._storage.schema.settings import SETTINGS
from clmodel._storage.schema.structure import BASIS


def _lone_encoder(model: MixedModel) -> Encoder | None:
    """Return the encoder if the data, which would bring it along, was removed."""
    if model.held is not None:
        return None
    return shareable_encoder(model.encoder, model.fixed.about, model.wide.variables)


def _variables(model: MixedModel) -> Variables:
    return shareable_variables(model.wide) if model.held is None else model.wide.variables


def _make_model(owners: list[int], bases: list[Value], **fields: Value) -> MixedModel:
    effects = Effects(fields["fixed"].structure, dict(zip(owners, bases)))
    encoder = fields["encoder"] or fields["held"].encoder
    return MixedModel(**{**fields, "encoder": encoder, "effects": effects})


MIXED_MODEL = Record(
    MixedModel,
    {
        "fixed": MODEL,
        "owners": PLAIN,
        "bases": ListOf(BASIS),
        "encoder": Maybe(ENCODER),
        "group_names": PLAIN,
        "held": Maybe(DATA),
        "held_labels": Maybe(Convert(pack_index, unpack_index)),
        "known_variables": VARIABLES,
    },
    get={
        "owners": lambda model: list(model.effects.bases),
        "bases": lambda model: list(model.effects.bases.values()),
        "encoder": _lone_encoder,
        "known_variables": _variables,
    },
    make=_make_model,
    derived=("effects",),
)

MIXED_ESTIMATES = Record(
    MixedEstimates,
    {
        "typical": ESTIMATES,
        "theta": PLAIN,
        "limit": PLAIN,
        "directions": DIRECTIONS,
        "spread_params": PLAIN,
        "spread_at_boundary": PLAIN,
        "maxima": PLAIN,
        "error": PLAIN,
        "accurate": PLAIN,
        "too_wide": PLAIN,
        "smooth": PLAIN,
    },
)


def _kept(fit: MixedFit) -> dict[str, object]:
    statistics.llf(fit.typical)
    return fit.typical.kept


def _make_fit(
    model: MixedModel, estimates: MixedEstimates, notes: list[str], **own: Value
) -> MixedFit:
    return MixedFit(model, estimates, Fit(model.fixed, estimates.typical, **own), notes)


# The typical cluster's fit shares its model and its estimates, so only its other fields are saved.
MIXED_FIT = Record(
    MixedFit,
    {
        "model": MIXED_MODEL,
        "estimates": MIXED_ESTIMATES,
        "notes": PLAIN,
        "settings": SETTINGS,
        "penalty_label": PLAIN,
        "use_t": PLAIN,
        "kept": KEPT,
    },
    get={
        "settings": lambda fit: fit.typical.settings,
        "penalty_label": lambda fit: fit.typical.penalty_label,
        "use_t": lambda fit: fit.typical.use_t,
        "kept": _kept,
    },
    make=_make_fit,
    derived=("typical", "known_quadrature", "known_moments"),
)


class Replicates(NamedTuple):
    """A fit, and the estimates of its bootstrap replicates."""

    fit: MixedFit
    fits: dict[str, np.ndarray]


MIXED_REPLICATES = Record(Replicates, {"fit": MIXED_FIT, "fits": PLAIN})
