"""How sure an answer is: the protocol of every kind of interval."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from clmodel._inference.quantities.base import Quantity


class Method(Protocol):
    """What the user's ``method=`` stands for: an interval, or a rule that picks one."""

    def chosen(self, count: int) -> Interval:
        """Return the interval to use for `count` functions."""


class Interval(Method, Protocol):
    """One way of bounding any quantity of one fit."""

    @property
    def name(self) -> str:
        """What the tables call it."""

    def chosen(self, count: int) -> Interval:
        """Return itself."""
        return self

    def errors(self, quantity: Quantity) -> np.ndarray:
        """Return the standard errors, on the reported scale."""

    def ends(self, quantity: Quantity, alpha: float, dimension: int = 1) -> np.ndarray:
        """Return the lower and the upper ends as two rows, on the reported scale.

        They cover `dimension` directions in the parameters at once.
        """

    def pvalues(self, quantity: Quantity) -> np.ndarray:
        """Return the two-sided p-values for a working value of 0, to match `ends`."""
