"""No correlation within clusters."""

from __future__ import annotations

import numpy as np

from clmodel._core.curve.problem import Block, Problem, Responses
from clmodel._core.equations.correlations.base import Correlation, weighted


class Independence:
    """The identity matrix, whatever rho is. See `Correlation` for the methods."""

    name = "independence"
    independent = True
    needs_time = False

    def __reduce__(self) -> str:
        return "INDEPENDENCE"

    def weigh(
        self, rho: np.ndarray, block: Block, data: Responses, values: np.ndarray
    ) -> np.ndarray:
        """Sum `values` over each row's trials."""
        return weighted(values if data.trials is None else values * data.trials[:, None, :], data)

    def within_row(self, rho: np.ndarray) -> np.ndarray:
        """Return 0."""
        return np.zeros_like(rho)

    def strongest(self, rho: np.ndarray, problem: Problem) -> np.ndarray:
        """Return 0."""
        return np.zeros_like(rho)

    def lowest_rho(self, problem: Problem, trials: np.ndarray | None) -> float:
        """Return -1, since no rho makes the identity invalid."""
        return -1.0

    def estimate_rho(
        self, problem: Problem, responses: Responses, theta: np.ndarray, estimated: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return a rho of 0, which rests on no pairs."""
        return np.zeros(len(theta)), np.zeros(len(theta))


INDEPENDENCE: Correlation = Independence()
