"""The results of a fit by estimating equations."""

from __future__ import annotations

from typing import NoReturn

from clmodel._estimators.results import CompoundResults
from clmodel._model import statistics


class NoLikelihoodError(NotImplementedError, AttributeError):
    """Also an AttributeError, so that table makers skip the statistic."""


def _refuse(what: str, instead: str) -> NoReturn:
    raise NoLikelihoodError(
        f"{what} needs a likelihood, and estimating equations have none. Use {instead}."
    )


class CompoundGEEResults(CompoundResults):
    """The results of `CompoundGEE.fit`."""

    @property
    def llf(self) -> float:
        """Not available: there is no likelihood."""
        _refuse("llf", "qic()")

    @property
    def llnull(self) -> float:
        """Not available: there is no likelihood."""
        _refuse("llnull", "qic()")

    @property
    def prsquared(self) -> float:
        """Not available: there is no likelihood."""
        _refuse("A pseudo R-squared", "qic()")

    @property
    def aic(self) -> float:
        """Not available: use `qic`."""
        _refuse("AIC", "qic()")

    @property
    def bic(self) -> float:
        """Not available: use `qic`."""
        _refuse("BIC", "qic()")

    def compare_lr_test(self, restricted: object) -> NoReturn:
        """Not available: use `wald_test`."""
        _refuse("A likelihood-ratio test", "wald_test")

    def qic(self) -> tuple[float, float]:
        """Return Pan's QIC and QICu. Smaller is better.

        Returns
        -------
        qic, qicu : float
            Both are NaN for a failed fit, and QIC if there are no more clusters than parameters.

        Notes
        -----
        With Q the independence log-likelihood of the trials at this fit, QICu is
        ``-2 Q + 2 df_effective`` and QIC is ``-2 Q + 2 trace(I V)``. V is the robust
        covariance, whatever `cov_type` is, and I the information of the independence fit, as
        in R's geepack. I includes any penalty's matrix, so that the trace too counts effective
        parameters.
        """
        return statistics.qic(self._fit)
