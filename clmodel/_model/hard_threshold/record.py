"""The records of a hard threshold model and of its fit."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clmodel._core.hard_threshold.fit import CutFit, ThresholdProblem
from clmodel._model.record import Model


@dataclass(frozen=True, eq=False)
class ThresholdModel(Model):
    """A model whose first component is a step in the biomarker.

    Its structure is in the linear form, with the side of the cut as the first design. That design
    changes with the cut, so the core takes the rows as `scan`, in place of `problem`.
    """

    @cached_property
    def others(self) -> list[str]:
        """The names of the free components after the step."""
        return self.components[1:]

    @cached_property
    def names(self) -> list[str]:
        """The names of the parameters, as ``component.column``. The cut is not among them."""
        return [f"{k}.{column}" for k in self.others for column in self.encoder.columns[k]]

    @cached_property
    def scan(self) -> ThresholdProblem:
        """The rows, sorted by the biomarker."""
        covariates, rows = self.data.covariates, self.data.rows
        return ThresholdProblem(
            self.structure,
            [covariates.designs[name] for name in self.others],
            np.asarray(covariates.biomarker),
            rows.successes,
            np.ones(len(rows)) if rows.trials is None else rows.trials,
            rows.groups,
            self.built_in,
            [self.encoder.fixed.get(name) for name in self.compound.names[1:]],
        )


@dataclass(frozen=True, eq=False)
class ThresholdFit:
    """One fit of a hard threshold model.

    Attributes
    ----------
    model : ThresholdModel
    found : CutFit
        The components at the cut.
    at : int
        The cut's place among those of the model's `scan`.
    gap : tuple of float
        The biomarker's nearest values below the cut and from it on.
    llf : float
    profile : ndarray or None
        The log-likelihood at every cut; None once the data is removed.
    min_share : float
    is_flat : bool
        Whether no cut fits better than none at all.
    notes : list of str
    interval : tuple of float or None
        The cut's 95% interval, which is kept when the data is removed.
    """

    model: ThresholdModel
    found: CutFit
    at: int
    gap: tuple[float, float]
    llf: float
    profile: np.ndarray | None
    min_share: float
    is_flat: bool
    notes: list[str]
    interval: tuple[float, float] | None = None

    @property
    def cut(self) -> float:
        """The lowest value on the upper side."""
        return self.gap[1]

    @property
    def status(self) -> str:
        """``"converged"``, ``"boundary"``, ``"flat"`` or ``"failed"``."""
        if not self.found.converged:
            return "failed"
        return "flat" if self.is_flat else "boundary" if self.at_boundary else "converged"

    @property
    def at_boundary(self) -> list[str]:
        """The parameters that are at a limit, or that the data leave undefined."""
        return [k for k, x in zip(self.model.names, self.found.params) if not np.isfinite(x)]

    @property
    def aic(self) -> float:
        """Akaike's criterion, with the cut as one parameter."""
        return -2.0 * self.llf + 2.0 * (len(self.model.names) + 1)

    @property
    def loglikes(self) -> np.ndarray:
        """`profile`; an error if the data was removed."""
        self.model.data  # noqa: B018 (it raises if the data was removed)
        return np.asarray(self.profile)

    @property
    def allowed(self) -> np.ndarray:
        """Which cuts leave `min_share` of the trials on each side."""
        scan = self.model.scan
        return scan.allowed(scan.yes + scan.no, self.min_share)
