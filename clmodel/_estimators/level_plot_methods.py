"""The results' plots of protection and of biomarker levels."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from clmodel._estimators.analyses import Analyses
from clmodel._inference.level_tables import level_table
from clmodel._inference.quantities import rates
from clmodel._inference.quantities.levels import Heights, make_level
from clmodel._plots import figures
from clmodel._plots.forest import level_axis, plot_forest
from clmodel._plots.layout import Names
from clmodel._types import Seed, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class LevelPlotMethods(Analyses):
    """Plots of what `protection` and `biomarker_level` return."""

    def plot_protection(
        self,
        x: str | None = None,
        by: Names = None,
        at: Table | None = None,
        *,
        protection: Heights = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
        rug: bool = False,
        log: bool | None = None,
        panels: Names | bool = None,
        ncols: int | None = None,
        method: str = "auto",
        nrep: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Plot `protection` against the titre, with its confidence band.

        Parameters
        ----------
        x, by, at
            As in `plot`. By default, covariates that change the exposure alone make no groups.
        protection : float or list, optional
            Mark the titres that give this protection, with `biomarker_level`'s intervals.
        alpha, simultaneous, rug, log, panels, ncols, method, nrep, rng, n_jobs, ax
            As in `plot`. The rug shows the titres of the cases, above, and of the others.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import numpy as np
        >>> import clmodel as cl
        >>> table = {"titre": [2, 8, 32, 128, 512, 2048], "ill": [98, 91, 62, 27, 14, 11]}
        >>> res = cl.CompoundLogit.from_formula(
        ...     "ill ~ 1", table, trials=1000, biomarker="np.log2(titre)", compound="efficacy"
        ... ).fit()
        >>> fig = res.plot_protection(protection=0.5)
        """
        fit, model = self._fit, self._fit.model
        among, panels = figures.protection_variables(model), figures.panels_for(panels, ax)
        layout = figures.make_layout(fit, alpha, x, by, at, log, panels, among)
        wanted, chosen = (
            figures.given(protection=protection),
            self._interval(method, nrep, rng, n_jobs),
        )
        level = figures.level_to_mark(model, layout, wanted) if wanted else None
        curve = partial(rates.protection, model)
        drawing = figures.protection_drawing(
            fit, layout, curve, level, (chosen, chosen), alpha, simultaneous=simultaneous, rug=rug
        )
        return figures.plot_curves(layout, drawing, ax, ncols)

    def plot_levels(
        self,
        at: Table | None = None,
        *,
        relative: Heights = None,
        absolute: Heights = None,
        protection: Heights = None,
        variable: str | None = None,
        alpha: float = 0.05,
        sort: bool = False,
        log: bool | None = None,
        method: str = "auto",
        nrep: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Plot each group's `biomarker_level` and its interval, as a forest plot.

        Parameters
        ----------
        at : DataFrame or dict, optional
            Covariate values, a row for each group. The default is their combinations in the data.
        relative, absolute, protection : float or list, optional
            The heights, as in `biomarker_level`. The default is ``relative=0.5``, the threshold.
        variable : str, optional
            The biomarker's variable, if the linear form has several numeric ones.
        alpha : float
            One minus the confidence level.
        sort : bool
            Put the groups in the order of their first level.
        log, method, nrep, rng, n_jobs, ax
            As in `plot`.

        Returns
        -------
        Figure
            An arrow ends an interval that leaves the axis. The numbers stand on the right.

        Notes
        -----
        Whether two intervals overlap is no test of a difference. Use `compare_levels`.

        Examples
        --------
        >>> import numpy as np
        >>> import clmodel as cl
        >>> table = {"dose": [1, 2, 4, 8] * 2, "sex": list("FFFFMMMM")}
        >>> table["dead"] = [2, 5, 11, 17, 4, 10, 16, 19]
        >>> res = cl.CompoundLogit.from_formula(
        ...     "dead ~ sex + np.log(dose)", table, trials=20, lower=0, upper=1
        ... ).fit()
        >>> fig = res.plot_levels(relative=[0.5, 0.9])
        """
        fit = self._fit
        figures.require_plottable(fit, alpha)
        wanted = figures.given(relative=relative, absolute=absolute, protection=protection)
        level = make_level(fit.model, wanted or {"relative": 0.5}, at, variable)
        scale = level_axis([fit.model], variable, log)
        table = level_table(fit, level, self._interval(method, nrep, rng, n_jobs), alpha)
        return plot_forest(table, level.kind, scale, alpha, sort, ax)
