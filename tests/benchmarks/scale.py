"""How time and memory grow with the rows, the parameters and the clusters.

PYTHONPATH=tests/support python tests/benchmarks/scale.py

Each line is a job at two sizes in the same run. Memory is the peak that is allocated beyond the
inputs, traced in a separate pass so that tracing does not slow the timed one.
"""

import time
import tracemalloc

import numpy as np
from paper_design import TRUTH, covariates, gee, logit, sample

import clmodel as cl


def rows(n):
    y, z, x, _ = sample(n, 0, rho=0)
    return lambda: logit(y, z, x).fit().get_prediction().summary_frame(), (y, z, x)


def parameters(count, n=100_000):
    z, x, _ = covariates(n, 0)
    rng = np.random.default_rng(1)
    extra = (count - 6) // 2
    x = np.column_stack([x, rng.normal(size=(n, extra))])
    truth = np.concatenate(
        [TRUTH[:4], rng.normal(0, 0.1, extra), TRUTH[4:], rng.normal(0, 0.1, extra)]
    )
    y = logit(np.zeros(n), z, x).simulate(truth, rng=rng)[0].astype(float)
    return lambda: logit(y, z, x).fit().bse, (y, z, x)


def one_cluster(n):
    y, z, x, groups = sample(n, 0, cluster=n, rho=0)

    def work():
        options = {"biomarker": z, "lower": x, "upper": x, "cov_struct": cl.Exchangeable(0.01)}
        return cl.CompoundGEE(y, None, groups, **options).fit(cov_type="quasi").bse

    return work, (y, z, x, groups)


def clusters(count):
    inputs = sample(2 * count, 0, cluster=2)
    return lambda: gee(*inputs).fit().bse, inputs


def measure(job, size):
    work, inputs = job(size)
    times = []
    for _ in range(3):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(times), peak, sum(x.nbytes for x in inputs)


def main():
    for name, job, sizes in (
        ("rows, fit and bands", rows, (1_000_000, 10_000_000)),
        ("parameters, 100,000 rows", parameters, (10, 50)),
        ("rows in one cluster", one_cluster, (10_000, 100_000)),
        ("clusters of 2", clusters, (50_000, 500_000)),
    ):
        (before, small, _), (after, peak, inputs) = (measure(job, size) for size in sizes)
        print(
            f"{sizes[0]:,} to {sizes[1]:,} {name}: time x{after / before:.1f} ({after:.2f} s), "
            f"memory x{peak / small:.1f} ({peak / 1e6:.0f} MB, {peak / inputs:.2f} of the inputs)"
        )


if __name__ == "__main__":
    main()
