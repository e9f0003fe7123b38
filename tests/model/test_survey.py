"""Sampling weights, strata and units, against R's survey package."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import clmodel as cl

R = json.loads((Path(__file__).parents[1] / "reference" / "survey.json").read_text())
DATA = pd.DataFrame(R["data"])
OLDER = DATA["older"] == 1
DESIGN = {"sampling_weights": "w", "strata": "stratum", "groups": "psu"}
PLAIN = {"lower": 0, "upper": 1}


def model(data=DATA, formula="y ~ x + female", **options):
    return cl.CompoundLogit.from_formula(formula, data, **{**DESIGN, **options})


@pytest.fixture(scope="module")
def plain():
    return model(**PLAIN).fit()


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("whole", {}),
        ("older", {"subset": OLDER}),
        ("older", {"sampling_weights": DATA["w"] * OLDER}),
        ("probit", {"link": "probit"}),
        ("no_strata", {"strata": None, "groups": ["stratum", "psu"]}),
        ("no_units", {"groups": None}),
        ("only_weights", {"groups": None, "strata": None}),
    ],
)
def test_a_plain_fit_is_svyglm(case, options):
    res, want = model(**PLAIN, **options).fit(), R[case]
    assert (res.cov_type, res.use_t, res.df_resid) == ("survey", True, want["df"])
    assert_allclose(res.params, want["params"], rtol=1e-6)
    assert_allclose(res.cov_params(), want["cov"], rtol=1e-5)
    assert_allclose(res.pvalues, want["pvalues"], rtol=1e-4)
    assert_allclose(res.conf_int(), want["conf_int"], rtol=1e-5)
    test = res.wald_test("threshold.x = 0, threshold.female = 0")
    assert_allclose([test.statistic, test.pvalue], [want["f"], want["f_pvalue"]], rtol=1e-4)


@pytest.mark.parametrize(("case", "subset"), [("compound", None), ("compound_older", OLDER)])
def test_asymptotes_match_a_linearisation_in_r(case, subset):
    res, want = model(subset=subset).fit(), R[case]
    assert (res.status, res.df_resid) == ("converged", want["df"])
    assert_allclose(res.params, want["params"], rtol=1e-5)
    assert_allclose(res.cov_params(), want["cov"], rtol=1e-4)


def test_a_profile_interval_is_rao_and_scotts(plain):
    ends = plain.conf_int(method="profile").loc["threshold.x"]
    assert_allclose(ends, R["profile_x"], rtol=1e-4)


def test_arrays_in_any_order_give_the_same(plain):
    d = DATA.sample(frac=1, random_state=0)
    exog = np.column_stack([np.ones(len(d)), d["x"], d["female"]])
    design = {option: d[name].to_numpy() for option, name in DESIGN.items()}
    res = cl.CompoundLogit(d["y"].to_numpy(), exog, **design, **PLAIN).fit()
    assert_allclose(res.bse, plain.bse, rtol=1e-7)


def test_counts_within_units_equal_their_rows():
    d = DATA.assign(w=DATA["stratum"] + DATA["psu"], x=DATA["x"].round())
    cells = d.groupby(["stratum", "psu", "w", "x", "female"])["y"].agg(y="sum", n="size")
    rows, counts = model(d).fit(), model(cells.reset_index(), trials="n").fit()
    assert_allclose(counts.summary_frame(), rows.summary_frame(), rtol=1e-4, atol=1e-8)


@pytest.mark.filterwarnings("ignore::clmodel.FitWarning")
@pytest.mark.parametrize(
    ("shape", "penalty"),
    [("curve", None), ("step", None), ("flat", None), ("boundary", None), ("step", "weak")],
)
def test_the_scale_of_the_weights_changes_nothing(shape, penalty):
    x = DATA["x"].round()
    noise = np.random.default_rng(3).random(len(x))
    y = {
        "curve": DATA["y"],
        "step": x > 0,
        "flat": noise < 0.3,
        "boundary": DATA["y"] * (x > -2),
    }[shape]
    d = DATA.assign(x=x, y=y.astype(int))
    small, large = (
        model(d.assign(w=d["w"] * k), "y ~ 1", biomarker="x").fit(penalty=penalty)
        for k in (1e-9, 1e6)
    )
    assert small.status == large.status
    if penalty is None:
        assert small.status == shape.replace("curve", "converged")
    columns = ["ci_lower", "ci_upper"]
    assert_allclose(small.asymptotes()[columns], large.asymptotes()[columns], atol=1e-4)


def test_margins_and_predicted_efficacy_are_weighted_means(plain):
    def risk(rows):
        return np.average(plain.predict(rows), weights=rows["w"])

    effect = plain.get_margeff(dummy=True).loc["female", "estimate"]
    assert effect == pytest.approx(risk(DATA.assign(female=1)) - risk(DATA.assign(female=0)))
    arms = DATA[DATA["x"] < 0], DATA[DATA["x"] >= 0]
    found = plain.predicted_efficacy(*arms)["estimate"].item()
    assert found == pytest.approx(1 - risk(arms[0]) / risk(arms[1]))
    unnamed = model(sampling_weights=DATA["w"].to_numpy(), **PLAIN).fit()
    with pytest.warns(cl.FitWarning, match="no column 'sampling_weights'"):
        unnamed.predicted_efficacy(*arms)
    for res in (plain, unnamed):
        assert res.predicted_efficacy(*arms, trials="w")["estimate"].item() == pytest.approx(found)
    ones = [arm.assign(n=1) for arm in arms]
    assert plain.predicted_efficacy(*ones, trials="n")["estimate"].item() == pytest.approx(found)


@pytest.mark.parametrize("subset", [None, OLDER])
def test_rao_wu_weights_have_the_designs_mean_and_variance(subset):
    record = model(subset=subset, **PLAIN)._record
    survey, terms = record.problem.survey, record.responses.counts[0]
    factors = survey.resample(np.random.default_rng(0), 4000)
    totals = factors @ terms[0]
    assert totals.mean() == pytest.approx(terms.sum(), rel=0.01)
    assert totals.var() == pytest.approx(survey.variance(terms).item(), rel=0.07)


def test_the_bootstrap_follows_the_design():
    cells = DATA.assign(x=DATA["x"] > 0, w=np.where(DATA["y"], 1.0, 3.0) * DATA["stratum"])
    cells = cells.groupby(["stratum", "psu", "w", "x"])["y"].agg(y="sum", n="size").reset_index()
    res = model(cells, "y ~ x", trials="n", **PLAIN).fit()
    boot = res.bootstrap(200, rng=0)
    assert_allclose(boot.bse, res.bse, rtol=0.15)
    assert (np.abs(boot.params.mean() - res.params) < 0.3 * res.bse).all()


def test_cross_validation_holds_out_units_and_weighs_the_scores():
    found = model(**PLAIN).cross_validate([0.0], folds=4, rng=0)
    by_unit = found.folds.groupby([DATA["stratum"], DATA["psu"]])
    assert (by_unit.nunique() == 1).all()
    spread = by_unit.first().groupby("stratum").agg(["nunique", "size"])
    assert (spread["nunique"] == np.minimum(spread["size"], 4)).all()
    held, p = found.folds == 0, found.predictions[0]
    rest = model(subset=~held, **PLAIN).fit()
    assert_allclose(p[held], rest.predict(DATA[held]), rtol=1e-5)
    terms = -2 * np.log(np.where(DATA["y"] == 1, p, 1 - p))
    want = len(DATA) * np.average(terms, weights=DATA["w"])
    assert found.table["deviance"].item() == pytest.approx(want)


def test_saving_keeps_the_design(plain, tmp_path):
    again = pickle.loads(pickle.dumps(plain))
    assert_allclose(again.model.fit().bse, plain.bse)
    plain.save(tmp_path / "bare", remove_data=True)
    text = str(cl.load(tmp_path / "bare").summary())
    assert text == str(plain.summary())
    assert "Sampling Units" in text and "AIC" not in text


@pytest.mark.parametrize(
    "call",
    [
        lambda res: res.llf,
        lambda res: res.aic,
        lambda res: res.bic,
        lambda res: res.llnull,
        lambda res: res.compare_lr_test(res),
        lambda res: res.test_ordinary_logit(),
        lambda res: res.conf_int(method="calibrated"),
        lambda res: res.bootstrap(kind="case"),
        lambda res: res.bootstrap(kind="parametric"),
        lambda res: res.model.fit(scale=2),
        lambda res: res.model.fit(cov_type="naive"),
        lambda res: res.model.fit(cov_type="cluster"),
    ],
)
def test_what_would_ignore_the_design_is_refused(plain, call):
    with pytest.raises(ValueError, match="sampling_weights="):
        call(plain)


def test_other_models_refuse_a_design():
    with pytest.raises(TypeError, match=r"no sampling_weights=\. CompoundLogit"):
        cl.CompoundGEE.from_formula("y ~ x", "psu", DATA, sampling_weights="w")
    with pytest.raises((TypeError, ValueError), match="sampling_weights"):
        cl.HardThreshold.from_formula("y ~ x", DATA, sampling_weights="w")


def test_too_few_units_for_t():
    small = model(DATA[DATA["stratum"] <= 2], **PLAIN)
    with pytest.raises(ValueError, match="2 degrees of freedom"):
        small.fit()
    assert "only 2 degrees of freedom" in " ".join(small.fit(use_t=False).notes)
    with pytest.raises(ValueError, match="Too few sampling units: the 2 "):
        model(subset=(DATA["stratum"] <= 2) & (DATA["psu"] == 1), **PLAIN).fit(use_t=False)
