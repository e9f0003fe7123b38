"""The same model with its rows repeated, or with other clusters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from clmodel._data import ModelData
from clmodel._data.columns.labels import label_codes
from clmodel._model.fit import Fit
from clmodel._model.record import Model

# Past this many rows, writing out the copies could exhaust the memory.
MAX_REPEATED_ROWS = 5_000_000


def _with_data(model: Model, data: ModelData) -> Model:
    about = replace(data.describe(), size_columns=model.about.size_columns)
    return replace(model, held=data, about=about)


def repeated(model: Model, what: str) -> Model:
    """Return the model with each row written out as often as its frequency weight says.

    `what` names the method that needs this, which is one that treats the copies differently.
    """
    copies = model.data.rows.freq_weights
    if copies is None:
        return model
    if model.observations > MAX_REPEATED_ROWS:
        raise ValueError(
            f"{what} writes out each row as often as freq_weights= says, and "
            f"{model.observations:,} rows are more than its limit of {MAX_REPEATED_ROWS:,}. "
            "Give the data as counts, with trials=."
        )
    return _with_data(model, model.data.repeated())


def repeated_fit(fit: Fit, what: str) -> Fit:
    """Return the same estimates as a fit of the `repeated` model."""
    model = repeated(fit.model, what)
    return fit if model is fit.model else replace(fit, model=model, kept={})


def with_cov_kwds(
    model: Model, cov_type: str | None, cov_kwds: Mapping[str, object] | None
) -> Model:
    """Return the model with the clusters that statsmodels' ``cov_kwds`` names."""
    if cov_kwds is not None and not isinstance(cov_kwds, Mapping):
        raise TypeError('cov_kwds must be a dict, such as {"groups": data["site"]}.')
    if not cov_kwds:
        return model
    for key, value in cov_kwds.items():
        if key != "groups" and not (key in ("use_correction", "df_correction") and value is True):
            raise ValueError(
                f"cov_kwds takes only 'groups', not {key}={value!r}. The cluster covariance "
                "always has its small-sample correction; CompoundGEE's robust one has none."
            )
    if "groups" not in cov_kwds:
        return model
    if model.is_survey:
        raise ValueError("A survey's sampling units are the model's groups=, not cov_kwds.")
    if cov_type not in ("cluster", "exchangeable"):
        raise ValueError(
            f"cov_kwds has groups, which cov_type={cov_type!r} ignores. Use 'cluster'."
        )
    groups, data = cov_kwds["groups"], model.data
    if isinstance(groups, str):
        raise TypeError(
            f"cov_kwds needs the labels themselves, as in data[{groups!r}]. Or give the model "
            f"groups={groups!r}."
        )
    if np.ndim(np.squeeze(np.asarray(groups, dtype=object))) > 1:
        raise ValueError(
            "cov_kwds has several columns of groups, but two-way clustering is not offered. For "
            "clusters that are their combinations, give the model groups=[...]."
        )
    option = "cov_kwds['groups']"
    codes = label_codes(data.align(groups, option), option)
    return _with_data(model, replace(data, rows=replace(data.rows, groups=codes)))
