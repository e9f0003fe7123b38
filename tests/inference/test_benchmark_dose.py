"""Benchmark doses, against pybmds 25.2, their definition and a slow profile."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import expit, logit
from scipy.stats import binom, chi2

import clmodel as cl

F = cl.CompoundLogit.from_formula
LIMITS = ["bmd", "bmdl", "bmdu"]
# The natural response example in the manual of SAS's PROBIT procedure: 15 at each dose.
NATURAL = pd.DataFrame(
    {
        "dose": [0, 1.1, 1.3, 2, 2.2, 2.8, 3.7, 3.9, 4.4, 4.8, 5.9, 6.8],
        "y": [3, 4, 4, 3, 5, 4, 5, 9, 8, 11, 12, 13],
    }
)
LOG = {"biomarker": "np.log(dose)"}
FORMS = [("y ~ 1", {"biomarker": "dose"}), ("y ~ dose", {})]


def assay(y, formula="y ~ 1", **options):
    return F(formula, {"y": y, "dose": [0, 1, 2, 4, 8, 16, 32]}, trials=20, **options).fit()


def limits(res, *args, **options):
    return res.benchmark_dose(*args, **options)[LIMITS].to_numpy()[0]


@pytest.mark.parametrize(
    ("options", "extra", "added"),
    [
        ({"upper": 1, "link": "probit"}, [2.8799, 1.8761, 3.660], [3.0591, 2.0207, 3.856]),
        ({"upper": 1, "link": "cloglog"}, [2.3938, 1.3049, 3.371], [2.6267, 1.4385, 3.661]),
        ({"upper": 1}, [2.8084, 1.7572, 3.614], [3.0060, 1.9113, 3.831]),
        ({}, [3.1814, 1.831, 3.942], [3.3358, 1.990, 4.049]),
    ],
)
def test_the_values_of_bmds(options, extra, added):
    res = F("y ~ 1", NATURAL, trials=15, **LOG, **options).fit()
    assert_allclose(limits(res), extra, atol=1e-3)
    assert_allclose(limits(res, risk="added"), added, atol=1e-3)
    assert res.benchmark_dose().attrs["method"] == "profile"


@pytest.mark.parametrize("term", ["dose", "np.sqrt(dose)", "np.log(dose + 1)", "np.log10(dose)"])
@pytest.mark.parametrize("risk", ["extra", "added"])
def test_the_risk_at_the_dose_is_the_benchmark_response(term, risk):
    res = F("y ~ 1", NATURAL, trials=15, biomarker=term, upper=1).fit()
    table = res.benchmark_dose([0.05, 0.3], risk, method="delta")
    assert list(table) == ["bmr", "risk", *LIMITS, "note"]
    background, *risks = res.predict({"dose": [0, *table.bmd]})
    rise = (np.array(risks) - background) / (1 - background if risk == "extra" else 1)
    assert_allclose(rise, [0.05, 0.3], rtol=1e-7)
    assert (table.bmdl > 0).all()


@pytest.mark.parametrize(("formula", "options"), FORMS)
def test_limits_on_a_linear_dose_are_at_the_cut_off(formula, options):
    res = F(formula, NATURAL, trials=15, lower=0, upper=1, **options).fit()

    def minus_loglike(intercept, bmd):
        slope = (logit(0.1 + 0.9 * expit(intercept)) - intercept) / bmd
        return -binom.logpmf(NATURAL.y, 15, expit(intercept + slope * NATURAL.dose)).sum()

    ratios = [2 * (minimize(minus_loglike, -2.0, (x,)).fun + res.llf) for x in limits(res)]
    assert_allclose(ratios, [0, chi2.ppf(0.9, 1), chi2.ppf(0.9, 1)], atol=1e-3)


def test_forms_units_and_single_trials_agree():
    dosed = NATURAL[1:]
    expected = limits(F("y ~ 1", dosed, trials=15, upper=1, **LOG).fit())
    rows = dosed.loc[dosed.index.repeat(15)]
    rows = rows.assign(y=(np.tile(np.arange(15), 11) < rows.y).astype(int), mg=1000 * rows.dose)
    assert_allclose(limits(F("y ~ np.log(dose)", rows, upper=1).fit()), expected, rtol=1e-3)
    negated = F("y ~ 1", rows, biomarker="I(-np.log10(mg))", lower=1).fit()
    assert_allclose(limits(negated), 1000 * expected, rtol=1e-3)


def test_a_boundary_with_a_plateau_that_may_be_too_low():
    with pytest.warns(cl.FitWarning, match="at 0"):
        res = assay([0, 0, 1, 2, 5, 7, 8], **LOG)
    bmd, bmdl, bmdu = limits(res)
    assert res.status == "boundary" and 0 < bmdl < bmd < bmdu < 32
    with pytest.warns(cl.FitWarning, match="bmr=0.5 is unreachable"):
        bmd, bmdl, bmdu = limits(res, 0.5)
    assert np.isnan(bmd) and 8 < bmdl < 64 and bmdu == np.inf


@pytest.mark.parametrize(("formula", "options"), [("y ~ 1", LOG), *FORMS])
def test_a_step_a_flat_and_a_falling_curve(formula, options):
    with pytest.warns(cl.FitWarning, match="step"):
        step = assay([1, 0, 0, 0, 20, 20, 20], formula, **options).benchmark_dose().iloc[0]
    assert_allclose([step.bmdl, step.bmdu], [4, 8], rtol=1e-4)
    assert 4 < step.bmd < 8 and "step" in step.note
    with pytest.warns(cl.FitWarning):
        flat = limits(assay([5] * 7, formula, **options))
        untouched = limits(assay([0] * 7, formula, **options))
        falling = assay([19, 18, 15, 10, 5, 2, 1], formula, **options).benchmark_dose().iloc[0]
    # With 20 a dose, the risk may have risen by a tenth before the first dose.
    assert_allclose(flat, [np.nan, 0, np.inf])
    assert_allclose(untouched, [np.nan, 32, np.inf], rtol=1e-4)
    assert np.isnan(falling.bmd) and "falls with dose" in falling.note


def test_each_group_has_its_own():
    both = pd.concat([NATURAL.assign(g="a"), NATURAL.assign(g="b", dose=3 * NATURAL.dose)])
    res = F("y ~ g", both, trials=15, slope="g", lower="g", upper=1, **LOG).fit()
    table = res.benchmark_dose()
    assert list(table.g) == ["a", "b"]
    assert_allclose(table[LIMITS], np.outer([1, 3], [2.8084, 1.7572, 3.614]), rtol=1e-3)
    assert_allclose(limits(res, at={"g": ["b"]}), table[LIMITS].iloc[1], rtol=1e-4)


def test_only_the_group_that_is_a_step_is_called_one():
    jump = NATURAL.assign(g="b", y=np.where(NATURAL.dose > 3, 15, 2))
    both = pd.concat([NATURAL.assign(g="a"), jump])
    with pytest.warns(cl.FitWarning):
        res = F("y ~ g", both, trials=15, slope="g", lower="g", upper=1, **LOG).fit()
    table = res.benchmark_dose()
    assert ["step" in note for note in table.note] == [False, True]
    assert_allclose(table[LIMITS].iloc[0], [2.8084, 1.7572, 3.614], atol=1e-3)


def test_weights_a_scale_and_a_bootstrap():
    options = {"trials": 15, "upper": 1, **LOG}
    twice = F("y ~ 1", pd.concat([NATURAL] * 2), **options)
    weighted = F("y ~ 1", NATURAL.assign(w=2), freq_weights="w", **options).fit()
    assert_allclose(limits(weighted), limits(twice.fit()), rtol=1e-4)
    assert_allclose(limits(twice.fit(scale=2.0, use_t=False)), [2.8084, 1.7572, 3.614], atol=1e-3)
    table = weighted.bootstrap(100, rng=0).benchmark_dose()
    assert_allclose(table[LIMITS].iloc[0], limits(weighted), rtol=0.2)


def test_refusals():
    res = F("y ~ 1", NATURAL, trials=15, upper=1, **LOG).fit()
    for options, message in [
        ({"bmr": 10}, "bmr must be between 0 and 1"),
        ({"risk": "relative"}, "risk must be one of"),
        ({"alpha": 0.95}, "one-sided"),
    ]:
        with pytest.raises(ValueError, match=message):
            res.benchmark_dose(**options)
    logs = NATURAL[1:].assign(x=np.log(NATURAL.dose[1:] / 2))
    with pytest.raises(ValueError, match="x has negative values"):
        F("y ~ x", logs, trials=15, upper=1).fit().benchmark_dose()
    with pytest.warns(cl.FitWarning, match="If that is a logarithm"):
        logs["log_dose"] = np.log(logs.dose)
        F("y ~ log_dose", logs, trials=15, upper=1).fit().benchmark_dose(method="delta")
    with pytest.raises(ValueError, match="has no value"):
        F("y ~ 1", logs, trials=15, biomarker="np.sqrt(dose - 1)", upper=1).fit().benchmark_dose()
