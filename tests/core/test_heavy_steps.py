"""A step is a step in either form, however heavy the link's tails."""

import numpy as np
import pytest

import clmodel as cl


@pytest.mark.parametrize("count", [1, 9, 17])
@pytest.mark.parametrize("fixed", [{}, {"lower": 0, "upper": 1}], ids=["free", "fixed"])
def test_a_cauchit_step_with_a_row_on_it_is_named_in_the_linear_form(count, fixed):
    data = {"dose": 2 ** np.arange(6), "y": [0, 0, count, 20, 20, 20]}
    model = cl.CompoundLogit.from_formula(
        "y ~ np.log(dose)", data, trials=20, link="cauchit", **fixed
    )
    with pytest.warns(cl.FitWarning, match="step"):
        res = model.fit()
    assert res.status == "step" and np.isnan(res.threshold(method="delta").se[0])
