"""The rows of a model, sorted by cluster and served in blocks, and their responses."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np

from clmodel._core.curve.cells import Cells, can_have_cells
from clmodel._core.curve.distinct import POOLED_ROWS, distinct_rows, exceeds
from clmodel._core.curve.own_slopes import OwnSlopes
from clmodel._core.curve.structure import BLOCK_ROWS, FAR, Structure, row_blocks
from clmodel._core.curve.survey import SurveyDesign

# Above this many rows, blocks are scaled on the fly so that the data is not held twice.
_CACHED_ROWS = 250_000
# Products of two designs' columns are kept for reuse by a batch, if there are at most this many.
_CACHED_PRODUCTS = 32
# The members of a tile have about this many rows in all. More fall out of the processor's cache.
_TILE_ROWS = 10_000
# A gap in time within this share of a whole number is that number.
_WHOLE_GAP = 1e-9

# Positions along an axis.
Index = slice | np.ndarray | list[int]


def _empty() -> np.ndarray:
    return np.zeros(0, dtype=int)


def times(vectors: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Multiply each of a batch of row vectors by `matrix`, or by its own if that is a batch too."""
    return vectors @ matrix if matrix.ndim == 2 else np.einsum("bi,bij->bj", vectors, matrix)


@dataclass
class Block:
    """Some rows in scaled coordinates. Each design is transposed: (columns, rows).

    With clusters, the rows are whole clusters: `starts` and `sizes` locate them, and `gaps`
    is the time since the cluster's previous row, infinite for its first. Without clusters or
    times they are empty. `levels` says which designs are a column of ones. `offset` is added to
    the first component's predictor.
    """

    rows: slice
    designs: list[np.ndarray]
    z: np.ndarray | None
    starts: np.ndarray = field(default_factory=_empty)
    sizes: np.ndarray = field(default_factory=_empty)
    gaps: np.ndarray = field(default_factory=_empty)
    levels: Sequence[bool] = ()
    offset: np.ndarray | None = None
    _products: dict[tuple[int, int], np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        structure: Structure,
        designs: Sequence[np.ndarray],
        z: np.ndarray | None,
        rows: slice = slice(None),
        offset: np.ndarray | None = None,
    ) -> Block:
        """Scale `rows` of the user's designs, biomarker and offset."""
        if offset is not None:
            offset = offset[rows] - structure.absorbed
        elif structure.mean_offset is not None:
            raise ValueError("This is not available for a model with offset=.")
        scaled = [basis.scale(x[rows]) for basis, x in zip(structure.bases, designs)]
        if z is not None:
            z = np.maximum((z[rows] - structure.centre) / structure.spread, -FAR)
        levels = [basis.level for basis in structure.bases]
        return cls(rows, scaled, z, levels=levels, offset=offset)

    def cross(self, j: int, k: int, weight: np.ndarray) -> np.ndarray:
        """Return X_j' diag(weight) X_k, flattened, for each row of `weight`."""
        left, right = self.designs[j], self.designs[k]
        size = left.shape[-2] * right.shape[-2]
        if self.levels[j] or self.levels[k]:
            return times(weight, (right if self.levels[j] else left).swapaxes(-1, -2))
        if size > _CACHED_PRODUCTS or len(weight) == 1 or left.ndim > 2:
            return ((left * weight[:, None, :]) @ right.swapaxes(-1, -2)).reshape(len(weight), size)
        if (j, k) not in self._products:
            self._products[j, k] = (left[:, None] * right).reshape(size, left.shape[1]).T
        return weight @ self._products[j, k]

    def by_cluster(self, values: np.ndarray) -> np.ndarray:
        """Sum the last axis within clusters."""
        return np.add.reduceat(values, self.starts, axis=-1)


@dataclass(frozen=True)
class Responses:
    """A batch of response vectors for the same rows, each array of shape (batch, rows).

    `trials` is None for 0/1 rows, and may have a batch of 1. `weight` counts how often each
    row is in the sample; with a working correlation it must be constant within clusters.
    """

    successes: np.ndarray
    trials: np.ndarray | None = None
    weight: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.successes)

    def take(self, members: Index, rows: Index = slice(None)) -> Responses:
        """Select members of the batch and rows. A batch of 1 is left to broadcast."""
        if len(self) == 1 and isinstance(rows, slice) and rows == slice(0, self.successes.shape[1]):
            return self

        def part(values: np.ndarray) -> np.ndarray:
            return values[:, rows] if len(values) == 1 else values[:, rows][members]

        return Responses(
            part(self.successes),
            None if self.trials is None else part(self.trials),
            None if self.weight is None else part(self.weight),
        )

    def summed(self, codes: np.ndarray) -> Responses:
        """Return the weighted counts of the rows that share a code, for codes from 0 up."""
        yes, no = (np.array([np.bincount(codes, row) for row in x]) for x in self.counts)
        return Responses(yes, yes + no)

    @cached_property
    def counts(self) -> tuple[np.ndarray, np.ndarray]:
        """The weighted numbers of successes and of failures."""
        yes = self.successes
        no = (1.0 if self.trials is None else self.trials) - yes
        return (yes, no) if self.weight is None else (yes * self.weight, no * self.weight)

    @property
    def sizes(self) -> np.ndarray:
        """The weighted number of trials in each row."""
        return np.add(*self.counts)

    @cached_property
    def total(self) -> np.ndarray:
        """The weighted number of trials in each member."""
        parts = [x for x in (self.trials, self.weight) if x is not None]
        if not parts:
            return np.full(len(self), float(self.successes.shape[1]))
        each = parts[0] if len(parts) == 1 else parts[0] * parts[1]
        return np.broadcast_to(each.sum(1), len(self))


class Problem:
    """A structure with its rows.

    Parameters
    ----------
    structure : Structure
    designs : sequence of ndarray
        The user's designs, each (rows, columns).
    z : ndarray, optional
        The biomarker.
    groups : ndarray, optional
        Cluster codes from 0 up. The rows are sorted by them, and then by `time`; `order` is
        that permutation, and responses must be in its order (see `sort`).
    time : ndarray, optional
        Each row's time within its cluster.
    offset : ndarray, optional
        What each row adds to the first component's predictor.

    Attributes
    ----------
    sizes, gaps : ndarray or None
        `cluster_sizes` and `time_gaps`, or None without clusters and without times.
    survey : SurveyDesign or None
        How the rows were sampled, in their sorted order. Whoever knows it sets it.
    """

    survey: SurveyDesign | None = None

    def __init__(
        self,
        structure: Structure,
        designs: Sequence[np.ndarray],
        z: np.ndarray | None,
        groups: np.ndarray | None = None,
        time: np.ndarray | None = None,
        offset: np.ndarray | None = None,
    ) -> None:
        self.structure, self.n = structure, len(designs[0])
        self.order: slice | np.ndarray = slice(None)
        self.sizes: np.ndarray | None = None
        self.gaps: np.ndarray | None = None
        if groups is not None:
            if time is not None:
                self.order = np.lexsort((time, groups))
            elif (groups[1:] < groups[:-1]).any():
                # A stable argsort, several times quicker as a plain sort of distinct keys.
                self.order = np.sort(groups.astype(np.int64) * self.n + np.arange(self.n)) % self.n
            self.sizes = np.bincount(groups)
            self.starts = np.cumsum(self.sizes) - self.sizes
            if time is not None:
                gaps = np.diff(time[self.order], prepend=0.0)
                # Whole gaps between fractional times are a little off, and would rule out rho < 0.
                whole = gaps.round()
                self.gaps = np.where(np.abs(gaps - whole) < _WHOLE_GAP * whole, whole, gaps)
                self.gaps[self.starts] = np.inf
        order = self.order
        # `take` gathers the rows of a narrow matrix much more quickly than an index does.
        self.designs = [x[order] if isinstance(order, slice) else x.take(order, 0) for x in designs]
        self.z, self.offset = (None if x is None else x[order] for x in (z, offset))

    def __getstate__(self) -> dict[str, object]:
        derived = ("whole", "_cached", "distinct", "_cached_cells", "own_slopes")
        return {k: v for k, v in vars(self).items() if k not in derived}

    @property
    def cluster_sizes(self) -> np.ndarray:
        """The number of rows in each cluster, for callers that need clusters."""
        if self.sizes is None:
            raise ValueError("These rows have no clusters.")
        return self.sizes

    @property
    def time_gaps(self) -> np.ndarray:
        """The time since the cluster's previous row, infinite for its first."""
        if self.gaps is None:
            raise ValueError("These rows have no times.")
        return self.gaps

    def sort(self, values: np.ndarray) -> np.ndarray:
        """Put the last axis of `values` from the user's order into ours."""
        return values[..., self.order]

    def unsort(self, values: np.ndarray) -> np.ndarray:
        """Undo `sort`."""
        out = np.empty_like(values)
        out[..., self.order] = values
        return out

    def of_members(self, members: Index) -> Problem:
        """Return the rows of some members of a batch. Only in a `StackedProblem` do they differ."""
        return self

    def of_member(self, member: int) -> Problem:
        """Return the rows of one member, likewise."""
        return self

    def subset(self, rows: np.ndarray) -> Problem:
        """Return some rows, without their clusters."""
        z, offset = (None if x is None else x[rows] for x in (self.z, self.offset))
        return Problem(self.structure, [x[rows] for x in self.designs], z, offset=offset)

    @cached_property
    def distinct(self) -> tuple[np.ndarray, Problem]:
        """Each row's rank among the distinct rows of covariates, and those rows."""
        return self._with_rows(*distinct_rows(self.designs, self.z, self.offset))

    def set_distinct(self, codes: np.ndarray, examples: np.ndarray) -> None:
        """Take `distinct` from the `distinct_rows` of the rows in the user's order."""
        if not isinstance(self.order, slice):
            codes, examples = self.sort(codes), self.unsort(np.arange(self.n))[examples]
        self.distinct = self._with_rows(codes, examples)

    def _with_rows(self, codes: np.ndarray, examples: np.ndarray) -> tuple[np.ndarray, Problem]:
        rows = self.subset(examples)
        rows.repeats = False
        return codes, rows

    @cached_property
    def repeats(self) -> bool:
        """Whether few enough rows are distinct to pool them, and that would merge or move some."""
        if self.structure.extras or exceeds(POOLED_ROWS, self.designs, self.z, self.offset):
            return False
        codes, rows = self.distinct
        return rows.n <= POOLED_ROWS and bool((codes != np.arange(self.n)).any())

    def _make_blocks(self) -> Iterable[Block]:
        if self.sizes is None:
            for rows in row_blocks(self.n):
                yield Block.of(self.structure, self.designs, self.z, rows, self.offset)
            return
        edges = np.unique(np.searchsorted(self.starts, range(0, self.n + BLOCK_ROWS, BLOCK_ROWS)))
        for a, b in pairwise(edges):
            rows = slice(self.starts[a], self.starts[b - 1] + self.sizes[b - 1])
            block = Block.of(self.structure, self.designs, self.z, rows, self.offset)
            block.starts, block.sizes = self.starts[a:b] - rows.start, self.sizes[a:b]
            if self.gaps is not None:
                block.gaps = self.gaps[rows]
            yield block

    @cached_property
    def _cached(self) -> list[Block]:
        return list(self._make_blocks())

    def blocks(self) -> Iterable[Block]:
        """Return the rows in blocks of whole clusters."""
        return self._cached if self.is_cached else self._make_blocks()

    @cached_property
    def whole(self) -> Block:
        """All rows as one block."""
        if self.n <= BLOCK_ROWS:
            return self._cached[0]
        return Block.of(self.structure, self.designs, self.z, offset=self.offset)

    @property
    def is_cached(self) -> bool:
        """Whether the rows are few enough to be held a second time, scaled."""
        return self.n <= _CACHED_ROWS

    def _make_cells(self) -> Iterable[Cells | None]:
        if self.offset is not None or not can_have_cells(self.structure):
            yield None
            return
        for rows in row_blocks(self.n):
            yield Cells.of(self.structure, self.designs, self.z, rows)

    @cached_property
    def _cached_cells(self) -> list[Cells | None]:
        return list(self._make_cells())

    def cells(self) -> Iterable[Cells | None]:
        """Return the rows in blocks of cells, with None for rows that cannot be laid out so."""
        return self._cached_cells if self.is_cached else self._make_cells()

    @cached_property
    def indicators(self) -> list[np.ndarray]:
        """For each design, which columns take at most two values."""
        if self.n > POOLED_ROWS and "distinct" in vars(self):
            return self.distinct[1].indicators
        return [
            np.array([((x == x.min()) | (x == x.max())).all() for x in design.T], dtype=bool)
            for design in self.designs
        ]

    @cached_property
    def own_slopes(self) -> OwnSlopes | None:
        """The groups that have a slope and a threshold of their own, if there are any."""
        structure = self.structure
        if not structure.biomarker or min(len(basis.one) for basis in structure.bases[:2]) < 2:
            return None
        return OwnSlopes.of(structure, self.designs) if self.indicators[0].all() else None

    def tiles(self, members: int) -> Iterable[tuple[Block, slice]]:
        """Yield blocks, each with a part of the batch, so that the two stay in cache."""
        for block in self.blocks():
            width = max(_TILE_ROWS // (block.rows.stop - block.rows.start), 1)
            for i in range(0, members, width):
                yield block, slice(i, i + width)
