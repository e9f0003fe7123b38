"""The record of a model: its rows, names and parameters, and nothing about a fit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from clmodel._core.curve.compound import Compound, built_in_name
from clmodel._core.curve.distinct import are_copies
from clmodel._core.curve.problem import Problem, Responses
from clmodel._core.curve.structure import Structure
from clmodel._core.curve.survey import SurveyDesign
from clmodel._core.equations.correlations import EXCHANGEABLE, Correlation
from clmodel._data import About, Covariates, Encoder, ModelData
from clmodel._data.columns.values import Values
from clmodel._model.cov_struct import CovStruct
from clmodel._types import Params, Table


@dataclass(frozen=True, eq=False)
class Variables:
    """What is known of the raw variables even after the rows are removed.

    Attributes
    ----------
    typical : dict
        For each variable: low, middle and high values if it is numeric, then a stand-in.
    two_valued : list of str
    """

    typical: dict[str, list[Any]]
    two_valued: list[str]

    @classmethod
    def of(cls, data: ModelData) -> Variables:
        """Describe the variables of `data`."""
        encoder, typical, two_valued = data.encoder, {}, []
        for name in encoder.variables_in(encoder.variables):
            column = data.column(name)
            levels = encoder.levels.get(name)
            typical[name] = _typical(column) if levels is None else levels[:1]
            if len(pd.unique(column)) <= 2:
                two_valued.append(name)
        return cls(typical, two_valued)


def _typical(column: Values) -> list[Any]:
    """Return low, middle and high values of a numeric column, and then any column's stand-in."""
    if column.dtype.kind not in "iuf":
        return list(pd.Series(column).sort_values().iloc[[len(column) // 2]].tolist())
    values = np.asarray(column, dtype=float)
    values = values[np.isfinite(values)]
    middle = values.mean()
    points = [(middle + x) / 2 for x in (values.min(), middle, values.max())]
    # Only whole numbers are likely to be codes. A measurement stays out of saved files.
    if (values != values.round()).any():
        return [*points, middle]
    return [*points, np.sort(column)[len(column) // 2].item()]


@dataclass(frozen=True, eq=False)
class Model:
    """A compound logistic model with its data.

    Attributes
    ----------
    compound : Compound
    encoder : Encoder
        Makes the designs for new rows.
    structure : Structure
        The scaled coordinates.
    cov_struct : CovStruct
    has_likelihood : bool
        False for estimating equations, even under independence.
    about : About
    held : ModelData or None
        None once the data is removed. Read it through `data`.
    known_variables : Variables or None
        Set when the data is removed or the model is loaded. Read it through `variables`.
    """

    compound: Compound
    encoder: Encoder
    structure: Structure
    cov_struct: CovStruct
    has_likelihood: bool
    about: About
    held: ModelData | None
    known_variables: Variables | None = None

    @property
    def data(self) -> ModelData:
        """The rows; an error if they were removed."""
        if self.held is None:
            raise ValueError("This needs the data, which was removed from these results.")
        return self.held

    def without_data(self) -> Model:
        """Return the model with all that survives the removal of its rows."""
        return replace(self, held=None, known_variables=self.variables)

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self.about.nobs

    @property
    def observations(self) -> int:
        """The number of rows, each counted as often as its frequency weight says."""
        return self.about.n_repeated or self.about.nobs

    @property
    def is_survey(self) -> bool:
        """Whether the rows have sampling weights."""
        return self.about.design_df is not None

    @cached_property
    def names(self) -> list[str]:
        """The names of the parameters, as ``component.column``."""
        return [f"{k}.{c}" for k, columns in self.encoder.columns.items() for c in columns]

    @cached_property
    def components(self) -> list[str]:
        """The names of the components that are not fixed."""
        return [name for name in self.compound.names if name not in self.encoder.fixed]

    @cached_property
    def built_in(self) -> str | None:
        """``"asymptote"`` or ``"efficacy"``; None for a user's compound."""
        return built_in_name(self.compound)

    @cached_property
    def problem(self) -> Problem:
        """The rows, as the core takes them."""
        data = self.data
        designs = list(data.covariates.designs.values())
        rows, z = data.rows, data.covariates.biomarker
        problem = Problem(self.structure, designs, z, rows.groups, rows.time, rows.offset)
        # The distinct rows are known already if they were needed for the scaling.
        if (distinct := vars(data.covariates).get("distinct")) is not None:
            codes, examples = distinct
            # An array model's rows are the user's own arrays, which may have changed since.
            if data.raw is not None or are_copies(designs, z, rows.offset, examples[codes]):
                problem.set_distinct(codes, examples)
        if not (rows.units is None or rows.strata is None or rows.units_per_stratum is None):
            units, strata = problem.sort(rows.units), problem.sort(rows.strata)
            problem.survey = SurveyDesign.of(units, strata, rows.units_per_stratum)
        return problem

    @cached_property
    def row_responses(self) -> Responses:
        """Each row's own response and its weight, in the order of `problem`."""
        rows, sort = self.data.rows, self.problem.sort
        trials, weight = (None if x is None else sort(x)[None] for x in (rows.trials, rows.weights))
        return Responses(sort(rows.successes)[None], trials, weight)

    @cached_property
    def responses(self) -> Responses:
        """The responses to fit: `row_responses`, with the copies of a row added up.

        The copies are further trials in the same cluster, where the core's weights would be
        copies of the cluster. Overdispersed rows are clusters themselves, and stay apart.
        """
        own = self.row_responses
        if self.data.rows.freq_weights is None or self.structure.extras:
            return own
        return Responses(own.counts[0], own.sizes)

    @cached_property
    def log_constants(self) -> np.ndarray | float:
        """Each row's term of the log-likelihood that is free of the parameters."""
        rows = self.data.rows
        if rows.trials is None:
            return 0.0
        each = self.structure.family.log_constant(rows.successes, rows.trials - rows.successes)
        return each if rows.weights is None else each * rows.weights

    @cached_property
    def variables(self) -> Variables:
        """Typical values of the raw variables."""
        return self.known_variables or Variables.of(self.data)

    @property
    def typical(self) -> dict[str, list[Any]]:
        """See `Variables`."""
        return self.variables.typical

    def is_numeric(self, name: str) -> bool:
        """Say whether a variable can take the values between those in the data."""
        return len(self.typical[name]) > 1

    @property
    def rho_model(self) -> Correlation | None:
        """The correlation to suppose within clusters, if there are any."""
        if self.about.n_groups is None:
            return None
        working = self.cov_struct.correlation
        return EXCHANGEABLE if working.independent else working

    def covariates(self, new: Table | None) -> Covariates:
        """Return the designs for `new` rows, or for the model's own."""
        return self.data.covariates if new is None else self.encoder.encode(new)

    def positions(self, wanted: object) -> list[int]:
        """Return the positions of parameters, given by name or position; None is all."""
        names, found = self.names, []
        for item in names if wanted is None else np.atleast_1d(np.array(wanted, dtype=object)):
            if item not in names and item not in range(-len(names), len(names)):
                raise ValueError(f"There is no parameter {item!r}; the parameters are {names}.")
            found.append(names.index(item) if item in names else int(item) % len(names))
        return found

    def vector(self, params: Any, option: str = "params") -> np.ndarray:
        """Return the user's parameters as a new array, in order."""
        names = self.names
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

    def theta(self, params: Params, option: str = "params") -> np.ndarray:
        """Return the user's parameters in scaled coordinates."""
        structure, names, values = self.structure, self.names, self.vector(params, option)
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


def refuse_survey(
    model: Model, what: str, remedy: str = "Use wald_test to compare models."
) -> None:
    """Refuse `what`, which needs a likelihood or a model of the variation, for a survey."""
    if model.is_survey:
        raise ValueError(f"{what} is not available for a fit with sampling_weights=. {remedy}")


def refuse_overdispersed(model: Model, what: str, remedy: str) -> None:
    """Refuse `what`, which takes a row's trials as independent, for a family that does not."""
    if model.structure.extras:
        family = model.structure.family.name
        raise ValueError(f"{what} is not available for family={family!r}. {remedy}")


def check_same_rows(model: Model, other: Model, option: str) -> None:
    """Refuse a model of other rows, another response or other clusters."""
    ours, theirs = model.data, other.data
    same = ours.covariates.index.equals(theirs.covariates.index) and all(
        np.array_equal(getattr(ours.rows, name), getattr(theirs.rows, name))
        for name in ("successes", "trials", "groups", "weights", "strata")
    )
    if not same:
        raise ValueError(
            f"{option} must have the same rows, response and groups ({other.nobs} rows "
            f"against {model.nobs}), and the same weights. "
            "Drop rows with missing values before making either."
        )
