"""The keywords that give each component its covariates or fix its probability."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence

import numpy as np

from clmodel._options import did_you_mean

SLOPE = "log_slope"
_OPTIONS = (
    *("compound", "biomarker", "slope", "trials", "groups", "time", "event", "missing"),
    *("link", "offset", "family", "dispersion"),
    *("freq_weights", "sampling_weights", "strata"),
)
_WHICH_WEIGHTS = (
    "{}= could mean three things. Use trials= if the response counts successes out of so many, "
    "freq_weights= if a row stands for so many identical rows, or sampling_weights= for a survey."
)
_ONLY_LIKELIHOOD = "This model takes no {}=. CompoundLogit does, with groups= for any clusters."
# Keywords that reach `split_components` only if the model does not take them.
_REMEDIES = {
    **dict.fromkeys(("weights", "weight", "var_weights", "sample_weight"), _WHICH_WEIGHTS),
    **dict.fromkeys(("freq_weights", "sampling_weights", "strata"), _ONLY_LIKELIHOOD),
    **dict.fromkeys(
        ("id", "ids", "psu", "cluster"), "For {}=, write groups=: the clusters or sampling units."
    ),
}


def split_components(
    names: Sequence[str],
    components: Mapping[str, object],
    main: object,
    biomarker: object,
    slope: object,
    more_options: Sequence[str] = (),
) -> tuple[dict[str, object], dict[str, float]]:
    """Sort the components into those with a linear predictor and those that are fixed.

    Returns
    -------
    predictors : dict
        What the user gave for each predictor (None for the default), in parameter order.
    fixed : dict
        The probability of each fixed component.
    """
    if names[0] in components:
        raise TypeError(
            f"{names[0]}= is not an option: the first component takes its covariates from the "
            "main formula, or from exog."
        )
    for name in components:
        if name not in names and name in _REMEDIES:
            raise TypeError(_REMEDIES[name].format(name))
        if name not in names:
            options = [
                option for option in (*names[1:], *_OPTIONS, *more_options) if option != name
            ]
            raise TypeError(
                f"The model got an unexpected keyword argument {name!r}."
                f"{did_you_mean(name, options)} The compound's components are {', '.join(names)}."
            )
    predictors: dict[str, object] = {}
    if biomarker is not None:
        if isinstance(slope, numbers.Number):
            raise TypeError(
                f"slope gives the covariates of the log slope, so cannot be {slope!r}. To fix the "
                "slope, constrain log_slope.Intercept with fit_constrained."
            )
        predictors[SLOPE] = slope
    elif slope is not None:
        raise ValueError("slope= describes the slope in a biomarker, so it needs biomarker=.")
    predictors[names[0]] = main
    fixed = {}
    for name in names[1:]:
        value = components.get(name)
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        if isinstance(value, bool | np.bool_):
            raise TypeError(f"{name} must be covariates or a probability, not {value}.")
        if not isinstance(value, numbers.Real):
            predictors[name] = value
        elif 0 <= float(value) <= 1:
            fixed[name] = float(value)
        else:
            raise ValueError(f"{name}={value} fixes a probability, so must be between 0 and 1.")
    return predictors, fixed


def keyword_of(predictor: str) -> str:
    """Return the keyword by which the user sets a predictor other than the first component."""
    return "slope" if predictor == SLOPE else predictor


def require_columns(columns: Mapping[str, Sequence[str]], first: str) -> None:
    """Refuse an empty design, except for a threshold that is held at 0."""
    for predictor, names in columns.items():
        if not names and not (predictor == first and SLOPE in columns):
            fixable = predictor not in (first, SLOPE)
            raise ValueError(
                f"The design of {predictor!r} has no columns. Give it an intercept or a covariate"
                + (f", or fix it with a number, as in {predictor}=0." if fixable else ".")
            )
