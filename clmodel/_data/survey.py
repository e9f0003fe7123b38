"""The strata and sampling units of a survey.

A subgroup's variance depends on the units that have none of its rows, since they count as totals
of 0. So the design is read from all the rows passed, whether or not they are fitted.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from clmodel._data.columns.labels import cross, number_codes
from clmodel._data.columns.missing import scan_missing, take
from clmodel._data.columns.values import python_value, show
from clmodel._data.rows import Rows
from clmodel._data.source import Named, Source, read_option

DESIGN_OPTIONS = ("sampling_weights", "strata", "groups")


def check_weight_options(options: Mapping[str, object]) -> None:
    """Refuse options that make no sense together."""
    if "freq_weights" in options and "sampling_weights" in options:
        raise ValueError(
            "freq_weights= and sampling_weights= cannot be combined. Repeat each row as often as "
            "it occurs, and pass sampling_weights= alone."
        )
    if "strata" in options and "sampling_weights" not in options:
        raise ValueError(
            "strata= describes a survey's design, so it needs sampling_weights=; pass a column of "
            "ones if they are equal. To adjust for the strata instead, put them in the formula."
        )


def with_design(
    rows: Rows, source: Source, options: Mapping[str, object], fitted: np.ndarray | None
) -> Rows:
    """Add the sampling weights, strata and units to `rows`.

    Parameters
    ----------
    rows : Rows
        The rows to fit.
    source : Source
        All the rows passed. Those with a stratum and a unit make up the design.
    options : mapping
        What the user gave for ``sampling_weights``, and perhaps ``strata`` and ``groups``.
    fitted : ndarray or None
        The positions of `rows` among those passed; None for all.

    Returns
    -------
    Rows
    """
    whole = replace(source, subset=None)
    columns = {k: whole.columns(k, options[k]) for k in DESIGN_OPTIONS if k in options}
    for option, named in columns.items():
        _require_known(option, named, fitted)
    weights = read_option("sampling_weights", columns.pop("sampling_weights"), fitted)

    known, _ = scan_missing(column for named in columns.values() for column in named)
    members = np.arange(source.n) if known is None else np.flatnonzero(known)
    codes = {option: read_option(option, named, members) for option, named in columns.items()}
    strata = codes.get("strata", np.zeros(len(members), dtype=np.intp))
    units = cross([strata, codes["groups"]]) if "groups" in codes else np.arange(len(members))
    stratum_of_unit = np.empty(units.max() + 1, dtype=np.intp)
    stratum_of_unit[units] = strata
    sizes = np.bincount(stratum_of_unit)

    within = None if fitted is None else np.searchsorted(members, fitted)
    strata, units = take(strata, within), number_codes(take(units, within))
    if (alone := sizes[strata] == 1).any():
        raise ValueError(_describe_lone_units(columns.get("strata"), take(members, within)[alone]))
    return replace(
        rows,
        groups=units if "groups" in codes else None,
        sampling_weights=weights,
        strata=number_codes(strata),
        units=units,
        units_per_stratum=sizes[np.bincount(strata, minlength=len(sizes)) > 0],
    )


def _require_known(option: str, columns: Named, fitted: np.ndarray | None) -> None:
    _, gaps = scan_missing((name, take(values, fitted)) for name, values in columns)
    if gaps:
        raise ValueError(
            f"{option} is missing in rows that would be fitted: {gaps}. A survey's design must be "
            "known for each. Fill it in, or leave the rows out with a sampling weight of 0."
        )


def _describe_lone_units(strata: Named | None, rows: np.ndarray) -> str:
    if strata is None:
        return (
            "The design has only one sampling unit, so no variance can be estimated. Check groups=."
        )
    labels = zip(*(map(python_value, values[rows]) for _, values in strata))
    names = show(label if len(label) > 1 else label[0] for label in labels)
    return (
        f"A stratum with only one sampling unit gives no estimate of variance: {names}. Merge it "
        "with a similar stratum. To study a subgroup, pass all the data and use subset=."
    )
