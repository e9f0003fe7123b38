"""The log-likelihood and its derivatives in the user's parameters, without any penalty."""

from __future__ import annotations

import numpy as np

from clmodel._core.curve.mean import Mean
from clmodel._core.equations.objective import Equations, likelihood_terms, tail_hessian
from clmodel._model.record import Model
from clmodel._types import Params

_ONE = np.zeros(1, dtype=int)


@np.errstate(all="ignore")
def derivatives(model: Model, params: Params, observed: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the score, and the observed or the expected information."""
    theta, inverse = model.theta(params), model.structure.inverse
    equations = Equations(model.problem, model.responses, _ONE)
    _, score, information = (x[0] for x in equations.evaluate(theta[None], _ONE, observed))
    if observed:
        information = information - tail_hessian(model.problem, model.responses, theta)
    return score @ inverse, inverse.T @ information @ inverse


def row_terms(model: Model, params: Params) -> np.ndarray:
    """Return each row's term of the log-likelihood."""
    return _by_row(model, params, False) + model.log_constants


def row_scores(model: Model, params: Params) -> np.ndarray:
    """Return each row's term of the score, as (rows, parameters)."""
    return _by_row(model, params, True).T @ model.structure.inverse


@np.errstate(all="ignore")
def _by_row(model: Model, params: Params, derivative: bool) -> np.ndarray:
    theta, pieces = model.theta(params)[None], []
    for block in model.problem.blocks():
        mean = Mean(model.structure, block, theta)
        terms, by_component, *_ = likelihood_terms(
            mean, model.responses.take(_ONE, block.rows), False
        )
        pieces.append(mean.gradient(by_component)[0] if derivative else terms[0])
    return model.problem.unsort(np.concatenate(pieces, axis=-1))
