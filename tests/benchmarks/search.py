"""Compare clmodel's default fit with a 100-start SciPy search on random problems.

python tests/benchmarks/search.py [--problems 500] [--first-seed 0] [--cache FILE] [--jobs 1]

The cache is keyed by seed alone: delete it after changing the problems or the SciPy search.
"""

import argparse
import json
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from random_problems import draw
from scipy import special
from scipy_search import pick, search

TOLERANCE = 1e-4
KINDS = ("finite", "step", "flat")
OUTCOMES = {
    "same": f"within {TOLERANCE:g} of SciPy's pick",
    "better": "the rule's pick from both searches, missed by SciPy",
    "worse": "worse",
}


def reference(seed):
    return search(draw(seed))


def references(seeds, cache, jobs):
    known = {}
    if cache and cache.exists():
        # The last piece is empty, or a line that another run is still writing.
        records = map(json.loads, cache.read_text().split("\n")[:-1])
        known = {record["seed"]: record for record in records}
    missing = [delayed(reference)(seed) for seed in seeds if seed not in known]
    for record in Parallel(jobs, return_as="generator")(missing):
        known[record["seed"]] = record
        if cache:
            with cache.open("a") as file:
                file.write(json.dumps(record) + "\n")
    return [known[seed] for seed in seeds]


def compare(record):
    """The outcome for one problem, and a line that describes it."""
    import clmodel as cl

    problem = draw(record["seed"])
    found = {kind: round(llf, 5) for kind, llf in record["llf"].items() if llf is not None}
    context = f"SciPy picks {record['pick']} of {found}\n      {problem.label}"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            res = cl.CompoundLogit.from_formula(
                problem.formula, problem.data, **problem.options
            ).fit()
            mean = np.asarray(res.predict())
    except Exception as error:  # one crash should count against clmodel, not end the run
        return "worse", f"{error!r}; {context}"

    y = problem.data.y.to_numpy()
    m = problem.data.m.to_numpy() if "trials" in problem.options else 1
    llf = res.llf - np.sum(
        special.gammaln(m + 1) - special.gammaln(y + 1) - special.gammaln(m - y + 1)
    )
    evaluated = np.sum(special.xlogy(y, mean) + special.xlog1py(m - y, -mean))
    note = f"{res.status} at {llf:.5f}; {context}"
    if res.status == "failed":
        return "worse", note
    if not abs(llf - evaluated) <= TOLERANCE:
        return "worse", f"predictions give {evaluated:.5f}, but {note}"
    if abs(llf - record["llf"][record["pick"]]) <= TOLERANCE:
        return "same", note

    # The status is "flat" also for a maximum of another kind that is hardly above the flat one.
    kind = "finite" if res.converged else res.status
    if kind == "flat":
        kind = KINDS[res._fit.candidates.pick().kind[0]]
    rival = record["llf"][kind]
    is_new = rival is None or llf > rival
    return ("better" if is_new and pick({**record["llf"], kind: llf}) == kind else "worse"), note


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--problems", type=int, default=500)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--cache", type=Path, help="JSON lines of SciPy's results, appended to")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--reference-only", action="store_true", help="do not fit clmodel")
    args = parser.parse_args()

    seeds = range(args.first_seed, args.first_seed + args.problems)
    records = references(seeds, args.cache, args.jobs)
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
