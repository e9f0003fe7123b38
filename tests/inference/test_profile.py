"""Profile intervals, against SciPy's maxima of a likelihood written out here."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import expit, logit, xlogy
from scipy.stats import chi2

import clmodel as cl

CUTOFF = chi2.ppf(0.95, 1)


def table(z, y, m):
    return pd.DataFrame({"z": np.asarray(z, dtype=float), "y": y, "m": m})


SMOOTH = table(range(9), [10, 13, 18, 33, 52, 71, 80, 87, 86], 100)
PLATEAU = table(range(1, 20), [0] * 5 + [1, 3, 5, 9, 13, 14, 15, 14, 15, 16, 15, 14, 14, 15], 100)
CONTROLS = table(
    [-np.inf, *np.log(31.25 * 2.0 ** np.arange(6))],
    [2, 3, 6, 8, 12, 13, 15],
    [15, 15, 15, 16, 17, 15, 15],
)
STEP = table(range(1, 9), [4, 4, 4, 7, 16, 16, 16, 16], 20)
SEPARATED = table(range(1, 9), [0] * 4 + [20] * 4, 20)
FLAT = table(range(1, 9), [8, 9, 7, 8, 9, 8, 7, 9], 20)


def model(data, biomarker="z", **options):
    return cl.CompoundLogit.from_formula("y ~ z", data, trials="m", biomarker=biomarker, **options)


def at_limit(data, **options):
    with pytest.warns(cl.FitWarning):
        return model(data, **options).fit()


def deviance(data, params, linear=False, penalty=0.0):
    z, y, m = data
    a, b, low, high = params
    eta = a + b * z if linear else np.exp(np.clip(a, -30, 30)) * (z - b)
    p, q = (expit(s * low) * expit(-eta) + expit(s * high) * expit(eta) for s in (1, -1))
    ridge = penalty * np.square(params).sum() if penalty else 0.0
    return ridge - 2 * (xlogy(y, p + 1e-300) + xlogy(m - y, q + 1e-300)).sum()


def lowest(data, build, starts, **options):
    """The least deviance of the parameters that `build` makes from the free ones."""
    data = data[["z", "y", "m"]].to_numpy(float).T
    return min(minimize(lambda x: deviance(data, build(x), **options), s).fun for s in starts)


def starts_for(res, linear=False):
    z = res._fit.model.data.frame.z
    middle = np.median(z)
    low, high = np.clip(res.params.iloc[2:], -4, 4)
    curves = [(1.0, middle), (4.0, middle - 0.3)]
    return [[*([-s * c, s] if linear else [np.log(s), c]), low, high] for s, c in curves]


def fall(res, data, j, value, **options):
    starts = starts_for(res, options.get("linear", False))
    held = lowest(data, lambda x: np.insert(x, j, value), np.delete(starts, j, 1), **options)
    return held - lowest(data, lambda x: x, starts, **options)


@pytest.mark.parametrize("linear", [False, True])
@pytest.mark.parametrize("penalty", [0.0, 0.5])
def test_ends_are_at_the_cutoff(linear, penalty):
    res = model(SMOOTH, None if linear else "z").fit(penalty=penalty or None)
    ends = res.conf_int(0.1, method="profile").to_numpy()
    assert ((ends[:, 0] < res.params) & (res.params < ends[:, 1])).all()
    for (j, _), end in np.ndenumerate(ends):
        found = fall(res, SMOOTH, j, end, linear=linear, penalty=penalty)
        assert_allclose(found, chi2.ppf(0.9, 1), atol=1e-3)


@pytest.mark.parametrize(
    ("data", "unbounded"),
    [(PLATEAU, [(2, 0)]), (CONTROLS, [(3, 1)]), (SEPARATED, [(0, 1), (2, 0), (3, 1)])],
)
def test_fits_at_a_limit(data, unbounded):
    res = at_limit(data)
    for (j, side), end in np.ndenumerate(res.conf_int(method="profile").to_numpy()):
        if (j, side) in unbounded:
            assert end == [-np.inf, np.inf][side]
            assert fall(res, data, j, [-20, 20][side]) < CUTOFF
        elif data is SEPARATED and j == 1:
            assert_allclose(end, [4, 5][side], atol=1e-3)
        else:
            assert_allclose(fall(res, data, j, end), CUTOFF, atol=5e-3)


def test_step_in_both_forms():
    res = at_limit(STEP)
    ends = res.conf_int(method="profile").to_numpy()
    linear = at_limit(STEP, biomarker=None).conf_int(method="profile").to_numpy()
    assert_allclose(fall(res, STEP, 0, ends[0, 0]), CUTOFF, atol=5e-3)
    assert ends[0, 1] == -linear[0, 0] == np.inf
    assert_allclose(linear[1:], [np.exp(ends[0]), *ends[2:]], rtol=1e-3)


def test_flat_response_bounds_nothing():
    assert_allclose(at_limit(FLAT).conf_int(method="profile"), [[-np.inf, np.inf]] * 4)


def test_ordered_asymptotes_may_meet():
    # In the linear form, lower is at most upper: its best upper end has the curve flat.
    res = at_limit(FLAT, biomarker=None)
    ends = res.conf_int(cols=[2, 3], method="profile").to_numpy()
    data = FLAT.to_numpy(float).T
    # The highest likelihood is that of a step before the last row.
    top = -deviance(data, [10, 7.5, logit(56 / 140), logit(9 / 20)]) / 2
    for end in (ends[0, 1], ends[1, 0]):
        assert_allclose(deviance(data, [0, 0, end, end]) + 2 * top, CUTOFF, atol=1e-3)


@pytest.mark.parametrize("height", [{"relative": 0.9}, {"absolute": 0.6}])
def test_level(height):
    res = model(SMOOTH).fit()
    row = res.biomarker_level(**height, method="profile").iloc[0]
    top = lowest(SMOOTH, lambda x: x, [res.params])
    for end in (row.ci_lower, row.ci_upper):

        def build(x, end=end):
            low, high = expit(x[1:])
            share = height.get("relative") or np.clip((0.6 - low) / (high - low), 1e-9, 1 - 1e-9)
            return np.insert(x, 1, end - logit(share) / np.exp(x[0]))

        found = lowest(SMOOTH, build, [np.delete(res.params, 1)])
        assert_allclose(found - top, CUTOFF, atol=1e-3)


def test_level_is_unbounded_if_the_asymptote_may_be_below_it():
    res = model(SMOOTH).fit()
    assert expit(res.conf_int(method="profile").iloc[3, 0]) < 0.85 < expit(res.params.iloc[3])
    row = res.biomarker_level(absolute=0.85, method="profile").iloc[0]
    assert 5 < row.ci_lower < row.estimate < row.ci_upper == np.inf


def test_trace():
    res = model(SMOOTH).fit()
    trace = res.profile("threshold.Intercept")
    assert_allclose(trace.statistic.iloc[[0, -1]], chi2.ppf(0.995, 1), atol=1e-3)
    for row in trace.iloc[[10, 45]].itertuples():
        assert_allclose(row.statistic, fall(res, SMOOTH, 1, row.value), atol=1e-4)
    with pytest.raises(ValueError, match="finite"):
        res.profile("threshold.Intercept", [np.nan])


def test_constraints():
    res = model(SMOOTH).fit_constrained("lower.Intercept = -2")
    fixed = model(SMOOTH, lower=expit(-2)).fit().conf_int(method="profile")
    assert_allclose(res.conf_int(method="profile"), np.insert(fixed, 2, -2, axis=0), atol=1e-4)
    with pytest.raises(ValueError, match="fixed"):
        res.profile("lower.Intercept")


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_units_and_expanded_rows(unit):
    rows = SMOOTH.loc[SMOOTH.index.repeat(100)]
    rows = rows.assign(y=(rows.groupby(level=0).cumcount() < rows.y) * 1, z=unit * rows.z)
    ends = cl.CompoundLogit.from_formula("y ~ z", rows).fit().conf_int(method="profile")
    expected = model(SMOOTH, None).fit().conf_int(method="profile")
    assert_allclose(ends.mul([1, unit, 1, 1], axis=0), expected, rtol=1e-4)


@pytest.mark.parametrize("cov_type", ["exchangeable", "cluster", "gee"])
def test_clusters_scale_the_cutoff(cov_type):
    rng = np.random.default_rng(1)
    child, z = np.repeat(np.arange(150), 4), rng.uniform(-4, 4, 600)
    y = rng.binomial(1, 0.2 + 0.6 * expit(3 * z) + rng.choice([-0.19, 0.19], 150)[child])
    data = table(z, y, 1).assign(child=child)
    grouped = cl.CompoundLogit.from_formula("y ~ z", data, biomarker="z", groups="child")
    plain = grouped.fit()
    if cov_type == "exchangeable":
        res = adjusted = grouped.fit(cov_type=cov_type)
    else:
        gee = {"formula": "y ~ z", "groups": "child", "data": data, "biomarker": "z"}
        adjusted = cl.CompoundGEE.from_formula(**gee, cov_struct="independence").fit()
        res = (
            cl.CompoundGEE.from_formula(**gee).fit()
            if cov_type == "gee"
            else grouped.fit(cov_type=cov_type)
        )
    effect = (adjusted.bse.iloc[3] / plain.bse.iloc[3]) ** 2
    assert effect > 1.05
    for end in res.conf_int(cols=["upper.Intercept"], method="profile").iloc[0]:
        assert_allclose(fall(plain, data, 3, end), effect * CUTOFF, atol=1e-3)


def test_steps_in_two_groups_bound_their_difference():
    z, x = np.tile(np.arange(1.0, 9), 2), np.repeat([0, 1], 8)
    z[3:5] = 4.49, 4.51
    data = table(z, np.where(z > 4.5 + 2 * x, 18, 2), 20).assign(x=x)
    with pytest.warns(cl.FitWarning):
        res = cl.CompoundLogit.from_formula("y ~ x", data, trials="m", biomarker="z").fit()
    ends = res.conf_int(cols=["threshold.x"], method="profile")
    assert_allclose(ends, [[6 - 4.51, 7 - 4.49]], atol=5e-3)


@pytest.mark.filterwarnings("ignore::clmodel.FitWarning")
@pytest.mark.parametrize("seed", [1, 2, 4, 5])
def test_no_step_inside_the_cutoff_is_left_out(seed):
    """Every step's likelihood has a closed form, so all of them can be tried."""
    rng = np.random.default_rng(seed)
    z = np.sort(rng.normal(size=70))
    y = rng.binomial(1, 0.15 + 0.7 * expit(3 * z))
    res = model(table(z, y, 1), "z" if seed % 2 else None).fit()
    ends = res.conf_int(method="profile").to_numpy()
    assert not np.isnan(ends).any()
    assert not ((res.params < ends[:, 0]) | (res.params > ends[:, 1])).any()
    level = res.threshold(method="profile").iloc[0]
    steps = []
    for cut in range(1, 70):
        sides = y[:cut], y[cut:]
        rates = np.array([side.mean() for side in sides])
        value = sum(xlogy(x, x.mean()).sum() + xlogy(1 - x, 1 - x.mean()).sum() for x in sides)
        steps.append((value, cut, rates))
    # The reported fit may be a curve that falls a little short of the best step.
    top, tried = max(res.llf, *(step[0] for step in steps)), 0
    for value, cut, rates in steps:
        if 2 * (top - value) < CUTOFF:
            tried += 1
            assert ends[0 if seed % 2 else 1, 1] == np.inf
            assert ((expit(ends[2:, 0]) <= rates) & (rates <= expit(ends[2:, 1]))).all()
            assert level.ci_lower < z[cut - 1] + 1e-3
            assert level.ci_upper > z[cut] - 1e-3
    assert tried


@pytest.mark.filterwarnings("ignore::clmodel.FitWarning")
@pytest.mark.parametrize("biomarker", ["z", None])
def test_a_slope_is_unbounded_only_where_a_step_fits(biomarker):
    data = table(range(1, 7), [2, 3, 6, 13, 17, 18], 20)
    res = model(data, biomarker).fit()
    fitted = res.predict()
    top = (xlogy(data.y, fitted) + xlogy(data.m - data.y, 1 - fitted)).sum()
    for place, fits in [(3.4, True), (1.4, False), (5.5, False)]:
        sides = data.groupby(data.z > place).sum()
        rate = sides.y / sides.m
        step = (xlogy(sides.y, rate) + xlogy(sides.m - sides.y, 1 - rate)).sum()
        assert (2 * (top - step) < chi2.ppf(0.999, 1)) == fits
        effect = res.get_margeff(at={"z": [place]}, interval="profile", alpha=0.001)
        assert np.isinf(effect.ci_upper.iloc[0]) == fits


@pytest.mark.filterwarnings("ignore::clmodel.FitWarning")
def test_a_rho_over_one_counts_each_cluster_as_one_trial():
    data = table([1, 2, 3, 4] * 3, [2, 0, 0, 2, 2, 0, 2, 0, 2, 2, 0, 0], 2).assign(tank=range(12))
    clustered = model(data, None, lower=0, upper=1, groups="tank").fit()
    single = model(data.assign(y=data.y // 2, m=1), None, lower=0, upper=1).fit()
    assert_allclose(*(x.conf_int(method="profile") for x in (clustered, single)), rtol=1e-3)
