"""Saving and loading.

A saved file is a pickle of the call ``clmodel.load(payload)``. Pickling and deep copying go the
same way. `schema` says what the payload holds, and `payload` how that becomes bytes.
"""

from __future__ import annotations

import os
import pickle
import pickletools
import secrets
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from clmodel._data.encoder import State
from clmodel._model.fit import Fit
from clmodel._model.record import Model
from clmodel._storage import format1
from clmodel._storage.codecs import Codec, FileError, Value, unknown
from clmodel._storage.payload import format_of, seal, unseal
from clmodel._storage.schema.fit import FIT
from clmodel._storage.schema.model import MODEL
from clmodel._types import File

Reduced = tuple[Callable[[bytes], object], tuple[bytes]]


@dataclass(frozen=True)
class Kind:
    """How a public class is saved.

    Attributes
    ----------
    codec : Codec
        The schema of its record.
    wrap : callable
        Makes the public object from a loaded record.
    from_format1 : callable, optional
        Rearranges a state of format 1 for `codec`, if that format had the class.
    """

    codec: Codec
    wrap: Callable[[Value], object]
    from_format1: Callable[[State], State] | None = None


#: By the name that files give to the class.
KINDS: dict[str, Kind] = {}


def reduce(kind: str, record: object) -> Reduced:
    """Return what ``__reduce__`` does, for the record of a class in `KINDS`."""
    return load, (seal(kind, KINDS[kind].codec.write(record)),)


def register(
    name: str, make_model: Callable[[Model], Value], make_results: Callable[[Value, Fit], object]
) -> None:
    """Add a class of `Model` and its class of `Fit` to `KINDS`."""
    has_likelihood = name == "CompoundLogit"
    KINDS[name] = Kind(
        MODEL, make_model, partial(format1.upgrade_model, has_likelihood=has_likelihood)
    )
    KINDS[name + "Results"] = Kind(
        FIT,
        lambda fit: make_results(make_model(fit.model), fit),
        partial(format1.upgrade_fit, has_likelihood=has_likelihood),
    )


def _name(model: Model) -> str:
    return "CompoundLogit" if model.has_likelihood else "CompoundGEE"


def reduce_model(model: Model) -> Reduced:
    """Return what a public model's ``__reduce__`` does."""
    return reduce(_name(model), model)


def reduce_fit(fit: Fit) -> Reduced:
    """Return what public results' ``__reduce__`` does."""
    return reduce(_name(fit.model) + "Results", fit)


def _open_payload(payload: bytes, version: int) -> object:
    saved = unseal(payload, version)
    if saved["kind"] not in KINDS:
        raise unknown("a class", repr(saved["kind"]))
    kind, state = KINDS[saved["kind"]], saved["state"]
    if version == 1 and kind.from_format1 is not None:
        state = kind.from_format1(state)
    return kind.wrap(kind.codec.read(state, version))


def _first_module(content: bytes) -> str:
    """Return the first module that a whole pickle would import, without running any of it."""
    modules, words = [], ["", ""]
    for op, value, _ in pickletools.genops(content):
        if op.name in ("GLOBAL", "STACK_GLOBAL"):
            modules.append(words[-2] if value is None else value.split()[0])
        elif isinstance(value, str):
            words = [words[-1], value]
    return modules[0] if modules else ""


def _is_ours(value: object) -> bool:
    if isinstance(value, dict | list | tuple) and not hasattr(value, "_fields"):
        return any(map(_is_ours, value.values() if isinstance(value, dict) else value))
    return any(cls.__module__.split(".")[0] == "clmodel" for cls in type(value).__mro__)


def _open_file(content: bytes, name: object) -> object:
    refusal = f"{name} is not a whole file of clmodel results"
    try:
        if _first_module(content).split(".")[0] != "clmodel":
            raise pickle.UnpicklingError("it does not start as one does")
        found = pickle.loads(content)
    except (FileError, MemoryError):
        raise
    except Exception as error:
        raise FileError(f"{refusal}: {error}.") from error
    if not _is_ours(found):
        raise FileError(f"{refusal}: it holds a {type(found).__name__}.")
    return found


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

    Raises
    ------
    ValueError
        If the file is damaged, is not clmodel's, is from a newer release, or holds a function
        that was saved under another version of Python.
    """
    if isinstance(fname, bytes):
        version = format_of(fname)
        return _open_file(fname, "This") if version is None else _open_payload(fname, version)
    return _open_file(fname.read() if hasattr(fname, "read") else Path(fname).read_bytes(), fname)


# The one name that saved files refer to.
load.__module__ = "clmodel"


def write(value: object, fname: File) -> None:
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
