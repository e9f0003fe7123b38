"""The results' plots."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from clmodel._estimators.analyses import Analyses
from clmodel._plots import figures
from clmodel._types import Seed, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Names = str | Sequence[str] | None


class PlotMethods(Analyses):
    """Plots of a fit."""

    def plot(
        self,
        x: str | None = None,
        by: Names = None,
        at: Table | None = None,
        *,
        alpha: float = 0.05,
        simultaneous: bool = False,
        points: bool | int = True,
        smooth: bool = False,
        rug: bool = False,
        log: bool | None = None,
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
            curves allow.
        at : DataFrame or dict, optional
            Covariate values, with a curve for each row: ``{"age": [30, 60], "sex": "female"}``.
            Covariates in neither `by` nor `at` are held at their mean or, if they have few
            values, at their commonest. The legend gives those values.
        alpha : float
            One minus the band's confidence level.
        simultaneous : bool
            Cover the whole curve at once, rather than each point.
        points : bool or int
            Show the observed proportions, with marker area by the number of trials. Counts and
            tied doses have a point each, and other rows are binned. A number sets the most bins.
        smooth : bool
            Add a kernel smoother of each group's responses.
        rug : bool
            Mark each group's events along the top, and its non-events along the bottom.
        log : bool, optional
            Use a log axis, on which 0 has its own place. The default is to do so if the model
            takes the logarithm of `x`.
        method, nrep, rng, n_jobs
            How to make the intervals, as in the results' ``conf_int``.
        ax : Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        Figure

        Notes
        -----
        The curve and band are `get_prediction`'s.

        A curve's data are the rows with its values of `by` and of every few-valued covariate.
        They are not adjusted for continuous covariates, so where those matter the points can
        leave a curve that fits well: see `plot_residuals`.

        Bins are halfway between equal widths and equal counts. The smoother's Gaussian kernel
        works on that same scale, with a bandwidth from leave-one-out cross-validation.
        """
        layout = figures.make_layout(self._fit, alpha, x, by, at, log)
        chosen = self._interval(method, nrep, rng, n_jobs)
        return figures.plot_fit(
            self._fit, layout, ax, chosen, alpha, simultaneous, points, smooth, rug
        )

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
        """
        layout = figures.make_layout(self._fit, alpha, x, by, at, log)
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
        """
        return figures.plot_profile(self._fit, ax, alpha, name)
