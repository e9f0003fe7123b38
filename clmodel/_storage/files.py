"""Saving and loading.

A saved file is a pickle of the call ``clmodel.load(payload)``. The payload is a pickle of
builtins alone, with arrays in NumPy's ``.npy`` format, so it names no module of ours or of a
dependency. Pickling and deep copying go the same way.

Saved results must open in every later release. To change what `_model_state` or
`_results_state` write, raise `FORMAT`, upgrade older states in `_decode`, and add a fixture.
"""

from __future__ import annotations

import io
import os
import pickle
import secrets
import shutil
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from clmodel._core.curve.compound import BUILT_IN, Compound, built_in_name
from clmodel._core.curve.kernels import Multilinear
from clmodel._core.curve.structure import Basis, Structure
from clmodel._core.equations.constraints import Linear
from clmodel._core.equations.correlations import CORRELATIONS
from clmodel._core.equations.limits import Directions
from clmodel._core.equations.penalty import Penalty
from clmodel._core.records import Estimates, Settings
from clmodel._core.search.candidates import Candidates
from clmodel._data import About, Encoder, ModelData
from clmodel._data.columns.state import pack, unpack
from clmodel._model.build import free_kernel
from clmodel._model.cov_struct import BY_NAME
from clmodel._model.fit import Fit
from clmodel._model.record import Model, Variables
from clmodel._model.statistics import complete

FORMAT = 1
_ARRAY = "__npy__"
# The name that a file gives to a class -> what rebuilds it from its state.
READERS: dict[str, Any] = {}


def _pack(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        out = io.BytesIO()
        np.save(out, value, allow_pickle=False)
        return {_ARRAY: out.getvalue()}
    if isinstance(value, dict):
        return {_pack(key): _pack(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return (list if isinstance(value, list) else tuple)(map(_pack, value))
    return value.item() if isinstance(value, np.generic) else value


def _unpack(value: Any) -> Any:
    if isinstance(value, dict):
        if _ARRAY in value:
            return np.load(io.BytesIO(value[_ARRAY]))
        return {key: _unpack(item) for key, item in value.items()}
    return type(value)(map(_unpack, value)) if isinstance(value, (list, tuple)) else value


def reduce(kind: str, state: dict[str, Any]) -> tuple[Any, tuple[bytes]]:
    """Return what ``__reduce__`` returns, for a state that ``READERS[kind]`` can rebuild."""
    return load, (pickle.dumps(_pack({"format": FORMAT, "kind": kind, "state": state}), 4),)


def _decode(payload: bytes) -> Any:
    saved = pickle.loads(payload)
    if not isinstance(saved, dict):
        return saved  # The bytes were a whole file's, and have been through here already.
    if saved["format"] > FORMAT:
        raise ValueError(
            f"This was saved in format {saved['format']}, by a newer clmodel; this one reads up "
            f"to format {FORMAT}. Upgrade clmodel."
        )
    return READERS[saved["kind"]](_unpack(saved["state"]))


def load(fname: Any) -> Any:
    """Open saved results.

    A saved file runs code when it is opened, as any pickle does. Open only files you trust.

    Parameters
    ----------
    fname : str, path or binary file
        What ``results.save`` wrote, in this release or an earlier one.

    Returns
    -------
    results
    """
    if isinstance(fname, bytes):
        return _decode(fname)
    content = fname.read() if hasattr(fname, "read") else Path(fname).read_bytes()
    try:
        if b"clmodel" not in content[:64]:
            raise pickle.UnpicklingError("it does not start as one does")
        return pickle.loads(content)
    except (pickle.UnpicklingError, EOFError) as error:
        raise ValueError(f"{fname} is not a whole file of clmodel results: {error}.") from error


# The one name that saved files refer to.
load.__module__ = "clmodel"


def write(value: Any, fname: Any) -> None:
    """Pickle `value` to a file, which is replaced only once the new one is whole."""
    content = pickle.dumps(value, 4)
    if hasattr(fname, "write"):
        fname.write(content)
        return
    path = Path(os.path.realpath(fname))
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {fname}: there is no directory {path.parent}.")
    if path.exists() and not path.is_file():
        # A pipe or a device is written to, not replaced.
        path.write_bytes(content)
        return
    draft = path.with_name(f".{path.name[:40]}.{secrets.token_hex(4)}")
    try:
        with draft.open("xb") as file:
            # Before writing, so that a private file's rows are never open to others.
            if path.exists():
                shutil.copymode(path, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def compound_state(compound: Compound) -> Any:
    """Return a built-in compound's name, or what rebuilds the user's."""
    if name := built_in_name(compound):
        return name
    if isinstance(compound._kernel, Multilinear):
        # Its corners say all there is to say, and outlast any version of Python.
        return {"names": compound.names, "corners": compound._kernel.corners}
    import cloudpickle

    return {"names": compound.names, "code": cloudpickle.dumps((compound.func, compound.grad))}


def interpolate(corners: np.ndarray, *u: np.ndarray) -> np.ndarray:
    """Evaluate the multilinear H that has these corners. Pickles name this function."""
    return Multilinear(corners).value(u)


def read_compound(state: Any) -> Compound:
    """Undo `compound_state`."""
    if isinstance(state, str):
        return BUILT_IN[state]
    if "corners" in state:
        return Compound(partial(interpolate, state["corners"]), state["names"])
    func, grad = pickle.loads(state["code"])
    return Compound(func, state["names"], grad)


def data_state(encoder: Encoder, data: ModelData | None, nobs: int) -> dict[str, Any]:
    """Return a model's data or, if that was removed, what encodes new rows."""
    if data is None:
        return {"encoder": encoder.state_without(nobs), "data": None}
    return {"encoder": None, "data": data.to_state()}


def read_data(state: dict[str, Any]) -> tuple[Encoder, ModelData | None]:
    """Undo `data_state`."""
    if state["data"] is None:
        return Encoder.from_state(state["encoder"]), None
    data = ModelData.from_state(state["data"])
    return data.encoder, data


Reduced = tuple[Callable[[bytes], object], tuple[bytes]]


def register(
    kind: str, make_model: Callable[[Model], Any], make_results: Callable[[Any, Fit], object]
) -> None:
    """Say how to wrap loaded records in the public classes."""

    def read_results(state: dict[str, Any]) -> object:
        fit = _read_fit(kind, state)
        return make_results(make_model(fit.model), fit)

    READERS[kind] = lambda state: make_model(_read_model(kind, state))
    READERS[kind + "Results"] = read_results


def _kind(model: Model) -> str:
    return "CompoundLogit" if model.has_likelihood else "CompoundGEE"


def reduce_model(model: Model) -> Reduced:
    """Return what a public model's ``__reduce__`` does."""
    return reduce(_kind(model), _model_state(model))


def reduce_fit(fit: Fit) -> Reduced:
    """Return what public results' ``__reduce__`` does."""

    def plain(record: Any) -> dict[str, Any]:
        def value(x: Any) -> Any:
            if hasattr(x, "needs_time"):
                return x.name
            return vars(x) if hasattr(x, "__dataclass_fields__") else x

        return {k: value(v) for k, v in vars(record).items()}

    state = {
        "model": _model_state(fit.model),
        "fit": plain(fit.estimates),
        "settings": plain(fit.settings),
        "labels": {"penalty": fit.penalty_label, "constraints": fit.constraints_label},
        "kept": {"_qic" if k == "qic" else k: v for k, v in complete(fit).kept.items()},
    }
    return reduce(_kind(fit.model) + "Results", state)


def _model_state(model: Model) -> dict[str, Any]:
    structure = model.structure
    return {
        "compound": compound_state(model.compound),
        "cov_struct": (model.cov_struct.name, model.cov_struct.rho),
        "bases": [vars(basis) for basis in structure.bases],
        "biomarker": (structure.centre, structure.spread) if structure.biomarker else None,
        "ordered": structure.ordered,
        "about": asdict(model.about),
        "typical": pack(model.typical),
        "two_valued": model.variables.two_valued,
        **data_state(model.encoder, model.held, model.nobs),
    }


def _read_model(kind: str, state: dict[str, Any]) -> Model:
    encoder, data = read_data(state)
    compound, (name, rho) = read_compound(state["compound"]), state["cov_struct"]
    bases = [Basis(**basis) for basis in state["bases"]]
    structure = Structure(
        free_kernel(compound, encoder), bases, state["biomarker"], state["ordered"]
    )
    variables = Variables(unpack(state["typical"]), state["two_valued"])
    about, likelihood = About(**state["about"]), kind == "CompoundLogit"
    return Model(
        compound, encoder, structure, BY_NAME[name](rho), likelihood, about, data, variables
    )


def _read_fit(kind: str, state: dict[str, Any]) -> Fit:
    estimates, settings, labels = state["fit"], state["settings"], state["labels"]
    estimates["directions"] = Directions(**estimates["directions"])
    estimates["candidates"] = Candidates(**estimates["candidates"])
    for name, record in (("penalty", Penalty), ("constraint", Linear)):
        settings[name] = settings[name] and record(**settings[name])
    for name in ("correlation", "rho_model"):
        settings[name] = settings[name] and CORRELATIONS[settings[name]]
    kept = {k.lstrip("_"): v for k, v in state["kept"].items()}
    model = _read_model(kind, state["model"])
    return Fit(
        model,
        Estimates(**estimates),
        Settings(**settings),
        labels["penalty"],
        labels["constraints"],
        kept,
    )
