import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from stargazer.stargazer import Stargazer
from statsmodels.iolib.summary2 import summary_col

import clmodel as cl


@pytest.fixture(params=["whole", "without data"])
def fits(request, rising, control_deaths_fit):
    ours = [
        cl.CompoundLogit.from_formula("y ~ z", rising, upper="arm").fit(),
        cl.CompoundGEE.from_formula("y ~ z", "g", rising, lower="arm").fit(),
        control_deaths_fit,
    ]
    if request.param == "without data":
        for res in ours:
            res.remove_data()
    return [*ours, smf.logit("y ~ z", rising).fit(disp=0)]


def test_summary_col(fits):
    table = summary_col(fits, info_dict={"N": lambda res: str(int(res.nobs))}).tables[0]
    for j, res in enumerate(fits):
        for name in res.params.index[np.isfinite(res.params)]:
            i = list(table.index).index(name)
            expected = [f"{res.params[name]:.4f}", f"({res.bse[name]:.4f})"]
            assert table.iloc[i : i + 2, j].tolist() == expected
    assert table.loc["N"].tolist() == ["900", "900", "7", "900"]
    assert table.loc["upper.Intercept"].iloc[2] == "inf"
    assert "***" in summary_col(fits[1], stars=True).as_latex()


@pytest.mark.parametrize("intervals", [False, True])
def test_stargazer(fits, intervals):
    table = Stargazer(fits)
    table.show_confidence_intervals(intervals)
    for text in (table.render_html(), table.render_latex()):
        for res in fits:
            figures = pd.concat([res.params, res.conf_int()[1] if intervals else res.bse])
            assert all(f"{value:.3f}" in text for value in figures.dropna())
