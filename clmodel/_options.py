"""Checks on option names and values, with a suggestion for near misses."""

from __future__ import annotations

from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral, Real

import numpy as np

from clmodel._warnings import warn

# The most replicates, and the most numbers (replicates times rows or parameters) in one result.
MOST = {"nrep": 10**7, "nsim": 10**7}
MOST_NUMBERS = 10**9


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


def whole_number(option: str, value: object, least: int = 1) -> int:
    """Return `value`, which may be written as 1e3, as an integer of at least `least`.

    Anything else raises ValueError, as does an option past its limit in `MOST`.
    """
    if isinstance(value, bool) or not isinstance(value, Real) or not _whole(value) or value < least:
        raise ValueError(f"{option} must be a whole number of at least {least}, not {value!r}.")
    number = int(value) if isinstance(value, Integral) else int(float(value))
    if number > MOST.get(option, number):
        raise ValueError(
            f"{option}={number:,} is past the limit of {MOST[option]:,} replicates. Use fewer: "
            "with 10,000 the Monte Carlo error of a proportion is already at most 0.005."
        )
    return number


def _whole(value: Real) -> bool:
    return isinstance(value, Integral) or float(value).is_integer()


def require_room(option: str, count: int, each: int, what: str, copies: int = 1) -> None:
    """Refuse replicates whose results would not fit in memory, before any work is done.

    Parameters
    ----------
    option : str
        The option that sets `count`, for the message.
    count : int
        The number of replicates.
    each : int
        The numbers that each replicate gives.
    what : str
        What those are, such as "rows", for the message.
    copies : int
        How many arrays of that size the work holds at once.

    Raises
    ------
    ValueError
        If there are over `MOST_NUMBERS` numbers, or the system will not grant the memory.
    """
    numbers = int(count) * int(each)
    size = f"{count:,} replicates of {each:,} {what}"
    remedy = f"Lower {option}, or work in several smaller runs."
    if numbers > MOST_NUMBERS:
        raise ValueError(f"{size} are past the limit of {MOST_NUMBERS:,} numbers. {remedy}")
    try:
        np.empty(numbers * copies)  # never written to, so it takes no time
    except MemoryError:
        raise ValueError(
            f"{size} need about {8e-9 * numbers * copies:.1f} GB, which is more memory than "
            f"this process can have. {remedy}"
        ) from None


def probability(option: str, value: object) -> float:
    """Return `value` if it is strictly between 0 and 1; otherwise raise ValueError.

    An ``alpha`` over a half gets a warning, since R and others ask for the level instead.
    """
    is_alpha = option == "alpha"
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        example = "0.05 for 95% confidence" if is_alpha else "0.9 for 90%"
        raise ValueError(f"{option} must be between 0 and 1 ({example}), not {value!r}.")
    if is_alpha and (alpha := float(value)) > 0.5:
        warn(
            f"alpha={alpha:g} asks for {100 * (1 - alpha):g}% confidence. For "
            f"{100 * alpha:g}%, use alpha={1 - alpha:g}."
        )
    return float(value)
