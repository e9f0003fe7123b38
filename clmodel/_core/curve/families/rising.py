"""The sum of ``log(x + j c)`` over j from 0 to m - 1, of which the beta-binomial is made.

With a = x / c it is ``m log c + lgamma(a + m) - lgamma(a)``. As the correlation goes to 0, a
grows without limit and that difference loses every digit, so there Stirling's series is
differenced term by term.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import digamma, gammaln, zeta

# From here on, the series below are exact to rounding.
_LARGE = 30.0
# Coefficients of 1 / z^2 in the remainders of lgamma, digamma and trigamma; see `_series`.
_REMAINDERS = np.array(
    [
        [1 / 12, 1 / 12, 1 / 6],
        [-1 / 360, -1 / 120, -1 / 30],
        [1 / 1260, 1 / 252, 1 / 42],
        [-1 / 1680, -1 / 240, -1 / 30],
    ]
)


class Rising(NamedTuple):
    """The sum less ``m log x``, and the sums of r and of r^2, where ``r = x / (x + j c)``."""

    excess: np.ndarray
    shares: np.ndarray
    squares: np.ndarray


def rising(a: np.ndarray, m: np.ndarray) -> Rising:
    """Return the sums for positive `a`, with an absolute error of about m roundings."""
    a, m = np.broadcast_arrays(a, m)
    out = _series(np.maximum(a, _LARGE), m)
    small = (a < _LARGE) & (m > 0)
    if small.any():
        out[:, small] = _special_functions(a[small], m[small])
    return Rising(*out)


def _special_functions(a: np.ndarray, m: np.ndarray) -> np.ndarray:
    # The term for j = 0 is taken apart, since its powers of 1 / a may overflow.
    excess = gammaln(a + m) - gammaln(a + 1) - (m - 1) * np.log(a)
    shares = 1.0 + a * (digamma(a + m) - digamma(a + 1))
    return np.array([excess, shares, 1.0 + a * a * (zeta(2, a + 1) - zeta(2, a + m))])


def _series(a: np.ndarray, m: np.ndarray) -> np.ndarray:
    end, growth = a + m, np.log1p(m / a)
    ratio = a / end
    near, far = (polyval(1.0 / (z * z), _REMAINDERS) for z in (a, end))
    return np.array(
        [
            (end - 0.5) * growth - m + far[0] / end - near[0] / a,
            a * growth + (1.0 - ratio) / 2 + (near[1] - ratio**2 * far[1]) / a,
            m * ratio + (1.0 - ratio**2) / 2 + (near[2] - ratio**3 * far[2]) / a,
        ]
    )
