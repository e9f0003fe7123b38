"""The search finds the best maximum, whatever the units, origin or order of the rows."""

import numpy as np
import pandas as pd
import pytest
from random_problems import draw
from scipy.special import expit
from scipy_search import search as scipy_search
from search_comparison import compare

import clmodel as cl

pytestmark = pytest.mark.filterwarnings("ignore::clmodel.FitWarning")
SMALL = [seed for seed in range(90) if draw(seed).label["n"] < 300]


def fit(problem, data=None, **options):
    data = problem.data if data is None else data
    return cl.CompoundLogit.from_formula(problem.formula, data, **problem.options).fit(**options)


@pytest.mark.filterwarnings("ignore::RuntimeWarning:scipy")
@pytest.mark.parametrize("seed", SMALL[:6])
def test_as_good_as_a_hundred_scipy_starts(seed):
    outcome, note = compare(scipy_search(draw(seed)))
    assert outcome != "worse", note


@pytest.mark.parametrize("penalty", [None, "weak"])
@pytest.mark.parametrize("seed", SMALL[:24])
def test_units_origin_and_order_change_nothing(seed, penalty):
    problem = draw(seed)
    unit, origin = [(1e-6, 0), (1e6, -1e6), (1, 1e6)][seed % 3]
    data = problem.data
    other = data.assign(z=data.z * unit + origin, w=data.w / unit).sample(frac=1, random_state=0)
    first, second = fit(problem, penalty=penalty), fit(problem, other, penalty=penalty)
    assert first.status == second.status != "failed"
    assert second.llf == pytest.approx(first.llf, abs=1e-5)
    np.testing.assert_allclose(second.predict().sort_index(), first.predict(), atol=1e-5)


def large(n, chance, seed=0):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=n)
    return pd.DataFrame({"z": z, "y": (rng.random(n) < chance(z)).astype(int)})


@pytest.mark.parametrize("n", [20_000, 260_000])
@pytest.mark.parametrize(
    "chance",
    [lambda z: 0.2 + 0.5 * expit(4 * z), lambda z: 0.001 + 0.02 * expit(-5 * (z + 1))],
    ids=["common", "rare"],
)
def test_many_rows_give_what_their_counts_give(n, chance):
    data = large(n, chance).round({"z": 1})
    counts = data.groupby("z").y.agg(["sum", "size"]).set_axis(["y", "m"], axis=1).reset_index()
    rows = cl.CompoundLogit.from_formula("y ~ z", data).fit()
    table = cl.CompoundLogit.from_formula("y ~ z", counts, trials="m").fit()
    assert rows.status == table.status
    np.testing.assert_allclose(rows.params, table.params, rtol=1e-6, atol=1e-7)
    np.testing.assert_allclose(rows.bse, table.bse, rtol=1e-5)


def test_a_step_in_many_rows_is_found_exactly():
    data = large(80_000, lambda z: np.where(z > 0.3, 0.9, 0.1))
    data.loc[(data.z - 0.3).abs() < 0.002, "y"] = (data.z > 0.3).astype(int)
    res = cl.CompoundLogit.from_formula("y ~ z", data, biomarker="z").fit()
    assert res.status == "step"
    np.testing.assert_array_equal(res.predict(which="threshold"), data.z > 0.3)


def test_lower_is_the_lower_asymptote_when_signs_are_free():
    data = large(3000, lambda z: 0.8 - 0.6 * expit(4 * z)).assign(x=np.arange(3000) % 2)
    for options in ({}, {"upper": "x"}, {"lower": "x"}):
        model = cl.CompoundLogit.from_formula("y ~ z", data, **options)
        res = model.fit()
        assert res.params["threshold.z"] < 0
        assert res.predict(which="lower").mean() == pytest.approx(0.2, abs=0.04)
        # A start from the mirror image ends at the same fit.
        mirror = {name: 0.0 for name in model.exog_names}
        mirror |= {"threshold.z": 4, "lower.Intercept": 1.4, "upper.Intercept": -1.4}
        np.testing.assert_allclose(model.fit(mirror).params, res.params, atol=1e-6)


def test_a_start_on_a_saddle_still_climbs():
    data = cl.datasets.load_nhanes_diabetes()
    model = cl.CompoundLogit.from_formula("diabetes ~ hba1c", data)
    level = np.log(812 / 5056)
    for start in ([0, 0, level, level], [0, 0, 0, 0]):
        np.testing.assert_allclose(model.fit(start).params, model.fit().params, rtol=1e-6)


@pytest.mark.parametrize(("n", "sigma"), [(500, 4.5), (20_000, 3), (20_000, 4.5)])
def test_both_forms_agree_on_a_very_skewed_biomarker(n, sigma):
    data = large(n, lambda z: 0.1 + 0.7 * expit(3 * (np.exp(sigma * z) - 1)), seed=1)
    data["z"] = np.exp(sigma * data.z)
    linear, other = (cl.CompoundLogit.from_formula("y ~ z", data, biomarker=b) for b in (None, "z"))
    res, expected = linear.fit(), other.fit([np.log(3), 1, -2.2, 1.4])
    assert res.status == expected.status == "converged"
    assert res.llf == pytest.approx(expected.llf, abs=1e-6)
    bands = [fit.get_prediction({"z": [0.2, 1, 5]}).summary_frame() for fit in (res, expected)]
    np.testing.assert_allclose(*bands, rtol=1e-3)


@pytest.mark.parametrize(("seed", "loglike"), [(1718, -22.34957), (1961, -43.98145)])
def test_a_step_with_rows_on_it_is_not_taken_for_a_smooth_maximum(seed, loglike):
    # SciPy's smooth maxima, which are within 1.92 of such a step.
    res = fit(draw(seed))
    assert res.converged
    assert res.llf == pytest.approx(loglike, abs=1e-4)
