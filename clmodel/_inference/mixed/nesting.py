"""Whether a smaller model is nested in a mixed one, and the null distribution of their ratio."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from clmodel._inference.nesting import check_reach, check_spans
from clmodel._model.fit import Fit
from clmodel._model.mixed.record import MixedFit
from clmodel._model.record import check_same_rows
from clmodel._model.statistics import llf
from clmodel._warnings import warn

# A statistic under this is the solver's rounding of 0.
NO_GAIN = 1e-5


def typical_of(fit: MixedFit | Fit) -> Fit:
    """Return the record of a fit's fixed effects."""
    return fit.typical if isinstance(fit, MixedFit) else fit


def compare(full: MixedFit, restricted: MixedFit | Fit) -> tuple[float, int, int]:
    """Return the likelihood ratio, and how many parameters and random effects `full` adds."""
    large, small = full.typical, typical_of(restricted)
    for fit in (full, restricted):
        fit.require_success()
        if typical_of(fit).settings.penalty is not None:
            raise ValueError("A likelihood-ratio test needs fits without a penalty; use wald_test.")
    if isinstance(restricted, MixedFit):
        check_same_rows(large.model, small.model, "restricted")
        df = full.model.effects.size - restricted.model.effects.size
        added = full.model.effects.count - restricted.model.effects.count
    else:
        _check_pooled(full, small)
        df, added = full.model.effects.size - small.estimated, full.model.effects.count
    if df <= 0 or added < 0:
        raise ValueError("restricted must have fewer parameters: call this on the larger fit.")
    if isinstance(restricted, MixedFit):
        _check_effects(full, restricted)
    check_spans(large, small)
    check_reach(large, small)
    statistic = 2.0 * (full.llf - llf(small))
    if statistic < -2e-3 - 4.0 * full.estimates.error:
        raise ValueError("restricted has the higher likelihood, so the models are not nested.")
    return (statistic if statistic > NO_GAIN else 0.0), df, added


def _check_pooled(full: MixedFit, restricted: Fit) -> None:
    """Refuse a fit without random effects that is not a plain fit of the same rows."""
    data = restricted.model.data
    rows = replace(data.rows, groups=full.model.groups)
    same = len(data.rows) == len(full.model.groups)
    model = replace(restricted.model, held=replace(data, rows=rows)) if same else restricted.model
    check_same_rows(full.model.fixed, model, "restricted")
    if (
        restricted.scale is not None
        or data.rows.weights is not None
        or data.covariates.offset is not None
        or restricted.model.structure.family is not full.model.fixed.structure.family
    ):
        raise ValueError("restricted must be a binomial fit without scale, weights or an offset.")


def _check_effects(full: MixedFit, restricted: MixedFit) -> None:
    """Refuse a smaller model with a random effect that the larger does not have."""
    large, small = full.model, restricted.model
    ours, theirs = large.fixed.structure, small.fixed.structure
    if (ours.biomarker, ours.link.name) != (theirs.biomarker, theirs.link.name):
        raise ValueError("Two mixed models must have the same form and link to be compared.")
    owners = [
        np.array(list(model.fixed.encoder.columns))[model.effects.owners]
        for model in (large, small)
    ]
    for name, owner, column in zip(small.effect_names, owners[1], small.columns):
        span = large.columns[owners[0] == owner].T
        left = column - span @ np.linalg.lstsq(span, column, rcond=None)[0] if span.size else column
        if np.abs(left).max() > 1e-6:
            raise ValueError(f"The models are not nested: only the smaller has a random {name}.")


def asymptotic_pvalue(
    full: MixedFit, restricted: MixedFit | Fit, statistic: float, df: int, added: int
) -> float:
    """Return the p-value from chi-squared or, with one more effect, from an even mixture."""
    if added > 1:
        raise ValueError(
            f"The larger model adds {added} random effects, and then the null distribution has no "
            "formula. Simulate it, as with nrep=999, or add them one at a time."
        )
    small = typical_of(restricted)
    fixed, components = small.model.encoder.fixed, full.model.fixed.components
    edges = [f"{k}={p:g}" for k, p in fixed.items() if p in (0, 1) and k in components]
    singular = isinstance(restricted, MixedFit) and restricted.estimates.spread_at_boundary.any()
    if edges:
        warn(f"{', '.join(edges)} is on the larger model's boundary, so the p-value needs nrep=.")
    elif {full.status, small.status} & {"step", "flat"}:
        warn("One fit is a step or flat, so the p-value does not hold. Simulate it with nrep=.")
    elif added and singular:
        warn("The smaller fit's random effects are on a boundary, so the p-value needs nrep=.")
    if statistic == 0:
        return 1.0
    if not added:
        return float(chdtrc(df, statistic))
    # The new variance cannot be negative, so it uses its degree of freedom half the time.
    return float(0.5 * (chdtrc(df, statistic) + (chdtrc(df - 1, statistic) if df > 1 else 0.0)))
