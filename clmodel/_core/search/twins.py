"""Runs that are about to end where another run already is.

Most starts lead to the same few maxima. Each needs only one run to finish it, which saves most on
the slow way to a limit.
"""

from __future__ import annotations

import numpy as np

from clmodel._core.curve.structure import Structure
from clmodel._core.equations.solver import Progress
from clmodel._core.search import tuning
from clmodel._core.search.candidates import FLAT, Candidates


class Twins:
    """Where each replicate's runs have got to.

    Parameters
    ----------
    structure : Structure
    shape : tuple of int
        The numbers of replicates and of runs for each.
    earlier : Candidates, optional
        The ends of earlier runs.

    Attributes
    ----------
    dropped : ndarray
        Which runs were found to follow another, in the solver's order.
    """

    def __init__(
        self, structure: Structure, shape: tuple[int, int], earlier: Candidates | None
    ) -> None:
        self._structure, self._count = structure, shape[1]
        self._value = np.full(shape, -np.inf)
        self._first = np.zeros((*shape, structure.first.stop))
        if earlier is not None:
            usable = np.where(earlier.converged & (earlier.kind != FLAT), earlier.value, -np.inf)
            self._value = np.concatenate([self._value, usable], axis=1)
            self._first = np.concatenate([self._first, earlier.theta[..., structure.first]], axis=1)
        self.dropped = np.zeros(shape[0] * shape[1], dtype=bool)

    def update(self, progress: Progress, going_on: np.ndarray) -> np.ndarray:
        """Record the runs that are `going_on`, and say which of them follow another.

        A run follows one that has nearly the same first component, and is higher by about what
        the run has left to gain.
        """
        _, members, theta, value, _, gain, scale = progress
        first, out = theta[:, self._structure.first], np.zeros(len(members), dtype=bool)
        owner, place = np.divmod(members, self._count)
        self._value[owner, place] = np.where(going_on, value, -np.inf)
        self._first[owner, place] = first
        near_top = (going_on & (gain < tuning.TWIN_GAIN)).nonzero()[0]
        if not len(near_top):
            return out
        ahead = self._value.take(owner[near_top], 0) - value[near_top][:, None]
        run, other = (
            (ahead > 0) & (ahead < tuning.TWIN_MULTIPLE * gain[near_top][:, None])
        ).nonzero()
        if not len(run):
            return out
        run = near_top[run]
        distance = np.abs(self._first[owner[run], other] - first.take(run, 0))
        close = distance < tuning.TWIN_DISTANCE * scale.take(run, 0)[:, self._structure.first]
        out[run[close.all(1)]] = True
        self._value[owner[out], place[out]] = -np.inf
        self.dropped[members[out]] = True
        return out
