"""The records of a model, and of a fit, for each group of rows."""

from clmodel._data.columns.state import pack_index, unpack_index
from clmodel._model.many import Many
from clmodel._model.outcome import Outcome
from clmodel._storage.codecs import PLAIN, Codec, Convert, ListOf, Maybe, Record
from clmodel._storage.schema.fit import FIT
from clmodel._storage.schema.model import MODEL


def _many(each: Codec) -> Record:
    outcome = Record(Outcome, {"value": Maybe(each), "error": PLAIN, "warnings": PLAIN})
    keys = Convert(pack_index, unpack_index)
    return Record(Many, {"keys": keys, "outcomes": ListOf(outcome), "n_without_key": PLAIN})


MANY_MODELS, MANY_FITS = _many(MODEL), _many(FIT)
