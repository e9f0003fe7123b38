"""A stratified sample of units, drawn with replacement: its variance and its bootstrap."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class SurveyDesign:
    """Which sampling unit each row is in, and which stratum each unit.

    Attributes
    ----------
    units : ndarray
        Each row's unit, from 0 with none unused.
    strata : ndarray
        Each unit's stratum, likewise.
    sizes : ndarray
        Each stratum's number of units, at least 2. It includes those without any row.
    """

    units: np.ndarray
    strata: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of(cls, units: np.ndarray, strata: np.ndarray, sizes: np.ndarray) -> SurveyDesign:
        """Make the design from each row's unit and each row's stratum."""
        of_unit = np.empty(units.max() + 1, dtype=np.intp)
        of_unit[units] = strata
        return cls(units, of_unit, sizes)

    def variance(self, terms: np.ndarray) -> np.ndarray:
        """Return the covariance of the totals of `terms`, which is (functions, rows).

        It is the sum over strata of n / (n - 1) times the squares of the units' totals about
        their mean. A unit without rows has a total of 0.
        """
        totals = np.array([np.bincount(self.units, row) for row in terms])
        means = np.array([np.bincount(self.strata, row) for row in totals]) / self.sizes
        factor, absent = self.sizes / (self.sizes - 1.0), self.sizes - np.bincount(self.strata)
        centred = totals - means[:, self.strata]
        return (centred * factor[self.strata]) @ centred.T + (means * factor * absent) @ means.T

    @cached_property
    def _places(self) -> np.ndarray:
        """Each unit's position in a list of all units by stratum, those without rows last."""
        present = np.bincount(self.strata)
        absent = self.sizes - present
        rank = np.argsort(np.argsort(self.strata, kind="stable"))
        return rank + (np.cumsum(absent) - absent)[self.strata]

    def resample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Return Rao and Wu's factors for the weights, as (count, rows).

        Each replicate draws n - 1 of a stratum's n units, and scales them up by n / (n - 1).
        """
        sizes = self.sizes
        first, among = np.repeat(np.cumsum(sizes) - sizes, sizes - 1), np.repeat(sizes, sizes - 1)
        picks = first + rng.integers(among, size=(count, len(among)))
        drawn = np.array([np.bincount(row, minlength=sizes.sum()) for row in picks])
        return (drawn[:, self._places] * (sizes / (sizes - 1.0))[self.strata])[:, self.units]
