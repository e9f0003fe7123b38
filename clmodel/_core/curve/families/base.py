"""What the rest of the package may ask of a response's distribution."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

# Divisions by a probability use this floor, whose square is still a float.
TINY = 1e-150


class Tail(NamedTuple):
    """Rows that hold an outcome whose probability is under `TINY`.

    That outcome adds ``power * log(probability)`` to the log-likelihood. The kernel can give
    this logarithm where the probability has underflowed, and a family cannot.
    """

    event: bool
    rows: np.ndarray
    power: np.ndarray


class ExtraTerms(NamedTuple):
    """Each row's derivatives by a family's own predictor.

    They are the score, and the information jointly with the mean and of its own.
    """

    score: np.ndarray
    cross: np.ndarray
    own: np.ndarray


class RowTerms(NamedTuple):
    """Each row's log-likelihood and its derivatives by the mean, all without the `tails`.

    `information` is minus the second derivative, or the expectation of that.
    """

    value: np.ndarray
    score: np.ndarray
    information: np.ndarray
    tails: list[Tail]
    extra: ExtraTerms | None = None

    def times(self, weight: np.ndarray) -> RowTerms:
        """Return the terms of `weight` copies of each row."""
        tails = [Tail(x.event, x.rows & (weight > 0), x.power * weight) for x in self.tails]
        extra = self.extra and ExtraTerms(*(x * weight for x in self.extra))
        value, score, information = (x * weight for x in self[:3])
        return RowTerms(value, score, information, tails, extra)


class Family(Protocol):
    """The distribution of a row's successes, given their mean.

    Throughout, `yes` and `no` are each row's successes and failures, `p` is the probability of
    a success and `q` is ``1 - p``, accurate near 0. Results are by row. A family holds no
    state that changes, and can be pickled.
    """

    @property
    def name(self) -> str:
        """The user's word for it."""

    @property
    def extra_predictors(self) -> tuple[str, ...]:
        """The names of its own linear predictors, whose parameters follow those of the mean."""

    def given(self, extras: Sequence[np.ndarray]) -> Family:
        """Return the family at each row's `extra_predictors`, without which it is not complete."""

    def inflation(self, trials: np.ndarray) -> np.ndarray:
        """Return a row's variance over that of independent trials."""

    def log_constant(self, yes: np.ndarray, no: np.ndarray) -> np.ndarray:
        """Return the part of the log-likelihood that no parameter changes."""

    def log_likelihood(
        self, yes: np.ndarray, no: np.ndarray, p: np.ndarray | float, q: np.ndarray | float
    ) -> np.ndarray:
        """Return the log-likelihood without `log_constant`."""

    def saturated(self, yes: np.ndarray, no: np.ndarray) -> np.ndarray:
        """Return `log_likelihood` with each row at its own best mean."""

    def terms(
        self,
        yes: np.ndarray,
        no: np.ndarray,
        p: np.ndarray,
        q: np.ndarray,
        observed: bool,
        binary: bool,
    ) -> RowTerms:
        """Return what the solver needs, with the `observed` information or else the expected.

        `binary` promises that each row is one trial, which may allow a quicker formula.
        """

    def variance(self, p: np.ndarray, q: np.ndarray) -> np.ndarray:
        """Return the variance of one trial."""

    def variance_slope(self, p: np.ndarray, q: np.ndarray) -> np.ndarray:
        """Return the derivative of `variance` by the mean."""

    def pearson_residuals(
        self, yes: np.ndarray, no: np.ndarray, p: np.ndarray, q: np.ndarray
    ) -> np.ndarray:
        """Return the successes less their mean, over their standard deviation."""

    def deviance_residuals(
        self, yes: np.ndarray, no: np.ndarray, p: np.ndarray, q: np.ndarray
    ) -> np.ndarray:
        """Return the signed root of twice the log-likelihood's shortfall from `saturated`."""

    def draw(self, rng: np.random.Generator, trials: np.ndarray, p: np.ndarray) -> np.ndarray:
        """Return random successes, as floats in the shape of `p`."""
