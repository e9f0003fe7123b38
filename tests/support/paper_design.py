"""The design of the paper's simulation, at any size."""

import numpy as np

import clmodel as cl

TRUTH = np.array([3.0, 0.0, np.log(0.25 / 0.75), 0.0, np.log(0.75 / 0.25), -2.0])
RHO = 0.1


def covariates(n, seed, cluster=5):
    """The biomarker, the asymptotes' design and clusters of random rows."""
    rng = np.random.default_rng(seed)
    z = rng.uniform(-1, 1, n)
    x = np.column_stack([np.ones(n), rng.random(n) < 0.5])
    return z, x, rng.permutation(n) // cluster


def logit(y, z, x, groups=None, **options):
    return cl.CompoundLogit(y, None, biomarker=z, lower=x, upper=x, groups=groups, **options)


def gee(y, z, x, groups):
    return cl.CompoundGEE(y, None, groups, biomarker=z, lower=x, upper=x)


def sample(n, seed, cluster=5, rho=RHO):
    """A response, with its covariates and clusters."""
    z, x, groups = covariates(n, seed, cluster)
    model = logit(np.zeros(n), z, x, groups if rho else None)
    return model.simulate(TRUTH, rho=rho, rng=seed + 1)[0].astype(float), z, x, groups
