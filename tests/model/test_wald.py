import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import chi2

import clmodel as cl

model = cl.CompoundLogit.from_formula


@pytest.fixture
def pair(rising):
    ours = model("y ~ z + site", rising, lower=0, upper=1).fit()
    return ours, smf.logit("y ~ z + site", rising).fit(disp=0, tol=1e-12)


def test_tests_equal_logit(pair):
    ours, theirs = pair
    hypothesis = (np.array([[0, 1, -1, 0], [0, 0, 2, 1]]), [0.1, 0.7])
    assert_allclose(*(res.t_test(hypothesis).summary_frame() for res in pair), rtol=1e-6)
    for options in ({}, {"use_f": True}, {"cov_p": np.eye(4)}, {"invcov": np.eye(2)}):
        a, b = (res.wald_test(hypothesis, scalar=True, **options) for res in pair)
        assert_allclose([a.statistic, a.pvalue], [b.statistic, b.pvalue], rtol=1e-6)
    assert ours.f_test(hypothesis).fvalue == pytest.approx(theirs.f_test(hypothesis).fvalue)
    tables = (res.wald_test_terms(scalar=True).table.to_numpy(float) for res in pair)
    assert_allclose(*tables, rtol=1e-5)
    a, b = (res.t_test_pairwise("site", ["hs", "bonferroni"]).result_frame for res in pair)
    pd.testing.assert_frame_equal(a, b, rtol=1e-6)


def by_hand(res, names):
    b = res.params[names].to_numpy()
    return b @ np.linalg.solve(res.cov_params().loc[names, names], b)


def test_across_components(rising_fit):
    res, expected = rising_fit, by_hand(rising_fit, ["lower.arm", "upper.arm"])
    test = res.wald_test("lower.arm = 0, upper.arm = 0")
    assert_allclose([test.statistic, test.pvalue], [expected, chi2.sf(expected, 2)])
    table = res.wald_test_terms(combine_terms="upper.", extra_constraints=[("z", "threshold.z")])
    table = table.table
    assert_allclose(table.loc["arm"], [expected, chi2.sf(expected, 2), 2])
    upper = list(res.params.filter(like="upper").index)
    assert table.statistic["upper."] == pytest.approx(by_hand(res, upper))
    assert table.statistic["z"] == pytest.approx(res.tvalues["threshold.z"] ** 2)
    assert len(table) == 11
    assert list(res.wald_test_terms(skip_single=True).table.index) == ["upper.site", "arm"]
    frame = res.t_test_pairwise("upper.site").result_frame
    b, c = res.params[["upper.site[T.b]", "upper.site[T.c]"]]
    assert frame.coef.to_dict() == pytest.approx({"b-a": b, "c-a": c, "c-b": c - b})


def test_ways_to_write_a_hypothesis(rising_fit):
    expected = by_hand(rising_fit, ["lower.arm", "upper.arm"])
    labelled = pd.DataFrame(np.eye(2), columns=["upper.arm", "lower.arm"])
    for hypothesis in (
        ["lower.arm", "upper.arm"],
        {"lower.arm": 0, "upper.arm": 0},
        "lower.arm = upper.arm = 0, lower.arm + upper.arm = 0",
        labelled,
        (labelled.reindex(columns=rising_fit.params.index[::-1], fill_value=0), [0, 0]),
    ):
        test = rising_fit.wald_test(hypothesis)
        assert (test.statistic, test.df_denom) == (pytest.approx(expected), 2)


@pytest.mark.parametrize("origin", [0, 1e4, 1e7, 1.7e9])
def test_a_distant_origin_keeps_its_degrees_of_freedom(rising, origin):
    near = model("y ~ z", rising, upper="arm").fit()
    far = model("y ~ z", rising.assign(arm=rising.arm + origin), upper="arm").fit()
    test = far.wald_test("upper.Intercept = 0, upper.arm = 0")
    assert test.df_denom == 2
    expected = by_hand(near, ["upper.Intercept", "upper.arm"])
    assert test.statistic == pytest.approx(expected, rel=1e-4)


def test_under_constraints(rising_fit):
    res = rising_fit.model.fit_constrained("lower.arm = upper.arm, threshold.x = -0.5")
    test = res.wald_test("lower.arm = 0, upper.arm = 0, threshold.x = -0.5")
    assert (test.statistic, test.df_denom) == (pytest.approx(res.tvalues["lower.arm"] ** 2), 1)
    assert res.wald_test_terms().table.df_constraint["arm"] == 1
    held = res.t_test("lower.arm = upper.arm")
    assert held.sd == 0
    assert np.isnan([held.pvalue, res.wald_test("threshold.x = -0.5").pvalue]).all()
    with pytest.raises(ValueError, match="contradicts"):
        res.wald_test("lower.arm = 0, upper.arm = 1")


def test_at_a_limit(control_deaths, control_deaths_fit):
    res = control_deaths_fit
    fixed = model("dead ~ 1", control_deaths, trials="n", biomarker="np.log(dose)", upper=1).fit()
    wald = res.summary_frame(method="wald")
    pd.testing.assert_frame_equal(wald.iloc[:3], fixed.summary_frame(), rtol=1e-4)
    assert_allclose(res.t_test(np.eye(4)).summary_frame(), wald)
    hypothesis = "lower.Intercept = -1, threshold.Intercept = 5"
    assert_allclose(*(x.wald_test(hypothesis).statistic for x in (res, fixed)), rtol=1e-4)
    assert np.isnan(res.wald_test("lower.Intercept, upper.Intercept").pvalue)
    assert res.wald_test_terms().table.pvalue.isna().tolist() == [False, False, False, True]
    assert res.cov_params().isna().to_numpy().sum() == 7
    assert "nan" in str(res.t_test("upper.Intercept"))


def test_a_finite_contrast_of_infinite_parameters():
    z, site = np.tile(np.arange(-6.0, 7), 3), np.repeat(["a", "b", "c"], 13)
    upper = np.repeat([1.02, 0.8, 0.7], 13)
    yes = np.minimum(np.round(40 * (0.2 + (upper - 0.2) * expit(1.5 * z))), 40)
    data = {"z": z, "site": site, "yes": yes, "n": np.full(39, 40)}
    with pytest.warns(cl.FitWarning, match="site = a"):
        res, cells = (model("yes ~ z", data, trials="n", upper=f).fit() for f in ("site", "0+site"))
    assert np.isinf(res.params.iloc[3:]).all()
    frame = res.t_test_pairwise("site").result_frame
    expected = cells.t_test("upper.site[c] - upper.site[b]").summary_frame()
    assert_allclose(frame.loc["c-b"].iloc[:6].astype(float), expected.iloc[0], rtol=1e-4)
    assert frame["pvalue-hs"].isna().tolist() == [True, True, False]
    level = res.wald_test("upper.Intercept + upper.site[T.b]").statistic
    assert level == pytest.approx(cells.tvalues["upper.site[b]"] ** 2, rel=1e-4)


def test_bad_hypotheses(rising_fit):
    res = rising_fit
    for call, text in [
        (lambda: res.wald_test("arm = 0"), "The parameters are"),
        (lambda: res.t_test([1, 0]), "The parameters are"),
        (lambda: res.t_test(pd.Series({"arm": 1})), "unknown labels"),
        (lambda: res.t_test(np.full(9, np.nan)), "finite"),
        (lambda: res.wald_test("lower.arm = 0, lower.arm = 1"), "contradicts"),
        (lambda: res.t_test_pairwise("arm"), "term_name must be one of"),
        (lambda: res.t_test_pairwise("z"), "not a categorical"),
        (lambda: res.t_test_pairwise("site", alpha=5), "alpha"),
        (lambda: res.wald_test_terms(combine_terms=["age"]), "no term"),
    ]:
        with pytest.raises(ValueError, match=text):
            call()
