"""The base of the classes that group the results' methods by topic."""

from __future__ import annotations

from clmodel._inference.intervals.base import Method
from clmodel._model.fit import Fit
from clmodel._resampling.methods import interval_method
from clmodel._types import Seed


class Analyses:
    """Methods that are functions of one fit."""

    _fit: Fit

    def _interval(
        self, method: str, nrep: int | None, rng: Seed, n_jobs: int | None, option: str = "method"
    ) -> Method:
        """Return the interval method that the user named."""
        return interval_method(self._fit, method, nrep, rng, n_jobs, option)
