"""What the likelihood model and the estimating equations have in common."""

from __future__ import annotations

from functools import cached_property
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import Model

from .._core.compound import Compound
from .._core.constraints import Linear
from .._core.correlation import lowest_rho
from .._core.estimate import estimate
from .._core.penalty import Penalty, Ridge
from .._core.problem import Problem, Responses
from .._core.records import Estimates, Settings
from .._core.simulate import Sampler
from .._core.structure import Structure
from .._data import Covariates, Encoder, ModelData
from .._options import choose, whole_number
from .build import build_structure, check_controls, check_identified
from .cov_struct import CovStruct, Independence
from .diagnosis import warn
from .hypotheses import parse_constraints, write_constraints
from .prediction import predict

if TYPE_CHECKING:
    from .results import ResultsBase

_FEW_CLUSTERS = 15


class ModelBase(Model):
    """A compound logistic model with its data. Nothing about a fit is stored on it."""

    _results_class: ClassVar[type[ResultsBase]]
    # The user's words for each covariance, and the core's.
    _cov_types: ClassVar[dict[str, str]]
    # Whether the estimates ignore the clusters, though the user has not called them independent.
    _ignores_clusters = False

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
        self._about: dict[str, Any] = {
            "response": data.response,
            "event": data.event,
            "nobs": len(data.successes),
            "n_dropped": int(data.n_dropped),
            "n_trials": None if data.trials is None else int(data.trials.sum()),
            "n_groups": None if data.groups is None else int(data.groups.max()) + 1,
        }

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
        """A low, a middle and a high value of each variable, none of them from a row."""
        out = {}
        for name, column in self._data.frame.items():
            if name in self._encoder.levels:
                out[name] = self._encoder.levels[name][:1] * 3
            elif any(name in used for used in self._encoder.variables.values()):
                values = column.to_numpy(float)
                values = values[np.isfinite(values)]
                middle = values.mean()
                out[name] = [(middle + end) / 2 for end in (values.min(), middle, values.max())]
        return out

    @cached_property
    def _two_valued(self) -> list[str]:
        return [name for name in self._typical if self._data.frame[name].nunique() <= 2]

    def _rho_model(self) -> str | None:
        """Return the kind of correlation to suppose within clusters, if there are any."""
        if self._data.groups is None:
            return None
        return "ar1" if self._cov_struct.name == "ar1" else "exchangeable"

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

    def simulate(
        self, params: ArrayLike, nsim: int = 1, *, rho: float = 0.0, rng: Any = None
    ) -> np.ndarray:
        """Draw responses for the model's rows.

        Parameters
        ----------
        params : array_like, Series or dict
        nsim : int
        rho : float
            The correlation between two binary responses of a cluster. It is exchangeable,
            unless the model's ``cov_struct`` is AR(1).
        rng : int or Generator, optional

        Returns
        -------
        ndarray
            Integers of shape (nsim, nobs): 0 or 1, or numbers of successes.

        Raises
        ------
        ValueError
            If these means cannot be given `rho`. The message has the feasible range.
        """
        return self._draw(self._sampler(self._theta(params), rho), nsim, rng)

    def _draw(self, sampler: Sampler, nsim: int, rng: Any) -> np.ndarray:
        drawn = sampler.draw(np.random.default_rng(rng), whole_number("nsim", nsim))
        return self._problem.unsort(drawn).astype(np.int64)

    def _sampler(
        self, theta: np.ndarray, rho: float, nearest: bool = False, problem: Problem | None = None
    ) -> Sampler:
        """Prepare to simulate. An estimated rho may be cut to the `nearest` feasible one."""
        data, kind = self._data, str(self._rho_model())
        if not -1 <= rho <= 1:
            raise ValueError(f"rho must be a correlation, between -1 and 1, not {rho}.")
        if rho and data.groups is None:
            raise ValueError("rho is the correlation within clusters: give the model groups=.")
        if rho and kind == "ar1" and data.trials is not None and data.trials.max() > 1:
            raise ValueError("AR(1) responses can be simulated for 0/1 rows only, not for counts.")
        trials = self._responses.trials
        sampler = Sampler(
            problem or self._problem, theta, None if trials is None else trials[0], kind, rho
        )
        if rho:
            low, high = sampler.feasible()
            beyond = (rho < low - 1e-12) | (rho > high + 1e-12)
            # Rounded inwards, so that both ends can be asked for.
            ends = np.trunc(1e4 * np.array([low.max(), high.min()]) * (1 + 1e-13)) / 1e4 + 0.0
            span = f"the feasible range is {ends[0]:g} to {ends[1]:g}"
            if beyond.any() and not nearest:
                raise ValueError(f"rho={rho:g} cannot be simulated with these means: {span}.")
            if beyond.any():
                warn(
                    f"The fitted means cannot be given rho={rho:.3g} in {beyond.sum()} of "
                    f"{len(beyond)} clusters ({span}); those are simulated with the nearest "
                    "that is feasible."
                )
        return sampler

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

    def _settings(
        self,
        cov_type: Any,
        penalty: Any = None,
        constraints: Any = None,
        start_params: Any = None,
        maxiter: int = 200,
        iterate_rho: bool = False,
    ) -> Settings:
        """Check a fit's options. `cov_type` may be None for the default, or False for none."""
        name = None
        if cov_type is not False:
            cov_type = next(iter(self._cov_types)) if cov_type is None else cov_type
            name = self._cov_types[choose("cov_type", cov_type, self._cov_types)]
        struct = self._cov_struct
        rho_model = None if isinstance(struct, Independence) else struct.name
        if iterate_rho and (rho_model is None or struct.rho is not None):
            raise ValueError("iterate_rho=True needs a cov_struct whose rho is estimated.")
        settings = Settings(
            cov_type=name,
            penalty=self._penalty(penalty),
            constraint=None if constraints is None else self._constraint(constraints),
            correlation=struct.name,
            rho_model="exchangeable" if name == "exchangeable" else rho_model,
            rho=struct.rho,
            iterate_rho=bool(iterate_rho),
            start=None if start_params is None else self._theta(start_params, "start_params"),
            maxiter=whole_number("maxiter", maxiter, 0),
        )
        self._check_clusters(settings)
        return settings

    def _penalty(self, given: Any) -> Penalty | None:
        if given is None:
            return None
        if isinstance(given, str):
            choose("penalty", given, ["weak"])
            return Penalty.weak(self._structure)
        ridge = given if isinstance(given, Ridge) else Ridge(given)
        return ridge._scaled(self._structure, self._names)

    def _constraint(self, given: Any) -> Linear:
        """Return the constraints in scaled coordinates, with orthonormal rows."""
        matrix, target = parse_constraints(given, self._names)
        target = target - matrix @ self._structure.offset
        matrix = matrix @ self._structure.matrix
        length = np.maximum(np.linalg.norm(matrix, axis=1), 1e-300)
        left, amount, right = np.linalg.svd(matrix / length[:, None], full_matrices=False)
        kept, target = amount > 1e-12, target / length
        along = left[:, kept].T @ target
        if not np.allclose(left[:, kept] @ along, target, rtol=1e-9, atol=1e-9):
            raise ValueError(f"constraints contradict each other: {given!r}.")
        if not 0 < kept.sum() < len(self._names):
            raise ValueError("constraints must fix some of the parameters, but not all of them.")
        return Linear(right[kept], along / amount[kept])

    def _check_clusters(self, settings: Settings) -> None:
        name, clusters = settings.cov_type, self._about["n_groups"]
        if clusters is None and name in ("exchangeable", "cluster"):
            raise ValueError(f"cov_type={name!r} needs clusters: give the model groups=.")
        if name not in ("cluster", "robust", "bias_reduced"):
            return
        estimated = settings.estimated(len(self._names))
        plain = "exchangeable" if name == "cluster" else "quasi"
        if clusters <= estimated:
            raise ValueError(
                f"Too few clusters for cov_type={name!r}: {clusters} cannot give a covariance of "
                f"{estimated} parameters. Use cov_type={plain!r}, which models the correlation."
            )
        if clusters < _FEW_CLUSTERS and name != "bias_reduced":
            warn(
                f"With only {clusters} clusters, cov_type={name!r} understates the standard "
                f"errors. Use CompoundGEE's cov_type='bias_reduced', or cov_type={plain!r}."
            )

    def _fit(self, settings: Settings, penalty: Any, constraints: Any) -> Any:
        """Fit; `penalty` and `constraints` are as the user wrote them, for the summary."""
        labels = {
            "penalty": None if settings.penalty is None else str(penalty),
            "constraints": None
            if constraints is None
            else write_constraints(constraints, self._names),
        }
        fit = estimate(self._problem, self._responses, settings)
        if fit.status[0] and settings.penalty is None:
            normals = None if settings.constraint is None else settings.constraint.matrix
            check_identified(self._problem, normals, self._names, self._data)
        if not fit.rho_valid[0]:
            raise ValueError(self._explain_rho(fit, settings))
        results = self._results_class(self, fit, settings, labels)
        if results.status != "converged":
            warn(results.notes[0])
        return results

    def _explain_rho(self, fit: Estimates, settings: Settings) -> str:
        kind, rho = str(settings.rho_model), fit.rho[0]
        if settings.correlation == "independence":
            remedy = "Use cov_type='cluster', which needs no rho."
        else:
            fixed = f"{type(self._cov_struct).__name__}(rho=0.1)"
            remedy = f"Fix it, as in cov_struct={fixed}, or use cov_struct='independence'."
        if np.isnan(rho):
            return (
                f"Too few pairs to estimate rho: {fit.pairs[0]:g} within clusters, for "
                f"{settings.estimated(len(self._names))} parameters. {remedy}"
            )
        low = lowest_rho(kind, self._problem, self._responses.trials)
        source = "The estimate of rho" if settings.rho is None else "The fixed rho"
        return (
            f"{source}, {rho:.4g}, is outside the valid range for these clusters, "
            f"{round(low, 4) + 0.0:g} to 1. {remedy}"
        )
