"""What is asked of a fit: some functions of its parameters, on a scale that suits intervals."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from clmodel._core.curve.links import tail_reach
from clmodel._core.curve.mean import Mean
from clmodel._core.curve.problem import Block
from clmodel._core.curve.structure import Structure

Transform = Callable[[np.ndarray], np.ndarray]
# Log odds or log ratios past this are 0 or infinite to anyone.
_LOG_HORIZON = 100.0
# The widths of ordinary curves, in SDs of the biomarker.
_CURVE_WIDTHS = (1e-2, 10.0)
# Up to this many functions times points are evaluated at once.
_FEW_VALUES = 1000


def one_minus_exp(x: np.ndarray) -> np.ndarray:
    """Return an efficacy, given the log of a risk ratio."""
    return 0.0 - np.expm1(x)


class Quantity(ABC):
    """Some functions of the parameters, which every kind of interval can bound.

    Each is on a working scale that has no ends, such as the log odds of a probability. They
    are also the core's `Targets`, which describes `loadings`, `units`, `horizons` and `at`.

    Attributes
    ----------
    structure : Structure
    labels : DataFrame
        A row for each function.
    back : callable
        From the working scale to the one reported, with the functions on the last axis. It is
        monotone, and takes -inf and inf to the ends of the quantity's range.
    needs_slope : bool
        Whether a step or a flat curve leaves them without a standard error.
    compares_ends : bool
        Whether they rest on the curve's having two ends, which a flat curve does not.
    may_not_exist : bool
        Whether they rest on a height that the curve need not reach.
    step_rows : sequence of Block
        Rows outside the data at which a step can make them extreme, as it makes a slope infinite.
    """

    needs_slope = False
    compares_ends = False
    may_not_exist = False
    loadings: np.ndarray | None = None
    step_rows: Sequence[Block] = ()

    def __init__(
        self, structure: Structure, labels: pd.DataFrame, back: Transform = np.asarray
    ) -> None:
        self.structure, self.labels, self.back = structure, labels, back

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def units(self) -> np.ndarray:
        """A sizeable change in each function."""
        return np.ones(len(self))

    @property
    def horizons(self) -> np.ndarray:
        """The working values beyond which each function counts as infinite, as two rows."""
        return np.outer([-_LOG_HORIZON, _LOG_HORIZON], self.units)

    @abstractmethod
    def value(self, theta: np.ndarray) -> np.ndarray:
        """Return the working values at a batch of scaled parameters, as (batch, functions)."""

    def at(self, predictors: np.ndarray, which: np.ndarray) -> np.ndarray:
        """Return function ``which[i]`` at ``predictors[:, i, j]``, which here are `theta`."""
        points = predictors.transpose(1, 2, 0)
        return np.array([self.value(theta)[:, i] for theta, i in zip(points, which)])

    def at_estimates(self, limit: np.ndarray, params: np.ndarray) -> np.ndarray:
        """Return the working values at a batch of fits, given in both of their forms."""
        return self.value(limit)

    def companions(self) -> list[Quantity]:
        """Return other quantities at whose extremes this one may be infinite."""
        return []

    def is_open(self, theta: np.ndarray) -> np.ndarray:
        """Say which functions can take any value beside some point of the batch `theta`."""
        return np.zeros(len(self), dtype=bool)

    def gradient(self, theta: np.ndarray) -> np.ndarray:
        """Return the gradient of each function at one `theta`, as rows, by central differences."""
        structure = self.structure
        scales = structure.scales(theta[None])[0]
        if structure.biomarker and not structure.bases[0].level:
            # The mean slope sets the thresholds' scale, and one flat curve or step would spoil it.
            scales[structure.slices[1]] = np.clip(scales[structure.slices[1]], *_CURVE_WIDTHS)
        steps = 1e-5 * scales
        up, down = (self._value_of_each(theta + side * np.diag(steps)) for side in (1, -1))
        # A function that is infinite whatever the parameters are does not change.
        return (np.where(up == down, 0.0, up - down) / (2 * steps[:, None])).T

    def _value_of_each(self, theta: np.ndarray) -> np.ndarray:
        """Return `value`, one point at a time so that memory does not grow with their number."""
        return np.concatenate([self.value(x[None]) for x in theta])

    def is_constant(self, theta: np.ndarray) -> np.ndarray:
        """Say which functions have the value at `theta` everywhere, as a fixed asymptote does."""
        return self.value(_elsewhere(self.structure, 1))[0] == self.value(theta[None])[0]


def _elsewhere(structure: Structure, count: int) -> np.ndarray:
    """Return some moderate parameters that have nothing to do with the data."""
    return 0.5 * np.cos(np.outer(np.arange(count) + 1.0, np.arange(structure.size) + 1.0))


class OfPredictors(Quantity):
    """Functions that each depend on a few linear predictors, however many parameters there are."""

    loadings: np.ndarray

    def value(self, theta: np.ndarray) -> np.ndarray:
        """Return the working values."""
        return self.at((self.loadings @ theta.T).swapaxes(0, 1), np.arange(len(self))).T

    def _value_of_each(self, theta: np.ndarray) -> np.ndarray:
        few = len(self) * len(theta) <= _FEW_VALUES
        return self.value(theta) if few else super()._value_of_each(theta)

    def gradient(self, theta: np.ndarray) -> np.ndarray:
        """Return the gradients, as rows; by way of the predictors if `theta` may be vast."""
        if self.structure.biomarker or tail_reach(self.structure.link) == 1:
            return super().gradient(theta)
        # Under heavy tails one group's limit is so far out that no step in theta suits the others.
        predictors, every = (self.loadings @ theta).T[:, :, None], np.arange(len(self))
        steps = 1e-5 * np.maximum(np.abs(predictors), 1.0)
        moves = steps * np.eye(len(predictors))[:, None, :]
        up, down = (self.at(predictors + side * moves, every) for side in (1, -1))
        slopes = np.where(up == down, 0.0, up - down) / (2 * steps[:, :, 0].T)
        return np.asarray(np.einsum("fp,fpt->ft", slopes, self.loadings))

    @abstractmethod
    def at(self, predictors: np.ndarray, which: np.ndarray) -> np.ndarray:
        """Return function ``which[i]`` at ``predictors[:, i, j]``."""


def row_loadings(structure: Structure, block: Block) -> np.ndarray:
    """Return the matrices that give each row's linear predictors, (rows, predictors, theta)."""
    out = np.zeros((block.designs[0].shape[1], len(block.designs), structure.size))
    for j, (design, part) in enumerate(zip(block.designs, structure.slices)):
        out[:, j, part] = design.T
    return out


class AtRows(OfPredictors):
    """A `function` of the mean at each row of `block`.

    It is given the `Mean`, whose arrays have a row for each of the functions `which`.
    """

    compares_ends = True

    def __init__(
        self,
        structure: Structure,
        labels: pd.DataFrame,
        block: Block,
        function: Callable[[Mean, np.ndarray], np.ndarray],
        back: Transform,
    ) -> None:
        super().__init__(structure, labels, back)
        self.block, self.function = block, function
        self.loadings = row_loadings(structure, block)

    def at(self, predictors: np.ndarray, which: np.ndarray) -> np.ndarray:
        """Return function ``which[i]`` at ``predictors[:, i, j]``."""
        mean = Mean.of_predictors(self.structure, self.block, predictors, which)
        return self.function(mean, which) + np.zeros(predictors.shape[1:])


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

    @cached_property
    def _typical(self) -> np.ndarray:
        """The middle and the spread of each function over moderate parameters."""
        values = np.ma.masked_invalid(self.value(_elsewhere(self.structure, 7)))
        middle = np.ma.median(values, 0)
        spread = np.ma.median(np.abs(values - middle), 0).filled(0.0)
        return np.array([middle.filled(0.0), np.where(spread > 0, spread, 1.0)])

    @property
    def units(self) -> np.ndarray:
        """A sizeable change in each function."""
        return self._typical[1]

    @property
    def horizons(self) -> np.ndarray:
        """The working values beyond which each function counts as infinite."""
        middle, spread = self._typical
        return middle + np.outer([-2e4, 2e4], spread)


class OfParams(OfTheta):
    """Functions of the reported parameters, which see a limit as the infinity that it is."""

    def value(self, theta: np.ndarray) -> np.ndarray:
        """Return the working values."""
        return self.function(self.structure.to_params(theta))

    def at_estimates(self, limit: np.ndarray, params: np.ndarray) -> np.ndarray:
        """Return the working values at the reported parameters."""
        return self.function(params)
