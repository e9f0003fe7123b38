"""The binomial family: a row's trials are independent."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import gammaln, xlogy

from clmodel._core.curve.families.base import TINY, Family, RowTerms, Tail


class Binomial:
    """A log-likelihood of ``yes log p + no log q``. See `Family` for the methods."""

    name = "binomial"
    extra_predictors: tuple[str, ...] = ()

    def __reduce__(self) -> str:
        # A copy or a pickle is the one instance again.
        return "BINOMIAL"

    def given(self, extras: Sequence[np.ndarray]) -> Family:
        """Return itself."""
        return self

    def inflation(self, trials: np.ndarray) -> np.ndarray:
        """Return ones."""
        return np.ones(trials.shape)

    def log_constant(self, yes: np.ndarray, no: np.ndarray) -> np.ndarray:
        """Return the log binomial coefficients."""
        return gammaln(yes + no + 1) - gammaln(yes + 1) - gammaln(no + 1)

    def log_likelihood(
        self, yes: np.ndarray, no: np.ndarray, p: np.ndarray | float, q: np.ndarray | float
    ) -> np.ndarray:
        """Return the log-likelihood, in which an outcome that did not occur counts 0."""
        return xlogy(yes, p) + xlogy(no, q)

    def saturated(self, yes: np.ndarray, no: np.ndarray) -> np.ndarray:
        """Return the highest log-likelihood; 0 for a row without trials."""
        trials = np.maximum(yes + no, TINY)
        return self.log_likelihood(yes, no, yes / trials, no / trials)

    def terms(
        self,
        yes: np.ndarray,
        no: np.ndarray,
        p: np.ndarray,
        q: np.ndarray,
        observed: bool,
        binary: bool,
    ) -> RowTerms:
        """Return the log-likelihood, ``yes / p - no / q``, and the information."""
        tails = []
        if p.min() < TINY or q.min() < TINY:
            deep_yes, deep_no = (p < TINY) & (yes > 0), (q < TINY) & (no > 0)
            tails = [Tail(True, deep_yes, yes), Tail(False, deep_no, no)]
            yes, no = yes * ~deep_yes, no * ~deep_no
            p, q = np.maximum(p, TINY), np.maximum(q, TINY)
        if binary and not tails:
            # One logarithm in place of two.
            value = np.log(yes * p + no * q)
        else:
            value = yes * np.log(p) + no * np.log(q)
        from_yes, from_no = yes / p, no / q
        information = from_yes / p + from_no / q if observed else (yes + no) / (p * q)
        return RowTerms(value, from_yes - from_no, information, tails)

    def variance(self, p: np.ndarray, q: np.ndarray) -> np.ndarray:
        """Return p q."""
        return p * q

    def variance_slope(self, p: np.ndarray, q: np.ndarray) -> np.ndarray:
        """Return 1 - 2 p."""
        return q - p

    def pearson_residuals(
        self, yes: np.ndarray, no: np.ndarray, p: np.ndarray, q: np.ndarray
    ) -> np.ndarray:
        """Return ``(yes - n p) / sqrt(n p q)``, written so that it is accurate in both tails."""
        trials = yes + no
        expected_yes, expected_no = trials * p, trials * q
        scale = np.sqrt(np.maximum(expected_yes * expected_no * trials, TINY**2))
        return (yes * expected_no - no * expected_yes) / scale

    def deviance_residuals(
        self, yes: np.ndarray, no: np.ndarray, p: np.ndarray, q: np.ndarray
    ) -> np.ndarray:
        """Return the signed root of ``2 sum(observed log(observed / expected))``."""
        trials = yes + no
        half = xlogy(yes, yes) - xlogy(yes, trials * p) + xlogy(no, no) - xlogy(no, trials * q)
        return np.sign(yes * q - no * p) * np.sqrt(2.0 * np.maximum(half, 0.0))

    def draw(self, rng: np.random.Generator, trials: np.ndarray, p: np.ndarray) -> np.ndarray:
        """Return binomial successes."""
        if (trials == 1).all():
            return (rng.random(p.shape) < p).astype(float)
        return rng.binomial(trials, p).astype(float)


def saturated_whole_counts(yes: np.ndarray, no: np.ndarray) -> np.ndarray:
    """Return `Binomial.saturated` for whole numbers, for which there is a quicker formula."""
    a, b, c = (x * np.log(np.maximum(x, 1.0)) for x in (yes, no, yes + no))
    return a + b - c


BINOMIAL: Family = Binomial()
