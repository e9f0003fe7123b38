"""Families. A new one is a file that implements `Family`, and an entry in `FAMILIES`."""

from clmodel._core.curve.families.base import Family
from clmodel._core.curve.families.betabinomial import BETABINOMIAL
from clmodel._core.curve.families.binomial import BINOMIAL

FAMILIES: dict[str, Family] = {family.name: family for family in (BINOMIAL, BETABINOMIAL)}

__all__ = ["BINOMIAL", "FAMILIES", "Family"]
