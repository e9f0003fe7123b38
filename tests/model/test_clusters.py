"""How clusters are labelled and ordered never changes a fit."""

import tracemalloc

import clustered
import dense
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import clmodel as cl

DATA = clustered.sample(90, seed=3)
FITS = {
    "cluster": lambda d, g="g": clustered.logit(d, groups=g).fit(cov_type="cluster"),
    "sandwich": lambda d, g="g": clustered.logit(d, groups=g).fit(cov_type="exchangeable"),
    "exchangeable": lambda d, g="g": clustered.gee(d, groups=g).fit(cov_type="bias_reduced"),
    "ar1": lambda d, g="g": clustered.gee(d, groups=g, cov_struct="ar1", time="t").fit(),
}
every_fit = pytest.mark.parametrize("fit", FITS.values(), ids=FITS)


def assert_same(res, expected):
    assert_allclose([res.rho, *res.params], [expected.rho, *expected.params], atol=1e-7)
    assert_allclose(res.cov_params(), expected.cov_params(), atol=1e-7)
    for name in ("fittedvalues", "resid_pearson"):
        ours, theirs = getattr(res, name), getattr(expected, name)
        assert_allclose(ours[theirs.index], theirs, atol=1e-6)


@every_fit
def test_row_order(fit):
    assert DATA.g.value_counts().min() == 1
    expected = fit(DATA.sort_values(["g", "t"]))
    for rows in (DATA, DATA.sort_values("z"), DATA.sort_values(["g", "t"], ascending=False)):
        assert_same(fit(rows), expected)


@every_fit
def test_labels(fit):
    expected, codes = fit(DATA), pd.factorize(DATA.g)[0]
    unused = pd.Categorical(DATA.g, ["none", *DATA.g.unique()])
    for labels in (codes * -7, codes / 4, list(DATA.g), unused, DATA.g.sort_values()):
        assert_same(fit(DATA, labels), expected)


@every_fit
def test_clusters_emptied_by_missing_values(fit):
    no_z, no_label = DATA.g.isin(["c000", "c041", "c089"]), DATA.w > 1.5
    holes = DATA.assign(z=DATA.z.mask(no_z), g=DATA.g.mask(no_label))
    expected = fit(DATA[~no_z & ~no_label])
    assert_same(fit(holes), expected)
    assert_same(fit(holes, holes.g.sort_index()), expected)


def test_a_series_of_times_is_aligned():
    res = clustered.gee(DATA, cov_struct="ar1", time=DATA.t.sort_index()).fit()
    assert_same(res, FITS["ar1"](DATA))


def test_single_rows_have_no_correlation():
    model = clustered.gee(DATA, groups=np.arange(len(DATA)), cov_struct=cl.Exchangeable(0.6))
    res, expected = model.fit(cov_type="quasi"), clustered.logit(DATA).fit()
    assert_allclose([res.params, res.bse], [expected.params, expected.bse], atol=1e-7)


@pytest.mark.parametrize("kind", ["exchangeable", "ar1"])
def test_many_blocks_of_rows(kind):
    # Copies of the clusters have the same root, and divide the covariance by their number.
    copies = pd.concat([DATA.assign(g=DATA.g + f"-{i}") for i in range(40)], ignore_index=True)
    struct = cl.AR1(0.3) if kind == "ar1" else cl.Exchangeable(0.3)
    res, once = (clustered.gee(d, cov_struct=struct, time="t").fit() for d in (copies, DATA))
    assert_allclose([res.params, res.bse * np.sqrt(40)], [once.params, once.bse], rtol=1e-6)
    sizes = DATA.g.value_counts()
    pairs = (sizes - 1).sum() if kind == "ar1" else (sizes * (sizes - 1) / 2).sum()
    res, once = (clustered.gee(d, cov_struct=kind, time="t").fit() for d in (copies, DATA))
    assert res.rho == pytest.approx(once.rho * (pairs - 4) / (pairs - 4 / 40), rel=1e-6)


@pytest.mark.parametrize("struct", [cl.Exchangeable(1e-4), cl.AR1(0.2)])
def test_one_cluster_of_100_000_rows(struct):
    n, rng, rho = 100_000, np.random.default_rng(0), struct.rho
    z, ones = rng.uniform(-3, 3, n), np.ones(n)
    mean = dense.asymptote_mean(ones, ones, ones, biomarker=z)
    y = (rng.random(n) < mean(np.array([1.0, 0.0, -1.5, 1.0]))) * 1
    tracemalloc.start()
    try:
        model = cl.CompoundGEE(y, None, ones, biomarker=z, cov_struct=struct, time=np.arange(n))
        res = model.fit(cov_type="quasi")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1000 * n

    theta = res.params.to_numpy()
    p = mean(theta)
    both = np.column_stack([dense.jacobian(mean, theta), y - p]) / np.sqrt(p * (1 - p))[:, None]
    if isinstance(struct, cl.AR1):
        white = np.vstack([both[:1], (both[1:] - rho * both[:-1]) / np.sqrt(1 - rho**2)])
    else:
        centre = both.mean(0)
        white = (both - centre) / np.sqrt(1 - rho) + centre / np.sqrt(1 + (n - 1) * rho)
    cov = np.linalg.inv(white[:, :4].T @ white[:, :4])
    assert_allclose(res.bse, np.sqrt(np.diag(cov)), rtol=1e-6)
    assert_allclose(cov @ white[:, :4].T @ white[:, 4] / res.bse, 0, atol=1e-6)
