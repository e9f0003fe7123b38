"""The record of a model."""

from __future__ import annotations

from clmodel._core.curve.compound import Compound
from clmodel._data import Encoder
from clmodel._data.columns.state import pack, unpack
from clmodel._model.build import free_kernel
from clmodel._model.cov_struct import BY_NAME, CovStruct
from clmodel._model.record import Model, Variables
from clmodel._storage.codecs import PLAIN, Convert, Maybe, Named, Record, Value
from clmodel._storage.privacy import shareable_compound, shareable_encoder, shareable_variables
from clmodel._storage.schema.compound import COMPOUND
from clmodel._storage.schema.data import ABOUT, DATA, ENCODER
from clmodel._storage.schema.structure import STRUCTURE

#: Labels and other values of the user's, such as dates, alone or in lists and dicts.
LABELS = Convert(pack, unpack)

VARIABLES = Record(Variables, {"typical": LABELS, "two_valued": PLAIN})

COV_STRUCT = Record(
    CovStruct,
    {"kind": Named("working correlation", BY_NAME), "rho": PLAIN},
    get={"kind": type},
    make=lambda kind, rho: kind(rho),
)


def _lone_encoder(model: Model) -> Encoder | None:
    """Return the encoder if the data, which would bring it along, was removed."""
    if model.held is not None:
        return None
    return shareable_encoder(model.encoder, model.about, model.variables)


def _compound(model: Model) -> Compound:
    return shareable_compound(model.compound) if model.held is None else model.compound


def _variables(model: Model) -> Variables:
    return shareable_variables(model) if model.held is None else model.variables


def _make_model(**fields: Value) -> Model:
    encoder = fields["encoder"] or fields["held"].encoder
    structure = fields["structure"](free_kernel(fields["compound"], encoder))
    return Model(**{**fields, "encoder": encoder, "structure": structure})


MODEL = Record(
    Model,
    {
        "compound": COMPOUND,
        "encoder": Maybe(ENCODER),
        "structure": STRUCTURE,
        "cov_struct": COV_STRUCT,
        "has_likelihood": PLAIN,
        "about": ABOUT,
        "held": Maybe(DATA),
        "known_variables": VARIABLES,
    },
    get={"compound": _compound, "encoder": _lone_encoder, "known_variables": _variables},
    make=_make_model,
)
