"""The parts that a schema is made of. Each turns one kind of value into plain data and back.

Plain data is None, bool, int, float, str, bytes, NumPy arrays of numbers, and lists, tuples and
dicts of those.
"""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeAlias

from clmodel._data.columns.code import FileError

#: A value whose type only its entry in the schema knows.
Value: TypeAlias = Any


def unknown(what: str, names: object) -> FileError:
    """Return the error for something in a file that the schema does not list."""
    return FileError(
        f"The file has {what} that this clmodel does not know: {names}. It may have been saved "
        "by a newer release. Upgrade clmodel."
    )


def check_keys(
    owner: str, saved: Collection[str], required: Collection[str], optional: Collection[str] = ()
) -> None:
    """Refuse a saved record that has a field too many or too few."""
    if extra := [key for key in saved if key not in required and key not in optional]:
        raise unknown(f"fields of {owner}", extra)
    if absent := [key for key in required if key not in saved]:
        raise FileError(f"The file is not whole: its {owner} lacks {absent}.")


def check_listed(owner: str, names: Collection[str], listed: Collection[str]) -> None:
    """Refuse to save a record that has a field for which the schema has no entry."""
    if extra := [name for name in names if name not in listed]:
        raise TypeError(f"{owner} cannot be saved: the storage schema does not list {extra}.")


class Codec(Protocol):
    """How one kind of value is saved."""

    def write(self, value: Value) -> Value:
        """Return the value as plain data."""

    def read(self, saved: Value, version: int) -> Value:
        """Undo `write`, for a file of this format."""


@dataclass(frozen=True)
class Convert:
    """A value with its own two functions, to plain data and back."""

    to_plain: Callable[[Value], Value]
    from_plain: Callable[[Value], Value]

    def write(self, value: Value) -> Value:
        """See `Codec`."""
        return self.to_plain(value)

    def read(self, saved: Value, version: int) -> Value:
        """See `Codec`."""
        return self.from_plain(saved)


#: A value that is plain data already.
PLAIN = Convert(lambda value: value, lambda saved: saved)


@dataclass(frozen=True)
class Maybe:
    """A value or None."""

    codec: Codec

    def write(self, value: Value) -> Value:
        """See `Codec`."""
        return None if value is None else self.codec.write(value)

    def read(self, saved: Value, version: int) -> Value:
        """See `Codec`."""
        return None if saved is None else self.codec.read(saved, version)


@dataclass(frozen=True)
class ListOf:
    """A list of values of one kind."""

    codec: Codec

    def write(self, value: Value) -> Value:
        """See `Codec`."""
        return [self.codec.write(item) for item in value]

    def read(self, saved: Value, version: int) -> Value:
        """See `Codec`."""
        return [self.codec.read(item, version) for item in saved]


@dataclass(frozen=True)
class Named:
    """One of a table of implementations, such as a link, saved as its ``name``."""

    what: str
    table: Mapping[str, object]

    def write(self, value: Value) -> Value:
        """See `Codec`."""
        check_listed(f"The {self.what}", [value.name], self.table)
        return value.name

    def read(self, saved: Value, version: int) -> Value:
        """See `Codec`."""
        if saved not in self.table:
            raise unknown(f"a {self.what}", repr(saved))
        return self.table[saved]


@dataclass(frozen=True)
class Entries:
    """A dict that has any of some listed keys."""

    owner: str
    codecs: Mapping[str, Codec]

    def write(self, value: Value) -> Value:
        """See `Codec`."""
        check_listed(self.owner, value, self.codecs)
        return {key: self.codecs[key].write(item) for key, item in value.items()}

    def read(self, saved: Value, version: int) -> Value:
        """See `Codec`."""
        check_keys(self.owner, saved, (), self.codecs)
        return {key: self.codecs[key].read(item, version) for key, item in saved.items()}


@dataclass(frozen=True)
class Added:
    """A field that came with format `since`. It reads as `default` from an earlier file."""

    codec: Codec
    default: object
    since: int = 2

    def write(self, value: Value) -> Value:
        """See `Codec`."""
        return self.codec.write(value)

    def read(self, saved: Value, version: int) -> Value:
        """See `Codec`."""
        return self.codec.read(saved, version)


@dataclass(frozen=True)
class Record:
    """An object, saved as a dict of its constructor's arguments.

    Attributes
    ----------
    cls : type
    fields : dict of str to Codec
        An entry for every argument but the `derived` ones.
    get : dict of str to callable
        What gives a field from the object, where that is not the attribute of its name.
    make : callable, optional
        Takes the fields as keywords, in place of `cls`.
    derived : tuple of str
        The arguments that are not saved, because `make` works them out.
    """

    cls: type
    fields: Mapping[str, Codec]
    get: Mapping[str, Callable[[Value], object]] = field(default_factory=dict)
    make: Callable[..., object] | None = None
    derived: tuple[str, ...] = ()
    arguments: tuple[str, ...] = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "arguments", tuple(inspect.signature(self.cls).parameters))

    def write(self, value: Value) -> Value:
        """See `Codec`."""
        check_listed(self.cls.__name__, self.arguments, {*self.fields, *self.derived})
        return {
            name: codec.write(self.get[name](value) if name in self.get else getattr(value, name))
            for name, codec in self.fields.items()
        }

    def read(self, saved: Value, version: int) -> Value:
        """See `Codec`."""
        found = {
            name: copy.copy(codec.default)
            for name, codec in self.fields.items()
            if isinstance(codec, Added) and version < codec.since
        }
        required = [name for name in self.fields if name not in found]
        check_keys(self.cls.__name__, saved, required, found)
        found |= {name: self.fields[name].read(item, version) for name, item in saved.items()}
        return (self.make or self.cls)(**found)
