"""The records of a hard threshold model and of its fit."""

from dataclasses import fields, replace

from clmodel._core.hard_threshold.fit import CutFit
from clmodel._model.hard_threshold.record import ThresholdFit, ThresholdModel
from clmodel._storage.codecs import PLAIN, Record, Value
from clmodel._storage.schema.model import MODEL


def _make_model(**saved: Value) -> ThresholdModel:
    assert MODEL.make is not None
    model = MODEL.make(**saved)
    return ThresholdModel(**{x.name: getattr(model, x.name) for x in fields(ThresholdModel)})


THRESHOLD_MODEL = replace(MODEL, cls=ThresholdModel, make=_make_model)

CUT_FIT = Record(CutFit, dict.fromkeys(("theta", "unknown", "params", "cov", "converged"), PLAIN))

THRESHOLD_FIT = Record(
    ThresholdFit,
    {
        "model": THRESHOLD_MODEL,
        "found": CUT_FIT,
        **dict.fromkeys(("at", "gap", "llf", "profile", "min_share", "is_flat"), PLAIN),
        **dict.fromkeys(("notes", "interval"), PLAIN),
    },
)
