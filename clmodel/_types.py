"""Names for the loose types that the public functions accept."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from os import PathLike
from typing import IO, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from patsy import EvalEnvironment


class ForeignFrame(Protocol):
    """A table from another library, such as Polars."""

    @property
    def columns(self) -> Sequence[Hashable]:
        """The names of the columns."""


Table: TypeAlias = pd.DataFrame | Mapping[str, object] | ForeignFrame
# The name of a column, or a value for each row.
Column: TypeAlias = str | ArrayLike | pd.Series
Params: TypeAlias = ArrayLike | pd.Series | Mapping[str, float]
# Text such as "a = b", a matrix R, the pair (R, q), or values by name.
Hypothesis: TypeAlias = str | ArrayLike | tuple[ArrayLike, ArrayLike] | Mapping[str, float]
Namespace: TypeAlias = int | dict[str, object] | EvalEnvironment | None
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
File: TypeAlias = str | PathLike[str] | IO[bytes]
