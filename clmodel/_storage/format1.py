"""Format 1's states, rearranged as the schema has them. The schema fills in the later fields."""

from __future__ import annotations

from clmodel._data.encoder import State
from clmodel._storage.codecs import check_keys

_MODEL = (
    *("compound", "cov_struct", "bases", "biomarker", "ordered"),
    *("about", "typical", "two_valued", "encoder", "data"),
)


def upgrade_model(old: State, has_likelihood: bool) -> State:
    """Return the state of a `Model`."""
    check_keys("Model", old, _MODEL)
    return {
        "compound": old["compound"],
        "encoder": old["encoder"],
        "structure": {name: old[name] for name in ("bases", "biomarker", "ordered")},
        "cov_struct": dict(zip(("kind", "rho"), old["cov_struct"])),
        "has_likelihood": has_likelihood,
        "about": old["about"],
        "held": old["data"],
        "known_variables": {name: old[name] for name in ("typical", "two_valued")},
    }


def upgrade_fit(old: State, has_likelihood: bool) -> State:
    """Return the state of a `Fit`."""
    check_keys("Fit", old, ("model", "fit", "settings", "labels", "kept"))
    check_keys("Fit", old["labels"], ("penalty", "constraints"))
    kept = {name.lstrip("_"): value for name, value in old["kept"].items()}
    if old["model"]["data"] is not None:
        # Their advice is out of date, and the rows are there to write them again.
        kept.pop("notes", None)
    return {
        "model": upgrade_model(old["model"], has_likelihood),
        "estimates": old["fit"],
        "settings": old["settings"],
        "penalty_label": old["labels"]["penalty"],
        "constraints_label": old["labels"]["constraints"],
        "kept": kept,
    }
