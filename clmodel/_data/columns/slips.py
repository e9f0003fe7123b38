"""Warnings about numbers that can be fitted, but probably do not mean what the model assumes."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
from scipy.special import bdtrc

from clmodel._data.columns.values import count_rows
from clmodel._warnings import warn

_TOTAL = re.compile(
    r"(n|no|num|number|sample|group)?[\W_]*"
    r"(tot|totals?|trials?|size|tested|treated|denom|denominator|at[\W_]*risk)([\W_]*n)?|n|num"
)
_WEIGHT = re.compile(r"weight|wg?t|freq|^[pfs]?w$")
_PERCENT = re.compile(r"percent|%|(?<![a-z])(pct|perc)(?![a-z])")

# Codes that are seldom real values, even among others of their size.
_NINES = (999, 9999, 99999, 999999, -99, -999, -9999, -99999)
_CODES = {-1, -7, -8, -9} | {
    sign * code
    for sign in (1, -1)
    for n in (99, 999, 9999, 99999, 999999, 9999999, 99999999)
    for code in (n, n - 1, n - 2, n // 9 * 8, n // 9 * 7, float(f"{n}.9"), float(f"{n}.99"))
}
# A column with no more distinct values than this may be a designed series of doses.
_FEW_VALUES = 15
# The number of rows looked at where a pass over all of them would slow a large fit.
_SAMPLE = 20_000


def check_counts(
    successes: np.ndarray, trials: np.ndarray, response: Sequence[str], trials_name: str | None
) -> None:
    """Warn of totals given as failures, weights given as trials, and percentages given as counts.

    `trials_name` is None if the response has two columns.
    """
    first = response[0]
    if trials_name is None:
        second = response[-1] if len(response) == 2 else "the second column"
        if _looks_like_totals(successes, trials - successes, second):
            warn(
                f"The response {' + '.join(response)!r} is read as successes and failures, but "
                f"{second} looks like the number of trials. If it is, give the successes alone as "
                f"the response, and {second} as trials=. If not, give the two columns' sum as "
                "trials=."
            )
    elif _looks_like_weights(successes, trials, trials_name):
        warn(
            f"The response {first!r} is only ever 0 or 1, but is read as that many successes out "
            f"of up to {trials.max():,.0f} trials. If trials= holds weights, pass them as "
            "sampling_weights= (a survey's) or freq_weights= (how often each row occurs). If the "
            "counts are right, give the response as successes and failures."
        )
    else:
        check_missing_codes(trials, "trials")
    if _PERCENT.search(first.lower()) and (first.isidentifier() or first.startswith("Q(")):
        warn(
            f"The response {first!r} is named like a percentage, but is read as a number of "
            "successes. Give the counts, with the real number of trials as trials=, or rename it "
            "if it does hold counts."
        )


def _looks_like_totals(first: np.ndarray, second: np.ndarray, name: str) -> bool:
    if (
        (first > second).any()
        or not first.any()
        or (len(first) > 1 and np.ptp(first + second) == 0)
    ):
        return False
    if _TOTAL.fullmatch(name.lower()):
        return True
    # Failures fall as successes rise. Totals stay level, and are reached where all respond.
    is_level = len(first) >= 4 and np.ptp(first) >= 4 and 25 * second.var() < first.var()
    reached = np.count_nonzero((first == second) & (first >= 5))
    return bool(is_level or reached >= max(2, len(first) / 10))


def _looks_like_weights(successes: np.ndarray, trials: np.ndarray, name: str) -> bool:
    if successes.max() != 1 or trials.max() == 1:
        return False
    if _WEIGHT.search(name.lower()):
        return True
    events, size = successes.sum(), np.median(trials)
    if events < 5:
        return False
    if (size >= 10 and events >= 0.4 * len(trials)) or (size >= 500 and np.ptp(trials) > 0):
        return True
    # Real counts at this rate would have a row with 2 or more, except with probability exp(-7).
    return bool(bdtrc(1, np.minimum(trials, 1e9).astype(int), events / trials.sum()).sum() > 7)


def check_missing_codes(values: np.ndarray, what: str) -> None:
    """Warn of values such as 999 and -99 that stand apart from the rest of a numeric column."""
    sample = values[:: len(values) // _SAMPLE + 1]
    probe = values if values.flags.contiguous else sample
    low, high = float(probe.min()), float(probe.max())
    codes = []
    if (low < 0 and _is_code(low)) or (high > 0 and _is_code(high)):
        codes = _outlying_codes(np.unique(values[np.isfinite(values)]))
    if not codes and (low <= -99 or high >= 999) and len(values) >= 20:
        codes = [code for code in _NINES if low <= code <= high and _is_heap(sample, code)]
    if codes:
        found = np.isin(values, codes)
        rest, shown = values[~found], [int(c) if c == int(c) else _rounded(c) for c in codes]
        warn(
            f"{what} is {' or '.join(map(str, shown))} in {count_rows(found.sum())}, which looks "
            f"like a code for a missing value: the others run from {rest.min():g} to "
            f"{rest.max():g}. It is fitted as a real value. If it is a code, set it to NaN, as "
            f"with .replace({shown}, np.nan)."
        )


def _rounded(value: float) -> float:
    """Undo the error of storing a code such as 999.9 in single precision."""
    return round(float(value), 2) if abs(value - round(value, 2)) < 1e-7 * abs(value) else value


def _is_code(value: float) -> bool:
    return abs(value) < np.inf and _rounded(value) in _CODES


def _outlying_codes(distinct: np.ndarray) -> list[float]:
    """Return the codes at either end of sorted values that are far from the rest."""
    start, stop = 0, len(distinct)
    # Surveys use several codes at once, such as 777 and 999, so all are set aside first.
    while start < stop and distinct[start] < 0 and _is_code(distinct[start]):
        start += 1
    while start < stop and distinct[stop - 1] > 0 and _is_code(distinct[stop - 1]):
        stop -= 1
    rest = distinct[start:stop].astype(np.float64)
    if len(rest) < 2:
        return []
    low = [code for code in distinct[:start].tolist() if _is_far_below(code, rest)]
    return low + [code for code in distinct[stop:].tolist() if _is_far_above(code, rest)]


def _is_far_below(code: float, rest: np.ndarray) -> bool:
    gap = rest[0] - code
    if code > -10:
        # -1 and -9 are also ordinary log doses and scores, so they need more evidence.
        enough = len(rest) > (_FEW_VALUES if code == -1 else 1)
        return bool(enough and rest[0] >= 0 and gap > 3 * np.diff(rest[:4]).max())
    return bool(rest[0] >= 0 or gap > rest[-1] - rest[0])


def _is_far_above(code: float, rest: np.ndarray) -> bool:
    doses = rest[rest > 0]
    if 2 <= len(doses) <= _FEW_VALUES and code / doses[-1] <= 2 * (doses[1:] / doses[:-1]).max():
        return False  # The next of a geometric series, such as 111, 333, 999.
    return bool(code - rest[-1] > rest[-1] - rest[0])


def _is_heap(values: np.ndarray, code: float) -> bool:
    """Tell whether `code` occurs far more often than the values around it."""
    count = np.count_nonzero(values == code)
    if count < 3:
        return False
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) <= _FEW_VALUES and 2 * count >= np.median(counts):
        return False  # One level of a design, with its share of the rows.
    near = (np.abs(distinct - code) <= max(abs(code) / 100, 3)) & (distinct != code)
    return bool(count >= 4 * counts[near].max(initial=1) - 1)
