"""A slow, plain model of tanks of counts, with any link, offset and family. No clmodel here."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from link_functions import DISTRIBUTIONS, shape
from scipy import optimize, special


def tanks(seed=0, rho=0.06, size=30):
    """Four tanks at each of eight doses, in 16 sites and two strata."""
    rng = np.random.default_rng(seed)
    z, days = np.tile([-7, -4, -2, -1, 0, 0.7, 1.4, 2.3], 4), rng.uniform(5, 15, 32)
    p = 0.3 + 0.7 * special.ndtr(0.9 * z + np.log(days / 10))
    if rho:
        p = rng.beta(p * (1 / rho - 1), (1 - p) * (1 / rho - 1))
    n, site = rng.integers(size - 8, size, 32), rng.permutation(32) % 16
    columns = {"dead": rng.binomial(n, p), "n": n, "z": z, "days": days, "site": site}
    weights = {"copies": rng.integers(1, 4, 32), "weight": rng.uniform(50, 200, 32)}
    return pd.DataFrame({**columns, **weights, "stratum": site % 2})


def jacobian(function, x, h=1e-4):
    """Central differences, with the parameters on the last axis."""
    return np.stack([(function(x + s) - function(x - s)) / (2 * h) for s in h * np.eye(len(x))], -1)


@dataclass
class Dense:
    """The mean lower + (1 - lower) F. Parameters: F's two, the lower's logit, then rho's logit."""

    data: pd.DataFrame
    link: str = "logit"
    biomarker: bool = False
    offset: np.ndarray | float = 0.0

    def __post_init__(self):
        self.y, self.n, self.z = (self.data[name].to_numpy(float) for name in ("dead", "n", "z"))
        self.median = DISTRIBUTIONS[self.link].median()

    def mean(self, params):
        a, b, lower = params[0], params[1], special.expit(params[2])
        eta = np.exp(a) * (self.z - b) + self.median if self.biomarker else a + b * self.z
        p = lower + (1 - lower) * shape(self.link, eta + self.offset)[0]
        return np.minimum(p, 1 - 1e-15)

    def log_chance(self, params, y):
        n, p = self.n, self.mean(params)
        choices = special.gammaln(n + 1) - special.gammaln(y + 1) - special.gammaln(n - y + 1)
        if len(params) == 3:
            return choices + special.xlogy(y, p) + special.xlog1py(n - y, -p)
        a, b = p * np.exp(-params[3]), (1 - p) * np.exp(-params[3])
        return choices + special.betaln(a + y, b + n - y) - special.betaln(a, b)

    def terms(self, params):
        return self.log_chance(params, self.y)

    def scores(self, params):
        return jacobian(self.terms, params)

    def information(self, params, weights=1.0):
        """The expected information, summed over every outcome of every row."""
        outcomes = np.arange(self.n.max() + 1)[:, None]
        y = np.minimum(outcomes, self.n)
        chance = np.exp(self.log_chance(params, y)) * (outcomes <= self.n) * weights
        scores = jacobian(lambda x: self.log_chance(x, y), params)
        return np.einsum("yi,yij,yik->jk", chance, scores, scores)

    def profile(self, params, j, value):
        """The highest log-likelihood near `params` with parameter j at `value`."""

        def loss(rest):
            return -self.terms(np.insert(rest, j, value)).sum()

        return -optimize.minimize(loss, np.delete(params, j), method="BFGS").fun

    def gee(self, params, rho, copies):
        """Each site's score and the total information, under an exchangeable correlation."""
        p, gradient = self.mean(params), jacobian(self.mean, params)
        n, residual = self.n * copies, self.y / self.n - p
        sd, scores, information = np.sqrt(p * (1 - p)), [], 0.0
        for site in np.unique(self.data.site):
            rows = np.flatnonzero(self.data.site == site)
            # The covariance of the rows' proportions.
            correlation = rho + np.diag((1 - rho) / n[rows])
            inverse = np.linalg.inv(correlation) / np.outer(sd[rows], sd[rows])
            scores.append(gradient[rows].T @ inverse @ residual[rows])
            information = information + gradient[rows].T @ inverse @ gradient[rows]
        return np.array(scores), information
