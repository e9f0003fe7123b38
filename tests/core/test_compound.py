"""The user's own H."""

import math

import dense
import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import clmodel as cl

# name -> func, grad
CASES = {
    "identity": (lambda a: a, lambda a: [1.0]),
    "floor": (lambda a: 0.25 + 0.7 * a, lambda a: [0.7]),
    "square": (lambda a: a**2, lambda a: [2 * a]),
    "both": (lambda a, b: a * b, lambda a, b: [b, a]),
    "either": (lambda a, b: a + b - a * b, lambda a, b: [1 - b, 1 - a]),
    "curved": (lambda a, b: b * (a + a**2) / 2, lambda a, b: [b * (0.5 + a), (a + a**2) / 2]),
    "four": (
        lambda a, b, c, d: d * (b * (1 - a) + c * a),
        lambda a, b, c, d: [d * (c - b), d * (1 - a), d * a, b * (1 - a) + c * a],
    ),
    "four curved": (
        lambda a, b, c, d: d**0.5 * (b * (1 - a) + c * a),
        lambda a, b, c, d: [
            d**0.5 * (c - b),
            d**0.5 * (1 - a),
            d**0.5 * a,
            (b * (1 - a) + c * a) / (2 * d**0.5),
        ],
    ),
}


@pytest.mark.parametrize("with_grad", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_fit_equals_the_dense_one(case, with_grad):
    func, grad = CASES[case]
    m, n, rng = func.__code__.co_argcount, 1500, np.random.default_rng(5)
    designs = [np.c_[np.ones(n), rng.normal(size=n)] for _ in range(m)]
    truth = np.array([0.3, 3, -1.0 if m == 4 else 0.8, 1, 1.5, 1, 1.5, 1.5])[: 2 * m]
    mean = dense.compound_mean(func, *designs)
    y = (rng.random(n) < mean(truth)).astype(int)
    compound = cl.Compound(func, list("abcd"[:m]), grad if with_grad else None)
    model = cl.CompoundLogit(y, designs[0], compound=compound, **dict(zip("bcd", designs[1:])))
    assert_allclose(model.score(truth), dense.score(mean, truth, y), atol=1e-7)
    assert_allclose(model.hessian(truth), -dense.observed_information(mean, truth, y), atol=1e-4)
    # The search is slow with four numerical derivatives, and the other cases cover it.
    res = model.fit(truth if case == "four curved" else None)
    theta = dense.solve(mean, y, truth)
    assert_allclose(res.params, theta, atol=2e-5)
    assert_allclose(res.cov_params(), dense.cov_naive(mean, theta), rtol=1e-3, atol=1e-6)
    assert_allclose(res.predict(), mean(theta), atol=1e-5)


def test_a_fixed_component_of_a_curved_compound(rising):
    def func(t, low, high):
        return low + (high - low) * t**2

    compound = cl.Compound(func, ["t", "low", "high"])
    res = cl.CompoundLogit.from_formula(
        "y ~ 1", rising, biomarker="z", compound=compound, low=0.2
    ).fit()
    one = np.ones(len(rising))
    mean = dense.compound_mean(func, one, 0.2, one, biomarker=rising.z)
    assert_allclose(res.params, dense.solve(mean, rising.y, [0.5, 1.5, 1]), atol=1e-5)


@pytest.mark.parametrize("with_grad", [False, True])
def test_a_curved_compound_at_a_limit(control_deaths, with_grad):
    # The same curves as the asymptote model's, whose upper limit is 1 here.
    def grad(t, a, b):
        return [b**2 - a, 1 - t, 2 * b * t]

    compound = cl.Compound(
        lambda t, a, b: a * (1 - t) + b**2 * t, list("tab"), grad if with_grad else None
    )
    model = cl.CompoundLogit.from_formula(
        "dead ~ 1", control_deaths, trials="n", biomarker="np.log(dose)", compound=compound
    )
    with pytest.warns(cl.FitWarning, match="b component is at 1"):
        assert_allclose(model.fit().params, [0.438384, 4.976202, -1.79034, np.inf], atol=1e-4)


@pytest.mark.parametrize("depth", [5, 11, 15, 19, 25, 40, 150, 340])
@pytest.mark.parametrize(
    ("func", "signs", "event"),
    [
        (lambda a, b: a**2 * b, (-1, 0), 1),
        (lambda a, b: a**2 * b, (1, 1), 0),
        (lambda a, b: 1 - (1 - a) ** 2 * b, (1, 0), 0),
        (lambda a, b: 1 - a * b**2, (-1, 0), 0),
        (lambda a, b: 1 - a**2 * b, (-1, 0), 0),
        (lambda a, b: (1 - a) ** 0.5 * b, (-1, 1), 0),
    ],
)
def test_tails_of_curved_compounds(func, signs, event, depth):
    theta = [sign * depth + 0.3 for sign in signs]
    model = cl.CompoundLogit([event, 1 - event], np.ones(2), compound=cl.Compound(func, ["a", "b"]))

    def exact(*eta):
        p = func(*(1 / (1 + mp.exp(-x)) for x in eta))
        return mp.log(p if event else 1 - p)

    with mp.workdps(400):
        value = float(exact(*map(mp.mpf, theta)))
        score = [float(mp.diff(exact, theta, order)) for order in ((1, 0), (0, 1))]
    # Floats near 1 are all that such a function can give, which limits the digits.
    assert model.loglikeobs(theta)[0] == pytest.approx(value, abs=1e-4)
    assert_allclose(model.score_obs(theta)[0], score, atol=1e-2)


def test_a_function_that_works_in_place(rising):
    def func(a, b):
        a *= a
        a *= b
        return a

    fits = [
        cl.CompoundLogit.from_formula("y ~ z", rising, compound=cl.Compound(f, ["a", "b"])).fit()
        for f in (func, lambda a, b: a * a * b)
    ]
    pd.testing.assert_frame_equal(*(res.summary_frame() for res in fits))


@pytest.mark.parametrize(
    ("func", "names", "grad", "text"),
    [
        (lambda a, b: a * b, "ab", None, "must be a list"),
        (lambda a, b: a * b, ["a", "a"], None, "differ"),
        (lambda a, b: a * b, ["a", "b c"], None, "keywords"),
        (lambda a, b: a * b, ["a"], None, "must take 1 arrays"),
        (lambda a, b: math.sqrt(a * b), ["a", "b"], None, "elementwise"),
        (lambda a, b: (a * b).mean(), ["a", "b"], None, "elementwise"),
        (lambda a, b: a + b, ["a", "b"], None, r"within \[0, 1\]"),
        (lambda a, b: 1.001 * a * b, ["a", "b"], None, r"within \[0, 1\]"),
        (lambda a, b: np.sqrt(a - b), ["a", "b"], None, "gives nan"),
        (lambda a, b: a * b, ["a", "b"], lambda a, b: [a, b], "wrong for 'a'"),
        (lambda a, b: a * b, ["a", "b"], lambda a, b: [b, 1.001 * a], "wrong for 'b'"),
        (lambda a, b: a * b, ["a", "b"], lambda a, b: [b], "must return 2"),
    ],
)
def test_bad_compounds(func, names, grad, text):
    with pytest.raises(ValueError, match=text):
        cl.Compound(func, names, grad)


def test_leaving_the_range_is_caught_in_the_fit(rising):
    # Only where the constructor does not look.
    compound = cl.Compound(lambda a: np.where((a > 0.985) & (a < 0.999), 1.2, a**2), ["a"])
    model = cl.CompoundLogit.from_formula("y ~ z", rising, compound=compound)
    with pytest.raises(ValueError, match=r"1.2, outside \[0, 1\]"):
        model.fit([0, 1])
