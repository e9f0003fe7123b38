"""The results of a fit by maximum likelihood."""

from __future__ import annotations

import numpy as np

from clmodel._estimators.results import CompoundResults, fit_of
from clmodel._inference.nesting import check_nested
from clmodel._model import statistics


class CompoundLogitResults(CompoundResults):
    """The results of `CompoundLogit.fit`."""

    @property
    def llf(self) -> float:
        """The log-likelihood: with the binomial coefficients, and without any penalty."""
        return statistics.llf(self._fit)

    @property
    def llnull(self) -> float:
        """The log-likelihood of one probability for all rows."""
        return statistics.llnull(self._fit)

    @property
    def prsquared(self) -> float:
        """McFadden's pseudo R-squared, ``1 - llf / llnull``."""
        return 1.0 - self.llf / self.llnull if self.llnull else np.nan

    @property
    def aic(self) -> float:
        """``-2 llf + 2 df_effective``."""
        return statistics.aic(self._fit)

    @property
    def bic(self) -> float:
        """``-2 llf + log(nobs) df_effective``."""
        return statistics.bic(self._fit)

    def compare_lr_test(self, restricted: CompoundLogitResults) -> tuple[float, float, int]:
        """Test a smaller model of the same rows against this one, by the likelihood ratio.

        Parameters
        ----------
        restricted : CompoundLogitResults

        Returns
        -------
        statistic, pvalue : float
        df : int

        Notes
        -----
        The p-value is from chi-squared. If the smaller model fixes a component at 0 or 1, that
        is on this model's boundary, chi-squared does not hold, and a warning says so.

        If this fit has a ``scale``, the p-value is that of ``statistic / (df scale)`` in F, and
        with ``use_t=False`` that of ``statistic / scale`` in chi-squared.
        """
        if not isinstance(restricted, CompoundLogitResults):
            raise TypeError(
                f"restricted must be a CompoundLogit fit, not {type(restricted).__name__}."
            )
        df = check_nested(self._fit, fit_of(restricted, "restricted"))
        statistic = max(2.0 * (self.llf - restricted.llf), 0.0)
        return statistic, self._fit.reference.joint_pvalue(statistic, df), df
