"""The paper's simulation study, beside the paper's own table.

PYTHONPATH=tests/support python tests/benchmarks/paper_study.py [--replicates 50000] [--jobs -1]

As in the paper, one draw of the covariates serves all replicates, and each is fitted by
exchangeable estimating equations with the model-based covariance.
"""

import argparse
import time

import numpy as np
import pandas as pd
from paper_design import RHO, TRUTH, covariates, gee

import clmodel as cl

ROWS = ["mean", "sd", "se_q01", "se_q25", "se_q50", "se_q75", "se_q99", "coverage", "z_above_5"]
# The paper's simulation table, by its lambda. inf stands for "over a thousand".
PAPER = {
    0.0: [
        [3.107, 0.001, -1.528, 0.170, 1.093, -2.212],
        [1.088, 0.144, 4.345, 1.173, 4.644, 1.336],
        [0.581, 0.013, 0.295, 0.414, 0.293, 0.377],
        [0.944, 0.049, 0.356, 0.489, 0.372, 0.458],
        [1.239, 0.074, 0.393, 0.529, 0.419, 0.499],
        [1.706, 0.109, 0.458, 0.594, 0.505, 0.574],
        [np.inf, np.inf, 3.806, 3.957, 4.834, 4.805],
        [0.973, 0.857, 0.968, 0.957, 0.972, 0.961],
        [0.0, 0.02159, 0.0, 0.0, 0.0, 0.0],
    ],
    0.1: [
        [2.478, -0.052, -1.271, 0.101, 0.976, -1.834],
        [5.439, 3.445, 8.060, 8.408, 8.902, 7.916],
        [0.582, 0.029, 0.305, 0.418, 0.299, 0.371],
        [0.860, 0.077, 0.362, 0.490, 0.367, 0.444],
        [1.009, 0.107, 0.401, 0.530, 0.407, 0.479],
        [1.174, 0.150, 0.478, 0.599, 0.476, 0.538],
        [1.813, 0.432, 1.075, 1.048, 0.929, 0.896],
        [0.950, 0.951, 0.974, 0.965, 0.971, 0.961],
        [0.00834, 0.00880, 0.00546, 0.00522, 0.00518, 0.00552],
    ],
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=50_000)
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    model = gee(np.zeros(200), *covariates(200, seed=0))
    # The authors' program doubles the penalty that their equations state.
    for penalty, theirs in ((0.0, 0.0), (0.1, 0.1), (0.2, 0.1)):
        start = time.perf_counter()
        study = cl.simulation_study(
            model,
            TRUTH,
            args.replicates,
            rho=RHO,
            rng=1,
            n_jobs=args.jobs,
            cov_type="quasi",
            penalty=penalty,
        )
        print(f"\npenalty={penalty}, in {time.perf_counter() - start:.0f} s\n{study}")
        print(f"\nThe paper, lambda={theirs}")
        print(pd.DataFrame(PAPER[theirs], ROWS, model.exog_names).to_string(float_format="%.3f"))


if __name__ == "__main__":
    main()
