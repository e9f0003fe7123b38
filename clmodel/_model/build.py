"""From checked data to the core's structure, refusing models that cannot be fitted."""

from __future__ import annotations

import numpy as np

from clmodel._core.curve.compound import BUILT_IN, Compound, built_in_name, kernel_of
from clmodel._core.curve.curves import too_varied, worth_pooling
from clmodel._core.curve.families import BINOMIAL, Family
from clmodel._core.curve.kernels import Kernel
from clmodel._core.curve.links import LOGIT, Link
from clmodel._core.curve.structure import Basis, CollinearError, Structure, biomarker_scale
from clmodel._core.threads import one_thread
from clmodel._data import Encoder, ModelData
from clmodel._model.cov_struct import CovStruct, Independence
from clmodel._model.identification import explain_collinear
from clmodel._model.record import Model
from clmodel._options import choose

_RESERVED = {
    *("formula", "data", "endog", "exog", "compound", "biomarker", "slope", "log_slope", "mean"),
    *("trials", "groups", "time", "cov_struct", "event", "subset", "missing", "eval_env"),
}


def as_compound(given: object) -> Compound:
    """Accept the name of a built-in compound, or the user's own."""
    if not isinstance(given, Compound):
        if callable(given):
            raise TypeError("compound: wrap your function as Compound(func, names).")
        return BUILT_IN[choose("compound", given, BUILT_IN)]
    taken = sorted(_RESERVED.intersection(given.names))
    if taken:
        raise ValueError(f"compound: {taken} cannot name a component; the model uses that word.")
    return given


def build_model(
    compound: Compound,
    data: ModelData,
    cov_struct: CovStruct | None = None,
    link: Link = LOGIT,
    family: Family = BINOMIAL,
) -> Model:
    """Return a model's record; one with a `cov_struct` is fitted by estimating equations."""
    if family.extra_predictors:
        _check_overdispersed(family, data, cov_struct)
    structure = build_structure(compound, data, link, family)
    check_controls(structure, data)
    struct, likelihood = cov_struct or Independence(), cov_struct is None
    model = Model(compound, data.encoder, structure, struct, likelihood, data.describe(), data)
    if struct.correlation.needs_time:
        _check_times(model)
    return model


def _check_overdispersed(family: Family, data: ModelData, cov_struct: CovStruct | None) -> None:
    """Refuse rows that cannot show extra variation, and other ways of allowing for it."""
    rows, name = data.rows, f"family={family.name!r}"
    if cov_struct is not None:
        raise ValueError(
            f"{name} is not available for CompoundGEE, whose working correlation already allows "
            "for extra variation. Use CompoundLogit for it."
        )
    if rows.trials is None or rows.trials.max() < 2:
        raise ValueError(
            f"{name} needs counts: a 0/1 row cannot vary more than its mean says. Add up each "
            "tank or litter and give trials=, or give groups= in place of family=."
        )
    for option in ("sampling_weights", "groups"):
        if getattr(rows, option) is not None:
            raise ValueError(
                f"{name} takes each row as one independent cluster, so it cannot be combined with "
                f"{option}=, whose standard errors allow for extra variation. Use one of them."
            )


def _check_times(model: Model) -> None:
    """Refuse times that repeat, or whose unit is far too long for their gaps."""
    if model.observations > model.nobs:
        raise ValueError(
            "freq_weights= repeats a row at the same time, where AR(1) would mean a correlation "
            "of 1. Use cov_struct='exchangeable', or give each copy of a cluster its own label."
        )
    problem = model.problem
    gaps = np.asarray(problem.gaps)
    if not gaps.all():
        twice = np.unique(problem.sort(np.asarray(model.data.rows.time))[gaps == 0])
        raise ValueError(
            f"time repeats within a cluster (at {twice[:5].tolist()}), where AR(1) would "
            "mean a correlation of 1. Use cov_struct='exchangeable', or distinct times."
        )
    gaps = gaps[np.isfinite(gaps)]
    if model.cov_struct.rho is None and len(gaps) and np.median(gaps) < 0.01:
        raise ValueError(
            f"Rows are typically {np.median(gaps):.3g} apart in time, so rho, the correlation "
            "at a distance of 1, could round to 0. Give time in a smaller unit."
        )


def free_kernel(compound: Compound, encoder: Encoder) -> Kernel:
    """Return H as a function of the components that are not fixed."""
    return kernel_of(compound).fix({compound.names.index(k): p for k, p in encoder.fixed.items()})


@one_thread()
def build_structure(
    compound: Compound, data: ModelData, link: Link = LOGIT, family: Family = BINOMIAL
) -> Structure:
    """Scale the designs and the biomarker."""
    encoder, (rows, sizes) = data.encoder, _rows_for_scaling(data, family)
    kernel = free_kernel(compound, encoder)
    if encoder.fixed or built_in_name(compound) is None:
        _check_effects(kernel, compound, encoder)
    designs, by_design = data.covariates.designs, {}
    for name, design in designs.items():
        try:
            # The two asymptotes are often given one array.
            if id(design) not in by_design:
                by_design[id(design)] = Basis.of(design[rows], sizes)
        except CollinearError as error:
            raise ValueError(explain_collinear(data, name, error.args)) from None
    bases = [by_design[id(design)] for design in designs.values()]
    z, offset = data.covariates.biomarker, data.covariates.offset
    mean_offset = None if offset is None else float(np.average(offset[rows], weights=sizes))
    if z is None:
        ordered = built_in_name(compound) == "asymptote" and not encoder.fixed
        return Structure(kernel, bases, None, ordered, link, family, mean_offset)
    centre, spread = biomarker_scale(z[rows], sizes)
    if not spread > 1e-14 * abs(centre):
        raise ValueError(
            f"The biomarker {encoder.biomarker} has fewer than two distinct finite values, "
            "so it has no slope to estimate."
        )
    return Structure(kernel, bases, (centre, spread), False, link, family, mean_offset)


def _rows_for_scaling(
    data: ModelData, family: Family
) -> tuple[slice | np.ndarray, np.ndarray | None]:
    """Return the rows that set the scales, and how much each counts.

    If the fit will pool like rows, these are pooled too. Counts and their single trials then have
    the same scales to the last digit, where rounding could send them to different maxima.
    """
    covariates, sizes = data.covariates, data.rows.sizes
    trials = len(data.rows) if sizes is None else sizes.sum()
    if family.extra_predictors or too_varied(covariates.biomarker, trials):
        return slice(None), sizes
    if covariates.distinct is not None:
        codes, examples = covariates.distinct
        if worth_pooling(len(examples), trials):
            return examples, np.bincount(codes, sizes).astype(float)
    return slice(None), sizes


def _check_effects(kernel: Kernel, compound: Compound, encoder: Encoder) -> None:
    """Refuse a free component that H ignores."""
    free = [name for name in compound.names if name not in encoder.fixed]
    # Each component in turn is mirrored, at eight points; the last layer is left as it is.
    base = np.linspace(0.03, 0.94, 8 * len(free)).reshape(8, -1).T[:, None, :]
    values = kernel.value(list(np.abs(base - np.eye(len(free), len(free) + 1)[:, :, None])))
    for name, change in zip(free, np.abs(values[:-1] - values[-1]).max(1)):
        if change < 1e-14:
            fixed = ", ".join(f"{k}={p:g}" for k, p in encoder.fixed.items())
            raise ValueError(
                f"The component {name!r} has no effect on the response"
                f"{' with ' + fixed if fixed else ''}, so it cannot be estimated."
            )


def check_controls(structure: Structure, data: ModelData) -> None:
    """Refuse outcomes at dose 0 that a fixed asymptote makes impossible."""
    z = data.covariates.biomarker
    if z is None or not data.encoder.fixed or z.min() > -np.inf:
        return
    rows = np.isneginf(z)
    others = np.repeat([[0.3, 0.6]], structure.kernel.size - 1, axis=0)
    level = structure.kernel.value([np.zeros(2), *others])
    yes = data.rows.successes[rows].sum()
    no = (rows.sum() if data.rows.trials is None else data.rows.trials[rows].sum()) - yes
    for impossible, count, what in ((0.0, yes, "events"), (1.0, no, "non-events")):
        if count and (level == impossible).all():
            fixed = ", ".join(f"{k}={p:g}" for k, p in data.encoder.fixed.items())
            raise ValueError(
                f"With {fixed}, P(event) is {impossible:g} where {data.encoder.biomarker} is "
                f"-inf, but those rows hold {count:g} {what}. Leave that asymptote free."
            )
