"""The beta-binomial family, against VGAM, SciPy and a dense likelihood."""

import numpy as np
import pandas as pd
import pytest
from dense_counts import Dense, jacobian, tanks
from scipy import optimize, special, stats

import clmodel as cl

pytestmark = pytest.mark.filterwarnings("ignore::clmodel.FitWarning")

DATA = tanks(rho=0.1)


def model(data=DATA, **options):
    options = {"trials": "n", "upper": 1, "biomarker": "z", "family": "betabinomial", **options}
    return cl.CompoundLogit.from_formula("dead ~ 1", data, **options)


@pytest.fixture(scope="module")
def res():
    return model().fit()


def distribution(res, p=None):
    p = res.fittedvalues.to_numpy() if p is None else p
    size = np.exp(-res.params["dispersion.Intercept"])
    return stats.betabinom(DATA.n.to_numpy(), p * size, (1 - p) * size)


def test_codling_moths_match_vgam():
    # Cultivar FUJI of the codling data in Maindonald and Braun's R package DAAG.
    ct = [29.3770833, 32.73, 39.1920833, 42.8283333, 51.4825, 60.20875]
    ct += [25.3783333, 33.3458333, 40.0575, 47.5983333, 53.94625, 61.8966667]
    dead = [218, 184, 368, 236, 402, 597, 191, 173, 189, 245, 345, 552]
    total = [656, 529, 812, 514, 524, 630, 664, 582, 504, 449, 522, 596]
    exog = pd.DataFrame({"const": 1.0, "log_ct": np.log(ct)})
    res = cl.CompoundLogit(dead, exog, trials=total, upper=1, family="betabinomial")
    res = res.fit(cov_type="observed")
    assert res.params.index[-1] == "dispersion.Intercept"
    lower, rho = special.expit(res.params.iloc[2:])
    found = [*res.params.iloc[:2], lower, rho, res.llf]
    np.testing.assert_allclose(found, [-38.4073, 9.81243, 0.323211, 0.0114704, -56.91482], 2e-5)
    errors = res.bse.iloc[:3] * [1, 1, lower * (1 - lower)]
    np.testing.assert_allclose(errors, [6.376, 1.590, 0.02978], rtol=5e-4)


def test_derivatives_and_profiles_match_a_dense_likelihood(res):
    dense, params = Dense(DATA, biomarker=True), res.params.to_numpy()
    away = params + 0.2
    np.testing.assert_allclose(res.model.score_obs(away), dense.scores(away), atol=1e-6)
    hessian = jacobian(lambda x: dense.scores(x).sum(0), away, 1e-3)
    np.testing.assert_allclose(res.model.hessian(away), hessian, atol=1e-3)
    np.testing.assert_allclose(res.model.information(away), dense.information(away), atol=1e-5)
    ends = res.conf_int(method="profile").to_numpy()
    falls = [res.llf - dense.profile(params, j, end) for j in (1, 3) for end in ends[j]]
    np.testing.assert_allclose(falls, stats.chi2.ppf(0.95, 1) / 2, atol=1e-3)


def test_statistics_match_scipy(res):
    fitted, y = distribution(res), DATA.dead.to_numpy()
    assert res.llf == pytest.approx(fitted.logpmf(y).sum())
    np.testing.assert_allclose(res.resid_pearson, (y - fitted.mean()) / fitted.std())
    grid = special.expit(np.linspace(-14, 14, 1401))[:, None]
    shortfall = distribution(res, grid).logpmf(y).max(0) - fitted.logpmf(y)
    np.testing.assert_allclose(res.resid_deviance**2, 2 * shortfall, atol=1e-3)
    assert res.deviance == pytest.approx((res.resid_deviance**2).sum())
    null = optimize.minimize(
        lambda x: -stats.betabinom.logpmf(y, DATA.n, *np.exp(x)).sum(), [0, 0], method="BFGS"
    )
    assert res.llnull == pytest.approx(-null.fun)
    assert res.llr_pvalue == pytest.approx(stats.chi2.sf(res.llr, res.df_model), rel=1e-6, abs=0)


def test_simulated_counts_have_the_fitted_mean_and_variance(res):
    drawn, fitted = res.simulate(4000, rng=0), distribution(res)
    standard = (drawn - fitted.mean()) / fitted.std()
    assert standard.mean() == pytest.approx(0, abs=0.01)
    assert standard.var() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("kind", ["case", "parametric"])
def test_the_bootstrap_keeps_rows_whole(res, kind):
    # Independent trials would leave no correlation in the replicates.
    rho = special.expit(res.bootstrap(16, kind, rng=0).params["dispersion.Intercept"])
    assert np.median(rho) == pytest.approx(special.expit(res.params.iloc[-1]), rel=0.4)


def test_calibration_only_widens_the_profile(res):
    profile, wider = res.threshold(method="profile"), res.threshold(method="calibrated", nrep=12)
    assert (
        1 - 1e-4
        < (wider.ci_upper - wider.ci_lower)[0] / (profile.ci_upper - profile.ci_lower)[0]
        < 1.6
    )


def test_no_correlation_is_a_named_boundary():
    data = DATA.assign(dead=(DATA.n * (0.2 + 0.8 * special.expit(2 * DATA.z))).round())
    with pytest.warns(cl.FitWarning, match="correlation"):
        res = model(data).fit()
    binomial = model(data, family="binomial").fit()
    assert (res.status, list(res.at_boundary)) == ("boundary", ["dispersion.Intercept"])
    assert res.params.iloc[-1] == -np.inf
    assert res.llf == pytest.approx(binomial.llf, abs=1e-7)
    np.testing.assert_allclose(res.params.iloc[:3], binomial.params, atol=1e-5)
    low, high = res.conf_int().iloc[-1]
    assert low == -np.inf
    assert -8 < high < -3
    assert model(data).fit(penalty="weak").status == "converged"


def test_one_group_can_be_at_the_boundary():
    tight = DATA.assign(dead=(DATA.n * (0.3 + 0.7 * special.ndtr(0.9 * DATA.z))).round())
    data = pd.concat([DATA.assign(lab="a"), tight.assign(lab="b")], ignore_index=True)
    res = model(data, dispersion="0 + lab").fit()
    assert list(res.at_boundary) == ["dispersion.lab[b]"]
    rho = res.predict({"z": [0, 0], "lab": ["a", "b"]}, which="dispersion")
    assert 0.03 < rho[0] < 0.2
    assert rho[1] == 0


def test_a_constraint_fixes_the_correlation(res):
    held = res.model.fit_constrained("dispersion.Intercept = -1")
    assert held.llf == pytest.approx(Dense(DATA, biomarker=True).profile(res.params.values, 3, -1))
    assert res.compare_lr_test(held)[0] == pytest.approx(2 * (res.llf - held.llf))
    binomial = model(family="binomial").fit()
    with pytest.warns(cl.FitWarning, match="correlation of 0 is on the boundary"):
        assert res.compare_lr_test(binomial)[2] == 1


def test_frequency_weights_repeat_rows():
    weighted, rows = model(freq_weights="copies").fit(), DATA.loc[DATA.index.repeat(DATA.copies)]
    repeated = model(rows).fit()
    for name in ("params", "bse", "llf", "llnull", "deviance", "pearson_chi2"):
        np.testing.assert_allclose(getattr(weighted, name), getattr(repeated, name), rtol=1e-5)
    ours, theirs = (x.bootstrap(3, "parametric", rng=0).params for x in (weighted, repeated))
    np.testing.assert_allclose(ours, theirs, atol=1e-4)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: model(DATA.assign(dead=DATA.stratum), trials=None), "needs counts"),
        (lambda: model(groups="site"), "betabinomial.*groups="),
        (lambda: model(family="binomial", dispersion="z"), "needs family='betabinomial'"),
        (lambda: model(dispersion=0.1), "fit_constrained"),
        (lambda: model(family="quasibinomial"), "scale='X2'"),
        (lambda: model().fit(scale="X2"), "scale=.*betabinomial"),
        (lambda: model().fit(cov_type="HC0"), "HC0.*betabinomial"),
        (lambda: model().fit().test_ordinary_logit(), "test_ordinary_logit.*betabinomial"),
    ],
)
def test_refusals_name_the_cause(make, words):
    with pytest.raises((TypeError, ValueError), match=words):
        make()
