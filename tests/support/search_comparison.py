"""Judge clmodel's default fit of a random problem against the SciPy search's."""

import warnings

import numpy as np
from random_problems import draw
from scipy import special
from scipy_search import KINDS, pick

import clmodel as cl

TOLERANCE = 1e-4


def compare(record):
    """The outcome for one problem, and a line that describes it."""
    problem = draw(record["seed"], record.get("link", "logit"))
    found = {kind: round(llf, 5) for kind, llf in record["llf"].items() if llf is not None}
    context = f"SciPy picks {record['pick']} of {found}\n      {problem.label}"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            res = cl.CompoundLogit.from_formula(
                problem.formula, problem.data, **problem.options
            ).fit()
            mean = np.asarray(res.predict())
    except Exception as error:  # one crash should count against clmodel, not end the run
        return "worse", f"{error!r}; {context}"

    y = problem.data.y.to_numpy()
    m = problem.data.m.to_numpy() if "trials" in problem.options else 1
    llf = res.llf - np.sum(
        special.gammaln(m + 1) - special.gammaln(y + 1) - special.gammaln(m - y + 1)
    )
    evaluated = np.sum(special.xlogy(y, mean) + special.xlog1py(m - y, -mean))
    note = f"{res.status} at {llf:.5f}; {context}"
    if res.status == "failed":
        return "worse", note
    if not abs(llf - evaluated) <= TOLERANCE:
        return "worse", f"predictions give {evaluated:.5f}, but {note}"
    if abs(llf - record["llf"][record["pick"]]) <= TOLERANCE:
        return "same", note

    # The status is "flat" also for a maximum of another kind that is hardly above the flat one.
    kind = "finite" if res.converged else res.status
    if kind == "flat":
        kind = KINDS[res._fit.estimates.candidates.pick().kind[0]]
    rival = record["llf"][kind]
    is_new = rival is None or llf > rival
    return ("better" if is_new and pick({**record["llf"], kind: llf}) == kind else "worse"), note
