"""Time for everyday work, as a ratio to statsmodels in the same run.

PYTHONPATH=tests/support python tests/benchmarks/everyday.py [--rounds 7] [--only NAME] [--tenfold]

Times are the least processor time of the rounds, on one thread. Every fit starts from a formula,
unless its name says arrays, and computes standard errors. With --tenfold each job is also run at
ten times its size, and the table shows how many times the time and the peak memory grow.
"""

import argparse
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import paper_design
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit
from threadpoolctl import threadpool_limits

import clmodel as cl


class Race(NamedTuple):
    """Our work, the peer's, and how many fits ours stands for."""

    ours: Callable
    peer: Callable
    fits: int = 1


def dose_table(size, deaths=(2, 3, 5, 10, 15, 17, 18)):
    table = pd.DataFrame({"dose": 2.0 ** np.arange(7), "y": deaths, "n": 20})
    table = pd.concat([table.assign(dose=table.dose * 1.01**i) for i in range(size)])
    table = table.reset_index(drop=True)
    model = partial(cl.CompoundLogit.from_formula, "y ~ 1", table, biomarker="np.log(dose)")
    peer = partial(smf.glm, "y + I(n - y) ~ np.log(dose)", table, family=sm.families.Binomial())
    return Race(lambda: model(trials="n").fit().bse, lambda: peer().fit().bse)


def _nhanes(size):
    data = pd.concat([cl.datasets.load_nhanes_diabetes()] * size, ignore_index=True)
    options = {"lower": "asthma", "upper": "asthma"}
    six_columns = "diabetes ~ (hba1c + I(hba1c ** 2)) * asthma"
    return (
        lambda: cl.CompoundLogit.from_formula("diabetes ~ hba1c", data, **options).fit(),
        lambda: smf.logit(six_columns, data).fit(disp=0).bse,
    )


def nhanes(size):
    fit, peer = _nhanes(size)
    return Race(lambda: fit().bse, peer)


def nhanes_bootstrap(size, count=96):
    fit, peer = _nhanes(size)
    res = fit()
    return Race(lambda: res.bootstrap(count, rng=0), peer, count)


def subjects(size, count=40, trials=700):
    """Each subject has its own threshold and slope, and all share the two asymptotes."""
    rng = np.random.default_rng(0)
    subject = np.repeat(np.arange(count), trials * size)
    x = np.resize(np.linspace(-3, 3, 7), len(subject))
    threshold, slope = rng.normal(0, 0.5, count), rng.lognormal(0.5, 0.2, count)
    p = 0.05 + 0.9 * expit(slope[subject] * (x - threshold[subject]))
    data = pd.DataFrame({"subject": subject, "x": x, "y": (rng.random(len(p)) < p).astype(int)})
    model = partial(cl.CompoundLogit.from_formula, "y ~ 0 + C(subject)", data, biomarker="x")
    return Race(
        lambda: model(slope="0 + C(subject)").fit().bse,
        lambda: smf.logit("y ~ 0 + C(subject) + C(subject):x", data).fit(disp=0).bse,
    )


def faint(size, rise, seeds=range(3)):
    """The chance rises by `rise` along a normal biomarker. The time varies with the sample."""
    samples = []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        z = rng.normal(size=100_000 * size)
        y = (rng.random(len(z)) < 0.3 + rise * expit(2 * z)).astype(float)
        samples.append((y, z, sm.add_constant(z)))
    return Race(
        lambda: [cl.CompoundLogit(y, None, biomarker=z).fit().bse for y, z, _ in samples],
        lambda: [sm.Logit(y, x).fit(disp=0).bse for y, _, x in samples],
    )


def paper_study(size, count=200):
    y, z, x, groups = paper_design.sample(200 * size, 0)
    model, truth = paper_design.gee(y, z, x, groups), paper_design.TRUTH
    design = np.column_stack([x, z, z * x[:, 1], z**2, z**2 * x[:, 1]])
    peer = partial(sm.GEE, y, design, groups, family=sm.families.Binomial())
    return Race(
        lambda: cl.simulation_study(model, truth, count, rho=paper_design.RHO, rng=0),
        lambda: peer(cov_struct=sm.cov_struct.Exchangeable()).fit().bse,
        count,
    )


# Each job with its target.
JOBS = {
    "dose table": (dose_table, 1.5),
    "dose table at a boundary": (partial(dose_table, deaths=(0, 0, 1, 2, 5, 14, 20)), 1.5),
    "NHANES": (nhanes, 3),
    "NHANES bootstrap replicate": (nhanes_bootstrap, 1),
    "40 subjects": (subjects, 1),
    "no signal, arrays": (partial(faint, rise=0.0), 10),
    "weak signal, arrays": (partial(faint, rise=0.03), 10),
    "paper's study replicate": (paper_study, 0.2),
}
# A work is repeated within a round until it has taken this many seconds.
ROUND_SECONDS = 0.1


def seconds(race, rounds):
    """Return our time for one fit and the peer's, taking turns so that load slows both alike."""
    best = np.full(2, np.inf)
    for _ in range(rounds):
        for i, work in enumerate((race.ours, race.peer)):
            begun = time.process_time()
            while (start := time.process_time()) < begun + ROUND_SECONDS:
                work()
                best[i] = min(best[i], time.process_time() - start)
    return best / [race.fits, 1]


def peak_megabytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def measure(job, target, rounds, tenfold):
    race = job(1)
    ours, peer = seconds(race, rounds)
    row = {"ms": 1e3 * ours, "peer ms": 1e3 * peer, "ratio": ours / peer, "target": target}
    row["met"] = ours <= target * peer
    if tenfold:
        large, memory = job(10), peak_megabytes(race.ours)
        slower, peer = seconds(large, min(rounds, 2))
        row |= {"MB": memory, "tenfold: ratio": slower / peer, "time x": slower / ours}
        row["memory x"] = peak_megabytes(large.ours) / memory
    return row


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--only", default="", help="run the jobs whose name has this in it")
    parser.add_argument("--tenfold", action="store_true", help="also run ten times the size")
    args = parser.parse_args()
    warnings.simplefilter("ignore", cl.FitWarning)
    with threadpool_limits(1):
        rows = {
            name: measure(job, target, args.rounds, args.tenfold)
            for name, (job, target) in JOBS.items()
            if args.only in name
        }
    print(pd.DataFrame.from_dict(rows, orient="index").round(2).to_string())


if __name__ == "__main__":
    main()
