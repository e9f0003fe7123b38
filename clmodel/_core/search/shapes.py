"""Shapes that the first component starts from: where along the sorted rows, and how steeply."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from clmodel._core.curve.links import Link, tail_reach
from clmodel._core.search import tuning
from clmodel._core.search.cuts import SortedRows


class Shapes(NamedTuple):
    """Curves along an index, each array of shape (replicates, curves).

    A curve is halfway up at its centre. Its cut divides the rows that suggest its asymptotes.
    Its slope is that of a logistic curve; see `relative_width` for other links.
    """

    cuts: np.ndarray
    centres: np.ndarray
    slopes: np.ndarray


def join(parts: list[Shapes]) -> Shapes:
    """Return all the curves of `parts`, in order."""
    return Shapes(*(np.concatenate(field, axis=1) for field in zip(*parts)))


def of_width(rows: SortedRows, cuts: np.ndarray, widths: np.ndarray) -> Shapes:
    """Return curves that make most of their rise within `widths` rows on either side of `cuts`."""
    widths = np.maximum(widths.round().astype(int), 1)
    span = rows.index_at(cuts + widths) - rows.index_at(cuts + 1 - widths)
    span = np.where(span > tuning.TIED_INDEX, span, 1.0)
    centres = (rows.index_at(cuts) + rows.index_at(cuts + 1)) / 2
    return Shapes(cuts, centres, tuning.LOGIT_RISE / span)


def gentle_curves(rows: SortedRows, layout: np.ndarray) -> Shapes:
    """Return wide curves, at the centres and widths in `layout` whatever the responses.

    Without them a gradual rise is missed: curves that start steep stop at a local maximum that
    fits a few neighbouring rows.
    """
    centres, widths = layout.T
    return of_width(rows, rows.cuts_at(centres), widths * rows.problem.n)


def steep_curves(rows: SortedRows, loglike: np.ndarray) -> Shapes:
    """Return steep curves at the cuts of highest `loglike`, for use where steps are not tried.

    Without them a penalised fit misses a sharp change, above all one near an end of the data.
    """
    cuts = rows.best_cuts(loglike, tuning.BEST_CUTS, tuning.STEEP_CUT_SPACING)
    return of_width(rows, cuts[:, tuning.STEEP_CUT_RANKS], rows.problem.n * tuning.STEEP_WIDTHS)


def steps_and_near_steps(rows: SortedRows, cuts: np.ndarray) -> Shapes:
    """Return steps, and curves close to them, at each of `cuts`."""
    narrowest = of_width(rows, cuts, np.ones(1))
    parts = [steps(narrowest, rows.problem.structure.link), steep_ladder(rows, cuts)]
    if rows.has_ties:
        parts.append(steps_through_ties(rows, narrowest))
    return join(parts)


def steps(narrowest: Shapes, link: Link) -> Shapes:
    """Return steps in place of curves that rise between two neighbouring rows.

    Without them the best step is missed, because a dip in the likelihood separates it from the
    smooth curves nearby.
    """
    # The neighbouring rows move out from half the rise to the margin.
    margin = tuning.STEP_MARGIN * tail_reach(link)
    return narrowest._replace(slopes=narrowest.slopes * (margin / (tuning.LOGIT_RISE / 2)))


def steep_ladder(rows: SortedRows, cuts: np.ndarray) -> Shapes:
    """Return curves of several small widths at each of `cuts`.

    Without them a steep but finite maximum is missed: a step has no gradient to leave by, and
    gentle curves stop at a gentler maximum.
    """
    widest = max(rows.problem.n / tuning.LADDER_DIVISOR, tuning.LADDER_LEAST_WIDEST)
    shares = np.arange(tuning.LADDER_RUNGS) / (tuning.LADDER_RUNGS - 1)
    widths = tuning.LADDER_NARROWEST ** (1 - shares) * widest**shares
    return of_width(rows, np.hstack([cuts] * len(widths)), widths.repeat(cuts.shape[1]))


def steps_through_ties(rows: SortedRows, narrowest: Shapes) -> Shapes:
    """Return the `narrowest` curves, centred on the rows just below and just above their cuts.

    Without them the search misses a step or steep curve that has tied rows on the threshold
    itself, with a rate of their own between the asymptotes.
    """
    cuts = narrowest.cuts
    return join([narrowest._replace(centres=rows.index_at(cuts + side)) for side in (0, 1)])
