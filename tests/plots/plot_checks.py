"""What the tests of plots share: finding artists, and checking a rendered figure."""

from itertools import combinations

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.path import Path

_LINES = ("curve", "cluster", "smoother", "level interval", "profile", "wald")


def drawn(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def xy(ax, gid):
    return np.array([line.get_xydata() for line in drawn(ax, gid)])


def legend(owner):
    found = owner.legends[0] if hasattr(owner, "legends") else owner.get_legend()
    return [text.get_text() for text in found.get_texts()]


def tick_labels(axis):
    low, high = sorted(axis.get_view_interval())
    ticks = zip(axis.get_majorticklocs(), axis.get_major_ticks())
    labels = [tick.label1 for at, tick in ticks if low <= at <= high]
    return [label for label in labels if label.get_visible() and label.get_text()]


def covers(box, ax):
    """The ids of the lines and points in `box`."""
    for line in ax.lines:
        corners = line.get_transform().transform(line.get_xydata())
        if line.get_gid() in _LINES:
            for piece in np.split(corners, np.flatnonzero(np.isnan(corners).any(1))):
                piece = piece[np.isfinite(piece).all(1)]
                if len(piece) > 1 and Path(piece).intersects_bbox(box, filled=False):
                    yield line.get_gid()
    for item in drawn(ax, "observed"):
        if box.count_contains(ax.transData.transform(item.get_offsets())):
            yield "observed"
    for item in drawn(ax, "interval"):
        for bar in item.get_segments():
            if Path(ax.transData.transform(bar)).intersects_bbox(box, filled=False):
                yield "interval"


def faults(fig):
    """Render a figure; list the text that collides or is cut off, and what its legends cover."""
    FigureCanvasAgg(fig).draw()
    panels = [ax for ax in fig.axes if ax.axison]
    legends = [*fig.legends, *filter(None, (ax.get_legend() for ax in panels))]
    texts = [*fig.texts]
    for ax in panels:
        texts += [*tick_labels(ax.xaxis), *tick_labels(ax.yaxis), *ax.texts]
        texts += [ax.title, ax.xaxis.label, ax.yaxis.label]
    boxes = [(x.get_text(), x.get_window_extent()) for x in texts if x.get_text()]
    boxes += [("legend", x.get_window_extent()) for x in legends]
    found = [(a, b) for (a, one), (b, other) in combinations(boxes, 2) if one.overlaps(other)]
    page = fig.bbox.padded(1)
    found += [(a, "cut off") for a, box in boxes if page.count_contains(box.corners()) < 4]
    return found + [
        ("legend", gid)
        for x in legends
        for ax in panels
        for gid in covers(x.get_window_extent(), ax)
    ]
