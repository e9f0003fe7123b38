"""The quick sums by cell against the sums over rows that serve every model."""

import numpy as np
import pandas as pd
import pytest

import clmodel as cl
from clmodel._core.curve.problem import Responses
from clmodel._core.equations.objective import Equations

EITHER = cl.Compound(lambda t, a, b: t * a * (1 - b) + (1 - t) * b, ["threshold", "a", "b"])
MODELS = {
    "plain": ("y ~ z", {"biomarker": "z"}),
    "linear": ("y ~ z", {"lower": "g", "link": "probit"}),
    "by group": ("y ~ z + g", {"biomarker": "z", "slope": "x", "upper": "x", "link": "cloglog"}),
    "efficacy": ("y ~ z", {"biomarker": "z", "compound": "efficacy", "exposure": "x"}),
    "one fixed": ("y ~ z", {"biomarker": "z", "upper": 1, "lower": "x"}),
    "both fixed": ("y ~ z", {"lower": 0, "upper": 1}),
    "own": ("y ~ z", {"biomarker": "z", "compound": EITHER, "a": "g"}),
}


def _equations(name, rows, members):
    rng = np.random.default_rng(0)
    columns = {"g": rng.choice(list("abc"), rows), "x": rng.integers(2, size=rows)}
    data = pd.DataFrame({"y": rng.integers(2, size=rows), "z": rng.normal(size=rows), **columns})
    formula, options = MODELS[name]
    problem = cl.CompoundLogit.from_formula(formula, data, **options)._record.problem
    shape = (3, rows)
    responses = Responses(rng.integers(4, size=shape) * 1.0, np.full(shape, 3.0), rng.random(shape))
    assert all(problem.cells())
    theta = rng.normal(size=(members, problem.structure.size))
    return Equations(problem, responses, np.arange(members) % 3), theta


def _assert_same(equations, theta):
    for observed in (True, False):
        with np.errstate(all="ignore"):
            quick = equations._sum_cells(theta, equations.owner, observed)
            slow = equations._sum_rows(theta, equations.owner, observed)
        for ours, theirs in zip(quick, slow):
            assert np.isfinite(theirs).all()
            np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("name", MODELS)
def test_cells_give_the_sums_over_rows(name):
    _assert_same(*_equations(name, 300, 40))


@pytest.mark.parametrize("cached", [0, 250_000])
def test_several_blocks_add_up(cached, monkeypatch):
    monkeypatch.setattr("clmodel._core.curve.problem._CACHED_ROWS", cached)
    _assert_same(*_equations("efficacy", 17_000, 2))


def test_an_all_but_impossible_outcome_keeps_its_likelihood():
    equations, theta = _equations("one fixed", 100, 4)
    theta[1, 0] = 8.0
    _assert_same(equations, theta)


def test_a_continuous_covariate_makes_no_cells():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": rng.integers(2, size=50), "z": rng.random(50), "w": rng.random(50)})
    model = cl.CompoundLogit.from_formula("y ~ z", data, lower="w")
    assert not any(model._record.problem.cells())
