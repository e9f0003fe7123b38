"""Plain arithmetic in a formula bypasses patsy, and nothing is remembered but a formula's text."""

import gc
import weakref
from types import SimpleNamespace

import numpy as np
import pandas as pd
import patsy
import pytest
from model_data import from_formula
from numpy.testing import assert_array_equal


def table():
    return pd.DataFrame({"x": [1, 2, 4, 8], "w": [0.5, -1.0, 2.0, 3.5], "y": [0, 1, 0, 1]})


def column(term, data, **names):
    built = from_formula(
        f"y ~ 0 + {term}",
        data,
        names=["threshold", "lower", "upper"],
        components={},
        eval_env=patsy.EvalEnvironment([names]),
    )
    return built.covariates.designs["threshold"][:, 0]


@pytest.mark.parametrize(
    "term", ["x", "np.log(x)", "I(-w / x + 1)", "I(x**2)", "np.maximum(w, 1)", "np.log(x, w)"]
)
def test_the_values_are_those_of_patsy(term):
    data = table()
    # np.log(x, w) writes into w, of which pandas 2 sometimes warns, so patsy gets arrays.
    arrays = {name: np.array(values) for name, values in data.items()}
    assert_array_equal(column(term, data), patsy.dmatrix(f"0 + {term}", arrays)[:, 0])
    pd.testing.assert_frame_equal(data, table())


def test_an_error_names_the_term():
    with pytest.raises(ValueError, match=r"'I\(x \*\* -1\)' cannot be evaluated"):
        column("I(x ** -1)", table())


def test_names_are_looked_up_for_each_model():
    data = table()
    assert_array_equal(column("I(x * k)", data, k=2), 2 * data.x)
    assert_array_equal(column("I(x * k)", data, k=3), 3 * data.x)
    assert_array_equal(column("I(x * k)", data.assign(k=5), k=3), 5 * data.x)
    assert_array_equal(column("np.log(x)", data), np.log(data.x))
    data["x"] += 1
    assert_array_equal(column("np.log(x)", data), np.log(data.x))
    assert_array_equal(column("np.log(x)", data, np=SimpleNamespace(log=np.sqrt)), np.sqrt(data.x))
    assert_array_equal(column("I(x)", data, I=np.negative), -data.x)


def test_the_data_is_not_kept_alive():
    data = table()
    column("np.log(x)", data)
    alive = weakref.ref(data)
    del data
    gc.collect()
    assert alive() is None
