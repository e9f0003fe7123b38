"""Time for a fit with its interval, as a ratio to pybmds' fit with its limits.

python tests/benchmarks/interval_speed.py [--rounds 5] [--assays 40] [--seed 0]

Both start from a seven-row table and bound the dose with 10% extra risk. With the upper asymptote
at 1 the peer is pybmds' log-logistic model, and with it free its dichotomous Hill model. Times are
the least processor time of the rounds, on one thread. Three set tables come first, and then
seeded random assays, for which only the profile is timed.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
import pybmds
from pybmds.models import dichotomous
from scipy.special import expit
from threadpoolctl import threadpool_limits

import clmodel as cl

DOSES, TRIALS = [0, 1, 2, 4, 8, 16, 32], 20
TABLES = {
    "smooth": [1, 2, 3, 7, 12, 17, 18],
    "no control deaths": [0, 0, 1, 2, 5, 14, 20],
    "separated": [1, 0, 0, 0, 20, 20, 20],
}
MODELS = {
    "upper=1": ({"upper": 1}, dichotomous.LogLogistic),
    "both free": ({}, dichotomous.DichotomousHill),
}
# The band is timed at as many doses as a plot draws, without the drawing.
GRID = {"dose": np.geomspace(0.5, 32, 200)}
WORKS = {
    "profile": (1, lambda res: res.biomarker_level(relative=0.1, method="profile")),
    "calibrated": (30, lambda res: res.biomarker_level(relative=0.1, method="calibrated")),
    "band": (20, lambda res: res.get_prediction(GRID).summary_frame(method="profile")),
}


def random_assay(rng):
    """Return the deaths in an assay with a gentle to very steep curve, anywhere among the doses."""
    lower, upper = rng.uniform(0, 0.15), rng.choice([0.8, 1])
    slope, ed50 = np.exp(rng.uniform(np.log([1.5, 2]), np.log([8, 16])))
    rise = np.append(0, expit(slope * np.log(np.array(DOSES[1:]) / ed50)))
    return rng.binomial(TRIALS, lower + (upper - lower) * rise).tolist()


def random_ratios(count, seed):
    rng, rows = np.random.default_rng(seed), []
    for y in (random_assay(rng) for _ in range(count)):
        for model, (options, peer_model) in MODELS.items():
            status, peer, (ours,) = seconds(y, options, peer_model, 2, ["profile"])
            rows.append({"model": model, "status": status, "ratio": ours / peer})
    return pd.DataFrame(rows)


def seconds(y, options, peer_model, rounds, names=tuple(WORKS)):
    """Return the peer's time and that of each work, taking turns so that load slows all alike."""

    def peer():
        data = pybmds.DichotomousDataset(doses=DOSES, ns=[TRIALS] * len(y), incidences=y)
        peer_model(data).execute()

    def fit():
        return cl.CompoundLogit.from_formula(
            "y ~ 1", {"dose": DOSES, "y": y}, trials=TRIALS, biomarker="np.log(dose)", **options
        ).fit()

    works = [peer, *(lambda ask=ask: ask(fit()) for _, ask in map(WORKS.get, names))]
    best = np.full(len(works), np.inf)
    for _ in range(rounds):
        for i, work in enumerate(works):
            start = time.process_time()
            work()
            best[i] = min(best[i], time.process_time() - start)
    return fit().status, best[0], best[1:]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--assays", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0)
    args, rows = parser.parse_args(), {}
    warnings.simplefilter("ignore", cl.FitWarning)
    with threadpool_limits(1):
        for model, (options, peer_model) in MODELS.items():
            for table, y in TABLES.items():
                status, peer, ours = seconds(y, options, peer_model, args.rounds)
                ratios = dict(zip(WORKS, ours / peer))
                rows[model, table] = {"status": status, "pybmds (ms)": 1000 * peer, **ratios}
        assays = random_ratios(args.assays, args.seed)
    found = pd.DataFrame.from_dict(rows, orient="index")
    print(found.round(2).to_string())
    for name, (target, _) in WORKS.items():
        ratios = found[name]
        print(
            f"{name}: median {ratios.median():.2f}, worst {ratios.max():.2f}; "
            f"{(ratios <= target).sum()} of {len(ratios)} meet the target of {target}"
        )
    print(assays.groupby(["model", "status"]).ratio.agg(["size", "median", "max"]).round(2))
    print(f"random assays: {(assays.ratio <= 1).sum()} of {len(assays)} meet the target of 1")


if __name__ == "__main__":
    main()
