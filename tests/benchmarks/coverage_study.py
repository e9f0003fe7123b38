"""How often 95% intervals hold the truth, and how wide they are.

PYTHONPATH=tests/support python tests/benchmarks/coverage_study.py
    [--samples 1000] [--seed 0] [--designs NAME ...] [--methods NAME ...] [--jobs -1]

A NaN end or an exception is a miss, of infinite width. Without --methods, the small designs get
the default and the calibrated interval, and the others what the fit's notes advise. A sample
depends only on the seed, the design and its number, so methods that are run apart share samples.
"""

import argparse
import time
import warnings
import zlib

import numpy as np
import pandas as pd
from coverage_designs import DESIGNS
from joblib import Parallel, delayed

import clmodel as cl

# For a group of designs and a method: the range for every quantity, and for their mean.
TARGETS = {
    ("small", "auto"): ((0.88, 1), (0.91, 1)),
    ("small", "calibrated"): ((0.92, 0.98), (0.94, 0.96)),
    ("clustered", "auto"): ((0.92, 1), None),
    ("clustered", "profile"): ((0.92, 1), None),
    ("linear", "profile"): ((0.90, 1), None),
}


def attempt(label, work, *args):
    """Return the work's result, or None after an exception, and the time that it took."""
    start = time.process_time()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cl.FitWarning)
            found = work(*args)
    except Exception as error:
        print(f"{label}: {error!r}", flush=True)
        found = None
    return found, time.process_time() - start


def one_sample(name, methods, seed, number):
    """Return a record for each method and quantity. One fit serves them all."""
    design, label = DESIGNS[name], f"{name}, sample {number}"
    rng = np.random.default_rng([seed, zlib.crc32(name.encode()), number])
    res, fitting = attempt(label, design.fit, rng)
    records = []
    for method in methods or design.methods:
        ends, seconds = (None, 0) if res is None else attempt(label, design.ends, res, method)
        ends = np.full((len(design.truth), 2), np.nan) if ends is None else ends
        for (quantity, truth), (low, high) in zip(design.truth.items(), ends, strict=True):
            record = {"group": design.group, "method": method, "design": name, "sample": number}
            record |= {"status": "error" if res is None else res.status, "quantity": quantity}
            records.append(
                record | {"truth": truth, "low": low, "high": high, "seconds": fitting + seconds}
            )
    return records


def verdict(value, target):
    if target is None:
        return ""
    return f"{'meets' if target[0] <= value <= target[1] else 'MISSES'} {target[0]}-{target[1]}"


def report(group, method, rows):
    each, overall = TARGETS.get((group, method), (None, None))
    table = rows.groupby(["design", "quantity"], sort=False).agg(
        truth=("truth", "first"),
        coverage=("covered", "mean"),
        error=("covered", "sem"),
        no_interval=("missing", "mean"),
        median_width=("width", "median"),
        seconds=("seconds", "mean"),
    )
    table["target"] = [verdict(value, each) for value in table.coverage]
    print(f'\n{group} designs, method="{method}"\n{table.round(3).to_string()}')
    # A sample's quantities are correlated, so the mean's error is from each sample's total.
    totals = rows.groupby(["design", "sample"]).covered.sum().groupby("design").sem()
    mean, error = table.coverage.mean(), np.linalg.norm(totals) / len(table)
    print(f"mean {mean:.3f} (error {error:.3f}) {verdict(mean, overall)}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=1000, help="for each design")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--methods", nargs="+", choices=["auto", "delta", "profile", "calibrated"])
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--csv", help="a file for every interval, written after each design")
    args = parser.parse_args()
    records = []
    for name in args.designs:
        work = (delayed(one_sample)(name, args.methods, args.seed, i) for i in range(args.samples))
        records += [record for sample in Parallel(args.jobs)(work) for record in sample]
        if args.csv:
            pd.DataFrame(records).to_csv(args.csv, index=False)
    rows = pd.DataFrame(records)
    rows["covered"] = (rows.low <= rows.truth) & (rows.truth <= rows.high)
    rows["missing"] = rows.low.isna() | rows.high.isna()
    rows["width"] = (rows.high - rows.low).fillna(np.inf)
    print(f"{args.samples} samples of each design. Errors are Monte Carlo standard errors.")
    print("Seconds are the processor time for a sample: its fit and all its intervals.")
    for (group, method), part in rows.groupby(["group", "method"], sort=False):
        report(group, method, part)
    fits = rows.drop_duplicates(["design", "sample"])
    statuses = pd.crosstab(fits.design, fits.status, normalize="index").loc[args.designs]
    print(f"\n{statuses.round(3).to_string()}")


if __name__ == "__main__":
    main()
