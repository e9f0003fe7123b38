"""Recording what the release gave as JSON, and comparing what is found now with it."""

import json
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

import clmodel as cl

HERE = Path(__file__).parent
SAVED = HERE.parent / "saved" / "format1"


@contextmanager
def no_fit_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cl.FitWarning)
        yield


def plain(value):
    """Return `value` in JSON's types, with floats to 12 digits."""
    if isinstance(value, pd.DataFrame):
        return {str(name): plain(column) for name, column in value.items()}
    if isinstance(value, (pd.Series, pd.Index, np.ndarray, np.generic)):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.12g}")
    return value if value is None or isinstance(value, (str, int)) else repr(value)


def differences(found, expected, rtol=1e-6, atol=1e-8, where=""):
    """Yield a line for each difference. Infinities and NaN must be in the same places."""
    if isinstance(expected, dict) and isinstance(found, dict):
        for key, item in expected.items():
            if key in found:
                yield from differences(found[key], item, rtol, atol, f"{where}[{key}]")
            else:
                yield f"{where}[{key}] is missing"
    elif isinstance(expected, list) and isinstance(found, list) and len(found) == len(expected):
        for i, pair in enumerate(zip(found, expected)):
            yield from differences(*pair, rtol, atol, f"{where}[{i}]")
    elif isinstance(expected, float) and isinstance(found, (int, float)):
        if not np.isclose(found, expected, rtol, atol, equal_nan=True):
            yield f"{where} is {found!r}, was {expected!r}"
    elif found != expected:
        yield f"{where} is {found!r}, was {expected!r}"


def assert_none(lines):
    lines = list(lines)
    assert not lines, "\n".join(["These differ from the release:", *lines])


def read(path):
    return json.loads(path.read_text(encoding="utf-8"))


def refuse_to_overwrite(*paths):
    for path in paths:
        if path.exists():
            raise SystemExit(f"{path} records the release, and is never written again.")


def write(path, record):
    """Write a dict to a new file, with a line for each key."""
    lines = [f"{json.dumps(str(key))}: {json.dumps(item)}" for key, item in record.items()]
    with path.open("x", encoding="utf-8") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")
