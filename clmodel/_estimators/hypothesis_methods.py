"""The results' hypothesis tests."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults

from clmodel._estimators.analyses import Analyses
from clmodel._model import wald
from clmodel._resampling.adequacy import against_ordinary_logit
from clmodel._types import Hypothesis, Seed


class HypothesisMethods(Analyses):
    """Tests of a fit. A Wald test that rests on a parameter at a limit gives NaN."""

    def t_test(
        self, r_matrix: Hypothesis, cov_p: ArrayLike | None = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test linear combinations of the parameters one at a time.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Such as ``"upper.asthma = lower.asthma"``, a matrix R, or (R, q).
        cov_p : array_like, optional
            A covariance to use in place of the fit's.
        use_t : bool, optional
            Refer the statistics to t rather than the normal. The default is the fit's ``use_t``.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Examples
        --------
        >>> import clmodel as cl
        >>> assay = {"dose": [0, 1, 2, 4, 8, 16, 32], "dead": [4, 6, 11, 22, 36, 45, 49]}
        >>> res = cl.CompoundLogit.from_formula(
        ...     "dead ~ 1", assay, trials=50, biomarker="np.log(dose)", upper=1
        ... ).fit()
        >>> round(float(res.t_test("log_slope.Intercept = 0.5").pvalue), 2)
        0.32
        """
        return wald.t_test(self._fit, r_matrix, cov_p, use_t)

    def wald_test(
        self,
        r_matrix: Hypothesis,
        cov_p: ArrayLike | None = None,
        invcov: ArrayLike | None = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool | None = True,
    ) -> ContrastResults:
        """Test several linear hypotheses jointly.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Such as ``"lower.asthma = 0, upper.asthma = 0"``, a matrix R, or (R, q).
        cov_p : array_like, optional
            A covariance to use in place of the fit's.
        invcov : array_like, optional
            The inverse covariance of the contrasts, to use as it is.
        use_f : bool, optional
            Refer the statistic to F rather than chi-squared. The default is the fit's ``use_t``.
        df_constraints : int, optional
            The default is the number of independent hypotheses.
        scalar : bool
            False gives the statistic as a 1 x 1 array.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Examples
        --------
        >>> import numpy as np
        >>> import clmodel as cl
        >>> table = {"dose": [1, 2, 4, 8] * 2, "sex": list("FFFFMMMM")}
        >>> table["dead"] = [2, 5, 11, 17, 4, 10, 16, 19]
        >>> res = cl.CompoundLogit.from_formula(
        ...     "dead ~ sex + np.log(dose)", table, trials=20, lower=0, upper=1
        ... ).fit()
        >>> round(float(res.wald_test("threshold.sex[T.M] = 0").pvalue), 3)
        0.008
        """
        return wald.wald_test(self._fit, r_matrix, cov_p, invcov, use_f, df_constraints, scalar)

    def f_test(
        self, r_matrix: Hypothesis, cov_p: ArrayLike | None = None, invcov: ArrayLike | None = None
    ) -> ContrastResults:
        """Return `wald_test` in its F form.

        Parameters
        ----------
        r_matrix, cov_p, invcov
            As in ``wald_test``.
        """
        return self.wald_test(r_matrix, cov_p, invcov, use_f=True)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Hypothesis]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool | None = True,
    ) -> WaldTestResults:
        """Test each term of each component, and jointly a term that is in several.

        Parameters
        ----------
        skip_single : bool
            Leave out terms of one column.
        extra_constraints : list of (name, hypothesis), optional
            Further rows, each with a hypothesis as in ``wald_test``.
        combine_terms : list of str, optional
            For each, test all the terms whose names contain it.
        scalar : bool
            Accepted for statsmodels' sake; the table always holds scalars.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Rows such as ``lower.asthma`` are for one component, and ``asthma`` for all.

        Examples
        --------
        >>> import numpy as np
        >>> import clmodel as cl
        >>> table = {"dose": [1, 2, 4, 8] * 2, "sex": list("FFFFMMMM")}
        >>> table["dead"] = [2, 5, 11, 17, 4, 10, 16, 19]
        >>> res = cl.CompoundLogit.from_formula(
        ...     "dead ~ sex + np.log(dose)", table, trials=20, lower=0, upper=1
        ... ).fit()
        >>> res.wald_test_terms().table.round(3)
                                statistic  pvalue  df_constraint
        threshold.Intercept        28.552   0.000              1
        threshold.sex               7.003   0.008              1
        threshold.np.log(dose)     40.587   0.000              1
        """
        return wald.wald_test_terms(self._fit, skip_single, extra_constraints, combine_terms)

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | list[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> MultiCompResult:
        """Compare all pairs of a categorical term's levels.

        Parameters
        ----------
        term_name : str
            Such as ``"upper.C(site)"``. The component may be left out if only one has the term.
        method : str or list of str
            How to correct the p-values, as in statsmodels' ``multipletests``.
        alpha : float
            The level of the tests, and one minus that of the intervals.
        factor_labels : list of str, optional
            Names for the levels.

        Returns
        -------
        statsmodels.stats.contrast.MultiCompResult
            With the table in ``result_frame``.
        """
        return wald.t_test_pairwise(self._fit, term_name, method, alpha, factor_labels)

    def test_ordinary_logit(
        self, nrep: int = 999, *, rng: Seed = None, n_jobs: int | None = None
    ) -> pd.DataFrame:
        """Test whether logistic regression on the main formula would do.

        The simpler model keeps any other link, and any offset.

        Parameters
        ----------
        nrep : int
            The number of replicates.
        rng : int or Generator, optional
            A seed or a generator, to make the draws repeatable.
        n_jobs : int, optional
            As in joblib. It does not change the results.

        Returns
        -------
        DataFrame
            The rows pearson and likelihood_ratio, each with its statistic, its pvalue, that
            value's Monte Carlo standard error (mcse), and the number of failed replicates.

        Notes
        -----
        The null model is the first component alone, with asymptotes 0 and 1. These are on the
        boundary of the compound model, so the likelihood ratio is not chi-squared. Both
        statistics are instead compared with those of responses simulated from the null fit,
        with its estimated rho if there are clusters: p = (1 + as large) / (1 + replicates).
        Both use likelihood fits under independence, and the compound fit keeps this fit's
        penalty and constraints. A covariate that is only in the other components is not in
        the null model, so its effect too counts against it.

        Examples
        --------
        >>> import clmodel as cl
        >>> assay = {"dose": [1, 2, 3, 4, 5, 6, 7], "dead": [10, 11, 14, 26, 37, 40, 40]}
        >>> res = cl.CompoundLogit.from_formula("dead ~ dose", assay, trials=50).fit()
        >>> res.test_ordinary_logit(99, rng=0)[["statistic", "pvalue"]].round(2)
                          statistic  pvalue
        pearson                5.96    0.34
        likelihood_ratio       5.95    0.03
        """
        return against_ordinary_logit(self._fit, nrep, rng, n_jobs)
