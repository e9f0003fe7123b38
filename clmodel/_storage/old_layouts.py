"""Today's attributes for objects that release 0.1.0 pickled with others."""

from __future__ import annotations

from collections.abc import Callable
from pkgutil import resolve_name

from clmodel._core.curve.compound import Compound
from clmodel._core.equations.limits import Directions
from clmodel._core.records import Estimates, Settings
from clmodel._core.search.candidates import Candidates
from clmodel._model.fit import Fit


class OldRecord:
    """The attributes of a private record, for its owner's upgrade to read."""


def _compound(old: dict) -> dict:
    # The kernel is worked out again from the function.
    return vars(Compound(old["func"], old["names"], old["grad"]))


def _bootstrap(old: dict) -> dict:
    model = resolve_name("clmodel._estimators.model:record_of")(old["model"], "model")
    found = dict(vars(old["_fit"]))
    found["directions"] = Directions(**vars(found["directions"]))
    found["candidates"] = Candidates(**vars(found["candidates"]))
    # The fit's settings were not kept. Percentile intervals do not read them.
    return {**old, "_fit": Fit(model, Estimates(**found), Settings(None))}


UPGRADES: dict[str, Callable[[dict], dict]] = {
    "Compound": _compound,
    "BootstrapResults": _bootstrap,
}


def stand_in(today: type, upgrade: Callable[[dict], dict]) -> type:
    """Return a class for pickle to make, which upgrades its attributes and becomes `today`."""

    def set_state(self: object, old: dict) -> None:
        self.__class__ = today
        vars(self).update(upgrade(old))

    return type(today.__name__, (today,), {"__setstate__": set_state})
