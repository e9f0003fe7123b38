"""How much clusters inflate the likelihood ratios that decide a fit's status."""

from __future__ import annotations

import numpy as np

from clmodel._core.curve.problem import Problem, Responses
from clmodel._core.equations.limits import Directions
from clmodel._core.equations.objective import Equations
from clmodel._core.equations.sandwich import sandwich
from clmodel._core.records import STATUSES, Estimates, Settings
from clmodel._core.search.tuning import FLAT_TEST_SIZE

# The covariances that take the rows as independent, though the model has clusters.
_IGNORE_CLUSTERS = (None, "naive", "observed", "HC0", "HC1")
# Independent rows often give an estimate up to this, so a smaller one counts as no effect.
_LEAST_EFFECT = 1.5


@np.errstate(all="ignore")
def clusters_effect(
    problem: Problem, responses: Responses, settings: Settings, fit: Estimates
) -> float:
    """Return the mean design effect of one fit if that could change its status, or else 1."""
    ignored = problem.sizes is None or settings.cov_type in _IGNORE_CLUSTERS
    if ignored or settings.penalty is not None or fit.status[0] >= STATUSES.index("flat"):
        return 1.0
    one, estimated = np.zeros(1, dtype=int), settings.estimated(problem.structure.size)
    cutoff = settings.reference.cutoff(FLAT_TEST_SIZE / np.log(problem.n), estimated)
    # The effect that would bring the flat model, or a smooth curve beside a step, within reach.
    needed = 1.0 if fit.status[0] == STATUSES.index("step") else 2 * fit.flat_gap[0] / cutoff
    if needed > np.add.reduceat(responses.sizes[0], problem.starts).max():
        return 1.0
    theta = fit.candidates.pick().theta
    plain = Equations(problem, responses, one, constraint=settings.constraint)
    directions = Directions.of(plain, theta, one, plain.evaluate(theta, one, False)[2])
    # Along the known directions, the variance under independence is 1.
    variances = sandwich("robust", plain, theta, directions, estimated)[0].diagonal()
    effect = float(variances.sum() / directions.known[0].any(0).sum())
    return effect if effect > max(needed, _LEAST_EFFECT) else 1.0
