"""A bootstrap test of whether ordinary logistic regression would do."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.estimate import Estimates, Settings, estimate
from .._core.kernels import Multilinear
from .._core.mean import TINY, fitted
from .._core.problem import Problem, Responses
from .._core.structure import Structure
from .._model.results import ResultsBase
from .._options import whole_number
from .repeat import FAILED, Arrays, Job, draw_simulated, repeat


def _ordinary(problem: Problem, rising: bool) -> Problem:
    """Return the same rows with the first component as the whole model."""
    own = problem.structure
    kernel = Multilinear(np.array([0.0, 1.0] if rising else [1.0, 0.0]))
    biomarker = (own.centre, own.spread) if own.biomarker else None
    plain = copy.copy(problem)
    plain.structure = Structure(kernel, own.bases[: own.lead], biomarker)
    plain.designs = problem.designs[: own.lead]
    return plain


def _statistics(job: Job, responses: Responses, fits: Estimates) -> Arrays:
    """Return the null model's Pearson statistic, and its likelihood ratio against `fits`."""
    plain = job.extra[1]
    null = estimate(plain, responses, Settings(None))
    (yes, no), (p, q) = responses.counts, fitted(plain, null.limit)
    pearson = ((yes * q - no * p) ** 2 / np.maximum((yes + no) * p * q, TINY)).sum(1)
    # A compound that contains the null ties with it whenever its asymptotes go to 0 and 1.
    ratio = np.maximum(2.0 * (fits.loglike - null.loglike), 0.0)
    ratio[fits.status == FAILED] = np.nan
    values = np.column_stack([pearson, ratio])
    values[null.status == FAILED] = np.nan
    return {"values": values}


class Adequacy(ResultsBase):
    """Adds `test_ordinary_logit` to the results."""

    def test_ordinary_logit(
        self, nrep: int = 999, *, rng: Any = None, n_jobs: int | None = None
    ) -> pd.DataFrame:
        """Test whether logistic regression on the main formula would do.

        Parameters
        ----------
        nrep : int
        rng : int or Generator, optional
        n_jobs : int, optional
            As in joblib. It does not change the results.

        Returns
        -------
        DataFrame
            The rows pearson and likelihood_ratio, each with its statistic, its pvalue, that
            value's Monte Carlo standard error (mcse), and the number of failed replicates.

        Notes
        -----
        The null model is the first component alone, with asymptotes 0 and 1. These are on the
        boundary of the compound model, so the likelihood ratio is not chi-squared. Both
        statistics are instead compared with those of responses simulated from the null fit,
        with its estimated rho if there are clusters: p = (1 + as large) / (1 + replicates).
        Both use likelihood fits under independence, and the compound fit keeps this fit's
        penalty and constraints. A covariate that is only in the other components is not in
        the null model, so its effect too counts against it.
        """
        model, nrep = self.model, whole_number("nrep", nrep)
        problem, responses = model._problem, model._responses
        kind = model._rho_model()
        nulls = [_ordinary(problem, rising) for rising in (True, False)[: model._structure.lead]]
        fits = [estimate(plain, responses, Settings(None, rho_model=kind)) for plain in nulls]
        plain, null = max(zip(nulls, fits), key=lambda pair: pair[1].loglike[0])
        if null.loglike[0] < -1e50:
            raise ValueError(
                "Ordinary logistic regression is ruled out without a test: it allows only one "
                f"outcome where {model._encoder.biomarker} is -inf, and those rows have both."
            )
        rho = float(np.clip(np.nan_to_num(null.rho[0]), -1.0, 1.0))
        sampler = model._sampler(null.limit[0], rho, nearest=True, problem=plain)
        settings = replace(self._settings.as_likelihood(), start=None)
        job = Job(problem, responses, settings, draw_simulated, _statistics, (sampler, plain))
        observed = _statistics(job, responses, estimate(problem, responses, settings))["values"][0]
        values = repeat(job, nrep, rng, n_jobs, "bootstrap test")["values"]
        count = np.isfinite(values).sum(0)
        pvalue = (1 + (values >= observed - 1e-6).sum(0)) / (1 + count) + 0.0 * observed
        table = {"statistic": observed, "pvalue": pvalue}
        table |= {"mcse": np.sqrt(pvalue * (1 - pvalue) / (1 + count)), "failed": nrep - count}
        return pd.DataFrame(table, index=["pearson", "likelihood_ratio"])
