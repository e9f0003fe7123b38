"""The mixed model: time against glmer, coverage, and growth with the number of clusters.

PYTHONPATH=tests/support python tests/benchmarks/random_effects.py
    [speed] [between] [within] [growth] [--samples 1000]

The design has 20 subjects, 7 levels and 40 trials, with a guess rate of 1/2 and a random
threshold. Coverage is that of a condition's effect, between or within the subjects.
All times are CPU times on one core.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import t

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))

from mixed_data import mixed, observers

import clmodel as cl

GLMER = """
suppressMessages({library(lme4); library(psyphy)})
d <- read.csv(commandArgs(TRUE)[1])
link <- if (commandArgs(TRUE)[2] == "0.5") mafc.logit(2) else "logit"
fit <- function(own) suppressWarnings(glmer(
  cbind(y, n - y) ~ condition + log(x) + (1 | subject), own, binomial(link), nAGQ = 25))
invisible(fit(d[d$sample == 0, ]))
cat(sapply(split(d, d$sample), function(own) sum(system.time(fit(own))[1:2])))
"""
EFFECT, TRUTH = "threshold.condition", 0.3


def seconds(data, **options):
    """From the table to the standard errors."""
    start = time.process_time()
    mixed(data, **options).fit().bse  # noqa: B018
    return time.process_time() - start


def speed(_):
    if shutil.which("Rscript") is None:
        sys.exit("speed needs R, with lme4 and psyphy.")
    for lower in (0, 0.5):
        samples = [observers(seed, lower=lower, upper=1) for seed in range(10)]
        seconds(samples[0])
        ours = np.median([seconds(data, lower=lower, upper=1) for data in samples])
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "samples.csv"
            pd.concat(x.assign(sample=i) for i, x in enumerate(samples)).to_csv(path, index=False)
            command = ["Rscript", "-e", GLMER, str(path), str(lower)]
            done = subprocess.run(command, capture_output=True, text=True, check=True)
        peer = np.median([float(x) for x in done.stdout.split()])
        print(f"guess rate {lower}: {ours:.3f} s, glmer {peer:.3f} s, ratio {ours / peer:.2f}")
    free = np.median([seconds(observers(seed)) for seed in range(10)])
    print(f"with the lapse rate estimated, which glmer cannot do: {free:.3f} s")


def coverage(samples, within):
    """A missing interval is a miss."""
    ends, statuses = {"default": [], "use_t=True": []}, Counter()
    for seed in range(samples):
        model = mixed(observers(seed, upper=1, within=within), upper=1)
        res = model.fit()
        statuses[res.status] += 1
        ends["default"].append(res.conf_int(cols=[EFFECT]).iloc[0])
        if res.status == "converged":
            # The same fit, so there is no need to make it again.
            reach = t.ppf(0.975, model.n_groups - len(res.fe_params)) * res.bse[EFFECT]
            ends["use_t=True"].append(res.params[EFFECT] + reach * np.array([-1, 1]))
        else:
            ends["use_t=True"].append(model.fit(use_t=True).conf_int(cols=[EFFECT]).iloc[0])
    print(f"condition {'within' if within else 'between'} subjects: {dict(statuses)}")
    for name, found in ends.items():
        low, high = np.array(found).T
        share = np.mean((low <= TRUTH) & (high >= TRUTH))
        error, width = np.sqrt(share * (1 - share) / samples), np.median(high - low)
        print(f"  {name}: covers {share:.3f} (Monte Carlo error {error:.3f}), width {width:.3f}")


def growth(_):
    for count in (100, 1000, 10_000):
        data = observers(0, subjects=count)
        taken = seconds(data)
        tracemalloc.start()
        seconds(data)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"{count} clusters: {taken:.2f} s ({1e3 * taken / count:.2f} ms each), {peak:.1f} MB")


if __name__ == "__main__":
    parts = {
        "speed": speed,
        "between": partial(coverage, within=False),
        "within": partial(coverage, within=True),
        "growth": growth,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--samples", type=int, default=1000)
    given = parser.parse_args()
    warnings.simplefilter("ignore", cl.FitWarning)
    for part in given.parts:
        parts[part](given.samples)
