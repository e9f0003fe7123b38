"""Start values for the other components, from the asymptotes that the data suggest."""

from __future__ import annotations

import numpy as np

from clmodel._core.curve.families.betabinomial import TYPICAL_LOG_ODDS
from clmodel._core.curve.links import LOGIT
from clmodel._core.curve.structure import Structure
from clmodel._core.search import tuning


class AsymptoteTable:
    """Constant levels of the other components, against the asymptotes that they give.

    Looking asymptotes up in a table inverts any H, including a user's own.

    Parameters
    ----------
    structure : Structure

    Attributes
    ----------
    asymptotes : ndarray
        Of shape (2, entries): the mean with the first component at 0, and at 1.
    """

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        others, size = structure.kernel.size - 1, len(tuning.LEVELS)
        if others <= tuning.MAX_GRID_COMPONENTS:
            levels = tuning.LEVELS[np.indices((size,) * others).reshape(others, size**others)]
        else:
            rng = np.random.default_rng(tuning.LEVELS_SEED)
            shape = (others, tuning.RANDOM_LEVELS)
            levels = rng.logistic(scale=tuning.RANDOM_LEVEL_SCALE, size=shape)
        if structure.ordered:
            levels = levels[:, levels[0] < levels[1]]
        self._levels = levels.T
        first = np.repeat([[0.0], [1.0]], len(self._levels), axis=1)
        self.asymptotes = structure.kernel.value([first, *LOGIT.cdf(levels)])
        floor = tuning.ASYMPTOTE_FLOOR
        inside = np.minimum(np.maximum(self.asymptotes, floor), 1 - floor)
        self._log_odds = np.log(inside / (1 - inside))

    def match(self, below: np.ndarray, above: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Find the asymptotes nearest to the log odds `below` and `above` the threshold.

        Returns
        -------
        theta : ndarray
            Parameters that hold the other components at those levels. The first's are 0.
        signs : ndarray
            The sign that the slope needs, always 1 in the biomarker form.
        """
        at_zero, at_one = self._log_odds
        distance = (below[..., None] - at_zero) ** 2 + (above[..., None] - at_one) ** 2
        if not self._structure.biomarker:
            mirrored = (above[..., None] - at_zero) ** 2 + (below[..., None] - at_one) ** 2
            distance = np.concatenate([distance, mirrored], axis=-1)
        is_mirrored, entry = np.divmod(distance.argmin(-1), len(at_zero))
        return self._constants(self._levels[entry]), np.where(is_mirrored, -1, 1)

    def _constants(self, levels: np.ndarray) -> np.ndarray:
        """Return parameters that hold each other component at its level."""
        structure = self._structure
        theta = np.zeros((*levels.shape[:-1], structure.size))
        extras = np.full((*levels.shape[:-1], structure.extras), TYPICAL_LOG_ODDS)
        levels = np.concatenate([levels, extras], axis=-1)
        for k in range(structure.lead, len(structure.bases)):
            level = levels[..., k - structure.lead, None]
            theta[..., structure.slices[k]] = level * structure.bases[k].one
        return theta
