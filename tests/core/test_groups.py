"""A status belongs to a curve, and groups that share nothing are fitted as they are alone."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import clmodel as cl

pytestmark = pytest.mark.filterwarnings("ignore::clmodel.FitWarning")
F = cl.CompoundLogit.from_formula
SMOOTH, STEP, LEVEL = [1, 4, 8, 13, 17, 19], [0, 0, 0, 20, 20, 20], [10, 9, 11, 10, 9, 10]
OPTIONS = {"trials": 20, "biomarker": "np.log(dose)"}


def groups(*counts):
    names, doses = list("ABC"[: len(counts)]), 2.0 ** np.arange(6)
    return pd.DataFrame(
        {"s": np.repeat(names, 6), "dose": np.tile(doses, len(names)), "y": np.concatenate(counts)}
    )


@pytest.mark.parametrize("upper", [1, "1"], ids=["nothing shared", "upper shared"])
@pytest.mark.parametrize("formula", ["y ~ s", "y ~ 0 + s"])
def test_a_step_in_one_group_leaves_the_other_its_standard_error(formula, upper):
    res = F(formula, groups(SMOOTH, STEP), slope="s", lower=0, upper=upper, **OPTIONS).fit()
    assert res.status == "step" and "a step where s = B" in res.notes[0]
    table = res.threshold(method="delta")
    np.testing.assert_allclose(table.estimate, [5.2516, np.sqrt(32)], atol=1e-4)
    np.testing.assert_allclose(table.se, [0.8031, np.nan], atol=1e-4)
    assert ["step" in note for note in table.note] == [False, True]
    assert res.bse.notna().tolist()[:4] == [True, False, True, False]


@pytest.mark.parametrize("upper", ["g", "1"])
def test_a_step_in_the_linear_form_is_named(upper):
    y = [6, 8, 14, 25, 36, 42, 44, 12, 10, 8, 25, 42, 40, 38]
    data = pd.DataFrame({"g": np.repeat(["A", "B"], 7), "x": np.tile(range(1, 8), 2), "y": y})
    res = F("y ~ g * x", data, trials=50, lower="g", upper=upper).fit()
    assert res.status == "step" and "a step where g = B" in res.notes[0]
    assert res.threshold(method="delta").se.notna().tolist() == [True, False]


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_smooth_step_and_flat_groups_equal_their_separate_fits(link):
    data = groups([2, 3, 8, 13, 17, 18], STEP, LEVEL)
    res = F("y ~ s", data, slope="s", lower="s", upper="s", link=link, **OPTIONS).fit()
    alone = [F("y ~ 1", rows, link=link, **OPTIONS).fit() for _, rows in data.groupby("s")]
    assert [x.status for x in alone] == ["converged", "step", "flat"]
    assert "step where s = B" in res.notes[0] and "flat where s = C" in res.notes[0]
    assert res.llf == pytest.approx(sum(x.llf for x in alone))
    np.testing.assert_allclose(
        res.predict(), np.concatenate([x.predict() for x in alone]), atol=1e-7
    )
    for table in (lambda x: x.threshold(method="delta"), lambda x: x.asymptotes(method="delta")):
        expected = pd.concat([table(x) for x in alone])[["estimate", "se"]]
        found = table(res).sort_values("s", kind="stable")[["estimate", "se"]]
        np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("other", [STEP, LEVEL])
def test_estimating_equations_keep_the_smooth_group(other):
    rng = np.random.default_rng(0)
    data = pd.concat([groups(SMOOTH, other)] * 8, ignore_index=True)
    data["y"] = rng.binomial(20, data.y / 20)
    data["tank"] = data.index // 3
    struct = cl.Exchangeable(rho=0.02)
    options = {"cov_struct": struct, "lower": 0, **OPTIONS}
    gee = cl.CompoundGEE.from_formula
    res = gee("y ~ s", "tank", data, slope="s", upper="s", **options).fit()
    alone = gee("y ~ 1", "tank", data[data.s == "A"], **options).fit()
    assert res.status == ("step" if other is STEP else "flat") and "s = B" in res.notes[0]
    for name in ("params", "bse"):
        found = getattr(res, name)[alone.params.index]
        np.testing.assert_allclose(found, getattr(alone, name), rtol=1e-4)


@pytest.fixture(scope="module")
def subjects():
    rng = np.random.default_rng(0)
    levels = [range(20), ["a", "b"], [0.5, 1, 2, 3, 4, 8, 16]]
    data = pd.MultiIndex.from_product(levels, names=["s", "c", "x"]).to_frame(index=False)
    z = np.log(data.x / 3) - 0.3 * rng.normal(size=20)[data.s] - 0.3 * (data.c == "b")
    return data.assign(y=rng.binomial(40, 0.5 + 0.47 * expit(2.5 * z)))


TWO_CHOICE = {"trials": 40, "lower": 0.5, "biomarker": "np.log(x)"}


def test_twenty_subjects_equal_their_separate_fits(subjects):
    res = F("y ~ C(s) * c", subjects, slope="C(s)", upper="C(s)", **TWO_CHOICE).fit()
    alone = [F("y ~ c", rows, **TWO_CHOICE).fit() for _, rows in subjects.groupby("s")]
    assert res.llf == pytest.approx(sum(x.llf for x in alone))
    expected = pd.concat([x.threshold(method="delta") for x in alone])[["estimate", "se"]]
    at = subjects[["s", "c"]].drop_duplicates()
    found = res.threshold(at=at, method="delta").sort_values(["s", "c"])[["estimate", "se"]]
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_twenty_subjects_with_a_shared_effect_are_fitted(subjects):
    res = F("y ~ C(s) + c", subjects, slope="C(s)", upper="C(s)", **TWO_CHOICE).fit()
    effect, error = res.params["threshold.c[T.b]"], res.bse["threshold.c[T.b]"]
    assert res.status != "failed" and abs(effect - 0.3) < 2 * error < 0.2


def test_a_saved_fit_keeps_the_statuses_of_its_curves(tmp_path):
    res = F("y ~ s", groups(SMOOTH, STEP), slope="s", lower=0, upper=1, **OPTIONS).fit()
    res.save(tmp_path / "fit", remove_data=True)
    pd.testing.assert_series_equal(cl.load(tmp_path / "fit").bse, res.bse)


@pytest.mark.parametrize(("seed", "penalty"), [(3, None), (1, "weak"), (3, "weak")])
def test_asymptotes_that_cross_do_not_fail(seed, penalty):
    rng = np.random.default_rng(seed)
    z, x = rng.normal(size=100), np.arange(100) % 2
    y = rng.random(100) < 0.5 + np.where(x, 0.4, -0.4) * expit(4 * z)
    res = F("y ~ z", {"y": 1 * y, "z": z, "x": x}, upper="x").fit(penalty=penalty)
    assert res.status != "failed"


def test_a_better_maximum_in_the_wrong_order_is_named():
    rng = np.random.default_rng(10)
    z, x = rng.normal(size=100), np.arange(100) % 2
    data = {
        "y": 1 * (rng.random(100) < 0.5 + np.where(x, 0.4, -0.4) * expit(4 * z)),
        "z": z,
        "x": x,
    }
    assert "Exchange the formulas" in " ".join(F("y ~ z", data, upper="x").fit().notes)
    # The best smooth maximum of 60 random starts of SciPy's BFGS.
    assert F("y ~ z", data, lower="x").fit().llf == pytest.approx(-54.1455, abs=1e-4)


@pytest.mark.parametrize("link", ["logit", "cloglog"])
@pytest.mark.parametrize("count", [0, 6, 20])
def test_flat_groups_leave_another_its_own_numbers(link, count):
    options = {"lower": 0, "upper": 1, "link": link, **OPTIONS}
    res = F("y ~ s", groups(SMOOTH, [count] * 6, [count] * 6), slope="s", **options).fit()
    alone, new = F("y ~ 1", groups(SMOOTH), **options).fit(), {"s": ["A"] * 2, "dose": [1.5, 20]}
    np.testing.assert_allclose(res.predict()[6:], count / 20, atol=1e-5)
    for table in (
        lambda x: x.threshold(method="delta")[:1],
        lambda x: x.get_prediction(new).summary_frame(method="delta"),
    ):
        columns = ["se", "ci_lower", "ci_upper"]
        np.testing.assert_allclose(table(res)[columns], table(alone)[columns], rtol=1e-4)


@pytest.mark.parametrize("first, slope", [(SMOOTH, "s"), (STEP, "s"), (STEP, "1")])
def test_a_group_that_never_responds_has_no_threshold(first, slope):
    res = F("y ~ s", groups(first, [0] * 6), slope=slope, upper=1, **OPTIONS).fit()
    table = res.threshold()
    assert np.isfinite(table.estimate[0]) and np.isnan(table.estimate[1])
    assert table.ci_lower[1] == pytest.approx(32, rel=1e-3) and table.ci_upper[1] == np.inf
    assert not np.isfinite(res.params["threshold.s[T.B]"])


def test_a_fixed_slope_is_never_a_step():
    model = F("y ~ 1", groups([0] * 6), lower=0, upper=1, **OPTIONS)
    res = model.fit_constrained("log_slope.Intercept = 0.7")
    assert res.status == "boundary" and res.params.tolist() == [pytest.approx(0.7), np.inf]
    assert np.isnan(res.threshold().estimate[0])
    assert res.notes[0].startswith("The threshold component is at 0. ")


def test_controls_are_not_counted_as_separated():
    data = groups([1, *SMOOTH[1:]], [1] + [20] * 5).replace({"dose": {1.0: 0.0}})
    note = F("y ~ s", data, upper=1, **OPTIONS).fit().notes[0]
    assert note.startswith("The threshold component is at 1 where s = B (separation). There")


def test_a_heavy_tailed_step_beside_a_flat_group_keeps_its_rows():
    data = groups([0, 0, 7, 20, 20, 20], [0] * 6, [6] * 6)
    res = F("y ~ s", data, slope="s", lower=0, upper=1, link="cauchit", **OPTIONS).fit()
    np.testing.assert_allclose(res.predict(), data.y / 20, atol=1e-4)


def test_a_heavy_tailed_limit_leaves_another_group_its_standard_error():
    options = {"trials": 20, "lower": 0, "upper": 1, "link": "cauchit"}
    res = F("y ~ s * np.log(dose)", groups(SMOOTH, [0] * 6), **options).fit()
    alone = F("y ~ np.log(dose)", groups(SMOOTH), **options).fit()
    assert res.threshold(method="delta").se[0] == pytest.approx(alone.threshold().se[0], rel=1e-3)


def test_an_inactive_group_that_shares_the_control_rate_is_flat():
    y = [0, 3, 5, 6, 15, 18, 19, 1, 1, 2, 1, 1, 1, 1]
    data = {"dose": [0, 1, 2, 4, 8, 16, 32] * 2, "y": y, "s": np.repeat(["A", "B"], 7)}
    res = F("y ~ s", data, slope="s", upper=1, **OPTIONS).fit()
    assert res.status == "flat" and "s = B" in res.notes[0]
    # B's dosed rows have one rate, so A is as it would be with B's controls alone.
    alone = F("y ~ 1", pd.DataFrame(data).iloc[:8], upper=1, **OPTIONS).fit()
    np.testing.assert_allclose(res.threshold().estimate[0], alone.threshold().estimate, rtol=1e-3)
