"""A mixed fit's plots."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from clmodel._estimators.mixed.base import MixedAnalyses
from clmodel._estimators.plot_methods import PlotMethods
from clmodel._inference.intervals.base import Method
from clmodel._inference.mixed import rates as population
from clmodel._inference.mixed.intervals import mixed_method
from clmodel._inference.quantities import rates
from clmodel._inference.quantities.levels import Heights
from clmodel._model.mixed.record import MixedFit
from clmodel._options import probability
from clmodel._plots import figures, mixed
from clmodel._plots.layout import Names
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
        relative: Heights = None,
        absolute: Heights = None,
        protection: Heights = None,
        marginal: bool = False,
        clusters: bool = True,
        points: bool | int | str = True,
        alpha: float = 0.05,
        simultaneous: bool = False,
        log: bool | None = None,
        panels: Names | bool = None,
        ncols: int | None = None,
        method: str = "auto",
        ax: Axes | None = None,
    ) -> Figure:
        """Plot the typical cluster's curve and its band, over each cluster's own curve.

        Parameters
        ----------
        x, by, at, relative, absolute, protection
            As in `CompoundLogitResults.plot`. The levels are marked on the main curve.
        marginal : bool
            Draw the mean over all clusters instead. It is this curve that pooled points follow.
        clusters : bool
            Draw a thin curve for each cluster, or for 60 of them.
        points : bool, int or "replicates"
            Show the observed proportions, pooled over the clusters. A number sets the most bins,
            and ``"replicates"`` gives each cluster its own points.
        alpha, simultaneous, log, panels, ncols, method, ax
            As in `CompoundLogitResults.plot`.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import numpy as np
        >>> import clmodel as cl
        >>> table = {"dose": [1, 2, 4, 8] * 4, "batch": np.repeat(list("abcd"), 4)}
        >>> table["dead"] = [1, 3, 8, 14, 5, 11, 17, 19, 2, 6, 12, 17, 8, 14, 18, 20]
        >>> res = cl.CompoundMixed.from_formula(
        ...     "dead ~ np.log(dose)", "batch", table, trials=20, lower=0, upper=1
        ... ).fit()
        >>> fig = res.plot(relative=0.5)
        """
        fit, view = self._fit, self._fit.view(marginal)
        layout = mixed.make_layout(fit, x, by, at, log, figures.panels_for(panels, ax))
        drawing = mixed.mixed_drawing(
            fit,
            layout,
            (mixed_method(fit, view, method, exact=False), self._interval(view, method)),
            alpha,
            marginal=marginal,
            simultaneous=simultaneous,
            clusters=clusters,
            points=points,
            wanted=figures.given(relative=relative, absolute=absolute, protection=protection),
        )
        return figures.plot_curves(layout, drawing, ax, ncols)

    def plot_clusters(
        self,
        clusters: Sequence[object] | None = None,
        x: str | None = None,
        by: Names = None,
        at: Table | None = None,
        *,
        log: bool | None = None,
        ncols: int | None = None,
    ) -> Figure:
        """Plot a small panel for each cluster, with its data, its curve and the typical curve.

        Parameters
        ----------
        clusters : list, optional
            The labels of up to 100 clusters. The default is all.
        x, by, at, log, ncols
            As in `plot`.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import numpy as np
        >>> import clmodel as cl
        >>> table = {"dose": [1, 2, 4, 8] * 4, "batch": np.repeat(list("abcd"), 4)}
        >>> table["dead"] = [1, 3, 8, 14, 5, 11, 17, 19, 2, 6, 12, 17, 8, 14, 18, 20]
        >>> res = cl.CompoundMixed.from_formula(
        ...     "dead ~ np.log(dose)", "batch", table, trials=20, lower=0, upper=1
        ... ).fit()
        >>> fig = res.plot_clusters()
        """
        layout = mixed.make_layout(self._fit, x, by, at, log)
        return mixed.plot_clusters(self._fit, layout, clusters, ncols)

    def plot_levels(
        self,
        at: Table | None = None,
        *,
        relative: Heights = None,
        absolute: Heights = None,
        protection: Heights = None,
        clusters: bool | Sequence[object] = True,
        marginal: bool = False,
        variable: str | None = None,
        alpha: float = 0.05,
        sort: bool = False,
        log: bool | None = None,
        method: str = "auto",
        ax: Axes | None = None,
    ) -> Figure:
        """Plot each cluster's own level, and the typical cluster's below, as a forest plot.

        Parameters
        ----------
        at, relative, absolute, protection
            As in `CompoundLogitResults.plot_levels`. Without `at`, a cluster has a row for each
            combination of the covariates in its own data.
        clusters : bool or list
            Whether to show the clusters' levels, or the labels of those to show.
        marginal : bool
            Show the level of the mean over all clusters, in place of the typical cluster's.
        variable, alpha, sort, log, ax
            As in `CompoundLogitResults.plot_levels`.
        method : str
            How to make the typical or the marginal level's interval, as in `biomarker_level`.

        Returns
        -------
        Figure

        Notes
        -----
        A cluster's level is that of its curve at its `random_effects`, so it is drawn towards the
        typical one. Its interval is always by the delta method, and allows for the error of the
        effects and of the parameters. There is none if a standard deviation is estimated as 0.

        References
        ----------
        Kass, R. E. and Steffey, D. (1989). Approximate Bayesian inference in conditionally
        independent hierarchical models. *Journal of the American Statistical Association*, 84,
        717-726.

        Examples
        --------
        >>> import numpy as np
        >>> import clmodel as cl
        >>> table = {"dose": [1, 2, 4, 8] * 4, "batch": np.repeat(list("abcd"), 4)}
        >>> table["dead"] = [1, 3, 8, 14, 5, 11, 17, 19, 2, 6, 12, 17, 8, 14, 18, 20]
        >>> res = cl.CompoundMixed.from_formula(
        ...     "dead ~ np.log(dose)", "batch", table, trials=20, lower=0, upper=1
        ... ).fit()
        >>> fig = res.plot_levels(sort=True)
        """
        wanted = figures.given(relative=relative, absolute=absolute, protection=protection)
        return mixed.plot_levels(
            self._fit,
            wanted or {"relative": 0.5},
            at,
            variable,
            self._interval(self._fit.view(marginal), method),
            alpha,
            clusters=clusters,
            marginal=marginal,
            sort=sort,
            log=log,
            ax=ax,
        )

    def plot_protection(
        self,
        x: str | None = None,
        by: Names = None,
        at: Table | None = None,
        *,
        protection: Heights = None,
        marginal: bool = False,
        alpha: float = 0.05,
        log: bool | None = None,
        method: str = "auto",
        ax: Axes | None = None,
    ) -> Figure:
        """Plot `protection` against the titre, with its confidence band.

        Parameters
        ----------
        x, by, at, protection, alpha, log, method, ax
            As in `CompoundLogitResults.plot_protection`.
        marginal : bool
            Compare the risks averaged over all clusters, in place of the typical cluster's.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import numpy as np
        >>> import clmodel as cl
        >>> table = {"titre": [2, 8, 32, 128, 512] * 3, "site": np.repeat(list("abc"), 5)}
        >>> table["ill"] = [98, 91, 62, 27, 14, 205, 180, 120, 60, 25, 52, 44, 30, 12, 7]
        >>> res = cl.CompoundMixed.from_formula(
        ...     "ill ~ 1", "site", table, trials=1000, biomarker="np.log2(titre)",
        ...     compound="efficacy", random={"exposure": "1"},
        ... ).fit()
        >>> fig = res.plot_protection(protection=0.5)
        """
        fit, view, model = self._fit, self._fit.view(marginal), self._fit.model
        among = figures.protection_variables(model.fixed)
        panels, alpha = figures.panels_for(None, ax), probability("alpha", alpha)
        layout = mixed.make_layout(fit, x, by, at, log, panels, None if marginal else among)
        wanted, chosen = figures.given(protection=protection), self._interval(view, method)
        level = mixed.level_to_mark(fit, layout, wanted, marginal) if wanted else None
        curve = (
            partial(population.protection, model)
            if marginal
            else partial(rates.protection, model.fixed)
        )
        methods = mixed_method(fit, view, method, exact=False), chosen
        drawing = figures.protection_drawing(view, layout, curve, level, methods, alpha)
        return figures.plot_curves(
            layout, replace(drawing, name=mixed.curve_name(marginal)), ax, None
        )

    def plot_random_effects(self, alpha: float = 0.05) -> Figure:
        """Plot `random_effects` in order, with intervals from `random_effects_se`.

        Parameters
        ----------
        alpha : float
            One minus the intervals' level.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import numpy as np
        >>> import clmodel as cl
        >>> table = {"dose": [1, 2, 4, 8] * 4, "batch": np.repeat(list("abcd"), 4)}
        >>> table["dead"] = [1, 3, 8, 14, 5, 11, 17, 19, 2, 6, 12, 17, 8, 14, 18, 20]
        >>> res = cl.CompoundMixed.from_formula(
        ...     "dead ~ np.log(dose)", "batch", table, trials=20, lower=0, upper=1
        ... ).fit()
        >>> fig = res.plot_random_effects()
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
