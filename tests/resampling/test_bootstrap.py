"""The bootstrap, against refits of data that were resampled by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

import clmodel as cl
from clmodel._resampling import bootstrap

ENDS = ["ci_lower", "ci_upper"]


def clustered():
    rng = np.random.default_rng(4)
    child = rng.permutation(np.repeat(np.arange(90), rng.integers(2, 8, 90)))
    data = pd.DataFrame({"child": child, "z": rng.uniform(-4, 4, len(child))})
    data["visit"] = data.groupby("child").cumcount()
    shared = rng.uniform(-0.12, 0.12, 90)[child]
    return data.assign(y=rng.binomial(1, 0.15 + 0.7 * expit(1.5 * data.z) + shared))


def counts():
    y = [10, 13, 18, 33, 52, 71, 80, 87, 86]
    return pd.DataFrame({"dose": 2.0 ** np.arange(9), "y": y, "m": 100})


def dose_model(data):
    return cl.CompoundLogit.from_formula("y ~ 1", data, biomarker="np.log(dose)", trials="m")


def watch(monkeypatch, kind):
    """Return a list that fills with the responses that are drawn."""
    seen, draw = [], bootstrap._DRAWS[kind]

    def watched(*args):
        seen.append(draw(*args))
        return seen[-1]

    monkeypatch.setitem(bootstrap._DRAWS, kind, watched)
    return seen


@pytest.mark.parametrize(
    ("struct", "options"),
    [
        (None, {}),
        ("exchangeable", {}),
        ("exchangeable", {"iterate_rho": True}),
        ("ar1", {}),
    ],
)
def test_cluster_replicate_is_a_refit(monkeypatch, struct, options):
    def fit(data):
        if struct is None:
            model = cl.CompoundLogit.from_formula("y ~ z", data, groups="child")
        else:
            time = {"time": "visit"} if struct == "ar1" else {}
            model = cl.CompoundGEE.from_formula("y ~ z", "child", data, cov_struct=struct, **time)
        return model.fit(penalty=0.3, **options)

    data, seen = clustered(), watch(monkeypatch, "cluster")
    res = fit(data)
    boot = res.bootstrap(3, rng=0)
    for weight, params in zip(
        res._fit.model.problem.unsort(seen[0].weight), boot.params.to_numpy()
    ):
        rows = data.loc[data.index.repeat(weight.astype(int))]
        rows = rows.assign(child=rows.child + 1000 * rows.groupby(level=0).cumcount())
        assert rows.child.nunique() == 90
        assert_allclose(params, fit(rows).params, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("kind", ["case", "parametric"])
def test_replicate_of_counts_is_a_refit(monkeypatch, kind):
    seen, constraint = watch(monkeypatch, kind), "lower.Intercept = -upper.Intercept"
    boot = dose_model(counts()).fit_constrained(constraint).bootstrap(3, kind, rng=0)
    trials = np.broadcast_to(seen[0].trials, (3, 9))
    assert_array_equal(trials.sum(1), 900)
    for y, m, params in zip(seen[0].successes, trials, boot.params.to_numpy()):
        refit = dose_model(counts().assign(y=y, m=m)).fit_constrained(constraint)
        assert_allclose(params, refit.params, rtol=1e-6)


@pytest.mark.parametrize("kind", ["case", "parametric"])
def test_spread_is_near_the_large_sample_one(kind):
    res = dose_model(counts().assign(y=lambda d: 20 * d.y, m=2000)).fit()
    boot = res.bootstrap(300, kind, rng=1)
    # Four Monte Carlo errors of a standard deviation from 300 draws.
    assert_allclose(boot.bse, res.bse, rtol=0.17)
    assert_allclose(boot.get_margeff().se, res.get_margeff().se, rtol=0.17)


@pytest.fixture(scope="module")
def boot():
    return dose_model(counts()).fit().bootstrap(199, rng=2)


def percentiles(values):
    return np.sort(values, axis=0)[[4, -5]].T


def test_derived_quantities_are_percentiles(boot):
    slope, place, low, high = boot.params.to_numpy().T
    assert_allclose(boot.conf_int(), percentiles(boot.params))
    assert_allclose(boot.asymptotes()[ENDS], percentiles(expit(np.c_[low, high])), rtol=1e-9)
    ed90 = np.exp(place + np.log(9) / np.exp(slope))
    row = boot.biomarker_level(relative=0.9).iloc[0]
    assert_allclose([row.se, *row[ENDS]], [ed90.std(ddof=1), *percentiles(ed90)], rtol=1e-9)
    assert_allclose(boot.delta_method(lambda p: p.iloc[0] ** 2)[ENDS], [percentiles(slope**2)])
    with pytest.raises(ValueError, match="belong to the fit"):
        boot.threshold(method="profile")


def test_bands(boot):
    slope, place, low, high = boot.params.to_numpy().T[..., None]
    dose = np.array([2, 8, np.nan, 30, 200])
    t = expit(np.exp(slope) * (np.log(dose) - place))
    curves = expit(low) * (1 - t) + expit(high) * t
    prediction = boot.get_prediction({"dose": dose})
    assert_allclose(prediction.summary_frame()[ENDS], percentiles(curves), rtol=1e-9)
    band = prediction.summary_frame(0.2, simultaneous=True)[ENDS].to_numpy()
    outside = (curves < band[:, 0] - 1e-12) | (curves > band[:, 1] + 1e-12)
    assert 0.15 < outside.any(1).mean() <= 0.2


def test_replicates_at_a_limit_are_kept():
    data = counts().assign(y=[0, 0, 0, 1, 3, 5, 9, 10, 9], m=12)
    with pytest.warns(cl.FitWarning):
        boot = dose_model(data).fit().bootstrap(60, rng=0)
    assert boot.status_counts.sum() == 60
    assert boot.status_counts["failed"] == 0
    assert boot.status_counts["boundary"] > 20
    assert boot.conf_int().loc["lower.Intercept", 0] == -np.inf
    assert boot.bse["lower.Intercept"] == np.inf
    assert boot.asymptotes().ci_lower[0] == 0


def test_failures_are_counted_and_left_out():
    # With nearly all pairs alike, rho is often estimated above 1.
    rng = np.random.default_rng(0)
    y = np.repeat(np.arange(14) % 2, 2)
    y[0] = 1
    data = pd.DataFrame(
        {"y": y, "z": np.repeat(rng.normal(size=14), 2), "pair": np.arange(28) // 2}
    )
    res = cl.CompoundGEE.from_formula("y ~ z", "pair", data, lower=0, upper=1).fit(
        cov_type="quasi", penalty=3.0
    )
    with pytest.warns(cl.FitWarning, match="of 40 bootstrap fits failed"):
        boot = res.bootstrap(40, rng=0)
    failed = boot.status == "failed"
    assert 0 < failed.sum() == boot.status_counts["failed"] < 40
    assert_array_equal(boot.params.isna().all(axis=1), failed)
    assert_allclose(boot.bse, boot.params.std())


def test_seed_and_refusals():
    res = dose_model(counts()).fit()
    first, again, other = (res.bootstrap(2, rng=seed).params for seed in (5, 5, 6))
    assert first.equals(again)
    assert not first.equals(other)
    with pytest.raises(ValueError, match="groups="):
        res.bootstrap(2, "cluster")
    with pytest.raises(ValueError, match="break up"):
        cl.CompoundGEE.from_formula("y ~ z", "child", clustered()).fit(penalty=1).bootstrap(
            2, "case"
        )
