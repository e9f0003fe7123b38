"""Frequency weights are the same as repeating rows."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import clmodel as cl

pytestmark = pytest.mark.filterwarnings("ignore::clmodel.FitWarning")


def table(counts):
    rng, row = np.random.default_rng(1), np.arange(54)
    d = pd.DataFrame({"x": row % 9 - 4, "site": row % 17})
    p = 0.15 + 0.7 / (1 + np.exp(-1.2 * d["x"]))
    if counts:
        n = rng.integers(5, 15, len(d))
        return d.assign(n=n, y=rng.binomial(n, p), f=row % 4)
    return d.assign(y=row % 2, f=np.round(12 * np.where(row % 2, p, 1 - p)) + row % 4 - 2)


def models(counts, make=cl.CompoundLogit.from_formula, change=lambda d: d, **options):
    d = change(table(counts))
    options = {"biomarker": "x", "trials": "n" if counts else None, **options}
    written_out = d.loc[d.index.repeat(d["f"])]
    return make("y ~ 1", data=d, freq_weights="f", **options), make(
        "y ~ 1", data=written_out, **options
    )


def same(pair, call, rtol=1e-5):
    ours, theirs = (call(item) for item in pair)
    if isinstance(ours, pd.DataFrame):
        ours, theirs = ours.select_dtypes("number"), theirs.select_dtypes("number")
    assert_allclose(ours, theirs, rtol=rtol, atol=1e-7)


@pytest.fixture(scope="module", params=[False, True], ids=["binary", "counts"])
def fits(request):
    return [model.fit() for model in models(request.param)]


def test_statistics(fits):
    assert fits[0].status == "converged"
    for name in [
        "nobs",
        "df_resid",
        "llf",
        "llnull",
        "aic",
        "bic",
        "deviance",
        "pearson_chi2",
        "params",
        "bse",
    ]:
        same(fits, lambda res, name=name: getattr(res, name))
    assert fits[0].notes == fits[1].notes


@pytest.mark.parametrize(
    "call",
    [
        lambda res: res.model.loglike(res.params + 0.1),
        lambda res: res.model.score_obs(res.params + 0.1).sum(0),
        lambda res: res.model.hessian(res.params),
        lambda res: res.model.fit(penalty="weak").summary_frame(),
        lambda res: res.model.fit(use_t=True).conf_int(),
        lambda res: res.threshold(method="profile"),
        lambda res: res.get_margeff(),
        lambda res: res.get_margeff(at="mean"),
        lambda res: res.simulate(2, rng=0),
        lambda res: res.model.simulate(res.params, rng=0),
        lambda res: res.model.cross_validate([0.1], folds=3, rng=0).table,
        lambda res: res.test_ordinary_logit(3, rng=0),
        lambda res: pickle.loads(pickle.dumps(res)).model.fit().bic,
    ],
)
def test_methods(fits, call):
    same(fits, call)


def test_plots_tally_the_copies(fits):
    def points(res):
        ax = Figure().subplots()
        res.plot(ax=ax)
        (observed,) = (item for item in ax.collections if item.get_gid() == "observed")
        return observed.get_offsets()

    def lines(res, name):
        ax = Figure().subplots()
        getattr(res, name)(ax=ax, bins=4)
        return np.concatenate([line.get_xydata() for line in ax.lines])

    same(fits, points)
    same(fits, lambda res: lines(res, "plot_calibration"))
    same(fits, lambda res: lines(res, "plot_residuals"))


def test_residuals_are_those_of_one_copy(fits):
    assert_allclose(fits[0].resid_pearson, fits[1].resid_pearson.groupby(level=0).first(), 1e-5)


@pytest.mark.parametrize("counts", [False, True])
def test_covariances(counts):
    pair = models(counts, groups="site")
    for name in ("observed", "HC0", "exchangeable", "cluster"):
        same(pair, lambda model, name=name: model.fit(cov_type=name).cov_params())
    pair = models(counts, cl.CompoundGEE.from_formula, groups="site")
    same(pair, lambda model: model.fit(cov_type="bias_reduced").summary_frame())


def test_scale():
    same(models(True), lambda model: model.fit(scale="X2").summary_frame())


def test_the_cluster_bootstrap_draws_the_same():
    pair = models(False, groups="site", lower=0.15, upper=0.85)
    same(pair, lambda model: model.fit().bootstrap(4, rng=0).params)


def test_the_case_bootstrap_draws_copies():
    res = models(False, lower=0.15, upper=0.85)[0].fit()
    assert_allclose(res.bootstrap(60, rng=0).bse["threshold.Intercept"], res.bse.iloc[1], 0.25)


def test_folds_given_for_each_row():
    pair = models(False, lower=0.15)
    labels = table(False)["site"] % 2
    ours = pair[0].cross_validate([0.1], labels)
    theirs = pair[1].cross_validate([0.1], labels.repeat(table(False)["f"]).to_numpy())
    same((ours, theirs), lambda found: found.table)


@pytest.mark.parametrize(
    ("status", "change"),
    [
        ("step", lambda d: d.assign(y=(d["x"] > 0) * 1)),
        ("flat", lambda d: d.assign(f=3 + d["y"])),
        ("boundary", lambda d: d[(d["y"] == 0) | (d["x"] > -2)]),
    ],
)
def test_at_a_limit(status, change):
    pair = [m.fit() for m in models(False, change=change)]
    assert_array_equal([res.status for res in pair], status)
    same(pair, lambda res: res.asymptotes(), rtol=1e-3)


def test_predicted_efficacy_counts_the_copies(fits):
    d = table(fits[0].model._record.about.n_trials is not None)
    arms = d[d["x"] < 0], d[d["x"] >= 0]
    written_out = [arm.loc[arm.index.repeat(arm["f"])] for arm in arms]
    same([fits[0].predicted_efficacy(*arms), fits[1].predicted_efficacy(*written_out)], lambda x: x)


def test_millions_of_copies_are_fitted_but_not_written_out():
    d = table(False)
    res = cl.CompoundLogit.from_formula("y ~ x", d, freq_weights=d["f"] * 10**6, upper=1).fit()
    assert res.nobs == d["f"].sum() * 10**6
    with pytest.raises(ValueError, match="simulate writes out each row"):
        res.simulate()


def test_ar1_refuses_copies():
    d = table(False).assign(t=range(54))
    with pytest.raises(ValueError, match="freq_weights= repeats a row"):
        cl.CompoundGEE.from_formula(
            "y ~ x", "site", d, cov_struct="ar1", time="t", freq_weights="f"
        )


def test_weights_asks_which():
    with pytest.raises(TypeError, match=r"trials=.*freq_weights=.*sampling_weights="):
        cl.CompoundLogit.from_formula("y ~ x", table(False), weights="f")


@pytest.mark.parametrize("name", ["weights", "freq_weights", "sampling_weights", "strata"])
def test_a_component_of_the_same_name_wins(name):
    compound = cl.Compound(lambda rise, top: rise * top, ["rise", name])
    model = cl.CompoundLogit.from_formula("y ~ x", table(False), compound=compound, **{name: "f"})
    assert model.exog_names[-1] == f"{name}.f"
    assert model.nobs == 54
