"""What the solver asks of the function that it maximises."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from clmodel._core.equations.constraints import Constraint

# Curvature under this many tolerances counts as none: the solver leaves that much on the way to
# a limit.
NEGLIGIBLE = 1e4


class Objective(Protocol):
    """A batch of functions to maximise, or of equations to solve, in the same coordinates.

    `theta` is always (points, parameters), and `members` says to which of the batch each of
    those points belongs.
    """

    @property
    def constraint(self) -> Constraint | None:
        """Equalities that every point must satisfy."""

    @property
    def has_value(self) -> bool:
        """Whether the score is the gradient of the value. Otherwise only its root is sought."""

    @property
    def tolerance(self) -> float:
        """The gain in value that counts as none."""

    @property
    def trials(self) -> float:
        """The most trials that any member has, which is the order of size of the curvature."""

    def evaluate(
        self, theta: np.ndarray, members: np.ndarray, observed: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the value, the score and the curvature at each point.

        The curvature is minus the score's derivative if `observed`. Otherwise it may be any
        positive semi-definite stand-in for that, such as its expectation.
        """

    def scales(self, theta: np.ndarray, members: np.ndarray) -> np.ndarray:
        """Return each coordinate's unit of step length; 0 for one that must not move."""

    def softening(self, curvature: np.ndarray) -> np.ndarray | None:
        """Return symmetric preconditioners for a curvature in those units, or None for none."""

    def move(self, theta: np.ndarray, step: np.ndarray) -> np.ndarray:
        """Return the points after `step`, which is ``theta + step`` to first order."""
