"""A mixed fit's hypothesis tests."""

from __future__ import annotations

from collections.abc import Sequence

from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults

from clmodel._estimators.logit_results import CompoundLogitResults
from clmodel._estimators.mixed.base import MixedAnalyses
from clmodel._inference.mixed.nesting import asymptotic_pvalue, compare
from clmodel._model import wald
from clmodel._model.mixed.hypotheses import about_fixed
from clmodel._resampling.mixed import simulated_pvalue
from clmodel._types import Hypothesis, Seed


class MixedTests(MixedAnalyses):
    """Wald tests of the fixed effects, and likelihood-ratio tests of any."""

    def t_test(self, r_matrix: Hypothesis, use_t: bool | None = None) -> ContrastResults:
        """Test linear combinations of the fixed effects one at a time.

        Parameters
        ----------
        r_matrix, use_t
            As in `CompoundLogitResults.t_test`.
        """
        return wald.t_test(self._fit.typical, about_fixed(self._fit.model, r_matrix), None, use_t)

    def wald_test(
        self, r_matrix: Hypothesis, *, use_f: bool | None = None, scalar: bool | None = True
    ) -> ContrastResults:
        """Test several linear hypotheses about the fixed effects jointly.

        Parameters
        ----------
        r_matrix, use_f, scalar
            As in `CompoundLogitResults.wald_test`.
        """
        hypothesis = about_fixed(self._fit.model, r_matrix)
        return wald.wald_test(self._fit.typical, hypothesis, use_f=use_f, scalar=scalar)

    def f_test(self, r_matrix: Hypothesis) -> ContrastResults:
        """Return `wald_test` in its F form.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As in `wald_test`.
        """
        return self.wald_test(r_matrix, use_f=True)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Hypothesis]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool | None = True,
    ) -> WaldTestResults:
        """Test each fixed term of each component, and jointly a term that is in several.

        Parameters
        ----------
        skip_single, extra_constraints, combine_terms, scalar
            As in `CompoundLogitResults.wald_test_terms`.
        """
        extra = [(k, about_fixed(self._fit.model, given)) for k, given in extra_constraints or []]
        return wald.wald_test_terms(self._fit.typical, skip_single, extra, combine_terms)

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
        term_name, method, alpha, factor_labels
            As in `CompoundLogitResults.t_test_pairwise`.
        """
        return wald.t_test_pairwise(self._fit.typical, term_name, method, alpha, factor_labels)

    def compare_lr_test(
        self,
        restricted: MixedTests | CompoundLogitResults,
        *,
        nrep: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
    ) -> tuple[float, float, int]:
        """Test a smaller model of the same rows against this one, by the likelihood ratio.

        Parameters
        ----------
        restricted : CompoundMixedResults or CompoundLogitResults
            It may have fewer fixed effects, fewer random effects, or no random effects.
        nrep : int, optional
            Take the p-value from so many samples simulated from `restricted`. That is needed if
            this model has two or three more random effects.
        rng : int or Generator, optional
            For `nrep`.
        n_jobs : int, optional
            For `nrep`, as in joblib. It does not change the results.

        Returns
        -------
        statistic, pvalue : float
        df : int
            The number of further parameters.

        Notes
        -----
        With the same random effects, the p-value is from chi-squared on df. A variance cannot
        be negative, so with one more effect it is from an even mixture of chi-squared on df and
        on df - 1. ``use_t`` does not change either.

        References
        ----------
        Stram, D. O. and Lee, J. W. (1994). Variance components testing in the longitudinal
        mixed effects model. *Biometrics*, 50, 1171-1177.
        """
        if not isinstance(restricted, MixedTests | CompoundLogitResults):
            raise TypeError(
                "restricted must be a CompoundMixed or CompoundLogit fit, not "
                f"{type(restricted).__name__}."
            )
        full, small = self._fit, restricted._fit
        statistic, df, added = compare(full, small)
        if nrep is not None:
            return statistic, simulated_pvalue(full, small, statistic, nrep, rng, n_jobs), df
        if not (rng is None and n_jobs is None):
            raise ValueError("rng and n_jobs are options of a simulated test: give nrep too.")
        return statistic, asymptotic_pvalue(full, small, statistic, df, added), df
