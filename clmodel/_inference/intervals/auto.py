"""The default interval: the delta method inside the parameter space, a profile at its edge."""

from __future__ import annotations

from functools import cached_property

from clmodel._core.curve.curves import pooled
from clmodel._inference.intervals.base import Interval
from clmodel._inference.intervals.delta import Delta
from clmodel._inference.intervals.profile import Profile
from clmodel._model.cautions import needs_profile
from clmodel._model.fit import Fit
from clmodel._warnings import warn

# The most distinct rows times parameters times functions that are profiled without being asked.
MAX_WORK = 2_000_000
# Functions past this many, such as the points of a band, start from the others' ends.
_COSTLY_FUNCTIONS, _DISCOUNT = 16, 0.1


class Auto:
    """Picks `Delta` if the fit converged, and otherwise `Profile`."""

    def __init__(self, fit: Fit) -> None:
        self.fit, self._warned = fit, False

    @cached_property
    def _profile(self) -> Profile:
        return Profile(self.fit)

    @cached_property
    def _distinct_rows(self) -> int:
        return pooled(self.fit.model.problem, self.fit.model.responses)[0].n

    def obstacle(self, count: int) -> str | None:
        """Return why `count` functions are not profiled by default, if they are not."""
        model = self.fit.model
        if model.held is None:
            return "the data were removed"
        work = model.structure.size * min(count, _COSTLY_FUNCTIONS + _DISCOUNT * count)
        if model.nobs * work > MAX_WORK and self._distinct_rows * work > MAX_WORK:
            return 'that would take long (method="profile" does it all the same)'
        return None

    def chosen(self, count: int) -> Interval:
        """Return the interval for `count` functions, with a warning if it is second best."""
        if not needs_profile(self.fit):
            return Delta(self.fit)
        if (obstacle := self.obstacle(count)) is None:
            return self._profile
        if not self._warned:
            warn(unprofiled(self.fit.status, obstacle))
        self._warned = True
        return Delta(self.fit)


def unprofiled(status: str, obstacle: str) -> str:
    """Say that delta intervals stand in for the profile intervals that a fit needs."""
    return (
        f'With the status "{status}" the intervals should be profile intervals, but {obstacle}. '
        "These are delta intervals, which take the limit as known and can be far too narrow."
    )
