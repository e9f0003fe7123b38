"""The goodness of fit: Pearson and deviance tests over the distinct patterns of covariates."""

from __future__ import annotations

import numpy as np
import pandas as pd

from clmodel._model.chi_squared import LEAST_EXPECTED, ChiSquared, over_patterns
from clmodel._model.fit import Fit
from clmodel._model.record import refuse_survey
from clmodel._warnings import warn


def goodness_table(fit: Fit) -> pd.DataFrame:
    """Return both tests, with a warning if they have no p-values."""
    found, obstacle = measure(fit)
    statistics = {"pearson": found.pearson, "deviance": found.deviance}
    if obstacle:
        warn(f"The goodness of fit has no p-value: {obstacle}.")
    table = pd.DataFrame(
        {
            "statistic": statistics.values(),
            "df": found.df,
            "pvalue": [np.nan if obstacle else found.pvalue(x) for x in statistics.values()],
            "note": "; ".join(filter(None, [obstacle or _caution(found), *_counting(found)])),
        },
        index=list(statistics),
    )
    table.attrs.update(cells=int(found.cells), parameters=found.parameters)
    return table


def measure(fit: Fit) -> tuple[ChiSquared, str]:
    """Return the statistics, and why chi-squared does not hold for them; "" if it does."""
    fit.require_success()
    refuse_survey(fit.model, "goodness_of_fit", "Look at plot_calibration(), or use wald_test.")
    found = over_patterns(fit)
    if fit.model.about.n_groups is not None:
        return found, "the tests take the trials as independent, and this model has groups"
    if fit.model.structure.extras:
        return found, "the dispersion is fitted to the same scatter that the tests would measure"
    if found.df <= 0:
        return found, "the fit has as many parameters as there are cells that can vary"
    if found.sparse:
        return found, f"the cells are too sparse ({_small(found)}), so use plot_calibration()"
    return found, ""


def _small(found: ChiSquared) -> str:
    return f"{found.small:.0f} of {found.cells:.0f} expect under {LEAST_EXPECTED:g} of one outcome"


def _caution(found: ChiSquared) -> str:
    return f"rough, since some cells are sparse ({_small(found)})" if found.small else ""


def _counting(found: ChiSquared) -> list[str]:
    """Say what the degrees of freedom leave out."""
    left_out = {"parameter{} at a limit": found.at_limit, "cell{} fitted at 0 or 1": found.certain}
    parts = [f"{n:.0f} {what.format('s' * (n != 1))}" for what, n in left_out.items() if n]
    return [f"df leaves out {' and '.join(parts)}"] if parts else []
