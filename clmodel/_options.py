"""Checks on option names and values, with a suggestion for near misses."""

from __future__ import annotations

from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any


def did_you_mean(word: object, known: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the known word closest to `word`, or ""."""
    by_lowercase = {name.lower(): name for name in known}
    close = get_close_matches(str(word).lower(), by_lowercase, n=1)
    return f" Did you mean {by_lowercase[close[0]]!r}?" if close else ""


def choose(option: str, value: object, allowed: Iterable[str]) -> str:
    """Return `value` if it is one of an option's choices.

    Parameters
    ----------
    option : str
        The option's name, for the message.
    value : object
        What the user passed.
    allowed : iterable of str
        The choices.

    Returns
    -------
    str
        `value`, unchanged.

    Raises
    ------
    ValueError
        If `value` is not a choice.
    """
    choices = list(allowed)
    if isinstance(value, str) and value in choices:
        return value
    raise ValueError(
        f"{option} must be one of {', '.join(map(repr, choices))}, not {value!r}."
        + did_you_mean(value, choices)
    )


def reject_unknown(where: str, given: Iterable[str], known: Iterable[str]) -> None:
    """Refuse keywords that a function does not have.

    Parameters
    ----------
    where : str
        The function's name, for the message.
    given : iterable of str
        The keywords that the user passed.
    known : iterable of str
        The keywords that the function takes.

    Raises
    ------
    TypeError
        If a keyword in `given` is not in `known`.
    """
    options = list(known)
    problems = [
        f"{where} got an unexpected keyword argument {name!r}.{did_you_mean(name, options)}"
        for name in given
        if name not in options
    ]
    if problems:
        if options:
            problems.append(f"Its options are {', '.join(options)}.")
        raise TypeError(" ".join(problems))


def whole_number(option: str, value: Any, least: int = 1) -> int:
    """Return `value` if it is an integer of at least `least`; otherwise raise ValueError."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{option} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def probability(option: str, value: Any) -> float:
    """Return `value` if it is strictly between 0 and 1; otherwise raise ValueError."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{option} must be between 0 and 1 (0.9 for 90%), not {value!r}.")
    return float(value)
