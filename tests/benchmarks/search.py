"""Compare clmodel's default fit with a 100-start SciPy search on random problems.

PYTHONPATH=tests/support python tests/benchmarks/search.py
    [--problems 500] [--first-seed 0] [--cache FILE] [--jobs 1] [--link logit] [--starts 100]

The cache is keyed by seed and link: delete it after changing the problems or the SciPy search.
"""

import argparse
import json
from collections import Counter
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from link_functions import DISTRIBUTIONS
from random_problems import draw
from scipy_search import search
from search_comparison import TOLERANCE, compare

OUTCOMES = {
    "same": f"within {TOLERANCE:g} of SciPy's pick",
    "better": "the rule's pick from both searches, missed by SciPy",
    "worse": "worse",
}


def references(seeds, link, starts, cache, jobs):
    known = {}
    if cache and cache.exists():
        # The last piece is empty, or a line that another run is still writing.
        records = map(json.loads, cache.read_text().split("\n")[:-1])
        known = {x["seed"]: x for x in records if x.get("link", "logit") == link}
    missing = [delayed(search)(draw(seed, link), starts) for seed in seeds if seed not in known]
    for record in Parallel(jobs, return_as="generator")(missing):
        known[record["seed"]] = record
        if cache:
            with cache.open("a") as file:
                file.write(json.dumps(record) + "\n")
    return [known[seed] for seed in seeds]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--problems", type=int, default=500)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--link", choices=DISTRIBUTIONS, default="logit")
    parser.add_argument("--starts", type=int, default=100, help="of the SciPy search")
    parser.add_argument("--cache", type=Path, help="JSON lines of SciPy's results, appended to")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--reference-only", action="store_true", help="do not fit clmodel")
    args = parser.parse_args()

    seeds = range(args.first_seed, args.first_seed + args.problems)
    records = references(seeds, args.link, args.starts, args.cache, args.jobs)
    print(f"{len(seeds)} problems. SciPy picks", dict(Counter(r["pick"] for r in records)))
    if args.reference_only:
        return

    results = Parallel(args.jobs)(delayed(compare)(record) for record in records)
    counts = Counter(outcome for outcome, _ in results)
    for outcome, text in OUTCOMES.items():
        share = counts[outcome] / len(seeds)
        error = np.sqrt(share * (1 - share) / len(seeds))
        print(f"{counts[outcome]:5d} {share:7.1%} (Monte Carlo SE {error:.1%})  {text}")
    for seed, (outcome, note) in zip(seeds, results):
        if outcome != "same":
            print(f"seed {seed} ({outcome}): {note}")


if __name__ == "__main__":
    main()
