"""Marginal effects, against statsmodels and against differences of predictions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from dense import asymptote_mean, jacobian
from numpy.testing import assert_allclose
from scipy.special import expit

import clmodel as cl


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(2)
    n = 2000
    out = pd.DataFrame({"z": rng.normal(size=n), "age": rng.integers(20, 80, n)})
    out = out.assign(d=rng.integers(2, size=n), g=rng.choice(list("abc"), n))
    t = expit(3 * out.z + 0.8 * out.d + 0.5 * (out.g == "b"))
    return out.assign(y=rng.binomial(1, 0.15 + (0.45 + out.age / 300) * t))


def slope_of_predictions(res, rows, name, step=1e-5):
    up, down = (res.predict(rows.assign(**{name: rows[name] + s})) for s in (step, -step))
    return (up - down) / (2 * step)


@pytest.mark.parametrize("at", ["overall", "mean"])
@pytest.mark.parametrize("dummy", [False, True])
@pytest.mark.parametrize("biomarker", [None, "z"])
def test_statsmodels(data, at, dummy, biomarker):
    formula = "y ~ z + age + d"
    res = cl.CompoundLogit.from_formula(formula, data, lower=0, upper=1, biomarker=biomarker).fit()
    theirs = smf.logit(formula, data).fit(disp=0).get_margeff(at, dummy=dummy)
    expected = np.column_stack([theirs.margeff, theirs.margeff_se, theirs.conf_int()])
    assert_allclose(res.get_margeff(at, dummy).loc[["z", "age", "d"]], expected, rtol=1e-5)


def test_errors_through_all_components(data):
    res = cl.CompoundLogit.from_formula("y ~ age", data, biomarker="z", upper="age").fit()

    def effect(theta):
        def mean(shift):
            x = np.column_stack([np.ones(len(data)), data.age + shift])
            return asymptote_mean(x, x[:, :1], x, biomarker=data.z)(theta).mean(keepdims=True)

        return (mean(1e-3) - mean(-1e-3)) / 2e-3

    params = res.params.to_numpy()
    (gradient,) = jacobian(effect, params)
    expected = [*effect(params), np.sqrt(gradient @ res.cov_params().to_numpy() @ gradient)]
    assert_allclose(res.get_margeff().loc["age"].iloc[:2], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ z * g + np.log(age)", {"upper": "bs(age, df=4)"}),
        ("y ~ g", {"biomarker": "z", "slope": "age", "lower": "I(age**2)"}),
        ("y ~ z + g", {"compound": "efficacy", "exposure": "center(age)"}),
    ],
)
def test_transforms_and_interactions(data, formula, options):
    res = cl.CompoundLogit.from_formula(formula, data, **options).fit(penalty="weak")
    rows = data[data.age.between(21, 78)]
    table = res.get_margeff(rows).estimate
    for name in ["z", "age"]:
        assert_allclose(table[name], slope_of_predictions(res, rows, name).mean(), rtol=1e-6)
    change = res.predict(rows.assign(g="c")) - res.predict(rows.assign(g="a"))
    assert_allclose(table["g[T.c]"], change.mean(), rtol=1e-9)
    assert np.isfinite(res.get_margeff()).all(axis=None)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_units(data, unit):
    plain, scaled = (
        cl.CompoundLogit.from_formula("y ~ z", d, upper="age").fit().get_margeff()
        for d in (data, data.assign(z=unit * data.z, age=unit * data.age))
    )
    assert_allclose(scaled * unit, plain, rtol=1e-6)


def doses():
    dose = np.array([0, 1, 3, 10, 30, 100, 1e3, 1e5])
    return pd.DataFrame(
        {"dose": dose, "y": [6, 4, 9, 17, 20, 30, 24, 43], "m": [50, 30, 40, 40, 30, 40, 30, 50]}
    )


@pytest.mark.parametrize("at", ["overall", "mean"])
def test_counts_equal_their_rows(at):
    data = doses()
    rows = data.loc[data.index.repeat(data.m)]
    rows = rows.assign(y=(rows.groupby(level=0).cumcount() < rows.y) * 1)
    counts, single = (
        cl.CompoundLogit.from_formula("y ~ 1", d, biomarker="np.log(dose)", trials=m).fit()
        for d, m in [(data, "m"), (rows, None)]
    )
    assert_allclose(counts.get_margeff(at), single.get_margeff(at), rtol=1e-5)


@pytest.mark.parametrize(
    ("term", "rate", "first"),
    [
        ("np.log1p(dose)", lambda x: 1 / (1 + x), 0),
        ("np.log(dose)", lambda x: 1 / x, 1),
        ("np.sqrt(dose)", lambda x: 0.5 / np.sqrt(x), 1),
    ],
)
def test_dose_zero_counts_only_where_it_has_a_derivative(term, rate, first):
    res = cl.CompoundLogit.from_formula(
        "y ~ 1", doses(), biomarker=term, trials="m", lower=0.1
    ).fit()
    rows = doses().iloc[first:]
    t, p = res.predict(rows, which="threshold"), res.params.to_numpy()
    slopes = (expit(p[2]) - 0.1) * t * (1 - t) * np.exp(p[0]) * rate(rows.dose)
    assert_allclose(res.get_margeff().estimate, np.average(slopes, weights=rows.m), rtol=1e-5)


@pytest.mark.parametrize("at", ["overall", "mean"])
def test_array_biomarker_with_controls(at):
    data = doses()
    z = np.r_[-np.inf, np.log(data.dose[1:])]
    res = cl.CompoundLogit(data.y, None, biomarker=z, trials=data.m).fit()
    p, z, m = res.params.to_numpy(), z[1:], data.m[1:]
    t = expit(np.exp(p[0]) * (z - p[1] if at == "overall" else np.average(z, weights=m) - p[1]))
    slopes = (expit(p[3]) - expit(p[2])) * t * (1 - t) * np.exp(p[0]) + 0 * z
    assert_allclose(res.get_margeff(at).estimate, np.average(slopes, weights=m), rtol=1e-6)


def test_a_jump_is_not_a_derivative(data):
    alone, beside = (
        cl.CompoundLogit.from_formula("y ~ z", data, upper=upper).fit()
        for upper in ["I(age > 50)", "age + I(age > 50)"]
    )
    assert alone.get_margeff().loc["age"].isna().all()
    expected = slope_of_predictions(beside, data[data.age != 50], "age").mean()
    assert_allclose(beside.get_margeff().estimate["age"], expected, rtol=1e-6)


@pytest.mark.parametrize("biomarker", [None, "z"])
@pytest.mark.parametrize("middle", [4, 7])
def test_a_step_has_no_derivative(biomarker, middle):
    data = pd.DataFrame({"z": range(8), "y": [4, 4, 4, middle, 16, 16, 16, 16], "m": 20})
    with pytest.warns(cl.FitWarning):
        res = cl.CompoundLogit.from_formula("y ~ z", data, trials="m", biomarker=biomarker).fit()
    assert res.get_margeff().isna().all(axis=None)
