"""Pearson's X2 and the deviance, for the goodness of fit and for the heterogeneity factor."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from clmodel._core.curve.curves import pooled
from clmodel._core.curve.mean import fitted, fitted_family
from clmodel._core.curve.problem import Problem, Responses
from clmodel._model.fit import Fit

# Chi-squared is a poor guide once most cells expect under one event, or under one non-event.
LEAST_EXPECTED, _SPARSE_SHARE = 1.0, 0.5


@dataclass(frozen=True)
class ChiSquared:
    """How far some cells are from the fit.

    Attributes
    ----------
    pearson, deviance : float
    cells : float
        How many there are, without the `certain` ones.
    certain : float
        The cells whose fitted probability is exactly 0 or 1. They cannot vary.
    small : float
        The cells that expect under `LEAST_EXPECTED` of one outcome.
    parameters : float
        The effective number of parameters, without those `at_limit`.
    at_limit : int
        The directions in the parameters that a limit holds still or leaves undefined.
    """

    pearson: float
    deviance: float
    cells: float
    certain: float
    small: float
    parameters: float
    at_limit: int

    @property
    def df(self) -> float:
        """The degrees of freedom of both statistics."""
        return max(self.cells - self.parameters, 0.0)

    @property
    def sparse(self) -> bool:
        """Whether the cells are too small for chi-squared to hold."""
        return self.small > _SPARSE_SHARE * self.cells

    def pvalue(self, statistic: float) -> float:
        """Return the p-value of one of the statistics; NaN if sparse, or without any df."""
        return np.nan if self.sparse or self.df <= 0 else float(chdtrc(self.df, statistic))


def over_patterns(fit: Fit) -> ChiSquared:
    """Return the statistics with a cell for each distinct pattern of covariates."""
    return _measure(fit, *pooled(fit.model.problem, fit.model.responses))


def over_rows(fit: Fit) -> ChiSquared:
    """Return the statistics with a cell for each row of counts, so that replicates can differ.

    Single trials cannot vary more than their mean says, so those are taken `over_patterns`.
    """
    responses = fit.model.row_responses
    if responses.trials is None or (responses.trials == 1).all():
        return over_patterns(fit)
    return _measure(fit, fit.model.problem, responses)


@np.errstate(all="ignore")
def _measure(fit: Fit, problem: Problem, responses: Responses) -> ChiSquared:
    family, yes = fitted_family(problem, fit.estimates.limit[0]), responses.successes[0]
    no = (1.0 if responses.trials is None else responses.trials[0]) - yes
    copies = np.ones(len(yes)) if responses.weight is None else responses.weight[0]
    p, q = fitted(problem, fit.estimates.limit)[:, 0]
    certain = ((p == 0) & (yes == 0)) | ((q == 0) & (no == 0))
    small = ~certain & ((yes + no) * np.minimum(p, q) < LEAST_EXPECTED)
    at_limit = int(fit.estimates.directions.unknown[0].any(0).sum())
    return ChiSquared(
        pearson=float(copies @ family.pearson_residuals(yes, no, p, q) ** 2),
        deviance=float(copies @ family.deviance_residuals(yes, no, p, q) ** 2),
        cells=float(copies @ ~certain),
        certain=float(copies @ certain),
        small=float(copies @ small),
        parameters=max(fit.df_effective - at_limit, 0.0),
        at_limit=at_limit,
    )
