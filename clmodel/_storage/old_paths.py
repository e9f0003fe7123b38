"""Where the classes that release 0.1.0's plain pickles name are now.

A pickle names a class by its module. `install` makes each old name importable. The table holds
today's names as text, looked up on first use, because most of them are in higher layers.
"""

from __future__ import annotations

import importlib
import sys
from functools import partial
from importlib.util import find_spec
from pkgutil import resolve_name
from types import ModuleType

from clmodel._storage.old_layouts import UPGRADES, stand_in

_RECORD = "_storage.old_layouts:OldRecord"

# Old module -> old name -> today's "module:name", all within the package. Names that have not
# moved, such as `Summary` and `ThresholdTest`, need no entry.
MOVED = {
    "_analysis.bootstrap": {
        "BootstrapResults": "_estimators.bootstrap:BootstrapResults",
        "BootstrapPrediction": "_estimators.bootstrap:BootstrapPrediction",
    },
    "_analysis.crossval": {
        "CrossValidationResults": "_estimators.cross_validation:CrossValidationResults"
    },
    "_analysis.study": {
        "StudyResults": "_estimators.study:StudyResults",
        "simulation_study": ":simulation_study",
    },
    "_core.candidates": {"Candidates": _RECORD},
    "_core.compound": {
        "Compound": ":Compound",
        "_asymptote": "_core.curve.compound:_asymptote",
        "_efficacy": "_core.curve.compound:_efficacy",
    },
    "_core.kernels": {"Multilinear": _RECORD, "Numerical": _RECORD},
    "_core.limits": {"Directions": _RECORD},
    "_core.penalty": {"Ridge": ":Ridge"},
    "_model.diagnosis": {"FitWarning": ":FitWarning"},
    "_model.prediction": {"PredictionResults": "_estimators.prediction:PredictionResults"},
}


def _find(module: str, name: str) -> object:
    if name not in MOVED.get(module, ()):
        raise AttributeError(f"module 'clmodel.{module}' has no attribute {name!r}")
    today, _, attribute = MOVED[module][name].partition(":")
    found = resolve_name(f"clmodel.{today}".rstrip(".") + f":{attribute}")
    return stand_in(found, UPGRADES[name]) if name in UPGRADES else found


def install() -> None:
    """Make the old names importable. A module that still exists keeps its own names."""
    for old in ("_analysis", *MOVED):
        full = f"clmodel.{old}"
        if not old.startswith("_analysis") and find_spec(full):
            module = importlib.import_module(full)
        else:
            module = sys.modules[full] = ModuleType(full)
        vars(module)["__getattr__"] = partial(_find, old)
