"""Values as builtins and NumPy arrays, so that saved models outlive library versions."""

from __future__ import annotations

import datetime
import importlib
import io
import pickle
import sys
from collections.abc import Callable
from decimal import Decimal
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from clmodel._data.columns.values import Values, object_array, python_value, unwrap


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
    if kind is pd.Interval:
        return ("interval", pack(value.left), pack(value.right), value.closed)
    if kind is pd.Period:
        return ("period", str(value), value.freqstr)
    if isinstance(value, datetime.datetime):
        return ("timestamp", value.isoformat())
    if isinstance(value, datetime.timedelta):
        return ("timedelta", pd.Timedelta(value).value)
    if kind in (datetime.date, Decimal):
        return (kind.__name__, str(value))
    return ("pickle", cloudpickle.dumps(value, protocol=4))


def holds_table(value: Any, rows: int) -> bool:
    """Tell whether pickling `value` would store an array or a table of `rows` or more rows."""
    found = []

    class Watcher(cloudpickle.Pickler):
        def persistent_id(self, item: Any) -> None:
            shape = None if isinstance(item, type | ModuleType) else getattr(item, "shape", None)
            found.append(isinstance(shape, tuple) and max(shape, default=0) >= rows)

    Watcher(io.BytesIO(), protocol=4).dump(value)
    return any(found)


_READERS: dict[str, Callable[..., Any]] = {
    "list": lambda items: [unpack(item) for item in items],
    "tuple": lambda items: tuple(unpack(item) for item in items),
    "set": lambda items: {unpack(item) for item in items},
    "dict": lambda pairs: {unpack(key): unpack(item) for key, item in pairs},
    "objects": lambda items: object_array([unpack(item) for item in items]),
    "module": importlib.import_module,
    "interval": lambda left, right, closed: pd.Interval(unpack(left), unpack(right), closed),
    "period": pd.Period,
    "timestamp": pd.Timestamp,
    "timedelta": pd.Timedelta,
    "date": datetime.date.fromisoformat,
    "Decimal": Decimal,
    "pickle": pickle.loads,
}


def unpack(packed: Any) -> Any:
    """Undo `pack`."""
    return _READERS[packed[0]](*packed[1:]) if isinstance(packed, tuple | list) else packed


def pack_column(values: Values) -> dict[str, Any]:
    """Pack a frame's column, or one level of an index."""
    if isinstance(values, pd.Categorical):
        categories = pack_column(unwrap(values.categories))
        return {"codes": values.codes, "categories": categories, "ordered": bool(values.ordered)}
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        zone = getattr(values.tz, "key", None) or getattr(values.tz, "zone", None)
        # A zone without a name is a fixed offset from UTC, kept in seconds.
        offset = values.tz.utcoffset(None) or datetime.timedelta(0)
        return {"utc": values.tz_convert(None).to_numpy(), "zone": zone or offset.total_seconds()}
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
