"""The bootstrap: parametric, by case and by cluster."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from clmodel._core.curve.mean import Mean
from clmodel._core.curve.problem import Block, Responses
from clmodel._core.records import STATUSES
from clmodel._core.resample import percentile_rank, resample_clusters, resample_trials
from clmodel._inference.quantities.levels import Levels
from clmodel._inference.quantities.margins import Margins
from clmodel._inference.quantities.quantity import Quantity
from clmodel._inference.quantities.rates import Rates
from clmodel._model.prediction import chances, with_gaps
from clmodel._model.results import ResultsBase
from clmodel._options import choose, probability, whole_number
from clmodel._resampling.repeat import (
    FAILED,
    Arrays,
    Job,
    count_statuses,
    draw_simulated,
    keep_estimates,
    repeat,
)
from clmodel._warnings import warn


def _draw_cases(job: Job, replicates: range, rng: np.random.Generator) -> Responses:
    yes, no = job.responses.counts
    yes, no = resample_trials(rng, yes[0], no[0], len(replicates))
    return Responses(yes, yes + no)


def _draw_clusters(job: Job, replicates: range, rng: np.random.Generator) -> Responses:
    sizes, observed = job.problem.sizes, job.responses
    weight = np.repeat(resample_clusters(rng, len(sizes), len(replicates)), sizes, axis=1)
    return Responses(np.broadcast_to(observed.successes, weight.shape), observed.trials, weight)


_DRAWS = {"parametric": draw_simulated, "case": _draw_cases, "cluster": _draw_clusters}


class Bootstrap(ResultsBase):
    """Adds `bootstrap` to the results."""

    def bootstrap(
        self,
        nrep: int = 1000,
        kind: str | None = None,
        *,
        rng: Any = None,
        n_jobs: int | None = None,
    ) -> BootstrapResults:
        """Refit the model, with this fit's options, to resampled data.

        Parameters
        ----------
        nrep : int
        kind : {"parametric", "case", "cluster"}, optional
            Simulate from the fit (with the estimated rho, if there are clusters), resample
            single trials, or resample whole clusters. The default is by cluster if the model
            has groups, and otherwise by case.
        rng : int or Generator, optional
        n_jobs : int, optional
            As in joblib. It does not change the results.

        Returns
        -------
        BootstrapResults
        """
        model = self.model
        clustered = model._data.groups is not None
        kind = choose("kind", kind or ("cluster" if clustered else "case"), _DRAWS)
        if kind == "cluster" and (model._about["n_groups"] or 0) < 2:
            raise ValueError("kind='cluster' needs at least two clusters: give the model groups=.")
        if kind == "case" and not self._settings.correlation.independent:
            raise ValueError("kind='case' would break up the clusters; use kind='cluster'.")
        self._require_fit()
        extra = None
        if kind == "parametric":
            extra = (model._sampler(self._fit.limit[0], self._simulation_rho(), nearest=True),)
        settings = replace(self._settings, cov_type=None, start=None)
        job = Job(model._problem, model._responses, settings, _DRAWS[kind], keep_estimates, extra)
        fits = repeat(job, whole_number("nrep", nrep, 2), rng, n_jobs, "bootstrap")
        failed = np.count_nonzero(fits["status"] == FAILED)
        if failed:
            warn(f"{failed} of {nrep} bootstrap fits failed, and are left out of the intervals.")
        return BootstrapResults(self, kind, fits)


def _spread(replicates: np.ndarray, alpha: float) -> np.ndarray:
    """Return the SD and the percentile interval of each column; NaN are left out."""
    probability("alpha", alpha)
    ordered, missing = np.sort(replicates, axis=0), np.isnan(replicates)
    count = len(ordered) - missing.sum(0)
    # Order statistics rather than interpolation, which an infinite replicate would spoil.
    low = percentile_rank(count, alpha)
    ends = np.take_along_axis(ordered, np.stack([low, count - 1 - low]), axis=0)
    with np.errstate(all="ignore"):
        filled = np.where(missing, 0.0, replicates)
        sd = np.sqrt((((filled - filled.sum(0) / count) * ~missing) ** 2).sum(0) / (count - 1))
    sd = np.where(np.isinf(replicates).any(0), np.inf, np.where(count > 1, sd, np.nan))
    return np.vstack([sd, ends])


class BootstrapResults(Rates, Levels, Margins):
    """Bootstrap replicates of a fit.

    It has the same methods for derived quantities as the fit has, and gives them percentile
    intervals. Replicates at a boundary, a step or a flat curve are kept. Failed ones are
    counted and left out, as is a replicate in which a quantity is undefined.

    Attributes
    ----------
    kind : str
    params : DataFrame
        A row for each replicate: infinite at a limit, and NaN if the fit failed.
    status : Series
    status_counts : Series
    """

    def __init__(self, results: ResultsBase, kind: str, fits: Arrays) -> None:
        self.model, self._fit, self.kind = results.model, results._fit, kind
        kept = fits["status"] != FAILED
        if not kept.any():
            raise ValueError("Every bootstrap fit failed; try penalty='weak'.")
        self._limits, self._params = fits["limit"][kept], fits["params"][kept]
        self.params = pd.DataFrame(
            np.where(kept[:, None], fits["params"], np.nan), columns=results._index
        )
        self.status = pd.Series(np.array(STATUSES)[fits["status"]], name="status")
        self.status_counts = count_statuses(fits["status"])

    def __repr__(self) -> str:
        counts = ", ".join(f"{n} {status}" for status, n in self.status_counts.items())
        return f"{self.summary_frame()}\n{len(self.status)} replicates ({self.kind}): {counts}"

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the parameters' estimate, se, ci_lower and ci_upper.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        """
        table = np.vstack([self._fit.params, _spread(self._params, alpha)]).T
        columns = ["estimate", "se", "ci_lower", "ci_upper"]
        return pd.DataFrame(table, index=self.params.columns, columns=columns)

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

    def get_prediction(self, exog: Any = None, which: str = "mean") -> BootstrapPrediction:
        """Return predictions whose ``summary_frame()`` gives bootstrap bands.

        Parameters
        ----------
        exog : DataFrame or dict, optional
        which : str
        """
        covariates = self.model._covariates(exog)
        block = Block.of(
            self.model._structure, list(covariates.designs.values()), covariates.biomarker
        )
        theta = np.concatenate([self._fit.limit, self._limits])
        out = np.empty((len(theta), block.designs[0].shape[1]))
        with np.errstate(all="ignore"):
            for i in range(0, len(theta), 16):
                mean = Mean(self.model._structure, block, theta[i : i + 16])
                out[i : i + 16] = chances(self.model, mean, which)[0]
        return BootstrapPrediction(with_gaps(out, covariates), covariates.index)

    def _uncertainty(self, quantity: Quantity, alpha: float) -> np.ndarray:
        # A few at a time: a quantity may average over all rows of the data.
        parts = [slice(i, i + 16) for i in range(0, len(self._limits), 16)]
        values = [quantity.value(self._limits[part], self._params[part]) for part in parts]
        return _spread(quantity.back(np.concatenate(values)), alpha)


class BootstrapPrediction:
    """Predicted probabilities and their bootstrap replicates."""

    def __init__(self, values: np.ndarray, row_labels: pd.Index) -> None:
        self.predicted, self._replicates, self.row_labels = values[0], values[1:], row_labels

    def summary_frame(self, alpha: float = 0.05, *, simultaneous: bool = False) -> pd.DataFrame:
        """Return predicted, se, ci_lower and ci_upper.

        A simultaneous band is the envelope of the ``1 - alpha`` least extreme curves, by their
        ranks at these rows. It needs a few thousand replicates.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        simultaneous : bool
        """
        curves = self._replicates
        table = _spread(curves, alpha)
        if simultaneous and not np.isnan(self.predicted).all():
            from scipy.stats import rankdata

            known = curves[:, ~np.isnan(self.predicted)]
            depth = np.minimum(*(rankdata(x, "max", axis=0) for x in (known, -known))).min(1)
            inside = curves[depth >= np.quantile(depth, alpha, method="lower")]
            table[1:] = np.minimum(inside.min(0), table[1]), np.maximum(inside.max(0), table[2])
        columns = ["predicted", "se", "ci_lower", "ci_upper"]
        return pd.DataFrame(np.vstack([self.predicted, table]).T, self.row_labels, columns)
