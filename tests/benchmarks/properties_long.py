"""The property tests on many random problems. Each failure is printed with its seed and table.

PYTHONPATH=tests/support python tests/benchmarks/properties_long.py
    [--first 0] [--count 10000] [--only NAME ...] [--links NAME ...] [--profile-every 5] [--jobs -1]

Each problem tests one property, picked by its seed's remainder from properties.ROTATION. The
brute force always checks a profile. The other properties compare profiles in one turn of the
rotation in five, and in the rest only the fits and their estimates. The links take turns too.
To repeat a failure, keep the options and give its seed as --first, with --count 1.
"""

import argparse
import sys
import time

import pandas as pd
from joblib import Parallel, delayed
from properties import LINKS, ROTATION, check


def timed(seed, every, links):
    start, (cycle, turn) = time.process_time(), divmod(seed // len(ROTATION), every)
    out = check(seed, profiles=turn == 0, link=links[cycle % len(links)])
    return out, time.process_time() - start


def main():
    names = [test.__name__ for test in ROTATION]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=10_000, help="the number of seeds")
    parser.add_argument("--only", nargs="+", choices=sorted(set(names)), default=names)
    parser.add_argument("--links", nargs="+", choices=LINKS, default=["logit"])
    parser.add_argument("--profile-every", type=int, default=5, help="1 compares every profile")
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    seeds = range(args.first, args.first + args.count)
    seeds = [seed for seed in seeds if names[seed % len(names)] in args.only]
    rows, work = [], (delayed(timed)(seed, args.profile_every, args.links) for seed in seeds)
    for out, seconds in Parallel(args.jobs, return_as="generator")(work):
        if out.faults:
            print(out, flush=True)
        rows.append((out.name, str(out.status).split()[0], bool(out.faults), seconds))
    done = pd.DataFrame(rows, columns=["property", "status", "failed", "seconds"])
    table = done.groupby("property").agg(failed=("failed", "sum"), seconds=("seconds", "mean"))
    print(f"\n{pd.crosstab(done.property, done.status).join(table.round(3)).to_string()}")
    print(f"{done.failed.sum()} of {len(done)} failed; {done.seconds.mean():.3f} s of CPU each")
    return int(done.failed.any())


if __name__ == "__main__":
    sys.exit(main())
