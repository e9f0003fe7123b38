"""Dose tables of two groups that share an asymptote, and a SciPy search that uses no clmodel."""

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit, xlog1py, xlogy

DOSES, TRIALS = np.array([0, 1, 2, 4, 8, 16, 32.0]), 20
# Which asymptotes differ between the groups.
MODELS = {"shared": {}, "lower": {"lower": "g"}, "upper": {"upper": "g"}}
_Z = np.log2(DOSES[1:]) - 2.5
_EDGE, _STEEPEST = 1e-10, 40.0


def draw(seed):
    """Counts of shape (groups, doses). The second group is level, except for every fourth seed."""
    rng = np.random.default_rng(seed)
    lower, upper = rng.uniform(0.02, 0.2), rng.uniform(0.75, 0.98)
    rise = expit(rng.uniform(0.7, 2, (2, 1)) * (_Z - rng.uniform(-1, 1, (2, 1))))
    p = lower + (upper - lower) * np.column_stack([np.zeros(2), rise])
    if seed % 4:
        p[1] = lower if seed % 4 < 3 else rng.uniform(0.05, 0.6)
    return rng.binomial(TRIALS, p)


def table(y):
    return pd.DataFrame(
        {"g": np.repeat(["a", "b"], 7), "dose": np.tile(DOSES, 2), "y": np.ravel(y)}
    )


def loglike(y, p):
    """The log-likelihood without the binomial coefficients."""
    return float(np.sum(xlogy(y, p) + xlog1py(TRIALS - y, -p)))


def search(y, model, starts=40):
    """The highest log-likelihood without a step, and the highest of all.

    Slopes run from exactly 0 and asymptotes are probabilities, so limits are bounds of a box.
    """
    y, rng = np.reshape(y, (2, 7)), np.random.default_rng(0)
    low, high = (np.eye(2) if name == model else np.ones((2, 1)) for name in ("lower", "upper"))
    split = 4 + low.shape[1]

    def objective(x):
        u = np.column_stack([np.zeros(2), expit(x[:2, None] * _Z + x[2:4, None])])
        a, b = (low @ x[4:split])[:, None], (high @ x[split:])[:, None]
        p = a + (b - a) * u
        score = y / p - (TRIALS - y) / (1 - p)
        along = (score * (b - a) * u * (1 - u))[:, 1:]
        levels = (score * (1 - u)).sum(1) @ low, (score * u).sum(1) @ high
        return -loglike(y, p), -np.concatenate([along @ _Z, along.sum(1), *levels])

    rates = low.shape[1] + high.shape[1]
    bounds = [(0, _STEEPEST)] * 2 + [(None, None)] * 2 + [(_EDGE, 1 - _EDGE)] * rates
    smooth = highest = -np.inf
    for _ in range(starts):
        slopes = np.exp(rng.uniform(-1.5, 2.5, 2))
        ends = rng.uniform(0.02, 0.3, low.shape[1]), rng.uniform(0.02, 0.98, high.shape[1])
        start = np.concatenate([slopes, slopes * rng.uniform(-3, 3, 2), *ends])
        options = {"ftol": 1e-14, "gtol": 1e-7, "maxiter": 300}
        end = minimize(objective, start, jac=True, bounds=bounds, options=options)
        highest = max(highest, -end.fun)
        # A step goes from one end towards the other with at most one dose between.
        eta = end.x[:2, None] * _Z + end.x[2:4, None]
        beyond = (eta.min(1) > 7) | (eta.max(1) < -7)
        if (beyond | ((np.abs(eta) < 7).sum(1) > 1)).all():
            smooth = max(smooth, -end.fun)
    return smooth, highest
