"""The weak penalty gives way to the data, and says when it has not."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import clmodel as cl
from clmodel._model import cautions

F = cl.CompoundLogit.from_formula


def steep(seed, skewed):
    rng = np.random.default_rng(seed)
    z = np.exp(rng.normal(3, 1.5, 500)) if skewed else rng.uniform(-1, 1, 500)
    eta = 0.25 * (z - 20) if skewed else 20 * z
    return pd.DataFrame({"z": z, "y": 1 * (rng.random(500) < 0.1 + 0.8 * expit(eta))})


@pytest.mark.parametrize(("skewed", "slope"), [(False, 20), (True, 0.25)])
def test_a_steep_slope_is_covered(skewed, slope):
    fits = [F("y ~ z", steep(seed, skewed)).fit(penalty="weak") for seed in range(8)]
    assert sum(x.profile("threshold.z", [slope]).statistic[0] < 3.84 for x in fits) >= 6
    assert "weak, widened" in str(fits[0].summary())


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_an_outlier_leaves_the_slope_as_it_is_without_the_penalty(link):
    data = cl.datasets.load_nhanes_diabetes()
    options = {"lower": "asthma", "upper": "asthma", "link": link}
    clean = F("diabetes ~ hba1c", data, **options).fit(penalty="weak")
    assert "widened" not in str(clean.summary()) and not clean.notes
    data.loc[data.index[0], "hba1c"] = 999
    with pytest.warns(cl.FitWarning, match="999"):
        model = F("diabetes ~ hba1c", data, **options)
    slope = model.fit(penalty="weak").params["threshold.hba1c"]
    assert slope == pytest.approx(model.fit().params["threshold.hba1c"], rel=0.03)


def test_a_far_outlier_in_the_biomarker_form():
    data = steep(0, False)
    data.loc[0, "z"] = 1e6
    model = F("y ~ 1", data, biomarker="z")
    res, plain = model.fit(penalty="weak"), model.fit()
    assert abs(res.params - plain.params).lt(0.5 * plain.bse).all()


def test_counts_and_their_rows_are_widened_alike():
    counts = pd.DataFrame({"z": [1, 2, 3, 4, 5, 6, 7, 200], "y": [2, 2, 4, 10, 16, 18, 17, 18]})
    rows = {
        "z": counts.z.repeat(20).values,
        "y": 1 * (range(20) < counts.y.values[:, None]).ravel(),
    }
    res = F("y ~ z", counts, trials=20).fit(penalty="weak")
    assert "widened" in str(res.summary())
    np.testing.assert_allclose(res.params, F("y ~ z", rows).fit(penalty="weak").params, rtol=1e-5)


def test_a_pull_on_another_component_warns():
    rng = np.random.default_rng(0)
    z, w = rng.normal(size=(2, 1500))
    y = rng.random(1500) < expit(3 * w) * 0.95 * expit(4 * z)
    w[0] = 5000.0
    model = F("y ~ 1", {"y": 1 * y, "z": z, "w": w}, biomarker="z", lower=0, upper="w")
    with pytest.warns(cl.FitWarning, match="pulled the fit far"):
        model.fit(penalty="weak")


@pytest.mark.parametrize("method", ["auto", "profile"])
def test_no_curve_warns_and_the_efficacy_may_be_0(method):
    data = {"titre": 2 ** np.arange(1, 11), "y": [10] * 10}
    model = F("y ~ 1", data, trials=200, biomarker="np.log2(titre)", compound="efficacy")
    with pytest.warns(cl.FitWarning, match="data show no curve"):
        res = model.fit(penalty="weak")
    assert res.vaccine_efficacy(method=method).ci_lower.iloc[0] == 0


def test_profiles_of_data_with_no_curve_share_one_unpenalised_fit(monkeypatch):
    refits, estimate = [], cautions.estimate
    monkeypatch.setattr(cautions, "estimate", lambda *given: refits.append(1) or estimate(*given))
    table = {"x": range(6), "y": [9, 11, 10, 10, 11, 9]}
    with pytest.warns(cl.FitWarning, match="data show no curve"):
        res = F("y ~ 1", table, trials=20, biomarker="x").fit(penalty="weak")
    for x in (1, 4):
        res.get_prediction({"x": [x]}).summary_frame(method="profile")
    assert len(refits) == 1
