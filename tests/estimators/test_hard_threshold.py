import copy
import io
import pickle
from itertools import combinations

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import expit, xlogy
from scipy.stats import binom

import clmodel as cl
from clmodel._core.hard_threshold import scan as step_scan

from_formula = cl.HardThreshold.from_formula


def sample(n=160, seed=0, levels=(0.9, -1.0), digits=1):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"z": rng.normal(size=n).round(digits), "x": rng.normal(size=n)})
    data["a"], data["b"] = rng.integers(2, size=n), rng.choice(list("pqr"), n)
    data["g"] = np.arange(n) // 4
    data["y"] = 1 * (rng.random(n) < expit(np.where(data.z < 0.2, *levels) + 0.4 * data.x))
    return data


def glm(formula, data, **options):
    return sm.GLM.from_formula(f"y ~ {formula}", data, family=sm.families.Binomial()).fit(
        tol=1e-12, **options
    )


def bernoulli(y, p):
    return (xlogy(y, p) + xlogy(1 - y, 1 - p)).sum()


def two_means(y, z, cut):
    return sum(bernoulli(part, part.mean()) for part in (y[z < cut], y[z >= cut]) if len(part))


@pytest.mark.parametrize(("lower", "upper"), [("1", "1"), ("a", "b"), ("x", "x + a"), (0.7, "x")])
def test_agrees_with_a_glm_on_each_side_of_every_cut(lower, upper):
    data = sample()
    res = from_formula("y ~ z", data, lower=lower, upper=upper).fit(min_share=0.3)
    cuts = [c for c in np.unique(data.z) if 48 <= (data.z < c).sum() <= 112]
    fits, expected = {}, {}
    for cut in cuts:
        sides = [(lower, data[data.z < cut]), (upper, data[data.z >= cut])]
        fits[cut] = [glm(*side) for side in sides if isinstance(side[0], str)]
        expected[cut] = sum(fit.llf for fit in fits[cut])
        expected[cut] += 0 if isinstance(lower, str) else bernoulli(sides[0][1].y, lower)
    assert res.profile().to_dict() == pytest.approx(expected, abs=1e-7)
    best = max(expected, key=expected.get)
    assert res.cut_gap == (data.z[data.z < best].max(), best) == (res.cut_gap[0], res.cut)
    assert res.aic == pytest.approx(-2 * expected[best] + 2 * len(res.params) + 2)
    assert_allclose(res.params, np.concatenate([fit.params for fit in fits[best]]), atol=1e-7)
    assert_allclose(res.conf_int(0.1), np.vstack([f.conf_int(0.1) for f in fits[best]]), atol=1e-5)
    assert_allclose(res.predict(data)[data.z >= best], fits[best][-1].fittedvalues, atol=1e-7)


@pytest.mark.parametrize(("efficacy", "exposure"), [("1", "1"), ("a", "a"), ("1", "x")])
def test_efficacy_agrees_with_scipy(efficacy, exposure):
    data = sample()
    model = from_formula("y ~ z", data, compound="efficacy", efficacy=efficacy, exposure=exposure)
    res = model.fit(min_share=0.3)
    first, second = (glm(formula, data).model.exog for formula in (efficacy, exposure))
    y, z, k = data.y.to_numpy(), data.z.to_numpy(), first.shape[1]

    def loss(b, cut):
        return -bernoulli(y, expit(second @ b[k:]) * (1 - expit(first @ b[:k]) * (z >= cut)))

    fits = {cut: minimize(loss, np.zeros(len(res.params)), (cut,)) for cut in res.profile().index}
    assert_allclose(res.profile(), [-fit.fun for fit in fits.values()], atol=1e-5)
    assert_allclose(res.params, fits[res.cut].x, atol=1e-3)


@pytest.mark.parametrize("compound", ["asymptote", "efficacy"])
def test_own_compound_by_newton_matches_the_closed_form_at_every_cut(compound):
    # At the outer cuts the levels are at 0 or 1, which must not trap the warm starts.
    data = sample(300, digits=2, levels=(0.6, -0.6))
    built_in = from_formula("y ~ z", data, compound=compound).compound
    own, options = (
        cl.Compound(built_in.func, built_in.names),
        dict.fromkeys(built_in.names[1:], "a"),
    )
    closed, newton = (
        from_formula("y ~ z", data, compound=c, **options).fit(min_share=0) for c in (compound, own)
    )
    assert_allclose(newton.profile(), closed.profile(), atol=1e-6)
    assert newton.cut_interval() == closed.cut_interval()


def test_coarse_search_finds_what_the_full_one_does(monkeypatch):
    model = from_formula("y ~ z", sample(500, digits=6), lower="x", upper="x")
    full = model.fit()
    monkeypatch.setattr(step_scan, "_BUDGET", 0)
    coarse = model.fit()
    assert (coarse.cut, coarse.cut_interval()) == (full.cut, full.cut_interval())
    assert 1e-6 < (full.profile() - coarse.profile()).max() < 0.2
    assert "coarse" in str(coarse.summary()) and "coarse" not in str(full.summary())


def test_cluster_covariance_is_that_of_a_glm():
    data = sample()
    res = from_formula("y ~ z", data, lower="x", upper="x", groups="g").fit()
    data["s"] = data.z >= res.cut
    fit = glm("0 + s + s:x", data, cov_type="cluster", cov_kwds={"groups": data.g})
    order = [0, 2, 1, 3]
    assert_allclose(res.cov_params(), fit.cov_params().iloc[order, order], atol=1e-8)


@pytest.mark.parametrize("options", [{}, {"lower": "a", "upper": "a", "groups": "g"}])
def test_counts_row_order_and_jobs_change_nothing(options):
    data = sample(400, digits=0, levels=(0.2, -0.2)).assign(g=lambda d: d.g % 20)
    table = data.groupby(["z", "a", "g"]).y.agg(y="sum", n="size").reset_index()
    rows, shuffled, counts = (
        from_formula("y ~ z", d, trials=trials, **options).fit()
        for d, trials in ((data, None), (data.sample(frac=1, random_state=0), None), (table, "n"))
    )
    for other in (shuffled, counts):
        assert (other.cut, other.cut_interval()) == (rows.cut, rows.cut_interval())
        assert_allclose(other.conf_int(), rows.conf_int(), atol=1e-8)
        assert other.test_threshold(150, rng=1)[:2] == pytest.approx(
            rows.test_threshold(150, rng=1)[:2]
        )
    assert counts.llf == pytest.approx(binom.logpmf(table.y, table.n, counts.predict()).sum())
    with joblib.parallel_config(backend="threading"):
        assert rows.test_threshold(250, rng=1, n_jobs=2) == rows.test_threshold(250, rng=1)


def test_arrays_match_formulas():
    data = sample()
    expected = from_formula("y ~ 1", data, biomarker="z", upper="x").fit()
    upper = sm.add_constant(data.x.to_numpy())
    for exog, biomarker in ((data.z, None), (sm.add_constant(data.z), None), (None, data.z)):
        res = cl.HardThreshold(data.y, exog, biomarker=biomarker, upper=upper).fit()
        assert res.cut == expected.cut
        assert_allclose(res.predict(), expected.predict())


def test_dose_zero_is_below_the_cut():
    table = {"dose": [0, 1, 2, 4], "y": [2, 30, 29, 31]}
    res = from_formula("y ~ np.log(dose)", table, trials=40).fit()
    assert res.cut_gap == res.cut_interval() == (-np.inf, 0.0)
    assert_allclose(res.predict({"dose": [0, 0.99, 1, np.nan]}), [0.05, 0.05, 0.75, np.nan])


def test_a_level_at_zero_is_a_limit():
    data = sample()
    data.loc[(data.z >= 0.2) & (data.a == 1), "y"] = 0
    with pytest.warns(cl.FitWarning, match="no Wald interval for upper.a"):
        res = from_formula("y ~ z", data, upper="a").fit()
    rest = glm("1", data[(data.z >= res.cut) & (data.a == 0)])
    assert res.at_boundary == ["upper.a"] and res.params["upper.a"] == -np.inf
    assert_allclose(res.bse[1:], [rest.bse.iloc[0], np.nan], rtol=1e-5)
    assert res.predict({"z": [3], "a": [1]})[0] == 0


def test_a_category_unseen_on_one_side_is_undetermined():
    data = sample()
    data.loc[data.z > -0.8, "a"] = 0
    with pytest.warns(cl.FitWarning, match="do not determine upper.a"):
        res = from_formula("y ~ z", data, upper="a").fit()
    mean = data.y[data.z >= res.cut].mean()
    assert_allclose(res.predict({"z": [3, 3], "a": [0, 1]}), [mean, np.nan])


@pytest.mark.parametrize("upper", ["1", "x"])
def test_a_level_fixed_at_zero_rules_cuts_out(upper):
    data = sample(levels=(-50, 0))
    res = from_formula("y ~ z", data, lower=0, upper=upper).fit()
    first = data.z[data.y == 1].min()
    assert res.cut == first and np.isneginf(res.profile()[lambda s: s.index > first]).all()
    assert res.test_threshold(19, rng=0).pvalue == 0.05


def test_warns_of_a_flat_fit_and_of_an_excluded_cut():
    with pytest.warns(cl.FitWarning, match="can only fall"):
        res = from_formula(
            "y ~ z", {"z": [1, 2, 3], "y": [2, 5, 8]}, trials=9, compound="efficacy"
        ).fit()
    assert res.cut_interval() == (-np.inf, np.inf) and res.test_threshold(9, rng=0).pvalue == 1
    table = {"z": [1, 2, 3], "y": [100, 110, 19], "n": [500, 500, 20]}
    with pytest.warns(cl.FitWarning, match="z = 3 fits far better"):
        assert from_formula("y ~ z", table, trials="n").fit().cut == 2


def test_profile_interval_uses_the_change_point_cutoff():
    data = sample(300, digits=3)
    res, values = from_formula("y ~ z", data).fit(), np.unique(data.z)
    drop = np.array([2 * (res.llf - two_means(data.y.values, data.z.values, c)) for c in values])
    inside = np.flatnonzero(drop <= 7.3523)
    assert res.cut_interval() == (values[inside[0] - 1], values[inside[-1]])


def test_copies_within_a_cluster_add_no_evidence():
    data = sample(300, digits=3, levels=(0.6, -0.6)).assign(g=range(300))
    once = from_formula("y ~ z", data).fit()
    copies = pd.concat([data] * 4, ignore_index=True)
    naive, clustered = (from_formula("y ~ z", copies, groups=g).fit() for g in (None, "g"))
    assert clustered.cut_interval() == once.cut_interval() != naive.cut_interval()
    widths = [np.ptp(r.cut_interval(method="bootstrap", rng=0)) for r in (once, clustered, naive)]
    assert widths[1] == pytest.approx(widths[0], rel=0.3) and widths[2] < 0.6 * widths[0]

    data["y"] = np.random.default_rng(0).permutation(data.y)
    once, clustered = (
        from_formula("y ~ z", d, groups=g).fit().test_threshold(rng=0)
        for d, g in ((data, None), (pd.concat([data] * 4, ignore_index=True), "g"))
    )
    assert clustered.pvalue == pytest.approx(once.pvalue, abs=0.04) and once.pvalue > 0.08


def test_permutation_pvalue_matches_full_enumeration():
    y, z = np.array([0, 0, 1, 0, 0, 0, 1, 1, 0, 1]), np.arange(10)

    def statistic(y):
        return 2 * (max(two_means(y, z, cut) for cut in range(3, 8)) - two_means(y, z, 0))

    every = np.array([statistic(1 * np.isin(z, ones)) for ones in combinations(z, 4)])
    test = cl.HardThreshold(y, z).fit(min_share=0.3).test_threshold(9999, rng=0)
    assert test.statistic == pytest.approx(statistic(y)) and test.method == "permutation"
    assert test.pvalue == pytest.approx(np.mean(every >= test.statistic - 1e-9), abs=0.015)


@pytest.mark.parametrize("formula", ["x", "I(x > 0)"])
def test_a_covariate_effect_is_not_taken_for_a_threshold(formula):
    rng, data = np.random.default_rng(1), sample(300)
    data["x"] = data.z + 0.8 * rng.normal(size=300)
    data["y"] = 1 * (rng.random(300) < expit(data.x if formula == "x" else np.sign(data.x)))
    res = from_formula("y ~ z", data, lower=formula, upper=formula).fit(min_share=0.25)
    test = res.test_threshold(19, rng=0)
    assert test.statistic == pytest.approx(2 * (res.llf - glm(formula, data).llf))
    assert test.pvalue > 0.05 >= from_formula("y ~ z", data).fit().test_threshold(19, rng=0).pvalue


def test_saving_copying_and_removing_data():
    data = sample()
    res = from_formula("y ~ z", data, lower="center(x)", groups="g").fit()
    text, file = str(res.summary()), io.BytesIO()
    assert "take the cut as known" in " ".join(text.split()) and "P>|z|" not in text
    for other in (copy.deepcopy(res), pickle.loads(pickle.dumps(res.model)).fit()):
        assert str(other.summary()) == text and other.profile().equals(res.profile())
    res.save(file, remove_data=True)
    bare = cl.load(io.BytesIO(file.getvalue()))
    assert str(bare.summary()) == text and bare.predict(data).equals(res.predict())
    assert data.x.to_numpy()[:1].tobytes() not in file.getvalue()
    for method in (bare.profile, bare.predict, bare.test_threshold, bare.cut_interval):
        with pytest.raises(ValueError, match="needs the data"):
            method()


def test_plot_draws_the_step():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    table = {"dose": [0, 1, 2, 4], "y": [2, 2, 30, 30]}
    res = from_formula("y ~ np.log2(dose)", table, trials=40).fit()
    assert res.plot(figure.subplots()) is figure
    drawn = [item for item in figure.axes[0].get_children() if item.get_gid() == "observed"]
    observed = np.concatenate([item.get_offsets() for item in drawn])
    assert_allclose(observed[1:], [[0, 0.05], [1, 0.75], [2, 0.75]])
    assert observed[0, 0] < 0 and observed[0, 1] == 0.05
    (step,) = (line for line in figure.axes[0].lines if line.get_gid() == "curve")
    assert_allclose(step.get_xydata()[-3:-1], [[1, 0.05], [1, 0.75]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: from_formula("y ~ z + x", d), "biomarker alone.*lower= or upper="),
        (lambda d: from_formula("y ~ x", d, biomarker="z"), "biomarker alone.*x, z"),
        (lambda d: cl.HardThreshold(d.y, d[["x", "z"]]), "exog must hold the biomarker alone"),
        (lambda d: from_formula("y ~ 1", d), "must name the biomarker"),
        (lambda d: from_formula("y ~ z", d.assign(z=1.0)), "only one value"),
        (lambda d: from_formula("y ~ z", d, lower="x + I(2 * x)"), "collinear"),
        (lambda d: from_formula("y ~ z", d).fit(min_share=5), "min_share must be"),
        (lambda d: from_formula("y ~ I(1 * (z > 1.3))", d).fit(min_share=0.2), "Lower min_share"),
        (lambda d: from_formula("y ~ z", d, lower=0).fit(), "lower=0.*impossible"),
        (lambda d: from_formula("y ~ z", d, groups="a").fit(), "too few clusters"),
        (lambda d: from_formula("y ~ z", d).fit().cut_interval(95), "alpha must be"),
        (lambda d: from_formula("y ~ z", d).fit().cut_interval(method="wald"), "method must be"),
        (lambda d: from_formula("y ~ z", d).fit().cut_interval(nrep=9), "method='bootstrap'"),
        (lambda d: from_formula("y ~ z", d).fit().test_threshold(0), "nrep must be"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(sample())
