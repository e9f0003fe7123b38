"""What became of one of many jobs, none of which may stop the others."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from clmodel._warnings import held_warnings

T = TypeVar("T")
U = TypeVar("U")


@dataclass(frozen=True, eq=False)
class Outcome(Generic[T]):
    """A value, or why there is none.

    Attributes
    ----------
    value : object or None
    error : str
        Why there is no value; empty if there is one.
    warnings : tuple of str
        What the job would have warned of on its own.
    """

    value: T | None
    error: str = ""
    warnings: tuple[str, ...] = ()

    @property
    def note(self) -> str:
        """The error, or else the warnings."""
        return self.error or " ".join(self.warnings)

    def then(self, step: Callable[[T], U]) -> Outcome[U]:
        """Return the outcome of one more step, if there is a value to take it from."""
        if self.value is None:
            return Outcome(None, self.error, self.warnings)
        with held_warnings() as said:
            try:
                value, error = step(self.value), ""
            except ValueError as refusal:
                # Data that cannot be used give a ValueError. A wrong call gives other errors.
                value, error = None, str(refusal)
        return Outcome(value, error, (*self.warnings, *said))


def require_any(outcomes: Sequence[Outcome[T]], what: str) -> None:
    """Raise if every job failed, which is most often the fault of an option."""
    if all(outcome.value is None for outcome in outcomes):
        errors = list(dict.fromkeys(outcome.error for outcome in outcomes))
        first = "" if len(errors) == 1 else " In the first"
        raise ValueError(f"No group {what}{'.' * bool(first)}{first}: {errors[0]}")
