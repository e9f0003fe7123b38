"""The plots' public methods, which check their options and leave the drawing to others."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from clmodel._model.results import ResultsBase
from clmodel._options import choose, probability, whole_number
from clmodel._plots.canvas import figure_of, flag, get_axes, literal, new_panels, percent
from clmodel._plots.checks import draw_calibration, draw_residuals
from clmodel._plots.criteria import draw_profile, draw_scores, profile_table
from clmodel._plots.curves import draw_asymptotes, draw_components, draw_fit, runs_along
from clmodel._plots.layout import Layout, variables_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Plots(ResultsBase):
    """Adds the plots to the results."""

    def _require_plottable(self, alpha: float) -> None:
        probability("alpha", alpha)
        self.model._data  # noqa: B018 (it raises if the data was removed)
        self._require_fit()

    def plot(
        self,
        x: str | None = None,
        by: str | Sequence[str] | None = None,
        at: Any = None,
        *,
        alpha: float = 0.05,
        simultaneous: bool = False,
        points: bool | int = True,
        smooth: bool = False,
        rug: bool = False,
        log: bool | None = None,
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
        ax : Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        Figure

        Notes
        -----
        The curve and band are `get_prediction`'s, so there is no band where that is NaN.

        A curve's data are the rows with its values of `by` and of every few-valued covariate.
        They are not adjusted for continuous covariates, so where those matter the points can
        leave a curve that fits well: see `plot_residuals`.

        Bins are halfway between equal widths and equal counts. The smoother's Gaussian kernel
        works on that same scale, with a bandwidth from leave-one-out cross-validation.
        """
        self._require_plottable(alpha)
        bins = 0 if points is True else None if points is False else whole_number("points", points)
        switches = {"simultaneous": simultaneous, "smooth": smooth, "rug": rug}
        switches = {name: flag(name, value) for name, value in switches.items()}
        layout = Layout(self.model, x, by, at, log)
        layout.require_x()
        ax = get_axes(ax)
        draw_fit(self, layout, ax, alpha=alpha, bins=bins, **switches)
        return figure_of(ax)

    def plot_asymptotes(
        self,
        x: str | None = None,
        by: str | Sequence[str] | None = None,
        at: Any = None,
        *,
        alpha: float = 0.05,
        reference: ArrayLike = (),
        log: bool | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Plot the curves, with the intervals of `asymptotes` as bars beyond their ends.

        Parameters
        ----------
        x, by, at, alpha, log, ax
            As in `plot`.
        reference : float or list of float, optional
            Values of `x` to mark with vertical lines, such as diagnostic cut-offs.

        Returns
        -------
        Figure
            An asymptote at 0 or 1 has no Wald interval, and is drawn as an open marker.
        """
        self._require_plottable(alpha)
        layout, first = Layout(self.model, x, by, at, log), self.model._components[0]
        layout.require_x()
        if not runs_along(layout, first):
            raise ValueError(
                f"x must be in the {first} component, and {layout.x} is not: the curve along it "
                "does not run between the asymptotes."
            )
        lines = np.ravel(reference)
        if lines.dtype.kind not in "iuf" or not np.isfinite(lines).all():
            raise ValueError(f"reference must be finite values of {layout.x}, not {reference!r}.")
        if layout.axis.log and (lines <= 0).any():
            raise ValueError(f"reference must be positive on a log axis, not {reference!r}.")
        ax = get_axes(ax)
        draw_asymptotes(self, layout, ax, alpha, lines.astype(float))
        return figure_of(ax)

    def plot_components(
        self,
        x: str | None = None,
        by: str | Sequence[str] | None = None,
        at: Any = None,
        *,
        which: str | Sequence[str] | None = None,
        alpha: float = 0.05,
        log: bool | None = None,
        ax: Axes | Sequence[Axes] | None = None,
    ) -> Figure:
        """Plot each component's probability: along `x` if it depends on it, or else by group.

        Parameters
        ----------
        x, by, at, alpha, log
            As in `plot`.
        which : str or list of str, optional
            The components. The default is all, the fixed ones included.
        ax : Axes or list of Axes, optional
            One Axes for them all, or one for each. The default is a new figure of panels.

        Returns
        -------
        Figure
        """
        self._require_plottable(alpha)
        known = self.model.compound.names
        wanted = known if which is None else which if isinstance(which, list | tuple) else [which]
        names = [choose("which", name, known) for name in wanted]
        if not names:
            raise ValueError(f"which must name at least one of {', '.join(known)}.")
        layout = Layout(self.model, x, by, at, log)
        if ax is None:
            widths = [3.6 if runs_along(layout, name) else 2.0 for name in names]
            panels = new_panels(widths, (0.6 + sum(widths), 3.4))
        else:
            panels = [get_axes(panel) for panel in np.ravel(np.array(ax, dtype=object))]
        if len(panels) not in (1, len(names)):
            raise ValueError(
                f"ax must be one Axes, or one for each of {', '.join(names)}; not {len(panels)}."
            )
        for panel, own in zip(panels, [names] if len(panels) == 1 else [[n] for n in names]):
            draw_components(self, layout, panel, own, alpha)
        panels[0].set_ylabel(literal(f"Probability, with {percent(alpha)} interval"))
        return figure_of(panels[0])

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

        Returns
        -------
        Figure
        """
        self._require_plottable(alpha)
        bins = whole_number("bins", bins)
        ax = new_panels([1.0], (4.4, 4.2))[0] if ax is None else get_axes(ax)
        draw_calibration(self, ax, bins, alpha)
        return figure_of(ax)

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

        Returns
        -------
        Figure

        Notes
        -----
        A bin's envelope is ``z sqrt(sum(p (1 - p))) / n`` over its n trials, with z the normal
        quantile. It takes the trials as independent and the predictions p as known.
        """
        self._require_plottable(alpha)
        x = None if x is None else choose("x", x, variables_of(self.model))
        bins = None if bins is None else whole_number("bins", bins)
        ax = get_axes(ax)
        draw_residuals(self, ax, x, bins, alpha)
        return figure_of(ax)

    def plot_profile(self, name: str, alpha: float = 0.05, *, ax: Axes | None = None) -> Figure:
        """Plot a parameter's `profile`, with the Wald parabola if it has a standard error.

        Parameters
        ----------
        name : str
        alpha : float
            The profile interval at this level is where the curve is under the cut-off.
        ax : Axes, optional

        Returns
        -------
        Figure

        Notes
        -----
        For estimating equations the profile is that of the independence fit, so its lowest
        point is not quite the parabola's.
        """
        self._require_plottable(alpha)
        table = profile_table(self, name, alpha)
        ax = get_axes(ax)
        draw_profile(self, ax, name, table, alpha)
        return figure_of(ax)


def plot_scores(table: pd.DataFrame, score: str, best: Any, ax: Axes | None = None) -> Figure:
    """Plot cross-validation scores against the penalty.

    Parameters
    ----------
    table : DataFrame
        As in `CrossValidationResults`.
    score : {"deviance", "auc", "sse"}
    best : label
        The row of `table` to ring.
    ax : Axes, optional

    Returns
    -------
    Figure
    """
    ax = get_axes(ax)
    draw_scores(table, score, best, ax)
    return figure_of(ax)
