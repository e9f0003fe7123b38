"""The results of a fit by maximum likelihood."""

from __future__ import annotations

import numpy as np

from clmodel._estimators.influence import InfluenceResults
from clmodel._estimators.results import CompoundResults, fit_of
from clmodel._inference import null_test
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
    def llr(self) -> float:
        """The likelihood-ratio statistic against one probability: ``2 (llf - llnull)``."""
        return null_test.llr(self._fit)

    @property
    def llr_pvalue(self) -> float:
        """The p-value of `llr` in chi-squared on `df_model`, or in F with a ``scale``.

        It is only a guide if an asymptote is estimated, since a flat response leaves the
        threshold undefined. It can then be too small, and one between 0.001 and 0.1 warns.
        """
        return null_test.llr_pvalue(self._fit)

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

    def get_influence(self) -> InfluenceResults:
        """Return each row's leverage, Cook's distance and effect on the estimates.

        Returns
        -------
        InfluenceResults
            With statsmodels' ``hat_matrix_diag``, ``cooks_distance``, ``resid_studentized``,
            ``d_params``, ``dfbetas`` and ``summary_frame()``.

        Notes
        -----
        A row of counts is left out whole, and of a row with a frequency weight, one copy. The
        measures use the expected information, and take one step from the fit with any limit held
        still. They do not show a row without which the fit would jump to another maximum.

        References
        ----------
        Pregibon, D. (1981). Logistic regression diagnostics. *Annals of Statistics*, 9, 705-724.

        Examples
        --------
        >>> import numpy as np
        >>> import clmodel as cl
        >>> table = {"dose": [0, 10, 30, 100, 300], "tumours": [4, 6, 11, 27, 44]}
        >>> res = cl.CompoundLogit.from_formula(
        ...     "tumours ~ 1", table, trials=50, biomarker="np.log(dose)", upper=1
        ... ).fit()
        >>> res.get_influence().hat_matrix_diag.round(2)
        array([0.7 , 0.37, 0.6 , 0.57, 0.76])
        """
        return InfluenceResults(self._fit)

    def compare_lr_test(self, restricted: CompoundLogitResults) -> tuple[float, float, int]:
        """Test a smaller model of the same rows against this one, by the likelihood ratio.

        Parameters
        ----------
        restricted : CompoundLogitResults
            The fit of the smaller model.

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

        References
        ----------
        Self, S. G. and Liang, K.-Y. (1987). Asymptotic properties of maximum likelihood estimators
        and likelihood ratio tests under nonstandard conditions. *Journal of the American
        Statistical Association*, 82, 605-610.

        Examples
        --------
        >>> import numpy as np
        >>> import clmodel as cl
        >>> table = {"dose": [1, 2, 4, 8] * 2, "sex": list("FFFFMMMM")}
        >>> table["dead"] = [2, 5, 11, 17, 4, 10, 16, 19]
        >>> res = cl.CompoundLogit.from_formula(
        ...     "dead ~ sex + np.log(dose)", table, trials=20, lower=0, upper=1
        ... ).fit()
        >>> pooled = res.model.fit_constrained("threshold.sex[T.M] = 0")
        >>> statistic, pvalue, df = res.compare_lr_test(pooled)
        >>> round(statistic, 2), round(pvalue, 3), df
        (7.46, 0.006, 1)
        """
        if not isinstance(restricted, CompoundLogitResults):
            raise TypeError(
                f"restricted must be a CompoundLogit fit, not {type(restricted).__name__}. "
                "To test random effects, call compare_lr_test on the CompoundMixed fit."
            )
        df = check_nested(self._fit, fit_of(restricted, "restricted"))
        statistic = max(2.0 * (self.llf - restricted.llf), 0.0)
        return statistic, self._fit.reference.joint_pvalue(statistic, df), df
