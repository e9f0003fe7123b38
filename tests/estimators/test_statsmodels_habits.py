"""What a statsmodels user types gives statsmodels' numbers for a plain logit."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.stats import f

import clmodel as cl

F = cl.CompoundLogit.from_formula
PLAIN = {"lower": 0, "upper": 1}
FORMULA = "y ~ z + x + arm"
COUNTS = pd.DataFrame({"x": [1.0, 2, 3, 4, 5, 6], "y": [2, 6, 9, 17, 20, 27], "n": 30})


@pytest.fixture
def pair(rising):
    return F(FORMULA, rising, **PLAIN).fit(), smf.logit(FORMULA, rising).fit(disp=0, tol=1e-12)


def test_likelihood_ratio_classification_and_residuals(pair):
    ours, theirs = pair
    for name in ("llr", "llr_pvalue", "resid_dev"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-5, err_msg=name)
    assert_allclose(ours.pred_table(), theirs.pred_table())
    assert_allclose(ours.pred_table(0.7), theirs.pred_table(0.7))
    with pytest.raises(ValueError, match="threshold must be a probability"):
        ours.pred_table(50)


def test_counts_act_as_their_trials():
    rows = COUNTS.loc[COUNTS.index.repeat(30)]
    rows = rows.assign(y=(np.tile(np.arange(30), 6) < rows.y).astype(int))
    model, theirs = F("y ~ x", COUNTS, trials="n", **PLAIN), smf.logit("y ~ x", rows).fit(disp=0)
    ours = model.fit()
    assert_allclose([ours.llr, ours.llr_pvalue], [theirs.llr, theirs.llr_pvalue], rtol=1e-5)
    assert_allclose(ours.pred_table(), theirs.pred_table())
    for at in ("overall", "median"):
        assert_allclose(ours.get_margeff(at).margeff, theirs.get_margeff(at).margeff, rtol=1e-6)
    assert_allclose(model.fit(scale=2.0, use_t=True).llr_pvalue, f.sf(theirs.llr / 2, 1, 4), 1e-6)


def test_llr_with_an_offset_and_with_a_dispersion(rising):
    theirs = smf.logit("y ~ z", rising, offset=rising.x).fit(disp=0)
    assert_allclose(F("y ~ z", rising, offset="x", **PLAIN).fit().llr, theirs.llr, rtol=1e-6)
    tanks = pd.concat([COUNTS, COUNTS.assign(y=[9, 1, 19, 8, 28, 20])])
    full, null = (
        F(x, tanks, trials="n", family="betabinomial", **PLAIN).fit() for x in ("y ~ x", "y ~ 1")
    )
    assert_allclose([full.llr, full.llr_pvalue], full.compare_lr_test(null)[:2], rtol=1e-5)


def test_llr_pvalue_warns_where_chi_squared_may_mislead(rising):
    with pytest.warns(cl.FitWarning, match="step"):
        weak = F("y ~ x", COUNTS.assign(y=[8, 8, 8, 15, 15, 15]), trials="n").fit()
    with pytest.warns(cl.FitWarning, match="several times too small"):
        assert 0.001 < weak.llr_pvalue < 0.1
    with pytest.warns(cl.FitWarning, match="has groups"):
        assert F("y ~ z", rising, groups="g").fit(cov_type="cluster").llr_pvalue < 1e-6


def test_summary2(pair):
    ours, theirs = (res.summary2(alpha=0.1).tables[1] for res in pair)
    assert list(ours) == list(theirs)
    assert_allclose(ours, theirs, rtol=1e-5)
    named = pair[0].summary2(xname=["<b>", "z", "x", "arm"], yname="<i>", title="<u>")
    assert "<b>" in named.as_text() and f"{pair[0].aic:.3f}" in named.as_text()
    assert not any(tag in named.as_html() for tag in ("<b>", "<i>", "<u>"))
    assert f"{pair[0].bse.iloc[1]:.4f}" in named.as_latex()


def test_summary2_keeps_the_notes_and_the_profile(control_deaths_fit):
    summary = control_deaths_fit.summary2()
    assert_allclose(summary.tables[1].iloc[:, 4:], control_deaths_fit.conf_int())
    assert "profile" in summary.as_text()


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_influence(rising, cov_type):
    ours = F(FORMULA, rising, **PLAIN).fit(cov_type=cov_type).get_influence()
    theirs = smf.logit(FORMULA, rising).fit(disp=0, cov_type=cov_type).get_influence()
    for name in ("hat_matrix_diag", "cooks_distance", "resid_studentized", "d_params", "dfbetas"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), 1e-4, 1e-8, err_msg=name)
    ours, theirs = ours.summary_frame(), theirs.summary_frame()
    assert ours.index.equals(rising.index) and list(ours)[4:] == list(theirs)[4:]
    assert_allclose(ours, theirs, 1e-4, 1e-7)


def test_influence_of_counts_is_that_of_a_glm():
    family = sm.families.Binomial(sm.families.links.Probit())
    glm = sm.GLM(np.c_[COUNTS.y, 30 - COUNTS.y], sm.add_constant(COUNTS.x), family).fit(tol=1e-12)
    leverage = glm.get_hat_matrix_diag(observed=False)
    cooks = np.asarray(glm.resid_pearson) ** 2 * leverage / (1 - leverage) ** 2 / 2
    for formula, form in ("y ~ x", {}), ("y ~ 1", {"biomarker": "x"}):
        model = F(formula, COUNTS, trials="n", link="probit", **PLAIN, **form)
        ours = model.fit(scale=3.0).get_influence()
        assert_allclose(ours.hat_matrix_diag, leverage, rtol=1e-5)
        assert_allclose(ours.cooks_distance[0], cooks / 3, rtol=1e-4)


def test_influence_predicts_a_refit_with_asymptotes(rising):
    res = F("y ~ z", rising, groups="g").fit(cov_type="cluster")
    found = res.get_influence()
    assert_allclose(found.hat_matrix_diag.sum(), 4)
    worst = found.cooks_distance[0].argmax()
    change = res.params - F("y ~ z", rising.drop(rising.index[worst])).fit().params
    assert_allclose(found.d_params[worst] / res.bse, change / res.bse, atol=0.05)


def test_influence_with_weights_constraints_and_a_limit(control_deaths_fit):
    copies = [1, 2, 3, 1, 2, 3]
    weighted = F("y ~ x", COUNTS.assign(w=copies), trials="n", freq_weights="w", **PLAIN)
    repeated = F("y ~ x", COUNTS.loc[COUNTS.index.repeat(copies)], trials="n", **PLAIN)
    ours, expected = (model.fit().get_influence().summary_frame() for model in (weighted, repeated))
    assert_allclose(ours.loc[expected.index], expected, rtol=1e-5)
    held = repeated.fit_constrained("threshold.x = 1").get_influence()
    one = F("y ~ 1", COUNTS.loc[expected.index], trials="n", offset="x", **PLAIN)
    assert_allclose(held.cooks_distance[0], one.fit().get_influence().cooks_distance[0], rtol=1e-4)
    at_limit = control_deaths_fit.get_influence()
    assert_allclose(at_limit.hat_matrix_diag.sum(), 3, rtol=1e-5)
    assert np.isnan(at_limit.dfbetas).all(0).tolist() == [False, False, False, True]


@pytest.mark.parametrize("method", ["dydx", "eyex", "dyex", "eydx"])
@pytest.mark.parametrize("at", ["overall", "mean", "median", "zero"])
def test_margins(pair, method, at):
    ours, theirs = (res.get_margeff(at, method) for res in pair)
    assert_allclose(ours.margeff, theirs.margeff, rtol=1e-5, atol=1e-12)
    assert_allclose(ours.margeff_se, theirs.margeff_se, rtol=1e-4, atol=1e-12)


@pytest.mark.parametrize(
    "options",
    [
        {"atexog": {1: 0.5}},
        {"atexog": {1: 0.5, 3: 1}, "at": "mean", "method": "eyex"},
        {"atexog": np.array([[1, 2, 0.3, 0], [1, 3, -1, 1]])},
        {"dummy": True, "method": "eydx"},
    ],
)
def test_margins_at_given_values(pair, rising, options):
    before = rising.copy()
    ours, theirs = (res.get_margeff(**options) for res in pair)
    assert list(ours.summary_frame()) == list(theirs.summary_frame())
    assert_allclose(ours.summary_frame(0.1), theirs.summary_frame(0.1), rtol=1e-4, atol=1e-8)
    assert f"{theirs.conf_int(0.1)[0, 0]:.4f}" in str(ours.summary(0.1))
    pd.testing.assert_frame_equal(rising, before)


def test_an_elasticity_goes_through_the_asymptotes(rising_fit):
    row = pd.DataFrame({"z": [2.5], "x": 0.2, "arm": 1, "site": "b"})
    low, high = (rising_fit.predict(row.assign(z=2.5 * x))[0] for x in (0.9999, 1.0001))
    found = rising_fit.get_margeff(row, method="eyex", atexog={"z": 2.5}).estimate
    assert_allclose(found["z"], np.log(high / low) / 2e-4, rtol=1e-5)
    assert np.isnan(found["site[T.b]"])


def test_the_margins_table_is_a_dataframe_that_saves_no_data(pair):
    table = pair[0].get_margeff()
    assert isinstance(table, pd.DataFrame) and table.attrs["method"] == "delta"
    saved = pickle.dumps(table)
    assert b"clmodel" not in saved
    pd.testing.assert_frame_equal(table, pickle.loads(saved))
    for options, message in [
        ({"method": "profile"}, "Use interval='profile'"),
        ({"atexog": {"age": 1}}, "atexog must be one of"),
        ({"atexog": {0: 1}}, "not a plain variable"),
        ({"atexog": {"z": [1, 2]}}, "one value"),
        ({"count": True}, "use predict"),
        ({"at": "all"}, "give that row"),
    ]:
        with pytest.raises(ValueError, match=message):
            pair[0].get_margeff(**options)


def test_the_working_correlation(rising):
    data = rising.assign(g=(rising.x.rank() - 1) // 6)
    options = {"family": sm.families.Binomial(), "cov_struct": sm.cov_struct.Exchangeable()}
    theirs = smf.gee("y ~ z", "g", data, **options).fit()
    model = cl.CompoundGEE.from_formula("y ~ z", "g", data, **PLAIN)
    res = model.fit(iterate_rho=True)
    # statsmodels divides the products of residuals by their mean square, where we take it as 1.
    scale = res.pearson_chi2 / res.df_resid
    assert_allclose(res.cov_struct.dep_params / scale, theirs.cov_struct.dep_params, rtol=1e-3)
    assert f"{res.rho:.4g}" in res.cov_struct.summary()
    assert model.cov_struct.dep_params is None and "results" in model.cov_struct.summary()
    plain = cl.CompoundGEE.from_formula("y ~ z", "g", data, cov_struct="independence").fit()
    assert plain.cov_struct.dep_params is None


def test_what_is_not_offered_says_what_to_use(pair):
    res = pair[0]
    for owner, name, advice in [
        (res, "resid_working", "resid_pearson"),
        (res, "get_robustcov_results", "cov_type"),
        (res.model, "df_resid", "results"),
    ]:
        assert not hasattr(owner, name)
        with pytest.raises(NotImplementedError, match=f"no {name}. Use .*{advice}"):
            getattr(owner, name)
    with pytest.raises(AttributeError, match="has no attribute 'nonsense'"):
        _ = res.nonsense
