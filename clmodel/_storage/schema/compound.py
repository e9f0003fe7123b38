"""The compounding function: a built-in one by its name, and the user's by its corners or code."""

from __future__ import annotations

from functools import partial

import numpy as np

from clmodel._core.curve.compound import BUILT_IN, Compound, built_in_name, kernel_of
from clmodel._core.curve.kernels import Multilinear
from clmodel._data.columns.state import pack, unpack
from clmodel._data.encoder import State
from clmodel._storage.codecs import Convert, check_keys, unknown


def compound_state(compound: Compound) -> str | State:
    """Return a built-in compound's name, or what rebuilds the user's."""
    if name := built_in_name(compound):
        return name
    if isinstance(kernel := kernel_of(compound), Multilinear):
        # Its corners say all there is to say, and outlast any version of Python.
        return {"names": compound.names, "corners": kernel.corners}
    try:
        return {"names": compound.names, "code": pack((compound.func, compound.grad))}
    except Exception as error:
        raise TypeError(f"The function of {compound!r} cannot be saved: {error}") from error


def interpolate(corners: np.ndarray, *u: np.ndarray) -> np.ndarray:
    """Evaluate the multilinear H that has these corners. Pickles name this function."""
    return Multilinear(corners).value(u)


def read_compound(state: str | State) -> Compound:
    """Undo `compound_state`."""
    if isinstance(state, str):
        if state not in BUILT_IN:
            raise unknown("a compound", repr(state))
        return BUILT_IN[state]
    check_keys("Compound", state, ["names", "corners" if "corners" in state else "code"])
    if "corners" in state:
        return Compound(partial(interpolate, state["corners"]), state["names"])
    code = state["code"]
    # Format 1 has the bare pickle.
    func, grad = unpack(("pickle", code) if isinstance(code, bytes) else code)
    return Compound(func, state["names"], grad)


COMPOUND = Convert(compound_state, read_compound)
