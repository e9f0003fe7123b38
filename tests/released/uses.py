"""What is asked of each pickled object, at the release and after every later unpickling."""

import numpy as np
from released.objects import COUNTS, NEW, doses, gee_model, logit_model, quantities
from released.records import no_fit_warnings, plain

import clmodel as cl


def attributes(item, names):
    return {name: getattr(item, name) for name in names.split()}


def estimates(res):
    return {"names": res.params.index, **attributes(res, "params bse nobs at_boundary")}


def model(item):
    return {**attributes(item, "endog_names exog_names"), "fit": estimates(item.fit())}


def results(item):
    return {**estimates(item), **quantities(item), "summary": str(item.summary())}


def hard_results(item):
    found = attributes(item, "cut cut_gap llf aic")
    found |= {"predict": item.predict(NEW), "profile": item.profile()}
    found |= {"cut_interval": item.cut_interval(), "conf_int": item.conf_int()}
    return found | estimates(item) | {"refit": estimates(item.model.fit())}


def bootstrap_prediction(item):
    found = attributes(item, "predicted row_labels")
    return found | {"table": item.summary_frame(0.2), "band": item.summary_frame(simultaneous=True)}


def prediction(item):
    return bootstrap_prediction(item) | {"se": item.se, "conf_int": item.conf_int()}


def bootstrap(item):
    found = attributes(item, "kind params status status_counts bse") | {"repr": repr(item)[-20:]}
    return found | quantities(item) | {"refit": estimates(item.model.fit())}


def cross_validation(item):
    found = attributes(item, "table score predictions folds best_model best_penalty")
    return found | {"refit": estimates(item.refit()), "repr": repr(item).splitlines()[-1]}


def study(item):
    found = attributes(item, "truth params bse rho status status_counts")
    return found | {"table": item.summary_frame(), "repr": repr(item).splitlines()[-1]}


def summary(item):
    return {kind: getattr(item, f"as_{kind}")() for kind in ("text", "html", "latex", "csv")}


def ridge(item):
    found = attributes(item, "lam matrix center") | {"ours": isinstance(item, cl.Ridge)}
    return found | {"repr": repr(item), "fit": estimates(logit_model().fit(penalty=item))}


def cov_struct(item):
    res = gee_model(cov_struct=item, **({"time": "t"} if item.name == "ar1" else {})).fit()
    equal = item == getattr(cl, type(item).__name__)(item.rho)
    found = attributes(item, "name rho") | {"repr": repr(item), "equal": equal}
    return found | {"fit": estimates(res), "fitted rho": res.rho}


def compound(item):
    response = "alive" if "efficacy" in item.names else "dead"
    if len(item.names) == 3:
        made = cl.CompoundLogit.from_formula(f"{response} ~ 1", doses(), compound=item, **COUNTS)
    else:
        made = cl.CompoundLogit.from_formula(
            "dead ~ np.log(dose)", doses(), compound=item, trials="n"
        )
    value = item.func(*np.linspace(0.2, 0.9, 2 * len(item.names)).reshape(-1, 2))
    found = attributes(item, "names grad") | {"ours": isinstance(item, cl.Compound)}
    return found | {"value": value, "fit": estimates(made.fit())}


# By the name of the class at the release.
USES = {
    "CompoundLogit": model,
    "CompoundGEE": model,
    "HardThreshold": model,
    "CompoundLogitResults": results,
    "CompoundGEEResults": results,
    "HardThresholdResults": hard_results,
    "PredictionResults": prediction,
    "BootstrapResults": bootstrap,
    "BootstrapPrediction": bootstrap_prediction,
    "CrossValidationResults": cross_validation,
    "StudyResults": study,
    "ThresholdTest": lambda item: {**attributes(item, "statistic pvalue method"), "all": [*item]},
    "Summary": summary,
    "Ridge": ridge,
    "Independence": cov_struct,
    "Exchangeable": cov_struct,
    "AR1": cov_struct,
    "Compound": compound,
    "FitWarning": lambda item: {"text": str(item), "ours": isinstance(item, cl.FitWarning)},
}


def use(item, kind):
    with no_fit_warnings():
        return plain(USES[kind](item))
