"""A small panel for each group's fit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from clmodel._model.fit import Fit
from clmodel._model.many import Many
from clmodel._model.record import Model
from clmodel._plots.axis import Axis
from clmodel._plots.layout import MOST_PANELS, Layout
from clmodel._plots.panels import finish_grid, key_lines, panel_grid, write_instead

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plottable(fits: Many[Fit], chosen: Sequence[int]) -> dict[int, Model]:
    """Return the models of those `chosen` groups that have a fit."""
    found = {i: fits.outcomes[i].value for i in chosen}
    models = {i: fit.model for i, fit in found.items() if fit and fit.status != "failed"}
    if not models:
        raise ValueError("None of these groups has a fit to plot: see the results' status.")
    return models


def plot_each(
    fits: Many[Fit],
    chosen: Sequence[int],
    draw: Callable[[int, str, bool, Axes], object],
    x: str | None,
    log: bool | None,
    ncols: int | None,
) -> Figure:
    """Plot the groups at the positions `chosen`, each by ``draw(position, x, log, ax)``."""
    if not 0 < len(chosen) <= MOST_PANELS:
        raise ValueError(
            f"plot takes from 1 to {MOST_PANELS} groups, not {len(chosen):,}. Choose some, as in "
            "keys=list(fits)[:20]."
        )
    models = plottable(fits, chosen)
    first = Layout(next(iter(models.values())), x, [], None, log)
    first.require_x()
    values = np.concatenate(
        [model.data.frame[first.x].to_numpy(float) for model in models.values()]
    )
    axis = Axis(values, first.axis.log, first.x)
    # On a linear axis the place of -inf depends on the other values, so each panel keeps its own.
    same_x = axis.log or not axis.has_apart
    panels = panel_grid([_title(fits, i) for i in chosen], ncols)
    for i, ax in zip(chosen, panels):
        if i not in models:
            write_instead(ax, "no fit")
            continue
        draw(i, first.x, axis.log, ax)
        if same_x:
            axis.apply(ax)
    return finish_grid(panels, same_x)


def _title(fits: Many[Fit], i: int) -> str:
    fit = fits.outcomes[i].value
    status = "failed" if fit is None else fit.status
    return "\n".join(key_lines(fits.keys, i)) + f" ({status})" * (status != "converged")
