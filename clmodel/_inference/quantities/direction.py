"""Whether a fit of the efficacy model in the linear form shows protection at all."""

from __future__ import annotations

from typing import cast

import numpy as np
import pandas as pd

from clmodel._core.curve.mean import Mean
from clmodel._inference.quantities.line import choose_variable
from clmodel._inference.quantities.rows import encode_rows
from clmodel._model.fit import Fit


@np.errstate(all="ignore")
def reversed_direction(fit: Fit) -> str | None:
    """Return a warning if the risk rises with the titre, so that the low end is the safer one.

    The linear form lets the threshold component fall, and the "efficacy" is then no such thing.
    """
    model = fit.model
    if (
        model.built_in != "efficacy"
        or model.structure.biomarker
        or fit.status in ("flat", "failed")
    ):
        return None
    try:
        variable = choose_variable(model, None)
    except ValueError:
        # With several numeric variables, there is no telling which is the titre.
        return None
    low, _, high, _ = model.typical[cast(str, variable)]
    block = encode_rows(model, pd.DataFrame({variable: [low, high]}))
    eta = Mean(model.structure, block, fit.estimates.limit).eta[0][0]
    if eta[1] >= eta[0]:
        return None
    return (
        f"The risk rises with {variable}, so high values do not protect and there is no efficacy "
        f"or protective level to report. If low values protect, move the term in {variable} "
        f"from the formula to biomarker=, and negate it, as in biomarker='I(-np.log({variable}))'."
    )
