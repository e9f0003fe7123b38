"""Fits under each link, against published values and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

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
