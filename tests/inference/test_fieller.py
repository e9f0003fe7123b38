"""Fieller's limits, against ecotox 1.4.4 and their definition on statsmodels' fits."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import logit
from scipy.stats import norm

import clmodel as cl

F = cl.CompoundLogit.from_formula
ENDS = ["ci_lower", "ci_upper"]
PLAIN = {"trials": "n", "lower": 0, "upper": 1}
# Both are from R's drc: deguelin (Morgan 1992) and the second type of selenium (Jeske et al. 2009).
DEGUELIN = pd.DataFrame(
    {
        "dose": 10 ** np.array([0.71, 1, 1.31, 1.48, 1.61, 1.7]),
        "y": [16, 18, 34, 47, 47, 48],
        "n": [49, 48, 48, 49, 50, 48],
    }
)
SELENIUM = {
    "dose": [100, 200, 300, 400, 500],
    "y": [30, 59, 82, 62, 85],
    "n": [153, 142, 139, 154, 155],
}
TWO = pd.concat(
    [DEGUELIN.assign(g="a"), DEGUELIN.assign(g="b", y=[4, 12, 22, 30, 41, 40])], ignore_index=True
)
# Deguelin is known for its heterogeneity.
pytestmark = pytest.mark.filterwarnings("ignore:The counts vary more:clmodel.FitWarning")
both_forms = pytest.mark.parametrize(
    ("formula", "form"), [("y ~ np.log10(dose)", {}), ("y ~ 1", {"biomarker": "np.log(dose)"})]
)


def ends(table):
    return table[ENDS].to_numpy()


def z_of(exog, data, contrast, value=0.0):
    """Return the z statistic of a contrast in statsmodels' fit."""
    fit = sm.GLM(np.c_[data.y, data.n - data.y], exog, sm.families.Binomial()).fit(tol=1e-12)
    return (contrast @ fit.params - value) / np.sqrt(contrast @ fit.cov_params() @ contrast)


@both_forms
def test_deguelin(formula, form):
    model = F(formula, DEGUELIN, link="probit", **PLAIN, **form)
    table = model.fit(scale="X2").threshold(method="fieller")
    assert_allclose(table[["estimate", *ENDS]].iloc[0], [9.93082, 5.0267, 14.6496], atol=1e-4)
    assert table.attrs["method"] == "fieller" and table.note[0] == ""
    observed = model.fit(scale="X2", cov_type="observed").threshold(method="fieller")
    assert_allclose(ends(observed), [[5.1364, 14.6283]], atol=1e-4)


@both_forms
@pytest.mark.filterwarnings("ignore::clmodel.FitWarning")
def test_selenium_is_unbounded(formula, form):
    model = F(formula, SELENIUM, link="probit", **PLAIN, **form)
    table = model.fit(scale="X2").threshold(method="fieller")
    assert ends(table).tolist() == [[0, np.inf]] and "unbounded" in table.note[0]
    assert_allclose(table.estimate, model.fit().threshold().estimate, rtol=1e-6)


@both_forms
@pytest.mark.parametrize("height", [{"relative": 0.9}, {"absolute": 0.2}])
def test_each_end_is_just_significant(formula, form, height):
    res = F(formula, DEGUELIN, **PLAIN, **form).fit()
    found = ends(res.biomarker_level(**height, alpha=0.1, method="fieller"))[0]
    exog, target = sm.add_constant(np.log(DEGUELIN.dose.to_numpy())), logit(*height.values())
    z = [z_of(exog, DEGUELIN, np.array([1, np.log(x)]), target) for x in found]
    assert_allclose(z, norm.ppf([0.05, 0.95]), rtol=1e-5)


@pytest.mark.parametrize(
    ("formula", "form"), [("y ~ g + np.log(dose)", {}), ("y ~ g", {"biomarker": "np.log(dose)"})]
)
def test_relative_potency_of_parallel_curves(formula, form):
    table = F(formula, TWO, **PLAIN, **form).fit().compare_levels(method="fieller", pvalue=True)
    exog = np.c_[np.ones(12), TWO.g == "b", np.log(TWO.dose)]
    z = [z_of(exog, TWO, np.array([0, 1, np.log(x)])) for x in [*ends(table)[0], 1.0]]
    assert_allclose(z[:2], norm.ppf([0.025, 0.975]), rtol=1e-5)
    assert_allclose(table.pvalue, 2 * norm.sf(abs(z[2])), rtol=1e-4)


def test_groups_with_their_own_slopes_are_separate_fits():
    own = [F("y ~ np.log(dose)", x, **PLAIN).fit() for _, x in TWO.groupby("g")]
    expected = np.vstack([ends(res.threshold(method="fieller")) for res in own])
    for res in (
        F("y ~ g * np.log(dose)", TWO, **PLAIN).fit(),
        F("y ~ g", TWO, biomarker="np.log(dose)", slope="g", **PLAIN).fit(),
    ):
        assert_allclose(ends(res.threshold(method="fieller")), expected, rtol=1e-5)
        with pytest.raises(ValueError, match=r"fieller.*curves of one slope"):
            res.compare_levels(method="fieller")
    shared = F("y ~ 1", TWO, biomarker="np.log(dose)", slope="g", **PLAIN).fit()
    with pytest.raises(ValueError, match=r"fieller.*slope formula"):
        shared.threshold(method="fieller")


@pytest.mark.parametrize("cov_type", ["naive", "cluster"])
def test_the_forms_agree_with_free_asymptotes_and_clusters(rising, cov_type):
    fits = [
        F(formula, rising, groups="g", **form).fit(cov_type=cov_type)
        for formula, form in [("y ~ z + x", {}), ("y ~ x", {"biomarker": "z"})]
    ]
    options = {"relative": 0.8, "at": {"x": [0, 1]}, "variable": "z", "method": "fieller"}
    linear, biomarker = (res.biomarker_level(**options) for res in fits)
    assert_allclose(ends(linear), ends(biomarker), rtol=1e-5)
    params, cov = fits[0].params.to_numpy()[:3], fits[0].cov_params().to_numpy()[:3, :3]
    row = np.array([1, linear.ci_upper[1], 1])
    assert_allclose((row @ params - logit(0.8)) / np.sqrt(row @ cov @ row), 1.959964, rtol=1e-5)


def test_what_is_no_ratio_is_refused(control_deaths):
    res = F("dead ~ 1", control_deaths, trials="n", biomarker="np.log(dose)", upper=1).fit()
    for call in (
        lambda **k: res.biomarker_level(absolute=0.5, **k),
        lambda **k: res.benchmark_dose(risk="added", **k),
        res.get_prediction().summary_frame,
        res.asymptotes,
        res.conf_int,
    ):
        with pytest.raises(ValueError, match=r'"fieller" limits are for a ratio.*Use "profile"'):
            call(method="fieller")
    # Extra risk on a log dose is a share of the way from the background to 1.
    assert_allclose(
        res.benchmark_dose(method="fieller")[["bmdl", "bmdu"]],
        ends(res.biomarker_level(relative=0.1, alpha=0.1, method="fieller")),
    )


def test_a_boundary_a_step_and_a_flat_curve(control_deaths, control_deaths_fit):
    fixed = F("dead ~ 1", control_deaths, trials="n", biomarker="np.log(dose)", upper=1).fit()
    table = control_deaths_fit.threshold(method="fieller")
    assert_allclose(ends(table), ends(fixed.threshold(method="fieller")), rtol=1e-4)
    assert "too narrow" in table.note[0]
    with pytest.raises(ValueError, match="fieller"):
        control_deaths_fit.biomarker_level(absolute=0.5, method="fieller")
    for y, word in ([0, 0, 0, 48, 48, 48], "step"), ([9] * 6, "flat"):
        with pytest.warns(cl.FitWarning):
            res = F("y ~ np.log(dose)", DEGUELIN.assign(y=y, n=48), trials="n").fit()
            table = res.threshold(method="fieller")
        assert ends(table).tolist() == [[0, np.inf]] and word in table.note[0]
