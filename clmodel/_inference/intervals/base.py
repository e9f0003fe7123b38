"""How sure an answer is: the protocol of every kind of interval."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from clmodel._inference.quantities.base import Quantity


class Interval(Protocol):
    """One way of bounding any quantity of one fit."""

    @property
    def name(self) -> str:
        """What the tables call it."""

    def errors(self, quantity: Quantity) -> np.ndarray:
        """Return the standard errors, on the reported scale."""

    def ends(self, quantity: Quantity, alpha: float) -> np.ndarray:
        """Return the lower and the upper ends as two rows, on the reported scale."""
