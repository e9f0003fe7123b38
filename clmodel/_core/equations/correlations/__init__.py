"""Working correlations. A new one is a file with a `Correlation`, and an entry in the table."""

from clmodel._core.equations.correlations.ar1 import AR1
from clmodel._core.equations.correlations.base import Correlation
from clmodel._core.equations.correlations.exchangeable import EXCHANGEABLE
from clmodel._core.equations.correlations.independence import INDEPENDENCE

CORRELATIONS: dict[str, Correlation] = {x.name: x for x in (INDEPENDENCE, EXCHANGEABLE, AR1)}

__all__ = ["AR1", "CORRELATIONS", "EXCHANGEABLE", "INDEPENDENCE", "Correlation"]
