"""A derived quantity, the rows at which it is wanted, and its delta-method interval."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from clmodel._core.curve.compound import BUILT_IN
from clmodel._core.curve.mean import Mean
from clmodel._core.curve.problem import Block
from clmodel._core.curve.structure import Structure
from clmodel._core.records import STATUSES, Estimates
from clmodel._data import as_frame
from clmodel._model.base import ModelBase
from clmodel._options import did_you_mean, probability

_MAX_DEFAULT_ROWS = 32


@dataclass(frozen=True)
class Quantity:
    """Some functions of the parameters.

    Attributes
    ----------
    labels : DataFrame
        A row for each.
    link : callable
        From a batch of `theta` to their values, on a scale where a symmetric interval suits.
    back : callable
        From that scale to the one reported. It must be monotone.
    of_params : callable, optional
        Like `link`, from the reported parameters; used for the values, where it is given.
    needs_slope : bool
        Whether a step or a flat curve leaves them without a standard error.
    compares_ends : bool
        Whether they are log odds or log ratios that rest on the curve's having two ends. A flat
        curve leaves them without a standard error.
    """

    labels: pd.DataFrame
    link: Callable[[np.ndarray], np.ndarray]
    back: Callable[[np.ndarray], np.ndarray] = np.asarray
    of_params: Callable[[np.ndarray], np.ndarray] | None = None
    needs_slope: bool = False
    compares_ends: bool = False

    def value(self, limit: np.ndarray, params: np.ndarray) -> np.ndarray:
        """Return the values for a batch of fits, on the link scale."""
        return self.link(limit) if self.of_params is None else self.of_params(params)


def differentiate(
    function: Callable[[np.ndarray], np.ndarray], theta: np.ndarray, structure: Structure
) -> np.ndarray:
    """Return the gradient of each output of a batched `function` at one `theta`, as rows."""
    steps = 1e-5 * structure.scales(theta[None])[0]
    ends = [
        np.concatenate([function(x[None]) for x in theta + s * np.diag(steps)]) for s in (1, -1)
    ]
    # An output that is infinite whatever the parameters are does not change.
    return (np.where(ends[0] == ends[1], 0.0, ends[0] - ends[1]) / (2 * steps[:, None])).T


class Quantities:
    """The base of the mixins that report derived quantities, for fits and bootstraps alike."""

    model: ModelBase
    _fit: Estimates

    def _link_value(self, quantity: Quantity) -> np.ndarray:
        """Return the values at the fit on the link scale; NaN where any other fits as well."""
        fit = self._fit
        value = quantity.value(fit.limit, fit.params)[0]
        if quantity.compares_ends and fit.directions.unknown.any():
            gradient = differentiate(quantity.link, fit.theta[0], self.model._structure)
            drift = (gradient * fit.directions.scale[0]) @ fit.directions.unknown[0]
            value = np.where(np.isfinite(value) & (np.abs(drift).max(1) > 0.05), np.nan, value)
        return value

    def _delta_errors(self, quantity: Quantity, centre: np.ndarray) -> np.ndarray:
        """Return the delta method's errors on the link scale; NaN where a limit voids them."""
        fit, structure = self._fit, self.model._structure
        status = STATUSES[fit.status[0]]
        gradient = differentiate(quantity.link, fit.theta[0], structure)
        error = fit.standard_errors(gradient)[0]
        if status == "converged":
            return np.where(np.isnan(centre), np.nan, error)
        # What a fixed component sets is the same at any parameters; what a limit sets is not.
        anywhere = quantity.link(0.5 * np.cos(np.arange(structure.size) + 1.0)[None])[0]
        void = np.isinf(centre) | ~gradient.any(1)
        if status in ("step", "flat"):
            scaled = np.abs(gradient * fit.directions.scale[0])
            void |= scaled[:, structure.first].max(1) > 1e-3 * scaled.max(1)
            void |= quantity.needs_slope or (quantity.compares_ends and status == "flat")
        return np.where(np.isnan(centre) | (void & (anywhere != centre)), np.nan, error)

    def _uncertainty(self, quantity: Quantity, alpha: float) -> np.ndarray:
        """Return the standard errors and the intervals' two ends, by the delta method."""
        back, centre = quantity.back, self._link_value(quantity)
        error = self._delta_errors(quantity, centre)
        reach = -ndtri(probability("alpha", alpha) / 2) * error
        ends = np.sort([back(centre - reach), back(centre + reach)], axis=0)
        if back is not np.asarray:
            slope = np.abs(back(centre + 1e-5) - back(centre - 1e-5)) / 2e-5
            error = np.where(error == 0, 0.0, slope * error)
        return np.vstack([error, ends])

    @np.errstate(all="ignore")
    def _report(self, quantity: Quantity, alpha: float) -> pd.DataFrame:
        """Return the labels with the columns estimate, se, ci_lower and ci_upper."""
        estimate = quantity.back(self._link_value(quantity))
        figures = np.vstack([estimate, self._uncertainty(quantity, alpha)])
        out = quantity.labels.copy()
        for name, column in zip(("estimate", "se", "ci_lower", "ci_upper"), figures):
            out.insert(out.shape[1], name, column, allow_duplicates=True)
        return out

    def _variables(self, predictors: Iterable[str]) -> list[str]:
        return self.model._encoder.variables_in(predictors)

    def _rows(self, at: Any, needed: list[str]) -> pd.DataFrame:
        """Return the rows of `at`; by default, the data's combinations of `needed`."""
        if at is None and not needed:
            return pd.DataFrame(index=range(1))
        if at is None:
            data = self.model._held
            rows = None if data is None else data.frame[needed].drop_duplicates()
            if rows is None or len(rows) > _MAX_DEFAULT_ROWS:
                raise ValueError(
                    f"This depends on {', '.join(needed)}: say at which values, as in "
                    f"at={{{needed[0]!r}: [...]}}."
                )
            return rows.sort_values(needed).reset_index(drop=True)
        rows = as_frame(at)
        absent = [name for name in needed if name not in rows]
        if absent:
            raise ValueError(f"at must give values for {', '.join(absent)}; it has {list(rows)}.")
        known = self._variables(self.model._encoder.variables)
        if len(rows.columns) and not any(name in rows for name in known):
            hint = did_you_mean(rows.columns[0], map(str, known))
            raise ValueError(f"at has {list(rows)}, but the model's variables are {known}.{hint}")
        return rows[[name for name in rows if name in needed] or list(rows)]

    def _block(self, rows: pd.DataFrame, **replaced: Any) -> Block:
        """Encode `rows`, with typical values for the variables that do not matter."""
        model = self.model
        absent = {k: v[-1] for k, v in model._typical.items() if k not in rows}
        covariates = model._encoder.encode(rows.assign(**{**absent, **replaced}))
        if covariates.complete is not None:
            gaps = [str(name) for name in rows if rows[name].isna().any()]
            raise ValueError(
                f"There are missing values in {', '.join(gaps)}; leave those rows out."
            )
        return Block.of(model._structure, list(covariates.designs.values()), covariates.biomarker)

    def _require_direction(self, method: str) -> None:
        """Refuse a model that does not say which end of its curve is the protected one."""
        if not (self.model._structure.biomarker or self.model.compound is BUILT_IN["efficacy"]):
            raise ValueError(
                f"{method} must know which end of the curve is protected: fit with biomarker= "
                "or compound='efficacy'."
            )

    def _mean(self, block: Block, theta: np.ndarray) -> Mean:
        return Mean(self.model._structure, block, theta)


def with_first(mean: Mean, eta: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return P(y = 1) and P(y = 0) with the first component's predictor set to `eta`."""
    eta = eta + np.zeros(mean.eta[0].shape)
    u, v = 1.0 / (1.0 + np.exp(-eta)), 1.0 / (1.0 + np.exp(eta))
    return mean.structure.kernel.first([eta, *mean.eta[1:]], [u, *mean.u[1:]], [v, *mean.v[1:]])[:2]
