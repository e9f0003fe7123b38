"""One of each public object, and the calls that return tables."""

import operator
from functools import cache

import numpy as np
import pandas as pd
from released.problems import Draws
from released.records import no_fit_warnings
from scipy.special import expit

import clmodel as cl

NEW = {"dose": [0.5, 2.0, 9.0], "site": ["a", "b", "a"], "arm": [0, 1, 1]}
COUNTS = {"trials": "n", "biomarker": "np.log(dose)"}


def doses():
    """Counts in clusters of three rows, whose fits are well inside the parameter space."""
    rng, row = Draws(1), np.arange(54)
    data = pd.DataFrame({"dose": np.resize(2.0 ** np.arange(-3, 6), len(row)), "n": 20})
    data = data.assign(site=np.resize(["a", "b"], len(row)), arm=row // 27)
    data = data.assign(g=row % 18, t=row // 18)
    data["dead"] = rng.binomial(data.n, 0.15 + 0.65 * expit(2 * np.log(data.dose / 2)))
    return data.assign(alive=data.n - data.dead)


def logit_model(response="dead", **options):
    return cl.CompoundLogit.from_formula(f"{response} ~ 1", doses(), **COUNTS, **options)


def gee_model(response="dead", **options):
    return cl.CompoundGEE.from_formula(f"{response} ~ 1", "g", doses(), **COUNTS, **options)


@cache
@no_fit_warnings()
def catalogue():
    data = doses()
    logit = cl.CompoundLogit.from_formula("dead ~ arm", data, upper="site", **COUNTS)
    gee = gee_model("alive", compound="efficacy")
    hard = cl.HardThreshold.from_formula("dead ~ 1", data, upper="site", **COUNTS)
    res, gee_res, hard_res = logit.fit(), gee.fit(), hard.fit()
    product = cl.Compound(operator.mul, ["a", "b"])
    power = cl.Compound(operator.pow, ["a", "b"])
    exog = np.c_[np.ones(len(data)), np.log(data.dose)]
    arrays = {"endog": data.dead.to_numpy(), "exog": exog, "trials": data.n.to_numpy()}
    bootstrap = res.bootstrap(20, rng=1)
    limits = {"dose": [1, 2, 3, 4, 5, 6, 7, 8], "dead": [1, 1, 2, 3, 6, 8, 9, 8], "n": [10] * 8}
    small = cl.CompoundLogit.from_formula("dead ~ 1", limits, **COUNTS)
    names = list(res.params.index)
    penalties = [0.0, cl.Ridge(0.1, center=np.full(len(names), 0.5)), "weak"]
    return {
        "logit_model": logit,
        "logit_model_arrays": cl.CompoundLogit(**arrays),
        "logit_model_product": cl.CompoundLogit(**arrays, compound=product),
        "logit_model_power": cl.CompoundLogit(**arrays, compound=power),
        "gee_model": gee,
        "gee_model_ar1": gee_model(cov_struct=cl.AR1(0.05), time="t"),
        "hard_model": hard,
        "logit_results": res,
        "gee_results": gee_res,
        "hard_results": hard_res,
        "prediction": res.get_prediction(NEW),
        "prediction_gee": gee_res.get_prediction(),
        "bootstrap": bootstrap,
        "bootstrap_gee": gee_res.bootstrap(20, rng=1),
        "bootstrap_limits": small.fit().bootstrap(20, "parametric", rng=1),
        "bootstrap_prediction": bootstrap.get_prediction(NEW),
        "cross_validation": logit.cross_validate(penalties, 3, rng=1),
        "cross_validation_gee": gee.cross_validate(
            [0.0, 0.1], 3, rng=1, others={"other": gee_model("alive")}
        ),
        "study": cl.simulation_study(logit, res.params, 10, rng=1),
        "study_gee": cl.simulation_study(gee, gee_res.params, 10, rho=0.02, rng=1),
        "threshold_test": hard_res.test_threshold(19, rng=1),
        "t_test": res.t_test("threshold.arm = 0"),
        "wald_test": res.wald_test("threshold.arm = 0, lower.Intercept = -2"),
        "f_test": res.f_test("threshold.arm = 0, lower.Intercept = -2"),
        "wald_test_terms": res.wald_test_terms(),
        "t_test_pairwise": res.t_test_pairwise("site"),
        "summary": res.summary(),
        "summary_gee": gee_res.summary(),
        "summary_hard": hard_res.summary(),
        "ridge": cl.Ridge(0.5),
        "ridge_matrix": cl.Ridge(0.5, np.eye(4) + 0.25, [0.5, 1, -1, 1]),
        "ridge_labelled": cl.Ridge(
            0.5, *(pd.Series([2.0, 0, 1, 0.5], logit_model().exog_names[::-1]),) * 2
        ),
        "independence": cl.Independence(),
        "exchangeable": gee.cov_struct,
        "exchangeable_fixed": cl.Exchangeable(0.05),
        "ar1": cl.AR1(),
        "ar1_fixed": cl.AR1(0.05),
        "compound_asymptote": logit.compound,
        "compound_efficacy": gee.compound,
        "compound_product": product,
        "compound_power": power,
        "fit_warning": cl.FitWarning("The upper component is at 1."),
        "model_data": logit.data,
    }


def quantities(source):
    """Return the tables of derived quantities of a fit or a bootstrap."""
    found = {
        "summary_frame": source.summary_frame(),
        "conf_int": source.conf_int(),
        "prediction": source.get_prediction(NEW).summary_frame(),
        "threshold": source.threshold(),
        "biomarker_level": source.biomarker_level(relative=0.75),
        "asymptotes": source.asymptotes(),
        "asymptote_odds_ratio": source.asymptote_odds_ratio(),
        "get_margeff": source.get_margeff(),
        "delta_method": source.delta_method(lambda params: params["threshold.Intercept"] ** 2),
    }
    if "threshold.arm" in source.model.exog_names:
        found |= {"odds_ratios": source.odds_ratios(), "compare_levels": source.compare_levels()}
    if "efficacy" in source.model.compound.names:
        found["vaccine_efficacy"] = source.vaccine_efficacy()
        found["protection"] = source.protection({"dose": [1.0, 4.0]})
        found["predicted_efficacy"] = source.predicted_efficacy({"dose": [4, 8]}, {"dose": [1, 2]})
    return found


@cache
@no_fit_warnings()
def tables():
    have = catalogue()
    res, hard = have["logit_results"], have["hard_results"]
    found = {
        f"{source}.{name}": table
        for source in ("logit_results", "gee_results", "bootstrap", "bootstrap_gee")
        for name, table in quantities(have[source]).items()
    }
    return found | {
        "logit_results.cov_params": res.cov_params(),
        "logit_results.conf_int by profile": res.conf_int(cols=[1], method="profile"),
        "logit_results.threshold by profile": res.threshold({"arm": [0]}, method="profile"),
        "logit_results.profile": res.profile("threshold.Intercept", [0.6, 0.8]),
        "logit_results.test_ordinary_logit": res.test_ordinary_logit(9, rng=1),
        "hard_results.conf_int": hard.conf_int(),
        "hard_results.cov_params": hard.cov_params(),
        "bootstrap.params": have["bootstrap"].params,
        "cross_validation.table": have["cross_validation"].table,
        "cross_validation.predictions": have["cross_validation"].predictions,
        "study.summary_frame": have["study"].summary_frame(),
        "study.params": have["study"].params,
        "study.bse": have["study"].bse,
        "wald_test_terms.table": have["wald_test_terms"].table,
        "t_test_pairwise.result_frame": have["t_test_pairwise"].result_frame,
        "datasets.load_nhanes_diabetes": cl.datasets.load_nhanes_diabetes(),
    }
