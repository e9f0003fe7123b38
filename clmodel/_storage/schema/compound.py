"""The compounding function: a built-in one by its name, and the user's by its corners or code."""

from __future__ import annotations

import pickle
from functools import partial

import cloudpickle
import numpy as np

from clmodel._core.curve.compound import BUILT_IN, Compound, built_in_name, kernel_of
from clmodel._core.curve.kernels import Multilinear
from clmodel._data.encoder import State
from clmodel._storage.codecs import Convert, check_keys, unknown


def compound_state(compound: Compound) -> str | State:
    """Return a built-in compound's name, or what rebuilds the user's."""
    if name := built_in_name(compound):
        return name
    if isinstance(kernel := kernel_of(compound), Multilinear):
        # Its corners say all there is to say, and outlast any version of Python.
        return {"names": compound.names, "corners": kernel.corners}
    return {"names": compound.names, "code": cloudpickle.dumps((compound.func, compound.grad))}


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
    func, grad = pickle.loads(state["code"])
    return Compound(func, state["names"], grad)


COMPOUND = Convert(compound_state, read_compound)
