"""Mixed fits at a step, a flat curve or a failure, and what the class refuses."""

import numpy as np
import pandas as pd
import pytest
from mixed_data import LEVELS, mixed, observers
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import expit
from scipy.stats import norm

import clmodel as cl
from clmodel._core.mixed import quadrature, rules

PLAIN = {"lower": 0, "upper": 1}
DATA = observers(0, subjects=6, n=4, sd=(0.9, 0, 0), **PLAIN)


def test_a_step_in_each_cluster_keeps_the_spread_of_their_places():
    places = np.array([0.7, 1.5, 2.5, 3.5, 6, 12])
    data = DATA.assign(y=4 * (DATA.x > places[DATA.subject]))
    with pytest.warns(cl.FitWarning, match="step"):
        res = mixed(data, "y ~ 1", **PLAIN).fit()
    assert res.status == "step" and res.params.iloc[0] == np.inf
    # In the limit, each threshold is a normal value that is known to lie between two levels.
    gaps = np.log([LEVELS[:-1], LEVELS[1:]])
    best = minimize(
        lambda v: -np.log(np.diff(norm.cdf(gaps, *v), axis=0)).sum(), [1, 1], method="Nelder-Mead"
    )
    assert res.params.iloc[1] == pytest.approx(best.x[0], abs=0.005)
    # The fit stops short of the limit, and its note says what that costs.
    assert 0.95 < res.params.iloc[2] / best.x[1] <= 1 and "a little low" in res.notes[0]
    assert 0 < -best.fun - res.llf < 0.7
    assert_allclose(res.fittedvalues, data.y / 4, atol=1e-3)
    weak = mixed(data, "y ~ 1", **PLAIN).fit(penalty="weak")
    assert weak.status == "converged" and np.isfinite(weak.bse).all()


def test_clusters_that_differ_in_level_alone_are_flat():
    data = DATA.assign(n=20, y=np.round(20 * expit(DATA.subject - 2.5)))
    with pytest.warns(cl.FitWarning, match="flat"):
        res = mixed(data, "y ~ 1", **PLAIN).fit()
    assert res.status == "flat" and res.params.iloc[1:].isna().all()
    assert_allclose(res.fittedvalues, data.y / 20, atol=0.03)


def test_the_weak_penalty_does_not_make_a_curve_of_flat_data():
    with pytest.warns(cl.FitWarning) as caught:
        res = mixed(DATA.assign(y=2), "y ~ 1", **PLAIN).fit(penalty="weak")
    assert "show no curve" in str(caught[-1].message)
    assert res.conf_int(cols=[1]).iloc[0].tolist() == [-np.inf, np.inf]


def test_a_fit_that_the_rules_cannot_make_accurate_fails(monkeypatch):
    coarse = rules.Ladder((rules.Hermite(3, 1), rules.Grid(9, 1), rules.Grid(257, 1)), 2, 1e-7)
    monkeypatch.setattr(quadrature, "ladder", lambda count: coarse)
    with pytest.warns(cl.FitWarning, match="could not be made accurate"):
        res = mixed(observers(5, subjects=12, sd=(2, 0, 0), upper=1), upper=1).fit()
    assert res.status == "failed" and res.quadrature_error > 0.01 and res.bse.isna().all()
    with pytest.raises(ValueError, match="did not fail"):
        res.simulate()


def test_too_few_iterations_fail():
    with pytest.warns(cl.FitWarning, match="not maximised"):
        assert mixed(DATA, **PLAIN).fit(maxiter=1).status == "failed"


def test_rows_that_only_the_random_effects_lack_are_dropped():
    data = DATA.assign(w=np.tile([0, 1, 0, 1, 0, 1, np.nan], 6))
    model = mixed(data, random={"threshold": "w"}, subset=data.subject > 0, **PLAIN)
    assert (model.nobs, model.n_groups) == (30, 5)


def test_several_columns_are_one_grouping():
    data = DATA.assign(site=DATA.subject // 3, plate=pd.Categorical(DATA.subject % 3))
    options = {"trials": "n", "biomarker": "np.log(x)", **PLAIN}
    res = cl.CompoundMixed.from_formula("y ~ 1", ["site", "plate"], data, **options).fit()
    assert res.random_effects.index.names == ["site", "plate"]
    assert_allclose(res.random_effects, mixed(DATA, "y ~ 1", **PLAIN).fit().random_effects)
    assert_allclose(res.predict(data[::-1], conditional=True), res.fittedvalues[::-1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(
            ({name: "n"}, f"does not support {name}=")
            for name in ("weights", "freq_weights", "sampling_weights", "strata", "offset")
        ),
        ({"family": "betabinomial"}, "does not support family="),
        ({"re_formula": "1"}, "random="),
        ({"random": {"lower": "1"}}, "fixed at 0.5"),
        ({"random": {"treshold": "1"}}, "Did you mean 'threshold'"),
        ({"random": {}}, "no effects"),
        ({"random": {"threshold": "0"}}, "no effects"),
        ({"random": {"threshold": "C(x)"}}, "7 effects"),
        ({"random": {"threshold": "condition"}}, "must vary within"),
        ({"random": {"threshold": "1 | subject"}}, "R's spelling"),
        ({"subset": DATA.subject == 0, "formula": "y ~ 1"}, "too few clusters"),
        (
            {"formula": "y ~ 1 + (1 | subject)"},
            r"CompoundMixed.from_formula\(formula, 'subject', data",
        ),
        ({"formula": "y ~ 1 + (1 + x | subject)"}, r"random=\{'threshold': '1 \+ x'\}"),
    ],
)
def test_models_that_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        mixed(DATA, **options)


@pytest.mark.parametrize(
    "options", [{"scale": "X2"}, {"cov_type": "HC0"}, {"start_params": [0]}, {"penalty": 0.1}]
)
def test_options_of_a_fit_that_are_refused(options):
    with pytest.raises(ValueError, match=f"CompoundMixed.*support.* {next(iter(options))}="):
        mixed(DATA).fit(**options)


def test_questions_that_are_refused():
    res = mixed(DATA, "y ~ 1", **PLAIN).fit()
    for ask, message in [
        (lambda: res.conf_int(method="calibrated"), "does not support method='calibrated'"),
        (lambda: res.bootstrap(kind="cluster"), "parametric"),
        (lambda: res.get_margeff(marginal=True), "does not support marginal"),
        (lambda: res.predict(marginal=True, conditional=True), "not both"),
        (lambda: res.predict({"x": [1]}, conditional=True), "give subject"),
        (lambda: res.predict({"x": [1], "subject": [77]}, conditional=True), "no cluster 77"),
        (lambda: res.threshold(marginal="yes"), "True or False"),
    ]:
        with pytest.raises(ValueError, match=message):
            ask()
