"""The records of a model, and of a fit, for each group of rows."""

from clmodel._data.columns.state import pack_index, unpack_index
from clmodel._model.fit import Fit
from clmodel._model.many import Many
from clmodel._model.outcome import Outcome
from clmodel._storage.codecs import PLAIN, Codec, Convert, ListOf, Maybe, Record
from clmodel._storage.privacy import shareable_notes
from clmodel._storage.schema.fit import FIT
from clmodel._storage.schema.model import MODEL


def _warnings(outcome: Outcome[object]) -> tuple[str, ...]:
    """Return a group's warnings, which repeat its notes, and so must lose what those do."""
    fit = outcome.value
    if isinstance(fit, Fit) and fit.model.held is None:
        return tuple(shareable_notes(list(outcome.warnings), fit.model))
    return outcome.warnings


def _many(each: Codec) -> Record:
    outcome = Record(
        Outcome,
        {"value": Maybe(each), "error": PLAIN, "warnings": PLAIN},
        get={"warnings": _warnings},
    )
    keys = Convert(pack_index, unpack_index)
    return Record(Many, {"keys": keys, "outcomes": ListOf(outcome), "n_without_key": PLAIN})


MANY_MODELS, MANY_FITS = _many(MODEL), _many(FIT)
