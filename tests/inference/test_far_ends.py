"""Profile ends that lie far from the fit: along a bent valley, past the data, or in two curves."""

import numpy as np
import pytest
from brute_profile import CUTOFF, Region
from scipy.special import expit
from scipy.stats import binom, chi2

import clmodel as cl

pytestmark = pytest.mark.filterwarnings("ignore::clmodel.FitWarning")
ENDS = ["ci_lower", "ci_upper"]


def table(*groups):
    doses = 2.0 ** np.arange(len(groups[0]))
    names = np.repeat(list("abc"[: len(groups)]), len(doses))
    return {"g": names, "dose": np.tile(doses, len(groups)), "y": np.concatenate(groups)}


def fit(data, trials, formula="y ~ 1", **options):
    return cl.CompoundLogit.from_formula(
        formula, data, trials=trials, biomarker="np.log(dose)", **options
    ).fit()


def deviance(res, data, trials, log_slope, threshold, start, end):
    """Twice the fall from the fit to a curve whose numbers may differ by group."""
    codes = np.unique(data["g"], return_inverse=True)[1]
    log_slope, threshold, start, end = (
        np.broadcast_to(x, codes.max() + 1)[codes] for x in (log_slope, threshold, start, end)
    )
    p = start + (end - start) * expit(np.exp(log_slope) * (np.log(data["dose"]) - threshold))
    return 2 * (res.llf - binom.logpmf(data["y"], trials, p).sum())


@pytest.mark.parametrize(
    ("y", "trials", "dose"),
    [([56, 34, 20, 15, 7], 200, 3), ([56, 34, 20, 15, 7], 200, 4), ([3, 8, 6, 3, 9], 30, 24)],
)
def test_protection_matches_brute_force(y, trials, dose):
    data = table(y)
    found = fit(data, trials, compound="efficacy").protection({"dose": [dose]})
    right = Region(np.log(data["dose"]), y, trials, efficacy=True).protection(np.log(dose))
    np.testing.assert_allclose(found[ENDS].iloc[0], right, atol=2e-3)


@pytest.mark.parametrize("seed", range(6))
def test_a_clear_slope_with_an_unseen_asymptote(seed):
    rng, z = np.random.default_rng(seed), np.log(2.0 ** np.arange(5))
    y = rng.binomial(300, 0.7 * (1 - 0.97 * expit(z + rng.uniform(0.5, 1.2))))
    res = fit(table(y), 300, compound="efficacy")
    found = res.protection({"dose": [3]}, method="profile")
    right = Region(z, y, 300, efficacy=True).protection(np.log(3))
    np.testing.assert_allclose(found[ENDS].iloc[0], right, atol=2e-3)


def test_a_prediction_past_the_data_of_a_flat_fit_is_open():
    res = fit(table([6, 7, 5, 6, 6]), 30)
    for dose in (0.5, 24):
        ends = res.get_prediction({"dose": [dose]}).summary_frame().iloc[0, -2:]
        np.testing.assert_allclose(ends, [0, 1], atol=1e-4)


def test_a_shared_asymptote_moves_with_all_the_curves():
    data = table([39, 46, 32, 35], [41, 54, 37, 33])
    res = fit(data, 200, "y ~ g", slope="g", compound="efficacy")
    assert deviance(res, data, 200, [-1.98176, -1.56009], [-5.8366, -2.9339], 0.67895, 0) < CUTOFF
    reached = expit(np.exp(-1.56009) * (np.log(3) + 2.9339))
    assert res.protection({"dose": [3], "g": ["b"]}).ci_upper.item() > reached


def test_a_comparison_starts_from_the_ends_of_its_levels():
    data = table([0, 0, 0, 1, 8], [0, 1, 3, 4, 7])
    linear = cl.CompoundLogit.from_formula("y ~ g * np.log(dose)", data, trials=8).fit()
    assert deviance(linear, data, 8, [14, 0.65137], [2.77258, 1.72258], 0.02338, 1) < CUTOFF
    found = linear.compare_levels()[ENDS]
    assert found.ci_lower.item() < np.exp(1.72258 - 2.77258)
    np.testing.assert_allclose(found, fit(data, 8, "y ~ g", slope="g").compare_levels()[ENDS], 2e-3)


def test_equal_curves_that_fit_well_bound_the_p_value():
    data = table([0, 5, 6, 6], [2, 2, 8, 3])
    res = fit(data, 8, "y ~ g", upper="g")
    least = chi2.sf(deviance(res, data, 8, 3.5, 0.69, 0.125, 0.751), 1)
    assert res.compare_levels(absolute=0.75, pvalue=True).pvalue.item() > least > 0.1


def test_a_height_that_neither_curve_need_reach_leaves_their_ratio_open():
    data = table([7, 7, 11, 12, 12, 12], [5, 4, 4, 6, 11, 8])
    res = fit(data, 12, "y ~ g", slope="g", upper="g")
    found = res.compare_levels(absolute=0.5, pvalue=True).iloc[0]
    assert (found.ci_lower, found.ci_upper) == (0, np.inf)
    at_height = deviance(res, data, 12, [3, 2.5], [1.3, 2.3], 0.5, [1, 0.79])
    assert chi2.sf(at_height, 1) < found.pvalue < 0.25


def test_parallel_curves_have_one_ratio_at_every_height():
    res = fit(table([1, 3, 8, 13, 15, 16], [1, 1, 3, 7, 13, 15]), 20, "y ~ g")
    assert np.isinf(res.biomarker_level(absolute=0.75, method="profile").ci_upper).all()
    high, middle = (
        res.compare_levels(pvalue=True, method="profile", **x)[[*ENDS, "pvalue"]]
        for x in ({"absolute": 0.75}, {})
    )
    np.testing.assert_allclose(high, middle, rtol=0.1)


def test_a_step_between_the_titres_of_an_arm_bounds_its_efficacy():
    data = {"g": ["a"] * 4, "dose": [4, 16, 64, 256], "y": [3, 6, 0, 0]}
    res = fit(data, 50, compound="efficacy")
    # This step protects two of the vaccinated and one of the controls, and so halves the risk.
    assert deviance(res, data, 50, 8, np.log(23.9), 0.1506, 0) < CUTOFF
    found = res.predicted_efficacy({"dose": [11, 24, 94]}, {"dose": [18, 19, 25]})
    assert found.ci_upper.item() == pytest.approx(0.5, abs=1e-3)
