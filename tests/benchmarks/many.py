"""Time ``for_each`` on 300 tables of seven rows, against a ``smf.glm`` fit of each.

Run ``python tests/benchmarks/many.py``. The ratios are of processor time on one core, and the
target is 0.5. With ``--check``, every fit is also compared with the same table's single fit.
"""

import sys
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit
from threadpoolctl import threadpool_limits

import clmodel as cl

BIOMARKER = {"formula": "dead ~ 1", "biomarker": "np.log(dose)"}
# A label, whether each table has its own doses and trials, and the model's and the fit's options.
CASES = [
    ("both asymptotes free, the same doses", False, BIOMARKER, {}),
    ("both free, each with its own doses and trials", True, BIOMARKER, {}),
    ("the same, in the linear form", True, {"formula": "dead ~ np.log(dose)"}, {}),
    ("the same, with fixed asymptotes", True, {**BIOMARKER, "lower": 0.1, "upper": 0.9}, {}),
    ('both free, with penalty="weak"', True, BIOMARKER, {"penalty": "weak"}),
]


def tables(own_doses, count=300):
    rng, shape = np.random.default_rng(0), (count, 7)
    dose = 2.0 ** np.arange(-1, 6) * (
        rng.uniform(0.8, 1.25, shape) if own_doses else np.ones(shape)
    )
    n = rng.integers(25, 36, shape) if own_doses else np.full(shape, 30)
    middle = rng.normal(np.log(4), 0.3, (count, 1))
    dead = rng.binomial(n, 0.1 + 0.8 * expit(2 * (np.log(dose) - middle)))
    columns = {"dose": dose, "n": n, "dead": dead, "alive": n - dead}
    return pd.DataFrame(
        {"well": np.repeat(range(count), 7)} | {k: x.ravel() for k, x in columns.items()}
    )


def timed(function):
    start = time.process_time()
    value = function()
    return time.process_time() - start, value


def peer(parts):
    family = sm.families.Binomial()
    return [smf.glm("dead + alive ~ np.log(dose)", rows, family=family).fit() for rows in parts]


def ours(data, model, options):
    fits = cl.CompoundLogit.for_each("well", data=data, trials="n", **model).fit(**options)
    return fits, fits.status


def differences(fits, parts, model, options):
    """Return how many statuses differ, and the largest gaps in llf and in the estimates."""
    statuses, llf, params = 0, 0.0, 0.0
    for found, rows in zip(fits.values(), parts, strict=True):
        alone = cl.CompoundLogit.from_formula(data=rows, trials="n", **model).fit(**options)
        statuses += found.status != alone.status
        llf = max(llf, abs(found.llf - alone.llf))
        params = np.fmax(params, ((found.params - alone.params).abs() / alone.bse).max())
    return f"{statuses} statuses differ; llf by {llf:.0e}, estimates by {params:.0e} SE"


def main():
    warnings.simplefilter("ignore")
    for label, own_doses, model, options in CASES:
        data = tables(own_doses)
        parts = [rows for _, rows in data.groupby("well")]
        ours(data[:14], model, options), peer(parts[:2])
        theirs, _ = timed(partial(peer, parts))
        seconds, (fits, _) = timed(partial(ours, data, model, options))
        print(f"{label:48} {seconds:5.2f} s against {theirs:5.2f} s: {seconds / theirs:.2f}")
        if "--check" in sys.argv:
            print("   ", differences(fits, parts, model, options))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
