"""From checked data to the record of a hard threshold model."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from clmodel._core.curve.compound import Compound
from clmodel._core.curve.structure import Structure
from clmodel._core.hard_threshold.mean import SIDE_BASIS
from clmodel._data import ModelData
from clmodel._data.formula.terms import parse
from clmodel._model.build import build_structure, check_controls, free_kernel
from clmodel._model.cov_struct import Independence
from clmodel._model.hard_threshold.record import ThresholdModel
from clmodel._model.record import Variables

_NO_CURVE = "a step has no curve to shape or to shift. CompoundLogit takes it"
_CLUSTERS = "give groups=, which allows for correlation within clusters"
_COUNTS = "add equal rows up into counts, and give trials="
_SURVEY = "the cut's interval and the test need a likelihood. CompoundLogit takes survey designs"
# The other classes' options, and why or what to do instead.
_REFUSED = {
    **dict.fromkeys(("link", "offset", "slope"), _NO_CURVE),
    **dict.fromkeys(("family", "dispersion", "cov_struct", "time"), _CLUSTERS),
    **dict.fromkeys(("weights", "freq_weights"), _COUNTS),
    **dict.fromkeys(("sampling_weights", "strata"), _SURVEY),
}


def refuse_other_options(compound: Compound, keywords: Iterable[str]) -> None:
    """Refuse an option that only the other classes have, unless a component has its name."""
    for name in keywords:
        if name in _REFUSED and name not in compound.names:
            raise TypeError(f"HardThreshold takes no {name}=: {_REFUSED[name]}.")


def biomarker_in(formula: object, biomarker: str | None, compound: Compound) -> str | None:
    """Return the biomarker's term, which is all that the formula may have on its right."""
    if not isinstance(formula, str):
        return biomarker
    terms = [":".join(term) for term in parse(formula, repr(formula))[1] if term]
    if len(terms) > 1:
        raise _covariates_error("formula", terms, compound)
    if not terms and biomarker is None:
        raise ValueError(f"formula must name the biomarker, as 'y ~ z' does: {formula!r}.")
    return terms[0] if biomarker is None else biomarker


def build_threshold_model(compound: Compound, data: ModelData, option: str) -> ThresholdModel:
    """Return the model's record. `option` is the argument that gave the first design."""
    encoder, covariates, first = data.encoder, data.covariates, compound.names[0]
    z, main = np.asarray(covariates.biomarker), covariates.designs[first]
    if (main != main[0]).any():
        varying = np.array(encoder.columns[first])[(main != main[0]).any(0)].tolist()
        raise _covariates_error(option, [*varying, str(encoder.biomarker)], compound)
    if z.min() == z.max():
        raise ValueError(
            f"The biomarker {encoder.biomarker} has only one value, so it cannot be cut."
        )
    designs = {first: np.ones((len(z), 1))}
    designs |= {k: covariates.designs[k] for k in compound.names[1:] if k not in encoder.fixed}
    linear = replace(data, covariates=replace(covariates, designs=designs, biomarker=None))
    bases = build_structure(compound, linear).bases[1:]
    structure = Structure(free_kernel(compound, encoder), [SIDE_BASIS, *bases])
    check_controls(structure, data)
    # Nothing here is computed at typical values of the variables, so none are kept.
    about, variables = data.describe(), Variables({}, [])
    return ThresholdModel(
        compound, encoder, structure, Independence(), True, about, data, variables
    )


def _covariates_error(option: str, terms: list[str], compound: Compound) -> ValueError:
    others = " or ".join(f"{name}=" for name in compound.names[1:])
    return ValueError(
        f"{option} must hold the biomarker alone, but there are {', '.join(terms)}. The cut is "
        "the same for all rows" + (f": give covariates to {others}." if others else ".")
    )
