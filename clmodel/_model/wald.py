"""Wald tests across all components. One that rests on a parameter at a limit gives NaN."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults
from statsmodels.stats.multitest import multipletests

from clmodel._model.covariance import transformed
from clmodel._model.fit import Fit
from clmodel._model.hypotheses import parse_constraints
from clmodel._options import probability
from clmodel._types import Hypothesis

_CONTRADICTION = "{!r} contradicts itself, or the fit's constraints."


def _contrast(
    fit: Fit, hypothesis: Hypothesis, cov_p: ArrayLike | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the contrasts' estimates, their hypothesised values and their covariance."""
    matrix, target = parse_constraints(hypothesis, fit.model.names)
    structure, estimates = fit.model.structure, fit.estimates
    gradient = matrix @ structure.matrix
    # A contrast between two infinite parameters, one level's asymptote say, can be finite.
    effect = matrix @ structure.to_params(estimates.theta[0])
    known = np.sign(estimates.standard_errors(gradient)[0])
    known[(matrix != 0) @ estimates.withheld(structure)[0]] = np.nan
    with np.errstate(invalid="ignore"):
        limit = np.where(matrix != 0, matrix * estimates.params[0], 0.0).sum(1)
    effect = np.where(np.isnan(known), limit, effect)
    if cov_p is not None:
        return effect, target, transformed(np.asarray(cov_p, dtype=float), matrix)
    return effect, target, estimates.covariance(gradient)[0] * np.outer(known, known)


def _independent(
    fit: Fit, hypothesis: Hypothesis, miss: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Restate a hypothesis as orthogonal contrasts; return their misses and covariance.

    The user's own contrasts can be correlated to within rounding of 1, as an intercept and
    the slope of a date are, and so cannot show how many of them are independent.
    """
    gradient = parse_constraints(hypothesis, fit.model.names)[0] @ fit.model.structure.matrix
    length = np.linalg.norm(gradient, axis=1)
    gradient, miss = gradient / length[:, None], miss / length
    if fit.settings.constraint is not None:
        normals = fit.settings.constraint.matrix
        gradient -= gradient @ normals.T @ normals
    left, amount, right = np.linalg.svd(gradient, full_matrices=False)
    kept = amount > 1e-12
    left, along = left[:, kept], miss @ left[:, kept]
    if np.abs(miss - left @ along).max() > 1e-8 * (1.0 + np.abs(miss).max()):
        raise ValueError(_CONTRADICTION.format(hypothesis))
    return along / amount[kept], fit.estimates.covariance(right[kept])[0]


def t_test(
    fit: Fit, r_matrix: Hypothesis, cov_p: ArrayLike | None = None, use_t: bool | None = None
) -> ContrastResults:
    """Test linear combinations of the parameters one at a time."""
    effect, target, cov = _contrast(fit, r_matrix, cov_p)
    sd = np.sqrt(cov.diagonal())
    z = (effect - target) / np.where(sd > 0, sd, np.nan)
    if fit.use_t if use_t is None else use_t:
        return ContrastResults(effect=effect, t=z, sd=sd, df_denom=fit.df_inference)
    return ContrastResults(
        effect=effect, statistic=z, sd=sd, df_denom=fit.df_resid, distribution="norm"
    )


def wald_test(
    fit: Fit,
    r_matrix: Hypothesis,
    cov_p: ArrayLike | None = None,
    invcov: ArrayLike | None = None,
    use_f: bool | None = None,
    df_constraints: int | None = None,
    scalar: bool | None = True,
) -> ContrastResults:
    """Test several linear hypotheses jointly."""
    effect, target, cov = _contrast(fit, r_matrix, cov_p)
    statistic: float | np.ndarray = np.nan
    df, miss = len(effect), effect - target
    if invcov is not None:
        statistic = miss @ np.asarray(invcov) @ miss
    elif np.isfinite(cov).all() and cov.any():
        if cov_p is None:
            miss, cov = _independent(fit, r_matrix, miss)
        sd = np.sqrt(np.where(cov.diagonal() > 0, cov.diagonal(), 1.0))
        amount, axes = np.linalg.eigh(cov / np.outer(sd, sd))
        kept, along = amount > 1e-14 * len(sd), (miss / sd) @ axes
        if np.abs(along[~kept]).max(initial=0.0) > 1e-5 * (1.0 + np.abs(along).max()):
            raise ValueError(_CONTRADICTION.format(r_matrix))
        statistic, df = (along[kept] ** 2 / amount[kept]).sum(), int(kept.sum())
    df = df_constraints or df
    if scalar is False:
        statistic = np.array([[statistic]])
    if fit.use_t if use_f is None else use_f:
        df_denom = fit.df_inference if fit.use_t else fit.df_resid
        return ContrastResults(F=statistic / df, df_denom=df_denom, df_num=df)
    return ContrastResults(
        chi2=statistic, df_denom=df, statistic=statistic, distribution="chi2", distargs=(df,)
    )


def _terms(fit: Fit) -> list[tuple[str, str, np.ndarray]]:
    """Return each term's predictor, its name and the rows that select its parameters."""
    model = fit.model
    eye = np.eye(len(model.names))
    return [
        (predictor, term, eye[part][columns])
        for predictor, part in zip(model.encoder.columns, model.structure.slices)
        for term, columns in model.encoder.terms[predictor].items()
    ]


def wald_test_terms(
    fit: Fit,
    skip_single: bool,
    extra_constraints: Sequence[tuple[str, Hypothesis]] | None,
    combine_terms: Sequence[str] | None,
) -> WaldTestResults:
    """Test each term of each component, and jointly a term that is in several."""
    terms, slopes = _terms(fit), ~fit.model.structure.baselines
    tests: dict[str, Any] = {f"{predictor}.{term}": rows for predictor, term, rows in terms}
    for name in dict.fromkeys(term for _, term, rows in terms if rows[:, slopes].any()):
        shared = [rows for _, term, rows in terms if term == name]
        if len(shared) > 1:
            tests[name] = np.vstack(shared)
    if skip_single:
        tests = {name: rows for name, rows in tests.items() if len(rows) > 1}
    for text in [combine_terms] if isinstance(combine_terms, str) else combine_terms or []:
        found = [rows for predictor, term, rows in terms if text in f"{predictor}.{term}"]
        if not found:
            raise ValueError(f"combine_terms: no term contains {text!r}.")
        tests[text] = np.vstack(found)
    tests.update(extra_constraints or [])
    done = [wald_test(fit, hypothesis) for hypothesis in tests.values()]
    table = pd.DataFrame(
        [
            (
                float(test.statistic),
                float(test.pvalue),
                int(test.df_num if fit.use_t else test.df_denom),
            )
            for test in done
        ],
        index=list(tests),
        columns=["statistic", "pvalue", "df_constraint"],
    )
    if fit.use_t:
        table["df_denom"] = fit.df_inference
    return WaldTestResults(None, "F" if fit.use_t else "chi2", None, table=table)


def t_test_pairwise(
    fit: Fit,
    term_name: str,
    method: str | list[str],
    alpha: float,
    factor_labels: Sequence[str] | None,
) -> MultiCompResult:
    """Compare all pairs of a categorical term's levels."""
    probability("alpha", alpha)
    terms = _terms(fit)
    found = [(k, term) for k, term, _ in terms if term_name in (term, f"{k}.{term}")]
    if len(found) != 1:
        known = [f"{k}.{term}" for k, term, _ in terms]
        raise ValueError(f"term_name must be one of {known}, not {term_name!r}.")
    encoder, structure = fit.model.encoder, fit.model.structure
    labels, coding = encoder.term_levels(*found[0])
    if factor_labels is not None:
        if len(factor_labels) != len(labels):
            raise ValueError(f"factor_labels must have one label for each of {labels}.")
        labels = list(factor_labels)
    coding = (
        coding @ np.eye(structure.size)[structure.slices[list(encoder.columns).index(found[0][0])]]
    )
    pairs = list(combinations(range(len(labels)), 2))
    contrasts = np.array([coding[j] - coding[i] for i, j in pairs])
    names = [f"{labels[j]}-{labels[i]}" for i, j in pairs]
    test = t_test(fit, contrasts)
    frame = test.summary_frame(xname=names, alpha=alpha)
    pvalues = np.atleast_1d(test.pvalue)
    for name in [method] if isinstance(method, str) else method:
        with np.errstate(divide="ignore"):
            reject, adjusted = multipletests(np.nan_to_num(pvalues, nan=1.0), alpha, name)[:2]
        frame[f"pvalue-{name}"] = np.where(np.isnan(pvalues), np.nan, adjusted)
        frame[f"reject-{name}"] = reject
    return MultiCompResult(
        result_frame=frame,
        contrasts=contrasts,
        term=term_name,
        contrast_labels=names,
        term_encoding_matrix=coding,
    )
