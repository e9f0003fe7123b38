"""Simulated responses have the means and correlations asked for, to five standard errors."""

import itertools
import re

import clustered
import dense
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import linprog
from scipy.special import logit

import clmodel as cl
from clmodel._model.simulation import make_sampler

NSIM = 40_000
MEANS = np.array([0.3, 0.6, 0.45, 0.5, 0.25, 0.7, 0.4, 0.35, 0.9, 0.55])
GROUPS = np.array(list("abaabcbadc"))
TIMES = np.array([4, 0, 1, 2, 3, 5, 1, 7, 0, 3])
# The mean is the inverse logit of the biomarker.
PARAMS = [0.0, 0.0]


def model_of(p=MEANS, groups=GROUPS, time=None, trials=None):
    # A last cluster keeps the biomarker from being constant, and limits nothing.
    data = pd.DataFrame({"z": logit(p), "g": groups, "t": time, "n": trials})
    data = pd.concat([data, data[:1].assign(z=0.123, g="last", n=1)], ignore_index=True)
    options = {} if time is None else {"cov_struct": "ar1", "time": "t"}
    options |= {} if trials is None else {"trials": "n"}
    return clustered.gee(data.assign(y=0), lower=0, upper=1, **options)


def draw(model, rho, nsim=NSIM):
    return model.simulate(PARAMS, nsim, rho=rho, rng=0)[:, :-1]


def check_moments(y, p, R, trials=1, rho=0.0):
    residual = (y - trials * p) / np.sqrt(p * (1 - p))
    n = trials * np.ones(len(p))
    expected = R * np.outer(n, n)
    np.fill_diagonal(expected, n + n * (n - 1) * rho)
    for values, target in ((residual, 0), (residual[:, :, None] * residual[:, None], expected)):
        error = values.std(0) / np.sqrt(len(y))
        np.testing.assert_array_less(np.abs(values.mean(0) - target), 5 * error + 1e-9)


def stated_range(model):
    with pytest.raises(ValueError, match="range") as error:
        draw(model, -1.0, 1)
    return [float(x) for x in re.search(r"(\S+) to (\d[\d.e-]*\d|\d)", str(error.value)).groups()]


def possible(p, R):
    """Whether any distribution on the 0/1 vectors has these moments."""
    y = np.array(list(itertools.product([0, 1], repeat=len(p))))
    second = R * np.sqrt(np.outer(p * (1 - p), p * (1 - p))) + np.outer(p, p)
    moments = np.vstack([np.ones(len(y)), (y[:, :, None] * y[:, None]).reshape(len(y), -1).T])
    return linprog(np.zeros(len(y)), A_eq=moments, b_eq=[1, *second.ravel()]).success


@pytest.mark.parametrize("rho", [0.0, 0.05, 0.4, -0.08, -0.22])
def test_exchangeable(rho):
    check_moments(draw(model_of(), rho), MEANS, dense.exchangeable(GROUPS, rho))


@pytest.mark.parametrize(("rho", "time"), [(0.5, TIMES), (-0.4, TIMES), (0.3, TIMES * 0.7)])
def test_ar1(rho, time):
    check_moments(draw(model_of(time=time), rho), MEANS, dense.ar1(GROUPS, time, rho))


@pytest.mark.parametrize("rho", [0.0, 0.3, -0.02, -0.1])
def test_counts(rho):
    trials = np.array([1, 3, 2, 2, 1, 4, 2, 1, 5, 3])
    y = draw(model_of(trials=trials), rho)
    assert ((y >= 0) & (y <= trials)).all()
    check_moments(y, MEANS, dense.exchangeable(GROUPS, rho), trials, rho)


def test_one_row_of_counts_is_beta_binomial():
    y = draw(model_of([0.3], ["a"], trials=[6]), 0.2)[:, 0]
    expected = NSIM * stats.betabinom(6, 0.3 * 4, 0.7 * 4).pmf(np.arange(7))
    assert stats.chisquare(np.bincount(y), expected).pvalue > 1e-3


@pytest.mark.parametrize("time", [None, TIMES])
def test_the_stated_range_is_the_true_one(time):
    def matrix(rho):
        return dense.exchangeable(GROUPS, rho) if time is None else dense.ar1(GROUPS, time, rho)

    model = model_of(time=time)
    for end in stated_range(model):
        inside, outside = end * 0.999, end * 1.001
        check_moments(draw(model, inside), MEANS, matrix(inside))
        with pytest.raises(ValueError, match="range"):
            draw(model, outside, 1)
        clusters = [name == GROUPS for name in "abc"]
        assert all(possible(MEANS[at], matrix(inside)[at][:, at]) for at in clusters)
        assert not all(possible(MEANS[at], matrix(outside)[at][:, at]) for at in clusters)


def test_the_ends_of_the_range():
    model = model_of([0.4] * 5, ["a"] * 5)
    assert (draw(model, -0.25, 200).sum(1) == 2).all()
    assert set(draw(model, 1.0, 200).sum(1)) == {0, 5}


def test_a_large_cluster_with_a_negative_rho():
    p, groups = np.linspace(0.2, 0.7, 12), ["a"] * 12
    low = stated_range(model_of(p, groups))[0]
    assert -1 / 11 < low < -0.03
    assert stated_range(model_of(np.roll(p, 5), groups))[0] == low
    y = draw(model_of(p, groups), low * 0.999)
    check_moments(y, p, dense.exchangeable(groups, low * 0.999))
    # The variance of the total shows a small common correlation better than any one pair.
    total = ((y - p) / np.sqrt(p * (1 - p))).sum(1)
    assert total.var() == pytest.approx(12 * (1 + 11 * low), rel=0.04)


def test_an_extreme_cluster_does_not_disturb_the_next():
    p, groups = [1e-60, 0.5, *[0.5] * 10], ["a"] * 2 + ["b"] * 10
    model = model_of(p, groups)
    with pytest.warns(cl.FitWarning, match="in 2 of 3 clusters"):
        sampler = make_sampler(model._record, model._record.theta(PARAMS), -0.1, nearest=True)
    assert sampler.feasible()[0][1] == pytest.approx(-1 / 17)


@pytest.mark.parametrize(("rho", "time"), [(0.5, None), (-0.3, None), (0.7, range(5))])
def test_a_constant_row_does_not_break_the_chain(rho, time):
    p = np.array([0.0, 0.4, 0.0, 0.5, 0.0])
    y = draw(model_of(p, ["a"] * 5, time), rho)
    assert not y[:, p == 0].any()
    check_moments(y[:, p > 0], p[p > 0], dense.exchangeable([0, 0], rho**2 if time else rho))


@pytest.mark.parametrize("rho", [0.2, -0.2])
@pytest.mark.parametrize("kind", ["exchangeable", "ar1"])
def test_only_constant_rows(kind, rho):
    model = clustered.gee(clustered.sample(5), cov_struct=kind, time="t")
    assert model.simulate([0, 0, np.inf, np.inf], 2, rho=rho).all()


def test_seeds_and_shape():
    model = model_of()
    y = model.simulate(PARAMS, 7, rho=0.2, rng=3)
    assert (y.shape, y.dtype.kind) == ((7, 11), "i")
    assert (y == model.simulate(PARAMS, 7, rho=0.2, rng=np.random.default_rng(3))).all()
    assert (y != model.simulate(PARAMS, 7, rho=0.2, rng=4)).any()


def test_results_simulate_with_their_own_rho():
    data = clustered.sample(90, seed=3, shared=0.2)
    res = clustered.gee(data).fit()
    p, y = res.fittedvalues.to_numpy(), res.simulate(2000, rng=0)
    residual = (y - p) / np.sqrt(p * (1 - p))
    pairs = dense.exchangeable(data.g.to_numpy(str), 0.5) == 0.5
    assert res.rho > 0.05
    assert (residual.T @ residual)[pairs].mean() / 2000 == pytest.approx(res.rho, abs=0.005)


def test_refusals():
    with pytest.raises(ValueError, match="groups="):
        clustered.logit(clustered.sample(5)).simulate([0, 0, -1, 1], rho=0.1)
    with pytest.raises(ValueError, match="between -1 and 1"):
        draw(model_of(), 1.5)


@pytest.mark.parametrize("rho", [0.4, -0.2])
def test_ar1_counts_are_binomial_with_correlated_proportions(rho):
    p, time = np.array([0.3, 0.5, 0.6, 0.4, 0.5]), np.array([0, 1, 3, 0, 1])
    groups, trials = np.array([0, 0, 0, 1, 1]), np.array([6, 6, 6, 3, 3])

    def simulate(trials):
        options = {"trials": trials, "time": time, "cov_struct": "ar1", "lower": 0, "upper": 1}
        model = cl.CompoundGEE(np.zeros(5), np.eye(5), groups, **options)
        return model.simulate(np.log(p / (1 - p)), 100_000, rho=rho, rng=0)

    drawn = simulate(trials)
    np.testing.assert_allclose(drawn.mean(0), trials * p, atol=0.015)
    np.testing.assert_allclose(drawn.var(0), trials * p * (1 - p), rtol=0.02)
    np.testing.assert_allclose(np.corrcoef(drawn.T), dense.ar1(groups, time, rho), atol=0.012)
    with pytest.raises(ValueError, match="same number of trials"):
        simulate(np.array([6, 5, 6, 3, 3]))
