"""Format 1's states of the hard threshold, rearranged as the schema has them."""

from __future__ import annotations

from clmodel._core.hard_threshold.mean import SIDE_BASIS
from clmodel._data.encoder import State
from clmodel._storage import format1
from clmodel._storage.codecs import check_keys
from clmodel._storage.schema.structure import BASIS

_FOUND = ("theta", "unknown", "params", "cov", "converged")
_AS_THEY_ARE = ("at", "gap", "llf", "profile", "min_share", "notes")


def upgrade_model(old: State) -> State:
    """Return the state of a `ThresholdModel`."""
    check_keys("HardThreshold", old, ("compound", "bases", "about", "encoder", "data"))
    rest: State = {
        "bases": [BASIS.write(SIDE_BASIS), *old["bases"]],
        "cov_struct": ("independence", None),
        "biomarker": None,
        "ordered": False,
        "typical": ("dict", []),
        "two_valued": [],
    }
    return format1.upgrade_model(old | rest, has_likelihood=True)


def upgrade_fit(old: State) -> State:
    """Return the state of a `ThresholdFit`."""
    check_keys("HardThresholdResults", old, ("model", "fit"))
    fit = old["fit"]
    check_keys("HardThresholdResults", fit, (*_FOUND, *_AS_THEY_ARE), ("interval",))
    return {
        "model": upgrade_model(old["model"]),
        "found": {name: fit[name] for name in _FOUND},
        **{name: fit[name] for name in _AS_THEY_ARE},
        # Only the notes said so, and the profile may have been removed.
        "is_flat": any(note.startswith("No cut in") for note in fit["notes"]),
        "interval": fit.get("interval"),
    }
