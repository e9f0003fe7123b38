"""Measure the coverage of HardThreshold's cut intervals, the size of its test, and its speed.

python tests/benchmarks/hard_threshold.py [--samples 1000] [--nrep 199] [--seed 0]

Rates are in percent, with their Monte Carlo standard errors. The design with a continuous
covariate has no closed form, and gets a tenth of the samples and 39 replicates.
"""

import argparse
import time
import warnings

import numpy as np
from scipy.special import expit, logit

import clmodel as cl

SIZE, RHO = 5, 0.3
# name -> rows, the two levels, the covariate, and where z varies if there are clusters
DESIGNS = {
    "independent": (300, (0.2, 0.5), None, None),
    "independent, small jump": (300, (0.2, 0.35), None, None),
    "independent, n = 1000": (1000, (0.2, 0.5), None, None),
    "binary covariate": (300, (0.2, 0.5), "binary", None),
    "clusters, z by row": (500, (0.2, 0.5), None, "row"),
    "clusters, z by cluster": (500, (0.2, 0.5), None, "cluster"),
    "the same, groups left out": (500, (0.2, 0.5), None, "ignored"),
    "continuous covariate": (200, (0.2, 0.5), "continuous", None),
}


def fit(rng, n, levels, covariate, clusters):
    """Fit a sample whose true cut is 0."""
    groups = np.arange(n) // SIZE
    z = rng.normal(size=n)
    if clusters in ("cluster", "ignored"):
        z = z[groups]
    eta, options = logit(np.where(z < 0, *levels)), {}
    if covariate:
        # Tied to z, so that a test that lost the covariate's effect would see a threshold.
        x = 0.7 * z + 0.7 * rng.normal(size=n)
        x = (x > 0) * 1.0 if covariate == "binary" else x
        eta += 0.8 * x
        options = dict.fromkeys(("lower", "upper"), np.column_stack([np.ones(n), x]))
    uniform = rng.random(n)
    if clusters:
        # Rows that share their cluster's draw have correlation RHO at equal means.
        uniform = np.where(rng.random(n) < RHO**0.5, rng.random(n)[groups], uniform)
        options["groups"] = None if clusters == "ignored" else groups
    return cl.HardThreshold(uniform < expit(eta), z, **options).fit()


def rate(hits):
    share = np.mean(hits)
    return f"{100 * share:5.1f} ({100 * np.sqrt(share * (1 - share) / len(hits)):.1f})"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--nrep", type=int, default=199)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    warnings.simplefilter("ignore", cl.FitWarning)
    rng = np.random.default_rng(args.seed)
    print(f"{'':27}95% profile, median width   95% bootstrap, width   size at 5%")
    for name, (n, levels, covariate, clusters) in DESIGNS.items():
        samples, nrep = args.samples, args.nrep
        if covariate == "continuous":
            samples, nrep = max(samples // 10, 1), 39
        intervals, rejected = [], []
        for _ in range(samples):
            res = fit(rng, n, levels, covariate, clusters)
            resampled = res.cut_interval(method="bootstrap", nrep=nrep, rng=rng)
            intervals.append([res.cut_interval(), resampled])
            null = fit(rng, n, (np.mean(levels),) * 2, covariate, clusters)
            rejected.append(null.test_threshold(nrep, rng=rng).pvalue <= 0.05)
        cells = [
            f"{rate((low < 0) & (high >= 0))} {np.median(high - low):6.2f}"
            for low, high in np.transpose(intervals, (1, 2, 0))
        ]
        print(f"{name:27}{cells[0]:28}{cells[1]:23}{rate(rejected)}", flush=True)

    start = time.perf_counter()
    res = fit(rng, 100_000, (0.2, 0.5), None, None)
    fitted = time.perf_counter()
    res.test_threshold(999, rng=rng)
    tested = time.perf_counter()
    print(f"100,000 rows: fit {fitted - start:.2f} s, 999 permutations {tested - fitted:.1f} s")


if __name__ == "__main__":
    main()
