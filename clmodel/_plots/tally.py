"""The responses along an axis, pooled into bins or smoothed."""

from __future__ import annotations

import numpy as np

_SMOOTHER_CELLS = 200


class Tally:
    """Sums over the rows at each distinct position, in order.

    Parameters
    ----------
    position, trials : ndarray
    *others : ndarray
        More to sum, starting with the successes.
    apart : float, optional
        The position of dose 0, which shares no bin and is not smoothed.

    Attributes
    ----------
    position : ndarray
    sums : ndarray
        A row for the trials, and one for each of the others.
    """

    def __init__(
        self, position: np.ndarray, trials: np.ndarray, *others: np.ndarray, apart: float = np.nan
    ) -> None:
        self.position, which = np.unique(position, return_inverse=True)
        self.sums = np.array([np.bincount(which, values) for values in (trials, *others)])
        self._first = int(self.position[0] == apart)

    def default_bins(self, counts: bool = False) -> int:
        """Return a number of bins: one for each position, if they are a design's doses."""
        distinct, total = len(self.position), self.sums[0].sum()
        if total >= 4 * distinct and distinct <= (300 if counts else 30):
            return distinct
        return int(np.clip(np.sqrt(total) / 2, 3, 20))

    def _share(self) -> np.ndarray:
        """Return the mean of each position's share of the range and its share of the trials.

        Bins of equal counts would pass over a long tail, and bins of equal width would be
        nearly empty there.
        """
        position, trials = self.position[self._first :], self.sums[0, self._first :]
        by_width = (position - position[0]) / (position[-1] - position[0])
        return (by_width + (trials.cumsum() - trials / 2) / trials.sum()) / 2

    def pooled(self, bins: int, least: float = 20.0) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean position and the sums of up to `bins` bins. Ties are never split.

        A bin joins its neighbour if it has under `least` trials and under a third of its share.
        """
        if len(self.position) - self._first <= bins:
            return self.position, self.sums
        codes = np.concatenate([[-1] * self._first, np.floor(self._share() * bins)])
        starts = np.flatnonzero(np.diff(codes, prepend=-2))
        before = np.concatenate([[0.0], self.sums[0].cumsum()])
        least = min(least, before[-1] / bins / 3)
        kept = list(starts[: self._first + 1])
        for start in starts[self._first + 1 :]:
            if min(before[start] - before[kept[-1]], before[-1] - before[start]) >= least:
                kept.append(start)
        starts = np.array(kept)
        sums = np.add.reduceat(self.sums, starts, axis=1)
        position = np.add.reduceat(self.position * self.sums[0], starts) / sums[0]
        position[: self._first] = self.position[: self._first]
        return position, sums

    def smoothed(self) -> tuple[np.ndarray, np.ndarray]:
        """Return positions and a Gaussian kernel's mean response, which widens in sparse parts.

        The last two sums are the squared weights of the successes and of the failures.
        """
        position, sums = self.pooled(_SMOOTHER_CELLS, least=0.0)
        position, (trials, successes) = position[self._first :], sums[:2, self._first :]
        if len(position) < 3:
            return np.empty(0), np.empty(0)
        share = np.interp(position, self.position[self._first :], self._share())

        failures = trials - successes
        own_yes, own_no = sums[2:, self._first :] / np.maximum([successes, failures], 1e-12)

        def totals(at: np.ndarray, width: float) -> np.ndarray:
            squares = ((at[:, None] - share) / width) ** 2
            kernel = np.exp((squares.min(1, keepdims=True) - squares) / 2)
            return np.array([kernel @ successes, kernel @ trials])

        def loss(width: float) -> float:
            """Return the squared error of predicting each trial from all the others."""
            yes, total = totals(share, width)
            missed = successes @ (1.0 - (yes - own_yes) / np.maximum(total - own_yes, 1e-12)) ** 2
            return float(missed + failures @ (yes / np.maximum(total - own_no, 1e-12)) ** 2)

        narrowest = max(0.02, 0.5 * np.median(np.diff(share)))
        width = min(np.geomspace(narrowest, 0.3, 12), key=loss)
        at = np.linspace(share[0], share[-1], 200)
        yes, total = totals(at, width)
        return np.interp(at, share, position), yes / total
