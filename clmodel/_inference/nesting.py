"""Whether two fits can be compared by their likelihood ratio."""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np
from scipy.special import xlogy

from clmodel._core.curve.families import BINOMIAL
from clmodel._core.curve.mean import fitted
from clmodel._core.curve.problem import Problem, Responses
from clmodel._core.estimate import estimate
from clmodel._model.fit import Fit
from clmodel._model.record import check_same_rows, refuse_survey
from clmodel._warnings import warn


def check_nested(full: Fit, restricted: Fit) -> int:
    """Return the difference in parameters, or say why chi-squared cannot be used."""
    for fit in (full, restricted):
        fit.require_success()
        refuse_survey(fit.model, "A likelihood-ratio test")
        if fit.settings.penalty is not None:
            raise ValueError("A likelihood-ratio test needs fits without a penalty; use wald_test.")
        if fit.cov_type in ("exchangeable", "cluster") or fit.model.about.n_groups:
            raise ValueError(
                "A likelihood-ratio test takes the rows as independent, and this model has "
                "groups. Use wald_test with cov_type='cluster' or 'exchangeable'."
            )
    check_same_rows(full.model, restricted.model, "restricted")
    df = full.estimated - restricted.estimated
    if df <= 0:
        raise ValueError("restricted must have fewer parameters: call this on the larger fit.")
    if restricted.model.structure.extras > full.model.structure.extras:
        raise ValueError("The models are not nested: only the smaller has family='betabinomial'.")
    check_spans(full, restricted)
    check_reach(full, restricted)
    # The larger fit may be a smooth curve that was preferred to a slightly higher step.
    if full.estimates.candidates.value.max() < restricted.estimates.loglike[0] - 1e-5:
        raise ValueError(
            "restricted has the higher likelihood, so the larger fit is not at its best maximum "
            "(refit it without start_params), or the models are not nested."
        )
    fixed = restricted.model.encoder.fixed
    edges = [f"{k}={p:g}" for k, p in fixed.items() if p in (0, 1) and k in full.model.components]
    ordinary = fixed == {"lower": 0, "upper": 1} and not full.model.structure.extras
    if full.model.structure.extras > restricted.model.structure.extras:
        edges.append("A correlation of 0")
    if edges:
        warn(
            f"{', '.join(edges)} is on the boundary of the larger model, so the chi-squared "
            "p-value is too large."
            + " test_ordinary_logit() simulates the right distribution."
            * ordinary
        )
    elif {full.status, restricted.status} & {"step", "flat"}:
        warn("One fit is a step or flat, so the chi-squared p-value does not hold.")
    return df


def check_reach(full: Fit, restricted: Fit) -> None:
    """Refuse a smaller fit whose curve the larger model cannot reproduce.

    Fitting one to the other's expected counts covers what columns cannot show: constraints,
    another biomarker, another form and another compound.
    """
    model, trials = full.model, full.model.responses.sizes
    p, q = fitted(restricted.model.problem, restricted.estimates.limit)
    expected = Responses(trials * p, trials)
    exact = (trials * (xlogy(p, p) + xlogy(q, q))).sum()
    problem = model.problem
    if problem.structure.extras:
        # Only the means are compared, so no correlation may cost any likelihood.
        problem = Problem(
            copy.copy(problem.structure), problem.designs, problem.z, offset=problem.offset
        )
        problem.structure.family = BINOMIAL
    for start in (None, full.estimates.theta[0]):
        fit = estimate(problem, expected, replace(full.settings, cov_type=None, start=start))
        if exact - fit.candidates.value.max() < 1e-3 + 1e-7 * trials.sum():
            return
    raise ValueError("The models are not nested: the larger cannot make the smaller's curve.")


def check_spans(full: Fit, restricted: Fit) -> None:
    """Refuse a smaller model with a column that the larger cannot make."""
    large, small = full.model, restricted.model
    if large.compound is not small.compound or restricted.settings.constraint is not None:
        return
    for name, p in large.encoder.fixed.items():
        if small.encoder.fixed.get(name) != p:
            raise ValueError(f"The models are not nested: only the larger has {name}={p:g}.")
    theirs, ours = (model.data.covariates for model in (small, large))
    for name, design in theirs.designs.items():
        same_form = large.structure.biomarker == small.structure.biomarker
        if name not in ours.designs or (name == large.components[0] and not same_form):
            continue
        basis = large.structure.bases[list(ours.designs).index(name)]
        span = ours.designs[name] @ basis.transform
        left = design - span @ np.linalg.lstsq(span, design, rcond=None)[0]
        outside = left.std(0) > 1e-6 * design.std(0) + 1e-9 * np.abs(design).max(0)
        if outside.any():
            column = small.encoder.columns[name][outside.argmax()]
            raise ValueError(f"The models are not nested: only the smaller has {name}.{column}.")
