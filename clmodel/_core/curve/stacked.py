"""Small problems with different doses, as one batch."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Sequence
from dataclasses import is_dataclass, replace
from typing import TypeVar

import numpy as np

from clmodel._core.curve.problem import Block, Index, Problem
from clmodel._core.curve.structure import BLOCK_ROWS

Record = TypeVar("Record")


def can_stack(problem: Problem) -> bool:
    """Say whether a problem is one curve along one variable, without clusters or an offset."""
    first, *others = problem.structure.bases
    if problem.sizes is not None or problem.offset is not None:
        return False
    if not all(basis.level for basis in others):
        return False
    if problem.structure.biomarker:
        return first.level
    return first.constant and problem.indicators[0].tolist() == [True, False]


class StackedProblem(Problem):
    """Problems of one model and size that `can_stack`: one for each member of a batch.

    In scaled coordinates they differ only in the variable along the curve. A block's `z`, or in
    the linear form its first design, leads with the members. So a caller that takes only some of
    them, or several points for each, must first ask for `of_members`.

    Attributes
    ----------
    problems : sequence of Problem
        The members. Each has its own map to the user's parameters, where `structure` has the
        first's.
    """

    # Rows that are alike in one member need not be so in another.
    repeats = False

    def __init__(self, problems: Sequence[Problem]) -> None:
        first = problems[0]
        super().__init__(first.structure, first.designs, None)
        self.problems, blocks = problems, [problem.whole for problem in problems]
        self._along = np.array([x.designs[0] if x.z is None else x.z for x in blocks])

    def of_members(self, members: Index) -> Problem:
        """Return the rows of `members`, in that order."""
        chosen = copy.copy(self)
        chosen._along = self._along[members]
        return chosen

    def of_member(self, member: int) -> Problem:
        """Return one member's own problem."""
        return self.problems[member]

    def _block(self, part: slice) -> Block:
        block = self.problems[0].whole
        if block.z is None:
            return replace(block, designs=[self._along[part], *block.designs[1:]])
        return replace(block, z=self._along[part])

    @property
    def whole(self) -> Block:
        """All rows as one block."""
        return self._block(slice(None))

    def blocks(self) -> Iterable[Block]:
        """Return the one block."""
        return [self.whole]

    def cells(self) -> Iterable[None]:
        """Return no cells, since the members' rows differ."""
        return [None]

    def tiles(self, members: int) -> Iterable[tuple[Block, slice]]:
        """Yield the rows of each part of the batch."""
        assert members == len(self._along), "The batch is not that of of_members."
        width = max(BLOCK_ROWS // self.n, 1)
        for i in range(0, members, width):
            part = slice(i, i + width)
            yield self._block(part), part


def member_of(batch: Record, i: int) -> Record:
    """Return a batch of one from a record whose arrays, at any depth, all lead with the batch."""
    member = copy.copy(batch)
    for name, value in vars(batch).items():
        if isinstance(value, np.ndarray):
            vars(member)[name] = value[i : i + 1]
        elif is_dataclass(value):
            vars(member)[name] = member_of(value, i)
    return member
