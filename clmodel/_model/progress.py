"""Progress bars, and the care that one large fit needs."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from clmodel._core.equations.solver import ON_ITERATION
from clmodel._model.record import Model

if TYPE_CHECKING:
    from tqdm import tqdm

# A bar appears after this many seconds.
_DELAY = 2
# With fewer rows times squared parameters, a fit seldom takes that long and needs no bar.
_LONG_WORK = 200_000


def progress_bar(label: str, unit: str, total: int | None = None) -> tqdm:
    """Return a bar that shows in a terminal or a notebook, once the work has taken a while."""
    from tqdm import tqdm

    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(total=total, desc=label, unit=unit, delay=_DELAY, leave=False, disable=not watched)


@contextmanager
def watched_fit(model: Model) -> Iterator[None]:
    """Count a long fit's iterations on a bar, and say what to do if memory runs out."""
    size = model.structure.size
    if model.nobs * size**2 < _LONG_WORK:
        yield
        return
    with progress_bar("fit", " iterations") as bar:
        token = ON_ITERATION.set(bar.update)
        try:
            yield
        except MemoryError as error:
            raise MemoryError(
                f"There is not enough memory to fit {size:,} parameters to {model.nobs:,} rows. "
                "Use fewer terms or levels, give repeated rows as counts with trials=, or fit "
                "each group alone with for_each."
            ) from error
        finally:
            ON_ITERATION.reset(token)
