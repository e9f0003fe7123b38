"""The results of the hard threshold model."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple, Protocol

import pandas as pd

from clmodel._estimators.threshold_prediction import ThresholdPrediction
from clmodel._model.hard_threshold.fitting import profile_interval, without_data
from clmodel._model.hard_threshold.prediction import predict
from clmodel._model.hard_threshold.record import ThresholdFit, ThresholdModel
from clmodel._model.hard_threshold.summary import coefficient_table, require_delta, summarise
from clmodel._model.tables import Summary
from clmodel._options import choose, probability
from clmodel._plots.hard_threshold import plot_step
from clmodel._resampling.hard_threshold import bootstrap_interval, threshold_test
from clmodel._storage.files import Reduced, reduce, write
from clmodel._types import File, Seed, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class _PublicModel(Protocol):
    """What the results need of `HardThreshold`."""

    def _from_record(self, record: ThresholdModel) -> _PublicModel: ...


class ThresholdTest(NamedTuple):
    """The outcome of `HardThresholdResults.test_threshold`."""

    statistic: float
    pvalue: float
    method: str


class HardThresholdResults:
    """The results of `HardThreshold.fit`.

    The components' standard errors and intervals take the cut as known. They are
    cluster-robust if the model has groups. They are no test of the jump, for the cut was
    chosen to make it large: use `test_threshold`.

    Attributes
    ----------
    model : HardThreshold
    """

    def __init__(self, model: _PublicModel, fit: ThresholdFit) -> None:
        self.model, self._fit = model, fit

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._fit.model.about.response}, cut {self.cut:.6g}>"

    @property
    def cut(self) -> float:
        """The lowest value of the biomarker term on the upper side, ``z >= cut``."""
        return self._fit.cut

    @property
    def cut_gap(self) -> tuple[float, float]:
        """The highest value below the cut, and `cut`. Any cut between them fits as well."""
        return self._fit.gap

    @property
    def params(self) -> pd.Series:
        """The components' coefficients: infinite at a limit, and NaN if undetermined."""
        return pd.Series(self._fit.found.params, index=self._fit.model.names, copy=True)

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of `params` given the cut, with NaN for `at_boundary`."""
        names = self._fit.model.names
        return pd.DataFrame(self._fit.found.cov, names, names, copy=True)

    @property
    def bse(self) -> pd.Series:
        """The standard errors given the cut; NaN for `at_boundary`."""
        return coefficient_table(self._fit)["se"].rename(None)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return Wald intervals for `params` given the cut, in the columns 0 and 1.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        """
        ends = self.summary_frame(alpha)[["ci_lower", "ci_upper"]]
        return ends.set_axis([0, 1], axis=1)

    @property
    def tvalues(self) -> pd.Series:
        """The z statistics given the cut."""
        return coefficient_table(self._fit)["z"].rename(None)

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of `tvalues`. For the jump, use `test_threshold`."""
        return coefficient_table(self._fit)["pvalue"].rename(None)

    def summary_frame(self, alpha: float = 0.05, *, method: str = "auto") -> pd.DataFrame:
        """Return the coefficient table, given the cut.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        method : {"auto", "delta", "wald"}
            All give the Wald interval, which is NaN for a parameter at a limit.

        Returns
        -------
        DataFrame
            With the columns estimate, se, z, pvalue, ci_lower and ci_upper.
        """
        require_delta(method)
        return coefficient_table(self._fit, alpha)

    @property
    def status(self) -> str:
        """``"converged"``, ``"boundary"``, ``"flat"`` or ``"failed"``.

        ``"flat"`` means that no cut fits better than none at all. Any other status is no
        evidence of a threshold: that takes `test_threshold`.
        """
        return self._fit.status

    @property
    def notes(self) -> list[str]:
        """What to know before using this fit, as the summary prints it."""
        return list(self._fit.notes)

    @property
    def at_boundary(self) -> list[str]:
        """The parameters that are at a limit, or that the data leave undefined."""
        return self._fit.at_boundary

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._fit.model.nobs

    @property
    def llf(self) -> float:
        """The log-likelihood, with the binomial coefficients."""
        return self._fit.llf

    @property
    def aic(self) -> float:
        """``-2 llf + 2 k``. The cut counts as one parameter, which flatters it."""
        return self._fit.aic

    def predict(self, exog: Table | None = None, which: str = "mean") -> pd.Series:
        """Return probabilities.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New rows. The default is the rows of the fit.
        which : str
            ``"mean"``, or the name of a component.

        Returns
        -------
        Series
            NaN for a row with a missing value, or one that the data leave open, such as a
            category that was never seen on that side of the cut.
        """
        rows = self._fit.model.covariates(exog)
        return pd.Series(predict(self._fit, rows, which), index=rows.index, name=which)

    def get_prediction(self, exog: Table | None = None, which: str = "mean") -> ThresholdPrediction:
        """Return predictions with their standard errors, which take the cut as known.

        A row whose biomarker is within `cut_interval` may belong on the other side of the cut,
        and its band does not allow for that.

        Parameters
        ----------
        exog, which
            As in `predict`.

        Returns
        -------
        PredictionResults
            Its ``summary_frame()`` gives delta-method bands, which are NaN for a level at 0 or 1.
        """
        return ThresholdPrediction(self._fit, exog, which)

    def profile(self) -> pd.Series:
        """Return the log-likelihood at each cut that ``min_share`` allows, indexed by cut.

        After a coarse-to-fine search, the values away from the top are close lower bounds.
        """
        fit = self._fit
        cuts = pd.Index(fit.model.scan.ends[1:][fit.allowed], name="cut")
        return pd.Series(fit.loglikes[fit.allowed], index=cuts, name="llf")

    def cut_interval(
        self,
        alpha: float = 0.05,
        method: str = "profile",
        *,
        nrep: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
    ) -> tuple[float, float]:
        """Return a confidence interval for the cut.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        method : {"profile", "bootstrap"}
            By the likelihood ratio, or the percentile bootstrap of trials or of whole clusters.
        nrep : int, optional
            The number of bootstrap replicates. The default is 999.
        rng : int or Generator, optional
            A seed or a generator, to make the draws repeatable.
        n_jobs : int, optional
            As in joblib. It does not change the results.

        Returns
        -------
        low, high : float
            For ``low < cut <= high``. An end is infinite if the data do not bound it.

        Notes
        -----
        The profile interval spans every cut, whatever ``min_share`` is, with
        ``2 (llf - llf(cut)) <= -2 log(1 - sqrt(1 - alpha))``. That is 7.35 at 95%; chi-squared's
        3.84 does not hold for a change point. With groups, the right side is multiplied by the
        exchangeable design effect of the trials between that cut and the estimate.

        Examples
        --------
        >>> import clmodel as cl
        >>> trial = {"titre": [0, 10, 20, 40, 80, 160], "infected": [14, 12, 13, 4, 3, 4]}
        >>> res = cl.HardThreshold.from_formula("infected ~ titre", trial, trials=30).fit()
        >>> res.cut_interval()
        (20.0, 40.0)
        """
        alpha = probability("alpha", alpha)
        if choose("method", method, ["profile", "bootstrap"]) == "bootstrap":
            return bootstrap_interval(self._fit, alpha, 999 if nrep is None else nrep, rng, n_jobs)
        if not (nrep is None and rng is None and n_jobs is None):
            raise ValueError("nrep, rng and n_jobs are options of method='bootstrap' only.")
        return profile_interval(self._fit, alpha)

    def test_threshold(
        self, nrep: int = 999, *, rng: Seed = None, n_jobs: int | None = None
    ) -> ThresholdTest:
        """Test that there is a threshold, allowing for the search over cuts.

        Parameters
        ----------
        nrep : int
            The number of samples without a threshold, in each of which the search is repeated.
            The p-value is at least ``1 / (nrep + 1)``.
        rng : int or Generator, optional
            A seed or a generator, to make the draws repeatable.
        n_jobs : int, optional
            As in joblib. It does not change the results.

        Returns
        -------
        statistic : float
            Twice the gain in log-likelihood over the better of the two fits that have every
            row on one side. Those keep the covariates' effects.
        pvalue : float
        method : str
            ``"permutation"``, within each pattern of covariates, if the fit has a closed form
            and no groups. Otherwise ``"parametric bootstrap"``, from the fit without a
            threshold and the exchangeable correlation of its residuals.

        Notes
        -----
        A smooth trend in the biomarker also gives a small p-value. The test says that the
        response changes, not that it jumps.

        Examples
        --------
        >>> import clmodel as cl
        >>> trial = {"titre": [0, 10, 20, 40, 80, 160], "infected": [14, 12, 13, 4, 3, 4]}
        >>> res = cl.HardThreshold.from_formula("infected ~ titre", trial, trials=30).fit()
        >>> res.test_threshold(rng=0).pvalue
        0.001
        """
        return ThresholdTest(*threshold_test(self._fit, nrep, rng, n_jobs))

    def summary(self, alpha: float = 0.05) -> Summary:
        """Summarise the fit.

        Parameters
        ----------
        alpha : float
            One minus the confidence level. Without the data, the cut's interval is at 95%.

        Returns
        -------
        Summary
            Print it, or use its ``as_text``, ``as_html``, ``as_latex`` or ``as_csv``.
        """
        return summarise(self._fit, alpha)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        points: bool | int | str = True,
        rug: bool = False,
    ) -> Figure:
        """Plot the fitted step over the data, and mark the cut with its `cut_interval`.

        The axis is the biomarker's term, as `cut` is. Rows where it is -inf have a place apart.
        With covariates, the step's two levels are the mean fitted probabilities on each side.
        Without any, they have `get_prediction`'s band, which takes the cut as known.

        Parameters
        ----------
        ax, alpha, points, rug
            As in `CompoundLogitResults.plot`. No bin straddles the cut.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import clmodel as cl
        >>> table = {"titre": [1, 2, 3, 4, 5, 6], "ill": [14, 12, 15, 3, 2, 4]}
        >>> fig = cl.HardThreshold.from_formula("ill ~ titre", table, trials=40).fit().plot()
        """
        return plot_step(self._fit, ax, alpha, points, rug)

    def remove_data(self) -> None:
        """Drop the rows of the data, and the profile, from these results.

        They still summarise, and predict new rows. The model that was fitted keeps its data.
        """
        self._fit = without_data(self._fit)
        self.model = self.model._from_record(self._fit.model)

    def save(self, fname: File, remove_data: bool = False) -> None:
        """Save the results, for ``clmodel.load`` in this release or any later one.

        Parameters
        ----------
        fname : str, path or binary file
            If saving fails, a file that is already there stays as it was.
        remove_data : bool
            Leave the rows of the data out of the file. These results keep them.
        """
        saved = type(self)(self.model, self._fit)
        if remove_data:
            saved.remove_data()
        write(saved, fname)

    def __reduce__(self) -> Reduced:
        return reduce("HardThresholdResults", self._fit)
