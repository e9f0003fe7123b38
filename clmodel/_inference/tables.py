"""Tables of quantities with their intervals."""

from __future__ import annotations

import numpy as np
import pandas as pd

from clmodel._inference.intervals.base import Method
from clmodel._inference.intervals.delta import working_estimates
from clmodel._inference.quantities.base import Quantity
from clmodel._inference.quantities.direction import reversed_direction
from clmodel._inference.quantities.rows import labelled
from clmodel._model.cautions import is_level_throughout
from clmodel._model.fit import Fit
from clmodel._options import probability
from clmodel._warnings import warn

FIGURES = ["estimate", "se", "ci_lower", "ci_upper"]
# A lower end under this is 0 but for rounding.
_ANY_PROTECTION = 1e-4


@np.errstate(all="ignore")
def report(fit: Fit, quantity: Quantity, method: Method, alpha: float) -> pd.DataFrame:
    """Return the labels with the columns estimate, se, ci_lower and ci_upper."""
    alpha, interval = probability("alpha", alpha), method.chosen(len(quantity))
    estimate = quantity.back(working_estimates(fit, quantity))
    figures = (estimate, interval.errors(quantity), *interval.ends(quantity, alpha))
    table = labelled(quantity.labels, dict(zip(FIGURES, figures)))
    table.attrs["method"] = interval.name
    return table


def efficacy_table(fit: Fit, quantity: Quantity, method: Method, alpha: float) -> pd.DataFrame:
    """Return `report`, unless the fit runs the wrong way for there to be any protection."""
    table = report(fit, quantity, method, alpha)
    if (message := reversed_direction(fit)) is not None:
        warn(message)
        table[FIGURES] = np.nan
    elif is_level_throughout(fit) and (table.ci_lower > _ANY_PROTECTION).any():
        warn(
            "The response is flat, so the data show no protection. This interval excludes 0 only "
            "because it does not allow for the search over thresholds."
        )
    return table
