"""Every public name on the models and their results is right, or refuses clearly.

A name that a new statsmodels adds to a base class fails here until someone has looked at it.
"""

import io
from types import SimpleNamespace

import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2, f, norm

import clmodel as cl

NAMES = ["threshold.Intercept", "threshold.z", "lower.Intercept", "upper.Intercept"]
NAMES += ["upper.C(arm)[T.1]"]
# These are ours alone, and have test files of their own.
ANALYSES = {
    *("asymptote_odds_ratio", "asymptotes", "biomarker_level", "bootstrap", "compare_levels"),
    *("delta_method", "get_margeff", "odds_ratios", "predicted_efficacy", "profile"),
    *("protection", "test_ordinary_logit", "threshold", "vaccine_efficacy"),
    *("plot", "plot_asymptotes", "plot_calibration", "plot_components", "plot_profile"),
    *("plot_levels", "plot_protection", "plot_residuals", "benchmark_dose", "goodness_of_fit"),
}


@pytest.fixture(params=["logit", "gee"])
def case(request, rising):
    data, gee = rising.iloc[:400], request.param == "gee"
    one, y, g = np.ones(400), data.y.to_numpy(), data.g.to_numpy()
    exog = np.c_[one, data.z]
    mean = dense.asymptote_mean(exog, one, np.c_[one, data.arm])
    R = dense.exchangeable(g, 0.1) if gee else None
    theta = dense.solve(mean, y, [-5, 2.5, -1.3, 1, 0.4], R)
    cov = dense.cov_liang_zeger(mean, theta, y, g, R) if gee else dense.cov_naive(mean, theta)
    options = {"groups": "g", "cov_struct": cl.Exchangeable(rho=0.1)} if gee else {}
    cls = cl.CompoundGEE if gee else cl.CompoundLogit
    model = cls.from_formula("y ~ z", data=data, upper="C(arm)", **options)
    p, llf = mean(theta), dense.loglike(mean, theta, y)
    return SimpleNamespace(
        gee=gee, model=model, y=y, exog=exog, mean=mean, theta=theta, cov=cov, p=p, llf=llf, R=R
    )


def walk(target, values, refused, elsewhere):
    """Check `values`, each what is expected or a pair (use of the attribute, what is expected)."""
    public = {name for name in dir(target) if not name.startswith("_")}
    assert public == {*values, *refused, *elsewhere}
    for name, expected in values.items():
        found = getattr(target, name)
        if isinstance(expected, tuple):
            found, expected = expected[0](found), expected[1]
        if expected is None or isinstance(expected, str | list | bool):
            assert found == expected, name
        else:
            assert_allclose(found, expected, rtol=1e-4, atol=1e-6, err_msg=name)
    for name in refused:
        with pytest.raises(NotImplementedError, match=r"(?i)use |call |fit_constrained"):
            getattr(target, name)(None)
    for name in elsewhere:
        assert getattr(target, name).__module__.startswith("clmodel"), name


def test_models(case):
    c, at = case, case.theta + 0.1
    p = c.mean(at)
    held = dense.solve(c.mean, c.y, c.theta, c.R, constraints=(np.eye(5)[4], 0))
    values = {
        "compound": (lambda x: list(x.names), ["threshold", "lower", "upper"]),
        "data": (lambda x: [x.ynames, x.xnames, x.param_names], ["y", NAMES, NAMES]),
        "endog": c.y,
        "endog_names": "y",
        "exog": c.exog,
        "exog_names": NAMES,
        "fit": (lambda x: x().params, c.theta),
        "fit_constrained": (lambda x: x(NAMES[4]).params, held),
        "nobs": 400,
        "predict": (lambda x: x(at), p),
        "simulate": (lambda x: bool(np.abs(x(at, 500, rng=0).mean(0) - p).max() < 0.1), True),
    }
    refused = []
    if c.gee:
        values["cov_struct"] = (lambda x: x.rho, 0.1)
    else:
        by_row = dense.jacobian(c.mean, at) * ((c.y - p) / (p * (1 - p)))[:, None]
        values |= {
            "hessian": (lambda x: x(at), -dense.observed_information(c.mean, at, c.y)),
            "information": (lambda x: x(at), dense.information(c.mean, at)),
            "initialize": (lambda x: x(), None),
            "loglike": (lambda x: x(at), dense.loglike(c.mean, at, c.y)),
            "loglikeobs": (lambda x: x(at), np.log(np.where(c.y, p, 1 - p))),
            "nloglike": (lambda x: x(at), -dense.loglike(c.mean, at, c.y)),
            "score": (lambda x: x(at), by_row.sum(0)),
            "score_obs": (lambda x: x(at), by_row),
        }
        refused = ["expandparams", "reduceparams", "hessian_factor"]
    refused += ["estimate_scale", "fit_regularized", "get_distribution"]
    walk(c.model, values, refused, ["from_formula", "for_each", "cross_validate"])


def test_results(case):
    c, res, file = case, case.model.fit(), io.BytesIO()
    se, error = np.sqrt(c.cov.diagonal()), c.y - c.p
    z, pearson = c.theta / se, error / np.sqrt(c.p * (1 - c.p))
    wald = c.theta[3:] @ np.linalg.solve(c.cov[3:, 3:], c.theta[3:])
    ends = c.theta[:, None] + np.outer(se, norm.ppf([0.025, 0.975]))
    gradient = dense.jacobian(c.mean, c.theta)
    deviance = np.sign(error) * np.sqrt(-2 * np.log1p(-np.abs(error)))
    values = {
        "at_boundary": [],
        "bse": se,
        "conf_int": (lambda x: x(cols=[0, NAMES[3]]), ends[[0, 3]]),
        "converged": True,
        "cov_params": (
            lambda x: [x().iloc[1, 2], x(column=1), x(np.ones(5), scale=2)[0, 0]],
            np.array([c.cov[1, 2], c.cov[1, 1], 2 * c.cov.sum()]),
        ),
        "cov_type": "robust" if c.gee else "naive",
        "deviance": -2 * c.llf,
        "df_effective": 5,
        "df_model": 4,
        "df_resid": 395,
        "f_test": (lambda x: x(np.eye(5)[3:]).pvalue, f.sf(wald / 2, 2, 395)),
        "fittedvalues": c.p,
        "get_prediction": (lambda x: x().se ** 2, (gradient @ c.cov * gradient).sum(1)),
        "mle_retvals": (lambda x: x["converged"], True),
        "model": (lambda x: x is c.model, True),
        "nobs": 400,
        "normalized_cov_params": c.cov,
        "notes": (lambda x: all(note[:40] in str(res.summary()) for note in x), True),
        "params": c.theta,
        "pearson_chi2": pearson @ pearson,
        "pred_table": (lambda x: x().ravel(), np.bincount(2 * c.y + (c.p > 0.5))),
        "predict": (lambda x: x(), c.p),
        "pvalues": 2 * norm.sf(np.abs(z)),
        "resid_dev": deviance,
        "resid_deviance": deviance,
        "resid_pearson": pearson,
        "resid_response": error,
        "rho": 0.1 * c.gee,
        "save": (lambda x: x(file), None),
        "load": (lambda x: x(io.BytesIO(file.getvalue())).params, c.theta),
        "scale": 1,
        "simulate": (lambda x: bool(np.abs(x(500, rho=0, rng=0).mean(0) - c.p).max() < 0.1), True),
        "status": "converged",
        "summary": (lambda x: f"{c.theta[4]:.4f}" in str(x()), True),
        "summary2": (lambda x: x().tables[1]["Std.Err."], se),
        "summary_frame": (lambda x: x(), np.c_[c.theta, se, z, 2 * norm.sf(np.abs(z)), ends]),
        "t_test": (lambda x: x(np.eye(5)).tvalue, z),
        "t_test_pairwise": (lambda x: x("C(arm)").result_frame.z, z[4]),
        "tvalues": z,
        "use_t": False,
        "wald_test": (lambda x: x(np.eye(5)[3:]).pvalue, chi2.sf(wald, 2)),
        "wald_test_terms": (lambda x: x().table.statistic, z**2),
    }
    refused = ["initialize"]
    if c.gee:
        values["qic"] = (lambda x: x()[1], 10 - 2 * c.llf)
        refused += ["llf", "llnull", "aic", "bic", "prsquared", "compare_lr_test"]
        refused += ["llr", "llr_pvalue", "get_influence"]
        values["cov_struct"] = (lambda x: x.dep_params, 0.1)
    else:
        null = np.log(np.where(c.y, c.y.mean(), 1 - c.y.mean())).sum()
        leverage = (gradient @ c.cov * gradient).sum(1) / (c.p * (1 - c.p))
        small = c.model.fit_constrained(NAMES[4])
        values |= {
            "aic": 10 - 2 * c.llf,
            "bic": 5 * np.log(400) - 2 * c.llf,
            "compare_lr_test": (lambda x: x(small)[1], chi2.sf(2 * (c.llf - small.llf), 1)),
            "get_influence": (lambda x: x().hat_matrix_diag, leverage),
            "llf": c.llf,
            "llnull": null,
            "llr": 2 * (c.llf - null),
            "llr_pvalue": (np.log, chi2.logsf(2 * (c.llf - null), 4)),
            "prsquared": 1 - c.llf / null,
        }
    values["remove_data"] = (lambda x: [x(), res.model is c.model], [None, False])
    walk(res, values, refused, ANALYSES)
