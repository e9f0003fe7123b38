"""The observed responses: as pooled points, as replicates, smoothed, or in a rug."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from clmodel._data.rows import Rows
from clmodel._options import choose, whole_number
from clmodel._plots.axis import Axis
from clmodel._plots.canvas import Style, is_panel
from clmodel._plots.tally import Tally

if TYPE_CHECKING:
    from matplotlib.axes import Axes

REPLICATES = "replicates"
# As shares of the axis: the distance between equal replicates, and the most that they may span.
_NUDGE, _MOST_SPREAD = 0.014, 0.06
# More copies of a row than this would only blacken the same spot.
_MOST_COPIES = 50


def read_points(points: bool | int | str, rows: Rows) -> int | str | None:
    """Return None for no points, `REPLICATES`, or the most bins; 0 is the default number."""
    if isinstance(points, bool | np.bool_):
        return 0 if points else None
    if not isinstance(points, str):
        return whole_number("points", points)
    choose("points", points, [REPLICATES])
    if rows.trials is None and rows.groups is None:
        raise ValueError(
            'points="replicates" needs rows of counts, or groups= in the model to say which 0/1 '
            "rows belong together."
        )
    return REPLICATES


@dataclass(frozen=True, eq=False)
class Observed:
    """Some of the rows, on an axis.

    Attributes
    ----------
    rows : Rows
        All of the model's.
    mask : ndarray
        The rows to show.
    position : ndarray
        The position of each of those.
    """

    rows: Rows
    mask: np.ndarray
    position: np.ndarray
    axis: Axis
    look: Style

    def _counts(self) -> tuple[np.ndarray, np.ndarray]:
        sizes = np.ones(len(self.rows)) if self.rows.sizes is None else self.rows.sizes
        return sizes[self.mask], self.rows.weighted_successes[self.mask]

    def tally(self) -> Tally:
        """Return the weighted trials and successes at each position."""
        return Tally(self.position, *self._counts(), apart=self.axis.apart)

    def smoothed(self) -> tuple[np.ndarray, np.ndarray]:
        """Return positions and a kernel smoother's mean response."""
        (trials, successes), rows = self._counts(), self.rows
        # A row's copies are separate trials, but a sampling weight is one trial's own.
        weight = 1.0 if rows.sampling_weights is None else np.asarray(rows.weights)[self.mask]
        squares = weight * successes, weight * (trials - successes)
        return Tally(self.position, trials, successes, *squares, apart=self.axis.apart).smoothed()

    def pooled(self, bins: int) -> np.ndarray:
        """Return rows of positions, trials and successes, for up to `bins` bins."""
        tally = self.tally()
        return np.vstack(tally.pooled(bins or tally.default_bins(self.rows.trials is not None)))

    def replicates(self) -> np.ndarray:
        """Return the same for each row of counts, or for each cluster at each position."""
        rows, (trials, successes) = self.rows, self._counts()
        found = np.array([self.position, trials, successes])
        if rows.groups is not None:
            cells = pd.DataFrame(found[1:].T).groupby([self.position, rows.groups[self.mask]]).sum()
            found = np.vstack([cells.index.get_level_values(0), cells.to_numpy().T])
        elif rows.freq_weights is not None:
            copies = rows.freq_weights[self.mask]
            found[1:] /= copies
            found = np.repeat(found, np.minimum(copies, _MOST_COPIES).astype(int), axis=1)
        # Equal replicates stand side by side, so that they can be counted.
        spots = [found[0], (found[2] / found[1]).round(9)]
        ties = pd.Series(found[0]).groupby(spots)
        rank, count = ties.cumcount().to_numpy(), ties.transform("size").to_numpy()
        step = np.minimum(_NUDGE, _MOST_SPREAD / count) * self.axis.length
        found[0] += (rank - (count - 1) / 2) * step
        return found


def draw_points(ax: Axes, groups: list[Observed], points: int | str) -> None:
    """Draw the observed proportions, with areas that follow their trials."""
    found = [x.replicates() if isinstance(points, str) else x.pooled(points) for x in groups]
    most = max(trials.max() for _, trials, _ in found)
    alike = all((trials > most / 2).all() for _, trials, _ in found)
    area = (36 if alike else 130) * (0.4 if is_panel(ax) else 0.7 if points == REPLICATES else 1.0)
    for (position, trials, successes), group in zip(found, groups):
        ax.scatter(
            group.axis.coordinate(position),
            successes / trials,
            s=np.maximum(area * trials / most, 5),
            marker=group.look.marker,
            facecolors="none",
            edgecolors=group.look.colour,
            linewidths=0.9,
            zorder=4,
            clip_on=not is_panel(ax),
            in_layout=False,
            gid="observed",
        )


def draw_smoothers(ax: Axes, groups: list[Observed]) -> None:
    """Draw a kernel smoother of each group's responses."""
    for group in groups:
        (position, mean), look = group.smoothed(), group.look
        x = group.axis.coordinate(position)
        ax.plot(x, mean, color=look.colour, ls=look.dashes, linewidth=0.8, gid="smoother")


def draw_rugs(ax: Axes, groups: list[Observed], bottom: float, top: float) -> float:
    """Draw a row for each group beyond each end of the scale; return the margin they need."""
    height = min(0.03, 0.12 / len(groups))
    for j, group in enumerate(groups):
        tally, axis = group.tally(), group.axis
        trials, successes = tally.sums
        offset, reach = (top - bottom) * np.array([0.025 + (j + 0.5) * height, 0.4 * height])
        for rows, y in ((successes > 0, top + offset), (successes < trials, bottom - offset)):
            position = tally.position[rows]
            # Ticks closer than this cannot be told apart, and would only swell the file.
            cell = np.floor((position - axis.low) / axis.length * 1000)
            x = axis.coordinate(position[np.diff(cell, prepend=-np.inf) > 0])
            ax.vlines(x, y - reach, y + reach, color=group.look.colour, linewidth=0.6, gid="rug")
    return 0.04 + height * len(groups)
