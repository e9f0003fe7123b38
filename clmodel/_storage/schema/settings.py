"""How a fit was asked for."""

from clmodel._core.equations.constraints import Linear
from clmodel._core.equations.correlations import CORRELATIONS
from clmodel._core.equations.penalty import Penalty
from clmodel._core.records import Settings
from clmodel._storage.codecs import PLAIN, Added, Maybe, Named, Record

CORRELATION = Named("correlation", CORRELATIONS)

PENALTY = Record(
    Penalty,
    {
        "matrix": PLAIN,
        "centre": PLAIN,
        "prior": PLAIN,
    },
)

CONSTRAINT = Record(Linear, {"matrix": PLAIN, "target": PLAIN})

SETTINGS = Record(
    Settings,
    {
        "cov_type": PLAIN,
        "penalty": Maybe(PENALTY),
        "constraint": Maybe(CONSTRAINT),
        "correlation": CORRELATION,
        "rho_model": Maybe(CORRELATION),
        "rho": PLAIN,
        "iterate_rho": PLAIN,
        "start": PLAIN,
        "maxiter": PLAIN,
        "dispersion": Added(PLAIN, 1.0),
        "df": Added(PLAIN, float("inf")),
    },
)
