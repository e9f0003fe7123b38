"""Ridge penalties: their scale, their limits and their checks."""

import clustered
import dense
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import clmodel as cl

DATA = clustered.sample(90, seed=3)
ONES = clustered.design(DATA)
MEAN = dense.asymptote_mean(ONES, ONES, ONES, biomarker=DATA.z)
both_models = pytest.mark.parametrize("make", [clustered.logit, clustered.gee])


def test_the_penalty_is_added_to_the_deviance():
    best = minimize(
        lambda theta: -2 * dense.loglike(MEAN, theta, DATA.y) + 1.5 * theta @ theta,
        [1, 2, -1, 1],
        jac="3-point",
    )
    res = clustered.logit(DATA).fit(penalty=1.5)
    assert_allclose(res.params, best.x, atol=1e-5)
    assert res.aic == pytest.approx(
        -2 * dense.loglike(MEAN, best.x, DATA.y) + 2 * dense.effective_df(MEAN, best.x, lam=1.5),
        abs=1e-4,
    )


@both_models
def test_equivalent_spellings(make):
    model = make(DATA)
    for first, *rest in (
        [None, 0, cl.Ridge(0), cl.Ridge(3, matrix=np.zeros(4))],
        [2, np.float32(2), cl.Ridge(1, [2] * 4), cl.Ridge(4, np.eye(4) / 2, center=0)],
    ):
        expected = model.fit(penalty=first)
        for penalty in rest:
            res = model.fit(penalty=penalty)
            assert_allclose([res.params, res.bse], [expected.params, expected.bse], atol=1e-9)


@both_models
def test_a_heavy_penalty_on_one_parameter_fixes_it(make):
    model = make(DATA)
    res = model.fit(penalty=cl.Ridge(1e8, [0, 0, 1, 0], center=[0, 0, -1.2, 0]))
    expected = model.fit_constrained("lower.Intercept = -1.2")
    # rho counts the penalised parameter as estimated, which moves the others a little.
    assert_allclose([res.params, res.bse], [expected.params, expected.bse], atol=1e-3)
    assert res.df_effective == pytest.approx(3, abs=1e-5)


@pytest.mark.parametrize("lam", [1e6, 1e14])
def test_the_covariance_keeps_its_digits_under_a_heavy_penalty(lam):
    centre = np.array([1.0, 2.0, -1.0, 1.0])
    res = clustered.logit(DATA).fit(centre, penalty=cl.Ridge(lam, center=centre))
    cov = dense.cov_naive(MEAN, res.params.to_numpy(), lam=lam)
    assert_allclose(res.bse, np.sqrt(np.diag(cov)), rtol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((-1,), "at least 0"),
        ((np.inf,), "finite"),
        ((np.nan,), "finite"),
        ((True,), "number"),
        ((1, [[1, 1], [0, 1]]), "symmetric"),
        ((1, [[1, 2], [2, 1]]), "semi-definite"),
        ((1, [1e12, -1, 1, 1]), "semi-definite"),
        ((1, np.ones((2, 3))), "square"),
        ((1, []), "square"),
        ((1, np.eye(3)), "3 rows for 4"),
        ((1, None, [0, 0]), "center has shape"),
        ((1, None, [0, 0, 0, np.inf]), "center must be finite"),
    ],
)
def test_bad_penalties(arguments, message):
    with pytest.raises(ValueError, match=message):
        clustered.logit(DATA).fit(penalty=cl.Ridge(*arguments))


def test_labelled_centers_and_matrices_are_matched_by_name():
    model = cl.CompoundLogit.from_formula("y ~ z", clustered.sample())
    center = pd.Series([-4.0, 2.0, -1.0, 1.0], model.exog_names)
    matrix = pd.DataFrame(np.diag([1.0, 2.0, 3.0, 4.0]) + 0.5, center.index, center.index)
    expected = model.fit(penalty=cl.Ridge(2, matrix.to_numpy(), center.to_numpy())).params
    found = model.fit(penalty=cl.Ridge(2, matrix.iloc[::-1, ::-1], center[::-1])).params
    np.testing.assert_allclose(found, expected)
    with pytest.raises(ValueError, match="center must have the labels"):
        model.fit(penalty=cl.Ridge(2, center=center.rename(str.upper)))
