"""A step at the first or last dose is reported alike in every form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import clmodel as cl


@pytest.mark.parametrize(
    ("formula", "biomarker"), [("y ~ 1", "np.log(dose)"), ("y ~ np.log(dose)", None)]
)
@pytest.mark.parametrize(
    ("y", "options", "gap", "rates"),
    [
        ([5, 5, 5, 5, 15], {}, (8, 16), (0.25, 0.75)),
        ([0, 0, 0, 0, 9], {"lower": 0}, (8, 16), (0, 0.45)),
        ([16, 20, 20, 20, 20], {"upper": 1}, (1, 2), (0.8, 1)),
    ],
)
def test_the_step_lies_beside_the_one_dose_that_differs(formula, biomarker, y, options, gap, rates):
    data = {"dose": [1, 2, 4, 8, 16], "y": y}
    model = cl.CompoundLogit.from_formula(formula, data, trials=20, biomarker=biomarker, **options)
    with pytest.warns(cl.FitWarning, match="step"):
        res = model.fit()
    assert_allclose(res.threshold().estimate, np.sqrt(np.prod(gap)), rtol=1e-6)
    assert_allclose(res.asymptotes().estimate, rates, atol=1e-6)
