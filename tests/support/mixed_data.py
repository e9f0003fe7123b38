"""Clustered data for the mixed model, and its likelihood on a plain fine grid."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, logit, logsumexp, xlogy
from scipy.stats import binom

import clmodel as cl

GLMER = json.loads((Path(__file__).parents[1] / "reference" / "glmer.json").read_text())
LEVELS = [0.5, 1, 2, 3, 4, 8, 16]


def observers(seed, subjects=20, n=40, sd=(0.35, 0, 0), lower=0.5, upper=0.97, within=False):
    """Counts `y` of `n`. `sd` is that of the threshold, the log slope and the upper logit."""
    rng = np.random.default_rng(seed)
    grid = [range(subjects), [0, 1] if within else [0], LEVELS]
    data = pd.MultiIndex.from_product(grid, names=["subject", "condition", "x"]).to_frame(False)
    if not within:
        data["condition"] = data.subject % 2
    place, slope, top = (rng.normal(size=(subjects, 3)) * sd)[data.subject].T
    t = expit(2.5 * np.exp(slope) * (np.log(data.x / 3) - 0.3 * data.condition - place))
    p = lower + (expit(logit(upper) + top) - lower) * t
    return data.assign(n=n, y=rng.binomial(n, p))


def mixed(data, formula="y ~ condition", **options):
    options = {"trials": "n", "biomarker": "np.log(x)", "lower": 0.5, **options}
    return cl.CompoundMixed.from_formula(formula, "subject", data, **options)


def normal_grid(covariance, points):
    """Evenly spaced effects as (effects, nodes, 1), and the logs of their weights."""
    axis = np.linspace(-7, 7, points)
    u = np.array([x.ravel() for x in np.meshgrid(*[axis] * len(covariance))])
    u = u[:, (u**2).sum(0) < 49.01]
    amounts, axes = np.linalg.eigh(covariance)
    log_weights = -0.5 * (u**2).sum(0)
    return (axes * np.sqrt(amounts.clip(0)) @ u)[:, :, None], log_weights - logsumexp(log_weights)


def grid_terms(data, curve, covariance, points):
    """The log of each node's part in each cluster's likelihood; `curve` maps effects to P."""
    effects, log_weights = normal_grid(np.atleast_2d(covariance), points)
    p, y, n = curve(*effects), data.y.to_numpy(), data.n.to_numpy()
    rows = xlogy(y, p) + xlogy(n - y, 1 - p) + binom.logpmf(y, n, 0.5) + n * np.log(2)
    starts = np.flatnonzero(np.diff(data.subject, prepend=-1))
    return np.add.reduceat(rows, starts, axis=1) + log_weights[:, None], effects


def grid_loglike(data, curve, covariance, points):
    return logsumexp(grid_terms(data, curve, covariance, points)[0], axis=0).sum()


def newton(function, x, h=1e-3):
    """The step to the maximum, and the standard errors, by central differences."""
    x, eye = np.asarray(x, float), h * np.eye(len(x))
    centre, (up, down) = (
        function(x),
        (np.array([function(x + s * e) for e in eye]) for s in (1, -1)),
    )
    own = up + down - 2 * centre
    hessian = np.diag(own)
    for j, k in zip(*np.triu_indices(len(x), 1)):
        both = function(x + eye[j] + eye[k]) + function(x - eye[j] - eye[k]) - 2 * centre
        hessian[j, k] = hessian[k, j] = (both - own[j] - own[k]) / 2
    covariance = np.linalg.inv(-hessian / h**2)
    return covariance @ (up - down) / (2 * h), np.sqrt(covariance.diagonal())
