"""Each kind of start has a problem whose best maximum the search finds only with it.

The expected values are the best of 100 starts of ``scipy_search``, without binomial coefficients.
The penalised ones are the best of 60 random starts of SciPy's BFGS. That for the mirror start is a
step, above the best maximum with its asymptotes in order that BFGS finds (-62.2233).
If another start comes to solve one of these problems, find a new problem or delete the kind.
"""

from copy import copy
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from random_problems import Problem, draw
from scipy.special import expit, logit

import clmodel as cl
from clmodel._core.search import climb, runs, shapes, starts
from clmodel._core.search.starts import FlatStart, Starts

pytestmark = pytest.mark.filterwarnings("ignore::clmodel.FitWarning")


def binary(rng, chance, formula, options, **columns):
    y = (rng.random(len(chance)) < chance).astype(int)
    return Problem(0, {}, pd.DataFrame({"y": y, **columns}), formula, options)


def opposite_groups(seed):
    rng = np.random.default_rng(seed)
    z, x = rng.normal(size=100), np.arange(100) % 2
    chance = 0.5 + np.where(x, 0.3, -0.3) * np.tanh(2 * z)
    return binary(rng, chance, "y ~ z", {"lower": "x", "upper": "x"}, z=z, x=x)


def equal_mean_asymptotes(seed):
    rng = np.random.default_rng(seed)
    z, x = rng.normal(size=100), np.arange(100) % 2
    chance = 0.5 + np.where(x, 0.4, -0.4) * expit(4 * z)
    return binary(rng, chance, "y ~ z", {"upper": "x"}, z=z, x=x)


def masked_covariate(seed):
    rng = np.random.default_rng(seed)
    z, v, w = rng.normal(size=(3, 400))
    chance = np.where(z > 1.7, 0.95, 0.1 + 0.25 * expit(3 * v))
    return binary(rng, chance, "y ~ z + v + w", {}, z=z, v=v, w=w)


def varying_asymptotes(seed):
    rng = np.random.default_rng(seed)
    z, w = rng.normal(size=(2, 200))
    lower, upper = expit(w - 3), expit(w + 3)
    options = {"biomarker": "z", "lower": "w", "upper": "w"}
    return binary(rng, lower + (upper - lower) * expit(6 * z), "y ~ 1", options, z=z, w=w)


def uneven_doses(seed):
    rng = np.random.default_rng(seed)
    z, levels = np.sort(rng.lognormal(0, 1.5, 12)), np.sort(rng.random(3))
    side = np.sign(np.arange(12) - rng.integers(1, 11))
    y = rng.binomial(30, levels[side + 1] * rng.uniform(0.7, 1, 12))
    return Problem(seed, {}, pd.DataFrame({"y": y, "z": z, "m": 30}), "y ~ z", {"trials": "m"})


def skipped(found):
    """The same starts as NaN, which the solver skips."""
    if isinstance(found, shapes.Shapes):
        return found._replace(slopes=found.slopes * np.nan)
    if isinstance(found, FlatStart):
        return found._replace(theta=found.theta * np.nan)
    return [x * np.nan for x in found] if isinstance(found, list) else found * np.nan


def switch_off(monkeypatch, owner, kind):
    original = getattr(owner, kind)
    # These are added to the sweep's starts, which must remain.
    disable = np.zeros_like if kind == "random_coefficients" else skipped
    monkeypatch.setattr(owner, kind, lambda *args: disable(original(*args)))


def fit(problem, penalty=None):
    model = cl.CompoundLogit.from_formula(problem.formula, problem.data, **problem.options)
    return model.fit(penalty=penalty)


@pytest.fixture
def searches(monkeypatch):
    """The equations and the picked maximum of every search so far."""
    seen, original = [], climb._search_all_rows

    def recorded(equations, maxiter):
        found = original(equations, maxiter)
        seen.append(SimpleNamespace(equations=equations, best=found.pick()))
        return found

    monkeypatch.setattr(climb, "_search_all_rows", recorded)
    return seen


CASES = [
    (shapes, "gentle_curves", opposite_groups, 68, None, -52.21616),
    (shapes, "steep_curves", draw, 55, "weak", -54.99296),
    (shapes, "steps", draw, 921, None, -26.80900),
    (shapes, "steep_ladder", opposite_groups, 7, None, -57.23462),
    (shapes, "steps_through_ties", uneven_doses, 107, None, -183.96934),
    (shapes, "steps_through_ties", uneven_doses, 85, None, -122.31317),
    (Starts, "extra_directions", masked_covariate, 55, "weak", -219.83276),
    (Starts, "around", opposite_groups, 85, None, -47.98242),
    (Starts, "sweep", draw, 25, None, -10.30541),
    (Starts, "random_coefficients", draw, 25, None, -10.30541),
    (Starts, "scattered", draw, 1189, None, -28.20928),
    (starts, "steeper", varying_asymptotes, 185, None, -50.73087),
    (starts, "tail_switches", varying_asymptotes, 44, None, -54.37871),
    (runs, "mirror_start", equal_mean_asymptotes, 10, None, -61.86657),
]


@pytest.mark.parametrize(
    ("owner", "kind", "design", "seed", "penalty", "expected"),
    CASES,
    ids=[f"{case[1]}-{case[3]}" for case in CASES],
)
def test_the_best_maximum_needs(
    monkeypatch, searches, owner, kind, design, seed, penalty, expected
):
    fit(design(seed), penalty)
    # Later searches are under a wider penalty, or none.
    assert searches[0].best.converged[0]
    assert searches[0].best.value[0] == pytest.approx(expected, abs=1e-4)
    searches.clear()
    switch_off(monkeypatch, owner, kind)
    fit(design(seed), penalty)
    assert searches[0].best.value[0] < expected - 0.1


def test_noise_passes_for_a_threshold_without_the_flat_start(monkeypatch):
    rng = np.random.default_rng(0)
    problem = binary(rng, np.full(80, 0.3), "y ~ z", {}, z=np.linspace(0, 1, 80))
    assert fit(problem).status == "flat"
    switch_off(monkeypatch, Starts, "flat")
    assert fit(problem).status in ("step", "boundary", "converged")


def test_starts_are_the_same_curves_under_a_rescaled_link(searches):
    fit(uneven_doses(85))
    equations = searches[-1].equations
    other = copy(equations.problem)
    other.structure = copy(other.structure)
    # F(eta) = expit(2 eta - 1)
    other.structure.link = SimpleNamespace(quantile=lambda p: (logit(p) + 1) / 2, end=1e4)
    logistic, rescaled = (
        Starts(problem, equations.responses).spread(True)[0, :, :2] @ problem.whole.designs[0]
        for problem in (equations.problem, other)
    )
    np.testing.assert_allclose(2 * rescaled - 1, logistic, atol=1e-8)
