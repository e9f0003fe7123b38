"""Labels of clusters and strata as codes."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from clmodel._data.columns.values import Values, factorize, plain, sort_labels
from clmodel._warnings import warn

_INVISIBLE = re.compile("[\u00ad\u200b-\u200d\u2060\ufeff]")
_SEPARATORS = re.compile(r"[\s_\u2010-\u2015-]+")
# What leaves a number as it is: "site 1" and "site1", "01" and "1", "1.0" and "1".
_PADDING = re.compile(r" (?<=[^\W\d] )(?=\d)0*(?=\d)|0(?<![\d.]0)0*(?=\d)|\.0+(?=\x00)")
# More labels than this were not typed by hand, and the two patterns above would slow the fit.
_MANY_LABELS = 20_000


def label_codes(labels: Values, name: str) -> np.ndarray:
    """Number labels from 0 in their sorted order, and warn of any that look alike."""
    labels = plain(labels)
    if isinstance(labels, np.ndarray) and labels.dtype.kind in "biuf":
        return number_codes(labels)
    codes, distinct = factorize(labels)
    if labels.dtype.kind not in "mM":
        _warn_of_lookalikes(distinct, name)
    rank = {label: i for i, label in enumerate(sort_labels(distinct))}
    return np.array([rank[label] for label in distinct], dtype=np.intp)[codes]


def number_codes(labels: np.ndarray) -> np.ndarray:
    """Replace numbers by their ranks among the distinct ones, from 0."""
    if labels.dtype.kind == "i" and int(labels.max()) - int(labels.min()) < 4 * len(labels):
        # Compact integers need no sort.
        offsets = labels - labels.min()
        return (np.cumsum(np.bincount(offsets) > 0, dtype=np.intp) - 1)[offsets]
    return np.unique(labels, return_inverse=True)[1].astype(np.intp, copy=False)


def cross(codes: Sequence[np.ndarray]) -> np.ndarray:
    """Number the combinations of several codes that occur, the first varying slowest."""
    result = codes[0]
    for inner in codes[1:]:
        result = number_codes(result.astype(np.int64) * (int(inner.max()) + 1) + inner)
    return result


def _warn_of_lookalikes(labels: Sequence[object], name: str) -> None:
    # All the labels are worked on as one text, since there may be very many.
    text = "\0".join(map(str, labels)) + "\0"
    if not text.isascii():
        text = _INVISIBLE.sub("", unicodedata.normalize("NFKC", text))
    text = text.casefold().replace("  ", " ")
    if len(labels) <= _MANY_LABELS:
        text = _PADDING.sub("", _SEPARATORS.sub(" ", text))
    keys = text.split("\0")[:-1]
    n_distinct = len(set(keys))
    if n_distinct == len(keys):
        return
    first: dict[str, object] = {}
    pairs = [
        f"{first[key]!r} and {label!r}"
        for key, label in zip(keys, labels)
        if first.setdefault(key, label) is not label
    ]
    warn(
        f"{name} has labels that differ only in case, spacing or type, such as "
        f"{'; '.join(pairs[:3])}. They are kept apart, which gives {len(keys):,} labels instead of "
        f"{n_distinct:,}. Spell them alike or, if they do differ, pass integer codes "
        "(see pandas.factorize)."
    )
