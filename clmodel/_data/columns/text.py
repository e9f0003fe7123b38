"""Text columns that would silently become the wrong dummy variables."""

from __future__ import annotations

import re
import unicodedata

from clmodel._data.columns.values import Values, describe_limits, describe_text, factorize

# Digits with any locale's separators, and perhaps a currency or percent sign.
_NUMBER = r"[-+\u2212(]?[$€£]?\s?[-+]?[.,]?\d[\d.,'\u2019_\s]*([eE][-+]?\d+)?\s?[%$€£)]?"
_PLAIN = re.compile(_NUMBER)
_CENSORED = re.compile(rf"[<>≤≥~]=?\s*{_NUMBER}")
_BAND = re.compile(r"[\[(]?\d[\d.]*\s*(-|\u2013|to|, )\s*<?\d[\d.]*[\])]?[^\d]*")
_FEW_LEVELS = 20


def reject_numbers_as_text(what: str, term: str, values: Values) -> None:
    """Refuse text that is more likely a misread measurement than a factor."""
    distinct = factorize(values)[1]
    texts = [str(value) for value in distinct]
    bands = sum(bool(_BAND.fullmatch(text)) for text in texts)
    exact = sum(bool(_PLAIN.fullmatch(text)) for text in texts)
    censored = sum(bool(_CENSORED.fullmatch(text)) for text in texts)
    if len(texts) <= _FEW_LEVELS:
        # Beside a band such as "1-5", "0" and ">5" are labels too.
        mostly = exact >= 2 and 2 * (exact + censored) >= len(texts) and not bands
        suspect = mostly or exact == len(texts)
    else:
        # With this many levels, "6.5 mg" and dates are measurements as well.
        leading = sum(text[:1].isdigit() or bool(_PLAIN.match(text)) for text in texts)
        suspect = 2 * (leading + censored - bands) >= len(texts)
    if suspect:
        remedy = describe_limits(distinct) or (
            " Convert it to numbers (see pandas.to_numeric, and decimal=, thousands= and "
            "na_values= in pandas.read_csv)."
        )
        raise ValueError(
            f"{what} looks numeric, but {describe_text(distinct)}.{remedy} Write C({term}) if its "
            f"{len(texts)} values are categories."
        )


def reject_respelt_levels(what: str, term: str, values: Values) -> None:
    """Refuse levels such as "North" and "north.", which would split one category in two."""
    seen: dict[str, object] = {}
    for level in factorize(values)[1]:
        key = unicodedata.normalize("NFKC", str(level)).casefold().rstrip(".")
        # In short codes case often has a meaning, as in the genotypes AA, Aa and aa.
        if len(key) > 2 and seen.setdefault(key, level) != level:
            raise ValueError(
                f"{what} has the levels {seen[key]!r} and {level!r}, which look like one category. "
                f"Spell them alike, or write C({term}) if they do differ."
            )
