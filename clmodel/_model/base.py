"""A model's data, names and parameters."""

from __future__ import annotations

from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import Model

from clmodel._core.curve.compound import Compound
from clmodel._core.curve.problem import Problem, Responses
from clmodel._core.curve.structure import Structure
from clmodel._core.equations.correlations import AR1, EXCHANGEABLE, Correlation
from clmodel._data import Covariates, Encoder, ModelData
from clmodel._model.build import build_structure, check_controls
from clmodel._model.cov_struct import CovStruct
from clmodel._model.prediction import predict


class ModelBase(Model):
    """A compound logistic model with its data. Nothing about a fit is stored on it."""

    @classmethod
    def _from_data(cls, compound: Compound, data: ModelData, cov_struct: CovStruct) -> Any:
        model = cls.__new__(cls)
        model._setup(compound, data, cov_struct)
        return model

    def _setup(self, compound: Compound, data: ModelData, cov_struct: CovStruct) -> None:
        # statsmodels' own constructor knows one design only, and is slow on many rows.
        self._describe(compound, data.encoder, build_structure(compound, data), cov_struct)
        check_controls(self._structure, data)
        self._held: ModelData | None = data
        if cov_struct.name == "ar1" and not self._problem.gaps.all():
            twice = np.unique(self._problem.sort(np.asarray(data.time))[self._problem.gaps == 0])
            raise ValueError(
                f"time repeats within a cluster (at {twice[:5].tolist()}), where AR(1) would "
                "mean a correlation of 1. Use cov_struct='exchangeable', or distinct times."
            )
        self._about = data.describe()

    def _describe(
        self, compound: Compound, encoder: Encoder, structure: Structure, cov_struct: CovStruct
    ) -> None:
        """Set all that survives the removal of the data."""
        self.compound, self._cov_struct = compound, cov_struct
        self._encoder, self._structure = encoder, structure
        self._names = [f"{k}.{c}" for k, columns in encoder.columns.items() for c in columns]
        self._components = [name for name in compound.names if name not in encoder.fixed]

    @property
    def _data(self) -> ModelData:
        if self._held is None:
            raise ValueError("This needs the data, which was removed from these results.")
        return self._held

    @cached_property
    def _problem(self) -> Problem:
        data = self._data
        designs = list(data.covariates.designs.values())
        return Problem(self._structure, designs, data.covariates.biomarker, data.groups, data.time)

    @cached_property
    def _responses(self) -> Responses:
        data, sort = self._data, self._problem.sort
        trials = None if data.trials is None else sort(data.trials)[None]
        return Responses(sort(data.successes)[None], trials)

    @cached_property
    def _typical(self) -> dict[str, list[Any]]:
        """For each variable: low, middle and high values if it is numeric, then a stand-in."""
        encoder, out = self._encoder, {}
        for name in encoder.variables_in(encoder.variables):
            column = self._data.frame[name]
            if name in encoder.levels:
                out[name] = encoder.levels[name][:1]
                continue
            out[name] = column.sort_values().iloc[[len(column) // 2]].tolist()
            if column.dtype.kind in "iuf":
                values = column.to_numpy(float)
                values = values[np.isfinite(values)]
                middle = values.mean()
                out[name][:0] = [(middle + x) / 2 for x in (values.min(), middle, values.max())]
                # Only whole numbers are likely to be codes. A measurement stays out of saved files.
                if (values != values.round()).any():
                    out[name][-1] = middle
        return out

    def _is_numeric(self, name: str) -> bool:
        """Say whether a variable can take the values between those in the data."""
        return len(self._typical[name]) > 1

    @cached_property
    def _two_valued(self) -> list[str]:
        return [name for name in self._typical if self._data.frame[name].nunique() <= 2]

    def _rho_model(self) -> Correlation | None:
        """Return the kind of correlation to suppose within clusters, if there are any."""
        if self._data.groups is None:
            return None
        return AR1 if self._cov_struct.name == "ar1" else EXCHANGEABLE

    def _check_same_rows(self, other: ModelBase, option: str) -> None:
        """Refuse a model of other rows, another response or other clusters."""
        if not isinstance(other, ModelBase):
            raise TypeError(f"{option} must be a model, not {type(other).__name__}.")
        ours, theirs = self._data, other._data
        same = ours.covariates.index.equals(theirs.covariates.index) and all(
            np.array_equal(getattr(ours, name), getattr(theirs, name))
            for name in ("successes", "trials", "groups")
        )
        if not same:
            raise ValueError(
                f"{option} must have the same rows, response and groups ({other.nobs} rows "
                f"against {self.nobs}). Drop rows with missing values before making either."
            )

    @property
    def endog(self) -> np.ndarray:
        """The response of the rows used: 0 or 1, or the number of successes."""
        return self._data.successes

    @property
    def exog(self) -> np.ndarray:
        """The design of the first component."""
        return self._data.covariates.designs[self._components[0]]

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._about["nobs"]

    @property
    def endog_names(self) -> str:
        """The name of the response."""
        return self._about["response"]

    @property
    def exog_names(self) -> list[str]:
        """The names of the parameters, as ``component.column``."""
        return list(self._names)

    @property
    def data(self) -> SimpleNamespace:
        """The names under which statsmodels' tools look for labels."""
        names = self.exog_names
        return SimpleNamespace(param_names=names, xnames=names, ynames=self.endog_names)

    def predict(self, params: ArrayLike, exog: Any = None, which: str = "mean") -> pd.Series:
        """Return probabilities at given parameters.

        Parameters
        ----------
        params : array_like, Series or dict
        exog : DataFrame or dict, optional
            New rows. The default is the rows of the fit.
        which : str
            ``"mean"``, or the name of a component.

        Returns
        -------
        Series
            With the index of the rows. A row with a missing value gives NaN.
        """
        return predict(self, self._theta(params), self._covariates(exog), which)

    def _covariates(self, new: Any) -> Covariates:
        return self._data.covariates if new is None else self._encoder.encode(new)

    def _vector(self, params: Any, option: str = "params") -> np.ndarray:
        """Return the user's parameters as a new array, in order."""
        names = self._names
        if isinstance(params, dict) or (
            isinstance(params, pd.Series) and params.index.dtype != int
        ):
            given = list(params.keys())
            if sorted(map(str, given)) != sorted(names):
                raise ValueError(f"{option} must have the labels {names}, not {given}.")
            params = [params[name] for name in names]
        values = np.array(params, dtype=float)
        if values.shape != (len(names),):
            raise ValueError(f"{option} must have one value for each of {names}.")
        return values

    def _theta(self, params: Any, option: str = "params") -> np.ndarray:
        """Return the user's parameters in scaled coordinates."""
        structure, names, values = self._structure, self._names, self._vector(params, option)
        # A fit's own params carry finite stand-ins for their limits.
        limit = np.array(getattr(params, "attrs", {}).get("limit", []))
        if limit.shape == values.shape:
            same = np.isclose(limit, values, atol=1e-6) | (
                values == np.inf * np.sign(limit + 1e-300)
            )
            if not np.isfinite(values).all() and (same | np.isnan(values)).all():
                values = limit
        for j, part in enumerate(structure.slices):
            own = values[part]
            if np.isfinite(own).all():
                continue
            # An asymptote at 0 or 1 for all rows, or for one level, is plain from its sign.
            settled = np.isinf(own[0]) and structure.bases[j].constant
            if (
                j < structure.lead
                or np.isinf(own).sum() != 1
                or (np.isnan(own).any() and not settled)
            ):
                raise ValueError(
                    f"{option} has limits that do not say what the curve is: "
                    f"{dict(zip(names[part], own.tolist()))}. Use the results' own predict, "
                    "simulate or llf."
                )
            values[part] = np.nan_to_num(own, posinf=1e4, neginf=-1e4)
        return structure.to_theta(values)
