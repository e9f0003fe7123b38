"""Finding the rows that are alike in every column."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

# Up to this many rows, sorting by every column is as quick as hashing them first.
_SORTED_ROWS = 300
# A fit pools like rows if at most this many are distinct. With more, its search takes a sample of
# rows, which could miss a pooled row that holds much of the data.
POOLED_ROWS = 6000
# Stands for an infinite value in a hash, small enough to leave the other columns their digits.
_INFINITE = 12345.678


def row_ranks(columns: Sequence[np.ndarray], n: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's rank among the distinct rows, and one row of each rank."""
    order = np.lexsort(columns[::-1]) if len(columns) else np.arange(n)
    new = np.arange(n) == 0
    for column in columns:
        ordered = column[order]
        new[1:] |= ordered[1:] != ordered[:-1]
    codes = np.empty(n, dtype=np.intp)
    codes[order] = np.cumsum(new) - 1
    return codes, order[new]


def distinct_rows(
    designs: Sequence[np.ndarray], z: np.ndarray | None, offset: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's rank among the distinct rows of covariates, and one row of each rank."""
    tables, n = _tables(designs, z, offset), len(designs[0])
    if n > _SORTED_ROWS:
        # Only one row of each hash need be sorted, once it is sure that no two rows collide.
        hashes, codes = np.unique(_hashes(tables), return_inverse=True)
        examples = np.empty(len(hashes), dtype=np.intp)
        examples[codes[::-1]] = np.arange(n)[::-1]
        examples.sort()
        few = [x.take(examples, 0) for x in tables]
        codes = np.argsort(codes[examples])[codes]
        if all(np.array_equal(x, own.take(codes, 0)) for x, own in zip(tables, few)):
            ranks, first = row_ranks([column for x in few for column in x.T], len(examples))
            return ranks[codes], examples[first]
    return row_ranks([column for x in tables for column in x.T], n)


def few_distinct(
    designs: Sequence[np.ndarray], z: np.ndarray | None, offset: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return `distinct_rows`; None if there are too many of them to pool."""
    if exceeds(POOLED_ROWS, designs, z, offset):
        return None
    codes, examples = distinct_rows(designs, z, offset)
    return (codes, examples) if len(examples) <= POOLED_ROWS else None


def are_copies(
    designs: Sequence[np.ndarray], z: np.ndarray | None, offset: np.ndarray | None, of: np.ndarray
) -> bool:
    """Say whether each row equals the row at its position in `of`."""
    return all(np.array_equal(x, x.take(of, 0)) for x in _tables(designs, z, offset))


def count_distinct(
    designs: Sequence[np.ndarray], z: np.ndarray | None, offset: np.ndarray | None
) -> int:
    """Return the number of distinct rows of covariates."""
    n = len(designs[0])
    return n if exceeds(n - 1, designs, z, offset) else len(distinct_rows(designs, z, offset)[1])


def exceeds(
    count: int, designs: Sequence[np.ndarray], z: np.ndarray | None, offset: np.ndarray | None
) -> bool:
    """Say whether a quick look at some of the rows shows more than `count` distinct ones."""
    n = len(designs[0])
    if n <= max(count, _SORTED_ROWS):
        return False
    some = [x[:: max(n // (2 * count), 1)] for x in _tables(designs, z, offset)]
    return bool(np.count_nonzero(np.diff(np.sort(_hashes(some)))) >= count)


def _tables(
    designs: Sequence[np.ndarray], z: np.ndarray | None, offset: np.ndarray | None
) -> list[np.ndarray]:
    """Return all the covariates as matrices, in the order by which rows are ranked."""
    before, after = ([] if x is None else [x[:, None]] for x in (z, offset))
    return [*before, *designs, *after]


def _hashes(tables: list[np.ndarray]) -> np.ndarray:
    """Return a number for each row that different rows seldom share."""
    out, done = np.zeros(len(tables[0])), 0
    for table in tables:
        # The sines of whole numbers have no linear relation with whole coefficients.
        weights = np.sin(done + 1.0 + np.arange(table.shape[1]))
        own = table[:, 0] * weights[0] if len(weights) == 1 else table @ weights
        out += np.where(np.isfinite(own), own, _INFINITE)
        done += len(weights)
    return out
