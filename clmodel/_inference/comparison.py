"""Fits to the same data side by side, by their AIC."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
from scipy.special import softmax

from clmodel._inference.goodness import measure
from clmodel._model.fit import Fit, explain_failure
from clmodel._model.record import check_same_rows, refuse_survey
from clmodel._model.statistics import aic, llf
from clmodel._warnings import warn


def compare_fits(fits: Mapping[Hashable, Fit]) -> pd.DataFrame:
    """Return a row for each fit; see ``clmodel.compare``."""
    first = next(iter(fits.values()))
    for key, fit in fits.items():
        _require_likelihood(fit, f"fits[{key!r}]")
        check_same_rows(first.model, fit.model, f"fits[{key!r}]")
    if first.model.about.n_groups is not None:
        warn(
            "AIC takes the rows as independent, and these models have groups, so it favours the "
            "larger models. Compare them with cross_validate, which holds out whole groups."
        )
    criteria = np.array([aic(fit) for fit in fits.values()])
    columns = {
        "link": [fit.model.structure.link.name for fit in fits.values()],
        "status": [fit.status for fit in fits.values()],
        "parameters": [fit.df_effective for fit in fits.values()],
        "llf": [llf(fit) for fit in fits.values()],
        "aic": criteria,
        "delta_aic": criteria - criteria.min(),
        "weight": softmax(-0.5 * criteria),
        "pvalue": [_pvalue(fit) for fit in fits.values()],
    }
    return pd.DataFrame(columns, index=pd.Index(list(fits)))


def _require_likelihood(fit: Fit, name: str) -> None:
    if not fit.model.has_likelihood:
        raise ValueError(
            f"{name} is a CompoundGEE fit, and estimating equations have no likelihood. Compare "
            "such fits by their qic()."
        )
    refuse_survey(fit.model, f"The likelihood of {name}")
    if fit.scale not in (None, 1.0):
        raise ValueError(
            f"{name} was fitted with scale=, so it has only a quasi-likelihood. Compare the fits "
            'without scale=, or with family="betabinomial".'
        )
    if fit.status == "failed":
        raise ValueError(f"{name} failed. {explain_failure(fit)}")


def _pvalue(fit: Fit) -> float:
    found, obstacle = measure(fit)
    return np.nan if obstacle else found.pvalue(found.pearson)
