"""The rows of a mixed model, sorted by cluster, and their conditional log-likelihood."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from clmodel._core.curve.problem import Block, Problem, Responses
from clmodel._core.curve.structure import BLOCK_ROWS
from clmodel._core.equations.objective import likelihood_terms, pair_weights
from clmodel._core.mixed.effects import Conditional, Effects


@dataclass(frozen=True, eq=False)
class Tile:
    """Some whole clusters. Values of u are arrays of (effects, nodes, clusters).

    Attributes
    ----------
    effects : Effects
    clusters : ndarray
        Their positions among all.
    block : Block
    columns : ndarray
        The scaled design of the effects, (effects, rows).
    responses : Responses
    """

    effects: Effects
    clusters: np.ndarray
    block: Block
    columns: np.ndarray
    responses: Responses

    def by_row(self, values: np.ndarray) -> np.ndarray:
        """Repeat the last axis from clusters to their rows."""
        return np.repeat(values, self.block.sizes, axis=-1)

    def mean(self, theta: np.ndarray, u: np.ndarray) -> Conditional:
        """Return the mean at each node and row."""
        effects = self.effects
        values = (effects.factor(theta) @ u.reshape(len(u), -1)).reshape(u.shape)
        shifts = effects.shifts(self.columns, self.by_row(values))
        return Conditional(effects.structure, self.block, theta, shifts)

    def log_integrand(self, theta: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Return ``log P(y | u) - u'u / 2``, as (nodes, clusters)."""
        terms = likelihood_terms(self.mean(theta, u), self.responses, True)[0]
        return self.block.by_cluster(terms) - 0.5 * (u * u).sum(0)

    def derivatives(
        self, theta: np.ndarray, u: np.ndarray
    ) -> tuple[np.ndarray, list[np.ndarray], dict[tuple[int, int], np.ndarray]]:
        """Return each row's log-likelihood given u, and its derivatives by the predictors.

        The second derivatives are negated, and are those for ``j <= k``.
        """
        mean = self.mean(theta, u)
        terms, by_component, information, by_mean = likelihood_terms(mean, self.responses, True)
        second = pair_weights(mean, information, by_mean, by_component)
        return terms, mean.chain(by_component), second


@dataclass(frozen=True, eq=False)
class Clusters:
    """The distinct rows of each cluster, with their counts.

    Attributes
    ----------
    effects : Effects
    problem : Problem
        The rows, which are already in its order.
    columns : ndarray
        The scaled design of the effects, (effects, rows).
    responses : Responses
        A batch of one, with trials.
    """

    effects: Effects
    problem: Problem
    columns: np.ndarray
    responses: Responses

    @classmethod
    def of(
        cls,
        effects: Effects,
        designs: Sequence[np.ndarray],
        z: np.ndarray | None,
        columns: np.ndarray,
        groups: np.ndarray,
        successes: np.ndarray,
        trials: np.ndarray | None,
    ) -> Clusters:
        """Sort the user's rows, and add up those that differ only in their response."""
        keys = [*columns, *(x for design in designs for x in design.T), *([] if z is None else [z])]
        keys = [x for x in keys if x.min() < x.max()] + [groups]
        order = np.lexsort(keys)
        is_new = np.zeros(len(order), dtype=bool)
        is_new[0] = True
        for key in keys:
            is_new[1:] |= key[order[1:]] != key[order[:-1]]
        first, starts = order[is_new], np.flatnonzero(is_new)
        counts = [successes, np.ones(len(order)) if trials is None else trials]
        problem = Problem(
            effects.structure,
            [x[first] for x in designs],
            None if z is None else z[first],
            groups=groups[first],
        )
        responses = Responses(*(np.add.reduceat(x[order], starts)[None] for x in counts))
        return cls(effects, problem, columns[:, first], responses)

    def __len__(self) -> int:
        return len(self.sizes)

    @property
    def sizes(self) -> np.ndarray:
        """The number of rows in each cluster."""
        return self.problem.cluster_sizes

    def with_successes(self, successes: np.ndarray) -> Clusters:
        """Return the same rows with another response."""
        return replace(self, responses=Responses(successes[None], self.responses.trials))

    def tiles(self, chosen: np.ndarray, most_rows: int, most_clusters: int) -> Iterator[Tile]:
        """Split the `chosen` clusters into tiles of about `most_rows` rows or fewer."""
        problem, sizes = self.problem, self.sizes
        starts = np.cumsum(sizes) - sizes
        before = np.cumsum(sizes[chosen]) - sizes[chosen]
        tile = before // most_rows + np.arange(len(chosen)) // most_clusters
        for own in np.split(chosen, np.flatnonzero(np.diff(tile)) + 1):
            own_starts = np.cumsum(sizes[own]) - sizes[own]
            rows = np.repeat(starts[own] - own_starts, sizes[own]) + np.arange(sizes[own].sum())
            z = None if problem.z is None else problem.z[rows]
            block = Block.of(problem.structure, [x[rows] for x in problem.designs], z)
            block.starts, block.sizes = own_starts, sizes[own]
            responses = self.responses.take(slice(1), rows)
            yield Tile(self.effects, own, block, self.columns[:, rows], responses)

    @cached_property
    def all_tiles(self) -> list[Tile]:
        """Every cluster, in order."""
        return list(self.tiles(np.arange(len(self)), BLOCK_ROWS // 4, len(self)))
