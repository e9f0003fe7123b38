"""The results of a fit with random effects."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from clmodel._estimators.mixed.base import MixedModelView
from clmodel._estimators.mixed.bootstrap import MixedBootstrapResults
from clmodel._estimators.mixed.hypotheses import MixedTests
from clmodel._estimators.mixed.plots import MixedPlots
from clmodel._estimators.mixed.quantities import MixedQuantities
from clmodel._estimators.not_offered import FOR_MIXED_RESULTS, Advises
from clmodel._inference.mixed import coefficients
from clmodel._inference.mixed.cluster_levels import cluster_levels
from clmodel._inference.quantities.levels import Heights
from clmodel._inference.quantities.rows import labelled
from clmodel._model import statistics
from clmodel._model.mixed import prediction
from clmodel._model.mixed.record import MixedFit
from clmodel._model.mixed.summary import summarise_mixed
from clmodel._model.tables import Summary
from clmodel._options import probability
from clmodel._resampling.mixed import bootstrap_mixed
from clmodel._storage.files import Reduced, load, reduce, write
from clmodel._types import File, Seed, Table


class CompoundMixedResults(MixedQuantities, MixedTests, MixedPlots, Advises):
    """The results of `CompoundMixed.fit`.

    The parameters are the fixed effects, and then the standard deviations and correlations of
    the random effects. The fixed effects describe the typical cluster, whose effects are 0.

    Attributes
    ----------
    model : CompoundMixed
    """

    _advice = FOR_MIXED_RESULTS

    def __init__(self, model: MixedModelView, fit: MixedFit) -> None:
        self.model, self._fit = model, fit

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.model.endog_names}, {self.status}>"

    def __reduce__(self) -> Reduced:
        return reduce("CompoundMixedResults", self._fit)

    def _series(self, values: np.ndarray) -> pd.Series:
        return pd.Series(values, index=self._fit.model.names, copy=True)

    @property
    def status(self) -> str:
        """``"converged"``, ``"boundary"``, ``"step"``, ``"flat"`` or ``"failed"``."""
        return self._fit.status

    @property
    def converged(self) -> bool:
        """Whether the status is ``"converged"`` or ``"boundary"``."""
        return self._fit.typical.converged

    @property
    def at_boundary(self) -> list[str]:
        """The parameters that are at a limit, or that a limit leaves undefined."""
        return self._fit.at_boundary

    @property
    def notes(self) -> list[str]:
        """What to know before using this fit, as the summary prints it."""
        return list(self._fit.notes)

    @property
    def mle_retvals(self) -> dict[str, object]:
        """The solver's report: converged, status and iterations."""
        iterations = int(self._fit.typical.estimates.iterations[0])
        return {"converged": self.converged, "status": self.status, "iterations": iterations}

    @property
    def quadrature_error(self) -> float:
        """The sum of the differences between each cluster's log-likelihood and a finer grid's."""
        return self._fit.estimates.error

    @property
    def cov_type(self) -> str:
        """``"observed"``: the covariance is the inverse of the observed information."""
        return self._fit.typical.cov_type

    @property
    def use_t(self) -> bool:
        """Whether tests and intervals use t and F."""
        return self._fit.typical.use_t

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self.model.nobs

    @property
    def df_effective(self) -> float:
        """The number of parameters; under a penalty, their effective number."""
        return self._fit.typical.df_effective

    @property
    def df_resid(self) -> float:
        """`nobs` less `df_effective`."""
        return self._fit.typical.df_resid

    @property
    def llf(self) -> float:
        """The log-likelihood: with the binomial coefficients, and without any penalty."""
        return self._fit.llf

    @property
    def aic(self) -> float:
        """``-2 llf + 2 df_effective``."""
        return statistics.aic(self._fit.typical)

    @property
    def bic(self) -> float:
        """``-2 llf + log(nobs) df_effective``."""
        return statistics.bic(self._fit.typical)

    @property
    def params(self) -> pd.Series:
        """The fixed effects, the standard deviations and the correlations."""
        return self._series(self._fit.estimates.params)

    @property
    def fe_params(self) -> pd.Series:
        """The fixed effects."""
        return self.params.iloc[self._fit.model.effects.fixed]

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`; NaN at a limit."""
        return self._series(coefficients.standard_errors(self._fit))

    @property
    def tvalues(self) -> pd.Series:
        """The z statistics of the fixed effects, or t with ``use_t``; NaN for the others."""
        return self._series(coefficients.z_statistics(self._fit)[0])

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of `tvalues`. To test a variance, use `compare_lr_test`."""
        return self._series(coefficients.z_statistics(self._fit)[1])

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of `params`, with NaN for those at a limit."""
        names = self._fit.model.names
        return pd.DataFrame(coefficients.parameter_covariance(self._fit), names, names)

    @property
    def cov_re(self) -> pd.DataFrame:
        """The covariance of the random effects, on the scale of the coefficients."""
        names = self._fit.model.effect_names
        return pd.DataFrame(self._fit.effect_covariance, names, names)

    @property
    def random_effects(self) -> pd.DataFrame:
        """A row for each cluster: the mean of its effects, given its responses and `params`."""
        return prediction.random_effects(self._fit)[0]

    @property
    def random_effects_se(self) -> pd.DataFrame:
        """The standard deviations of `random_effects`, taking `params` as known."""
        return prediction.random_effects(self._fit)[1]

    @property
    def cluster_params(self) -> pd.DataFrame:
        """A row for each cluster: the fixed effects plus its `random_effects`."""
        return prediction.cluster_params(self._fit)

    def cluster_levels(
        self,
        at: Table | None = None,
        *,
        relative: Heights = None,
        absolute: Heights = None,
        protection: Heights = None,
        variable: str | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return each cluster's own threshold, or another level, as `plot_levels` shows it.

        Parameters
        ----------
        at : DataFrame or dict, optional
            Covariates, for every cluster. By default each has those in its own data.
        relative, absolute, protection, variable, alpha
            As in `biomarker_level`. The default is ``relative=0.5``.

        Returns
        -------
        DataFrame
            The cluster, the covariates, the estimate and its delta interval. The estimates are
            drawn towards the typical cluster's, as `random_effects` are towards 0.
        """
        if relative is absolute is protection is None:
            relative = 0.5
        heights = {"relative": relative, "absolute": absolute, "protection": protection}
        self._fit.require_success()
        labels, alpha = self._fit.model.labels, probability("alpha", alpha)
        every = np.arange(len(labels))
        table, owners = cluster_levels(self._fit, every, heights, at, variable, alpha)
        keys = labels[owners].to_frame(index=False)
        return labelled(keys, dict(table.items()))

    def conf_int(
        self, alpha: float = 0.05, cols: object = None, method: str = "auto"
    ) -> pd.DataFrame:
        """Return confidence intervals for the parameters.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        cols : list of names or positions, optional
            The parameters. The default is all.
        method : {"auto", "delta", "wald", "profile"}
            ``"auto"`` is ``"delta"`` if the status is ``"converged"``, and otherwise
            ``"profile"``. A delta interval is symmetric in the log of a standard deviation, and
            in Fisher's z of a correlation. The profile is that of the integrated likelihood.

        Returns
        -------
        DataFrame
            With the columns 0 and 1, and the method that was used in ``attrs["method"]``.
        """
        chosen = self._interval(self._fit.typical, method)
        return coefficients.parameter_ends(self._fit, chosen, alpha, cols)

    def summary_frame(self, alpha: float = 0.05, *, method: str = "auto") -> pd.DataFrame:
        """Return estimate, se, z, pvalue, ci_lower and ci_upper for each parameter.

        Parameters
        ----------
        alpha, method
            As in `conf_int`.
        """
        chosen = self._interval(self._fit.typical, method)
        return coefficients.coefficient_table(self._fit, chosen, alpha)

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        *,
        method: str = "auto",
    ) -> Summary:
        """Summarise the fit, with a block for each component and one for the random effects.

        Parameters
        ----------
        yname, xname, title
            As in `CompoundLogitResults.summary`.
        alpha, method
            As in `conf_int`.
        """
        table, title = self.summary_frame(alpha, method=method), title or "CompoundMixed Results"
        return summarise_mixed(self._fit, table, yname, xname, title, alpha)

    def predict(
        self,
        exog: Table | None = None,
        which: str = "mean",
        *,
        marginal: bool = False,
        conditional: bool = False,
    ) -> pd.Series:
        """Return predicted probabilities, by default for the typical cluster.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New rows. The default is the rows of the fit.
        which : str
            ``"mean"``, or the name of a component.
        marginal : bool
            Average over the population of clusters. That is the prediction for a new cluster.
        conditional : bool
            Give each row the `random_effects` of its own cluster, which new rows must name.

        Returns
        -------
        Series
            With the index of the rows. A row with a missing covariate gives NaN.
        """
        return prediction.predict_mixed(self._fit, exog, which, marginal, conditional)

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted probabilities, each with the effects of its own cluster."""
        return self.predict(conditional=True)

    @property
    def resid_response(self) -> pd.Series:
        """The observed proportions less `fittedvalues`."""
        return prediction.residuals(self._fit)[0]

    @property
    def resid_pearson(self) -> pd.Series:
        """The Pearson residuals about `fittedvalues`."""
        return prediction.residuals(self._fit)[1]

    def simulate(self, nsim: int = 1, *, conditional: bool = False, rng: Seed = None) -> np.ndarray:
        """Draw responses for the rows of the fit, with new effects for each cluster.

        Parameters
        ----------
        nsim : int
            The number of samples.
        conditional : bool
            Keep each cluster's `random_effects` instead.
        rng : int or Generator, optional
            The source of randomness.

        Returns
        -------
        ndarray
            Integers of shape (nsim, nobs): 0 or 1, or numbers of successes.
        """
        return prediction.simulate(self._fit, nsim, rng, conditional)

    def bootstrap(
        self,
        nrep: int = 1000,
        kind: str | None = None,
        *,
        rng: Seed = None,
        n_jobs: int | None = None,
    ) -> MixedBootstrapResults:
        """Refit the model, with this fit's options, to responses simulated with new clusters.

        Parameters
        ----------
        nrep : int
            The number of replicates.
        kind : "parametric", optional
            The only kind.
        rng : int or Generator, optional
            The source of randomness.
        n_jobs : int, optional
            As in joblib. It does not change the results.
        """
        return MixedBootstrapResults(self._fit, bootstrap_mixed(self._fit, nrep, kind, rng, n_jobs))

    def remove_data(self) -> None:
        """Drop the rows, and the labels and effects of the clusters, from these results.

        They still summarise, test, and predict for the typical cluster and the population.
        """
        coefficients.default_profile_ends(self._fit)
        self._fit = self._fit.without_data()
        self.model = type(self.model)._from_record(self._fit.model)

    def save(self, fname: File, remove_data: bool = False) -> None:
        """Save the results, for ``clmodel.load`` in this release or any later one.

        Parameters
        ----------
        fname : str, path or binary file
            If saving fails, a file that is already there stays as it was.
        remove_data : bool
            Leave the rows and the clusters out of the file. These results keep them.
        """
        saved = type(self)(self.model, self._fit)
        if remove_data:
            saved.remove_data()
        write(saved, fname)

    @classmethod
    def load(cls, fname: File) -> object:
        """The same as ``clmodel.load``.

        Parameters
        ----------
        fname : str, path or binary file
            What `save` wrote.
        """
        return load(fname)
