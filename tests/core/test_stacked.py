"""A batch of problems with their own doses gives what each gives alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import clmodel as cl
from clmodel._core.curve.problem import Responses
from clmodel._core.curve.stacked import StackedProblem, can_stack, member_of
from clmodel._core.estimate import estimate
from clmodel._core.records import Settings


def models(formula, **options):
    rng = np.random.default_rng(5)
    for slope in [0, 0, 30, 30, *rng.uniform(1, 3, 12)]:
        x, n = np.sort(rng.uniform(-3, 3, 7)), rng.integers(20, 40, 7)
        y = rng.binomial(n, 0.1 + 0.8 * expit(slope * x))
        table = {"x": x * rng.uniform(0.1, 10) + rng.normal(scale=20), "y": y}
        yield cl.CompoundLogit.from_formula(formula, table, trials=n, **options)._record


@pytest.mark.parametrize("options", [{}, {"biomarker": "x"}, {"link": "cloglog", "upper": 1}])
def test_members_equal_single_fits(options):
    each, settings = list(models("y ~ x", **options)), Settings("HC0")
    assert all(can_stack(model.problem) for model in each)
    yes, trials = np.array([(x.data.rows.successes, x.data.rows.trials) for x in each]).swapaxes(
        0, 1
    )
    batch = estimate(StackedProblem([x.problem for x in each]), Responses(yes, trials), settings)
    assert len(set(batch.status)) >= 3
    for i, model in enumerate(each):
        alone, found = estimate(model.problem, model.responses, settings), member_of(batch, i)
        assert found.status == alone.status
        assert_allclose(found.loglike, alone.loglike, atol=1e-7)
        assert_allclose(found.params, alone.params, rtol=1e-5)
        assert_allclose(found.bse(model.structure), alone.bse(model.structure), rtol=1e-4)


@pytest.mark.parametrize("options", [{"lower": "x"}, {"groups": np.arange(7)}])
def test_other_models_are_not_stacked(options):
    assert not can_stack(next(models("y ~ x", **options)).problem)
