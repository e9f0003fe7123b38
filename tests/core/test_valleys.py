"""Where the likelihood is all but level, the fit must not depend on where the solver stops."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.stats import binom

import clmodel as cl

pytestmark = pytest.mark.filterwarnings("ignore::clmodel.FitWarning")
FORMS = [{"formula": "y ~ 1", "biomarker": "np.log(dose)"}, {"formula": "y ~ np.log(dose)"}]
each_form = pytest.mark.parametrize("form", FORMS, ids=["biomarker", "linear"])


def model(dose, y, n, form, **options):
    table = pd.DataFrame({"dose": dose, "y": y, "n": n})
    return cl.CompoundLogit.from_formula(data=table, trials="n", **form, **options)


@each_form
@pytest.mark.parametrize(
    ("dose", "y", "n", "options", "rates", "threshold"),
    [
        (
            [1, 2.83, 3.58, 4.72, 7.45, 18.78, 26.66],
            [0, 0, 0, 0, 0, 2, 11],
            51,
            {},
            [0, 0, 0, 0, 0, 2 / 51, 11 / 51],
            18.78,
        ),
        (
            [1, 3.22, 5.6, 16.45, 25.22],
            [0, 1, 0, 8, 28],
            [48, 39, 32, 31, 46],
            {},
            [1 / 119] * 3 + [8 / 31, 28 / 46],
            16.45,
        ),
        (
            [1, 1.35, 3.36, 5.18, 8.99, 17.99],
            [6, 5, 5, 6, 7, 11],
            11,
            {"lower": 0.5},
            [0.5] * 4 + [7 / 11, 1],
            8.99,
        ),
    ],
)
def test_a_curve_that_ties_with_its_step_is_that_step(dose, y, n, options, rates, threshold, form):
    res = model(dose, y, n, form, **options).fit()
    assert res.status == "step"
    assert res.llf == pytest.approx(binom.logpmf(y, n, rates).sum(), abs=1e-6)
    assert res.threshold(method="delta").estimate.item() == pytest.approx(threshold, rel=1e-3)


@each_form
def test_an_ordinary_regression_is_preferred_to_a_slightly_better_step(form):
    dose, y = 2.0 ** np.arange(8), np.array([4, 3, 5, 3, 2, 2, 2, 0])
    n = np.array([4, 3, 5, 3, 4, 5, 5, 3])
    plain = sm.GLM(np.c_[y, n - y], sm.add_constant(np.log(dose)), sm.families.Binomial()).fit()
    res = model(dose, y, n, form).fit()
    assert res.status == "boundary"
    assert_allclose(res.predict({"dose": dose}), plain.predict(), atol=1e-5)


def test_both_forms_follow_a_long_valley_to_its_limit():
    y, n = [14, 6, 7, 3, 4, 1, 2, 5, 8], [227, 203, 240, 219, 190, 167, 144, 151, 146]
    fits = [model(2.0 ** np.arange(9), y, n, form, compound="efficacy").fit() for form in FORMS]
    assert [res.params["exposure.Intercept"] for res in fits] == [np.inf, np.inf]
    assert_allclose(*(res.vaccine_efficacy(method="delta").estimate for res in fits), atol=1e-4)


def test_a_penalised_fit_to_level_data_ignores_the_biomarkers_sign():
    dose, y = [1, 1.85, 4.37, 6.67, 10.71, 25.16], [11, 11, 10, 11, 11, 11]
    forms = [{"formula": "y ~ 1", "biomarker": z} for z in ("np.log(dose)", "I(-np.log(dose))")]
    fits = [model(dose, y, 11, form).fit(penalty="weak") for form in forms]
    assert_allclose(*(res.predict({"dose": dose}) for res in fits), atol=1e-5)


def test_a_level_group_has_no_upper_asymptote_in_a_joint_fit():
    table = pd.DataFrame({"dose": [1, 2, 4, 8, 16] * 2, "g": np.repeat(["a", "b"], 5)})
    table["y"] = [9, 11, 10, 11, 7, 6, 6, 8, 4, 8]
    table["n"] = [15, 20, 14, 19, 15, 7, 7, 8, 8, 10]
    options = {"trials": "n", "biomarker": "np.log(dose)", "lower": 0.5, "link": "loglog"}
    joint = cl.CompoundLogit.from_formula("y ~ g", table, slope="g", upper="g", **options).fit()
    alone = cl.CompoundLogit.from_formula("y ~ 1", table[:5], **options).fit()
    for found in (joint.asymptotes({"g": ["a"]}, method="delta"), alone.asymptotes(method="delta")):
        assert_allclose(found.estimate, [0.5, np.nan])
