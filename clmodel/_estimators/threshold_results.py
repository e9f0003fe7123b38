"""The results of the hard threshold model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from clmodel._core.curve.compound import built_in_name
from clmodel._core.curve.problem import Problem
from clmodel._core.hard_threshold.fit import ThresholdProblem
from clmodel._core.hard_threshold.mean import predict_sides, with_side
from clmodel._core.hard_threshold.scan import TIE, best_cut, change_point_cutoff, likelihood_ratio
from clmodel._core.resample import percentile_rank
from clmodel._core.simulate import Sampler
from clmodel._model.prediction import with_gaps
from clmodel._model.summary import data_facts, outcome_name
from clmodel._model.tables import Summary, number
from clmodel._options import choose, probability, whole_number
from clmodel._plots.canvas import figure_of, get_axes, literal
from clmodel._plots.curves import response_label
from clmodel._resampling.repeat import Arrays, in_chunks
from clmodel._storage.files import reduce, write

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from clmodel._estimators.threshold import HardThreshold

_SIDES: dict[str | None, tuple[str, str]] = {
    "asymptote": ("lower", "upper"),
    "efficacy": ("exposure", "exposure * (1 - efficacy)"),
}


class ThresholdTest(NamedTuple):
    """The outcome of `HardThresholdResults.test_threshold`."""

    statistic: float
    pvalue: float
    method: str


@dataclass(frozen=True, eq=False)
class _Job:
    """What a worker needs. Without a simulator, the null is drawn by permutation."""

    problem: ThresholdProblem
    min_share: float
    simulator: tuple[Sampler, Problem] | None = None

    def __sizeof__(self) -> int:
        # joblib's Dask backend scatters an argument that says it is large, and reuses it.
        return 10_000 + 40 * len(self.problem.yes)

    def statistics(self, yes: np.ndarray) -> np.ndarray:
        sizes = self.problem.yes + self.problem.no
        allowed = self.problem.allowed(sizes, self.min_share)
        return likelihood_ratio(self.problem.profiles(yes, sizes - yes, allowed), allowed)


def _null_statistics(job: _Job, replicates: range, rng: np.random.Generator) -> Arrays:
    if job.simulator is None:
        yes = job.problem.permute(rng, len(replicates))
    else:
        sampler, rows = job.simulator
        yes = rows.unsort(sampler.draw(rng, len(replicates)))
    return {"statistic": job.statistics(yes)}


def _resampled_gaps(job: _Job, replicates: range, rng: np.random.Generator) -> Arrays:
    problem = job.problem
    yes, no = problem.resample(rng, len(replicates))
    allowed = problem.allowed(yes + no, job.min_share)
    values = np.where(allowed, problem.profiles(yes, no, allowed), -np.inf)
    # Values that were not drawn leave ties, and the gap spans them. With no cut it spans all.
    last = len(problem.edges) - 1 - best_cut(values[:, ::-1], allowed[:, ::-1])
    return {"low": problem.ends[best_cut(values, allowed)], "high": problem.ends[last + 1]}


class HardThresholdResults:
    """The results of `HardThreshold.fit`.

    The components' standard errors and intervals take the cut as known. They are
    cluster-robust if the model has groups. They are no test of the jump, for the cut was
    chosen to make it large: use `test_threshold`.

    Attributes
    ----------
    model : HardThreshold
    """

    def __init__(self, model: HardThreshold, fit: dict[str, Any]) -> None:
        self.model, self._fit = model, fit

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.model.endog_names}, cut {self.cut:.6g}>"

    @property
    def cut(self) -> float:
        """The lowest value of the biomarker term on the upper side, ``z >= cut``."""
        return self._fit["gap"][1]

    @property
    def cut_gap(self) -> tuple[float, float]:
        """The highest value below the cut, and `cut`. Any cut between them fits as well."""
        return self._fit["gap"]

    @property
    def params(self) -> pd.Series:
        """The components' coefficients: infinite at a limit, and NaN if undetermined."""
        return pd.Series(self._fit["params"], index=self.model._names, copy=True)

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of `params` given the cut, with NaN for `at_boundary`."""
        return pd.DataFrame(self._fit["cov"], self.model._names, self.model._names, copy=True)

    @property
    def bse(self) -> pd.Series:
        """The standard errors given the cut; NaN for `at_boundary`."""
        return pd.Series(np.sqrt(self._fit["cov"].diagonal()), index=self.model._names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return Wald intervals for `params` given the cut, in the columns 0 and 1.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        """
        half = -ndtri(probability("alpha", alpha) / 2) * self.bse
        return pd.DataFrame({0: self.params - half, 1: self.params + half})

    @property
    def at_boundary(self) -> list[str]:
        """The parameters that are at a limit, or that the data leave undefined."""
        return [k for k, x in zip(self.model._names, self._fit["params"]) if not np.isfinite(x)]

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self.model._about.nobs

    @property
    def llf(self) -> float:
        """The log-likelihood, with the binomial coefficients."""
        return self._fit["llf"]

    @property
    def aic(self) -> float:
        """``-2 llf + 2 k``. The cut counts as one parameter, which flatters it."""
        return -2.0 * self.llf + 2.0 * (len(self.model._names) + 1)

    def predict(self, exog: Any = None, which: str = "mean") -> pd.Series:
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
        model, names = self.model, self.model.compound.names
        choose("which", which, ["mean", *names])
        rows = model._data.covariates if exog is None else model._encoder.encode(exog)
        above = np.asarray(rows.biomarker) >= self.cut
        designs = with_side(above, [rows.designs[name] for name in model._free])
        if which in model._encoder.fixed:
            values = np.full(len(above), model._encoder.fixed[which])
        else:
            k = None if which == "mean" else [names[0], *model._free].index(which)
            theta, unknown = self._fit["theta"], self._fit["unknown"]
            values = predict_sides(model._structure, designs, theta, unknown, k)
        return pd.Series(with_gaps(values, rows), index=rows.index, name=which)

    def profile(self) -> pd.Series:
        """Return the log-likelihood at each cut that ``min_share`` allows, indexed by cut.

        After a coarse-to-fine search, the values away from the top are close lower bounds.
        """
        problem = self.model._problem
        allowed = problem.allowed(problem.yes + problem.no, self._fit["min_share"])
        cuts = pd.Index(problem.ends[1:][allowed], name="cut")
        return pd.Series(self._fit["profile"][allowed], index=cuts, name="llf")

    def cut_interval(
        self,
        alpha: float = 0.05,
        method: str = "profile",
        *,
        nrep: int | None = None,
        rng: Any = None,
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
        """
        alpha, fit = probability("alpha", alpha), self._fit
        if choose("method", method, ["profile", "bootstrap"]) == "bootstrap":
            count = whole_number("nrep", 999 if nrep is None else nrep, 2)
            gaps = self._repeat(_resampled_gaps, None, count, rng, n_jobs)
            rank = percentile_rank(count, alpha)
            return float(np.sort(gaps["low"])[rank]), float(np.sort(gaps["high"])[-1 - rank])
        if not (nrep is None and rng is None and n_jobs is None):
            raise ValueError("nrep, rng and n_jobs are options of method='bootstrap' only.")
        problem = self.model._problem
        effects = problem.design_effects(fit["at"], problem.rho(fit["at"], fit["theta"]))
        inside = 2.0 * (self.llf - fit["profile"]) <= change_point_cutoff(alpha) * effects
        cuts = np.flatnonzero(inside)
        return float(problem.ends[cuts[0]]), float(problem.ends[cuts[-1] + 1])

    def test_threshold(
        self, nrep: int = 999, *, rng: Any = None, n_jobs: int | None = None
    ) -> ThresholdTest:
        """Test that there is a threshold, allowing for the search over cuts.

        Parameters
        ----------
        nrep : int
            The number of samples without a threshold, in each of which the search is repeated.
            The p-value is at least ``1 / (nrep + 1)``.
        rng : int or Generator, optional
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
        """
        nrep, problem, profile = (
            whole_number("nrep", nrep),
            self.model._problem,
            self._fit["profile"],
        )
        simulator, method = None, "permutation"
        if problem.groups is not None or not problem.closed_form:
            side = 0 if profile[0] > profile[-1] + TIE else len(profile) - 1
            if np.isneginf(profile[side]):
                raise ValueError(
                    "With these fixed components the data are impossible without a threshold, "
                    "so there is nothing to simulate. Leave a component free."
                )
            simulator, method = problem.simulator(side), "parametric bootstrap"
        null = self._repeat(_null_statistics, simulator, nrep, rng, n_jobs)["statistic"]
        # The replicates' search is the quicker one, so rank them against its verdict on the data.
        observed = _Job(problem, self._fit["min_share"]).statistics(problem.yes[None])[0]
        pvalue = (1 + np.count_nonzero(null >= observed - 100 * TIE)) / (nrep + 1)
        allowed = problem.allowed(problem.yes + problem.no, self._fit["min_share"])
        return ThresholdTest(float(likelihood_ratio(profile, allowed)), float(pvalue), method)

    def _repeat(
        self, task: Any, simulator: Any, count: int, rng: Any, n_jobs: int | None
    ) -> Arrays:
        problem = self.model._problem
        job = _Job(problem, self._fit["min_share"], simulator)
        return in_chunks(task, job, len(problem.yes), count, rng, n_jobs, "threshold")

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
        model, fit, encoder = self.model, self._fit, self.model._encoder
        table = np.column_stack([self.params, self.bse, self.conf_int(alpha)])
        level, interval = (
            (0.05, fit["interval"]) if model._held is None else (alpha, self.cut_interval(alpha))
        )

        def head(name: str, first: str, alpha: float) -> list[str]:
            return [name, first, "std err", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]

        z, first = str(encoder.biomarker), model.compound.names[0]
        cut = ["cut", number(self.cut), "", *map(number, interval)]
        blocks = [[head(first, "estimate", level), cut]]
        equations = [self._equation()]
        for name, part in zip(model._free, model._structure.slices[1:]):
            columns, rows = encoder.columns[name], table[part.start - 1 : part.stop - 1]
            cells = [[column, *map(number, row)] for column, row in zip(columns, rows)]
            blocks.append([head(name, "coef", alpha), *cells])
            if columns == ["Intercept"]:
                equations.append(f"{name} = {number(expit(rows[0, 0]))}")
        equations += [f"{name} = {p:g} (fixed)" for name, p in encoder.fixed.items()]
        facts = [
            *data_facts(model.endog_names, model._about),
            ("Log-Likelihood", f"{self.llf:.3f}"),
            ("AIC", f"{self.aic:.3f}"),
            ("Min. Share", f"{fit['min_share']:g}"),
            ("Covariance Type", "naive" if model._about.n_groups is None else "cluster"),
        ]
        notes = [
            *fit["notes"],
            f"Any cut with {self.cut_gap[0]:.8g} < {z} <= {self.cut:.8g} fits as well. The cut's "
            "interval is by the likelihood ratio.",
            "Coefficients are on the logit scale, and their standard errors take the cut as known. "
            "To test the jump, use test_threshold().",
        ]
        return Summary("HardThreshold Results", facts, equations, blocks, notes)

    def _equation(self) -> str:
        model = self.model
        outcome = outcome_name(model.endog_names, model._about.event)
        general = (f"H({', '.join([side, *model.compound.names[1:]])})" for side in "01")
        below, above = _SIDES.get(built_in_name(model.compound), general)
        return f"P({outcome}) = {below} if {model._encoder.biomarker} < cut, else {above}"

    def plot(self, ax: Axes | None = None) -> Figure:
        """Plot the fitted step, the observed rates and the cut's 95% interval.

        The step's two levels are the mean fitted probabilities on each side. Rows where the
        biomarker is -inf are drawn as a triangle at the left edge.

        Parameters
        ----------
        ax : Axes, optional

        Returns
        -------
        Figure
        """
        problem, at = self.model._problem, self._fit["at"]
        axes = get_axes(ax)
        z = problem.ends[1:-1]
        yes, sizes = (
            np.add.reduceat(x, problem.edges[:-1]) for x in (problem.yes, problem.yes + problem.no)
        )
        dosed = np.isfinite(z)
        left, right = z[dosed][0], z[-1]
        if not dosed[0]:
            left -= 0.1 * (right - left) or 1.0
            axes.plot(left, yes[0] / sizes[0], "<", color="0.3")
        # About 20 bins of equal size, none of which straddles the cut.
        bins = np.arange(len(z)) if len(z) <= 20 else (np.cumsum(sizes) - 1) * 20 // sizes.sum()
        bins = np.unique((bins + (np.arange(len(z)) >= at))[dosed], return_inverse=True)[1]
        weight = np.bincount(bins, sizes[dosed])
        points = (np.bincount(bins, x[dosed]) / weight for x in (z * sizes, yes))
        axes.plot(*points, "o", color="0.3", label="observed")
        low, high = problem.side_means(at, self._fit["theta"])
        axes.plot([left, self.cut, self.cut, right], [low, low, high, high], label="fitted")
        span = np.clip(self.cut_interval(), left, right)
        axes.axvspan(span[0], span[1], alpha=0.15, label="95% interval of the cut")
        axes.set(
            xlabel=literal(self.model._encoder.biomarker),
            ylabel=literal(response_label(self.model._about)),
        )
        axes.legend()
        return figure_of(axes)

    def remove_data(self) -> None:
        """Drop the rows of the data, and the profile, from these results.

        They still summarise, and predict new rows. The model that was fitted keeps its data.
        """
        if self.model._held is not None:
            self._fit = {**self._fit, "interval": self.cut_interval(), "profile": None}
            self.model = self.model._without_data()

    def save(self, fname: Any, remove_data: bool = False) -> None:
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

    def __reduce__(self) -> tuple[Any, tuple[bytes]]:
        return reduce("HardThresholdResults", {"model": self.model._state(), "fit": self._fit})
