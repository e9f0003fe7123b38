"""The limit on a model's size, checked before any large matrix is built."""

from __future__ import annotations

from collections.abc import Mapping

#: The most parameters that a model may have, over all its components.
MAX_PARAMETERS = 1000


def check_size(widths: Mapping[str, int], at_least: int = 0) -> None:
    """Refuse a model with too many parameters, naming its widest part.

    Parameters
    ----------
    widths : mapping of str to int
        The number of columns of each term or design, by its description.
    at_least : int
        A number of parameters that the model is known to reach, whatever `widths` add up to.
    """
    total = max(sum(widths.values()), at_least)
    if total > MAX_PARAMETERS:
        widest = max(widths, key=widths.__getitem__)
        raise ValueError(
            f"The model would have at least {total:,} parameters, and the limit is "
            f"{MAX_PARAMETERS:,}. The largest part is {widest}, with {widths[widest]:,}. Use fewer "
            "terms or levels. A measurement should be a numeric column, and the labels of subjects "
            "or clusters belong in groups= of CompoundGEE."
        )
