"""patsy's contrasts, such as ``Treatment("b")``, as plain values: patsy refuses to pickle them."""

from __future__ import annotations

import patsy

_TAG = "patsy contrast"
_CLASSES = {
    name: getattr(patsy, name)
    for name in ("Treatment", "Sum", "Poly", "Helmert", "Diff", "ContrastMatrix")
}


def without_contrasts(value: object) -> object:
    """Replace each contrast in a value, or in its lists and dicts, by a dict that describes it."""
    if type(value) in _CLASSES.values():
        return {_TAG: type(value).__name__, "attributes": dict(vars(value))}
    if type(value) is dict:
        return {key: without_contrasts(item) for key, item in value.items()}
    if type(value) is list or type(value) is tuple:
        return type(value)(map(without_contrasts, value))
    return value


def with_contrasts(value: object) -> object:
    """Undo `without_contrasts`."""
    if type(value) is dict and _TAG in value:
        contrast = object.__new__(_CLASSES[value[_TAG]])
        vars(contrast).update(value["attributes"])
        return contrast
    if type(value) is dict:
        return {key: with_contrasts(item) for key, item in value.items()}
    if type(value) is list or type(value) is tuple:
        return type(value)(map(with_contrasts, value))
    return value
