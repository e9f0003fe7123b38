"""From the options of a fit to its results."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from clmodel._core.equations.constraints import Linear
from clmodel._core.equations.correlations import CORRELATIONS, EXCHANGEABLE
from clmodel._core.equations.penalty import Penalty, Ridge, scaled_ridge
from clmodel._core.estimate import estimate
from clmodel._core.records import Estimates, Settings
from clmodel._model.base import ModelBase
from clmodel._model.build import check_identified
from clmodel._model.cov_struct import Independence
from clmodel._model.hypotheses import parse_constraints, write_constraints
from clmodel._options import choose, whole_number
from clmodel._warnings import warn

if TYPE_CHECKING:
    from clmodel._model.results import ResultsBase

FEW_CLUSTERS = 15


class Fitting(ModelBase):
    """A model that can be fitted."""

    _results_class: ClassVar[type[ResultsBase]]
    # The user's words for each covariance, and the core's.
    _cov_types: ClassVar[dict[str, str]]
    # Whether the estimates ignore the clusters, though the user has not called them independent.
    _ignores_clusters = False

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
        rho_model = None if isinstance(struct, Independence) else CORRELATIONS[struct.name]
        if iterate_rho and (rho_model is None or struct.rho is not None):
            raise ValueError("iterate_rho=True needs a cov_struct whose rho is estimated.")
        settings = Settings(
            cov_type=name,
            penalty=self._penalty(penalty),
            constraint=None if constraints is None else self._constraint(constraints),
            correlation=CORRELATIONS[struct.name],
            rho_model=EXCHANGEABLE if name == "exchangeable" else rho_model,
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
        return scaled_ridge(ridge, self._structure, self._names)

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
        if clusters < FEW_CLUSTERS and name != "bias_reduced":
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
        kind, rho = settings.rho_model or EXCHANGEABLE, fit.rho[0]
        if settings.correlation.independent:
            remedy = "Use cov_type='cluster', which needs no rho."
        else:
            fixed = f"{type(self._cov_struct).__name__}(rho=0.1)"
            remedy = f"Fix it, as in cov_struct={fixed}, or use cov_struct='independence'."
        if np.isnan(rho):
            return (
                f"Too few pairs to estimate rho: {fit.pairs[0]:g} within clusters, for "
                f"{settings.estimated(len(self._names))} parameters. {remedy}"
            )
        low = kind.lowest_rho(self._problem, self._responses.trials)
        source = "The estimate of rho" if settings.rho is None else "The fixed rho"
        return (
            f"{source}, {rho:.4g}, is outside the valid range for these clusters, "
            f"{round(low, 4) + 0.0:g} to 1. {remedy}"
        )
