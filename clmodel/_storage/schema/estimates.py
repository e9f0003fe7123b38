"""What a fit found. It stays when the data is removed, so no field may have a value per row."""

from clmodel._core.equations.limits import Directions
from clmodel._core.records import CurveStatuses, Estimates
from clmodel._core.search.candidates import Candidates
from clmodel._storage.codecs import PLAIN, Added, Maybe, Record

DIRECTIONS = Record(Directions, {"scale": PLAIN, "known": PLAIN, "unknown": PLAIN})

CANDIDATES = Record(
    Candidates,
    {
        "theta": PLAIN,
        "value": PLAIN,
        "converged": PLAIN,
        "iterations": PLAIN,
        "slope_information": PLAIN,
        "kind": PLAIN,
    },
)

CURVES = Record(CurveStatuses, {"status": PLAIN, "step_moves": PLAIN, "flat_moves": PLAIN})

ESTIMATES = Record(
    Estimates,
    {
        "params": PLAIN,
        "at_boundary": PLAIN,
        "theta": PLAIN,
        "limit": PLAIN,
        "status": PLAIN,
        "loglike": PLAIN,
        "step_gap": PLAIN,
        "flat_gap": PLAIN,
        "flat_df": PLAIN,
        "rho": PLAIN,
        "pairs": PLAIN,
        "rho_valid": PLAIN,
        "whitened": PLAIN,
        "effective": PLAIN,
        "directions": DIRECTIONS,
        "iterations": PLAIN,
        "candidates": CANDIDATES,
        "curves": Added(Maybe(CURVES), None),
    },
)
