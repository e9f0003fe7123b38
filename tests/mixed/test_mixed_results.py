"""A mixed fit's predictions, intervals, tests, resampling and saving."""

import copy
import io
import pickle

import numpy as np
import pandas as pd
import pytest
from mixed_data import GLMER, grid_loglike, mixed, normal_grid, observers
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from scipy.special import expit
from scipy.stats import chi2, t

import clmodel as cl

ENDS = ["ci_lower", "ci_upper"]
PLAIN = {"lower": 0, "upper": 1}
DATA = observers(3, subjects=10, n=15, sd=(0.5, 0.45, 0), **PLAIN)
BOTH = {"threshold": "1", "log_slope": "1"}
NEW = pd.DataFrame({"x": [1.0, 3.0, 9.0], "condition": [0, 1, 0]}, index=[5, 3, 4])


@pytest.fixture(scope="module")
def res():
    return mixed(DATA, **PLAIN).fit()


@pytest.fixture(scope="module")
def two():
    return mixed(DATA, random=BOTH, **PLAIN).fit()


def curve(params, rows, slope=0.0, place=0.0):
    a, b, c = np.asarray(params)[:3]
    z = np.log(np.asarray(rows["x"], float)) - c * np.asarray(rows["condition"])
    return expit(np.exp(a + slope) * (z - b - place))


def population(params, rows):
    first, second, correlation = np.asarray(params)[3:]
    cross = first * second * correlation
    effects, log_weights = normal_grid([[first**2, cross], [cross, second**2]], 71)
    return np.exp(log_weights) @ curve(params, rows, *effects)


def test_typical_conditional_and_marginal_predictions(two):
    assert_allclose(two.predict(NEW), curve(two.params, NEW))
    assert_allclose(two.predict(NEW, marginal=True), population(two.params, NEW), atol=1e-7)
    own = two.predict(NEW.assign(subject=[7, 2, 2]), conditional=True)
    assert_allclose(own, curve(two.params, NEW, *two.random_effects.loc[[7, 2, 2]].to_numpy().T))
    assert own.index.equals(NEW.index)
    assert_allclose(own.iloc[0], curve(two.cluster_params.loc[7], NEW)[0])
    assert_allclose(two.resid_response, DATA.y / 15 - two.predict(DATA, conditional=True))
    spread = np.sqrt(two.fittedvalues * (1 - two.fittedvalues) / 15)
    assert_allclose(two.resid_pearson, two.resid_response / spread)
    gaps = NEW.assign(x=[1, np.nan, 9], subject=0)
    for kind in ({}, {"marginal": True}, {"conditional": True}):
        assert two.predict(gaps, **kind).isna().tolist() == [False, True, False]


def test_marginal_errors_allow_for_the_covariance_of_the_effects(two):
    steps = 1e-5 * np.eye(6)
    up, down = ([population(two.params + s * h, NEW) for h in steps] for s in (1, -1))
    gradient = (np.array(up) - down) / 2e-5
    expected = np.sqrt(((two.cov_params().to_numpy() @ gradient) * gradient).sum(0))
    assert_allclose(two.get_prediction(NEW, marginal=True).se, expected, rtol=1e-4)
    assert_allclose(two.delta_method(lambda params: params).se, two.bse, rtol=1e-5)


def test_marginal_levels_are_on_the_marginal_curve(res, two):
    found = two.biomarker_level(absolute=[0.1, 0.9], marginal=True)
    assert_allclose(population(two.params, found.assign(x=found.estimate)), found.absolute, 1e-6)
    doses = two.benchmark_dose(0.1, marginal=True, method="delta")
    assert_allclose(doses.bmd, found.estimate[:2])
    ratio = two.compare_levels(absolute=0.9, marginal=True)
    assert ratio.estimate.item() == pytest.approx(np.exp(two.params["threshold.condition"]))
    # A random threshold alone flattens the curve about its middle.
    for method in ("delta", "profile"):
        both = [res.threshold({"condition": 0}, marginal=m, method=method) for m in (False, True)]
        assert_allclose(both[0][["se", *ENDS]], both[1][["se", *ENDS]], rtol=1e-4)


def test_marginal_asymptotes_and_doses_from_a_background():
    data = observers(8, subjects=10, sd=(0.3, 0, 1.0), lower=0.1, upper=0.75)
    data["x"] = np.log2(data.x * 2)
    found = mixed(data, "y ~ x", biomarker=None, lower=0.1, random={"upper": "1"}).fit()
    effects, log_weights = normal_grid(found.cov_re, 101)
    upper = np.exp(log_weights) @ expit(found.params["upper.Intercept"] + effects[0, :, 0])
    assert_allclose(found.asymptotes(marginal=True).estimate, [0.1, upper])
    assert_allclose(found.asymptote_odds_ratio(marginal=True).estimate, 9 * upper / (1 - upper))
    dose = found.benchmark_dose(0.2, "added", marginal=True, method="delta").bmd.item()
    assert_allclose(np.diff(found.predict({"x": [0, dose]}, marginal=True)), 0.2)


def held_ratio(fit, data, expand, start):
    """Twice the fall in a plain grid's log-likelihood, maximised over what `expand` leaves free."""

    def loss(free):
        v = expand(free)
        own = lambda b: curve(v, data, place=b).clip(1e-300, 1 - 1e-16)  # noqa: E731
        return -grid_loglike(data, own, v[3] ** 2, 121)

    return 2 * (fit.llf + minimize(loss, start, method="BFGS", options={"gtol": 1e-2}).fun)


def test_profile_ends_have_the_cut_off_on_a_plain_grid(res):
    ends, v = res.conf_int(method="profile").to_numpy(), res.params.to_numpy()
    for j, side in [(0, 0), (2, 1), (3, 0), (3, 1)]:
        ratio = held_ratio(res, DATA, lambda f: np.insert(f, j, ends[j, side]), np.delete(v, j))  # noqa: B023
        assert ratio == pytest.approx(chi2.ppf(0.95, 1), abs=3e-3)
    # The marginal ED90's upper end is where the band at that dose just reaches 0.9.
    options = {"marginal": True, "method": "profile"}
    dose = res.biomarker_level(absolute=0.9, at={"condition": 0}, **options).ci_upper.item()
    band = res.get_prediction({"x": [dose], "condition": [0]}, marginal=True)
    assert band.conf_int(method="profile")[0, 0] == pytest.approx(0.9, abs=1e-4)


def test_a_variance_of_zero_is_the_pooled_fit():
    data = DATA.assign(y=np.tile([0, 2, 4, 8, 10, 13, 15], 10))
    with pytest.warns(cl.FitWarning, match="variance of the random threshold.Intercept is 0"):
        found = mixed(data, **PLAIN).fit()
    pooled = cl.CompoundLogit.from_formula(
        "y ~ condition", data, trials="n", biomarker="np.log(x)", **PLAIN
    ).fit(cov_type="observed")
    assert (found.status, found.at_boundary) == ("boundary", ["sd(threshold.Intercept)"])
    assert_allclose(found.fe_params, pooled.params, atol=1e-6)
    assert_allclose(found.bse.iloc[:3], pooled.bse, rtol=1e-5)
    assert (found.random_effects == 0).all(axis=None) and found.cov_re.iloc[0, 0] == 0
    assert found.compare_lr_test(pooled) == (0, 1, 1)
    low, high = found.conf_int().iloc[-1]
    assert low == 0
    ratio = held_ratio(found, data, lambda free: [*free, high], found.fe_params)
    assert ratio == pytest.approx(chi2.ppf(0.95, 1), abs=3e-3)
    assert "profile-likelihood" in str(found.summary())
    found.remove_data()
    assert pickle.loads(pickle.dumps(found)).conf_int().iloc[-1].tolist() == [low, high]
    with pytest.warns(cl.FitWarning, match="data were removed"):
        found.threshold({"condition": 0})


def test_a_correlation_of_one_is_named():
    u = np.linspace(-1.5, 1.5, 10)[DATA.subject]
    data = DATA.assign(n=50, y=(50 * curve([0.9, 1.1, 0], DATA, 0.4 * u, -0.5 * u)).round())
    with pytest.warns(cl.FitWarning, match=r"correlation of the random log_slope.* is -1\."):
        found = mixed(data, "y ~ 1", random=BOTH, **PLAIN).fit()
    name = "corr(log_slope.Intercept, threshold.Intercept)"
    assert (found.status, found.at_boundary, found.params[name]) == ("boundary", [name], -1)
    assert found.bse.isna().tolist() == [False] * 4 + [True]
    low, high = found.conf_int(cols=[name]).iloc[0]
    assert low == -1 and -1 < high < -0.5


def test_likelihood_ratio_tests(res, two):
    statistic, pvalue, df = two.compare_lr_test(res)
    assert (statistic, df) == (pytest.approx(2 * (two.llf - res.llf)), 2)
    assert pvalue == pytest.approx((chi2.sf(statistic, 1) + chi2.sf(statistic, 2)) / 2)
    statistic, pvalue, df = res.compare_lr_test(mixed(DATA, "y ~ 1", **PLAIN).fit())
    assert (pvalue, df) == (pytest.approx(chi2.sf(statistic, 1)), 1)
    same = res.compare_levels(pvalue=True, method="profile").pvalue.item()
    assert same == pytest.approx(pvalue, rel=1e-3)
    with pytest.warns(cl.FitWarning, match="vary more"):
        pooled = cl.CompoundLogit.from_formula(
            "y ~ condition", DATA, trials="n", biomarker="np.log(x)", **PLAIN
        ).fit()
    statistic, pvalue, df = res.compare_lr_test(pooled)
    assert (pvalue, df) == (pytest.approx(chi2.sf(statistic, 1) / 2, rel=1e-9, abs=0), 1)
    assert res.compare_lr_test(pooled, nrep=3, rng=0)[1] == 1 / 4
    with pytest.raises(ValueError, match=r"adds 2 random effects.*nrep"):
        two.compare_lr_test(pooled)
    with pytest.raises(ValueError, match="larger fit"):
        res.compare_lr_test(two)
    with pytest.raises(ValueError, match=r"only the smaller has a random log_slope"):
        res.compare_lr_test(mixed(DATA, "y ~ 1", random={"log_slope": "1"}, **PLAIN).fit())
    with pytest.raises(ValueError, match="same rows"):
        res.compare_lr_test(mixed(DATA[7:], "y ~ 1", **PLAIN).fit())


def test_wald_tests_and_t(res):
    name = "threshold.condition"
    assert res.t_test(f"{name} = 0").pvalue == pytest.approx(res.pvalues[name])
    assert res.wald_test(np.eye(4)[[2]]).statistic == pytest.approx(res.tvalues[name] ** 2)
    assert res.wald_test_terms().table.pvalue[name] == pytest.approx(res.pvalues[name])
    assert np.isnan(res.pvalues.iloc[-1])
    with pytest.raises(ValueError, match=r"does not hold for sd.*compare_lr_test"):
        res.t_test("sd(threshold.Intercept) = 0")
    wider = mixed(DATA, **PLAIN).fit(use_t=True)
    assert_allclose(
        wider.conf_int().loc[name], t.interval(0.95, 7, res.params[name], res.bse[name])
    )
    assert "use_t=True" in res.notes[-1] and not wider.notes
    both = [wider.threshold({"condition": 0}, marginal=m)[ENDS] for m in (False, True)]
    assert_allclose(*both, rtol=1e-4)


def test_simulation_has_the_marginal_mean_and_new_clusters(res):
    drawn = res.simulate(1500, rng=0)
    assert_allclose(drawn.mean(0) / 15, res.predict(marginal=True), atol=0.025)
    assert np.corrcoef(drawn[:, 2], drawn[:, 3])[0, 1] > 0.6
    assert abs(np.corrcoef(drawn[:, 2], drawn[:, 10])[0, 1]) < 0.1
    assert_allclose(
        res.simulate(1500, conditional=True, rng=0).mean(0) / 15, res.fittedvalues, atol=0.015
    )
    assert_array_equal(res.simulate(2, rng=1), res.simulate(2, rng=1))


def test_the_bootstrap_refits_new_clusters(res):
    boot = res.bootstrap(12, rng=0)
    assert boot.status_counts["converged"] == 12
    assert ((boot.bse / res.bse).between(0.5, 1.7)).all()
    table = boot.threshold({"condition": 0})
    assert_allclose(table[ENDS].iloc[0], np.exp(boot.conf_int().loc["threshold.Intercept"]))
    assert_allclose(boot.threshold({"condition": 0}, marginal=True)[ENDS], table[ENDS], rtol=1e-6)
    each = np.array([curve(row, NEW) for row in boot.params.to_numpy()])
    assert_allclose(boot.get_prediction(NEW).se, each.std(0, ddof=1))
    assert pickle.loads(pickle.dumps(boot)).summary_frame().equals(boot.summary_frame())


def test_saving_with_and_without_the_clusters():
    herds = pd.DataFrame(GLMER["herds"])
    herds["herd"] = herds.herd.map("farm-{:02}".format)
    model = cl.CompoundMixed.from_formula(
        "incidence ~ period", "herd", herds, trials="size", link="probit", **PLAIN
    )
    found, new = model.fit(penalty="weak", use_t=True), {"period": [1, 3]}
    assert copy.deepcopy(model).fit(penalty="weak").llf == found.llf
    files = {remove: io.BytesIO() for remove in (False, True)}
    for remove, file in files.items():
        found.save(file, remove_data=remove)
        loaded = cl.load(io.BytesIO(file.getvalue()))
        assert str(loaded.summary()) == str(found.summary())
        for marginal in (False, True):
            both = [
                x.get_prediction(new, marginal=marginal).summary_frame() for x in (loaded, found)
            ]
            assert both[0].equals(both[1])
        assert (b"farm-" in file.getvalue()) != remove
        assert (herds["size"].to_numpy(float).tobytes() in file.getvalue()) != remove
    pd.testing.assert_frame_equal(copy.deepcopy(found).random_effects, found.random_effects)
    assert found.random_effects.to_numpy()[0].tobytes() not in files[True].getvalue()
    for use in (lambda: loaded.random_effects, loaded.simulate, loaded.bootstrap, loaded.plot):
        with pytest.raises(ValueError, match="removed"):
            use()


def test_the_summary_has_every_parameter(two):
    text = str(two.summary())
    for label, (name, row) in zip(
        ["sd(log_slope)", "sd(threshold)", "corr(log_slope, threshold)"],
        two.summary_frame()[3:].iterrows(),
    ):
        (line,) = [line for line in text.splitlines() if line.startswith(label)]
        shown = [float(x) for x in line.removeprefix(label).split()]
        assert_allclose(shown, row[["estimate", "se", *ENDS]], atol=6e-5, err_msg=name)
