"""Links and the beta-binomial's sums, against arbitrary-precision arithmetic."""

import mpmath as mp
import numpy as np
import pytest

from clmodel._core.curve.families.rising import rising
from clmodel._core.curve.links import LINKS

# F and 1 - F, each written so that it keeps its digits.
EXACT = {
    "logit": lambda x: (1 / (1 + mp.exp(-x)), 1 / (1 + mp.exp(x))),
    "probit": lambda x: (mp.ncdf(x), mp.ncdf(-x)),
    "cloglog": lambda x: (-mp.expm1(-mp.exp(x)), mp.exp(-mp.exp(x))),
    "loglog": lambda x: (mp.exp(-mp.exp(-x)), -mp.expm1(-mp.exp(-x))),
    "cauchit": lambda x: (mp.atan2(1, -x) / mp.pi, mp.atan2(1, x) / mp.pi),
}
SIZES = np.array([1e-3, 0.7, 3.0, 6.0, 9.0, 25.0, 45.0, 250.0])
ETA = np.concatenate([-SIZES, SIZES])


def exact_values(name, x):
    def small(t):
        return EXACT[name](t)[int(x > 0)]

    (u, v), sign = EXACT[name](x), -1 if x > 0 else 1
    # By the logarithm, whose derivatives stay moderate where those of F do not.
    first, second = (mp.diff(lambda t: mp.log(small(t)), x, n) for n in (1, 2))
    density = sign * first * small(x)
    logs = (mp.log1p(-v), mp.log(v)) if x > 0 else (mp.log(u), mp.log1p(-u))
    return u, v, *logs, density / u, -density / v, density, first + second / first


@pytest.mark.parametrize("name", LINKS)
def test_both_tails_keep_their_digits(name):
    link = LINKS[name]
    with np.errstate(all="ignore"):
        u, v = link.probabilities(ETA)
    found = [u, v, *link.log_probabilities(ETA), *link.log_probability_slopes(ETA)]
    found += [link.density(ETA, u, v), link.log_density_slope(ETA, u, v)]
    with mp.workdps(150):
        expected = np.array([exact_values(name, mp.mpf(x)) for x in ETA], dtype=float).T
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-300)
    np.testing.assert_allclose([link.cdf(ETA), link.sf(ETA)], expected[:2], rtol=1e-12)


@pytest.mark.parametrize("name", LINKS)
def test_quantiles_far_out(name):
    p = np.array([1e-100, 1e-12, 0.3, 0.5, 1 - 2.0**-40])
    with mp.workdps(150):
        found = np.array([EXACT[name](mp.mpf(x)) for x in LINKS[name].quantile(p)], dtype=float)
    np.testing.assert_allclose(found.T, [p, 1 - p], rtol=1e-12)
    assert LINKS[name].quantile(np.array([0.0, 1.0])).tolist() == [-np.inf, np.inf]


@pytest.mark.parametrize("a", [1e-190, 1e-6, 0.4, 29.9, 30.0, 500.0, 1e9, 1e43])
@pytest.mark.parametrize("m", [0, 1, 2, 17, 600])
def test_rising_sums_at_any_correlation(a, m):
    with mp.workdps(80):
        shares = [mp.mpf(a) / (mp.mpf(a) + j) for j in range(m)]
        expected = [-sum(map(mp.log, shares)), sum(shares), sum(r * r for r in shares)]
    found = np.ravel(rising(np.array([a]), np.array([float(m)])))
    np.testing.assert_allclose(found, np.array(expected, float), rtol=1e-13, atol=2e-14 * (m + 1))
