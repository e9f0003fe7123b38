"""Each cluster's integral over its effects, by the coarsest rule that is accurate for it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clmodel._core.curve.structure import BLOCK_ROWS
from clmodel._core.mixed.clusters import Clusters, Tile
from clmodel._core.mixed.modes import Peaks, find_peaks
from clmodel._core.mixed.rules import Ladder, Rule, ladder

# Bounds on a tile's rows and on its nodes times its clusters, which keep memory small.
_TILE_ROWS, _TILE_WEIGHTS = BLOCK_ROWS // 8, 1_000_000
# A node with under this share of a cluster's integral adds nothing to its moments.
_NEGLIGIBLE_SHARE = 1e-13
# Few clusters may each have some times the ladder's tolerance, within this error in all.
_TOTAL_ERROR, _LOOSEST = 2e-3, 10.0


@dataclass(frozen=True, eq=False)
class Posterior:
    """The distribution of u given the responses, for the clusters of a tile, on a rule's nodes.

    Attributes
    ----------
    loglike : ndarray
        The log of each cluster's integral, without binomial coefficients.
    shares : ndarray
        Each node's share of that integral, (nodes, clusters).
    """

    tile: Tile
    rule: Rule
    peaks: Peaks
    loglike: np.ndarray
    shares: np.ndarray

    @classmethod
    def of(cls, tile: Tile, rule: Rule, peaks: Peaks, theta: np.ndarray) -> Posterior:
        """Integrate, given the `peaks` of all clusters."""
        peaks, logs = peaks.take(tile.clusters), np.empty((len(rule), len(tile.clusters)))
        for nodes in _chunks(np.arange(len(rule)), tile):
            u, log_weights = rule.place(peaks, nodes)
            logs[nodes] = log_weights + tile.log_integrand(theta, u)
        highest = logs.max(0)
        shares = np.exp(logs - highest)
        total = shares.sum(0)
        return cls(tile, rule, peaks, highest + np.log(total), shares / total)

    def nodes(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the nodes that matter, a few at a time, with their shares."""
        used = np.flatnonzero(self.shares.max(1) > _NEGLIGIBLE_SHARE)
        for nodes in _chunks(used, self.tile):
            yield self.rule.place(self.peaks, nodes)[0], self.shares[nodes]


def _chunks(nodes: np.ndarray, tile: Tile) -> Iterator[np.ndarray]:
    width = max(BLOCK_ROWS // tile.columns.shape[1], 1)
    return (nodes[i : i + width] for i in range(0, len(nodes), width))


@dataclass(frozen=True, eq=False)
class Quadrature:
    """Some clusters, and for each the position in the ladder of the rule that it uses."""

    clusters: Clusters
    levels: np.ndarray

    @classmethod
    def coarsest(cls, clusters: Clusters) -> Quadrature:
        """Start every cluster on the first rule."""
        return cls(clusters, np.zeros(len(clusters), dtype=int))

    @property
    def ladder(self) -> Ladder:
        """The rules."""
        return ladder(self.clusters.effects.count)

    @property
    def tolerance(self) -> float:
        """The error that a cluster's log-likelihood may have."""
        own = self.ladder.tolerance
        return float(np.clip(_TOTAL_ERROR / len(self.clusters), own, _LOOSEST * own))

    @property
    def work(self) -> int:
        """The rows times the nodes at which they are evaluated."""
        nodes = np.array([len(rule) for rule in self.ladder.rules])
        return int(self.clusters.sizes @ nodes[self.levels])

    def _tiles(self, chosen: np.ndarray, levels: np.ndarray) -> Iterator[tuple[Tile, Rule]]:
        for level in np.unique(levels[chosen]).tolist():
            rule, own = self.ladder.rules[level], chosen[levels[chosen] == level]
            for tile in self.clusters.tiles(own, _TILE_ROWS, max(_TILE_WEIGHTS // len(rule), 1)):
                yield tile, rule

    @cached_property
    def _own_tiles(self) -> list[tuple[Tile, Rule]]:
        return list(self._tiles(np.arange(len(self.clusters)), self.levels))

    def posteriors(self, theta: np.ndarray) -> Iterator[Posterior]:
        """Integrate every cluster at one `theta`, a tile at a time."""
        peaks = find_peaks(self.clusters, theta)
        return (Posterior.of(tile, rule, peaks, theta) for tile, rule in self._own_tiles)

    def loglike(self, theta: np.ndarray) -> float:
        """Return the log-likelihood, without binomial coefficients."""
        return float(sum(posterior.loglike.sum() for posterior in self.posteriors(theta)))

    def refined(self, theta: np.ndarray, slack: float = 1.0) -> tuple[Quadrature, np.ndarray]:
        """Move each cluster up until a finer grid confirms its integral at `theta`.

        Returns
        -------
        quadrature : Quadrature
            This one, if no cluster had to move.
        errors : ndarray
            By how much each cluster's log-likelihood still differs from the finer grid's. It
            is over `slack` times the tolerance only where the finest rule is not enough.
        """
        rules, levels = self.ladder, self.levels.copy()
        peaks, everyone = find_peaks(self.clusters, theta), np.arange(len(levels))
        known = np.full((len(rules.rules), len(levels)), np.nan)

        def loglike(at: np.ndarray) -> np.ndarray:
            for tile, rule in self._tiles(np.flatnonzero(np.isnan(known[at, everyone])), at):
                found = Posterior.of(tile, rule, peaks, theta).loglike
                known[at[tile.clusters], tile.clusters] = found
            return known[at, everyone]

        while True:
            errors = np.abs(loglike(levels) - loglike(np.maximum(levels + 1, rules.first_check)))
            errors = np.nan_to_num(errors, nan=np.inf, posinf=np.inf)
            moving = (errors > slack * self.tolerance) & (levels < rules.top)
            if not moving.any():
                same = (levels == self.levels).all()
                return (self if same else Quadrature(self.clusters, levels)), errors
            levels += moving

    def moments(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and covariance of each cluster's scaled effects, given its responses."""
        effects, count = self.clusters.effects, len(self.clusters)
        mean, square = np.zeros((count, effects.count)), np.zeros((count, *[effects.count] * 2))
        for posterior in self.posteriors(theta):
            for u, shares in posterior.nodes():
                mean[posterior.tile.clusters] += np.einsum("kg,akg->ga", shares, u)
                square[posterior.tile.clusters] += np.einsum("akg,bkg->gab", shares * u, u)
        factor = effects.factor(theta)
        return mean @ factor.T, factor @ (square - mean[:, :, None] * mean[:, None]) @ factor.T
