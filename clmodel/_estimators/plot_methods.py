"""The results' plots."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from clmodel._estimators.level_plot_methods import LevelPlotMethods
from clmodel._inference.quantities.levels import Heights
from clmodel._plots import figures
from clmodel._plots.layout import Names
from clmodel._types import Seed, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class PlotMethods(LevelPlotMethods):
    """Plots of a fit."""

    def plot(
        self,
        x: str | None = None,
        by: Names = None,
        at: Table | None = None,
        *,
        relative: Heights = None,
        absolute: Heights = None,
        protection: Heights = None,
        bmr: Heights = None,
        risk: str = "extra",
        alpha: float = 0.05,
        simultaneous: bool = False,
        points: bool | int | str = True,
        smooth: bool = False,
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
        """Plot the fitted curve and its confidence band, by group, over the data.

        Parameters
        ----------
        x : str, optional
            The variable along the axis. The default is the biomarker's, or else the first
            numeric variable of the main formula.
        by : str or list of str, optional
            Draw a curve for each combination of these in the data; ``[]`` draws one. The default
            is the covariates that are categorical or have up to four values, as far as six
            curves allow. A variable with 7 to 36 levels, such as the subject, gets small panels.
        at : DataFrame or dict, optional
            Covariate values, with a curve for each row: ``{"age": [30, 60], "sex": "female"}``.
            Covariates in neither `by` nor `at` are held at their mean or, if they have few
            values, at their commonest. The legend gives those values.
        relative, absolute, protection : float or list, optional
            Mark this `biomarker_level` on each curve, with its interval: ``relative=0.5`` for
            the LC50, or ``absolute=0.75`` for 75% correct. Give at most one kind.
        bmr : float or list, optional
            Mark this `benchmark_dose` instead, with its one-sided limits.
        risk : {"extra", "added"}
            The kind of risk that `bmr` is.
        alpha : float
            One minus the confidence level of the band and the marks.
        simultaneous : bool
            Cover the whole curve at once, rather than each point.
        points : bool, int or "replicates"
            Show the observed proportions, with marker area by the number of trials. Counts and
            tied doses have a point each, and other rows are binned. A number sets the most bins.
            ``"replicates"`` gives each row of counts, such as a tank, its own point; or each
            cluster at each dose, if the model has groups. Equal replicates stand side by side.
        smooth : bool
            Add a kernel smoother of each group's responses.
        rug : bool
            Mark each group's events along the top, and its non-events along the bottom.
        log : bool, optional
            Use a log axis, on which 0 has its own place. The default is to do so if the model
            takes the logarithm of `x`.
        panels : str, list of str or False, optional
            Give each combination of these variables a small panel. By default there are panels
            if there would be more than six curves, unless you give `ax`. False never makes any.
        ncols : int, optional
            The number of panels in a row.
        method, nrep, rng, n_jobs
            How to make the intervals, as in the results' ``conf_int``. ``"fieller"`` is for the
            marks alone, and leaves the band to ``"auto"``.
        ax : Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        Figure

        Notes
        -----
        The curve and band are `get_prediction`'s. Points are weighted as the fit is. If an
        asymptote is fixed at a guess rate of 0.2 or more, the axis starts near it.

        A curve's data are the rows with its values of `by` and of every few-valued covariate.
        They are not adjusted for continuous covariates, so where those matter the points can
        leave a curve that fits well: see `plot_residuals`.

        Bins are halfway between equal widths and equal counts. The smoother's Gaussian kernel
        works on that same scale, with a bandwidth from leave-one-out cross-validation.

        Examples
        --------
        >>> import numpy as np
        >>> import clmodel as cl
        >>> tanks = {"dose": [0, 1, 2, 4, 8] * 2, "dead": [1, 3, 6, 13, 18, 2, 2, 8, 15, 19]}
        >>> res = cl.CompoundLogit.from_formula(
        ...     "dead ~ 1", tanks, trials=20, biomarker="np.log(dose)", upper=1
        ... ).fit()
        >>> fig = res.plot(relative=0.5, points="replicates")
        """
        fit, panels = self._fit, figures.panels_for(panels, ax)
        layout = figures.make_layout(fit, alpha, x, by, at, log, panels)
        drawing = figures.fit_drawing(
            fit,
            layout,
            self._interval(method, nrep, rng, n_jobs),
            alpha,
            simultaneous=simultaneous,
            points=points,
            smooth=smooth,
            rug=rug,
            wanted=figures.given(
                relative=relative, absolute=absolute, protection=protection, bmr=bmr
            ),
            risk=risk,
        )
        return figures.plot_curves(layout, drawing, ax, ncols)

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
        nrep: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Plot the curves, with the intervals of `asymptotes` as bars beyond their ends.

        Parameters
        ----------
        x, by, at, alpha, log, method, nrep, rng, n_jobs, ax
            As in `plot`.
        reference : float or list of float, optional
            Values of `x` to mark with vertical lines, such as diagnostic cut-offs.

        Returns
        -------
        Figure
            An asymptote without an interval is drawn as an open marker.

        Examples
        --------
        >>> import clmodel as cl
        >>> people = cl.datasets.load_nhanes_diabetes()
        >>> res = cl.CompoundLogit.from_formula("diabetes ~ hba1c", people).fit()
        >>> fig = res.plot_asymptotes(reference=6.5)
        """
        layout = figures.make_layout(self._fit, alpha, x, by, at, log, figures.panels_for(None, ax))
        chosen = self._interval(method, nrep, rng, n_jobs)
        return figures.plot_asymptotes(self._fit, layout, ax, chosen, alpha, reference)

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
        nrep: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        ax: Axes | Sequence[Axes] | None = None,
    ) -> Figure:
        """Plot each component's probability: along `x` if it depends on it, or else by group.

        Parameters
        ----------
        x, by, at, alpha, log, method, nrep, rng, n_jobs
            As in `plot`.
        which : str or list of str, optional
            The components. The default is all, the fixed ones included.
        ax : Axes or list of Axes, optional
            One Axes for them all, or one for each. The default is a new figure of panels.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import clmodel as cl
        >>> people = cl.datasets.load_nhanes_diabetes()
        >>> res = cl.CompoundLogit.from_formula("diabetes ~ hba1c", people).fit()
        >>> fig = res.plot_components()
        """
        layout = figures.make_layout(self._fit, alpha, x, by, at, log)
        chosen = self._interval(method, nrep, rng, n_jobs)
        return figures.plot_components(self._fit, layout, ax, chosen, alpha, which)

    def plot_calibration(
        self, bins: int = 10, *, alpha: float = 0.05, ax: Axes | None = None
    ) -> Figure:
        """Plot observed proportions against predicted probabilities.

        Parameters
        ----------
        bins : int
            The most bins. They are halfway between equal widths and equal counts, since
            predictions crowd at the asymptotes. Equal predictions share a bin.
        alpha : float
            One minus the level of the binomial (Wilson) intervals, which ignore any clusters.
        ax : Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import clmodel as cl
        >>> people = cl.datasets.load_nhanes_diabetes()
        >>> res = cl.CompoundLogit.from_formula("diabetes ~ hba1c", people).fit()
        >>> fig = res.plot_calibration()
        """
        return figures.plot_calibration(self._fit, ax, alpha, bins)

    def plot_residuals(
        self,
        x: str | None = None,
        *,
        bins: int | None = None,
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> Figure:
        """Plot the binned residuals of 0/1 rows, or the Pearson residuals of counts.

        Parameters
        ----------
        x : str, optional
            A variable of the model, numeric or categorical. The default is the prediction.
        bins : int, optional
            The most bins, as in `plot_calibration`. If it is given, counts are binned too.
        alpha : float
            The share of points expected outside the envelope.
        ax : Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        Figure

        Notes
        -----
        A bin's envelope is ``z sqrt(sum(p (1 - p))) / n`` over its n trials, with z the normal
        quantile. It takes the trials as independent and the predictions p as known.

        Examples
        --------
        >>> import clmodel as cl
        >>> people = cl.datasets.load_nhanes_diabetes()
        >>> res = cl.CompoundLogit.from_formula("diabetes ~ hba1c", people).fit()
        >>> fig = res.plot_residuals("hba1c")
        """
        return figures.plot_residuals(self._fit, ax, alpha, x, bins)

    def plot_profile(self, name: str, alpha: float = 0.05, *, ax: Axes | None = None) -> Figure:
        """Plot a parameter's `profile`, with the Wald parabola if it has a standard error.

        Parameters
        ----------
        name : str
            The parameter.
        alpha : float
            The profile interval at this level is where the curve is under the cut-off.
        ax : Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        Figure

        Notes
        -----
        For estimating equations the profile is that of the independence fit, so its lowest
        point is not quite the parabola's.

        Examples
        --------
        >>> import clmodel as cl
        >>> people = cl.datasets.load_nhanes_diabetes()
        >>> res = cl.CompoundLogit.from_formula("diabetes ~ hba1c", people).fit()
        >>> fig = res.plot_profile("upper.Intercept")
        """
        return figures.plot_profile(self._fit, ax, alpha, name)
