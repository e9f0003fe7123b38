"""The results of a fit by estimating equations."""

from __future__ import annotations

from dataclasses import replace
from typing import NoReturn

from clmodel._estimators.not_offered import NotOfferedError
from clmodel._estimators.results import CompoundResults
from clmodel._model import statistics
from clmodel._model.cov_struct import CovStruct


def _refuse(what: str, instead: str) -> NoReturn:
    raise NotOfferedError(
        f"{what} needs a likelihood, and estimating equations have none. Use {instead}."
    )


class CompoundGEEResults(CompoundResults):
    """The results of `CompoundGEE.fit`."""

    @property
    def cov_struct(self) -> CovStruct:
        """The working correlation with the fit's `rho`, as ``dep_params`` and in ``summary()``."""
        given = self._fit.model.cov_struct
        return given if given.correlation.independent else replace(given, rho=self.rho)

    @property
    def llf(self) -> float:
        """Not available: there is no likelihood."""
        _refuse("llf", "qic()")

    @property
    def llnull(self) -> float:
        """Not available: there is no likelihood."""
        _refuse("llnull", "qic()")

    @property
    def llr(self) -> float:
        """Not available: use `wald_test`."""
        _refuse("llr", "wald_test")

    @property
    def llr_pvalue(self) -> float:
        """Not available: use `wald_test`."""
        _refuse("llr_pvalue", "wald_test")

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
        """Not available: use `wald_test`.

        Parameters
        ----------
        restricted : results
            The fit of the smaller model.
        """
        _refuse("A likelihood-ratio test", "wald_test")

    def get_influence(self, *args: object, **kwargs: object) -> NoReturn:
        """Not available: use that of a `CompoundLogit` fit to the same rows."""
        _refuse("get_influence", "that of a CompoundLogit fit to the same rows")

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

        References
        ----------
        Pan, W. (2001). Akaike's information criterion in generalized estimating equations.
        *Biometrics*, 57, 120-125.
        """
        return statistics.qic(self._fit)
