"""What the search does to stay quick and small changes no maximum."""

import io
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import tqdm
from random_problems import draw
from scipy.optimize import minimize
from scipy.special import expit, xlogy

import clmodel as cl
from clmodel._core.search import climb, runs, tuning
from clmodel._core.search.candidates import STEP
from clmodel._model import fitting
from clmodel._resampling import repeat

pytestmark = pytest.mark.filterwarnings("ignore::clmodel.FitWarning")


def faint(n, rise, seed=0):
    rng = np.random.default_rng(seed)
    z = np.sort(rng.normal(size=n))
    return (rng.random(n) < 0.3 + rise * expit(2 * z)).astype(float), z


@pytest.mark.parametrize("n", [8000, 80_000])
def test_bins_find_the_best_step_in_noise(n):
    y, z = faint(n, 0.0)
    res = cl.CompoundLogit(y, None, biomarker=z).fit()
    sizes, events = np.arange(1, n), y.cumsum()[:-1]
    sides = [(events, sizes), (y.sum() - events, n - sizes)]
    loglike = sum(xlogy(k, k / m) + xlogy(m - k, 1 - k / m) for k, m in sides)
    rises = sides[0][0] / sides[0][1] < sides[1][0] / sides[1][1]
    found = res._fit.estimates.candidates.best(STEP).value[0]
    # A step can do better by fitting one row exactly, which gains at most -log(0.3).
    assert -1e-5 < found - loglike[rises].max() < -np.log(0.3)


def test_bins_and_rows_reach_the_same_faint_curve(monkeypatch):
    y, z = faint(6500, 0.12)
    # Controls at dose 0, and a category, must each stay out of their neighbours' bins.
    z[:300], x = -np.inf, np.column_stack([np.ones(len(y)), np.arange(len(y)) % 2])
    model = cl.CompoundLogit(y, None, biomarker=z, upper=x)
    with monkeypatch.context() as patch:
        patch.delattr(climb, "_finish_from_sample")
        binned = model.fit()
    monkeypatch.setattr(tuning, "SAMPLE_ROWS", len(y))
    rows = model.fit()
    assert binned.status == rows.status
    np.testing.assert_allclose(binned.params, rows.params, atol=1e-4)


def test_shortcuts_save_iterations_and_change_no_maximum(monkeypatch):
    def results():
        problems = [x for x in map(draw, range(60)) if len(x.data) < 150]
        fits = [
            cl.CompoundLogit.from_formula(x.formula, x.data, **x.options).fit() for x in problems
        ]
        iterations = sum(x._fit.estimates.candidates.iterations.sum() for x in fits)
        return [x.status for x in fits], [x.llf for x in fits], iterations

    statuses, loglikes, iterations = results()
    for module in (runs, climb):
        monkeypatch.setattr(module, "is_simple", lambda equations: False)
    plain = results()
    assert statuses == plain[0]
    np.testing.assert_allclose(loglikes, plain[1], atol=1e-6, rtol=0)
    assert iterations < 0.9 * plain[2]


@pytest.fixture(scope="module")
def wide():
    rng = np.random.default_rng(0)
    x = sm.add_constant(rng.normal(size=(1000, 150)))
    y = (rng.random(1000) < expit(x[:, 1])).astype(float)
    return y, x, cl.CompoundLogit(y, x, lower=0, upper=1)


def test_a_wide_model_has_few_starts_and_shows_progress(wide, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    y, x, model = wide
    bar = tqdm.tqdm
    monkeypatch.setattr(tqdm, "tqdm", lambda **kw: bar(**{**kw, "delay": 0, "mininterval": 0}))
    monkeypatch.setattr(sys, "stderr", Terminal())
    res = model.fit()
    assert "fit: 3 iterations" in sys.stderr.getvalue()
    assert res._fit.estimates.candidates.value.size < 40
    np.testing.assert_allclose(res.params, sm.Logit(y, x).fit(disp=0).params, atol=1e-6)


def test_running_out_of_memory_says_what_to_do(wide, monkeypatch):
    def exhausted(*args):
        raise MemoryError

    monkeypatch.setattr(fitting, "estimate", exhausted)
    with pytest.raises(MemoryError, match=r"151 parameters to 1,000 rows.*for_each"):
        wide[2].fit()


def test_replicates_fitted_in_smaller_batches_are_the_same(monkeypatch):
    table = pd.DataFrame({"z": np.arange(7), "y": [20, 30, 50, 100, 150, 170, 180]})
    res = cl.CompoundLogit.from_formula("y ~ z", table, trials=200).fit()
    together = res.bootstrap(10, rng=0).params
    monkeypatch.setattr(repeat, "_MATRIX_ENTRIES", 3 * 4**2)
    np.testing.assert_allclose(res.bootstrap(10, rng=0).params, together, atol=1e-5)


def test_bins_find_a_narrow_smooth_maximum_beside_a_step():
    rng = np.random.default_rng([77, 414])
    z = rng.lognormal(size=7000)
    rate = rng.choice([0.3, 0.5, 0.08])
    y = rng.random(len(z)) < rate
    res = cl.CompoundLogit(1.0 * y, None, biomarker=z).fit()

    def deviance(x):
        p = x[2] + (x[3] - x[2]) * expit(np.exp(x[0]) * (z - x[1] / 1000))
        return -np.log(np.where(y, p, 1 - p)).sum()

    # A search of all rows finds it, 0.26 below the best step.
    start = [7.32, 119.7, 0.228, 0.304]
    bounds = [(7.3, 7.4), (119.6, 119.8), (0.1, 0.5), (0.1, 0.5)]
    near = minimize(deviance, start, bounds=bounds, method="Nelder-Mead", tol=1e-6)
    assert 7.3 < near.x[0] < 7.4 and res.llf == pytest.approx(-near.fun, abs=1e-4)
