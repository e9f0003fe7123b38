"""The user's functions and other objects as pickles, with a record of what they need to open."""

from __future__ import annotations

import io
import opcode
import pickle
import platform
import sys
from collections.abc import Callable
from types import CodeType

import cloudpickle
from scipy import special

# Their pickles name private modules and attributes, which change between releases.
FRAGILE = ("pandas", "scipy", "patsy")
# Where to look for objects that do not say which public module has them.
_PUBLIC_MODULES = ("scipy.special", "scipy.stats", "pandas")
_REMEDY = "Open the file there, or fit the model again."


class FileError(ValueError):
    """A file is damaged, is not ours, or holds something that cannot be opened here."""


def python_version() -> str:
    """Name the versions of Python that share this one's bytecode."""
    return f"{platform.python_implementation()} {sys.version_info.major}.{sys.version_info.minor}"


def library_of(value: object) -> str:
    """Return the package that defines the class of `value`."""
    return str(type(value).__module__).partition(".")[0]


def public_name(value: object) -> str | None:
    """Return ``"module:name"`` for a function, class or constant that a `FRAGILE` library has."""
    if not callable(value) and library_of(value) not in FRAGILE:
        return None
    home = str(getattr(value, "__module__", None)).split(".")
    modules = [".".join(home[: i + 1]) for i in range(len(home))] if home[0] in FRAGILE else []
    # SciPy's distributions have a name and no __name__; pandas' missing values have neither.
    names = [getattr(value, "__name__", None), getattr(value, "name", None), "NA", "NaT"]
    for module in (*_PUBLIC_MODULES, *modules):
        if "._" not in module and module in sys.modules:
            for name in names:
                if isinstance(name, str) and vars(sys.modules[module]).get(name) is value:
                    return f"{module}:{name}"
    return None


def dump(value: object, replace: Callable[[object], object | None]) -> tuple[bytes, dict[str, str]]:
    """Pickle `value`, with each part that `replace` can describe left to that description.

    Also return the versions that the pickle depends on: Python's if it holds bytecode, and that of
    any `FRAGILE` library whose objects remain in it.
    """
    needs: dict[str, str] = {}

    class Pickler(cloudpickle.Pickler):
        def persistent_id(self, item: object) -> object:
            if isinstance(item, CodeType):
                needs["python"] = python_version()
            described = replace(item)
            if described is None and (library := library_of(item)) in FRAGILE:
                needs[library] = sys.modules[library].__version__
            return described

    file = io.BytesIO()
    Pickler(file, protocol=4).dump(value)
    return file.getvalue(), needs


def undump(content: bytes, needs: dict[str, str], restore: Callable[[object], object]) -> object:
    """Undo `dump`. Another Python's bytecode is refused, since running it can crash this one."""
    if needs.get("python", python_version()) != python_version():
        raise FileError(
            f"The file holds a function that was saved as bytecode by {needs['python']}, which "
            f"{python_version()} cannot run. {_REMEDY}"
        )

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, described: object) -> object:
            return restore(described)

        def find_class(self, module: str, name: str) -> object:
            if module.startswith("scipy.special._") and hasattr(special, name):
                # Format 1 names the private module, which differs between versions of SciPy.
                return getattr(special, name)
            found = super().find_class(module, name)
            if name == "_builtin_type" and "python" not in needs:
                return lambda kind: _checked_code if kind == "CodeType" else found(kind)
            return found

    try:
        return Unpickler(io.BytesIO(content)).load()
    except (FileError, MemoryError):
        raise
    except Exception as error:
        versions = ", ".join(f"{name} {needs[name]}" for name in FRAGILE if name in needs)
        raise FileError(
            f"The file holds a function or object of the user's that cannot be rebuilt: {error}. "
            f"It needs the modules that it was saved with{versions and f' ({versions})'}. {_REMEDY}"
        ) from error


def _checked_code(*arguments: object) -> CodeType:
    """Make a code object from a file of format 1, which does not name its version of Python."""
    bytecode = next(item for item in arguments if isinstance(item, bytes))
    if not is_native(bytecode):
        raise FileError(
            "The file holds a function that was saved as bytecode by another version of Python, "
            f"which {python_version()} cannot run. {_REMEDY}"
        )
    return CodeType(*arguments)  # type: ignore[arg-type]


def is_native(bytecode: bytes) -> bool:
    """Tell whether bytecode has the instructions of this Python, each with its own padding."""
    # Versions differ in their numbering, and in how many CACHE words follow each instruction.
    caches = getattr(opcode, "_inline_cache_entries", {})
    if not isinstance(caches, dict):
        caches = dict(zip(opcode.opname, caches))
    names, at = [opcode.opname[number] for number in bytecode[::2]], 0
    while at < len(names):
        name, padding = names[at], caches.get(names[at], 0)
        if name not in opcode.opmap or name == "CACHE":
            return False
        if names[at + 1 : at + 1 + padding] != ["CACHE"] * padding:
            return False
        at += 1 + padding
    return "RESUME" in names or "RESUME" not in opcode.opmap
