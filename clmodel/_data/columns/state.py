"""Values as builtins and NumPy arrays, so that saved models outlive library versions."""

from __future__ import annotations

import datetime
import importlib
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from pkgutil import resolve_name
from types import MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy

from clmodel._data.columns.code import FRAGILE, FileError, dump, library_of, public_name, undump
from clmodel._data.columns.values import Values, object_array, python_value, unwrap

CONTRASTS = {
    name: getattr(patsy, name)
    for name in ("Treatment", "Sum", "Poly", "Helmert", "Diff", "ContrastMatrix")
}
# The frequencies of periods that pandas has renamed since its version 2.1.
_FREQUENCIES = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}


def pack(value: Any) -> Any:
    """Return a simple value as it is, and any other as a tuple that starts with its type's tag."""
    value = python_value(value)
    kind = type(value)
    if value is None or kind in (bool, int, float, str, bytes):
        return value
    if kind in (list, tuple, set):
        return (kind.__name__, [pack(item) for item in value])
    if kind is dict:
        return ("dict", [(pack(key), pack(item)) for key, item in value.items()])
    if kind is np.ndarray and value.dtype.kind in "biufmMUS":
        return value
    if kind is np.ndarray and value.ndim == 1:
        return ("objects", [pack(item) for item in value])
    if isinstance(value, ModuleType) and sys.modules.get(value.__name__) is value:
        return ("module", value.__name__)
    if value is pd.NA or value is pd.NaT:
        return None
    if (described := _pack_library_object(value)) is not None:
        return described
    if isinstance(value, datetime.datetime):
        return ("timestamp", value.isoformat())
    if isinstance(value, datetime.timedelta):
        return ("timedelta", pd.Timedelta(value).value)
    if kind in (datetime.date, Decimal):
        return (kind.__name__, str(value))
    return ("pickle", *dump(value, _pack_library_object))


def is_frozen_distribution(value: object) -> bool:
    """Tell whether `value` is a SciPy distribution with its arguments, as ``norm(0, 2)``."""
    return library_of(value) == "scipy" and type(value).__name__.endswith("_frozen")


def _pack_library_object(value: Any) -> tuple[object, ...] | None:
    """Describe an object of pandas, SciPy or patsy in public terms; None if there are none."""
    if isinstance(value, MethodType) and library_of(value.__self__) in FRAGILE:
        return ("method", pack(value.__self__), value.__name__)
    if name := public_name(value):
        return ("name", name)
    if library_of(value) not in FRAGILE:
        return None
    if type(value) in CONTRASTS.values():
        return ("contrast", type(value).__name__, pack(vars(value)))
    if is_frozen_distribution(value) and hasattr(value, "kwds"):
        family = getattr(sys.modules["scipy.stats"], value.dist.name, None)
        if type(family) is type(value.dist):
            return ("call", pack(family), pack(value.args), pack(value.kwds))
    return _pack_pandas(value)


def _pack_pandas(value: object) -> tuple[object, ...] | None:
    if isinstance(value, pd.Interval):
        return ("interval", pack(value.left), pack(value.right), value.closed)
    if isinstance(value, pd.Period):
        return ("period", value.ordinal, value.freqstr)
    if isinstance(value, pd.Timestamp):
        return ("timestamp", value.isoformat(), _zone_key(value.tz))
    if isinstance(value, pd.Timedelta):
        return ("timedelta", value.value)
    if isinstance(value, pd.Index):
        return ("index", pack_index(value))
    if isinstance(value, pd.api.extensions.ExtensionArray):
        return ("array", pack_column(value), str(value.dtype))
    if isinstance(value, pd.Series):
        return ("series", pack(unwrap(value)), pack(value.index), pack(value.name))
    if isinstance(value, pd.DataFrame):
        columns = [unwrap(column) for _, column in value.items()]
        return ("frame", pack(columns), pack(value.index), pack(value.columns))
    return None


def _zone_key(zone: datetime.tzinfo | None) -> str | None:
    return getattr(zone, "key", None) or getattr(zone, "zone", None)


def _period(value: str | int, frequency: str) -> pd.Period:
    frequency = re.sub("[A-Z]+", lambda old: _FREQUENCIES.get(old[0], old[0]), frequency, count=1)
    if isinstance(value, str):
        return pd.Period(value, frequency)
    return pd.Period(ordinal=value, freq=frequency)


def _timestamp(text: str, zone: str | None = None) -> pd.Timestamp:
    return pd.Timestamp(text).tz_convert(zone) if zone else pd.Timestamp(text)


def _extension_array(column: dict[str, object], dtype: str) -> Values:
    values = unpack_column(column)
    if isinstance(values, np.ndarray):
        # Under a pandas that lacks the dtype, the same values serve as objects.
        with suppress(TypeError, ImportError):
            return pd.array(values, dtype=dtype)
    return values


def _frame(columns: object, index: object, names: object) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(unpack(columns))), index=unpack(index))
    return frame.set_axis(unpack(names), axis=1)


def _contrast(name: str, attributes: object) -> object:
    contrast = object.__new__(CONTRASTS[name])
    vars(contrast).update(unpack(attributes))
    return contrast


_READERS: dict[str, Callable[..., Any]] = {
    "list": lambda items: [unpack(item) for item in items],
    "tuple": lambda items: tuple(unpack(item) for item in items),
    "set": lambda items: {unpack(item) for item in items},
    "dict": lambda pairs: {unpack(key): unpack(item) for key, item in pairs},
    "objects": lambda items: object_array([unpack(item) for item in items]),
    "module": importlib.import_module,
    "interval": lambda left, right, closed: pd.Interval(unpack(left), unpack(right), closed),
    "period": _period,
    "timestamp": _timestamp,
    "timedelta": pd.Timedelta,
    "date": datetime.date.fromisoformat,
    "Decimal": Decimal,
    "name": resolve_name,
    "method": lambda owner, name: getattr(unpack(owner), name),
    "call": lambda function, args, keywords: unpack(function)(*unpack(args), **unpack(keywords)),
    "contrast": _contrast,
    "index": lambda state: unpack_index(state),
    "array": _extension_array,
    "series": lambda values, index, name: pd.Series(
        unpack(values), unpack(index), name=unpack(name)
    ),
    "frame": _frame,
    "pickle": lambda content, needs=None: undump(content, needs or {}, unpack),
}


def unpack(packed: Any) -> Any:
    """Undo `pack`."""
    if not isinstance(packed, tuple | list):
        return packed
    if packed[0] not in _READERS:
        raise FileError(
            f"The file has a kind of value that this clmodel does not know: {packed[0]!r}. "
            "Upgrade clmodel."
        )
    try:
        return _READERS[packed[0]](*packed[1:])
    except (ImportError, AttributeError) as error:
        raise FileError(f"The file needs something that is not installed: {error}.") from error


def pack_column(values: Values) -> dict[str, Any]:
    """Pack a frame's column, or one level of an index."""
    if isinstance(values, pd.Categorical):
        categories = pack_column(unwrap(values.categories))
        return {"codes": values.codes, "categories": categories, "ordered": bool(values.ordered)}
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        times = pd.DatetimeIndex(values)
        # A zone without a name is a fixed offset from UTC, kept in seconds.
        offset = values.dtype.tz.utcoffset(None) or datetime.timedelta(0)
        zone = _zone_key(times.tz) or offset.total_seconds()
        return {"utc": times.tz_convert(None).to_numpy(), "zone": zone}
    if not isinstance(values, np.ndarray):
        values = object_array(list(values))
    return {"values": pack(values)}


def unpack_column(state: dict[str, Any]) -> Values:
    """Undo `pack_column`."""
    if "codes" in state:
        categories = unpack_column(state["categories"])
        return pd.Categorical.from_codes(state["codes"], categories, ordered=state["ordered"])
    if "utc" in state:
        zone = state["zone"]
        if not isinstance(zone, str):
            zone = datetime.timezone(datetime.timedelta(seconds=zone))
        return pd.DatetimeIndex(state["utc"], tz="UTC").tz_convert(zone).array
    return unpack(state["values"])


def pack_index(index: pd.Index) -> dict[str, Any]:
    """Pack row labels."""
    names = pack(list(index.names))
    if isinstance(index, pd.RangeIndex):
        return {"names": names, "range": [int(index.start), int(index.stop), int(index.step)]}
    levels = [pack_column(unwrap(index.get_level_values(i))) for i in range(index.nlevels)]
    return {"names": names, "levels": levels}


def unpack_index(state: dict[str, Any]) -> pd.Index:
    """Undo `pack_index`."""
    names = unpack(state["names"])
    if "range" in state:
        start, stop, step = state["range"]
        return pd.RangeIndex(start, stop, step, name=names[0])
    levels = [unpack_column(level) for level in state["levels"]]
    if len(levels) > 1:
        return pd.MultiIndex.from_arrays(levels, names=names)
    labels = levels[0].tolist() if levels[0].dtype == object else levels[0]
    return pd.Index(labels, name=names[0], tupleize_cols=False)
