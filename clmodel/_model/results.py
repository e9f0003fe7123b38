"""A fit's estimates, standard errors, predictions and residuals."""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri, xlogy
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.base.wrapper import ResultsWrapper

from clmodel._core.curve.mean import TINY, fitted
from clmodel._core.records import STATUSES, Estimates, Settings
from clmodel._model.notes import diagnose
from clmodel._model.prediction import PredictionResults, predict, predict_with_error
from clmodel._options import probability

if TYPE_CHECKING:
    from clmodel._model.base import ModelBase


@lru_cache(maxsize=16)
def _labels(*names: str) -> pd.Index:
    """Return an Index, which takes pandas as long to make as a step of a small fit takes."""
    return pd.Index(list(names))


class ResultsBase(LikelihoodModelResults, ResultsWrapper):
    """The results of a fit."""

    # Table makers such as stargazer recognise statsmodels' wrapper, whose job of labelling
    # arrays is already done here.
    __getattribute__ = object.__getattribute__
    __dir__ = object.__dir__

    model: Any
    scale = 1.0

    def __init__(
        self, model: ModelBase, fit: Estimates, settings: Settings, labels: dict[str, Any]
    ) -> None:
        self.model, self._fit, self._settings, self._labels = model, fit, settings, labels
        self._estimated = settings.estimated(model._structure.size)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.model.endog_names}, {self.status}>"

    def initialize(self, *args: Any, **kwargs: Any) -> None:
        """Not available: results do not change. Call the model's ``fit`` again."""
        raise NotImplementedError("Results cannot be re-initialised; call model.fit() again.")

    @property
    def use_t(self) -> bool:
        """False: all tests and intervals are large-sample ones."""
        return False

    @property
    def status(self) -> str:
        """``"converged"``, ``"boundary"``, ``"step"``, ``"flat"`` or ``"failed"``."""
        return STATUSES[self._fit.status[0]]

    @property
    def converged(self) -> bool:
        """Whether the status is ``"converged"`` or ``"boundary"``."""
        return self.status in STATUSES[:2]

    @property
    def at_boundary(self) -> list[str]:
        """The parameters that are at a limit, or that a limit leaves undefined."""
        return [name for name, there in zip(self.model._names, self._fit.at_boundary[0]) if there]

    @cached_property
    def notes(self) -> list[str]:
        """What to know before using this fit, as the summary prints it."""
        return diagnose(self)

    @property
    def mle_retvals(self) -> dict[str, Any]:
        """The solver's report: converged, status and iterations."""
        iterations = int(self._fit.iterations[0])
        return {"converged": self.converged, "status": self.status, "iterations": iterations}

    @property
    def cov_type(self) -> str:
        """The name of the covariance."""
        return str(self._settings.cov_type)

    @property
    def rho(self) -> float:
        """The correlation within clusters that the fit used; 0 if it used none."""
        return float(self._fit.rho[0])

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self.model.nobs

    @property
    def df_effective(self) -> float:
        """The number of free parameters; under a penalty, their effective number."""
        return float(self._fit.effective[0])

    @property
    def df_model(self) -> float:
        """`df_effective`, less one for a constant probability."""
        return self.df_effective - 1.0

    @property
    def df_resid(self) -> float:
        """`nobs` less `df_effective`."""
        return self.nobs - self.df_effective

    def _require_fit(self) -> None:
        if self.status == "failed":
            raise ValueError(f"This needs a fit that did not fail. {self.notes[0]}")

    def _simulation_rho(self) -> float:
        """Return the fit's rho or, if it has clusters but used none, an estimate."""
        model, kind = self.model, self.model._rho_model()
        if self._settings.rho_model is not None or kind is None:
            return self.rho
        with np.errstate(all="ignore"):
            rho = kind.estimate_rho(
                model._problem, model._responses, self._fit.theta, self._estimated
            )
        return float(np.clip(np.nan_to_num(rho[0][0]), -1.0, 1.0))

    def _series(self, values: np.ndarray) -> pd.Series:
        return pd.Series(values, index=self._index, copy=True)

    @property
    def _index(self) -> pd.Index:
        return _labels(*self.model._names).view()

    def _standard_errors(self, gradient: np.ndarray) -> np.ndarray:
        """Return the standard errors of functions, given a row of `gradient` for each."""
        return self._fit.standard_errors(gradient)[0]

    @property
    def params(self) -> pd.Series:
        """The estimates: infinite at a limit, and NaN where a limit leaves them undefined."""
        params = self._series(self._fit.params[0])
        if self._fit.at_boundary.any():
            # Infinities do not say what the curve is, and the model's methods need to know.
            params.attrs["limit"] = self.model._structure.to_params(self._fit.limit[0]).tolist()
        return params

    @cached_property
    def _bse(self) -> np.ndarray:
        return self._fit.bse(self.model._structure)[0]

    @property
    def bse(self) -> pd.Series:
        """The standard errors; NaN at a limit."""
        return self._series(self._bse)

    @property
    def tvalues(self) -> pd.Series:
        """The z statistics."""
        return self._series(self._fit.params[0] / np.where(self._bse > 0, self._bse, np.nan))

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of `tvalues`."""
        return 2.0 * ndtr(-self.tvalues.abs())

    @property
    def normalized_cov_params(self) -> pd.DataFrame:
        """The same as ``cov_params()``."""
        return self.cov_params()

    def cov_params(
        self,
        r_matrix: ArrayLike | None = None,
        column: Any = None,
        scale: float | None = None,
        cov_p: ArrayLike | None = None,
        other: ArrayLike | None = None,
    ) -> Any:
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
        if (column is not None and r_matrix is not None) or (
            other is not None and r_matrix is None
        ):
            raise ValueError("Give either column, or r_matrix with or without other.")
        matrix = self.model._structure.matrix
        if cov_p is None:
            cov = self._fit.covariance(matrix)[0]
            cov = 0.5 * (cov + cov.T) * np.outer(*[np.sign(self._bse)] * 2)
        else:
            cov = np.asarray(cov_p, dtype=float)
        cov = cov * (1.0 if scale is None else scale)
        if r_matrix is not None:
            left = np.atleast_2d(r_matrix)
            right = left if other is None else np.atleast_2d(other)
            touched = (left != 0) @ np.isnan(cov) @ (right != 0).T
            return np.where(touched, np.nan, left @ np.nan_to_num(cov) @ right.T)
        frame = pd.DataFrame(cov, index=self._index, columns=self._index)
        if column is None:
            return frame
        at = self._positions(column)
        return frame.iloc[at, at] if np.ndim(column) else cov[at[0], at[0]]

    def _positions(self, wanted: Any) -> list[int]:
        """Return the positions of parameters, given by name or position; None is all."""
        names = self.model._names
        found = []
        for item in names if wanted is None else np.atleast_1d(np.array(wanted, dtype=object)):
            if item not in names and item not in range(-len(names), len(names)):
                raise ValueError(f"There is no parameter {item!r}; the parameters are {names}.")
            found.append(names.index(item) if item in names else int(item) % len(names))
        return found

    def conf_int(self, alpha: float = 0.05, cols: Any = None) -> pd.DataFrame:
        """Return Wald intervals, with the columns 0 and 1."""
        reach = -ndtri(probability("alpha", alpha) / 2) * self._bse[:, None] * [-1.0, 1.0]
        ends = pd.DataFrame(self._fit.params[0][:, None] + reach, index=self._index)
        return ends.iloc[self._positions(cols)]

    def predict(self, exog: Any = None, which: str = "mean") -> pd.Series:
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
        """
        return predict(self.model, self._fit.limit[0], self.model._covariates(exog), which)

    def get_prediction(self, exog: Any = None, which: str = "mean") -> PredictionResults:
        """Return predictions with their standard errors; the arguments are `predict`'s.

        Parameters
        ----------
        exog : DataFrame or dict, optional
        which : str

        Returns
        -------
        PredictionResults
            Its ``summary_frame()`` gives pointwise or simultaneous confidence bands.
        """
        return predict_with_error(self, self.model._covariates(exog), which)

    def simulate(self, nsim: int = 1, *, rho: float | None = None, rng: Any = None) -> np.ndarray:
        """Draw responses from the fit, as the model's ``simulate`` does from parameters.

        `rho` defaults to its estimate, if the model has clusters.

        Parameters
        ----------
        nsim : int
        rho : float, optional
        rng : int or Generator, optional
        """
        chosen = self._simulation_rho() if rho is None else rho
        return self.model._draw(
            self.model._sampler(self._fit.limit[0], chosen, rho is None), nsim, rng
        )

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted probabilities."""
        return self.predict()

    def _cells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return the successes, the failures and the numbers of each that the fit expects."""
        data, problem = self.model._data, self.model._problem
        p, q = (problem.unsort(x[0]) for x in fitted(problem, self._fit.limit))
        trials = 1.0 if data.trials is None else data.trials
        return data.successes, trials - data.successes, trials * p, trials * q

    def _by_row(self, values: np.ndarray) -> pd.Series:
        return pd.Series(values, index=self.model._data.covariates.index)

    @property
    def resid_response(self) -> pd.Series:
        """The observed proportions less the fitted ones."""
        yes, no, expected, _ = self._cells()
        return self._by_row((yes - expected) / (yes + no))

    @property
    def resid_pearson(self) -> pd.Series:
        """The Pearson residuals of the rows."""
        yes, no, a, b = self._cells()
        return self._by_row((yes * b - no * a) / np.sqrt(np.maximum(a * b * (yes + no), TINY**2)))

    @property
    def resid_deviance(self) -> pd.Series:
        """The deviance residuals of the rows."""
        yes, no, a, b = self._cells()
        terms = xlogy(yes, yes) - xlogy(yes, a) + xlogy(no, no) - xlogy(no, b)
        return self._by_row(np.sign(yes * b - no * a) * np.sqrt(2.0 * np.maximum(terms, 0.0)))

    @cached_property
    def deviance(self) -> float:
        """Twice the log-likelihood's shortfall from a model that fits each row exactly."""
        yes, no = (x[0] for x in self.model._responses.counts)
        saturated = (xlogy(yes, yes / (yes + no)) + xlogy(no, no / (yes + no))).sum()
        return float(2.0 * (saturated - self._fit.loglike[0]))

    @cached_property
    def pearson_chi2(self) -> float:
        """The sum of the squared Pearson residuals."""
        return float((self.resid_pearson**2).sum())
