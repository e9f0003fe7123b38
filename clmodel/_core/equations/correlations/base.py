"""What the rest of the package may ask of a working correlation."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from clmodel._core.curve.problem import Block, Problem, Responses


class Correlation(Protocol):
    """A pattern of correlation between a cluster's trials, with one parameter, rho.

    It holds no state, not even rho, and a copy or a pickle of it is the same object.
    """

    @property
    def name(self) -> str:
        """The user's word for it."""

    @property
    def independent(self) -> bool:
        """Whether there is no correlation, so that the equations are the likelihood's."""

    @property
    def needs_time(self) -> bool:
        """Whether it depends on the rows' times."""

    def weigh(
        self, rho: np.ndarray, block: Block, data: Responses, values: np.ndarray
    ) -> np.ndarray:
        """Multiply per-trial `values` by the inverse correlation, and sum over each row's trials.

        Parameters
        ----------
        rho : ndarray
            One for each member of the batch.
        block : Block
            Whole clusters.
        data : Responses
            The block's trials and weights.
        values : ndarray
            Of shape (batch, any, rows).

        Returns
        -------
        ndarray
            Of the same shape. The cost is linear in the rows.
        """

    def within_row(self, rho: np.ndarray) -> np.ndarray:
        """Return the correlation between two trials of one row."""

    def strongest(self, rho: np.ndarray, problem: Problem) -> np.ndarray:
        """Return the size of the correlation between the closest rows, which has no units."""

    def lowest_rho(self, problem: Problem, trials: np.ndarray | None) -> float:
        """Return the bound that rho must exceed for the correlation matrix to be valid."""

    def estimate_rho(
        self, problem: Problem, responses: Responses, theta: np.ndarray, estimated: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Estimate rho from products of Pearson residuals.

        Parameters
        ----------
        problem : Problem
            With clusters.
        responses : Responses
            In the problem's order.
        theta : ndarray
            One fit for each member of `responses`.
        estimated : int
            The number of estimated parameters, which is taken off the number of pairs.

        Returns
        -------
        rho, pairs : ndarray
            `rho` is NaN where there are no more pairs than parameters.
        """


def weighted(values: np.ndarray, data: Responses) -> np.ndarray:
    """Multiply (batch, any, rows) `values` by the rows' weights, if they have any."""
    return values if data.weight is None else values * data.weight[:, None, :]


def or_ones(values: np.ndarray | None, like: np.ndarray) -> np.ndarray:
    """Return optional trials or weights in the shape of `like`."""
    return np.ones_like(like) * (1.0 if values is None else values)
