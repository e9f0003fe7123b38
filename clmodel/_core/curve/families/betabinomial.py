"""The beta-binomial family: a row's trials share a probability, which varies between rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from clmodel._core.curve.families.base import TINY, ExtraTerms, Family, RowTerms, Tail
from clmodel._core.curve.families.binomial import Binomial
from clmodel._core.curve.families.rising import rising

# Searches start from a correlation of about 0.05, and the weak penalty is centred there.
TYPICAL_LOG_ODDS = -3.0
# The log odds of the correlation are held within this, where it is 0 or 1 to every digit.
_LOG_ODDS_END = 100.0
# Halvings of (0, 1) that place a row's best mean to rounding.
_BISECTIONS = 52
# Fits times rows times outcomes in one pass of the expected information, which bounds the memory.
_OUTCOME_CELLS = 200_000


@dataclass(frozen=True, eq=False)
class BetaBinomial(Binomial):
    """Successes with a correlation rho between trials. See `Family` for the methods.

    With c = rho / (1 - rho), the log-likelihood is the sum of ``log(p + j c)`` over a row's
    successes j = 0, 1, ..., plus the same for q and its failures, less that for 1 and its trials.

    Attributes
    ----------
    log_odds : ndarray or None
        Each row's log c. None until it is `given`.
    """

    log_odds: np.ndarray | None = None
    name = "betabinomial"
    extra_predictors = ("dispersion",)

    def __reduce__(self) -> str | tuple[type, tuple[np.ndarray]]:  # type: ignore[override]
        return "BETABINOMIAL" if self.log_odds is None else (BetaBinomial, (self.log_odds,))

    def given(self, extras: Sequence[np.ndarray]) -> Family:
        """Return the family with these log odds of the correlation."""
        return BetaBinomial(extras[0])

    @property
    def _odds(self) -> np.ndarray:
        if self.log_odds is None:
            raise ValueError("This is not available for family='betabinomial'.")
        return np.exp(np.clip(self.log_odds, -_LOG_ODDS_END, _LOG_ODDS_END))

    def inflation(self, trials: np.ndarray) -> np.ndarray:
        """Return 1 + (n - 1) rho."""
        odds = self._odds
        return 1.0 + (trials - 1.0) * odds / (1.0 + odds)

    def log_likelihood(
        self, yes: np.ndarray, no: np.ndarray, p: np.ndarray | float, q: np.ndarray | float
    ) -> np.ndarray:
        """Return the log-likelihood, in which an outcome that did not occur counts 0."""
        odds = self._odds
        value = -rising(1.0 / odds, yes + no).excess
        for count, chance in ((yes, p), (no, q)):
            own = rising(np.maximum(chance, TINY) / odds, count)
            value = value + xlogy(count, chance) + own.excess
        return value

    def saturated(self, yes: np.ndarray, no: np.ndarray) -> np.ndarray:
        """Return the highest log-likelihood at this correlation, which is concave in the mean."""
        odds, p = self._odds, np.full(yes.shape, 0.5)
        for width in 0.25 / 2.0 ** np.arange(_BISECTIONS):
            q = 1.0 - p
            score = rising(p / odds, yes).shares / p - rising(q / odds, no).shares / q
            p = p + width * np.sign(score)
        p = np.where(yes == 0, 0.0, np.where(no == 0, 1.0, p))
        return self.log_likelihood(yes, no, p, 1.0 - p)

    def terms(
        self,
        yes: np.ndarray,
        no: np.ndarray,
        p: np.ndarray,
        q: np.ndarray,
        observed: bool,
        binary: bool,
    ) -> RowTerms:
        """Return the log-likelihood and its derivatives, by the mean and by log c."""
        odds = self._odds
        # Only the first success, or failure, has a factor as small as its probability.
        deep_yes, deep_no = (p < TINY) & (yes > 0), (q < TINY) & (no > 0)
        tails = [Tail(True, deep_yes, np.ones(1)), Tail(False, deep_no, np.ones(1))]
        p, q = np.maximum(p, TINY), np.maximum(q, TINY)
        up, down, both = rising(p / odds, yes), rising(q / odds, no), rising(1.0 / odds, yes + no)
        value = (yes - deep_yes) * np.log(p) + (no - deep_no) * np.log(q)
        value += up.excess + down.excess - both.excess
        score = (up.shares - deep_yes) / p - (down.shares - deep_no) / q
        if observed:
            information = (up.squares - deep_yes) / p / p + (down.squares - deep_no) / q / q
            from_yes, from_no, from_all = (x.shares - x.squares for x in (up, down, both))
            cross, own = from_yes / p - from_no / q, from_all - from_yes - from_no
        else:
            information, cross, own = _expected_information(yes + no, p, q, odds)
        extra = ExtraTerms(both.shares - up.shares - down.shares, cross, own)
        return RowTerms(value, score, information, tails, extra)

    def pearson_residuals(
        self, yes: np.ndarray, no: np.ndarray, p: np.ndarray, q: np.ndarray
    ) -> np.ndarray:
        """Return the binomial residuals over the root of the `inflation`."""
        return super().pearson_residuals(yes, no, p, q) / np.sqrt(self.inflation(yes + no))

    def deviance_residuals(
        self, yes: np.ndarray, no: np.ndarray, p: np.ndarray, q: np.ndarray
    ) -> np.ndarray:
        """Return the root of twice the shortfall from `saturated`, signed as the raw residual."""
        half = self.saturated(yes, no) - self.log_likelihood(yes, no, p, q)
        return np.copysign(np.sqrt(2.0 * np.maximum(half, 0.0)), yes * q - no * p)

    def draw(self, rng: np.random.Generator, trials: np.ndarray, p: np.ndarray) -> np.ndarray:
        """Return binomial successes at probabilities drawn from the beta distribution."""
        odds = self._odds
        drawn = rng.beta(np.maximum(p, TINY) / odds, np.maximum(1.0 - p, TINY) / odds)
        return rng.binomial(trials, np.where((p > 0) & (p < 1), drawn, p)).astype(float)


def _expected_information(
    trials: np.ndarray, p: np.ndarray, q: np.ndarray, odds: np.ndarray
) -> np.ndarray:
    """Return the variance of the score by the mean, its covariance with that by log c, and so on.

    There is no closed form, so rows of like size are summed over all their outcomes together.
    """
    shape = np.broadcast_shapes(trials.shape, p.shape, odds.shape)
    columns = [np.broadcast_to(x, shape).reshape(-1, 1) for x in (trials.round(), p, q, odds)]
    order = np.argsort(-columns[0][:, 0], kind="stable")
    out, done = np.zeros((3, len(order))), 0
    while done < len(order) and (most := int(columns[0][order[done], 0])):
        rows = order[done : done + max(_OUTCOME_CELLS // most, 1)]
        rows = rows[2 * columns[0][rows, 0] >= most]
        out[:, rows] = _over_outcomes(most, *(x[rows] for x in columns))
        done += len(rows)
    return out.reshape(3, *shape)


def _over_outcomes(
    most: int, trials: np.ndarray, p: np.ndarray, q: np.ndarray, odds: np.ndarray
) -> list[np.ndarray]:
    """Return `_expected_information` for columns of rows that have at `most` so many trials."""
    # From y successes to y + 1, the likelihood gains a factor p + y c, and loses one of q's.
    y = np.arange(float(most))
    possible, left = y < trials, np.maximum(trials - y - 1.0, 0.0)
    gained, lost = 1.0 / (p + y * odds), 1.0 / (q + left * odds)
    log_chance, by_mean, by_odds = np.zeros((3, len(trials), most + 1))
    ratio = np.where(possible, np.log((left + 1.0) / (y + 1.0) * lost / gained), -np.inf)
    np.cumsum(ratio, axis=1, out=log_chance[:, 1:])
    np.cumsum(possible * (gained + lost), axis=1, out=by_mean[:, 1:])
    np.cumsum(odds * (y * gained - left * lost), axis=1, out=by_odds[:, 1:])
    chance = np.exp(log_chance - log_chance.max(1, keepdims=True))
    chance /= chance.sum(1, keepdims=True)
    # A score has mean 0, which gives the constant that the differences leave open.
    for score in (by_mean, by_odds):
        score -= (chance * score).sum(1, keepdims=True)
    weighted = chance * by_mean
    return [(weighted * by_mean).sum(1), (weighted * by_odds).sum(1), (chance * by_odds**2).sum(1)]


BETABINOMIAL: Family = BetaBinomial()
