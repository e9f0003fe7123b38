"""What the mixed model's classes build on: views of its two records."""

from __future__ import annotations

from types import SimpleNamespace
from typing import TypeVar

import numpy as np

from clmodel._core.curve.compound import Compound
from clmodel._inference.intervals.base import Method
from clmodel._inference.mixed.intervals import mixed_method
from clmodel._model.fit import Fit
from clmodel._model.mixed.record import MixedFit, MixedModel
from clmodel._storage.files import Reduced, reduce

Self = TypeVar("Self", bound="MixedModelView")


class MixedModelView:
    """A mixed model with its data. Nothing about a fit is stored on it."""

    _record: MixedModel

    @classmethod
    def _from_record(cls: type[Self], record: MixedModel) -> Self:
        model = cls.__new__(cls)
        model._record = record
        return model

    def __reduce__(self) -> Reduced:
        return reduce("CompoundMixed", self._record)

    @property
    def compound(self) -> Compound:
        """The function that joins the components."""
        return self._record.fixed.compound

    @property
    def endog(self) -> np.ndarray:
        """The response of the rows used: 0 or 1, or the number of successes."""
        return self._record.fixed.data.rows.successes

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._record.fixed.nobs

    @property
    def n_groups(self) -> int:
        """The number of clusters."""
        return self._record.fixed.about.n_groups or 0

    @property
    def endog_names(self) -> str:
        """The name of the response."""
        return self._record.fixed.about.response

    @property
    def exog_names(self) -> list[str]:
        """The names of the fixed effects, the standard deviations and the correlations."""
        return list(self._record.names)

    @property
    def data(self) -> SimpleNamespace:
        """The names under which statsmodels' tools look for labels."""
        names = self.exog_names
        return SimpleNamespace(param_names=names, xnames=names, ynames=self.endog_names)


class MixedAnalyses:
    """Methods that are functions of one mixed fit."""

    _fit: MixedFit

    def _interval(self, view: Fit, method: str, option: str = "method") -> Method:
        """Return the interval method that the user named, for a view of the fit."""
        return mixed_method(self._fit, view, method, option)
