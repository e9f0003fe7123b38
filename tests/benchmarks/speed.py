"""Time to fit, as a ratio to a peer in the same run.

PYTHONPATH=tests/support python tests/benchmarks/speed.py

Each fit starts from arrays, searches for its own starts and computes standard errors. clmodel
fits the paper's six parameters, and each peer six plain columns. Both get one core.
"""

import os

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[name] = "1"

import shutil
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import statsmodels.api as sm
from paper_design import RHO, TRUTH, gee, logit, sample

import clmodel as cl

GEEPACK = """
d <- read.csv(commandArgs(TRUE)[1], header = FALSE)
fit <- function() geepack::geeglm(V1 ~ . - V2, binomial, d, id = V2, corstr = "exchangeable")
cat(min(replicate(3, system.time(fit())[["elapsed"]])))
"""


def columns(z, x):
    return np.column_stack([x, z, z * x[:, 1], z**2, z**2 * x[:, 1]])


def race(*works, rounds=3):
    """The best time of each, taking turns so that a busy machine slows all alike."""
    best = np.full(len(works), np.inf)
    for _ in range(rounds):
        for i, work in enumerate(works):
            start = time.perf_counter()
            work()
            best[i] = min(best[i], time.perf_counter() - start)
    return best


def statsmodels_gee(y, design, groups):
    family, struct = sm.families.Binomial(), sm.cov_struct.Exchangeable
    return lambda: sm.GEE(y, design, groups, family=family, cov_struct=struct()).fit().bse


def geepack(y, design, groups):
    if shutil.which("Rscript") is None:
        return np.nan
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "rows.csv"
        np.savetxt(
            path, np.column_stack([y, groups, design[:, 1:]])[np.argsort(groups)], delimiter=","
        )
        done = subprocess.run(["Rscript", "-e", GEEPACK, path], capture_output=True, text=True)
    return np.nan if done.returncode else float(done.stdout)


def show(work, ours, peer, theirs, target):
    if np.isnan(theirs):
        print(f"{work:46s} {peer} is not installed")
        return
    verdict = (
        ""
        if target is None
        else f"target {target:.3f}: {'met' if ours <= target * theirs else 'MISSED'}"
    )
    times = f"{1e3 * ours:8.1f} ms  {peer:16s}{1e3 * theirs:8.1f} ms"
    print(f"{work:46s}{times}  ratio {ours / theirs:.3f}  {verdict}")


def many_rows():
    y, z, x, _ = sample(1_000_000, 0, rho=0)
    design = columns(z, x)
    ours, theirs = race(
        lambda: logit(y, z, x).fit().bse, lambda: sm.Logit(y, design).fit(disp=0).bse
    )
    show("CompoundLogit, 1,000,000 rows", ours, "Logit", theirs, 0.75)


def many_probit_rows():
    y, z, x, _ = sample(1_000_000, 0, rho=0)
    design = columns(z, x)
    ours, theirs = race(
        lambda: logit(y, z, x, link="probit").fit().bse,
        lambda: sm.Probit(y, design).fit(disp=0).bse,
    )
    show('CompoundLogit, link="probit", 1,000,000 rows', ours, "Probit", theirs, 0.75)


def many_clusters():
    y, z, x, groups = sample(100_000, 0)
    design = columns(z, x)
    ours, theirs = race(lambda: gee(y, z, x, groups).fit().bse, statsmodels_gee(y, design, groups))
    show("CompoundGEE, 100,000 rows", ours, "statsmodels GEE", theirs, 1 / 25)
    show("CompoundGEE, 100,000 rows", ours, "geepack", geepack(y, design, groups), 1 / 5)


def small_fit(seed):
    y, z, x, groups = sample(200, seed)
    peer = statsmodels_gee(y, columns(z, x), groups)
    return race(lambda: gee(y, z, x, groups).fit(penalty=0.1).bse, peer, rounds=5)


def replicates(seed, penalty, count=200):
    y, z, x, groups = sample(200, seed)
    model = gee(y, z, x, groups)
    res, peer = model.fit(penalty=penalty), statsmodels_gee(y, columns(z, x), groups)
    times = race(
        lambda: cl.simulation_study(model, TRUTH, count, rho=RHO, rng=0, penalty=penalty),
        lambda: res.bootstrap(count, "cluster", rng=0),
        lambda: res.bootstrap(count, "parametric", rng=0),
        lambda: [peer() for _ in range(10)],
        rounds=2,
    )
    return times / [count, count, count, 10]


def main():
    warnings.simplefilter("ignore", cl.FitWarning)
    many_rows()
    many_probit_rows()
    many_clusters()
    ours, theirs = np.mean([small_fit(seed) for seed in range(30)], axis=0)
    show("CompoundGEE, 200 rows, penalty=0.1", ours, "statsmodels GEE", theirs, 1 / 2)
    for penalty, target in ((0.1, 1 / 6), (0, None)):
        *times, theirs = np.mean([replicates(seed, penalty) for seed in range(4)], axis=0)
        for work, ours in zip(("study", "cluster bootstrap", "parametric bootstrap"), times):
            show(f"{work}, penalty={penalty}, each", ours, "statsmodels GEE", theirs, target)


if __name__ == "__main__":
    main()
