import pytest
import statsmodels.formula.api as smf

from clmodel.datasets import load_nhanes_diabetes


def test_nhanes_has_the_documented_rows_and_columns():
    data = load_nhanes_diabetes()
    assert list(data) == ["diabetes", "hba1c", "asthma", "age", "sex", "bmi"]
    assert (len(data), data["diabetes"].sum(), data["asthma"].sum()) == (5868, 812, 918)
    assert set(data["sex"]) == {"female", "male"}
    assert list(data.columns[data.isna().any()]) == ["bmi"]


def test_nhanes_gives_the_known_ordinary_logit():
    fit = smf.logit("diabetes ~ hba1c + asthma", load_nhanes_diabetes()).fit(disp=0)
    assert fit.llf == pytest.approx(-1320.554, abs=1e-3)
