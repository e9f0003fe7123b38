"""What the results of `CompoundLogit` and `CompoundGEE` share."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.base.wrapper import ResultsWrapper

from clmodel._estimators.bootstrap import BootstrapResults
from clmodel._estimators.coefficient_methods import CoefficientMethods
from clmodel._estimators.hypothesis_methods import HypothesisMethods
from clmodel._estimators.level_methods import LevelMethods
from clmodel._estimators.model import CompoundModel
from clmodel._estimators.not_offered import FOR_RESULTS, Advises
from clmodel._estimators.plot_methods import PlotMethods
from clmodel._estimators.prediction import PredictionResults
from clmodel._estimators.quantity_methods import QuantityMethods
from clmodel._estimators.report_methods import ReportMethods
from clmodel._inference.coefficients import default_profile_ends, z_statistics
from clmodel._model import statistics
from clmodel._model.covariance import cov_params
from clmodel._model.fit import Fit
from clmodel._model.notes import diagnose
from clmodel._model.prediction import predict
from clmodel._model.regrouping import repeated_fit
from clmodel._model.scale import refuse_scaled
from clmodel._model.simulation import draw_responses, fitted_sampler
from clmodel._resampling.bootstrap import bootstrap
from clmodel._storage.files import Reduced, load, reduce_fit, write
from clmodel._types import File, Seed, Table


@lru_cache(maxsize=16)
def _labels(*names: str) -> pd.Index:
    """Return an Index, which takes pandas as long to make as a step of a small fit takes."""
    return pd.Index(list(names))


def fit_of(results: object, option: str) -> Fit:
    """Return the record behind public results, which the user passed as `option`."""
    if not isinstance(results, CompoundResults):
        raise TypeError(f"{option} must be the results of a fit, not {type(results).__name__}.")
    return results._fit


class CompoundResults(
    CoefficientMethods,
    LevelMethods,
    QuantityMethods,
    HypothesisMethods,
    ReportMethods,
    PlotMethods,
    Advises,
    LikelihoodModelResults,
    ResultsWrapper,
):
    """The results of a fit: a thin view of one `Fit` record."""

    # Table makers such as stargazer recognise statsmodels' wrapper, whose job of labelling
    # arrays is already done here.
    __getattribute__ = object.__getattribute__
    __dir__ = object.__dir__
    _advice = FOR_RESULTS

    def __init__(self, model: CompoundModel, fit: Fit) -> None:
        self.model, self._fit = model, fit

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.model.endog_names}, {self.status}>"

    def __reduce__(self) -> Reduced:
        return reduce_fit(self._fit)

    def _series(self, values: np.ndarray) -> pd.Series:
        return pd.Series(values, index=_labels(*self._fit.model.names).view(), copy=True)

    def _by_row(self, values: np.ndarray) -> pd.Series:
        return pd.Series(values, index=self._fit.model.data.covariates.index)

    def initialize(self, *args: object, **kwargs: object) -> None:
        """Not available: results do not change. Call the model's ``fit`` again."""
        raise NotImplementedError("Results cannot be re-initialised; call model.fit() again.")

    @property
    def scale(self) -> float:
        """The heterogeneity factor that ``fit(scale=...)`` gave; otherwise 1."""
        return self._fit.reference.dispersion

    @property
    def use_t(self) -> bool:
        """Whether tests and intervals use t and F."""
        return self._fit.use_t

    @property
    def status(self) -> str:
        """``"converged"``, ``"boundary"``, ``"step"``, ``"flat"`` or ``"failed"``."""
        return self._fit.status

    @property
    def converged(self) -> bool:
        """Whether the status is ``"converged"`` or ``"boundary"``."""
        return self._fit.converged

    @property
    def at_boundary(self) -> list[str]:
        """The parameters that are at a limit, or that a limit leaves undefined."""
        return self._fit.at_boundary

    @property
    def notes(self) -> list[str]:
        """What to know before using this fit, as the summary prints it."""
        return diagnose(self._fit)

    @property
    def mle_retvals(self) -> dict[str, object]:
        """The solver's report: converged, status and iterations."""
        iterations = int(self._fit.estimates.iterations[0])
        return {"converged": self.converged, "status": self.status, "iterations": iterations}

    @property
    def cov_type(self) -> str:
        """The name of the covariance."""
        return self._fit.cov_type

    @property
    def rho(self) -> float:
        """The correlation within clusters that the fit used; 0 if it used none."""
        return self._fit.rho

    @property
    def nobs(self) -> int:
        """The number of rows used; with frequency weights, their total."""
        return self.model.nobs

    @property
    def df_effective(self) -> float:
        """The number of free parameters; under a penalty, their effective number."""
        return self._fit.df_effective

    @property
    def df_model(self) -> float:
        """`df_effective`, less one for a constant probability, and less any of the dispersion."""
        structure = self._fit.model.structure
        return self.df_effective - 1.0 - (structure.size - structure.mean_size)

    @property
    def df_resid(self) -> float:
        """`nobs` less `df_effective`; for a survey, units less strata less `df_model`."""
        return self._fit.df_resid

    @property
    def params(self) -> pd.Series:
        """The estimates: infinite at a limit, and NaN where a limit leaves them undefined."""
        params, estimates = self._series(self._fit.params), self._fit.estimates
        if estimates.at_boundary.any():
            # Infinities do not say what the curve is, and the model's methods need to know.
            params.attrs["limit"] = self._fit.model.structure.to_params(estimates.limit[0]).tolist()
        return params

    @property
    def bse(self) -> pd.Series:
        """The standard errors; NaN at a limit."""
        return self._series(self._fit.bse)

    @property
    def tvalues(self) -> pd.Series:
        """The z statistics, or t with ``use_t``."""
        return self._series(z_statistics(self._fit)[0])

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of `tvalues`."""
        return self._series(z_statistics(self._fit)[1])

    @property
    def normalized_cov_params(self) -> pd.DataFrame:
        """``cov_params()`` without the factor `scale`."""
        return self.cov_params() / self.scale

    def cov_params(
        self,
        r_matrix: ArrayLike | None = None,
        column: object = None,
        scale: float | None = None,
        cov_p: ArrayLike | None = None,
        other: ArrayLike | None = None,
    ) -> pd.DataFrame | np.ndarray | float:
        """Return the covariance of the estimates, with NaN for those at a limit.

        Parameters
        ----------
        r_matrix : array_like, optional
            Return ``r_matrix @ cov @ other.T`` instead.
        column : label, position or list of them, optional
            Return these rows and columns only.
        scale : float, optional
            A factor for the result.
        cov_p : array_like, optional
            A covariance to use in place of the fit's.
        other : array_like, optional
            The default is `r_matrix`.

        Returns
        -------
        DataFrame or ndarray
        """
        return cov_params(self._fit, r_matrix, column, scale, cov_p, other)

    def predict(self, exog: Table | None = None, which: str = "mean") -> pd.Series:
        """Return predicted probabilities.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New rows. The default is the rows of the fit. A model made from arrays also takes
            a dict with the constructor's keywords, such as ``{"exog": X, "lower": X2}``.
        which : str
            ``"mean"``, or the name of a component.

        Returns
        -------
        Series
            With the index of the rows. A row with a missing value gives NaN.

        Examples
        --------
        >>> import numpy as np
        >>> import clmodel as cl
        >>> table = {"dose": [0, 10, 30, 100, 300], "tumours": [4, 6, 11, 27, 44]}
        >>> res = cl.CompoundLogit.from_formula(
        ...     "tumours ~ 1", table, trials=50, biomarker="np.log(dose)", upper=1
        ... ).fit()
        >>> res.predict({"dose": [0, 50]}).round(3).tolist()
        [0.087, 0.327]
        """
        model = self._fit.model
        return predict(model, self._fit.estimates.limit[0], model.covariates(exog), which)

    def get_prediction(self, exog: Table | None = None, which: str = "mean") -> PredictionResults:
        """Return predictions with their standard errors; the arguments are `predict`'s.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New rows. The default is the rows of the fit.
        which : str
            ``"mean"``, or the name of a component.

        Returns
        -------
        PredictionResults
            Its ``summary_frame()`` gives pointwise or simultaneous confidence bands.

        Examples
        --------
        >>> import numpy as np
        >>> import clmodel as cl
        >>> table = {"dose": [0, 10, 30, 100, 300], "tumours": [4, 6, 11, 27, 44]}
        >>> res = cl.CompoundLogit.from_formula(
        ...     "tumours ~ 1", table, trials=50, biomarker="np.log(dose)", upper=1
        ... ).fit()
        >>> res.get_prediction({"dose": [0, 50]}).summary_frame().round(3)
           predicted     se  ci_lower  ci_upper
        0      0.087  0.033     0.040     0.179
        1      0.327  0.056     0.227     0.444
        """
        return PredictionResults(self._fit, exog, which)

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted probabilities."""
        return self.predict()

    @property
    def resid_response(self) -> pd.Series:
        """The observed proportions less the fitted ones."""
        return self._by_row(statistics.response_residuals(self._fit))

    @property
    def resid_pearson(self) -> pd.Series:
        """The Pearson residuals of the rows."""
        return self._by_row(statistics.pearson_residuals(self._fit))

    @property
    def resid_deviance(self) -> pd.Series:
        """The deviance residuals of the rows."""
        return self._by_row(statistics.deviance_residuals(self._fit))

    @property
    def resid_dev(self) -> pd.Series:
        """The same as `resid_deviance`, under its name in statsmodels' ``Logit``."""
        return self.resid_deviance

    @property
    def deviance(self) -> float:
        """Twice the log-likelihood's shortfall from a model that fits each row exactly."""
        return statistics.deviance(self._fit)

    @property
    def pearson_chi2(self) -> float:
        """The sum of the squared Pearson residuals."""
        return statistics.pearson_chi2(self._fit)

    def simulate(self, nsim: int = 1, *, rho: float | None = None, rng: Seed = None) -> np.ndarray:
        """Draw responses from the fit, as the model's ``simulate`` does from parameters.

        `rho` defaults to its estimate, if the model has clusters.

        Parameters
        ----------
        nsim : int
            The number of sets of responses.
        rho : float, optional
            The correlation between two responses of a cluster.
        rng : int or Generator, optional
            A seed or a generator, to make the draws repeatable.
        """
        refuse_scaled(self._fit, "simulate", "For binomial draws use model.simulate(params).")
        fit = repeated_fit(self._fit, "simulate")
        return draw_responses(fit.model, fitted_sampler(fit, rho), nsim, rng)

    def bootstrap(
        self,
        nrep: int = 1000,
        kind: str | None = None,
        *,
        rng: Seed = None,
        n_jobs: int | None = None,
    ) -> BootstrapResults:
        """Refit the model, with this fit's options, to resampled data.

        Parameters
        ----------
        nrep : int
            The number of replicates.
        kind : {"parametric", "case", "cluster"}, optional
            Simulate from the fit (with the estimated rho, if there are clusters), resample
            single trials, or resample whole clusters. The default is by cluster if the model
            has groups, and otherwise by case. A survey's sampling units are resampled within
            their strata, by Rao and Wu's method.
        rng : int or Generator, optional
            A seed or a generator, to make the draws repeatable.
        n_jobs : int, optional
            As in joblib. It does not change the results.

        Returns
        -------
        BootstrapResults

        References
        ----------
        Efron, B. and Tibshirani, R. J. (1993). *An Introduction to the Bootstrap*. Chapman and
        Hall.

        Examples
        --------
        >>> import numpy as np
        >>> import clmodel as cl
        >>> table = {"dose": [0, 10, 30, 100, 300], "tumours": [4, 6, 11, 27, 44]}
        >>> res = cl.CompoundLogit.from_formula(
        ...     "tumours ~ 1", table, trials=50, biomarker="np.log(dose)", upper=1
        ... ).fit()
        >>> res.bootstrap(200, rng=0).params.shape
        (200, 3)
        """
        kind, fits = bootstrap(self._fit, nrep, kind, rng, n_jobs)
        return BootstrapResults(self.model, self._fit, kind, fits)

    def remove_data(self) -> None:
        """Drop the rows of the data from these results.

        They still summarise, test and predict new rows. The model that was fitted keeps its
        data, as do its other results.
        """
        default_profile_ends(self._fit)
        self._fit = statistics.without_data(self._fit)
        self.model = type(self.model)._from_record(self._fit.model)

    def save(self, fname: File, remove_data: bool = False) -> None:
        """Save the results, for ``clmodel.load`` in this release or any later one.

        Parameters
        ----------
        fname : str, path or binary file
            If saving fails, a file that is already there stays as it was.
        remove_data : bool
            Leave the rows of the data out of the file. These results keep them.
            An object in a formula or a ``Compound`` that could hold rows is then an error.

        Examples
        --------
        >>> import clmodel as cl
        >>> assay = {"dose": [0, 1, 2, 4, 8, 16, 32], "dead": [4, 6, 11, 22, 36, 45, 49]}
        >>> res = cl.CompoundLogit.from_formula(
        ...     "dead ~ 1", assay, trials=50, biomarker="np.log(dose)", upper=1
        ... ).fit()
        >>> res.save("fit.pickle", remove_data=True)
        >>> cl.load("fit.pickle").status
        'converged'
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
            What ``save`` wrote.
        """
        return load(fname)
