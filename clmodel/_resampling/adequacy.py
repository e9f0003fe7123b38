"""A bootstrap test of whether ordinary logistic regression would do."""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np
import pandas as pd

from clmodel._core.curve.families.base import TINY
from clmodel._core.curve.kernels import Multilinear
from clmodel._core.curve.links.base import THIN_TAIL_END
from clmodel._core.curve.mean import fitted
from clmodel._core.curve.problem import Problem, Responses
from clmodel._core.curve.structure import Structure
from clmodel._core.equations.correlations import Correlation
from clmodel._core.estimate import estimate
from clmodel._core.records import Estimates, Settings
from clmodel._model.fit import Fit
from clmodel._model.record import refuse_overdispersed, refuse_survey
from clmodel._model.regrouping import repeated
from clmodel._model.scale import refuse_scaled
from clmodel._model.simulation import make_sampler
from clmodel._options import whole_number
from clmodel._resampling.repeat import FAILED, Arrays, Job, draw_simulated, repeat
from clmodel._types import Seed


def _ordinary(problem: Problem, rising: bool) -> Problem:
    """Return the same rows with the first component as the whole model."""
    own = problem.structure
    kernel = Multilinear(np.array([0.0, 1.0] if rising else [1.0, 0.0]))
    biomarker = (own.centre, own.spread) if own.biomarker else None
    plain = copy.copy(problem)
    plain.structure = Structure(
        kernel, own.bases[: own.lead], biomarker, link=own.link, mean_offset=own.mean_offset
    )
    plain.designs = problem.designs[: own.lead]
    return plain


def _directions(problem: Problem, responses: Responses) -> list[bool]:
    """Return whether the null may be rising (True), falling, or either."""
    if problem.z is None:
        # The signs of the coefficients are free.
        return [True]
    yes, no = (x[0, np.isneginf(problem.z)].any() for x in responses.counts)
    return [rising for rising, ruled_out in ((True, yes), (False, no)) if not ruled_out]


def _fit_null(
    plain: Problem, responses: Responses, rho_model: Correlation | None = None
) -> Estimates:
    """Fit the null. It has one maximum, unless the slope has a formula or the tails are heavy."""
    structure = plain.structure
    one_slope = not structure.biomarker or structure.bases[0].level
    single = one_slope and structure.link.end <= THIN_TAIL_END
    start = np.zeros(structure.size) if single else None
    return estimate(plain, responses, Settings(None, rho_model=rho_model, start=start))


def _statistics(job: Job, responses: Responses, fits: Estimates) -> Arrays:
    """Return the null model's Pearson statistic, and its likelihood ratio against `fits`."""
    (yes, no), best = responses.counts, np.full(len(responses), -np.inf)
    values = np.full((len(responses), 2), np.nan)
    # Each replicate chooses between rising and falling, as the data did.
    for plain in job.extra[1]:
        null = _fit_null(plain, responses)
        p, q = fitted(plain, null.limit)
        pearson = ((yes * q - no * p) ** 2 / np.maximum((yes + no) * p * q, TINY)).sum(1)
        # A compound that contains the null ties with it whenever its asymptotes go to 0 and 1.
        found = np.column_stack([pearson, np.maximum(2.0 * (fits.loglike - null.loglike), 0.0)])
        found[null.status == FAILED] = np.nan
        better = null.loglike > best
        values[better], best[better] = found[better], null.loglike[better]
    values[fits.status == FAILED, 1] = np.nan
    return {"values": values}


def against_ordinary_logit(fit: Fit, nrep: int, rng: Seed, n_jobs: int | None) -> pd.DataFrame:
    """Return the table of the results' ``test_ordinary_logit``."""
    model, nrep = fit.model, whole_number("nrep", nrep)
    refuse_survey(
        model, "test_ordinary_logit", 'See conf_int(method="profile") for the asymptotes.'
    )
    refuse_scaled(fit, "test_ordinary_logit", "Give the model groups= in place of scale=.")
    refuse_overdispersed(model, "test_ordinary_logit", 'See conf_int(method="profile").')
    model = repeated(model, "test_ordinary_logit")
    problem, responses = model.problem, model.responses
    nulls = [_ordinary(problem, rising) for rising in _directions(problem, responses)]
    if not nulls:
        raise ValueError(
            "Ordinary logistic regression is ruled out without a test: it allows only one "
            f"outcome where {model.encoder.biomarker} is -inf, and those rows have both."
        )
    fits = [_fit_null(plain, responses, model.rho_model) for plain in nulls]
    plain, null = max(zip(nulls, fits), key=lambda pair: pair[1].loglike[0])
    rho = float(np.clip(np.nan_to_num(null.rho[0]), -1.0, 1.0))
    sampler = make_sampler(model, null.limit[0], rho, nearest=True, problem=plain)
    settings = replace(fit.settings.as_likelihood(), start=None)
    job = Job(problem, responses, settings, draw_simulated, _statistics, (sampler, nulls))
    observed = _statistics(job, responses, estimate(problem, responses, settings))["values"][0]
    values = repeat(job, nrep, rng, n_jobs, "bootstrap test")["values"]
    count = np.isfinite(values).sum(0)
    pvalue = (1 + (values >= observed - 1e-6).sum(0)) / (1 + count) + 0.0 * observed
    table = {"statistic": observed, "pvalue": pvalue}
    table |= {"mcse": np.sqrt(pvalue * (1 - pvalue) / (1 + count)), "failed": nrep - count}
    return pd.DataFrame(table, index=["pearson", "likelihood_ratio"])
