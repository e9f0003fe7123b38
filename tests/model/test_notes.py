"""The notes and warnings name the real cause, and their advice leads to the right answer."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import clmodel as cl

F = cl.CompoundLogit.from_formula
DOSES = [0, 1, 2, 4, 8, 16, 32]


def assay(counts, trials=20, doses=DOSES, **options):
    data = {"dose": doses, "y": counts}
    return F("y ~ 1", data, trials=trials, biomarker="np.log(dose)", **options)


def quiet(call, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cl.FitWarning)
        return call(**options)


def tanks(seed, per_dose=4, rho=0.1):
    rng, dose = np.random.default_rng(seed), np.repeat(DOSES, per_dose)
    p, size = 0.05 + 0.95 * dose**2 / (dose**2 + 36), 1 / rho - 1
    y = rng.binomial(20, rng.beta(p * size, (1 - p) * size))
    return pd.DataFrame({"dose": dose, "y": y, "tank": range(len(y))})


TANKS = {"trials": 20, "biomarker": "np.log(dose)", "upper": 1}


@pytest.mark.parametrize(
    ("counts", "options"),
    [
        ([0, 20, 20, 20, 20, 20, 20], {}),
        ([0, 20, 20, 20, 20, 20, 20], {"upper": 1}),
        ([20, 0, 0, 0, 0, 0, 0], {}),
        ([1, 15, 14, 15, 14, 15, 14], {}),
    ],
)
def test_a_whole_change_before_the_first_dose(counts, options):
    with pytest.warns(cl.FitWarning, match="ED50 is below the lowest dose, dose = 1:"):
        assay(counts, **options).fit()


def test_a_level_response_with_level_controls_is_flat():
    with pytest.warns(cl.FitWarning, match="response is flat"):
        assay([5, 6, 5, 4, 5, 6, 5]).fit()


def test_the_advice_for_a_falling_response_gives_the_right_ed90():
    table = [54, 52, 42, 24, 9, 3, 1], 60, 2 ** np.arange(7)
    with pytest.warns(cl.FitWarning, match="falls with .* Use upper=0 in place of lower=0"):
        res = assay(*table, lower=0).fit()
    assert "egate" not in res.notes[0]
    level = assay(*table, upper=0).fit().biomarker_level(relative=0.9)
    assert level.estimate[0] == pytest.approx(21.9, abs=0.05)


def test_a_risk_that_rises_with_the_titre_is_named():
    data = {"titre": 2 ** np.arange(1, 11), "y": [4, 4, 5, 5, 8, 14, 19, 20, 21, 20]}
    model = F("y ~ np.log2(titre)", data, trials=200, compound="efficacy")
    assert "The risk rises with np.log2(titre)" in " ".join(quiet(model.fit).notes)
    data["y"].reverse()
    model = F("y ~ np.log2(titre)", data, trials=200, compound="efficacy")
    assert "rises" not in " ".join(quiet(model.fit).notes)


def test_overdispersion_warns_until_a_remedy_is_in_use():
    data = tanks(1)
    model = F("y ~ 1", data, **TANKS)
    with pytest.warns(cl.FitWarning, match='scale="X2".*family="betabinomial".*groups='):
        res = model.fit()
    p = res.predict()
    x2 = ((data.y - 20 * p) ** 2 / (20 * p * (1 - p))).sum()
    assert f"{x2:.4g} / 25 = {x2 / 25:.2f}" in str(res.summary())
    res.remove_data()
    assert f"= {x2 / 25:.2f}" in str(res.summary())
    # Warnings are errors in these tests.
    model.fit(scale="X2")
    F("y ~ 1", data, family="betabinomial", **TANKS).fit()
    F("y ~ 1", data, groups="tank", **TANKS).fit(cov_type="cluster")


def test_binomial_counts_seldom_warn():
    notes = [quiet(F("y ~ 1", tanks(seed, rho=1e-9), **TANKS).fit).notes for seed in range(15)]
    assert sum("vary more" in " ".join(x) for x in notes) <= 1


def test_matched_pairs_warn():
    rng = np.random.default_rng(0)
    y = np.tile([1, 0], 150)
    data = {"y": y, "x": rng.normal(size=300) + 0.7 * y, "pair": np.arange(300) // 2}
    model = cl.CompoundGEE.from_formula(
        "y ~ x", "pair", data, lower=0, upper=1, cov_struct="exchangeable"
    )
    with pytest.warns(cl.FitWarning, match="rho is -0.*matched set"):
        model.fit()


def test_few_clusters_name_the_remedy_which_uses_t_everywhere():
    model = cl.CompoundGEE.from_formula("y ~ 1", "tank", tanks(1), **TANKS)
    advice = 'fit(cov_type="bias_reduced", use_t=True)'
    assert advice in model.fit().notes[-1]
    assert advice in model.fit(cov_type="bias_reduced").notes[-1]
    res, normal = (model.fit(cov_type="bias_reduced", use_t=use_t) for use_t in (True, False))
    assert "clusters" not in " ".join(res.notes)
    t, z = stats.t.isf(0.025, 28 - 3), stats.norm.isf(0.025)
    np.testing.assert_allclose(res.conf_int()[1], res.params + t * res.bse)
    np.testing.assert_allclose(res.pvalues, 2 * stats.t.sf(abs(res.tvalues), 25))
    hypothesis = "threshold.Intercept = 1.5"
    expected = 2 * stats.t.sf(abs(res.params.iloc[1] - 1.5) / res.bse.iloc[1], 25)
    assert res.t_test(hypothesis).pvalue == pytest.approx(expected)
    assert res.wald_test(hypothesis, scalar=True).pvalue == pytest.approx(expected)
    # An interval on t at 5% is the one on the normal at the level that has the same quantile.
    alpha = 2 * stats.norm.sf(t)
    assert t > z
    for table in (
        lambda x, a: x.threshold(alpha=a),
        lambda x, a: x.threshold(alpha=a, method="profile"),
        lambda x, a: x.asymptotes(alpha=a),
        lambda x, a: x.get_margeff(alpha=a),
    ):
        np.testing.assert_allclose(table(res, 0.05).ci_upper, table(normal, alpha).ci_upper, 1e-5)
    np.testing.assert_allclose(
        res.get_prediction().conf_int(alpha=0.05), normal.get_prediction().conf_int(alpha=alpha)
    )


def test_small_data_name_the_calibrated_interval():
    res = assay([1, 1, 2, 3, 7, 8, 9], trials=10).fit()
    assert res.status == "converged" and 'method="calibrated"' in res.notes[0]
    assert (
        not assay([100, 110, 200, 400, 700, 850, 890], trials=1000, lower=0.09).fit(scale=1).notes
    )


def test_a_slope_known_only_to_within_a_factor_of_two_is_doubtful():
    res = assay([2, 1, 2, 5, 16, 20, 20], upper=1).fit()
    assert 0.25 < res.bse.iloc[0] < 0.4 and 'method="calibrated"' in res.notes[0]


def test_a_summary_does_not_advise_the_method_that_it_used():
    res = assay([1, 1, 2, 3, 7, 8, 9], trials=10).fit()
    assert "Use method" in " ".join(str(res.summary()).split())
    assert "Use method" not in " ".join(str(res.summary(method="calibrated", nrep=20)).split())


def test_a_level_says_when_the_data_do_not_fix_the_slope():
    steep = assay([2, 1, 2, 3, 15, 18, 18]).fit()
    assert steep.status == "converged" and "a step fits as well" in steep.threshold().note[0]
    weak = assay([0, 1, 0, 0, 4, 4, 5], trials=5).fit(penalty="weak")
    assert 'use method="profile"' in weak.threshold().note[0]
    assert weak.threshold(method="profile").note[0] == ""
    assert assay([4, 6, 11, 22, 36, 45, 49], trials=50, upper=1).fit().threshold().note[0] == ""


def test_the_weak_penalty_keeps_the_advice_to_test_lower_doses():
    with pytest.warns(cl.FitWarning, match="ED50 is below the lowest dose"):
        assay([1, 18, 19, 18, 19, 18, 19]).fit(penalty="weak")


def test_a_flat_fit_is_not_told_to_fix_an_asymptote_twice():
    assert "fix the" in quiet(assay([6, 5, 7, 6, 5, 6, 6]).fit).notes[0]
    assert "fix the" not in quiet(assay([6, 5, 7, 6, 5, 6, 6], upper=1).fit).notes[0]


def test_a_flat_trial_warns_if_its_efficacy_excludes_zero():
    data = {"z": np.arange(8), "y": [18, 9, 9, 10, 9, 10, 9, 11]}
    res = quiet(F("y ~ 1", data, trials=200, biomarker="z", compound="efficacy").fit)
    with pytest.warns(cl.FitWarning, match="the data show no protection"):
        assert res.status == "flat" and res.vaccine_efficacy().ci_lower[0] > 0


@pytest.mark.parametrize(("dose", "y", "options"), [(0, 60, {}), (0.5, 9, {"exposure": 0.3})])
def test_protection_that_controls_or_a_known_risk_show_gets_no_warning(dose, y, options):
    model = assay([y, 9, 9, 10, 9, 10, 11], 200, [dose, *DOSES[1:]], compound="efficacy", **options)
    res = quiet(model.fit)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert res.status == "flat" and res.vaccine_efficacy().ci_lower[0] > 0.5


def test_a_penalised_fit_is_not_told_to_use_a_penalty():
    res = quiet(assay([0, 0, 0, 0, 20, 20, 20]).fit, penalty=cl.Ridge(1, [0, 0, 1, 1]))
    assert res.status == "step" and "weak" not in " ".join(res.notes)


def chemicals():
    data = pd.DataFrame({"chem": np.repeat(["a", "b"], 6), "dose": np.tile(DOSES[1:], 2)})
    return data.assign(y=[2, 3, 7, 12, 17, 19, 1, 2, 4, 9, 15, 18])


@pytest.mark.parametrize(
    ("row", "formula", "options", "cause"),
    [
        (
            ("none", 0, 1),
            "y ~ chem",
            {"biomarker": "np.log(dose)"},
            "chem = none are all at dose 0",
        ),
        (
            ("c", 4, 9),
            "y ~ chem",
            {"biomarker": "np.log(dose)", "slope": "chem"},
            "chem = c have too few distinct doses",
        ),
        (("c", 4, 9), "y ~ chem * dose", {}, "level has only one distinct row"),
        (("a", 1e12, 19), "y ~ dose", {}, r"dose has a value of 1e\+12"),
        (("a", 1e12, 19), "y ~ 1", {"biomarker": "dose"}, r"dose has a value of 1e\+12"),
        (("a", 3, 9), "y ~ cr(dose, df=4)", {}, 'constraints="center"'),
    ],
)
def test_a_model_that_cannot_be_fitted_names_the_cause(row, formula, options, cause):
    data = chemicals()
    data.loc[len(data)] = row
    with pytest.raises(ValueError, match=cause):
        quiet(lambda: F(formula, data, trials=20, **options).fit())


NOISE = np.array([9, 6, 8, 7, 12, 9, 11])


def test_a_scale_keeps_flat_flat():
    assert quiet(assay(NOISE, 30).fit).status == "flat"
    model = assay(1000 * NOISE, 30_000)
    assert quiet(model.fit).status != "flat"
    assert quiet(model.fit, scale=1000).status == "flat"


def test_a_scale_keeps_a_smooth_curve_smooth():
    for seed in range(200):
        rng = np.random.default_rng(seed)
        counts = rng.binomial(20, 0.2 + 0.6 * expit(2 * (np.arange(9) - 4)))
        small = quiet(assay(counts, 20, 2 ** np.arange(9)).fit)
        if small.converged and small._fit.estimates.step_gap[0] < -0.01:
            break
    model = assay(1000 * counts, 20_000, 2 ** np.arange(9))
    assert quiet(model.fit).status == "step"
    np.testing.assert_allclose(quiet(model.fit, scale=1000).params, small.params, atol=1e-4)


def test_copies_within_clusters_do_not_make_a_curve():
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"z": rng.normal(size=60), "y": rng.integers(0, 2, 60), "id": range(60)})
    assert quiet(F("y ~ z", data).fit).status == "flat"
    model = F("y ~ z", pd.concat([data] * 30, ignore_index=True), groups="id")
    assert quiet(model.fit, cov_type="naive").status != "flat"
    assert quiet(model.fit, cov_type="cluster").status == "flat"
