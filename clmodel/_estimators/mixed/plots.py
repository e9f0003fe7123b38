"""A mixed fit's plots."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from clmodel._estimators.mixed.base import MixedAnalyses
from clmodel._estimators.plot_methods import Names, PlotMethods
from clmodel._inference.intervals.base import Method
from clmodel._inference.mixed.intervals import mixed_method
from clmodel._model.mixed.record import MixedFit
from clmodel._plots import mixed
from clmodel._types import Seed, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class _TypicalPlots(PlotMethods):
    """The ordinary plots of the typical cluster, with the mixed model's intervals."""

    def __init__(self, fit: MixedFit) -> None:
        fit.require_success()
        self._mixed, self._fit = fit, fit.typical

    def _interval(
        self, method: str, nrep: int | None, rng: Seed, n_jobs: int | None, option: str = "method"
    ) -> Method:
        return mixed_method(self._mixed, self._fit, method, option, exact=False)


class MixedPlots(MixedAnalyses):
    """Plots of a mixed fit."""

    def plot(
        self,
        x: str | None = None,
        by: Names = None,
        at: Table | None = None,
        *,
        marginal: bool = False,
        clusters: bool = True,
        points: bool = True,
        alpha: float = 0.05,
        simultaneous: bool = False,
        log: bool | None = None,
        method: str = "auto",
        ax: Axes | None = None,
    ) -> Figure:
        """Plot the typical cluster's curve and its band, over each cluster's own curve.

        Parameters
        ----------
        x, by, at, alpha, simultaneous, log, method, ax
            As in `CompoundLogitResults.plot`.
        marginal : bool
            Draw the mean over all clusters instead. It is this curve that pooled points follow.
        clusters : bool
            Draw a thin curve for each cluster, or for 60 of them.
        points : bool
            Show the observed proportions, pooled over the clusters.

        Returns
        -------
        Figure
        """
        fit, layout = self._fit, mixed.make_layout(self._fit, x, by, at, log)
        chosen = mixed_method(fit, fit.view(marginal), method, exact=False)
        switches = {"simultaneous": simultaneous, "clusters": clusters, "points": points}
        return mixed.plot_curves(fit, layout, ax, chosen, alpha, marginal=marginal, **switches)

    def plot_clusters(
        self,
        clusters: Sequence[object] | None = None,
        x: str | None = None,
        by: Names = None,
        at: Table | None = None,
        *,
        log: bool | None = None,
    ) -> Figure:
        """Plot a small panel for each cluster, with its data, its curve and the typical curve.

        Parameters
        ----------
        clusters : list, optional
            The labels of up to 36 clusters. The default is all.
        x, by, at, log
            As in `plot`.

        Returns
        -------
        Figure
        """
        layout = mixed.make_layout(self._fit, x, by, at, log)
        return mixed.plot_clusters(self._fit, layout, clusters)

    def plot_random_effects(self, alpha: float = 0.05) -> Figure:
        """Plot `random_effects` in order, with intervals from `random_effects_se`.

        Parameters
        ----------
        alpha : float
            One minus the intervals' level.

        Returns
        -------
        Figure
        """
        return mixed.plot_effects(self._fit, alpha)

    def plot_asymptotes(
        self,
        x: str | None = None,
        by: Names = None,
        at: Table | None = None,
        *,
        alpha: float = 0.05,
        reference: ArrayLike = (),
        log: bool | None = None,
        method: str = "auto",
        ax: Axes | None = None,
    ) -> Figure:
        """Plot the typical cluster's curves, with the intervals of their asymptotes.

        Parameters
        ----------
        x, by, at, alpha, reference, log, method, ax
            As in `CompoundLogitResults.plot_asymptotes`.
        """
        return _TypicalPlots(self._fit).plot_asymptotes(
            x, by, at, alpha=alpha, reference=reference, log=log, method=method, ax=ax
        )

    def plot_components(
        self,
        x: str | None = None,
        by: Names = None,
        at: Table | None = None,
        *,
        which: Names = None,
        alpha: float = 0.05,
        log: bool | None = None,
        method: str = "auto",
        ax: Axes | Sequence[Axes] | None = None,
    ) -> Figure:
        """Plot each component's probability in the typical cluster.

        Parameters
        ----------
        x, by, at, which, alpha, log, method, ax
            As in `CompoundLogitResults.plot_components`.
        """
        return _TypicalPlots(self._fit).plot_components(
            x=x, by=by, at=at, which=which, alpha=alpha, log=log, method=method, ax=ax
        )
