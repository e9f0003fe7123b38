"""The response: binary in any common coding, or counts."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from clmodel._data.columns.readers import whole_counts
from clmodel._data.columns.values import (
    Values,
    count_rows,
    factorize,
    parse_number,
    plain,
    show,
    sort_labels,
)

_CODINGS = (("0", "1"), ("false", "true"), ("no", "yes"))
_TRUTH = {word: bool(truth) for pair in _CODINGS for truth, word in enumerate(pair)}
_GIVE_COUNTS = "give the number of successes as the response, and the number of trials as trials="
_IF_PERCENTAGES = (
    " If these are percentages, convert them to counts: round(percent * trials / 100)."
)


class Response(NamedTuple):
    """Successes, trials (None for a binary response) and the value that counts as the event."""

    successes: np.ndarray
    trials: np.ndarray | None
    event: str | None


def read_response(
    columns: Sequence[Values], name: str, trials: np.ndarray | None, event: object
) -> Response:
    """Interpret one response column, or two of successes and failures; nothing may be missing."""
    what = f"The response {name!r}"
    if len(columns) not in (1, 2):
        raise ValueError(
            f"{what} has {len(columns)} columns. It must have one, or two: successes and failures."
        )
    if len(columns) == 1 and trials is None:
        successes, label = _binary(columns[0], what, event)
        return Response(successes, None, label)
    if event is not None:
        raise ValueError(f"event={event!r} is for a binary response, but {name!r} holds counts.")
    if len(columns) == 2 and trials is not None:
        raise ValueError(f"{what} already gives successes and failures, so leave out trials=.")
    _reject_percent_signs(columns[0], what)
    successes = whole_counts(
        columns[0], what, f" Instead of proportions or percentages, {_GIVE_COUNTS}."
    )
    if trials is None:
        failures = whole_counts(
            columns[1], f"The failures (second column) of the response {name!r}"
        )
        return Response(successes, successes + failures, None)
    if (over := successes > trials).any():
        pairs = [f"{s:.0f} of {t:.0f}" for s, t in zip(successes[over][:6], trials[over])]
        hint = _IF_PERCENTAGES if successes.max() <= 100 else ""
        raise ValueError(
            f"{what} has more successes than trials in {count_rows(over.sum())}: "
            f"{', '.join(pairs)}.{hint}"
        )
    return Response(successes, trials, None)


def _reject_percent_signs(values: Values, what: str) -> None:
    if values.dtype.kind in "OUT":
        texts = [value for value in factorize(values)[1] if isinstance(value, str)]
        found = [t for t in texts if re.fullmatch(r"\s*[\d.,]+\s*%\s*", t)]
        if found:
            raise ValueError(f"{what} has percentages ({show(found)}). Instead, {_GIVE_COUNTS}.")


def _spelling(value: object) -> str:
    """Spell a value so that " Yes" equals "yes", and "1.0" equals 1."""
    if not isinstance(value, bool | np.bool_) and (number := parse_number(value)) is not None:
        return str(int(number)) if number.is_integer() else repr(number)
    return str(value).strip().casefold()


def _binary(values: Values, what: str, event: object) -> tuple[np.ndarray, str]:
    if event is None and isinstance(values, np.ndarray) and values.dtype.kind in "biuf":
        if values.dtype.kind == "b":
            return values.astype(np.float64), "True"
        if np.count_nonzero(values == 0) + np.count_nonzero(values == 1) == len(values):
            return values.astype(np.float64, copy=False), "1"
    if np.ndim(event):  # type: ignore[arg-type]
        raise TypeError(f"event must be one of the response's values, not {event!r}.")
    codes, distinct = factorize(plain(values))
    words = [_spelling(value) for value in distinct]
    standard = all(word in _TRUTH for word in words)
    if not standard:
        if event is None:
            _reject_percent_signs(values, what)
        _require_two_values(dict(zip(words, distinct)), what, event)
    wanted = "1" if event is None else _spelling(event)
    if standard and wanted in _TRUTH:
        hits = [_TRUTH[word] == _TRUTH[wanted] for word in words]
        label = next(pair for pair in _CODINGS if min(words) in pair)[_TRUTH[wanted]]
        label = label.title() if label in _CODINGS[1] else label
        return np.array(hits, dtype=np.float64)[codes], label
    # A category that no row has is still a known value, so the response may be all non-events.
    declared: Sequence[object] = (
        values.categories if isinstance(values, pd.Categorical) and len(words) == 1 else []
    )
    if wanted not in [*words, *map(_spelling, declared)]:
        raise ValueError(
            f"{what} never equals event={event!r}. Its values are {show(sort_labels(distinct))}."
        )
    label = event.strip() if isinstance(event, str) else wanted
    return np.array([word == wanted for word in words], dtype=np.float64)[codes], label


def _require_two_values(found: dict[str, object], what: str, event: object) -> None:
    values = sort_labels(found.values())
    numbers = [number for number in map(parse_number, values) if number is not None]
    numeric = len(numbers) == len(values)
    fractions = [number for number in numbers if 0 < number < 1]
    if event is None and numeric and fractions and 0 <= min(numbers) <= max(numbers) <= 1:
        raise ValueError(f"{what} has proportions ({show(fractions)}). Instead, {_GIVE_COUNTS}.")
    if len(values) > 2:
        odd = sort_labels(value for word, value in found.items() if word not in _TRUTH)
        blame = f" Recode {show(odd)}, or set to missing." if len(odd) <= len(values) - 2 else ""
        raise ValueError(
            f"{what} must be binary, but has {len(values)} values: {show(values)}."
            + (" If these are counts, give trials=." if numeric else blame)
            + (
                _IF_PERCENTAGES
                if numeric and min(numbers) >= 0 and 10 < max(numbers) <= 100
                else ""
            )
        )
    if event is None:
        raise ValueError(
            f"{what} has the values {show(values)}, not 0/1, true/false or yes/no. Say which is "
            f"the event with event=, such as event={values[-1]!r}."
            + (" If these are counts, give trials=." if numeric else "")
        )
