"""The statuses of the fits in the paper's simulation, over several draws of the covariates.

PYTHONPATH=tests/support python tests/benchmarks/paper_statuses.py
    [--draws 10] [--replicates 400] [--jobs -1]
"""

import argparse

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from paper_design import RHO, TRUTH, covariates, gee, logit

import clmodel as cl

MODELS = {"CompoundLogit": (logit, "exchangeable"), "CompoundGEE": (gee, "quasi")}


def statuses(seed, replicates):
    counts = {}
    for name, (make, cov_type) in MODELS.items():
        model = make(np.zeros(200), *covariates(200, seed))
        for penalty in (0, 0.1, "weak"):
            study = cl.simulation_study(
                model, TRUTH, replicates, rho=RHO, rng=seed, cov_type=cov_type, penalty=penalty
            )
            counts[name, str(penalty)] = study.status_counts
    return pd.DataFrame(counts).T


def report(title, counts, total):
    share = counts / total
    error = np.sqrt(share * (1 - share) / total)
    cells = share.map("{:.2%}".format) + error.map(lambda x: f" ({100 * x:.2f})")
    print(f"\n{title}, of {total} replicates (Monte Carlo SE)\n{cells.to_string()}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=10)
    parser.add_argument("--replicates", type=int, default=400, help="for each draw")
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    parts = Parallel(args.jobs)(delayed(statuses)(s, args.replicates) for s in range(args.draws))
    report("Status", sum(parts), args.draws * args.replicates)


if __name__ == "__main__":
    main()
