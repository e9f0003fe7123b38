"""The likelihood-ratio test of a fit against one probability for all rows."""

from __future__ import annotations

import numpy as np

from clmodel._model.fit import Fit
from clmodel._model.statistics import llf, llnull
from clmodel._warnings import warn

# A free threshold can chase noise, which chi-squared does not allow for. Between these p-values
# that may change the conclusion.
_DOUBTFUL = (1e-3, 0.1)


def llr(fit: Fit) -> float:
    """Return twice the gain in log-likelihood over one probability for all rows."""
    return 2.0 * (llf(fit) - llnull(fit))


def llr_pvalue(fit: Fit) -> float:
    """Return its p-value, on the effective number of parameters less those of the null."""
    structure = fit.model.structure
    # The null keeps the family's own parameters.
    kept = structure.size - structure.mean_size
    statistic, df = max(llr(fit), 0.0), fit.df_effective - 1.0 - kept
    if fit.status == "failed" or df <= 0:
        return np.nan
    if fit.model.about.n_groups is not None:
        warn("llr_pvalue takes the rows as independent, and this model has groups. Use wald_test.")
    pvalue = fit.reference.joint_pvalue(statistic, df)
    if len(fit.model.components) > 1 and _DOUBTFUL[0] < pvalue < _DOUBTFUL[1]:
        warn(
            f"llr_pvalue is {pvalue:.2g}, but with an estimated asymptote it can be several times "
            "too small. To test for a trend, fit with lower=0 and upper=1."
        )
    return pvalue
