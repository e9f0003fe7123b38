"""What to use in place of statsmodels' names that have no counterpart here."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar


class NotOfferedError(NotImplementedError, AttributeError):
    """Also an AttributeError, so that ``hasattr`` is false and table makers skip the name."""


def _each(advice: Mapping[str, str]) -> dict[str, str]:
    return {name: instead for names, instead in advice.items() for name in names.split()}


FOR_MODELS = _each(
    {
        "df_model df_resid scale": "the attribute of that name on the results of fit()",
        "score_test compare_score_test": "the results' wald_test",
        "cdf pdf": "predict",
        "summary params": "the attribute of that name on the results of fit()",
    }
)
FOR_RESULTS = _each(
    {
        "resid resid_generalized resid_working resid_anscombe resid_anscombe_scaled "
        "resid_anscombe_unscaled": "resid_response, resid_pearson or resid_deviance",
        "mu": "fittedvalues",
        "score_test im_ratio": "wald_test for a hypothesis, or goodness_of_fit for the model",
        "get_hat_matrix_diag": "get_influence().hat_matrix_diag",
        "get_distribution": "predict for the probabilities, or simulate for random responses",
        "info_criteria bic_llf bic_deviance": "aic and bic, or qic() for estimating equations",
        "pseudo_rsquared rsquared": "prsquared",
        "null_deviance set_null_options": "llnull and llr",
        "get_robustcov_results cov_robust cov_naive cov_robust_bc standard_errors": (
            "fit(cov_type=...), then cov_params() or bse"
        ),
        "fit_history mle_settings": "mle_retvals",
        "plot_added_variable plot_ceres_residuals plot_partial_residuals": "plot_residuals",
        "coef": "params",
    }
)
FOR_MIXED_RESULTS = _each(
    {
        "coef": "params, or cluster_params for each cluster",
        "fixef": "fe_params",
        "ranef": "random_effects",
        "random_effects_cov": "random_effects_se",
        "bse_fe bse_re": "bse",
        "summary2": "summary or summary_frame",
        "resid resid_dev resid_deviance": "resid_response or resid_pearson",
        "goodness_of_fit deviance pearson_chi2 plot_calibration plot_residuals": (
            "plot_clusters or resid_pearson to check the fit"
        ),
        "llnull llr llr_pvalue prsquared test_ordinary_logit": "compare_lr_test with a smaller fit",
        "profile plot_profile": 'conf_int(method="profile")',
    }
)


class Advises:
    """Answers a name in `_advice` with what to use instead."""

    _advice: ClassVar[Mapping[str, str]] = {}

    # Hidden from type checkers, which would otherwise accept any attribute.
    if not TYPE_CHECKING:

        def __getattr__(self, name):
            if name in self._advice:
                raise NotOfferedError(
                    f"{type(self).__name__} has no {name}. Use {self._advice[name]}."
                )
            # This raises the usual error, or the one that a property gave.
            return object.__getattribute__(self, name)
