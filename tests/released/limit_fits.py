"""Fits that end at a step or a flat curve, and what is asked of them once they are loaded."""

import numpy as np
import pandas as pd
from released.problems import Draws
from released.records import no_fit_warnings, plain

import clmodel as cl

NEW = {"dose": [1.0, 2.0, 7.0, 8.0]}
# Each file's name gives its model and status; the linear form has no biomarker.
NAMES = ["step", "step_linear", "flat", "flat_linear", "gee_step", "gee_flat"]


def fit(name, seed):
    row = np.arange(48)
    data = pd.DataFrame({"dose": 1.0 + row // 6, "n": 10, "g": row % 12})
    chance = np.where(data.dose > 4, 0.8, 0.2) if "step" in name else np.full(len(row), 0.4)
    data["dead"] = Draws(seed).binomial(data.n, chance)
    options = {"data": data, "trials": "n"}
    formula = "dead ~ dose" if "linear" in name else "dead ~ 1"
    if "linear" not in name:
        options["biomarker"] = "np.log(dose)"
    with no_fit_warnings():
        if "gee" in name:
            return cl.CompoundGEE.from_formula(formula, "g", **options).fit()
        return cl.CompoundLogit.from_formula(formula, **options).fit()


def figures(res):
    with no_fit_warnings():
        found = {
            "class": type(res).__name__,
            "status": res.status,
            "at_boundary": res.at_boundary,
            "names": res.params.index,
            "params": res.params,
            "bse": res.bse,
            "wald": res.conf_int(method="wald"),
            "predict": res.predict(NEW),
            "fittedvalues": res.fittedvalues,
            "deviance": res.deviance,
        }
    likelihood = isinstance(res, cl.CompoundLogitResults)
    return plain(found | ({"llf": res.llf} if likelihood else {"rho": res.rho}))


def bootstraps(res):
    """Return the default bootstrap, which reads the saved rows, and one from the saved curve."""
    with no_fit_warnings():
        found = [res.bootstrap(12, kind, rng=1) for kind in (None, "parametric")]
        return {
            boot.kind: plain(
                {
                    "status": boot.status,
                    "params": boot.params,
                    "prediction": boot.get_prediction(NEW).summary_frame(),
                }
            )
            for boot in found
        }
