"""Write saved results, each with the figures that it gave: ``python tests/saved/make.py``.

They go in a directory named for the file format. Once a format is released its files are never
written again, since they stand for the files that users hold. None holds pickled code, which
lasts only as long as a version of Python.
"""

import json
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import clmodel as cl
from clmodel._storage.schema import FORMAT

NEW = {"dose": [0.5, 2.0, 9.0], "age": [30, 45, 60], "site": ["a", "b", "a"]}


def fits():
    """Yield each kind of result: its name, the fit, rows to predict, and whether to drop data."""
    rng, n = np.random.default_rng(1), 90
    data = pd.DataFrame({"dose": np.resize([0, 0.25, 0.5, 1, 2, 4, 8, 16, 32], n), "n": 20})
    data = data.assign(age=rng.integers(20, 70, n), site=rng.choice(["a", "b"], n))
    data["dead"] = rng.binomial(20, 0.15 + 0.65 * data.dose**2 / (4 + data.dose**2))
    data = data.assign(alive=20 - data.dead, g=np.arange(n) // 3, t=np.arange(n) % 3)
    data["all"] = np.where(data.dose > 4, 20, data.dead)
    logit, gee = cl.CompoundLogit.from_formula, cl.CompoundGEE.from_formula
    common = {"data": data, "trials": "n", "biomarker": "np.log(dose)"}

    stateful = logit("dead ~ standardize(age)", upper="bs(age, df=3) + C(site, Sum)", **common)
    yield "stateful", stateful.fit(cov_type="HC0"), NEW, False
    yield "without_data", stateful.fit(), NEW, True
    shared = logit("dead ~ 1", lower="site", upper="site", **common)
    constraint = "lower.site[T.b] = upper.site[T.b]"
    yield "constrained", shared.fit_constrained(constraint, penalty="weak"), NEW, False
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cl.FitWarning)
        boundary = logit("all ~ 1", **common).fit()
    yield "boundary", boundary, NEW, False
    yield "gee", gee("alive ~ 1", "g", compound="efficacy", **common).fit(), NEW, False
    ar1 = gee("dead ~ 1", "g", cov_struct=cl.AR1(rho=0.01), time="t", lower=0.15, **common)
    yield "gee_without_data", ar1.fit(cov_type="quasi"), NEW, True
    both = cl.Compound(lambda a, b: a * b, ["a", "b"])
    exog = np.c_[np.ones(n), np.linspace(-4, 4, n)]
    counts = rng.binomial(20, 0.8 * expit(2 * exog[:, 1]))
    arrays = cl.CompoundLogit(counts, exog, trials=np.full(n, 20), compound=both)
    yield "arrays", arrays.fit(), [[1, -1], [1, 2]], False
    hard = cl.HardThreshold.from_formula("dead ~ 1", upper="site", **common).fit()
    yield "hard_threshold", hard, NEW, False
    yield "hard_threshold_without_data", hard, NEW, True
    yield from format2_fits(data)


def format2_fits(data):
    """Yield fits that use what format 1 had no place for."""
    rng, n = np.random.default_rng(2), len(data)
    data = data.assign(w=rng.integers(1, 4, n), stratum=data.g % 3, shift=rng.normal(0, 0.2, n))
    data["spread"] = rng.binomial(20, rng.beta(1 + data.dead / 2, 1 + data.alive / 2))
    data["any"] = rng.binomial(1, data.dead / 20)
    data.index = pd.period_range("1930", periods=n, freq="Y")
    logit, gee = cl.CompoundLogit.from_formula, cl.CompoundGEE.from_formula
    common = {"data": data, "trials": "n", "biomarker": "np.log(dose)"}

    yield "probit_scaled", logit("spread ~ 1", link="probit", **common).fit(scale="X2"), NEW, True
    offset = logit("dead ~ 1", link="cloglog", offset="shift", **common)
    yield "cloglog_offset", offset.fit(), {**NEW, "shift": [0.0, 0.1, -0.2]}, False
    yield "betabinomial", logit("spread ~ 1", family="betabinomial", **common).fit(), NEW, False
    yield "freq_weights", logit("dead ~ 1", freq_weights="w", **common).fit(), NEW, False
    design = {"sampling_weights": "w", "strata": "stratum", "groups": "g", "lower": 0.15}
    survey = logit("any ~ 1", data, biomarker="np.log(dose)", upper=0.8, **design).fit()
    yield "survey", survey, NEW, False
    yield "survey_without_data", survey, NEW, True
    yield "gee_t", gee("dead ~ 1", "g", **common).fit(use_t=True), NEW, True
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cl.FitWarning)
        boundary = logit("all ~ 1", **common).fit()
    yield "boundary_without_data", boundary, NEW, True
    data["varied"] = rng.binomial(
        20, expit(np.log(data.dose + 0.1) + rng.normal(size=10)[data.g // 3])
    )
    data["batch"] = data.g // 3
    mixed = cl.CompoundMixed.from_formula(
        "varied ~ np.log(dose + 0.1)", "batch", data, trials="n", lower=0, upper=1
    ).fit()
    yield "mixed", mixed, NEW, False
    yield "mixed_without_data", mixed, NEW, True
    each = cl.CompoundLogit.for_each("site", "dead ~ 1", **common).fit()
    yield "for_each", each, {"dose": NEW["dose"]}, False
    yield "for_each_without_data", each, {"dose": NEW["dose"]}, True
    order = pd.Index(["b", "a"])  # noqa: F841 (the formula uses it)
    named = logit("dead ~ expit(age / 50) + C(site, levels=order)", **common)
    yield "named_objects", named.fit(), NEW, False
    data["pid"] = [f"p{i}" for i in range(n)]
    yield (
        "withheld",
        logit("dead ~ 1", upper="I(pid.str.len() > 2)", **common).fit(),
        {
            **NEW,
            "pid": ["p1", "p22", "q3"],
        },
        True,
    )


def figures(res, new):
    if isinstance(res, cl.HardThresholdResults):
        found = [res.cut, res.llf, *res.params, *res.bse, *res.predict(new)]
        return {"class": type(res).__name__, "names": list(res.params.index), "table": found}
    if isinstance(res, Mapping):
        found = [[*one.params, *one.bse, *one.predict(new)] for one in res.values()]
        return {"class": type(res).__name__, "names": list(res), "table": found}
    return {
        "class": type(res).__name__,
        "status": res.status,
        "names": list(res.params.index),
        "table": res.summary_frame(method="delta").to_numpy().tolist(),
        "prediction": res.get_prediction(new).summary_frame(method="delta").to_numpy().tolist(),
        **(
            {"llf": res.llf}
            if isinstance(res, cl.CompoundMixedResults)
            else {"deviance": res.deviance}
        ),
    }


def write(folder):
    folder.mkdir(exist_ok=True)
    for name, res, new, remove_data in fits():
        res.save(folder / f"{name}.pickle", remove_data=remove_data)
        expected = {"new": new, "has_data": not remove_data, **figures(res, new)}
        if remove_data and "status" in expected:
            # These cannot be worked out again, so they must come from the file.
            expected["kept"] = {"ends": res.conf_int().to_numpy().tolist(), "notes": res.notes}
        (folder / f"{name}.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    write(Path(__file__).parent / f"format{FORMAT}")
