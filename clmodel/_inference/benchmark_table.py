"""The table of benchmark doses, with their one-sided limits."""

from __future__ import annotations

from numbers import Real

import numpy as np
import pandas as pd

from clmodel._inference.intervals.auto import Auto
from clmodel._inference.intervals.base import Method
from clmodel._inference.intervals.delta import on_curve
from clmodel._inference.intervals.profile import Profile
from clmodel._inference.level_tables import level_table, why_none
from clmodel._inference.quantities.benchmark import BenchmarkDose
from clmodel._inference.quantities.rows import labelled
from clmodel._inference.tables import FIGURES
from clmodel._model.fit import Fit
from clmodel._options import probability

_STEP = "the fit is a step, so the bmd is placed only by its gap: report the bmdl"


def benchmark_table(fit: Fit, dose: BenchmarkDose, method: Method, alpha: float) -> pd.DataFrame:
    """Return bmd, bmdl, bmdu and a note. Each limit leaves out `alpha` on its own side."""
    if isinstance(alpha, Real) and alpha >= 0.5:
        raise ValueError(
            f"alpha is what each one-sided limit leaves out (0.05 for 95%), so it must be under "
            f"0.5, not {alpha!r}."
        )
    alpha = probability("alpha", alpha)
    if isinstance(method, Auto):
        if fit.model.held is None:
            raise ValueError(
                "The profile limits of a benchmark dose need the data, which was removed from "
                'these results. method="delta" does not.'
            )
        # Regulators expect profile limits, even where the delta method would do.
        method = Profile(fit)
    reasons = _why_none(fit, dose)
    found = level_table(fit, dose, method, 2.0 * alpha, reasons)
    notes = found["note"].to_numpy(object, copy=True)
    if found.attrs["method"] not in ("delta", "fieller"):
        notes[(reasons == "") & on_curve(fit, dose, "step")] = _STEP
    estimate, _, lower, upper = found[FIGURES].to_numpy().T
    columns = {"risk": dose.risk, "bmd": estimate, "bmdl": lower, "bmdu": upper, "note": notes}
    table = labelled(dose.labels, columns)
    table.attrs["method"] = found.attrs["method"]
    return table


@np.errstate(all="ignore")
def _why_none(fit: Fit, dose: BenchmarkDose) -> np.ndarray:
    reasons = why_none(fit, dose)
    predictors = (dose.loadings @ fit.estimates.limit.T).swapaxes(0, 1)
    falls = dose.falls(predictors, np.arange(len(dose)))[:, 0] & ~on_curve(fit, dose, "flat")
    reasons[falls] = (
        f"unreachable: the risk falls with {dose.line.variable}; if the fall is the harm, model "
        "the other outcome"
    )
    return reasons
