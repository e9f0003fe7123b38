"""What is left of a model in a file without its data.

The rows are gone by then, but their values can remain in the levels of a variable, in typical
values, in notes, and in objects that a formula names. Each is left out here, or else refused.
"""

from __future__ import annotations

import copy
import math
import re

import numpy as np
import pandas as pd

from clmodel._core.curve.compound import Compound, built_in_name, kernel_of
from clmodel._core.curve.kernels import Multilinear
from clmodel._data import About, Encoder
from clmodel._data.columns.values import object_array, unwrap
from clmodel._data.formula.encoder import FormulaEncoder
from clmodel._data.formula.factors import Factor
from clmodel._model.record import Model, Variables
from clmodel._storage.allowed import FEW, Allowance, find_holder
from clmodel._storage.codecs import Value
from clmodel._storage.term_uses import Uses

# Labels with fewer observations than this each, on average, may name individuals.
_PER_CATEGORY = 10
# Knots and the edges of bins outnumber a term's columns or levels by at most this.
_SPARE_ENTRIES = 2
_AS_A_COLUMN = "Make the term a column of the data"
# A number, a date or a duration, as a note prints it.
_PRINTED = r"-?\d[\w.+-]*(?<!\.)(?: days)?(?: \d\d:[\d:.+-]*\d)?"


def _refusal(cause: str, remedy: str) -> ValueError:
    return ValueError(f"These results cannot be saved without their data: {cause}. {remedy}.")


def _observations(about: About) -> int:
    return about.n_trials or about.n_repeated or about.nobs


def _are_categories(levels: list[object], about: About) -> bool:
    """Tell whether levels are a few large groups, and not people or clusters."""
    count = len(levels)
    return 2 <= count <= min(FEW, _observations(about) / _PER_CATEGORY) and count != about.n_groups


def private_variables(encoder: Encoder, about: About) -> list[str]:
    """Return the variables whose levels are neither categories nor the names of parameters."""
    if not isinstance(encoder, FormulaEncoder):
        return []
    factors = [factor for factor in encoder.factors.values() if factor.levels is not None]
    return [
        name
        for name, levels in encoder.levels.items()
        if not _are_categories(levels, about)
        and not set(levels) <= {False, True}
        and not any(name in f.columns and set(levels) <= set(f.levels or ()) for f in factors)
    ]


def shareable_encoder(encoder: Encoder, about: About, variables: Variables | None) -> Encoder:
    """Return an encoder that treats new rows the same, and holds nothing of the old ones."""
    if not isinstance(encoder, FormulaEncoder):
        return encoder
    private, out = private_variables(encoder, about), copy.copy(encoder)
    out.levels = {name: x for name, x in encoder.levels.items() if name not in private}
    out.kinds = dict(encoder.kinds)
    for name in private:
        if encoder.kinds[name] in ("category", "ordered"):
            _require_same_as_text(encoder, name, {} if variables is None else variables.typical)
            out.kinds[name] = "text"
    out.factors = {
        code: _shareable_factor(factor, out, about) for code, factor in encoder.factors.items()
    }
    return out


def _require_same_as_text(encoder: FormulaEncoder, name: str, typical: dict[str, Value]) -> None:
    """Refuse a term that needs the list of a Categorical's levels, as ``x.cat.codes`` does."""
    labels, ordered = object_array(encoder.levels[name]), encoder.kinds[name] == "ordered"

    def agree(factor: Factor, rows: np.ndarray) -> bool:
        try:
            data = {k: unwrap(pd.Series(typical[k][-1:] * len(rows))) for k in factor.columns}
            coded = factor.values({**data, name: pd.Categorical(rows, labels, ordered)})
            return np.array_equal(coded, factor.values({**data, name: rows}), equal_nan=True)
        except (KeyError, ValueError):
            return False

    # Also without the first label, since a term could work the list out from all of them.
    samples = [labels, labels[1:]] if len(labels) > 1 else [labels]
    for factor in encoder.factors.values():
        if name in factor.columns and factor.by_row and not all(agree(factor, x) for x in samples):
            raise _refusal(
                f"the term {factor.code!r} needs all {len(labels):,} labels of {name!r}",
                _AS_A_COLUMN,
            )


def _shareable_factor(factor: Factor, encoder: FormulaEncoder, about: About) -> Factor:
    width, levels = encoder.width(factor.code), factor.levels or []
    one_row_each = len(levels) > max(FEW, _observations(about) / 2)
    if one_row_each or (len(levels) > width + 1 and not _are_categories(levels, about)):
        raise _refusal(
            f"the {len(levels):,} levels of the term {factor.code!r} may name individuals",
            "Join them into fewer levels",
        )
    uses = Uses(factor.code)
    labels = [x for name in factor.columns for x in encoder.levels.get(name, [])]
    categories = frozenset(x for x in labels if not isinstance(x, bool))
    if not _are_categories(list(categories), about):
        categories = frozenset()
    out = copy.copy(factor)
    out.objects = {name: uses.needed_part(name, value) for name, value in factor.objects.items()}
    for name, value in out.objects.items():
        length = max(width, len(levels)) + _SPARE_ENTRIES if uses.is_setting(name) else 0
        allowance = Allowance(categories, uses.constants(name), length)
        _require_allowed(value, name, allowance, f"the term {factor.code!r}", _AS_A_COLUMN)
    for transform in factor.transforms:
        # Those of patsy keep means, variances and knots.
        if not type(transform).__module__.startswith(("patsy.", "clmodel.")):
            for name, value in vars(transform).items():
                label, place = f"{type(transform).__name__}.{name}", f"the term {factor.code!r}"
                _require_allowed(value, label, Allowance(categories), place, _AS_A_COLUMN)
    return out


def _require_allowed(
    value: object, name: str, allowance: Allowance, place: str, remedy: str
) -> None:
    if (holder := find_holder(value, name, allowance)) is not None:
        through = "" if holder.startswith(repr(name)) else f"{name!r} and with it "
        raise _refusal(
            f"{place} would take {through}{holder} into the file, and that could hold some of "
            "the data",
            f"{remedy}; or, if these are constants, write them out where they are used",
        )


def shareable_compound(compound: Compound) -> Compound:
    """Return `compound`, unless its code would bring something with it that could hold rows."""
    if built_in_name(compound) is None and not isinstance(kernel_of(compound), Multilinear):
        for name in ("func", "grad"):
            remedy = "Let it read its arguments and single numbers only"
            _require_allowed(getattr(compound, name), name, Allowance(), repr(compound), remedy)
    return compound


def shareable_variables(model: Model) -> Variables:
    """Return typical values that are no row's own. A stand-in of None means that there is none."""
    encoder, variables = model.encoder, model.variables
    private, typical = private_variables(encoder, model.about), {}
    for name, (*spread, stand_in) in variables.typical.items():
        if spread:
            middle = spread[1]
            if math.isclose(spread[0], spread[2], rel_tol=1e-12):
                # The mean of a constant, such as one subject's weight, is the value itself.
                middle = _rounded_down(middle)
                spread = [middle] * 3
            spread = [middle + _rounded_down(x - middle) for x in spread]
        is_level = name in encoder.levels and name not in private
        is_flag = spread and name in variables.two_valued and stand_in in (0, 1)
        if not (is_level or is_flag or (spread and stand_in == middle)):
            # A formula may take a whole number for a code, which a mean cannot stand in for.
            stand_in = None if isinstance(encoder, FormulaEncoder) else middle
        typical[name] = [*spread, stand_in]
    return Variables(typical, variables.two_valued)


def _rounded_down(distance: float) -> float:
    """Keep two digits, so that no row's value can be worked out from the result."""
    if not 0 < abs(distance) < math.inf:
        return distance
    unit = 10.0 ** (math.floor(math.log10(abs(distance))) - 1)
    return math.copysign(math.floor(abs(distance) / unit + 1e-6) * unit, distance)


def shareable_notes(notes: list[str], model: Model) -> list[str]:
    """Return notes without the values that pick out rows, as in "where age = 93"."""
    encoder, patterns = model.encoder, {}
    private = private_variables(encoder, model.about)
    for name in model.typical:
        if name in private:
            labels = sorted(map(str, encoder.levels[name]), key=len, reverse=True)
            patterns[name] = "|".join(map(re.escape, labels))
        elif name not in encoder.levels:
            # A flag or a dose of 0 is no one's own value.
            patterns[name] = rf"(?![01](?:\.0)?(?!\.?\w)){_PRINTED}"
    out = []
    for note in notes:
        start, where, rest = note.partition("where ")
        for name, pattern in patterns.items():
            if f"{name} = " in rest:
                rest = re.sub(
                    rf"(?<!\w)({re.escape(str(name))} = )(?:{pattern})", r"\1(removed)", rest
                )
        out.append(start + where + rest)
    return out
