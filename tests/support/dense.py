"""The paper's equations for 0/1 rows, with dense n x n matrices. Slow and plain on purpose.

Nothing here comes from clmodel. A model is a function ``mean(theta) -> (n,)`` that accepts complex
theta, so derivatives are exact without being written out. In the paper's notation:

    Gamma = d mean / d theta        tau = mean (1 - mean)
    W = tau^1/2 R tau^1/2           Omega = Gamma' W^-1 Gamma
    G = Gamma' W^-1 (y - mean)      G - lam B (theta - c) = 0

Throughout, ``R=None`` is independence, ``B=None`` the identity and ``c=None`` zero, and
``constraints=(A, b)`` means A theta = b.
"""

import numpy as np
from scipy.linalg import null_space

# Means


def expit(eta):
    # SciPy's refuses complex numbers. Splitting on the sign avoids overflow.
    positive = np.real(eta) > 0
    small = np.exp(np.where(positive, -eta, eta))
    return np.where(positive, 1, small) / (1 + small)


def compound_mean(func, threshold, *others, biomarker=None, slope=None):
    """The mean ``func(u_1, ..., u_m)``. Each of `others` is a design or a fixed probability.

    With a `biomarker` (its values), `threshold` is the design without it, and the coefficients of
    `slope` (a design; by default an intercept) come first in theta.
    """
    n = len(threshold)
    if biomarker is not None:
        z = np.asarray(biomarker, dtype=float)
        finite = np.isfinite(z)
        slope = np.ones(n) if slope is None else slope

    def mean(theta):
        used = 0

        def linear(design):
            nonlocal used
            design = np.asarray(design, dtype=float).reshape(n, -1)
            used += design.shape[1]
            return design @ theta[used - design.shape[1] : used]

        theta = np.asarray(theta)
        if biomarker is None:
            first = expit(linear(threshold))
        else:
            steepness = np.exp(linear(slope))
            eta = steepness * (np.where(finite, z, 0) - linear(threshold))
            first = np.where(finite, expit(eta), z > 0)
        rest = [spec if np.isscalar(spec) else expit(linear(spec)) for spec in others]
        assert used == len(theta), f"the designs have {used} columns"
        return func(first, *rest)

    return mean


def asymptote_mean(threshold, lower, upper, *, biomarker=None, slope=None):
    def func(t, low, high):
        return low * (1 - t) + high * t

    return compound_mean(func, threshold, lower, upper, biomarker=biomarker, slope=slope)


def efficacy_mean(threshold, efficacy, exposure, *, biomarker=None, slope=None):
    def func(t, protection, risk):
        return risk * (1 - protection * t)

    return compound_mean(func, threshold, efficacy, exposure, biomarker=biomarker, slope=slope)


def jacobian(mean, theta):
    steps = 1e-30j * np.eye(len(theta))
    return np.column_stack([mean(np.asarray(theta) + step).imag for step in steps]) / 1e-30


# Correlation


def _tau(mean, theta):
    # A dose of 0 on an asymptote fixed at 0 or 1 has no variance, gradient or residual. Any
    # positive value in its place gives the limit, in which its Pearson residual is 0.
    p = mean(theta)
    return np.where((p == 0) | (p == 1), 1, p * (1 - p))


def _same(groups):
    groups = np.asarray(groups)
    return groups[:, None] == groups


def _lags(time):
    time = np.asarray(time, dtype=float)
    return np.abs(time[:, None] - time)


def exchangeable(groups, rho):
    R = _same(groups) * float(rho)
    np.fill_diagonal(R, 1)
    return R


def ar1(groups, time, rho):
    same = _same(groups)
    return same * float(rho) ** (same * _lags(time))


def estimate_rho(mean, theta, y, groups, *, time=None, n_params=None):
    """Products of Pearson residuals within clusters, summed, over pairs minus parameters.

    With `time`, only pairs one unit apart count: the same estimator for AR(1).
    """
    pearson = (np.asarray(y) - mean(theta)) / np.sqrt(_tau(mean, theta))
    pairs = np.triu(_same(groups), 1)
    if time is not None:
        pairs &= _lags(time) == 1
    n_params = len(theta) if n_params is None else n_params
    return np.outer(pearson, pearson)[pairs].sum() / (pairs.sum() - n_params)


def variance(mean, theta, R=None):
    sd = np.sqrt(_tau(mean, theta))
    return np.diag(sd**2) if R is None else sd[:, None] * R * sd


# Estimating equations


def loglike(mean, theta, y):
    p = mean(theta)
    return np.log(np.where(np.asarray(y) == 1, p, 1 - p)).sum()


def _weighted(mean, theta, R):
    """W^-1 Gamma."""
    gamma = jacobian(mean, theta)
    if R is None:
        return gamma / _tau(mean, theta)[:, None]
    return np.linalg.solve(variance(mean, theta, R), gamma)


def score(mean, theta, y, R=None):
    return _weighted(mean, theta, R).T @ (np.asarray(y) - mean(theta))


def information(mean, theta, R=None):
    return jacobian(mean, theta).T @ _weighted(mean, theta, R)


def observed_information(mean, theta, y):
    # The score has used up the complex step. A fourth-order difference is good to about 1e-9, and
    # sizing it by each parameter's effect on the logit of the mean makes that so in any units.
    theta = np.asarray(theta, dtype=float)
    sizes = 2e-4 / np.maximum(np.abs(_weighted(mean, theta, None)).max(axis=0), 1e-2)
    weights = {-2: 1 / 12, -1: -8 / 12, 1: 8 / 12, 2: -1 / 12}
    rows = [
        sum(weight * score(mean, theta + k * size * axis, y) for k, weight in weights.items())
        / size
        for size, axis in zip(sizes, np.eye(len(theta)))
    ]
    return -(np.array(rows) + np.array(rows).T) / 2


def _ridge(k, lam, B):
    return lam * (np.eye(k) if B is None else np.asarray(B))


def _bread(omega, lam=0.0, B=None, constraints=None):
    """(Omega + lam B)^-1, within the directions that the constraints leave free."""
    k = len(omega)
    free = np.eye(k) if constraints is None else null_space(np.atleast_2d(constraints[0]))
    return free @ np.linalg.solve(free.T @ (omega + _ridge(k, lam, B)) @ free, free.T)


def solve(mean, y, start, R=None, *, lam=0.0, B=None, c=None, constraints=None, maxiter=500):
    """The root of G - lam B (theta - c) that scoring reaches from `start`. It does not search."""
    y, theta = np.asarray(y), np.array(start, dtype=float)
    ridge = _ridge(len(theta), lam, B)
    c = 0 if c is None else np.asarray(c)
    if constraints is not None:
        A, b = np.atleast_2d(constraints[0]), constraints[1]
        theta -= np.linalg.pinv(A) @ (A @ theta - b)

    damping, previous = 1.0, np.zeros(len(theta))
    inverse = None if R is None else np.linalg.inv(R)
    for _ in range(maxiter):
        gamma, sd = jacobian(mean, theta), np.sqrt(_tau(mean, theta))[:, None]
        weighted = (gamma / sd if R is None else inverse @ (gamma / sd)) / sd
        equations = weighted.T @ (y - mean(theta)) - ridge @ (theta - c)
        omega = gamma.T @ weighted
        step = _bread(omega, lam, B, constraints) @ equations
        metric = omega + ridge
        length = np.sqrt(abs(step @ metric @ step))  # in standard errors
        if length < 1e-10:
            return theta
        # Scoring oscillates where the observed information is well above the expected.
        if step @ metric @ previous < -0.5 * (previous @ metric @ previous):
            damping /= 2
        theta, previous = theta + damping * step / max(1, length), step
    raise RuntimeError(f"no root after {maxiter} steps; the last was {length:.1e} standard errors")


# Covariances. `options` are lam, B and constraints. Each is bread @ meat @ bread with the ridge in
# the bread alone, so without a ridge the first three collapse to an inverse information.


def _sandwich(omega, meat, **options):
    bread = _bread(omega, **options)
    return bread @ meat @ bread


def cov_quasi(mean, theta, R, **options):
    omega = information(mean, theta, R)
    return _sandwich(omega, omega, **options)


def cov_naive(mean, theta, **options):
    return cov_quasi(mean, theta, None, **options)


def cov_observed(mean, theta, y, **options):
    omega = observed_information(mean, theta, y)
    return _sandwich(omega, omega, **options)


def cov_sandwich(mean, theta, R, **options):
    """The paper's sandwich for the independence fit: W = diag(tau), and V from R."""
    weighted = _weighted(mean, theta, None)
    meat = weighted.T @ variance(mean, theta, R) @ weighted
    return _sandwich(information(mean, theta), meat, **options)


def _empirical_meat(weighted, residual, groups):
    return weighted.T @ (_same(groups) * np.outer(residual, residual)) @ weighted


def cov_liang_zeger(mean, theta, y, groups, R=None, **options):
    meat = _empirical_meat(_weighted(mean, theta, R), np.asarray(y) - mean(theta), groups)
    return _sandwich(information(mean, theta, R), meat, **options)


def leverage(mean, theta, R=None, **options):
    """H = Gamma (Omega + lam B)^-1 Gamma' W^-1."""
    bread = _bread(information(mean, theta, R), **options)
    return jacobian(mean, theta) @ bread @ _weighted(mean, theta, R).T


def cov_mancl_derouen(mean, theta, y, groups, R=None, **options):
    """Liang-Zeger, with each cluster's residuals multiplied by (I - H_gg)^-1."""
    blocks = _same(groups) * leverage(mean, theta, R, **options)
    residual = np.linalg.solve(np.eye(len(y)) - blocks, np.asarray(y) - mean(theta))
    meat = _empirical_meat(_weighted(mean, theta, R), residual, groups)
    return _sandwich(information(mean, theta, R), meat, **options)


def _likelihood_sandwich(mean, theta, y, groups, **options):
    meat = _empirical_meat(_weighted(mean, theta, None), np.asarray(y) - mean(theta), groups)
    return _sandwich(observed_information(mean, theta, y), meat, **options)


def cov_hc0(mean, theta, y, **options):
    return _likelihood_sandwich(mean, theta, y, np.arange(len(y)), **options)


def cov_cluster(mean, theta, y, groups, **options):
    """With statsmodels' correction G / (G - 1) (N - 1) / (N - k), k the free parameters."""
    n, clusters, k = len(y), len(set(groups)), len(theta)
    if options.get("constraints") is not None:
        k -= np.linalg.matrix_rank(np.atleast_2d(options["constraints"][0]))
    correction = clusters / (clusters - 1) * (n - 1) / (n - k)
    return correction * _likelihood_sandwich(mean, theta, y, groups, **options)


# Summaries of a fit


def effective_df(mean, theta, R=None, **options):
    """tr((Omega + lam B)^-1 Omega), as the trace of the leverage."""
    return np.trace(leverage(mean, theta, R, **options))


def quadratic_sse(mean, theta, y, predicted, R=None):
    """(y - predicted)' V^-1 (y - predicted), with V from theta, the fit to all the rows."""
    error = np.asarray(y) - np.asarray(predicted)
    return error @ np.linalg.solve(variance(mean, theta, R), error)
