"""Finney's heterogeneity factor, against R's quasibinomial."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import clmodel as cl

R = json.loads((Path(__file__).parents[1] / "reference" / "quasibinomial.json").read_text())
DEGUELIN = pd.DataFrame(R["data"])


def model(formula="r ~ x", data=DEGUELIN, **options):
    options = {"trials": "n", "lower": 0, "upper": 1, **options}
    return cl.CompoundLogit.from_formula(formula, data, **options)


@pytest.fixture(scope="module")
def scaled():
    return model().fit(scale="X2")


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_it_is_quasibinomial(link):
    res, want = model(link=link).fit(scale="X2"), R[link]
    assert res.scale == pytest.approx(want["scale"], rel=1e-6)
    assert_allclose(res.params, want["params"], rtol=1e-6)
    assert_allclose(res.cov_params(), want["cov"], rtol=1e-5)
    assert_allclose(res.pvalues, want["pvalues"], rtol=1e-5)
    assert_allclose(res.conf_int(method="profile").iloc[1], want["profile_x"], rtol=1e-4)
    assert model(link=link).fit(scale="dev").scale == pytest.approx(want["deviance_scale"])
    larger = model("r ~ x + I(x**2)", link=link).fit(scale="X2")
    assert larger.compare_lr_test(res)[1] == pytest.approx(want["square_pvalue"], rel=1e-5)


def test_the_published_factor():
    assert model(link="probit").fit(scale="X2").scale == pytest.approx(11.9331 / 4, rel=1e-5)


@pytest.mark.filterwarnings("ignore::clmodel.FitWarning")
def test_a_number_widens_levels_and_bands_by_its_root_and_t():
    def widths(res):
        band = res.get_prediction().summary_frame()
        ends = np.log(band.iloc[:, -2:] / (1 - band.iloc[:, -2:])).to_numpy()
        level = res.threshold()
        return np.append(ends[:, 1] - ends[:, 0], level["ci_upper"] - level["ci_lower"])

    plain = widths(model().fit())
    factor = stats.t.ppf(0.975, 4) / stats.norm.ppf(0.975)
    assert_allclose(widths(model().fit(scale=4)), 2 * factor * plain, rtol=1e-6)
    assert_allclose(widths(model().fit(scale=4, use_t=False)), 2 * plain, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::clmodel.FitWarning")
@pytest.mark.parametrize(
    ("dead", "status"),
    [
        ([0, 0, 1, 2, 5, 14, 22], "boundary"),
        ([1, 0, 0, 0, 30, 30, 30], "step"),
        ([9, 8, 12, 9, 11, 14, 13], "flat"),
        ([3, 2, 5, 12, 21, 27, 26], "converged"),
    ],
)
def test_ten_times_the_counts_at_scale_ten_are_the_counts(dead, status):
    table = pd.DataFrame({"z": range(7), "r": dead, "n": 30})
    options = {"biomarker": "z", "lower": "1", "upper": "1"}
    own = model("r ~ 1", table, **options).fit()
    more = model("r ~ 1", table * [1, 10, 10], **options).fit(scale=10, use_t=False)
    assert own.status == more.status == status
    ends = [res.asymptotes(method="profile")[["ci_lower", "ci_upper"]] for res in (own, more)]
    assert_allclose(*ends, atol=1e-3)


def test_separated_counts_do_not_get_a_scale_of_zero():
    table = pd.DataFrame({"x": range(6), "r": [0, 0, 0, 20, 20, 20], "n": 20})
    with pytest.warns(cl.FitWarning):
        assert model(data=table).fit(scale="X2").scale == 1


def test_controls_that_cannot_vary_are_no_degrees_of_freedom(scaled):
    controls = pd.DataFrame({"x": -np.inf, "r": [0, 0, 0], "n": 50})
    res = model("r ~ 1", pd.concat([controls, DEGUELIN]), biomarker="x").fit(scale="X2")
    assert res.scale == pytest.approx(scaled.scale)
    assert_allclose(res.threshold()["ci_upper"], scaled.threshold()["ci_upper"], rtol=1e-6)


def test_clusters_are_not_counted_twice(scaled):
    res = model(groups=[0, 0, 1, 1, 2, 2]).fit(scale="X2")
    assert_allclose(res.conf_int(method="profile"), scaled.conf_int(method="profile"), rtol=1e-5)


def test_it_is_shown_and_saved(scaled):
    again = pickle.loads(pickle.dumps(scaled))
    assert again.scale == scaled.scale
    assert_allclose(again.conf_int(), scaled.conf_int())
    assert "3.3438" in str(again.summary()) and "P>|t|" in str(again.summary())
    assert "under 1" in " ".join(model().fit(scale=0.5).notes)


@pytest.mark.parametrize("scale", [0, -1, np.nan, np.inf, True, "pearson", [2]])
def test_a_bad_scale(scale):
    with pytest.raises(ValueError, match='scale must be "X2"'):
        model().fit(scale=scale)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda res: res.bootstrap(), "ignore scale"),
        (lambda res: res.bootstrap(kind="parametric"), "ignore scale"),
        (lambda res: res.simulate(), "ignore scale"),
        (lambda res: res.test_ordinary_logit(), "ignore scale"),
        (lambda res: res.model.fit(scale="X2", cov_type="HC0"), "one or the other"),
        (lambda _: model(data=DEGUELIN[:2]).fit(scale="X2"), "more rows"),
        (lambda _: model("I(r > 40) ~ n", trials=None).fit(scale="dev"), "needs counts"),
        (
            lambda _: cl.CompoundGEE.from_formula("r ~ x", "x", DEGUELIN, trials="n").fit(scale=2),
            "not available for CompoundGEE",
        ),
    ],
)
def test_what_it_cannot_mean_is_refused(scaled, call, message):
    with pytest.raises(ValueError, match=message):
        call(scaled)
