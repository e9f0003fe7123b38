"""Groups that have their own slopes and thresholds but share an asymptote, when one is level."""

import numpy as np
import pytest
from scipy.special import expit
from two_groups import DOSES, MODELS, TRIALS, draw, loglike, search, table

import clmodel as cl

pytestmark = pytest.mark.filterwarnings("ignore::clmodel.FitWarning")
LOW = np.array([[0, 3, 5, 6, 15, 18, 19], [1, 3, 1, 0, 2, 2, 0]])
STEP_AND_LEVEL = np.array([[0, 2, 2, 11, 15, 16, 16], [8, 10, 5, 7, 7, 5, 1]])
OF_B = ["log_slope.g[T.b]", "threshold.g[T.b]"]


def fit(y, model, times=1):
    options = {"biomarker": "np.log(dose)", "slope": "g", "trials": times * TRIALS}
    data = table(times * y)
    return cl.CompoundLogit.from_formula("y ~ g", data, **options, **MODELS[model]).fit()


def reached(res, y):
    return loglike(y.ravel(), np.asarray(res.predict()))


@pytest.mark.parametrize(
    ("y", "model"),
    [(LOW, "lower"), (draw(9), "shared"), (draw(23), "shared"), (draw(45), "lower")],
)
def test_the_best_maximum_without_a_step_is_reached(y, model):
    res = fit(y, model)
    assert res.status == "flat" and "flat where g = b" in res.notes[0]
    assert reached(res, y) == pytest.approx(search(y, model, 12)[0], abs=1e-4)
    assert res.params[OF_B].isna().all() and res.bse[OF_B].isna().all()


@pytest.mark.parametrize("seed", [2, 14])
def test_a_step_in_one_group_alone_is_found(seed):
    # With a thousand times the counts, no lower maximum is within a step's allowance.
    y = draw(seed)
    assert reached(fit(y, "upper", 1000), y) == pytest.approx(search(y, "upper", 20)[1], abs=1e-4)


@pytest.mark.parametrize("model", ["shared", "upper"])
def test_a_step_beside_a_level_group_has_no_standard_error(model):
    res = fit(STEP_AND_LEVEL, model)
    assert "step where g = a" in res.notes[0] and "flat where g = b" in res.notes[0]
    assert res.bse.iloc[:4].isna().all() and res.params["log_slope.Intercept"] == np.inf
    assert reached(res, STEP_AND_LEVEL) == pytest.approx(
        search(STEP_AND_LEVEL, model, 12)[1], abs=1e-4
    )


def test_standard_errors_allow_for_the_height_of_a_level_group():
    res = fit(draw(23), "shared")
    known, p = res.params.drop(OF_B), np.asarray(res.predict())
    lower, upper = expit(known.iloc[2:])

    def mean(x):
        rise = expit(np.exp(x[0]) * (np.log(DOSES[1:]) - x[1]))
        return expit(x[2]) + (expit(x[3]) - expit(x[2])) * np.r_[0, rise, 0, [x[4]] * 6]

    point = np.append(known, (p[-1] - lower) / (upper - lower))
    gradient = np.array([(mean(point + h) - mean(point - h)) / 2e-6 for h in 1e-6 * np.eye(5)])
    covariance = np.linalg.inv(gradient * TRIALS / (p * (1 - p)) @ gradient.T)
    np.testing.assert_allclose(res.bse.drop(OF_B), np.sqrt(covariance.diagonal())[:4], rtol=1e-4)


def test_no_refit_of_a_batch_fails():
    res = fit(draw(23), "shared")
    assert "failed" not in set(res.bootstrap(30, "parametric", rng=0).status)
