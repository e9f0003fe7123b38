"""Fitting a hard threshold model, and the interval of its cut."""

from __future__ import annotations

from dataclasses import replace
from numbers import Real
from typing import cast

import numpy as np

from clmodel._core.hard_threshold.fit import CutFit
from clmodel._core.hard_threshold.scan import TIE, best_cut, change_point_cutoff, likelihood_ratio
from clmodel._model.fitting import FEW_CLUSTERS
from clmodel._model.hard_threshold.record import ThresholdFit, ThresholdModel
from clmodel._warnings import warn

# Likelihood ratios that differ by less than this are the same.
SAME_RATIO = 100 * TIE


def fit_threshold(model: ThresholdModel, min_share: float) -> ThresholdFit:
    """Find the best cut, and warn once of whatever is amiss."""
    if not isinstance(min_share, Real) or not 0 <= float(min_share) <= 0.5:
        raise ValueError(f"min_share must be between 0 and 0.5, not {min_share!r}.")
    problem, data, clusters = model.scan, model.data, model.about.n_groups
    if clusters is not None and clusters <= max(len(model.names), 1):
        raise ValueError(
            f"groups has too few clusters: {clusters} cannot give a covariance of "
            f"{len(model.names)} parameters."
        )
    allowed = problem.allowed(problem.yes + problem.no, min_share)
    if not allowed.any():
        raise ValueError(
            f"No cut in {model.encoder.biomarker} leaves min_share={min_share:g} of the "
            "trials on each side. Lower min_share."
        )
    values, starts = problem.profile(min_share)
    if not np.isfinite(values[allowed]).any():
        fixed = ", ".join(f"{k}={p:g}" for k, p in model.encoder.fixed.items())
        raise ValueError(
            f"With {fixed}, every cut that min_share={min_share:g} allows makes some "
            "outcome impossible. Leave that component free, or lower min_share."
        )
    at = int(best_cut(values, allowed))
    found = problem.fit(at, None if starts is None else starts[at])
    values += np.sum(data.log_binomials())
    is_flat = bool(likelihood_ratio(values, allowed) < SAME_RATIO)
    cautions = _cautions(model, found, values, allowed, is_flat)
    notes = list(cautions)
    if not problem.exhaustive:
        notes.append("There are too many cuts to fit each: the search went coarse to fine.")
    if cautions:
        warn(" ".join(cautions))
    gap, llf = (float(problem.ends[at]), float(problem.ends[at + 1])), float(values[at])
    return ThresholdFit(model, found, at, gap, llf, values, float(min_share), is_flat, notes)


def _cautions(
    model: ThresholdModel, found: CutFit, values: np.ndarray, allowed: np.ndarray, is_flat: bool
) -> list[str]:
    """Return what the user must be told of a fit, each with a remedy."""
    names, params, z, out = np.array(model.names), found.params, model.encoder.biomarker, []
    if not found.converged:
        out.append("The likelihood was not maximised at the cut. Simplify the components.")
    if is_flat:
        out.append(
            f"No cut in {z} fits better than no threshold at all, so the cut means nothing."
            + " The efficacy model can only fall: for a rise, use compound='asymptote'."
            * (model.built_in == "efficacy")
        )
    elif 2 * (values[1:-1].max() - values[allowed].max()) > change_point_cutoff(0.05):
        out.append(
            f"A cut at {z} = {model.scan.ends[values[1:-1].argmax() + 2]:.6g} fits far "
            "better, but leaves too few trials on one side. Lower min_share to allow it."
        )
    if np.isinf(params).any():
        out.append(
            "A component is at 0 or 1 for some or all rows, so there is no Wald interval for "
            f"{', '.join(names[np.isinf(params)])}. The other standard errors take that "
            "limit as known."
        )
    if np.isnan(params).any():
        out.append(
            f"At this cut the data do not determine {', '.join(names[np.isnan(params)])}. "
            "Simplify that component, or raise min_share."
        )
    if (clusters := model.about.n_groups) is not None and clusters < FEW_CLUSTERS:
        out.append(f"With only {clusters} clusters, the standard errors are too small.")
    return out


def profile_interval(fit: ThresholdFit, alpha: float) -> tuple[float, float]:
    """Return the span of the cuts whose likelihood ratio is under a change point's cut-off."""
    scan = fit.model.scan
    effects = scan.design_effects(fit.at, scan.rho(fit.at, fit.found.theta))
    cuts = np.flatnonzero(2.0 * (fit.llf - fit.loglikes) <= change_point_cutoff(alpha) * effects)
    return float(scan.ends[cuts[0]]), float(scan.ends[cuts[-1] + 1])


def without_data(fit: ThresholdFit) -> ThresholdFit:
    """Return the fit without its rows, or the profile that would give their biomarker away."""
    if fit.model.held is None:
        return fit
    model = cast(ThresholdModel, fit.model.without_data())
    return replace(fit, model=model, profile=None, interval=profile_interval(fit, 0.05))
