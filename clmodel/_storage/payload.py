"""The bytes inside a saved file: a pickle of builtins alone, and then its SHA-256 digest.

Arrays are in NumPy's ``.npy`` format, so the pickle names no module of ours or of a dependency.
It is a dict that starts with the format's number. Format 1 has no digest; its reader ignores one,
and so can say that a newer file needs an upgrade.
"""

from __future__ import annotations

import hashlib
import io
import pickle
import pickletools
from contextlib import suppress
from itertools import islice

import numpy as np

from clmodel._data.encoder import State
from clmodel._storage.codecs import FileError, Value, check_keys
from clmodel._storage.schema import FORMAT

_ARRAY = "__npy__"
_DIGEST = hashlib.sha256().digest_size


def _pack(value: object) -> object:
    if value is None or type(value) in (bool, int, float, str, bytes):
        return value
    if isinstance(value, np.ndarray):
        out = io.BytesIO()
        np.save(out, value, allow_pickle=False)
        return {_ARRAY: out.getvalue()}
    if isinstance(value, dict):
        return {_pack(key): _pack(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map(_pack, value))
    if isinstance(value, np.floating):
        return float(value)
    if isinstance(value, np.generic):
        return _pack(value.item())
    if isinstance(value, str):
        return str.__str__(value)
    raise TypeError(f"{value!r} cannot be saved: a {type(value).__name__} is not plain data.")


def _unpack(value: Value) -> Value:
    if isinstance(value, dict):
        if _ARRAY in value:
            return np.load(io.BytesIO(value[_ARRAY]))
        return {key: _unpack(item) for key, item in value.items()}
    return type(value)(map(_unpack, value)) if isinstance(value, list | tuple) else value


def seal(kind: str, state: object) -> bytes:
    """Return the payload for the state of a public class."""
    body = pickle.dumps({"format": FORMAT, "kind": kind, "state": _pack(state)}, 4)
    return body + hashlib.sha256(body).digest()


def format_of(content: bytes) -> int | None:
    """Return the format that a payload claims, without unpickling it; None if it is no payload."""
    with suppress(ValueError):
        start = [(op.name, value) for op, value, _ in islice(pickletools.genops(content), 8)]
        match [item for item in start if item[0] not in ("PROTO", "FRAME", "MEMOIZE", "MARK")]:
            case [("EMPTY_DICT", _), (_, "format"), ("BININT1", int(version)), *_]:
                return version
    return None


def unseal(payload: bytes, version: int) -> State:
    """Check a payload, and return its ``kind`` and ``state``."""
    whole = hashlib.sha256(memoryview(payload)[:-_DIGEST]).digest() == payload[-_DIGEST:]
    if version > FORMAT:
        raise FileError(
            f"This {'' if whole else 'is damaged, or '}was saved in format {version}, by a newer "
            f"clmodel; this one reads up to format {FORMAT}. Upgrade clmodel."
        )
    damaged = FileError(
        "This is not a whole file of clmodel results: it has changed since it was saved. Use "
        "another copy, or fit the model again."
    )
    if version != 1 and not whole:
        raise damaged
    file = io.BytesIO(payload)
    try:
        saved = _unpack(pickle.load(file))
    except Exception as error:
        if whole:
            raise
        raise damaged from error
    if version == 1 and file.read(1):
        raise damaged
    check_keys("header", saved, ("format", "kind", "state"))
    return saved
