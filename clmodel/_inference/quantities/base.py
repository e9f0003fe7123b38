"""What is asked of a fit: some functions of its parameters, on a scale that suits intervals."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
import pandas as pd

from clmodel._core.curve.structure import Structure

Transform = Callable[[np.ndarray], np.ndarray]


def one_minus_exp(x: np.ndarray) -> np.ndarray:
    """Return an efficacy, given the log of a risk ratio."""
    return 0.0 - np.expm1(x)


class Quantity(ABC):
    """Some functions of the parameters, which every kind of interval can bound.

    Each is on a working scale that has no ends, such as the log odds of a probability.

    Attributes
    ----------
    structure : Structure
    labels : DataFrame
        A row for each function.
    back : callable
        From the working scale to the one reported. It is monotone, and takes -inf and inf to
        the ends of the quantity's range.
    needs_slope : bool
        Whether a step or a flat curve leaves them without a standard error.
    compares_ends : bool
        Whether they rest on the curve's having two ends, which a flat curve does not.
    """

    needs_slope = False
    compares_ends = False

    def __init__(
        self, structure: Structure, labels: pd.DataFrame, back: Transform = np.asarray
    ) -> None:
        self.structure, self.labels, self.back = structure, labels, back

    def __len__(self) -> int:
        return len(self.labels)

    @abstractmethod
    def value(self, theta: np.ndarray) -> np.ndarray:
        """Return the working values at a batch of scaled parameters, as (batch, functions)."""

    def at_estimates(self, limit: np.ndarray, params: np.ndarray) -> np.ndarray:
        """Return the working values at a batch of fits, given in both of their forms."""
        return self.value(limit)

    def gradient(self, theta: np.ndarray) -> np.ndarray:
        """Return the gradient of each function at one `theta`, as rows, by central differences."""
        steps = 1e-5 * self.structure.scales(theta[None])[0]
        up, down = (
            np.concatenate([self.value(x[None]) for x in theta + side * np.diag(steps)])
            for side in (1, -1)
        )
        # A function that is infinite whatever the parameters are does not change.
        return (np.where(up == down, 0.0, up - down) / (2 * steps[:, None])).T


class OfTheta(Quantity):
    """Any functions, given as `function` from a batch of scaled parameters to their values."""

    def __init__(
        self,
        structure: Structure,
        labels: pd.DataFrame,
        function: Transform,
        back: Transform = np.asarray,
        compares_ends: bool = False,
    ) -> None:
        super().__init__(structure, labels, back)
        self.function, self.compares_ends = function, compares_ends

    def value(self, theta: np.ndarray) -> np.ndarray:
        """Return the working values."""
        return self.function(theta)


class OfParams(OfTheta):
    """Functions of the reported parameters, which see a limit as the infinity that it is."""

    def value(self, theta: np.ndarray) -> np.ndarray:
        """Return the working values."""
        return self.function(self.structure.to_params(theta))

    def at_estimates(self, limit: np.ndarray, params: np.ndarray) -> np.ndarray:
        """Return the working values at the reported parameters."""
        return self.function(params)
