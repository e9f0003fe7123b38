"""The record of a fit. Every analysis is a function of it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, wraps
from typing import TypeVar, cast

import numpy as np

from clmodel._core.equations.cutoff import Reference
from clmodel._core.records import STATUSES, Estimates, Settings
from clmodel._model.record import Model

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Fit:
    """One fit of one model.

    Attributes
    ----------
    model : Model
    estimates : Estimates
        A batch of one.
    settings : Settings
    penalty_label, constraints_label : str or None
        As the user wrote them, for the summary.
    use_t : bool
        Whether tests and intervals use t and F, on `df_inference` degrees of freedom.
    scale : float or None
        The heterogeneity factor, which the covariance includes.
    known_df : float or None
        `df_inference`, where the rows and parameters do not give it: that of a heterogeneity
        factor, or of a mixed model's fixed effects.
    kept : dict
        What functions marked with `kept` have computed from the rows. It outlives the rows.
    """

    model: Model
    estimates: Estimates
    settings: Settings
    penalty_label: str | None = None
    constraints_label: str | None = None
    kept: dict[str, object] = field(default_factory=dict)
    use_t: bool = False
    scale: float | None = None
    known_df: float | None = None

    @cached_property
    def remembered(self) -> dict[str, object]:
        """What functions marked with `once` have computed. A changed or saved fit starts anew."""
        return {}

    @property
    def status(self) -> str:
        """One of `STATUSES`."""
        return STATUSES[self.estimates.status[0]]

    @property
    def converged(self) -> bool:
        """Whether the status is ``"converged"`` or ``"boundary"``."""
        return self.status in ("converged", "boundary")

    @property
    def params(self) -> np.ndarray:
        """The estimates: infinite at a limit, and NaN where a limit leaves them undefined."""
        return self.estimates.params[0]

    @cached_property
    def bse(self) -> np.ndarray:
        """The standard errors; NaN at a limit."""
        return self.estimates.bse(self.model.structure)[0]

    @property
    def at_boundary(self) -> list[str]:
        """The parameters that are at a limit, or that a limit leaves undefined."""
        return [k for k, there in zip(self.model.names, self.estimates.at_boundary[0]) if there]

    @property
    def cov_type(self) -> str:
        """The name of the covariance."""
        return str(self.settings.cov_type)

    @property
    def rho(self) -> float:
        """The correlation within clusters that the fit used; 0 if it used none."""
        return float(self.estimates.rho[0])

    @property
    def estimated(self) -> int:
        """The number of parameters that no constraint fixes."""
        return self.settings.estimated(self.model.structure.size)

    @property
    def df_effective(self) -> float:
        """`estimated` or, under a penalty, the effective number of parameters."""
        return float(self.estimates.effective[0])

    @property
    def df_resid(self) -> float:
        """The number of rows less `df_effective`; for a survey, its design's less `df_model`."""
        design_df = self.model.about.design_df
        return (self.model.observations if design_df is None else design_df + 1) - self.df_effective

    @property
    def df_inference(self) -> float:
        """The degrees of freedom of t: the clusters less the parameters, or else `df_resid`."""
        about = self.model.about
        if self.known_df is not None:
            return self.known_df
        if about.design_df is not None:
            return about.design_df + 1 - self.estimated
        clusters = about.n_groups
        return self.df_resid if clusters is None else clusters - self.estimated

    @property
    def reference(self) -> Reference:
        """The distribution of every test and interval."""
        return Reference(self.df_inference if self.use_t else np.inf, self.scale or 1.0)

    def require_success(self) -> None:
        """Refuse a fit that failed."""
        if self.status == "failed":
            raise ValueError(f"This needs a fit that did not fail. {explain_failure(self)}")


def explain_failure(fit: Fit) -> str:
    """Say what failed, and what to try."""
    what = "The likelihood was not maximised"
    if not fit.settings.correlation.independent:
        what = "The estimating equations were not solved"
    if fit.settings.iterate_rho:
        what += ", or rho did not settle,"
    return (
        f"{what} in {fit.estimates.iterations[0]} iterations, so the estimates are not to be "
        'used. Raise maxiter, leave out start_params, simplify the model, or try penalty="weak".'
    )


def kept(name: str) -> Callable[[Callable[[Fit], T]], Callable[[Fit], T]]:
    """Mark a function of a fit as computed once, and saved under `name` with the fit."""

    def decorate(compute: Callable[[Fit], T]) -> Callable[[Fit], T]:
        @wraps(compute)
        def recall(fit: Fit) -> T:
            if name not in fit.kept:
                fit.kept[name] = compute(fit)
            return cast(T, fit.kept[name])

        return recall

    return decorate


def once(compute: Callable[[Fit], T]) -> Callable[[Fit], T]:
    """Mark a function of a fit as computed once, but not saved. The result may hold rows."""
    name = f"{compute.__module__}.{compute.__name__}"

    @wraps(compute)
    def recall(fit: Fit) -> T:
        if name not in fit.remembered:
            fit.remembered[name] = compute(fit)
        return cast(T, fit.remembered[name])

    return recall
