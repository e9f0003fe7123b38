"""The mixed model's estimates, against glmer and against a plain fine grid."""

import numpy as np
import pandas as pd
import pytest
from mixed_data import GLMER, grid_loglike, grid_terms, mixed, newton, observers
from numpy.testing import assert_allclose
from scipy.special import expit, ndtr, softmax

import clmodel as cl

HERDS, OBSERVERS = pd.DataFrame(GLMER["herds"]), pd.DataFrame(GLMER["observers"])


def herds(**options):
    options = {"trials": "size", "lower": 0, "upper": 1, **options}
    return cl.CompoundMixed.from_formula("incidence ~ C(period)", "herd", HERDS, **options).fit()


def assert_as_glmer(res, known):
    assert res.status == "converged"
    assert_allclose(res.params, known["fixed"] + known["sd"], atol=2e-4)
    assert_allclose(res.bse.iloc[:-1], known["se"], rtol=2e-3)
    assert res.llf == pytest.approx(known["llf"][0], abs=1e-4)


def test_cbpp():
    res = herds()
    assert_allclose(res.params, [-1.39923, -0.99140, -1.12782, -1.57947, 0.647518], atol=2e-5)
    assert_allclose(res.bse.iloc[:4], [0.23351, 0.30677, 0.32677, 0.42759], atol=2e-5)
    assert res.llf == pytest.approx(-91.98337, abs=1e-5)
    assert res.cov_re.iloc[0, 0] == pytest.approx(0.647518**2, abs=1e-5)
    assert res.aic == pytest.approx(2 * 91.98337 + 10, abs=1e-4)
    assert res.quadrature_error < 1e-5


def test_cloglog_as_glmer():
    assert_as_glmer(herds(link="cloglog"), GLMER["cloglog"])


@pytest.mark.parametrize(
    ("name", "response", "options"),
    [
        ("logit", "seen", {"lower": 0}),
        ("probit", "seen", {"lower": 0, "link": "probit"}),
        ("guess", "correct", {"lower": 0.5}),
    ],
)
def test_observers_as_glmer_in_both_forms(name, response, options):
    given = (f"{response} ~ condition + np.log(x)", "subject", OBSERVERS)
    options = {"trials": 40, "upper": 1, **options}
    linear = cl.CompoundMixed.from_formula(*given, **options).fit()
    assert_as_glmer(linear, GLMER[name])
    other = cl.CompoundMixed.from_formula(*given, biomarker="np.log(x)", **options).fit()
    assert other.llf == pytest.approx(linear.llf, abs=1e-6)
    figures = ["estimate", "se", "ci_lower", "ci_upper"]
    assert_allclose(other.threshold()[figures], linear.threshold()[figures], rtol=1e-4)


def assert_is_maximum(res, loglike):
    assert res.status == "converged"
    assert res.llf == pytest.approx(loglike(res.params.to_numpy()), abs=3e-4)
    step, errors = newton(loglike, res.params)
    assert np.abs(step / errors).max() < 3e-3
    assert_allclose(res.bse, errors, rtol=5e-3)


@pytest.mark.parametrize("link", ["logit", "probit", "loglog", "cauchit"])
def test_free_asymptotes_as_a_grid(link):
    data = observers(1, subjects=12, sd=(0.7, 0, 0), lower=0.15, upper=0.8)
    z, condition = np.log(data.x.to_numpy()), data.condition.to_numpy()
    cdf = {
        "logit": expit,
        "probit": ndtr,
        "loglog": lambda eta: np.exp(-np.log(2) * np.exp(-eta)),
        "cauchit": lambda eta: 0.5 + np.arctan(eta) / np.pi,
    }[link]

    def loglike(v):
        def curve(b):
            t = cdf(np.exp(v[0]) * (z - v[1] - v[2] * condition - b))
            return expit(v[3]) * (1 - t) + expit(v[4]) * t

        return grid_loglike(data, curve, v[5] ** 2, 301)

    assert_is_maximum(mixed(data, lower="1", link=link).fit(), loglike)


def covariance(first, second, correlation):
    return np.array([[first**2, 0], [0, second**2]]) + first * second * correlation * (
        1 - np.eye(2)
    )


def test_two_effects_as_a_grid():
    data = observers(2, subjects=10, n=20, sd=(0.4, 0.5, 0), lower=0, upper=1)
    res = mixed(data, "y ~ 1", lower=0, upper=1, random={"threshold": "1", "log_slope": "1"}).fit()
    z = np.log(data.x.to_numpy())

    def curve(v):
        return lambda a, b: expit(np.exp(v[0] + a) * (z - v[1] - b)).clip(1e-300, 1 - 1e-16)

    assert_is_maximum(res, lambda v: grid_loglike(data, curve(v), covariance(*v[2:]), 81))
    assert_allclose(res.cov_re, covariance(*res.params.iloc[2:]))
    terms, effects = grid_terms(data, curve(res.params.to_numpy()), res.cov_re, 81)
    mean, square = (effects[:, :, 0] ** k @ softmax(terms, axis=0) for k in (1, 2))
    assert_allclose(res.random_effects.T, mean, atol=1e-4)
    assert_allclose(res.random_effects_se.T, np.sqrt(square - mean**2), rtol=2e-3)


def test_a_random_slope_in_the_linear_form_as_a_grid():
    data = observers(3, subjects=10, n=10, sd=(0.4, 0.5, 0), lower=0, upper=1)
    options = {"biomarker": None, "lower": 0, "upper": 1, "random": {"threshold": "np.log(x)"}}
    res, z = mixed(data, "y ~ np.log(x)", **options).fit(), np.log(data.x.to_numpy())

    def loglike(v):
        def curve(a, b):
            return expit(v[0] + a + (v[1] + b) * z).clip(max=1 - 1e-16)

        return grid_loglike(data, curve, covariance(*v[2:]), 61)

    assert_is_maximum(res, loglike)


def test_three_effects_as_a_grid():
    data = observers(4, subjects=8, n=8, sd=(0.5, 0.5, 0.9), lower=0, upper=0.8)
    random = dict.fromkeys(["threshold", "log_slope", "upper"], "1")
    with pytest.warns(cl.FitWarning, match="random effects"):
        res = mixed(data, "y ~ 1", lower=0, random=random).fit()
    v, z = res.params.to_numpy(), np.log(data.x.to_numpy())

    def curve(a, b, c):
        return (expit(v[2] + c) * expit(np.exp(v[0] + a) * (z - v[1] - b))).clip(1e-300)

    assert res.status == "boundary"
    assert res.llf == pytest.approx(grid_loglike(data, curve, res.cov_re, 41), abs=3e-3)


def test_a_shelf_in_the_integrand_as_a_grid():
    # Some observers guess at every level, so their likelihood is flat in a high threshold.
    data = observers(5, subjects=12, n=60, sd=(2.0, 0, 0), upper=1)
    res, z = mixed(data, "y ~ 1", upper=1).fit(), np.log(data.x.to_numpy())

    def loglike(v):
        def curve(b):
            return (0.5 + 0.5 * expit(np.exp(v[0]) * (z - v[1] - b))).clip(max=1 - 1e-16)

        return grid_loglike(data, curve, v[2] ** 2, 1001)

    assert data.groupby("subject").y.mean().min() < 33
    assert_is_maximum(res, loglike)


def trial(seed=6):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"subject": np.repeat(range(15), 10), "z": np.tile(np.arange(10.0), 15)})
    exposure = expit(-1 + 0.6 * rng.normal(size=15))[data.subject]
    return data.assign(n=40, y=rng.binomial(40, exposure * (1 - 0.85 * expit(1.2 * (data.z - 4)))))


def test_the_efficacy_compound_as_a_grid_and_as_the_users_own():
    data = trial()
    options = {"trials": "n", "biomarker": "z", "random": {"exposure": "1"}}
    res = cl.CompoundMixed.from_formula(
        "y ~ 1", "subject", data, compound="efficacy", **options
    ).fit()
    names = [name.partition(".")[0] for name in res.params.index[:4]]

    def loglike(v):
        own = dict(zip(names, v))
        t = expit(np.exp(v[0]) * (data.z.to_numpy() - v[1]))
        share = 1 - expit(own["efficacy"]) * t
        return grid_loglike(data, lambda b: expit(own["exposure"] + b) * share, v[4] ** 2, 201)

    assert_is_maximum(res, loglike)
    compound = cl.Compound(lambda t, e, f: e * (1 - f * t), ["threshold", "exposure", "efficacy"])
    own = cl.CompoundMixed.from_formula(
        "y ~ 1", "subject", data, compound=compound, **options
    ).fit()
    assert_allclose(own.params[res.params.index], res.params, atol=1e-4)
    # With only the exposure random, every cluster has the same efficacy.
    assert_allclose(res.vaccine_efficacy(marginal=True), res.vaccine_efficacy(), rtol=1e-5)
    at = {"z": [3.0, 6.0]}
    assert_allclose(res.protection(at, marginal=True), res.protection(at), rtol=1e-5)
    arms = {"z": [5.0, 7.0]}, {"z": [0.0, 1.0]}
    assert_allclose(
        res.predicted_efficacy(*arms, marginal=True), res.predicted_efficacy(*arms), 1e-5
    )


def test_single_trials_arrays_order_and_units_change_nothing():
    data = observers(7, subjects=8, n=10, sd=(0.6, 0, 0), lower=0, upper=1)
    res = mixed(data, lower=0, upper=1).fit()
    rows = data.loc[data.index.repeat(10)].reset_index(drop=True)
    rows["y"] = (rows.index % 10 < rows.y).astype(int)
    rows = rows.assign(subject=rows.subject.map("s{}".format)).sample(frac=1, random_state=0)
    single = mixed(rows, lower=0, upper=1, trials=None).fit()
    assert_allclose(single.summary_frame(), res.summary_frame(), rtol=1e-6)
    assert_allclose(single.random_effects.sort_index(), res.random_effects, atol=1e-7)
    design = np.column_stack([np.ones(len(data)), data.condition])
    options = {"biomarker": 1e3 * np.log(data.x), "trials": 10, "lower": 0, "upper": 1}
    arrays = cl.CompoundMixed(data.y, design, data.subject, **options).fit()
    assert_allclose(arrays.params.iloc[1:], 1e3 * res.params.iloc[1:], rtol=1e-6)
    assert_allclose(arrays.fittedvalues, res.fittedvalues, rtol=1e-6)
    new = {"exog": design[:3], "biomarker": options["biomarker"][:3], "subject": [0, 0, 0]}
    for kind in ({}, {"marginal": True}, {"conditional": True}):
        assert_allclose(arrays.predict(new, **kind), res.predict(data[:3], **kind), rtol=1e-6)
