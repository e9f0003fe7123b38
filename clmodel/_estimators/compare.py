"""The comparison of several fits."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping

import pandas as pd

from clmodel._estimators.mixed.results import CompoundMixedResults
from clmodel._estimators.results import CompoundResults, fit_of
from clmodel._inference.comparison import compare_fits


def compare(fits: Iterable[CompoundResults] | Mapping[Hashable, CompoundResults]) -> pd.DataFrame:
    """Compare likelihood fits to the same data, such as those with different links.

    Parameters
    ----------
    fits : list or dict of CompoundLogitResults
        They need not be nested. A dict's keys label the rows.

    Returns
    -------
    DataFrame
        A row for each fit, in the order given, with these columns:

        - link, status and llf;
        - parameters: the number that AIC counts, which includes those at a limit;
        - aic, and delta_aic, its excess over the least;
        - weight: Akaike's, ``exp(-delta_aic / 2)`` scaled to a sum of 1;
        - pvalue: Pearson's, from ``goodness_of_fit``, which says why if it is NaN.

    Raises
    ------
    ValueError
        If the fits differ in their rows, response or weights, or if one failed or has no
        likelihood: a GEE, or a fit with ``sampling_weights`` or ``scale``.

    References
    ----------
    Burnham, K. P. and Anderson, D. R. (2002). *Model Selection and Multimodel Inference*, 2nd
    edition. Springer.

    Examples
    --------
    >>> import numpy as np
    >>> import clmodel as cl
    >>> table = {"dose": [0, 10, 30, 100, 300], "tumours": [4, 6, 11, 27, 44]}
    >>> fits = {
    ...     link: cl.CompoundLogit.from_formula(
    ...         "tumours ~ 1", table, trials=50, biomarker="np.log(dose)", upper=1, link=link
    ...     ).fit()
    ...     for link in ["logit", "probit", "cloglog"]
    ... }
    >>> cl.compare(fits)[["aic", "weight", "pvalue"]].round(2)
               aic  weight  pvalue
    logit    24.80    0.34    0.91
    probit   24.91    0.32    0.86
    cloglog  24.78    0.34    0.92
    """
    if isinstance(fits, (str, pd.DataFrame)) or not isinstance(fits, Iterable):
        raise TypeError(f"fits must be a list or a dict of results, not {type(fits).__name__}.")
    labelled = dict(fits.items() if isinstance(fits, (Mapping, pd.Series)) else enumerate(fits))
    if not labelled:
        raise ValueError("fits is empty: give the results to compare.")
    for key, results in labelled.items():
        if isinstance(results, CompoundMixedResults):
            raise TypeError(
                f"fits[{key!r}] has random effects, which compare does not take. Compare such "
                "fits by their aic, or with compare_lr_test if they are nested."
            )
        if not isinstance(results, CompoundResults):
            raise TypeError(
                f"fits[{key!r}] must be the results of CompoundLogit.fit(), not "
                f"{type(results).__name__}."
            )
    return compare_fits({key: fit_of(results, "fits") for key, results in labelled.items()})
