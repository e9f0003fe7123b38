"""Fits under each link, against published values and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from dense_counts import jacobian, tanks

import clmodel as cl

pytestmark = pytest.mark.filterwarnings("ignore::clmodel.FitWarning")

STATSMODELS = {
    "logit": sm.families.links.Logit(),
    "probit": sm.families.links.Probit(),
    "cloglog": sm.families.links.CLogLog(),
    "loglog": sm.families.links.LogLog(),
    "cauchit": sm.families.links.Cauchy(),
}
# The natural response example in the manual of SAS's PROBIT procedure.
OPTC = pd.DataFrame(
    {
        "dose": [0, 1.1, 1.3, 2, 2.2, 2.8, 3.7, 3.9, 4.4, 4.8, 5.9, 6.8],
        "dead": [3, 4, 4, 3, 5, 4, 5, 9, 8, 11, 12, 13],
        "n": 15,
    }
)


def assay(link, data=OPTC, **options):
    return cl.CompoundLogit.from_formula(
        "dead ~ 1", data, biomarker="np.log(dose)", trials="n", link=link, **options
    )


@pytest.mark.parametrize(
    ("link", "b0", "b1", "b1_se", "c", "c_se", "llf"),
    [
        ("probit", -4.14385, 2.70598, 0.82498, 0.240883, 0.05226, -19.20165),
        ("cloglog", -4.71602, 2.82470, 0.84780, 0.218663, 0.06018, -19.43838),
        ("loglog", -4.79819, 3.40416, 1.12352, 0.251416, 0.04776, -19.06633),
    ],
)
def test_natural_response_matches_drc(link, b0, b1, b1_se, c, c_se, llf):
    res = assay(link, upper=1).fit(cov_type="observed")
    slope, threshold = np.exp(res.params.iloc[0]), res.params.iloc[1]
    lower = 1 / (1 + np.exp(-res.params.iloc[2]))
    intercept = STATSMODELS[link](np.array(0.5)) - slope * threshold
    np.testing.assert_allclose([intercept, slope, lower, res.llf], [b0, b1, c, llf], rtol=2e-5)
    errors = res.bse.iloc[[0, 2]] * [slope, lower * (1 - lower)]
    np.testing.assert_allclose(errors, [b1_se, c_se], rtol=2e-4)


@pytest.mark.parametrize("link", STATSMODELS)
def test_a_plain_curve_with_an_offset_is_statsmodels_glm(link):
    data, family = tanks(rho=0), sm.families.Binomial(STATSMODELS[link])
    exog, offset = sm.add_constant(data[["z"]]), np.log(data.days)
    counts = np.column_stack([data.dead, data.n - data.dead])
    theirs = sm.GLM(counts, exog, family, offset=offset).fit(tol=1e-13, maxiter=500)
    null = sm.GLM(counts, exog[["const"]], family, offset=offset).fit(tol=1e-13, maxiter=500)
    ours = cl.CompoundLogit(counts, exog, lower=0, upper=1, link=family.link, offset=offset).fit()
    for name in ("params", "bse", "llf", "deviance", "pearson_chi2", "fittedvalues"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=2e-5)
    assert ours.llnull == pytest.approx(null.llf)


@pytest.mark.parametrize("link", STATSMODELS)
def test_both_forms_give_the_same_levels(link):
    data, options = OPTC[1:], {"upper": 1, "link": link, "trials": "n"}
    linear = cl.CompoundLogit.from_formula("dead ~ np.log(dose)", data, **options).fit()
    res = assay(link, data, upper=1).fit()
    assert res.threshold().estimate[0] == pytest.approx(np.exp(res.params.iloc[1]))
    columns = ["estimate", "ci_lower", "ci_upper"]
    for method in ("delta", "profile"):
        ours, theirs = (x.biomarker_level(relative=0.8, method=method) for x in (res, linear))
        np.testing.assert_allclose(ours[columns], theirs[columns], rtol=2e-4)
    share = res.predict({"dose": ours.estimate}, which="threshold")
    assert share.iloc[0] == pytest.approx(0.8)


def test_loglog_is_cloglog_for_the_other_outcome():
    data = tanks(rho=0).assign(alive=lambda x: x.n - x.dead)
    dead = cl.CompoundLogit.from_formula("dead + alive ~ z", data, link="cloglog").fit()
    alive = cl.CompoundLogit.from_formula("alive + dead ~ z", data, link="loglog").fit()
    other = cl.CompoundLogit.from_formula("dead + alive ~ z", data, link="loglog").fit()
    np.testing.assert_allclose(dead.fittedvalues, 1 - alive.fittedvalues, atol=1e-6)
    # The two are different models, so neither may reach the other by exchanging its asymptotes.
    assert abs(dead.llf - other.llf) > 0.01
    for res in (dead, alive, other):
        assert res.params["lower.Intercept"] < res.params["upper.Intercept"]


@pytest.mark.parametrize("link", list(STATSMODELS)[1:])
@pytest.mark.parametrize("biomarker", [None, "z"])
@pytest.mark.parametrize("dead", [[2, 2, 2, 17, 17, 17], [2, 2, 9, 17, 17, 17]])
def test_a_step_is_the_same_under_every_link(link, biomarker, dead):
    data = pd.DataFrame({"z": np.arange(6.0), "dead": dead, "n": 20})
    options = {"biomarker": biomarker, "trials": "n", "link": link}
    res = cl.CompoundLogit.from_formula("dead ~ z", data, **options).fit()
    assert res.status == "step"
    np.testing.assert_allclose(res.fittedvalues, data.dead / 20, atol=1e-4)


@pytest.mark.parametrize("link", ["probit", "cloglog"])
def test_an_all_but_impossible_outcome_still_has_its_curvature(link):
    data = pd.DataFrame({"z": [-1, 0, 1, 40.0], "dead": [2e5, 5e5, 8e5, 0], "n": [1e6] * 3 + [1]})
    options = {"trials": "n", "lower": 0, "upper": 1, "link": link}
    data.loc[3, "z"] = 40.0 if link == "probit" else 7.0
    model = cl.CompoundLogit.from_formula("dead ~ z", data, **options)
    res = model.fit(cov_type="observed")
    assert res.status == "converged"
    assert model.loglikeobs(res.params)[3] < np.log(1e-150)
    hessian = jacobian(model.score, res.params.to_numpy(), 1e-6)
    # The cross term is a small difference of sums as large as the diagonal.
    rounding = 1e-10 * np.abs(hessian).max()
    np.testing.assert_allclose(model.hessian(res.params), hessian, rtol=1e-6, atol=rounding)
    np.testing.assert_allclose(res.cov_params(), np.linalg.inv(-hessian), rtol=1e-5)


def test_a_users_compound_reaches_far_into_a_heavy_tail():
    data, options = tanks(rho=0), {"trials": "n", "link": "cauchit"}
    squared = cl.Compound(lambda rise, floor: floor + (1 - floor) * rise**2, ["rise", "floor"])
    res = cl.CompoundLogit.from_formula("dead ~ z", data, compound=squared, **options).fit()
    level = res.biomarker_level(absolute=0.9999, method="delta").estimate
    assert res.predict({"z": level})[0] == pytest.approx(0.9999, abs=1e-9)


def test_only_logistic_components_have_odds_ratios():
    res = assay("probit", upper=1).fit()
    assert "probit(threshold) = exp(log_slope)" in str(res.summary())
    assert "- 0.3665" in str(assay("cloglog", upper=1).fit().summary())
    with pytest.raises(ValueError, match=r"only under the logit.*probit"):
        res.odds_ratios()
    data = pd.concat([OPTC.assign(lab=0), OPTC.assign(lab=1)])
    ratios = assay("probit", data, upper=1, lower="lab").fit().odds_ratios()
    assert ratios.index.tolist() == ["lower.lab"]


@pytest.mark.parametrize("link", ["probitt", sm.families.links.Log(), sm.families.links.CDFLink()])
def test_other_links_are_refused(link):
    with pytest.raises(ValueError, match="link must be"):
        assay(link)


@pytest.mark.parametrize("name", ["link", "family", "offset", "dispersion"])
def test_a_component_wins_over_an_option(name):
    def fit(own, **options):
        compound = cl.Compound(lambda rise, floor: floor + (1 - floor) * rise, ["rise", own])
        data = tanks().rename(columns={"stratum": "logit"})
        model = cl.CompoundLogit.from_formula
        return model("dead ~ z", data, trials="n", compound=compound, **options).fit().params

    assert fit(name).index[-1] == f"{name}.Intercept"
    np.testing.assert_allclose(fit(name, **{name: "logit"}), fit("floor", floor="logit"))


@pytest.mark.parametrize("link", list(STATSMODELS)[1:])
def test_every_option_is_saved(link, tmp_path):
    data = tanks()
    options = {"link": link, "offset": "np.log(days)", "family": "betabinomial", "upper": 1}
    options["biomarker"] = "z" if link in ("probit", "cloglog") else None
    res = cl.CompoundLogit.from_formula("dead ~ z", data, trials="n", **options).fit()
    res.save(tmp_path / "whole")
    res.save(tmp_path / "bare", remove_data=True)
    whole, bare = (type(res).load(tmp_path / name) for name in ("whole", "bare"))
    assert whole.model.fit().params.equals(res.params)
    assert bare.predict(data).equals(whole.predict(data))
    assert str(bare.summary()) == str(whole.summary())
