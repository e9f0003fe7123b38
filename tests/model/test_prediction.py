import dense
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit, logit
from scipy.stats import chi2, norm

import clmodel as cl

model = cl.CompoundLogit.from_formula
PARTS = {
    "mean": lambda t, a, b: a * (1 - t) + b * t,
    "threshold": lambda t, a, b: t,
    "lower": lambda t, a, b: a,
    "upper": lambda t, a, b: b,
}


@pytest.mark.parametrize("which", PARTS)
@pytest.mark.parametrize("marked", [False, True])
def test_bands_by_the_delta_method(rising, which, marked):
    options = {"biomarker": "z", "slope": "arm"} if marked else {}
    res = model("y ~ z + x", rising, upper="arm", groups="g", **options).fit(cov_type="cluster")
    new = pd.DataFrame({"z": [-1, 1.5, 2, 5], "x": [0, 1, -1, 2], "arm": [0, 1, 1, 0]})
    one = np.ones(4)
    arm = np.c_[one, new.arm]
    first = np.c_[one, new.x] if marked else np.c_[one, new.z, new.x]
    options = {"biomarker": new.z, "slope": arm} if marked else {}
    mean = dense.compound_mean(PARTS[which], first, one, arm, **options)
    p, gradient = mean(res.params), dense.jacobian(mean, res.params)
    se = np.sqrt(np.diag(gradient @ res.cov_params().to_numpy() @ gradient.T))
    assert_allclose(res.predict(new, which=which), p, rtol=1e-10)
    assert_allclose(res.model.predict(res.params, new, which=which), p, rtol=1e-10)
    prediction = res.get_prediction(new, which=which)
    assert_allclose([prediction.predicted, prediction.se], [p, se], rtol=1e-8)
    for simultaneous, c in ((False, norm.isf(0.05)), (True, chi2.isf(0.1, len(res.params)) ** 0.5)):
        reach = c * np.outer(se, [-1, 1])
        frame = prediction.summary_frame(0.1, simultaneous=simultaneous)
        assert list(frame) == ["predicted", "se", "ci_lower", "ci_upper"]
        ends = expit(logit(p)[:, None] + reach / (p * (1 - p))[:, None])
        assert_allclose(frame, np.c_[p, se, ends], rtol=1e-8)
        ends = prediction.conf_int(0.1, simultaneous=simultaneous, scale="response")
        assert_allclose(ends, p[:, None] + reach, rtol=1e-8)


def test_bands_equal_glm(rising):
    formula, new = "y ~ bs(z, df=4) + center(x) + site", rising.iloc[:7]
    ours = model(formula, rising, lower=0, upper=1).fit()
    theirs = sm.GLM.from_formula(formula, rising, family=sm.families.Binomial()).fit(tol=1e-13)
    assert_allclose(*(x.get_prediction(new).summary_frame() for x in (ours, theirs)), rtol=1e-5)


@pytest.mark.parametrize("which", ["mean", "threshold"])
def test_a_band_stays_wide_where_the_prediction_rounds_off(which):
    # The slope's sign is in doubt, so far away nothing is known.
    data = {"y": [0, 0, 1, 0, 1, 0, 1, 1], "z": np.arange(8.0)}
    res = model("y ~ z", data, lower=0, upper=1).fit()
    assert 0 < res.tvalues.iloc[1] < 1.9
    frame = res.get_prediction({"z": [-1e4, -800, 800, 1e4]}, which).summary_frame()
    expected = [[0, 0, 0, 1], [0, 0, 0, 1], [1, 0, 0, 1], [1, 0, 0, 1]]
    assert_allclose(frame, expected, atol=1e-12)


def test_index_and_missing_rows(rising, rising_fit):
    new = rising.iloc[:5].set_axis(["e", "d", "d", "b", "a"]).drop(columns="y")
    new.loc["e", "z"], new.loc["b", "site"] = np.nan, None
    whole = rising_fit.get_prediction().summary_frame()
    assert whole.index.equals(rising.index)
    expected = whole.iloc[:5].set_axis(new.index)
    expected.loc[["e", "b"]] = np.nan
    pd.testing.assert_frame_equal(rising_fit.get_prediction(new).summary_frame(), expected)
    pd.testing.assert_series_equal(rising_fit.predict(new), expected.predicted, check_names=False)
    assert rising_fit.get_prediction(new.loc[["e"]]).summary_frame().isna().all(axis=None)
    assert rising_fit.get_prediction(new.iloc[:0]).summary_frame().shape == (0, 4)


def test_more_rows_than_a_block(rising, rising_fit):
    frame = rising_fit.get_prediction(pd.concat([rising] * 10)).summary_frame()
    assert_allclose(frame, np.tile(rising_fit.get_prediction().summary_frame(), (10, 1)))


def test_arrays(rising):
    exog, arm = (sm.add_constant(rising[name].to_numpy()) for name in ("z", "arm"))
    res = cl.CompoundLogit(rising.y.to_numpy(), exog, upper=arm).fit()
    expected = model("y ~ z", rising, upper="arm").fit().get_prediction().summary_frame()
    frame = res.get_prediction({"exog": exog[:5], "upper": arm[:5]}).summary_frame()
    assert_allclose(frame, expected.iloc[:5], rtol=1e-7)
    with pytest.raises(ValueError, match="upper"):
        res.predict(exog[:5])
    plain = cl.CompoundLogit(rising.y.to_numpy(), exog).fit()
    assert_allclose(plain.predict(exog[:5]), plain.fittedvalues[:5])


def test_dose_0_and_limits(control_deaths_fit):
    res, new = control_deaths_fit, {"dose": [0, 100]}

    def frame(which):
        return res.get_prediction(new, which).summary_frame().to_numpy()

    ends = expit(res.conf_int())
    assert_allclose(frame("mean")[0], frame("lower")[0], rtol=1e-4)
    assert_allclose(frame("lower")[0, 2:], ends.loc["lower.Intercept"], rtol=1e-4)
    assert frame("threshold")[0].tolist() == [0, 0, 0, 0]
    assert_allclose(frame("upper")[0], [1, np.nan, *ends.loc["upper.Intercept"]], rtol=1e-4)
    assert np.isfinite(frame("mean")).all()


def test_fixed_components(control_deaths):
    data = control_deaths.assign(dead=[0, 3, 6, 8, 12, 13, 15])
    res = model("dead ~ 1", data, trials="n", biomarker="np.log(dose)", lower=0, upper=0.95).fit()
    for which, p in (("mean", 0), ("lower", 0), ("upper", 0.95)):
        assert_allclose(res.get_prediction({"dose": [0]}, which).summary_frame(), [[p, 0, p, p]])


@pytest.mark.parametrize("marked", [None, "z"])
def test_a_step_has_no_band_for_its_threshold(marked):
    data = {"z": np.arange(8.0), "yes": [4] * 4 + [16] * 4, "n": [20] * 8}
    with pytest.warns(cl.FitWarning, match="step"):
        res = model("yes ~ z", data, trials="n", biomarker=marked).fit()
    new = {"z": [-50, 1, 6, 50]}
    assert np.isnan(res.get_prediction(new, "threshold").se).all()
    frame = res.get_prediction(new).summary_frame()
    assert_allclose(frame.predicted, [0.2, 0.2, 0.8, 0.8], atol=1e-5)
    assert_allclose(frame.se, np.sqrt(0.16 / 80), rtol=1e-4)


def test_bad_requests(rising, rising_fit):
    res = rising_fit
    for call, text in [
        (lambda: res.predict(which="linear"), "which must be one of"),
        (lambda: res.get_prediction(which="uper"), "Did you mean 'upper'"),
        (lambda: res.predict(rising.drop(columns="arm")), "arm"),
        (lambda: res.predict(rising.assign(site="d")), "unknown levels"),
        (lambda: res.get_prediction().summary_frame(95), "alpha"),
        (lambda: res.get_prediction().summary_frame(scale="log"), "scale"),
    ]:
        with pytest.raises(ValueError, match=text):
            call()
