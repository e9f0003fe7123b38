"""Cross-validation against a loop of ordinary fits."""

import clustered
import dense
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import clmodel as cl

DATA = clustered.sample(90, seed=3)
COUNTS = clustered.sample(60, (1, 4), seed=5, trials=5, shared=0.2)
MAKERS = {
    "rows": clustered.logit,
    "clusters": lambda d: clustered.logit(d, groups="g"),
    "exchangeable": clustered.gee,
    "independence": lambda d: clustered.gee(d, cov_struct="independence"),
    "ar1": lambda d: clustered.gee(d, cov_struct="ar1", time="t"),
}


def by_hand(fit, data, folds):
    held = [fit(data[folds != k]).predict(data[folds == k]) for k in np.unique(folds)]
    return pd.concat(held)[data.index]


def deviances(y, p):
    return -2 * np.log(p.where(y == 1, 1 - p))


def wins(y, p):
    return (np.sign(np.subtract.outer(p[y == 1].to_numpy(), p[y == 0].to_numpy())) + 1) / 2


@pytest.mark.parametrize("name", MAKERS)
def test_scores(name):
    make, y, groups = MAKERS[name], DATA.y, DATA.g.to_numpy(str)
    cv = make(DATA).cross_validate([0.2, 2.0], 3, rng=0)
    ones = clustered.design(DATA)
    mean = dense.asymptote_mean(ones, ones, ones, biomarker=DATA.z)
    for i, row in cv.table.iterrows():
        p = by_hand(lambda d, lam=row.penalty: make(d).fit(penalty=lam), DATA, cv.folds)
        assert_allclose(cv.predictions[i], p, atol=1e-6)
        whole = make(DATA).fit(penalty=row.penalty)
        theta, R = whole.params.to_numpy(), dense.exchangeable(groups, whole.rho)
        if name == "clusters":
            R = dense.exchangeable(groups, dense.estimate_rho(mean, theta, y, groups))
        elif name == "ar1":
            R = dense.ar1(groups, DATA.t, whole.rho)
        shares = (y - p) * np.linalg.solve(dense.variance(mean, theta, R), y - p)
        assert row.sse == pytest.approx(dense.quadratic_sse(mean, theta, y, p, R), rel=1e-6)
        assert row.deviance == pytest.approx(deviances(y, p).sum(), rel=1e-6)
        assert row.auc == pytest.approx(wins(y, p).mean(), abs=1e-9)
        for terms, error in ((deviances(y, p), row.deviance_se), (shares, row.sse_se)):
            sums = terms if name == "rows" else terms.groupby(DATA.g).sum()
            assert error == pytest.approx(sums.sem() * len(sums), rel=1e-5)
        if name == "rows":
            # DeLong's formula, which differs only in its n - 1 corrections.
            variance = sum(x.var(ddof=1) / len(x) for x in map(wins(y, p).mean, (0, 1)))
            assert row.auc_se == pytest.approx(np.sqrt(variance), rel=5e-3)
    assert not cv.table.failed_folds.any()


def test_no_penalty_on_many_rows():
    data = clustered.sample(2200, seed=1)
    cv = clustered.gee(data).cross_validate(0, 3, rng=0)
    p = by_hand(lambda d: clustered.gee(d).fit(), data, cv.folds)
    assert_allclose(cv.predictions[0], p, atol=1e-6)


def test_counts_score_as_their_rows():
    short = clustered.gee(COUNTS, trials="n").cross_validate([0.3, "weak"], 4, rng=1)
    long = clustered.gee(clustered.expand(COUNTS)).cross_validate([0.3, "weak"], 4, rng=1)
    pd.testing.assert_frame_equal(short.table, long.table, rtol=1e-6)


def test_random_folds_are_even_and_keep_clusters_whole():
    cv = clustered.gee(DATA).cross_validate(1, 4, rng=0)
    by_cluster = cv.folds.groupby(DATA.g)
    assert (by_cluster.nunique() == 1).all()
    assert sorted(by_cluster.first().value_counts()) == [22, 22, 23, 23]
    assert not cv.folds.equals(clustered.gee(DATA).cross_validate(1, 4, rng=1).folds)
    again = clustered.gee(DATA.sort_values("z")).cross_validate(1, 4, rng=0)
    pd.testing.assert_frame_equal(again.table, cv.table, rtol=1e-6)


@pytest.mark.parametrize("groups", [None, "g"])
def test_leave_one_out(groups):
    data = DATA[DATA.g < "c006"]
    cv = clustered.logit(data, groups=groups, lower=0, upper=1).cross_validate([1, 2], "loo")
    folds = data[groups] if groups else data.index
    p = by_hand(lambda d: clustered.logit(d, lower=0, upper=1).fit(penalty=2), data, folds)
    assert_allclose(cv.predictions[1], p, atol=1e-6)


def test_own_folds_other_models_and_the_refit():
    folds = DATA.g.str[-1].map(lambda digit: "abc"[int(digit) % 3])
    wrong, right = clustered.gee(DATA, lower=0.5), clustered.gee(DATA)
    options = {"constraints": "threshold.Intercept = 2", "iterate_rho": True}
    penalties = [80, 0.1]
    cv = wrong.cross_validate(penalties, folds.sort_index(), others={"free": right}, **options)

    def fit(data):
        return clustered.gee(data).fit_constrained(penalty=0.1, **options)

    assert cv.table.model.tolist() == ["model", "model", "free", "free"]
    assert_allclose(cv.predictions[3], by_hand(fit, DATA, folds), atol=1e-6)
    assert (cv.best_model, cv.best_penalty) == ("free", 0.1)
    assert_allclose(cv.refit().params, fit(DATA).params, atol=1e-9)
    assert cv.refit(cov_type="quasi").cov_type == "quasi"
    assert "Best by deviance: free, penalty=0.1" in repr(cv)


@pytest.mark.parametrize("score", ["deviance", "auc", "sse"])
def test_the_best_has_the_best_score(score):
    cv = clustered.logit(DATA).cross_validate(np.array([30, 0.1, 3]), 3, rng=0, score=score)
    ranked = cv.table.sort_values(score, ascending=score != "auc")
    assert cv.best_penalty == ranked.penalty.iloc[0]


def test_a_fold_that_lacks_a_level_fails():
    folds = pd.Series(np.arange(len(DATA)) % 3, DATA.index)
    data = DATA.assign(rare=(folds == 0) * DATA.x)
    model = clustered.logit(data, upper="rare")
    penalties = [0, cl.Ridge(1, [1, 1, 1, 1, 0]), 50]
    with pytest.warns(cl.FitWarning, match="2 fold fits failed"):
        cv = model.cross_validate(penalties, folds)
    assert cv.table.failed_folds.tolist() == [1, 1, 0]
    assert cv.predictions[0].isna().equals(folds == 0)
    rest = deviances(data.y, cv.predictions[0]).dropna()
    assert cv.table.deviance[0] == pytest.approx(rest.mean() * len(data))
    assert cv.table.deviance[0] < cv.table.deviance[2]
    assert cv.best_penalty == 50
    fixed = model.cross_validate(0, folds, constraints="upper.rare = 0")
    assert fixed.table.failed_folds[0] == 0


def test_no_best_when_every_fold_fails():
    with pytest.raises(ValueError, match=r"Every fold.*rho"):
        clustered.gee(DATA, cov_struct=cl.Exchangeable(-0.5)).cross_validate(1, 3, rng=0)


def test_no_finite_score_is_reported():
    data = pd.DataFrame({"z": np.arange(12.0), "y": [1] + [0] * 5 + [1] * 6})
    model = clustered.logit(data, lower=0, upper=1)
    with pytest.warns(cl.FitWarning, match="No candidate has a finite deviance"):
        model.cross_validate(0, "loo", others={"same": model})


def test_clusters_of_one_row_score_as_rows():
    single = clustered.logit(DATA, groups=np.arange(len(DATA))).cross_validate(1, 3, rng=0)
    expected = clustered.logit(DATA).cross_validate(1, single.folds)
    pd.testing.assert_frame_equal(single.table, expected.table, rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 1}, "folds"),
        ({"folds": 91}, "more than the 90 clusters"),
        ({"folds": DATA.x}, "splits a cluster"),
        ({"folds": np.zeros(len(DATA))}, "at least two"),
        ({"folds": DATA.g.where(DATA.g > "c001")}, "missing"),
        ({"penalties": []}, "at least one"),
        ({"score": "aic"}, "score"),
        ({"others": {"less": clustered.gee(DATA[1:])}}, "same rows"),
        ({"others": {"model": clustered.gee(DATA)}}, "the name 'model'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        clustered.gee(DATA).cross_validate(**options)
