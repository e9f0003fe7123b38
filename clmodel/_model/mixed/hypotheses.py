"""Linear hypotheses about a mixed model, which must concern its fixed effects."""

from __future__ import annotations

import numpy as np

from clmodel._model.hypotheses import parse_constraints
from clmodel._model.mixed.record import MixedModel
from clmodel._types import Hypothesis


def about_fixed(model: MixedModel, given: Hypothesis) -> tuple[np.ndarray, np.ndarray]:
    """Return R and q for the fixed effects. The user's R may have columns for all parameters."""
    try:
        return parse_constraints(given, model.fixed.names)
    except ValueError:
        matrix, target = parse_constraints(given, model.names)
    size = len(model.fixed.names)
    if matrix[:, size:].any():
        name = model.names[size + int(matrix[:, size:].any(0).argmax())]
        raise ValueError(
            f"A Wald test does not hold for {name}. To test a random effect, fit the model "
            "without it and use compare_lr_test; conf_int gives its interval."
        )
    return matrix[:, :size], target
