"""Working correlations, as the user names them."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import ClassVar

from clmodel._core.equations.correlations import CORRELATIONS, Correlation
from clmodel._options import choose


@dataclass(frozen=True)
class CovStruct:
    """A working correlation, with its rho if that is fixed."""

    rho: float | None = None
    name: ClassVar[str]

    @property
    def correlation(self) -> Correlation:
        """The core's implementation of it."""
        return CORRELATIONS[self.name]

    @property
    def dep_params(self) -> float | None:
        """The same as `rho`, under its name in statsmodels."""
        return self.rho

    def summary(self) -> str:
        """Return a sentence that describes the correlation."""
        if self.correlation.independent:
            return "The responses of a cluster are taken as independent."
        if self.rho is None:
            return "rho is estimated by each fit: see the results' cov_struct."
        apart = " one unit of time apart" if self.correlation.needs_time else ""
        return f"Two responses of a cluster{apart} have a correlation of {self.rho:.4g}."

    def __post_init__(self) -> None:
        if self.rho is None:
            return
        number = isinstance(self.rho, (float, Real)) and not isinstance(self.rho, bool)
        if not (number and -1 < self.rho < 1):
            raise ValueError(f"rho must be a number between -1 and 1, not {self.rho!r}.")
        object.__setattr__(self, "rho", float(self.rho))


@dataclass(frozen=True)
class Independence(CovStruct):
    """No correlation within clusters."""

    name = "independence"


@dataclass(frozen=True)
class Exchangeable(CovStruct):
    """The same correlation between any two responses of a cluster.

    Parameters
    ----------
    rho : float, optional
        Fixes the correlation. By default it is estimated.
    """

    name = "exchangeable"


@dataclass(frozen=True)
class AR1(CovStruct):
    """A correlation of ``rho ** abs(s - t)`` between a cluster's rows at times s and t.

    Parameters
    ----------
    rho : float, optional
        Fixes the correlation at a distance of 1 in ``time``. By default it is estimated.

    Notes
    -----
    The estimate fits ``rho ** gap`` by least squares to the products of the Pearson residuals of
    neighbours in time. It can be negative only if the gaps are whole numbers.

    With counts this is the correlation between the rows' proportions, and the trials within
    a row are independent.
    """

    name = "ar1"


BY_NAME = {kind.name: kind for kind in (Independence, Exchangeable, AR1)}
_STATSMODELS = {"Independence": Independence, "Exchangeable": Exchangeable, "Autoregressive": AR1}


def as_cov_struct(given: object) -> CovStruct:
    """Accept a name, one of our structures, or one of statsmodels' three."""
    if isinstance(given, CovStruct):
        return given
    if isinstance(given, str):
        return BY_NAME[choose("cov_struct", given, BY_NAME)]()
    kind = given if isinstance(given, type) else type(given)
    if kind in BY_NAME.values():
        return kind()
    if kind.__module__.startswith("statsmodels") and kind.__name__ in _STATSMODELS:
        distance = getattr(given, "dist_func", None)
        if distance and not str(getattr(distance, "__module__", "")).startswith("statsmodels"):
            raise ValueError(
                "cov_struct: a dist_func is not supported. AR(1) uses differences in time=, so "
                "transform the times instead."
            )
        return _STATSMODELS[kind.__name__]()
    raise ValueError(
        f"cov_struct must be one of {list(BY_NAME)}, or an object such as "
        f"Exchangeable(rho=0.3); {kind.__name__} is not supported."
    )
