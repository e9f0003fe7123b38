"""Intervals at boundaries, steps and flat curves, against values found by brute force."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import clmodel as cl

pytestmark = pytest.mark.filterwarnings("ignore::clmodel.FitWarning")
F = cl.CompoundLogit.from_formula
DOSES, TITRES = [0, 1, 2, 4, 8, 16, 32], 2.0 ** np.arange(1, 11)
PEOPLE = [175, 210, 294, 254, 276, 273, 260, 166, 68, 24]


def assay(y, n, **options):
    table = {"dose": DOSES, "y": y}
    return F("y ~ 1", table, trials=n, biomarker="np.log(dose)", **options)


def trial(y, n, titre=TITRES):
    table = {"titre": titre, "y": y, "n": n}
    return F("y ~ 1", table, trials="n", biomarker="np.log2(titre)", compound="efficacy")


def ends(table):
    return table[["ci_lower", "ci_upper"]].to_numpy()


def test_arms_given_as_counts_are_weighted_by_their_people():
    titre = [4, 8, 16, 32, 64, 256]
    control = pd.DataFrame(
        {"titre": titre, "y": [150, 84, 28, 8, 2, 1], "n": [500, 300, 120, 50, 20, 10]}
    )
    treated = pd.DataFrame(
        {"titre": titre, "y": [3, 6, 12, 19, 27, 25], "n": [10, 20, 50, 120, 300, 500]}
    )
    both = pd.concat([control, treated])
    res = trial(both.y.to_numpy(), both.n.to_numpy(), both.titre.to_numpy()).fit()
    table = res.predicted_efficacy(treated, control)
    assert_allclose(
        table[["estimate", "ci_lower", "ci_upper"]].iloc[0], [0.662, 0.598, 0.717], atol=1e-3
    )
    renamed = [arm.rename(columns={"n": "people"}) for arm in (treated, control)]
    assert_allclose(res.predicted_efficacy(*renamed, trials="people"), table)
    with pytest.warns(cl.FitWarning, match="trials="):
        res.predicted_efficacy(*renamed)


def test_a_risk_that_rises_with_the_titre_is_no_protection():
    table = {"titre": TITRES, "y": [4, 4, 5, 5, 8, 14, 19, 20, 21, 20]}
    res = F("y ~ np.log2(titre)", table, trials=200, compound="efficacy").fit()
    calls = (
        res.vaccine_efficacy,
        lambda: res.protection({"titre": [8]}),
        lambda: res.biomarker_level(protection=0.5),
    )
    for call in calls:
        with pytest.warns(cl.FitWarning, match="risk rises with titre"):
            assert call().estimate.isna().all()


def test_protection_at_a_boundary():
    table = (
        trial([23, 14, 23, 14, 11, 8, 6, 1, 2, 0], PEOPLE).fit().protection({"titre": [32, 512]})
    )
    assert table.attrs["method"] == "profile"
    assert_allclose(ends(table)[1], [0.730, 0.993], atol=2e-3)
    assert_allclose(ends(table)[0], [0.419, 0.971], atol=2e-3)


def test_a_prediction_beyond_the_doses():
    res = assay([0, 0, 1, 2, 5, 14, 22], 30).fit()
    table = res.get_prediction({"dose": [1000]}).summary_frame()
    assert_allclose(ends(table)[0], [0.615, 1.0], atol=1e-3)


def test_an_asymptote_that_one_dose_bounds():
    assert_allclose(
        ends(assay([1, 1, 1, 1, 1, 1, 6], 20).fit().asymptotes())[1], [0.132, 1], atol=1e-3
    )


@pytest.mark.parametrize("form", [{"formula": "y ~ 1", "biomarker": "x"}, {"formula": "y ~ x"}])
@pytest.mark.parametrize(
    ("y", "expected"), [([1, 0, 0, 2, 4, 1, 5, 5], [4.08, 8.0]), ([0, 0, 0, 1, 0, 5, 5, 5], [5, 6])]
)
def test_an_end_that_a_step_sets_is_finite(form, y, expected):
    res = F(data={"x": [1, 2, 3, 4, 5, 6, 8, 12], "y": y}, trials=5, upper=1, **form).fit()
    assert_allclose(ends(res.threshold(method="profile"))[0], expected, atol=6e-3)
    assert np.isfinite(ends(res.biomarker_level(absolute=0.5, method="profile"))).all()


def test_a_protective_level_under_the_weak_penalty():
    people = [175, 206, 295, 254, 263, 299, 255, 154, 69, 30]
    res = trial([14, 11, 26, 17, 6, 4, 5, 4, 2, 1], people).fit(penalty="weak")
    table = res.biomarker_level(protection=0.5, method="profile")
    assert_allclose(ends(table)[0], [16.1, 38.7], atol=0.06)


def test_a_group_that_is_a_step_has_its_own_interval():
    table = {
        "g": np.repeat(["A", "B"], 7),
        "x": np.tile(np.arange(1, 8), 2),
        "y": [6, 8, 14, 25, 36, 42, 44, 12, 10, 8, 25, 42, 40, 38],
    }
    res = F("y ~ g*x", table, trials=50, lower="g", upper="g").fit()
    assert_allclose(ends(res.threshold())[1], [3.77, 4.23], atol=6e-3)


def test_a_response_that_is_complete_at_the_lowest_dose():
    table = assay([0, 20, 20, 20, 20, 20, 20], 20).fit().threshold()
    assert_allclose(ends(table)[0], [0, 1], atol=1e-3)
    assert "below 1" in table.note[0]


def test_a_bootstrap_of_a_step_is_not_certain():
    boot = assay([1, 0, 0, 0, 20, 20, 20], 20).fit().bootstrap(50, rng=0)
    table = boot.threshold()
    assert_allclose(ends(table)[0], [4, 8], atol=2e-3)
    assert np.isnan(table.se[0])
    assert "method" not in table.note[0]
    assert boot.asymptotes().ci_lower[1] < 0.98
    assert boot.get_prediction({"dose": [32]}).summary_frame().ci_lower[0] < 0.98
    assert np.isfinite(boot.conf_int().loc["upper.Intercept", 0])


def test_relative_levels_count_from_low_doses_however_the_curve_is_written():
    table = {"dose": 2.0 ** np.arange(7), "y": [54, 52, 42, 24, 9, 3, 1]}
    models = [
        F("y ~ 1", table, trials=60, biomarker="I(-np.log(dose))", lower=0),
        F("y ~ 1", table, trials=60, biomarker="np.log(dose)", upper=0),
        F("y ~ np.log(dose)", table, trials=60, lower=0),
    ]
    found = [model.fit().biomarker_level(relative=0.9, method="profile") for model in models]
    for level in found:
        assert level.estimate[0] == pytest.approx(21.9, abs=0.05)
        assert_allclose(ends(level), ends(found[0]), rtol=1e-4)


def test_calibration_does_not_depend_on_what_was_asked_before(control_deaths_fit):
    res = control_deaths_fit
    res.asymptotes(method="calibrated")
    fresh = res.threshold(method="calibrated", nrep=100, rng=0)
    pd.testing.assert_frame_equal(res.threshold(method="calibrated"), fresh)
