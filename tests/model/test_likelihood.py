"""The log-likelihood, its derivatives, and the ways to climb it."""

import dense
import mpmath as mp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.stats import binom, chi2

import clmodel as cl

model = cl.CompoundLogit.from_formula
METHODS = ["newton", "bfgs", "lbfgs", "nm", "powell", "cg", "ncg", "basinhopping", "minimize"]


@pytest.mark.parametrize("compound", ["asymptote", "efficacy"])
@pytest.mark.parametrize("form", ["linear", "biomarker", "dose 0", "fixed"])
def test_derivatives(rising, compound, form):
    data = rising.iloc[:150].copy()
    x, arm = (sm.add_constant(data[name]).to_numpy() for name in ("x", "arm"))
    z = np.where((form == "dose 0") & (data.z < 0.5), -np.inf, data.z)
    marker = {} if form == "linear" else {"biomarker": z, "slope": arm}
    others = [0.3 if form == "fixed" else arm, x]
    names = ["lower", "upper"] if compound == "asymptote" else ["efficacy", "exposure"]
    # Groups make the model sort its rows, which the results by row must undo.
    made = cl.CompoundLogit(
        data.y, x, compound=compound, groups=data.g, **marker, **dict(zip(names, others))
    )
    mean = getattr(dense, f"{compound}_mean")(x, *others, **marker)
    theta = np.random.default_rng(0).normal(0.3, 0.5, len(made.exog_names))
    y, p = data.y.to_numpy(), mean(theta)
    assert_allclose(made.loglikeobs(theta), np.log(np.where(y, p, 1 - p)), rtol=1e-11)
    assert made.loglike(theta) == pytest.approx(dense.loglike(mean, theta, y), rel=1e-12)
    by_row = dense.jacobian(mean, theta) * ((y - p) / (p * (1 - p)))[:, None]
    assert_allclose(made.score_obs(theta), by_row, atol=1e-11)
    assert_allclose(made.score(theta), by_row.sum(0), atol=1e-10)
    assert_allclose(made.information(theta), dense.information(mean, theta), atol=1e-10)
    assert_allclose(made.hessian(theta), -dense.observed_information(mean, theta, y), atol=1e-7)


def test_counts_and_limits(control_deaths, control_deaths_fit):
    res, data = control_deaths_fit, control_deaths
    assert res.params["upper.Intercept"] == np.inf
    expected = binom.logpmf(data.dead, data.n, res.fittedvalues)
    assert_allclose(res.model.loglikeobs(res.params), expected, rtol=1e-10)
    assert res.llf == pytest.approx(expected.sum(), abs=1e-9)
    assert_allclose(res.model.score(res.params), 0, atol=1e-4)
    assert np.isfinite(res.model.hessian(res.params)).all()


def exact_terms(func, z, y, theta, marked):
    """Each row's log-likelihood, by mpmath."""
    a, b, *rest = theta
    others = [1 / (1 + mp.exp(-x)) for x in rest]
    etas = [mp.exp(a) * (x - b) if marked else a + b * x for x in z]
    chances = [func(1 / (1 + mp.exp(-eta)), *others) for eta in etas]
    return [mp.log(p if event else 1 - p) for p, event in zip(chances, y)]


@pytest.mark.parametrize("depth", [30, 300, 350, 690, 720, 1100])
@pytest.mark.parametrize("case", ["lower", "upper", "biomarker", "efficacy"])
def test_tails(depth, case):
    # exp(-690) is 1e-300. Two terms of like size make up each tail, so it is curved.
    z, y = [-1.0, -0.5, 0.0, 0.5, 1.0, -1.0, 1.0], [1, 0, 1, 0, 0, 0, 1]
    theta = {
        "lower": [-depth, 1.5, -depth - 0.5, 0.3],
        "upper": [depth, 1.5, 0.3, depth + 0.5],
        "biomarker": [0.0, depth, -depth - 0.5, 0.3],
        "efficacy": [depth, 1.5, depth + 0.5, 0.3],
    }[case]
    marked = case == "biomarker"
    made = model(
        "y ~ z",
        {"y": y, "z": z},
        compound="efficacy" if case == "efficacy" else "asymptote",
        biomarker="z" if marked else None,
    )

    def func(t, a, b):
        return b * (1 - a * t) if case == "efficacy" else a * (1 - t) + b * t

    with mp.workdps(depth // 2 + 80):
        at, h, eye = mp.matrix(theta), mp.mpf(10) ** -20, mp.eye(4)

        def total(step):
            return mp.fsum(exact_terms(func, z, y, list(at + h * step), marked))

        axes = [eye[:, j] for j in range(4)]
        terms = [float(x) for x in exact_terms(func, z, y, list(at), marked)]
        score = [float((total(a) - total(-a)) / (2 * h)) for a in axes]
        hessian = np.zeros((4, 4))
        for j, k in zip(*np.triu_indices(4)):
            a, b = axes[j], axes[k]
            bend = total(a + b) - total(a - b) - total(b - a) + total(-a - b)
            hessian[j, k] = hessian[k, j] = bend / (4 * h * h)
    assert min(terms) < 2 - depth
    assert_allclose(made.loglikeobs(theta), terms, rtol=1e-12, atol=1e-14)
    assert_allclose(made.score(theta), score, rtol=1e-9, atol=1e-10)
    assert_allclose(made.score_obs(theta).sum(0), score, rtol=1e-9, atol=1e-10)
    assert_allclose(made.hessian(theta), hessian, rtol=1e-6, atol=1e-7)
    assert np.isfinite(made.information(theta)).all()


def options_for(method):
    return {"niter": 1, "seed": 0} if method == "basinhopping" else {}


@pytest.mark.parametrize("method", ["scoring", *METHODS])
@pytest.mark.parametrize("start", [None, [0.7, 1.8, -1.2, 1.0]])
def test_methods(rising, method, start):
    made, one = model("y ~ 1", rising, biomarker="z"), np.ones(len(rising))
    mean = dense.asymptote_mean(one, one, one, biomarker=rising.z)
    expected, seen = dense.solve(mean, rising.y, [1, 2, -1, 1]), []
    watch = {} if method == "scoring" else {"callback": seen.append}
    assert_allclose(
        made.fit(start, method, **options_for(method), **watch).params, expected, atol=2e-5
    )
    if watch and start:
        # The optimiser itself got there, and not just the steps that finish its work.
        assert_allclose(seen[-1], expected, atol=1e-2)


@pytest.mark.parametrize("method", METHODS)
def test_methods_reach_a_limit(control_deaths_fit, method):
    with pytest.warns(cl.FitWarning, match="upper component is at 1"):
        res = control_deaths_fit.model.fit(method=method, **options_for(method))
    assert_allclose(res.params, [0.438384, 4.976202, -1.79034, np.inf], atol=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_methods_from_a_start_without_information(rising, method):
    # At zeros the asymptotes are equal, and the Hessian is singular.
    made = model("y ~ z", rising)
    res = made.fit(np.zeros(4), method, **options_for(method))
    assert_allclose(res.params, made.fit().params, atol=1e-4)


def test_methods_keep_constraints_and_penalties(rising):
    made, seen = model("y ~ z", rising, lower="arm", upper="arm"), []
    options = {"constraints": "lower.arm = upper.arm + 0.1", "penalty": 0.5}
    res = made.fit_constrained(method="bfgs", callback=seen.append, **options)
    assert_allclose(res.params, made.fit_constrained(**options).params, atol=1e-5)
    assert_allclose([x[3] - x[5] for x in seen], 0.1)
    assert_allclose(seen[-1], res.params, atol=1e-2)


@pytest.mark.parametrize("method", ["scoring", "newton", "bfgs", "lbfgs", "nm", "cg"])
def test_too_few_iterations_fail_openly(rising, method):
    with pytest.warns(cl.FitWarning, match="not maximised"):
        res = model("y ~ z", rising).fit([-1, 0.5, -1, 1], method, maxiter=1)
    assert (res.status, res.converged) == ("failed", False)
    assert res.bse.isna().all()
    assert res.get_prediction().summary_frame().se.isna().all()


def test_labelled_start_params(rising_fit):
    start = rising_fit.params.iloc[::-1]
    for given in (start, start.to_dict()):
        res = rising_fit.model.fit(given, maxiter=1)
        assert_allclose(res.params, rising_fit.params, atol=1e-5)


@pytest.mark.parametrize(
    ("options", "error", "text"),
    [
        ({"method": "bgfs"}, ValueError, "Did you mean 'bfgs'"),
        ({"cov_type": "HC3"}, ValueError, 'not offered.*Use "HC0"'),
        ({"cov_type": "sandwich"}, ValueError, "cov_type must be one of"),
        ({"cov_type": "cluster"}, ValueError, "groups="),
        ({"covtype": "HC0"}, TypeError, "Did you mean 'cov_type'"),
        ({"gtol": 1e-3}, TypeError, "gtol"),
        ({"start_params": [0, 1]}, ValueError, "one value for each"),
        ({"start_params": pd.Series({"a": 1.0})}, ValueError, "labels"),
    ],
)
def test_bad_options(rising_fit, options, error, text):
    with pytest.raises(error, match=text):
        rising_fit.model.fit(**options)


def test_likelihood_ratio_equals_logit(rising):
    formulas = ("y ~ z + site", "y ~ z")
    large, small = (model(f, rising, lower=0, upper=1).fit() for f in formulas)
    ratio = 2 * np.subtract(*(sm.Logit.from_formula(f, rising).fit(disp=0).llf for f in formulas))
    assert_allclose(large.compare_lr_test(small), (ratio, chi2.sf(ratio, 2), 2), rtol=1e-7)


def test_likelihood_ratio_across_forms_and_constraints(rising, rising_fit):
    smaller = [
        (model("y ~ z", rising).fit(), 5),
        (model("y ~ 1", rising, biomarker="z").fit(), 5),
        (model("y ~ z", rising, compound="efficacy").fit(), 5),
        (model("y ~ z + x", rising, lower=0.2).fit(), 5),
        (rising_fit.model.fit_constrained("lower.arm = upper.arm"), 1),
    ]
    for small, df in smaller:
        ratio = 2 * (rising_fit.llf - small.llf)
        assert_allclose(rising_fit.compare_lr_test(small), (ratio, chi2.sf(ratio, df), df))


def test_likelihood_ratio_on_the_boundary_warns(rising, rising_fit):
    with pytest.warns(cl.FitWarning, match="lower=0, upper=1 is on the boundary"):
        assert rising_fit.compare_lr_test(model("y ~ z", rising, lower=0, upper=1).fit())[2] == 7


def test_likelihood_ratio_refuses_what_is_not_nested(rising, rising_fit):
    rising["w"] = rising.z + np.random.default_rng(0).normal(0, 0.5, len(rising))
    made = rising_fit.model
    pairs = [
        (rising_fit, model("y ~ z", rising, lower="x").fit()),
        (rising_fit, model("y ~ 1", rising, biomarker="w").fit()),
        (rising_fit, model("y ~ w", rising, compound="efficacy").fit()),
        (rising_fit, model("y ~ w + x", rising).fit_constrained("threshold.x = 0")),
        (
            made.fit_constrained("lower.arm = 0"),
            made.fit_constrained("threshold.x = 0, lower.arm = 1"),
        ),
    ]
    for large, small in pairs:
        with pytest.raises(ValueError, match="not nested"):
            large.compare_lr_test(small)


def test_likelihood_ratio_refuses_other_fits(rising, rising_fit):
    for small, text in [
        (rising_fit, "fewer parameters"),
        (model("y ~ z", rising.iloc[1:]).fit(), "same rows"),
        (model("y ~ z", rising).fit(penalty=1), "penalty"),
        (model("y ~ z", rising, groups="g").fit(), "groups"),
    ]:
        with pytest.raises(ValueError, match=text):
            rising_fit.compare_lr_test(small)
