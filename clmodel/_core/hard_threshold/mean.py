"""The hard threshold's mean: the common one, with the side of the cut as the first predictor.

The structure is in the linear form. Its first parameter multiplies a column of -1 and 1, and is
held so large that the first component is exactly 0 or 1.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from clmodel._core.curve.mean import Mean
from clmodel._core.curve.problem import Block
from clmodel._core.curve.structure import Basis, Structure

SIDE_BASIS = Basis(np.eye(1), np.zeros(1), False)
# A function changes along some directions if more than this share of its gradient lies there.
_CHANGE_SHARE = 1e-5


def with_side(above: np.ndarray, designs: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Put the first component's design before the others; `above` is ``z >= cut``."""
    return [np.where(above, 1.0, -1.0)[:, None], *designs]


def changes_along(gradient: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Say which functions, given by rows of `gradient`, change along `directions`."""
    along = np.linalg.norm(gradient @ directions, axis=1)
    return along > _CHANGE_SHARE * np.linalg.norm(gradient, axis=1)


@np.errstate(all="ignore")
def predict_sides(
    structure: Structure,
    designs: Sequence[np.ndarray],
    theta: np.ndarray,
    unknown: np.ndarray,
    component: int | None,
) -> np.ndarray:
    """Return the mean, or one free component, with NaN at rows that the data leave open.

    `designs` are from `with_side`, and `theta` and `unknown` are those of a `CutFit`.
    """
    mean = Mean(structure, Block.of(structure, designs, None), theta[None])
    if component is None:
        values, slopes = mean.p, mean.slopes
    else:
        values, link = mean.u[component], structure.links[component]
        density = link.density(mean.eta[component], values, mean.v[component])
        slopes = [density * (k == component) for k in range(len(mean.eta))]
    return np.where(changes_along(mean.gradient(slopes)[0].T, unknown), np.nan, values[0])
