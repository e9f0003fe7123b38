"""The rows and their encoder. They write their own states, whose keys are listed here."""

from __future__ import annotations

from typing import NamedTuple

from clmodel._data import About, Encoder, ModelData
from clmodel._data.encoder import State
from clmodel._storage.codecs import PLAIN, Added, Convert, Record, check_keys, unknown


class Keys(NamedTuple):
    """The keys that a state always has, and those that it leaves out when they are not used."""

    always: tuple[str, ...]
    optional: tuple[str, ...] = ()


ABOUT = Record(
    About,
    {
        "response": PLAIN,
        "event": PLAIN,
        "nobs": PLAIN,
        "n_dropped": PLAIN,
        "n_trials": PLAIN,
        "n_groups": PLAIN,
        "size_columns": Added(PLAIN, ()),
        "n_repeated": Added(PLAIN, None),
        "n_units": Added(PLAIN, None),
        "n_strata": Added(PLAIN, None),
    },
)

ROWS = Keys(
    ("successes", "trials", "groups", "time"),
    ("offset", "freq_weights", "sampling_weights", "strata", "units", "units_per_stratum"),
)
_OF_DATA = ("response", "event", "n_dropped", "kept", "n_given", "given_index", "raw", "encoder")
MODEL_DATA = Keys((*ROWS.always, *_OF_DATA, "designs", "biomarker"), ROWS.optional)

ENCODERS = {
    "formulas": Keys(
        ("kind", "columns", "fixed", "levels", "factors", "blocks", "biomarker", "kinds"),
        ("zones", "offset"),
    ),
    "arrays": Keys(
        ("kind", "columns", "fixed", "biomarker", "sources", "named", "position"),
        ("offset",),
    ),
}
FACTOR = Keys(("code", "inputs", "objects", "levels", "by_row", "transforms"))
SUBTERM = Keys(("term", "factors", "contrasts", "start", "stop"))


def _checked_encoder(state: State) -> State:
    if state["kind"] not in ENCODERS:
        raise unknown("an encoder", repr(state["kind"]))
    check_keys("Encoder", state, *ENCODERS[state["kind"]])
    if state["kind"] == "formulas":
        for factor in state["factors"]:
            check_keys("Factor", factor, *FACTOR)
        subterms = [item for items in state["blocks"].values() for item in items]
        for subterm in filter(None, [*subterms, state["biomarker"]]):
            check_keys("Subterm", subterm, *SUBTERM)
    return state


def _checked_data(state: State) -> State:
    check_keys("ModelData", state, *MODEL_DATA)
    _checked_encoder(state["encoder"])
    return state


ENCODER = Convert(
    lambda encoder: _checked_encoder(encoder.to_state()),
    lambda state: Encoder.from_state(_checked_encoder(state)),
)
DATA = Convert(
    lambda data: _checked_data(data.to_state()),
    lambda state: ModelData.from_state(_checked_data(state)),
)
