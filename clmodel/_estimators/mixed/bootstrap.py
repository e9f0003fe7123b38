"""The results of a mixed model's bootstrap."""

from __future__ import annotations

import numpy as np
import pandas as pd

from clmodel._core.records import STATUSES
from clmodel._estimators.mixed.quantities import MixedQuantities
from clmodel._inference.intervals.base import Method
from clmodel._inference.mixed.coefficients import parameter_ends
from clmodel._inference.mixed.intervals import MixedAuto
from clmodel._inference.tables import FIGURES
from clmodel._model.fit import Fit
from clmodel._model.mixed.record import MixedFit
from clmodel._resampling.bootstrap import percentile_name, percentile_spread, widened
from clmodel._resampling.mixed import MixedPercentile
from clmodel._resampling.repeat import FAILED, Arrays, count_statuses
from clmodel._storage.files import KINDS, Kind, Reduced, reduce
from clmodel._storage.schema.mixed import MIXED_REPLICATES, Replicates


class MixedBootstrapResults(MixedQuantities):
    """Parametric bootstrap replicates of a mixed fit.

    It has the fit's methods for derived quantities, and gives them percentile intervals. Unless
    the fit converged, each takes in the profile interval too. Failed replicates are left out.

    Attributes
    ----------
    kind : str
    params : DataFrame
        A row for each replicate: infinite at a limit, and NaN if the fit failed.
    status : Series
    status_counts : Series
    """

    kind = "parametric"

    def __init__(self, fit: MixedFit, fits: Arrays) -> None:
        self._fit, self._fits, kept = fit, fits, fits["status"] != FAILED
        if not kept.any():
            raise ValueError("Every bootstrap fit failed; try penalty='weak'.")
        self._kept = {name: values[kept] for name, values in fits.items()}
        self.params = pd.DataFrame(
            np.where(kept[:, None], fits["params"], np.nan), columns=fit.model.names
        )
        self.status = pd.Series(np.array(STATUSES)[fits["status"]], name="status")
        self.status_counts = count_statuses(fits["status"])

    def __repr__(self) -> str:
        counts = ", ".join(f"{n} {status}" for status, n in self.status_counts.items())
        return f"{self.summary_frame()}\n{len(self.status)} replicates (parametric): {counts}"

    def __reduce__(self) -> Reduced:
        return reduce("MixedBootstrapResults", Replicates(self._fit, self._fits))

    def _interval(self, view: Fit, method: str, option: str = "method") -> Method:
        if method not in ("auto", "delta"):
            raise ValueError(
                f"{option}={method!r} belongs to the fit; a bootstrap has its own intervals."
            )
        limits = self._kept["typical_limit" if view is self._fit.typical else "limit"]
        params = self._kept["params"][:, : limits.shape[1]]
        return MixedPercentile(view, limits, params, auto=MixedAuto(self._fit, view))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the parameters' estimate, se, ci_lower and ci_upper.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        """
        fit, spread = self._fit, percentile_spread(self._kept["params"], alpha)
        ends = parameter_ends(fit, MixedAuto(fit, fit.typical), alpha)
        if with_profile := ends.attrs["method"] == "profile":
            spread = widened(spread, ends.to_numpy().T)
        table = pd.DataFrame(np.vstack([fit.estimates.params, spread]).T, ends.index, FIGURES)
        table.attrs["method"] = percentile_name(with_profile)
        return table

    @property
    def bse(self) -> pd.Series:
        """The parameters' standard deviations; infinite if a replicate is."""
        return self.summary_frame()["se"]

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the parameters' percentile intervals, with the columns 0 and 1.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        """
        return self.summary_frame(alpha).iloc[:, 2:].set_axis([0, 1], axis=1)


KINDS["MixedBootstrapResults"] = Kind(MIXED_REPLICATES, lambda own: MixedBootstrapResults(*own))
