"""Predicted probabilities and their confidence bands."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import expit

from clmodel._core.equations.cutoff import Reference
from clmodel._data import Covariates
from clmodel._inference.bands import COLUMNS, delta_band, other_band
from clmodel._inference.intervals.auto import unprofiled
from clmodel._model.fit import Fit
from clmodel._model.prediction import predict_with_error
from clmodel._options import choose, probability
from clmodel._resampling.methods import interval_method
from clmodel._types import Seed, Table
from clmodel._warnings import warn


class PredictionResults:
    """Predicted probabilities with their standard errors, from ``get_prediction``.

    A pickle of them leaves out the fit and its data, and so gives delta bands only.

    Attributes
    ----------
    row_labels : Index
    """

    # What other bands than the delta method's need. These defaults serve for pickles.
    _source: tuple[Fit, Covariates, str] | None = None
    _status, _denominator_df = "converged", np.inf

    def __init__(self, fit: Fit, exog: Table | None, which: str) -> None:
        covariates = fit.model.covariates(exog)
        self._log_odds, self._error = predict_with_error(fit, covariates, which)
        self._df, self._denominator_df, self._status = fit.estimated, fit.reference.df, fit.status
        self._source, self.row_labels = (fit, covariates, which), covariates.index

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_source"}

    @property
    def predicted(self) -> np.ndarray:
        """The predicted probabilities."""
        return expit(self._log_odds)

    @property
    def se(self) -> np.ndarray:
        """Their standard errors."""
        return self._error * expit(self._log_odds) * expit(-self._log_odds)

    def conf_int(
        self,
        alpha: float = 0.05,
        *,
        simultaneous: bool = False,
        scale: str = "logit",
        method: str = "auto",
        nrep: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
    ) -> np.ndarray:
        """Return the two ends of `summary_frame`'s band, as columns of an array.

        Parameters
        ----------
        alpha, simultaneous, scale, method, nrep, rng, n_jobs
            As in `summary_frame`.
        """
        frame = self.summary_frame(
            alpha,
            simultaneous=simultaneous,
            scale=scale,
            method=method,
            nrep=nrep,
            rng=rng,
            n_jobs=n_jobs,
        )
        return frame[["ci_lower", "ci_upper"]].to_numpy()

    def summary_frame(
        self,
        alpha: float = 0.05,
        *,
        simultaneous: bool = False,
        scale: str = "logit",
        method: str = "auto",
        nrep: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """Return the predictions with a confidence band.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        simultaneous : bool
            Cover the whole curve at once, rather than each point.
        scale : {"logit", "response"}
            Where a delta band is symmetric. On the response scale it can leave [0, 1]. The
            other methods give the same band on any scale.
        method, nrep, rng, n_jobs
            How to make the band, as in the results' ``conf_int``.

        Returns
        -------
        DataFrame
            With the columns predicted, se, ci_lower and ci_upper, and the method that was used
            in ``attrs["method"]``. The standard error is NaN where it rests on a limit.

        Notes
        -----
        A simultaneous band takes its cut-off from chi-squared with as many degrees of freedom
        as the model has free parameters, rather than one.
        """
        probability("alpha", alpha)
        choose("scale", scale, ["logit", "response"])
        critical = Reference(self._denominator_df).quantile(alpha, self._df if simultaneous else 1)
        table, name = delta_band(self._log_odds, self._error, critical, scale), "delta"
        if self._source is not None:
            fit, covariates, which = self._source
            chosen = interval_method(fit, method, nrep, rng, n_jobs)
            ends, name = other_band(fit, covariates, which, chosen, alpha, simultaneous)
            if ends is not None:
                table[2:] = ends
        elif method not in ("auto", "delta", "wald"):
            raise ValueError(
                f"method={method!r} needs the fit, which a pickled prediction leaves out."
            )
        elif method == "auto" and self._status not in ("converged", "failed"):
            warn(unprofiled(self._status, "a pickled prediction leaves out the data"))
        frame = pd.DataFrame(table.T, index=self.row_labels, columns=COLUMNS, copy=False)
        frame.attrs["method"] = name
        return frame
