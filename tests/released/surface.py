"""The public names, signatures and table columns, as plain data."""

import inspect
from functools import cached_property

from released.objects import catalogue

import clmodel as cl

# Not ours, and not in every supported version of statsmodels or Python.
VARYING = {"dframe", "add_note"}
# Users get these from ``fit``. Their constructors take private records.
NOT_CONSTRUCTED = {"CompoundLogitResults", "CompoundGEEResults", "HardThresholdResults"}


def parameters(function):
    """Return each parameter's name and kind, then its default if it has one."""
    return [
        [p.name, p.kind.name, *([] if p.default is p.empty else [repr(p.default)])]
        for p in inspect.signature(function).parameters.values()
    ]


def member(owner, name):
    """Describe a member. Properties and stored values are alike to a user."""
    found = inspect.getattr_static(owner, name, None)
    if found is None:
        found = getattr(owner, name)
    if isinstance(found, (property, cached_property)) or name in getattr(owner, "_fields", ()):
        return "attribute"
    cls = owner if inspect.isclass(owner) else type(owner)
    if not inspect.isroutine(found) or not hasattr(cls, name):
        return "attribute"
    if not str(getattr(getattr(owner, name), "__module__", "")).startswith("clmodel"):
        return "method"  # Its signature is a dependency's to change.
    return parameters(getattr(owner, name))


def members(owner):
    names = {name for name in dir(owner) if not name.startswith("_")} - VARYING
    return {name: member(owner, name) for name in sorted(names)}


def owners():
    """Return the public classes, and an instance of each class that a user can come to hold."""
    found = {name: getattr(cl, name) for name in cl.__all__ if inspect.isclass(getattr(cl, name))}
    return found | catalogue()


def functions():
    found = {name: getattr(cl, name) for name in cl.__all__}
    found |= {f"datasets.{name}": getattr(cl.datasets, name) for name in cl.datasets.__all__}
    skipped = NOT_CONSTRUCTED | {"FitWarning"}
    return {name: item for name, item in found.items() if callable(item) and name not in skipped}


def keeps_calls_working(now, then):
    """Say whether a signature differs only by optional parameters that shift no positional one."""
    names = {p[0] for p in then}
    if sorted(p for p in now if p[0] in names) != sorted(then):
        return False
    if any(len(p) == 2 and not p[1].startswith("VAR_") for p in now if p[0] not in names):
        return False
    positional = [p for p in then if "POSITIONAL" in p[1]]
    return now[: len(positional)] == positional
