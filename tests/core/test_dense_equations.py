"""Every estimator and covariance against the dense equations, to 1e-6 standard errors."""

import functools

import clustered
import dense
import numpy as np
import pytest
from clustered import design

import clmodel as cl

DATA = clustered.sample(90, seed=3).assign(falling=lambda d: 1 - d.y)
COUNTS = clustered.sample(80, (1, 5), seed=5, trials=5, shared=0.2)


def _either(t, guess, lapse):
    return (1 - lapse) * (1 - (1 - guess) * (1 - t) ** 2)


# name -> (formula, options, the dense mean of some rows, constraints as text and as (A, b))
MODELS = {
    "linear": (
        "y ~ z + w",
        {"biomarker": None, "upper": "x"},
        lambda d: dense.asymptote_mean(design(d, "z", "w"), design(d), design(d, "x")),
        None,
    ),
    "biomarker": (
        "y ~ z + w",
        {"upper": "x"},
        lambda d: dense.asymptote_mean(design(d, "w"), design(d), design(d, "x"), biomarker=d.z),
        None,
    ),
    "slope": (
        "y ~ z",
        {"slope": "x", "lower": 0.2},
        lambda d: dense.asymptote_mean(
            design(d), 0.2, design(d), biomarker=d.z, slope=design(d, "x")
        ),
        None,
    ),
    "efficacy": (
        "falling ~ z",
        {"compound": "efficacy", "efficacy": "x"},
        lambda d: dense.efficacy_mean(design(d), design(d, "x"), design(d), biomarker=d.z),
        None,
    ),
    "efficacy-linear-fixed": (
        "falling ~ z",
        {"compound": "efficacy", "biomarker": None, "efficacy": 0.75, "exposure": "x"},
        lambda d: dense.efficacy_mean(design(d, "z"), 0.75, design(d, "x")),
        None,
    ),
    "own": (
        "y ~ z",
        {"compound": cl.Compound(_either, ["seen", "guess", "lapse"]), "lapse": "x"},
        lambda d: dense.compound_mean(_either, design(d), design(d), design(d, "x"), biomarker=d.z),
        None,
    ),
    "constrained": (
        "y ~ z",
        {"lower": "x", "upper": "x"},
        lambda d: dense.asymptote_mean(design(d), design(d, "x"), design(d, "x"), biomarker=d.z),
        (
            "lower.x = upper.x, threshold.Intercept = 1.9",
            (np.array([[0, 0, 0, 1, 0, -1], [0, 1, 0, 0, 0, 0]]), np.array([0, 1.9])),
        ),
    ),
}


@functools.cache
def unpenalised(name):
    case = Case(name, None)
    return case.fit(case.logit()).params.to_numpy()


class Case:
    """One model and penalty, for clmodel and for the dense equations."""

    def __init__(self, name, ridge, data=DATA):
        self.formula, self.options, make, self.constraints = MODELS[name]
        self.data, self.mean = data, make(data)
        self.y, self.groups = data[self.formula.split()[0]].to_numpy(), data.g.to_numpy(str)
        size = len(self.logit().exog_names)
        self.free = size - 2 * (self.constraints is not None)
        self.bread = {"constraints": self.constraints and self.constraints[1]}
        self.penalty, self.center = None, None
        if ridge == "plain":
            self.penalty = self.bread["lam"] = 0.3
        elif ridge == "general":
            root = np.random.default_rng(0).normal(size=(size, size - 1))
            # Near the estimates: a far centre can give the equations a second root.
            self.center = unpenalised(name) + np.linspace(0.5, -0.5, size)
            self.bread |= {"lam": 0.1, "B": root @ root.T}
            self.penalty = cl.Ridge(0.1, matrix=root @ root.T, center=self.center)

    def logit(self):
        return clustered.logit(self.data, self.formula, groups="g", **self.options)

    def gee(self, cov_struct):
        return clustered.gee(
            self.data, self.formula, cov_struct=cov_struct, time="t", **self.options
        )

    def fit(self, model, **options):
        if self.constraints is None:
            return model.fit(penalty=self.penalty, **options)
        return model.fit_constrained(self.constraints[0], penalty=self.penalty, **options)

    def solve(self, near, R=None):
        return dense.solve(self.mean, self.y, near + 1e-4, R, c=self.center, **self.bread)

    def rho(self, theta, **options):
        return dense.estimate_rho(
            self.mean, theta, self.y, self.groups, n_params=self.free, **options
        )


def check(res, theta, cov):
    se = np.sqrt(np.abs(np.diag(cov)))
    unit = np.where(se > 1e-9, se, 1.0)
    assert res.status == "converged"
    np.testing.assert_allclose((res.params - theta) / unit, 0, atol=1e-6)
    np.testing.assert_allclose((res.bse - se) / unit, 0, atol=1e-6)
    np.testing.assert_allclose((res.cov_params() - cov) / np.outer(unit, unit), 0, atol=1e-6)


every_model = pytest.mark.parametrize("name", MODELS)
every_ridge = pytest.mark.parametrize("ridge", [None, "plain", "general"])


@every_model
@every_ridge
def test_likelihood(name, ridge):
    case = Case(name, ridge)
    model, mean, y, bread = case.logit(), case.mean, case.y, case.bread
    res = case.fit(model)
    theta = case.solve(res.params)
    rho = case.rho(theta)
    expected = {
        "naive": dense.cov_naive(mean, theta, **bread),
        "observed": dense.cov_observed(mean, theta, y, **bread),
        "HC0": dense.cov_hc0(mean, theta, y, **bread),
        "cluster": dense.cov_cluster(mean, theta, y, case.groups, **bread),
        "exchangeable": dense.cov_sandwich(
            mean, theta, dense.exchangeable(case.groups, rho), **bread
        ),
    }
    for cov_type, cov in expected.items():
        res = case.fit(model, cov_type=cov_type, start_params=res.params)
        check(res, theta, cov)
    assert res.rho == pytest.approx(rho, abs=1e-7)
    assert res.llf == pytest.approx(dense.loglike(mean, theta, y), abs=1e-6)
    assert res.df_effective == pytest.approx(dense.effective_df(mean, theta, **bread), abs=1e-6)


@every_model
@every_ridge
@pytest.mark.parametrize("kind", ["independence", "exchangeable", "ar1"])
def test_estimating_equations(name, ridge, kind):
    case = Case(name, ridge)
    model, mean, y, bread = case.gee(kind), case.mean, case.y, case.bread
    first = case.solve(unpenalised(name))
    rho, R = 0.0, None
    if kind == "exchangeable":
        rho = case.rho(first)
        R = dense.exchangeable(case.groups, rho)
    elif kind == "ar1":
        rho = case.rho(first, time=case.data.t)
        R = dense.ar1(case.groups, case.data.t, rho)
    theta = case.solve(first, R)
    expected = {
        "quasi": dense.cov_quasi(mean, theta, R, **bread),
        "bias_reduced": dense.cov_mancl_derouen(mean, theta, y, case.groups, R, **bread),
        "robust": dense.cov_liang_zeger(mean, theta, y, case.groups, R, **bread),
    }
    for cov_type, cov in expected.items():
        res = case.fit(model, cov_type=cov_type, start_params=first)
        check(res, theta, cov)
    assert res.rho == pytest.approx(rho, abs=1e-7)
    df = dense.effective_df(mean, theta, R, **bread)
    assert res.df_effective == pytest.approx(df, abs=1e-6)
    information = dense.information(mean, first) + bread.get("lam", 0) * bread.get(
        "B", np.eye(len(theta))
    )
    sizes = np.array([np.trace(information @ expected["robust"]), df])
    np.testing.assert_allclose(res.qic(), 2 * (sizes - dense.loglike(mean, theta, y)), atol=1e-5)


@pytest.mark.parametrize("name", ["linear", "constrained"])
@pytest.mark.parametrize("ridge", [None, "general"])
@pytest.mark.parametrize("kind", ["exchangeable", "ar1"])
def test_iterated_rho_is_a_fixed_point(name, ridge, kind):
    case = Case(name, ridge)
    res = case.fit(case.gee(kind), iterate_rho=True, cov_type="quasi")
    time = case.data.t if kind == "ar1" else None
    assert res.rho == pytest.approx(case.rho(res.params.to_numpy(), time=time), abs=1e-7)
    assert abs(res.rho - case.fit(case.gee(kind)).rho) > 1e-5
    R = dense.exchangeable(case.groups, res.rho)
    if kind == "ar1":
        R = dense.ar1(case.groups, time, res.rho)
    theta = case.solve(res.params, R)
    check(res, theta, dense.cov_quasi(case.mean, theta, R, **case.bread))


@pytest.mark.parametrize(
    ("struct", "steps"),
    [
        (cl.Exchangeable(0.35), [1]),
        (cl.Exchangeable(-0.05), [1]),
        (cl.AR1(0.4), [1, 2, 5]),
        (cl.AR1(-0.3), [1, 2, 3]),
        (cl.AR1(0.3), [0.5, 1.25, 3.1]),
    ],
)
def test_fixed_rho_with_gaps(struct, steps):
    gaps = DATA.assign(t=np.random.default_rng(0).choice(steps, len(DATA))).groupby("g").t
    case = Case("biomarker", None, DATA.assign(t=gaps.cumsum()))
    R = dense.exchangeable(case.groups, struct.rho)
    if isinstance(struct, cl.AR1):
        R = dense.ar1(case.groups, case.data.t, struct.rho)
    res = case.fit(case.gee(struct), cov_type="bias_reduced")
    theta = case.solve(res.params, R)
    assert res.rho == struct.rho
    check(res, theta, dense.cov_mancl_derouen(case.mean, theta, case.y, case.groups, R))


@pytest.mark.parametrize("ridge", [None, "general"])
@pytest.mark.parametrize("name", ["biomarker", "constrained"])
def test_counts_equal_their_rows(name, ridge):
    rows, counts = Case(name, ridge, clustered.expand(COUNTS)), Case(name, ridge)
    counts.data, counts.options = COUNTS, {**counts.options, "trials": "n"}
    pairs = [
        (counts.logit(), rows.logit(), ["naive", "observed", "HC0", "cluster", "exchangeable"]),
        (counts.gee("exchangeable"), rows.gee("exchangeable"), ["quasi", "bias_reduced", "robust"]),
    ]
    start = rows.fit(pairs[0][1]).params
    np.testing.assert_allclose(rows.fit(pairs[0][0]).params, start, atol=1e-6)
    for short, long, cov_types in pairs:
        for cov_type in cov_types:
            res, expected = (
                rows.fit(model, cov_type=cov_type, start_params=start) for model in (short, long)
            )
            check(res, expected.params, expected.cov_params())
            assert res.rho == pytest.approx(expected.rho, abs=1e-7)
    np.testing.assert_allclose(res.qic(), expected.qic(), atol=1e-5)


def test_ar1_of_counts_correlates_the_proportions():
    res = clustered.gee(COUNTS, trials="n", cov_struct=cl.AR1(0.3), time="t").fit(cov_type="quasi")
    ones, root = design(COUNTS), np.sqrt(COUNTS.n.to_numpy())
    mean = dense.asymptote_mean(ones, ones, ones, biomarker=COUNTS.z)
    R = dense.ar1(COUNTS.g.to_numpy(str), COUNTS.t, 0.3) / np.outer(root, root)
    theta = dense.solve(mean, COUNTS.y / COUNTS.n, res.params + 0.01, R)
    check(res, theta, dense.cov_quasi(mean, theta, R))


def test_dose_zero_on_a_fixed_asymptote():
    data = DATA.assign(z=DATA.z.where(DATA.z > 0, -np.inf), y=DATA.y * (DATA.z > 0))
    res = clustered.gee(data, lower=0).fit()
    mean = dense.asymptote_mean(design(data), 0.0, design(data), biomarker=data.z)
    groups = data.g.to_numpy(str)
    first = dense.solve(mean, data.y, res.params)
    R = dense.exchangeable(groups, dense.estimate_rho(mean, first, data.y, groups))
    theta = dense.solve(mean, data.y, first, R)
    check(res, theta, dense.cov_liang_zeger(mean, theta, data.y, groups, R))
