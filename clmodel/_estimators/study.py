"""Simulation studies: bias, coverage and power for a design."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import ndtri

from clmodel._core.equations.penalty import Ridge
from clmodel._core.records import STATUSES
from clmodel._estimators.model import CompoundModel, record_of
from clmodel._model.fitting import FitOptions, make_settings
from clmodel._options import probability
from clmodel._resampling.repeat import FAILED, Arrays, count_statuses
from clmodel._resampling.study import run_study
from clmodel._types import Hypothesis, Params, Seed


class StudyResults:
    """The fits of a simulation study.

    Attributes
    ----------
    truth : Series
    params, bse : DataFrame
        A row for each replicate; NaN for a failed fit.
    status, rho : Series
        For each replicate. `rho` is NaN if the fits use none.
    status_counts : Series
    """

    def __init__(self, truth: pd.Series, fits: Arrays, uses_rho: bool) -> None:
        failed = fits["status"] == FAILED
        self.truth = truth
        self.params = pd.DataFrame(fits["params"], columns=truth.index)
        self.params.loc[failed] = np.nan
        self.bse = pd.DataFrame(fits["bse"], columns=truth.index)
        self.rho = pd.Series(fits["rho"], name="rho").mask(failed | (not uses_rho))
        self.status = pd.Series(np.array(STATUSES)[fits["status"]], name="status")
        self.status_counts = count_statuses(fits["status"])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the study's table, with a row for each parameter.

        Parameters
        ----------
        alpha : float
            The level of the Wald tests, and one minus that of the intervals.

        Returns
        -------
        DataFrame
            ``with_se`` is the share of replicates in which the parameter has a standard
            error. Among those: the estimates' ``mean``, ``median`` and ``sd``, quantiles of
            the standard errors, the Wald interval's ``coverage``, and the share more than 5
            standard errors from the truth. ``power`` is the share of *all* replicates that
            reject 0. Coverage and power have their Monte Carlo standard errors beside them.
        """
        critical = -ndtri(probability("alpha", alpha) / 2)
        errors = self.bse.where(self.bse > 0)
        usable = errors.notna()
        estimates = self.params.where(usable)
        z, count = ((estimates - self.truth) / errors).abs(), usable.sum().replace(0, np.nan)
        coverage = (z <= critical).sum() / count
        power = ((estimates / errors).abs() > critical).mean()
        table = {"true": self.truth, "with_se": usable.mean()}
        table |= {"mean": estimates.mean(), "median": estimates.median(), "sd": estimates.std()}
        table |= {f"se_q{q:02d}": errors.quantile(q / 100) for q in (1, 25, 50, 75, 99)}
        table |= {"coverage": coverage, "coverage_mcse": np.sqrt(coverage * (1 - coverage) / count)}
        table |= {"z_above_5": (z > 5).sum() / count}
        table |= {"power": power, "power_mcse": np.sqrt(power * (1 - power) / len(z))}
        return pd.DataFrame(table)

    def __repr__(self) -> str:
        counts = ", ".join(f"{n} {status}" for status, n in self.status_counts.items())
        lines = [self.summary_frame().T.to_string(float_format="{:.3f}".format)]
        if self.rho.notna().any():
            lines.append(f"rho: mean {self.rho.mean():.3f}, SD {self.rho.std():.3f}")
        return "\n".join([*lines, f"{len(self.status)} replicates: {counts}"])


def simulation_study(
    model: CompoundModel,
    params: Params,
    nsim: int = 1000,
    *,
    rho: float = 0.0,
    rng: Seed = None,
    n_jobs: int | None = None,
    cov_type: str | None = None,
    penalty: float | str | Ridge | None = None,
    constraints: Hypothesis | None = None,
    iterate_rho: bool = False,
) -> StudyResults:
    """Simulate responses for a model's rows many times, and fit each.

    Parameters
    ----------
    model : CompoundLogit or CompoundGEE
        It supplies the covariates, clusters and trials. Its own response is not used, so a
        column of zeros will do when planning a study.
    params : array_like, Series or dict
        The true parameters.
    nsim : int
        The number of simulated samples.
    rho : float
        The true correlation within clusters.
    rng : int or Generator, optional
        A seed or a generator, to make the draws repeatable.
    n_jobs : int, optional
        As in joblib. It does not change the results.
    cov_type, penalty, constraints, iterate_rho
        As in the model's ``fit`` and ``fit_constrained``.

    Returns
    -------
    StudyResults
        Print it, or use its ``summary_frame()``.

    Examples
    --------
    >>> import clmodel as cl
    >>> assay = {"dose": [0, 1, 2, 4, 8, 16, 32], "dead": [4, 6, 11, 22, 36, 45, 49]}
    >>> model = cl.CompoundLogit.from_formula(
    ...     "dead ~ 1", assay, trials=50, biomarker="np.log(dose)", upper=1
    ... )
    >>> study = cl.simulation_study(model, model.fit().params, 50, rng=0)
    >>> study.summary_frame()[["true", "median"]].round(1)
                         true  median
    log_slope.Intercept   0.6     0.7
    threshold.Intercept   1.6     1.6
    lower.Intercept      -2.4    -2.4
    """
    record = record_of(model, "model")
    theta = record.theta(params)
    options = FitOptions(cov_type, penalty, constraints, iterate_rho=iterate_rho)
    settings = make_settings(record, options)
    fits = run_study(record, theta, settings, rho, nsim, rng, n_jobs)
    truth = pd.Series(record.vector(params), index=record.names)
    return StudyResults(truth, fits, settings.rho_model is not None)
