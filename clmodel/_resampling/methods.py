"""The table of interval methods, by the user's names for them."""

from __future__ import annotations

from collections.abc import Callable

from clmodel._inference.intervals.auto import Auto
from clmodel._inference.intervals.base import Method
from clmodel._inference.intervals.delta import Delta
from clmodel._inference.intervals.fieller import Fieller
from clmodel._inference.intervals.profile import Profile
from clmodel._model.fit import Fit
from clmodel._options import choose
from clmodel._resampling.calibration import Calibrated
from clmodel._types import Seed

_PLAIN: dict[str, Callable[[Fit], Method]] = {
    "auto": Auto,
    "delta": Delta,
    "wald": Delta,
    "profile": Profile,
    "fieller": Fieller,
}


def interval_method(
    fit: Fit,
    method: str = "auto",
    nrep: int | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    option: str = "method",
) -> Method:
    """Return the method that the user named, under the keyword `option`."""
    if choose(option, method, [*_PLAIN, "calibrated"]) == "calibrated":
        return Calibrated(fit, nrep, rng, n_jobs)
    if not (nrep is None and rng is None and n_jobs is None):
        raise ValueError(f'nrep, rng and n_jobs are options of {option}="calibrated" only.')
    return _PLAIN[method](fit)
