"""The user's choice of link, offset and family, apart from the compound's components."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

from statsmodels.genmod.families import links as statsmodels_links

from clmodel._core.curve.compound import Compound
from clmodel._core.curve.links import LINKS, Link
from clmodel._data.rows import READERS
from clmodel._options import choose

LinkOption: TypeAlias = str | statsmodels_links.Link


class _Default(str):
    """An option's default, which can be told from the same word typed for a component."""


DEFAULT_LINK = _Default("logit")
DEFAULT_COVARIANCE = _Default("naive")
# statsmodels' classes for the same links, whose older names are in lower case.
_STATSMODELS_LINKS = {
    getattr(statsmodels_links, spelling): name.lower().replace("cauchy", "cauchit")
    for name in ("Logit", "Probit", "CLogLog", "LogLog", "Cauchy")
    for spelling in (name, name.lower())
    if hasattr(statsmodels_links, spelling)
}


def as_link(given: object) -> Link:
    """Accept a link's name, or statsmodels' object for it."""
    kind = given if isinstance(given, type) else type(given)
    if issubclass(kind, statsmodels_links.Link):
        # Not isinstance: most of statsmodels' links derive from its Logit.
        if kind not in _STATSMODELS_LINKS:
            raise ValueError(f"link must be one of {', '.join(LINKS)}, not {kind.__name__}.")
        given = _STATSMODELS_LINKS[kind]
    return LINKS[choose("link", given, LINKS)]


@dataclass(frozen=True)
class CurveOptions:
    """What a model's keywords say about its curve.

    Attributes
    ----------
    names : tuple of str
        The predictors that the data layer is to build.
    components : dict
        What the user gave for them.
    link : Link
    rows : dict
        The options with a value for each row, such as weights, that no component claimed.
    """

    names: tuple[str, ...]
    components: dict[str, object]
    link: Link
    rows: dict[str, object]


def read_curve_options(
    compound: Compound, components: Mapping[str, object], **options: object
) -> CurveOptions:
    """Check `options`. One that has the name of a component describes that component instead."""
    given = {k: v for k, v in options.items() if v is not None and not isinstance(v, _Default)}
    claimed = {name: given.pop(name) for name in compound.names[1:] if name in given}
    link = as_link(given.get("link", DEFAULT_LINK))
    rows = {name: value for name, value in given.items() if name in READERS}
    return CurveOptions(tuple(compound.names), {**components, **claimed}, link, rows)
