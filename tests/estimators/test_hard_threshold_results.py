"""The hard threshold's status, tables and predictions, against a GLM that knows the cut."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit

import clmodel as cl

F = cl.HardThreshold.from_formula


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(3)
    z, x, site = rng.integers(10, size=600), rng.normal(size=600), rng.integers(40, size=600)
    y = rng.random(600) < np.where(z >= 4, expit(1 + 0.5 * x), 0.2)
    return pd.DataFrame({"y": 1 * y, "z": z, "x": x, "site": site})


def counts(events, **options):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        res = F("y ~ z", {"z": range(len(events)), "y": events}, trials=20, **options).fit()
    return res, [str(w.message) for w in said]


@pytest.mark.parametrize("clustered", [False, True])
def test_tables_and_bands_are_those_of_a_glm_at_the_cut(data, clustered):
    res = F("y ~ z", data, upper="x", groups="site" if clustered else None).fit()
    options = {"cov_type": "cluster", "cov_kwds": {"groups": data.site}} if clustered else {}
    formula = "y ~ 0 + I(1 * (z < 4)) + I(1 * (z >= 4)) + I(x * (z >= 4))"
    glm = smf.glm(formula, data, family=sm.families.Binomial()).fit(tol=1e-12, **options)
    assert (res.cut, res.status, res.notes) == (4, "converged", [])
    expected = np.column_stack([glm.params, glm.bse, glm.tvalues, glm.pvalues, glm.conf_int()])
    assert_allclose(res.summary_frame(), expected, rtol=1e-4)
    assert_allclose(res.pvalues, glm.pvalues, rtol=1e-4)
    new = pd.DataFrame({"z": [0, 3.9, 4, 9], "x": [0.3, 1, -1, 2]})
    band = res.get_prediction(new).summary_frame(0.1)
    assert_allclose(band, glm.get_prediction(new).summary_frame(0.1), rtol=1e-5)
    upper = res.get_prediction(new, "upper").summary_frame(0.1)
    assert_allclose(upper.iloc[2:], band.iloc[2:], rtol=1e-9)


def test_the_efficacy_models_levels_have_binomial_errors():
    res, _ = counts([12, 10, 11, 3, 2, 4], compound="efficacy")
    found = res.get_prediction({"z": [0, 5, np.nan]})
    p = np.array([33, 9, np.nan]) / 60
    assert_allclose(found.predicted, p, rtol=1e-7)
    assert_allclose(found.se, np.sqrt(p * (1 - p) / 60), rtol=1e-6)
    assert_allclose(pickle.loads(pickle.dumps(found)).conf_int(), found.conf_int())


def test_a_level_at_a_limit_has_no_band_and_the_other_keeps_its_own():
    res, said = counts([0, 0, 0, 15, 14, 16])
    assert (res.status, res.notes) == ("boundary", said)
    band = res.get_prediction({"z": [0, 5]}).summary_frame()
    assert_allclose(band[["predicted", "se"]], [[0, np.nan], [0.75, np.sqrt(0.75 / 4 / 60)]])
    assert band.ci_upper.isna().tolist() == res.pvalues.isna().tolist() == [True, False]


def test_a_fixed_level_is_certain():
    res, _ = counts([0, 0, 0, 15, 14, 16], lower=0)
    assert res.status == "converged"
    for which in ("mean", "lower"):
        assert res.get_prediction({"z": [0]}, which).summary_frame().iloc[0].tolist() == [0] * 4


def test_a_flat_response_keeps_its_status_without_its_data():
    res, said = counts([7] * 6)
    res.remove_data()
    res = pickle.loads(pickle.dumps(res))
    assert (res.status, res.notes) == ("flat", said)
    assert_allclose(res.get_prediction({"z": [1]}).predicted, 0.35)
    with pytest.raises(ValueError, match="removed"):
        res.profile()


@pytest.mark.parametrize(
    "option", ["link", "offset", "family", "weights", "freq_weights", "sampling_weights", "strata"]
)
def test_other_classes_options_are_refused_by_name(data, option):
    with pytest.raises(TypeError, match=f"HardThreshold takes no {option}="):
        F("y ~ z", data, **{option: "x"})
    with pytest.raises(TypeError, match=f"HardThreshold takes no {option}="):
        cl.HardThreshold(data.y, data.z, **{option: data.x})


def test_a_component_may_have_an_options_name(data):
    compound = cl.Compound(lambda step, link: 0.2 + step * (link - 0.2), ["step", "link"])
    assert F("y ~ z", data, compound=compound, link="x").exog_names == ["link.Intercept", "link.x"]


def test_other_intervals_are_refused_by_name(data):
    res = F("y ~ z", data).fit()
    for table in (res.summary_frame, res.get_prediction().conf_int):
        with pytest.raises(ValueError, match="HardThreshold has no method='profile'"):
            table(method="profile")
