"""The results of a bootstrap."""

from __future__ import annotations

import numpy as np
import pandas as pd

from clmodel._core.records import STATUSES
from clmodel._data import Covariates
from clmodel._estimators.level_methods import LevelMethods
from clmodel._estimators.model import CompoundModel
from clmodel._estimators.quantity_methods import QuantityMethods
from clmodel._inference.bands import COLUMNS, other_band
from clmodel._inference.coefficients import parameter_ends
from clmodel._inference.intervals.auto import Auto
from clmodel._inference.intervals.base import Method
from clmodel._inference.tables import FIGURES
from clmodel._model.fit import Fit
from clmodel._resampling.bootstrap import (
    Percentile,
    percentile_name,
    percentile_spread,
    predict_each,
    widened,
)
from clmodel._resampling.repeat import FAILED, Arrays, count_statuses
from clmodel._types import Seed, Table


class BootstrapResults(LevelMethods, QuantityMethods):
    """Bootstrap replicates of a fit.

    It has the same methods for derived quantities as the fit has, and gives them percentile
    intervals. Replicates at a boundary, a step or a flat curve are kept. Failed ones are
    counted and left out, as is a replicate in which a quantity is undefined.

    Unless the fit converged, its replicates tend to repeat its limit, and percentiles alone are
    far too narrow. Each interval then takes in the profile interval too.

    Attributes
    ----------
    kind : str
    params : DataFrame
        A row for each replicate: infinite at a limit, and NaN if the fit failed.
    status : Series
    status_counts : Series
    """

    def __init__(self, model: CompoundModel, fit: Fit, kind: str, fits: Arrays) -> None:
        self.model, self._fit, self.kind = model, fit, kind
        kept = fits["status"] != FAILED
        if not kept.any():
            raise ValueError("Every bootstrap fit failed; try penalty='weak'.")
        self._limits, self._params = fits["limit"][kept], fits["params"][kept]
        self.params = pd.DataFrame(
            np.where(kept[:, None], fits["params"], np.nan), columns=fit.model.names
        )
        self.status = pd.Series(np.array(STATUSES)[fits["status"]], name="status")
        self.status_counts = count_statuses(fits["status"])

    def __repr__(self) -> str:
        counts = ", ".join(f"{n} {status}" for status, n in self.status_counts.items())
        return f"{self.summary_frame()}\n{len(self.status)} replicates ({self.kind}): {counts}"

    def _interval(
        self, method: str, nrep: int | None, rng: Seed, n_jobs: int | None, option: str = "method"
    ) -> Method:
        if method not in ("auto", "delta") or not (nrep is None and rng is None and n_jobs is None):
            raise ValueError(
                f"{option}={method!r} and its options belong to the fit; a bootstrap has its "
                "own intervals."
            )
        return Percentile(self._fit, self._limits, self._params)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the parameters' estimate, se, ci_lower and ci_upper.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        """
        fit, spread = self._fit, percentile_spread(self._params, alpha)
        profile = None if fit.status == "converged" else parameter_ends(fit, Auto(fit), alpha)
        if profile is not None:
            spread = widened(spread, profile.to_numpy().T)
        table = pd.DataFrame(np.vstack([fit.params, spread]).T, self.params.columns, FIGURES)
        table.attrs["method"] = percentile_name(profile is not None)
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

    def get_prediction(self, exog: Table | None = None, which: str = "mean") -> BootstrapPrediction:
        """Return predictions whose ``summary_frame()`` gives bootstrap bands.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New rows. The default is the rows of the fit.
        which : str
            ``"mean"``, or the name of a component.
        """
        model, theta = self._fit.model, np.concatenate([self._fit.estimates.limit, self._limits])
        covariates = model.covariates(exog)
        values = predict_each(model, theta, covariates, which)
        return BootstrapPrediction(values, (self._fit, covariates, which))


class BootstrapPrediction:
    """Predicted probabilities and their bootstrap replicates."""

    # What a profile band needs. A pickle leaves it out, since it holds the data.
    _source: tuple[Fit, Covariates, str] | None = None

    def __init__(self, values: np.ndarray, source: tuple[Fit, Covariates, str]) -> None:
        self.predicted, self._replicates = values[0], values[1:]
        self._source, self.row_labels = source, source[1].index

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_source"}

    def summary_frame(self, alpha: float = 0.05, *, simultaneous: bool = False) -> pd.DataFrame:
        """Return predicted, se, ci_lower and ci_upper.

        A simultaneous band is the envelope of the ``1 - alpha`` least extreme curves, by their
        ranks at these rows. It needs a few thousand replicates.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        simultaneous : bool
            Cover the whole curve at once, rather than each point.
        """
        curves = self._replicates
        table = percentile_spread(curves, alpha)
        if simultaneous and not np.isnan(self.predicted).all():
            from scipy.stats import rankdata

            known = curves[:, ~np.isnan(self.predicted)]
            depth = np.minimum(*(rankdata(x, "max", axis=0) for x in (known, -known))).min(1)
            inside = curves[depth >= np.quantile(depth, alpha, method="lower")]
            table[1:] = np.minimum(inside.min(0), table[1]), np.maximum(inside.max(0), table[2])
        profile = None
        if self._source is not None:
            fit, covariates, which = self._source
            profile = other_band(fit, covariates, which, Auto(fit), alpha, simultaneous)[0]
        if profile is not None:
            table = widened(table, profile)
        frame = pd.DataFrame(np.vstack([self.predicted, table]).T, self.row_labels, COLUMNS)
        frame.attrs["method"] = percentile_name(profile is not None)
        return frame
