"""The p-value of compare_levels, where a step lets two thresholds be all but equal."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2, chi2_contingency

import clmodel as cl

pytestmark = pytest.mark.filterwarnings("ignore::clmodel.FitWarning")
FORMS = {
    "biomarker": lambda terms: {"formula": f"y ~ {terms}", "biomarker": "np.log(dose)"},
    "linear": lambda terms: {"formula": f"y ~ {terms} + np.log(dose)"},
}


def fit(a, b, terms="g", form="biomarker", **options):
    table = pd.DataFrame({"dose": [1, 2, 4, 8, 16] * 2, "y": a + b, "g": np.repeat(["a", "b"], 5)})
    return cl.CompoundLogit.from_formula(
        data=table, trials=13, **FORMS[form](terms), **options
    ).fit()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("link", ["logit", "probit"])
@pytest.mark.parametrize(
    ("a", "b"),
    [
        ([0, 0, 0, 12, 13], [0, 0, 0, 1, 13]),
        ([0, 0, 0, 0, 12], [0, 0, 0, 0, 1]),
        ([0, 0, 3, 13, 13], [0, 0, 8, 13, 13]),
    ],
)
def test_groups_that_differ_at_one_dose_get_the_g_test_of_that_dose(a, b, link, form):
    (k,) = np.flatnonzero(np.not_equal(a, b))
    table = [[a[k], 13 - a[k]], [b[k], 13 - b[k]]]
    right = chi2_contingency(table, correction=False, lambda_="log-likelihood").statistic
    found = fit(a, b, form=form, link=link).compare_levels(pvalue=True).pvalue.item()
    assert chi2.isf(found, 1) == pytest.approx(right, abs=5e-3)


def test_it_is_the_likelihood_ratio_test_where_a_step_is_only_in_reach():
    a, b = [1, 0, 1, 9, 13], [0, 1, 1, 4, 12]
    res = fit(a, b)
    assert res.status == "boundary"
    right = res.compare_lr_test(fit(a, b, terms="1"))[1]
    assert res.compare_levels(pvalue=True).pvalue.item() == pytest.approx(right, rel=5e-3)
