"""Scores of held-out predictions, each with a standard error."""

from __future__ import annotations

import numpy as np
from scipy.special import xlogy

from clmodel._core.curve.mean import TINY, fitted
from clmodel._core.curve.problem import Problem, Responses
from clmodel._core.equations.correlations import Correlation
from clmodel._core.records import Estimates
from clmodel._resampling.repeat import FAILED

SCORES = ("deviance", "auc", "sse")


@np.errstate(all="ignore")
def score_table(
    problem: Problem, responses: Responses, chances: np.ndarray, whole: Estimates, kind: Correlation
) -> dict[str, float]:
    """Score `chances`, the held-out P(y = 1) and P(y = 0), leaving out rows that are NaN.

    `whole` is the fit to all rows, and `kind` the correlation of its V.
    """
    known = ~np.isnan(chances[0])
    p, q = np.nan_to_num(chances, nan=0.5)
    yes, no = (x[0] * known for x in responses.counts)
    scale = responses.total[0] / (yes + no).sum()
    unit = np.arange(problem.n)
    if problem.sizes is not None:
        unit = np.repeat(np.arange(len(problem.sizes)), problem.sizes)

    def error(terms: np.ndarray) -> float:
        if problem.survey is not None:
            # The weights have a fixed total, so a score is a ratio: take off each row's share.
            centred = terms - terms.sum() * (yes + no) / (yes + no).sum()
            return float(np.sqrt(problem.survey.variance(centred[None])[0, 0]))
        sums = np.bincount(unit, terms)[np.bincount(unit, known) > 0]
        return float(np.sqrt(len(sums) * sums.var(ddof=1))) if len(sums) > 1 else np.nan

    deviance = -2.0 * (xlogy(yes, p) + xlogy(no, q)) * scale
    sse = _quadratic(problem, responses, yes * q - no * p, whole, kind) * known * scale
    auc, influence = _auc(p, yes, no)
    return {
        "deviance": float(deviance.sum()),
        "deviance_se": error(deviance),
        "auc": auc,
        "auc_se": error(influence),
        "sse": float(sse.sum()),
        "sse_se": error(sse),
    }


def _auc(p: np.ndarray, yes: np.ndarray, no: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the area under the ROC curve, ties counting a half, and each row's influence."""
    rank = np.unique(p, return_inverse=True)[1]
    events, others = np.bincount(rank, yes), np.bincount(rank, no)
    beaten = (others.cumsum() - others / 2)[rank] / no.sum()
    beaten_by = 1.0 - (events.cumsum() - events / 2)[rank] / yes.sum()
    auc = yes @ beaten / yes.sum()
    return float(auc), yes * (beaten - auc) / yes.sum() + no * (beaten_by - auc) / no.sum()


def _quadratic(
    problem: Problem, responses: Responses, errors: np.ndarray, whole: Estimates, kind: Correlation
) -> np.ndarray:
    """Return each row's share of e' V^-1 e over the single trials; `errors` are row sums."""
    # Without pairs there is no rho, and V needs none.
    rho = np.where(whole.pairs == 0, 0.0, whole.rho)
    valid = kind.independent or kind.lowest_rho(problem, responses.trials) < rho[0] < 1
    if whole.status[0] == FAILED or not valid:
        return np.full(problem.n, np.nan)
    yes, no = responses.counts
    variance = np.maximum(fitted(problem, whole.limit).prod(0), TINY)
    residual = errors / (yes + no) / np.sqrt(variance)
    out = yes * no / (yes + no) / variance / (1.0 - kind.within_row(rho))
    for block in problem.blocks():
        own, data = residual[:, block.rows], responses.take(slice(None), block.rows)
        out[:, block.rows] += own * kind.weigh(rho, block, data, own[:, None])[:, 0]
    return out[0]
