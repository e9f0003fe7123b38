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
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from clmodel._core.curve.compound import BUILT_IN, Compound
from clmodel._core.curve.kernels import Multilinear
from clmodel._core.curve.structure import Basis, Structure
from clmodel._core.equations.constraints import Linear
from clmodel._core.equations.correlations import CORRELATIONS
from clmodel._core.equations.limits import Directions
from clmodel._core.equations.penalty import Penalty
from clmodel._core.records import Estimates, Settings
from clmodel._core.search.candidates import Candidates
from clmodel._data import Encoder, ModelData
from clmodel._data.columns.state import pack, unpack
from clmodel._model.build import free_kernel
from clmodel._model.cov_struct import BY_NAME
from clmodel._model.results import ResultsBase
from clmodel._model.simulation import Simulation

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
    for name, built_in in BUILT_IN.items():
        if compound is built_in:
            return name
    if isinstance(compound._kernel, Multilinear):
        # Its corners say all there is to say, and outlast any version of Python.
        return {"names": compound.names, "corners": compound._kernel.corners}
    import cloudpickle

    return {"names": compound.names, "code": cloudpickle.dumps((compound.func, compound.grad))}


def read_compound(state: Any) -> Compound:
    """Undo `compound_state`."""
    if isinstance(state, str):
        return BUILT_IN[state]
    if "corners" in state:
        kernel = Multilinear(state["corners"])
        return Compound(lambda *u: kernel.value(u), state["names"])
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


class StoredModel(Simulation):
    """A model that can be pickled and copied."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "_results_class" in vars(cls):
            cls._kind = cls.__name__
            READERS[cls._kind] = cls._from_state
            READERS[cls._kind + "Results"] = lambda state: _read_results(cls, state)

    _kind: ClassVar[str]

    def __reduce__(self) -> tuple[Any, tuple[bytes]]:
        return reduce(self._kind, self._model_state())

    def _model_state(self) -> dict[str, Any]:
        structure = self._structure
        return {
            "compound": compound_state(self.compound),
            "cov_struct": (self._cov_struct.name, self._cov_struct.rho),
            "bases": [vars(basis) for basis in structure.bases],
            "biomarker": (structure.centre, structure.spread) if structure.biomarker else None,
            "ordered": structure.ordered,
            "about": self._about,
            "typical": pack(self._typical),
            "two_valued": self._two_valued,
            **data_state(self._encoder, self._held, self.nobs),
        }

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Any:
        model = cls.__new__(cls)
        encoder, data = read_data(state)
        compound, (name, rho) = read_compound(state["compound"]), state["cov_struct"]
        bases = [Basis(**basis) for basis in state["bases"]]
        kernel = free_kernel(compound, encoder)
        structure = Structure(kernel, bases, state["biomarker"], state["ordered"])
        model._describe(compound, encoder, structure, BY_NAME[name](rho))
        model._held, model._about = data, state["about"]
        model._typical, model._two_valued = unpack(state["typical"]), state["two_valued"]
        return model

    def _without_data(self) -> Any:
        model = type(self).__new__(type(self))
        model._describe(self.compound, self._encoder, self._structure, self._cov_struct)
        model._held, model._about = None, self._about
        model._typical, model._two_valued = self._typical, self._two_valued
        return model


class Storage(ResultsBase):
    """Results that can be saved, pickled and copied."""

    # What is computed from the data, and so must be computed before the data goes.
    _kept: ClassVar[tuple[str, ...]] = ("notes", "deviance", "pearson_chi2")

    def __reduce__(self) -> tuple[Any, tuple[bytes]]:
        return reduce(self.model._kind + "Results", self._results_state())

    def _results_state(self) -> dict[str, Any]:
        def plain(record: Any) -> dict[str, Any]:
            fields = vars(record).items()
            return {k: vars(v) if hasattr(v, "__dataclass_fields__") else v for k, v in fields}

        return {
            "model": self.model._model_state(),
            "fit": plain(self._fit),
            "settings": {
                **plain(self._settings),
                "correlation": self._settings.correlation.name,
                "rho_model": self._settings.rho_model and self._settings.rho_model.name,
            },
            "labels": self._labels,
            "kept": {name: getattr(self, name) for name in self._kept},
        }

    def remove_data(self) -> None:
        """Drop the rows of the data from these results.

        They still summarise, test and predict new rows. The model that was fitted keeps its
        data, as do its other results.
        """
        for name in self._kept:
            getattr(self, name)
        self.model = self.model._without_data()

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Save the results, for ``clmodel.load`` in this release or any later one.

        Parameters
        ----------
        fname : str, path or binary file
            If saving fails, a file that is already there stays as it was.
        remove_data : bool
            Leave the rows of the data out of the file. These results keep them.
        """
        saved = self
        if remove_data:
            saved = type(self)(self.model, self._fit, self._settings, self._labels)
            saved.__dict__.update(vars(self))
            saved.remove_data()
        write(saved, fname)

    @classmethod
    def load(cls, fname: Any) -> Any:
        """The same as ``clmodel.load``.

        Parameters
        ----------
        fname : str, path or binary file
        """
        return load(fname)


def _read_results(model_class: type[StoredModel], state: dict[str, Any]) -> ResultsBase:
    fit, settings = state["fit"], state["settings"]
    fit["directions"] = Directions(**fit["directions"])
    fit["candidates"] = Candidates(**fit["candidates"])
    for name, record in (("penalty", Penalty), ("constraint", Linear)):
        settings[name] = settings[name] and record(**settings[name])
    for name in ("correlation", "rho_model"):
        settings[name] = settings[name] and CORRELATIONS[settings[name]]
    model = model_class._from_state(state["model"])
    results = model_class._results_class(
        model, Estimates(**fit), Settings(**settings), state["labels"]
    )
    results.__dict__.update(state["kept"])
    return results
