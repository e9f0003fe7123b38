"""The user's choice of link, offset and family, apart from the compound's components."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import TypeAlias

from statsmodels.genmod.families import Family as StatsmodelsFamily
from statsmodels.genmod.families import links as statsmodels_links

from clmodel._core.curve.compound import Compound
from clmodel._core.curve.families import FAMILIES, Family
from clmodel._core.curve.links import LINKS, Link
from clmodel._data.rows import READERS
from clmodel._options import choose

LinkOption: TypeAlias = str | statsmodels_links.Link


class _Default(str):
    """An option's default, which can be told from the same word typed for a component."""


DEFAULT_LINK, DEFAULT_FAMILY = _Default("logit"), _Default("binomial")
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
    if isinstance(given, str) and given.lower() == "weibull":
        raise ValueError("For a Weibull curve, use link='cloglog' with the log of the dose.")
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
    family : Family
    rows : dict
        The options with a value for each row, such as weights, that no component claimed.
    """

    names: tuple[str, ...]
    components: dict[str, object]
    link: Link
    family: Family
    rows: dict[str, object]


def read_curve_options(
    compound: Compound, components: Mapping[str, object], **options: object
) -> CurveOptions:
    """Check `options`. One that has the name of a component describes that component instead."""
    given = {k: v for k, v in options.items() if v is not None and not isinstance(v, _Default)}
    claimed = {name: given.pop(name) for name in compound.names[1:] if name in given}
    link = as_link(given.get("link", DEFAULT_LINK))
    rows = {name: value for name, value in given.items() if name in READERS}
    family = _as_family(given.get("family", DEFAULT_FAMILY))
    if "dispersion" in given:
        claimed["dispersion"] = _checked_dispersion(given["dispersion"], family)
    for name in set(family.extra_predictors) & set(compound.names):
        raise ValueError(
            f"family={family.name!r} names its own parameters {name!r}: rename that component."
        )
    names = (*compound.names, *family.extra_predictors)
    return CurveOptions(names, {**components, **claimed}, link, family, rows)


def _as_family(given: object) -> Family:
    if isinstance(given, StatsmodelsFamily):
        raise TypeError(
            f"family takes a name, {' or '.join(map(repr, FAMILIES))}, not statsmodels' "
            f"{type(given).__name__}. Give its link as link=."
        )
    if given == "quasibinomial":
        raise ValueError("For family='quasibinomial', leave family out and use fit(scale='X2').")
    return FAMILIES[choose("family", given, FAMILIES)]


def _checked_dispersion(given: object, family: Family) -> object:
    if not family.extra_predictors:
        raise ValueError("dispersion= describes a correlation that needs family='betabinomial'.")
    if isinstance(given, Real) or getattr(given, "ndim", None) == 0:
        raise TypeError(
            f"dispersion gives the covariates of the correlation, so cannot be {given!r}. To fix "
            "the correlation, constrain its logit, dispersion.Intercept, with fit_constrained."
        )
    return given
