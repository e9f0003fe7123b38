"""Properties that must hold on any table. ``check(seed)`` draws a problem and tests one of them.

The seed's remainder picks the property from ROTATION, and the seed then draws the table and the
quantity or method to ask for. So a problem costs at most three fits, and a seed repeats exactly.
Profiles take most of the time. With ``profiles=False`` only statuses, likelihoods, estimates and
Wald figures are compared, except against the brute force.
"""

import traceback
import warnings
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from awkward_tables import Case, draw_case, draw_table, expanded
from brute_profile import CUTOFF, Region
from scipy.special import expit, logit, ndtr, ndtri
from scipy.stats import binom

import clmodel as cl

# For probabilities, and for levels as a share of the doses' range.
TOLERANCE = 2e-3
# For log-likelihoods, and relatively for two tables that hold the same trials.
CLOSE = 1e-3
ENDS = ["ci_lower", "ci_upper"]
# Each link's distribution function, its quantile, and its mirror image.
LINKS = {
    "logit": (expit, logit, "logit"),
    "probit": (ndtr, ndtri, "probit"),
    "cloglog": (lambda x: -np.expm1(-np.exp(x)), lambda p: np.log(-np.log1p(-p)), "loglog"),
    "loglog": (lambda x: np.exp(-np.exp(-x)), lambda p: -np.log(-np.log(p)), "cloglog"),
}


@dataclass
class Outcome:
    """What was tried for one seed, and the faults that were found."""

    seed: int
    name: str
    profiles: bool = True
    link: str = "logit"
    case: Case | None = None
    asked: object = None
    status: str | None = None
    faults: list = field(default_factory=list)

    def draw(self, rng, **options):
        return replace(draw_case(rng, **options), link=self.link)

    def ask(self, res, question=None, **options):
        """Return an estimate and its ends. A profile's must be in order, around the estimate."""
        method = "profile" if self.profiles else "delta"
        estimate, low, high = answer = (question or self.asked).ask(res, method, **options)
        outside = estimate < low - 1e-6 * abs(low) - 1e-9 or estimate > high * (1 + 1e-6) + 1e-9
        if self.profiles and (outside or not low <= high):
            self.faults.append(f"the estimate and its ends are {_shown(answer)}")
        return answer

    def fit(self, case):
        """Fit the problem's own case, and keep it for the report."""
        self.case = case
        res = case.fit()
        self.status = res.status
        return res

    def same(self, what, got, right, atol, rtol=0.0, scale=np.asarray):
        got, right = np.asarray(got, dtype=float), np.asarray(right, dtype=float)
        if got.shape != right.shape or not np.allclose(
            scale(got), scale(right), rtol, atol, equal_nan=True
        ):
            self.faults.append(f"{what}: {_shown(got)} against {_shown(right)}")

    def __str__(self):
        head = f"seed {self.seed}, {self.name}, {self.status}, {self.asked}"
        return "\n    ".join([head, str(self.case), *self.faults])


def _shown(values):
    return np.array2string(values.ravel(), precision=5, max_line_width=999, threshold=24)


@dataclass(frozen=True)
class Question:
    """One quantity: a level of some height, a rate at some dose, or an asymptote."""

    name: str
    value: float | None = None

    @property
    def is_level(self):
        return self.name in ("relative", "absolute", "protection")

    def ask(self, res, method, unit=1.0, group=None):
        """Return the estimate and its ends, with doses divided by `unit`."""
        at = {} if group is None else {"g": [group]}
        options = {"at": at or None, "method": method}
        if self.is_level:
            table = res.biomarker_level(**{self.name: self.value}, **options)
            return table[["estimate", *ENDS]].to_numpy(float)[0] / unit
        if self.name == "prediction":
            prediction = res.get_prediction({"dose": [self.value * unit], **at})
            table = prediction.summary_frame(method=method)
            table = table.rename(columns={"predicted": "estimate"})
        elif self.name == "protection at":
            table = res.protection({"dose": [self.value * unit], **at}, method=method)
        elif self.name == "ceiling":
            table = res.vaccine_efficacy(**options)
        else:
            table = res.asymptotes(**options).iloc[[["lower", "upper"].index(self.name)]]
        return table[["estimate", *ENDS]].to_numpy(float)[0]

    def brute(self, region):
        if self.is_level:
            name = "protection_level" if self.name == "protection" else self.name
            return np.exp(getattr(region, name)(self.value))
        if self.value is None:
            return getattr(region, self.name)()
        at = region.prediction if self.name == "prediction" else region.protection
        return at(np.log(self.value))

    def scale(self, case):
        """Return a bounded scale to compare on, where a very far level is near an infinite one."""
        z = np.log(case.doses)

        def bounded(dose):
            return np.sin(np.arctan((np.log(dose) - z.mean()) / np.ptp(z)))

        return bounded if self.is_level else np.asarray


def draw_question(rng, case, asymptotes=True):
    dose = float(rng.choice([*case.doses, 1.3 * case.doses[2], 10 * case.doses[-1]]))
    questions = [Question("relative", 0.5), Question("relative", float(rng.choice([0.1, 0.9])))]
    questions.append(Question("prediction", dose))
    if case.kind == "vaccine":
        questions += [Question("protection", 0.5), Question("protection at", dose)]
        questions.append(Question("ceiling"))
    else:
        questions.append(Question("absolute", 0.75 if case.kind == "two-choice" else 0.5))
        free = [name for name in ("lower", "upper") if name not in case.options]
        questions += [Question(name) for name in free if asymptotes]
    return questions[rng.integers(len(questions))]


def brute_region(case, sign=1, effort=1):
    table, options = case.table, {end: case.options.get(end) for end in ("lower", "upper")}
    with np.errstate(divide="ignore"):
        z = sign * np.log(table.dose)
    options["cdf"], options["quantile"], _ = LINKS[case.link]
    return Region(z, table.y, table.n, efficacy=case.kind == "vaccine", effort=effort, **options)


def is_whole(out, rng):
    """A fit succeeds, its likelihood is that of its predictions, and its interval has two ends."""
    case = out.draw(rng)
    out.asked = draw_question(rng, case)
    res, table = out.fit(case), case.table
    out.ask(res)
    if res.status == "failed":
        out.faults.append("the fit failed")
    elif case.clusters != "gee":
        right = binom.logpmf(table.y, table.n, res.predict(table)).sum()
        out.same("log-likelihood, against that of the predictions", res.llf, right, CLOSE)


def matches_brute_force(out, rng):
    """Profile ends are those of a search that shares no code with the package."""
    case = out.draw(rng, penalties=False, clusters=False)
    out.asked = question = draw_question(rng, case)
    res, scale = out.fit(case), question.scale(case)
    got = question.ask(res, "profile")[1:]
    # The brute force can only fall short, so it tries harder before it finds a fault.
    for effort in (1, 4):
        right = question.brute(brute_region(case, effort=effort))
        if np.allclose(scale(got), scale(right), 0, TOLERANCE):
            break
    out.same("ends, against brute force", got, right, TOLERANCE, scale=scale)


def _agree(out, res, other, mine, theirs):
    """Compare two fits of one set of curves, and their answers to the question."""
    scale = out.asked.scale(out.case)
    if out.profiles:
        out.same("ends", theirs[1:], mine[1:], TOLERANCE, scale=scale)
    if out.case.clusters != "gee":
        out.same("log-likelihood", other.llf, res.llf, CLOSE)
    if other.status != res.status:
        out.faults.append(f"status: {other.status} against {res.status}")
    out.same("estimate", theirs[0], mine[0], TOLERANCE, scale=scale)


def ignores_units(out, rng):
    """Other units for the dose, and another base for its logarithm, change nothing."""
    case, unit = out.draw(rng), float(rng.choice([1e-6, 0.037, 1e3]))
    out.asked = draw_question(rng, case)
    table = case.table.assign(dose=case.table.dose * unit)
    res, other = out.fit(case), replace(case, table=table, biomarker="np.log10(dose)").fit()
    _agree(out, res, other, out.ask(res), out.ask(other, unit=unit))


def ignores_negation(out, rng):
    """A negated biomarker, with the asymptotes exchanged, describes the same curves."""
    case = out.draw(rng, controls=False)
    while case.kind == "vaccine":  # The efficacy model has no mirror image.
        case = out.draw(rng, controls=False)
    out.asked = question = draw_question(rng, case)
    swap = {"lower": "upper", "upper": "lower"}
    options = {swap[name]: value for name, value in case.options.items()}
    negated = replace(case, options=options, biomarker="I(-np.log(dose))", link=LINKS[case.link][2])
    res, other = out.fit(case), negated.fit()
    mirrored = replace(question, name=swap.get(question.name, question.name))
    _agree(out, res, other, out.ask(res), out.ask(other, mirrored))


def ignores_form(out, rng):
    """The linear form gives the biomarker form's answers, where both hold the same curves.

    With a fixed asymptote, or in the efficacy model, only the linear form can run backwards, so
    the table must reject every such curve. The weak priors are on each form's own parameters.
    A skewed link's falling curves are not the same in the two forms, so it gives way to the logit.
    """
    out.link = out.link if LINKS[out.link][2] == out.link else "logit"
    while True:
        case = out.draw(rng, controls=False, penalties=False)
        if not case.options:
            break
        # Tanks widen the region by a design effect, which is not known here.
        if not case.clusters:
            res = out.fit(case)
            if brute_region(case, sign=-1).supremum < res.llf - CUTOFF / 2 - 0.1:
                break
    res = res if case.options else out.fit(case)
    # The linear form calls the lesser asymptote the lower, whichever way the curve runs.
    out.asked = draw_question(rng, case, asymptotes=bool(case.options))
    other = replace(case, formula="y ~ np.log(dose)", biomarker=None).fit()
    _agree(out, res, other, out.ask(res), out.ask(other))


def joint_equals_separate(out, rng):
    """A fit with every parameter by group gives each group what it gets alone."""
    case = out.draw(rng, penalties=False, clusters=False)
    second = replace(case, table=draw_table(rng, case.kind, case.options, controls=True))
    out.asked = question = draw_question(rng, case)
    table = pd.concat([case.table.assign(g="a"), second.table.assign(g="b")], ignore_index=True)
    names = ["exposure", "efficacy"] if case.kind == "vaccine" else ["lower", "upper"]
    options = {"slope": "g", **dict.fromkeys(names, "g"), **case.options}
    joint = out.fit(replace(case, table=table, options=options, formula="y ~ g"))
    res, other = case.fit(), second.fit()
    out.status = f"{joint.status} (alone {res.status} and {other.status})"
    out.same("joint log-likelihood", joint.llf, res.llf + other.llf, CLOSE)
    mine, theirs, scale = out.ask(res), out.ask(joint, group="a"), question.scale(case)
    if out.profiles:
        out.same("joint ends of group a", theirs[1:], mine[1:], TOLERANCE, scale=scale)
    out.same("joint estimate of group a", theirs[0], mine[0], TOLERANCE, scale=scale)


def _tested(result):
    return [np.squeeze(result.statistic), np.squeeze(result.pvalue)]


def _last(res):
    return res.params.index[-1]


def _last_rate(params):
    return expit(params.iloc[-1])


def _arms(res, case):
    """Two arms made of the fitted rows, as counts or as single trials."""
    high = case.table.dose > np.median(case.doses)
    return res.predicted_efficacy(case.table[high], case.table[~high])


def _band(res, case, **options):
    return res.get_prediction({"dose": case.doses[[0, 2, -1]]}).summary_frame(**options)


def _drawn(res, case):
    """The plotted curve, away from the doses, where a step would be vertical."""
    from matplotlib import pyplot

    figure = res.plot(points=False)
    curve = max(figure.axes[0].lines, key=lambda line: len(line.get_xdata()))
    pyplot.close(figure)
    return np.interp(1.04 * case.doses[:-1], *curve.get_data())


# Left out are what is defined by rows (nobs, df_resid, residuals, influence, the deviance, and the
# binomial coefficients in llf) and what draws random rows (simulate, bootstrap, cross_validate,
# test_ordinary_logit).
QUICK_METHODS = {
    "params": lambda res, case: [res.params, res.bse, res.tvalues, res.pvalues],
    "cov_params": lambda res, case: res.cov_params(),
    "rho": lambda res, case: [res.rho or 0, res.df_model, res.df_effective],
    "conf_int, delta": lambda res, case: res.conf_int(method="delta"),
    "predict": lambda res, case: res.predict({"dose": case.doses}),
    "t_test": lambda res, case: _tested(res.t_test(f"{_last(res)} = 1")),
    "wald_test": lambda res, case: _tested(res.wald_test(f"{_last(res)} = 1")),
    "f_test": lambda res, case: res.f_test(f"{_last(res)} = 1").statistic,
    "wald_test_terms": lambda res, case: res.wald_test_terms().table,
    "llnull": lambda res, case: res.llf - res.llnull,
    "llr": lambda res, case: [res.llr, res.llr_pvalue],
    "goodness_of_fit": lambda res, case: res.goodness_of_fit(),
    "pred_table": lambda res, case: res.pred_table(0.437),
    "compare_lr_test": lambda res, case: res.compare_lr_test(replace(case, formula="y ~ 1").fit()),
    "t_test_pairwise": lambda res, case: res.t_test_pairwise("threshold.g").result_frame,
    "get_margeff, eyex": lambda res, case: res.get_margeff(method="eyex", interval="delta"),
    "threshold, delta": lambda res, case: res.threshold(method="delta"),
    "threshold, fieller": lambda res, case: res.threshold(method="fieller"),
    "get_margeff, delta": lambda res, case: res.get_margeff(interval="delta"),
}
PROFILED_METHODS = {
    "summary_frame": lambda res, case: res.summary_frame(),
    "conf_int": lambda res, case: res.conf_int(method="profile"),
    "profile": lambda res, case: res.profile("threshold.Intercept", np.log(case.doses[1:3]) + 0.1),
    "threshold": lambda res, case: res.threshold(),
    "biomarker_level": lambda res, case: res.biomarker_level(absolute=0.6, method="profile"),
    "asymptotes": lambda res, case: res.asymptotes(),
    "asymptote_odds_ratio": lambda res, case: res.asymptote_odds_ratio(),
    "odds_ratios": lambda res, case: res.odds_ratios(),
    "get_prediction": _band,
    "get_prediction, simultaneous": lambda res, case: _band(res, case, simultaneous=True),
    "get_margeff": lambda res, case: res.get_margeff(),
    "get_margeff, mean": lambda res, case: res.get_margeff(at="mean"),
    "get_margeff, median": lambda res, case: res.get_margeff(at="median"),
    "delta_method": lambda res, case: res.delta_method(_last_rate, method="delta"),
    "vaccine_efficacy": lambda res, case: res.vaccine_efficacy(),
    "protection": lambda res, case: res.protection({"dose": case.doses[[2]]}),
    "predicted_efficacy": _arms,
    "summary2": lambda res, case: res.summary2().tables[1],
    "compare_levels": lambda res, case: res.compare_levels(pvalue=True),
    "benchmark_dose": lambda res, case: res.benchmark_dose(),
}
# These take several times as long, so they are drawn less often.
SLOW_METHODS = {
    "calibrated": lambda res, case: res.threshold(method="calibrated", nrep=10),
    "plot": _drawn,
    "delta_method, profile": lambda res, case: res.delta_method(_last_rate, method="profile"),
}
ALL_METHODS = QUICK_METHODS | PROFILED_METHODS | SLOW_METHODS
_FOR_VACCINES = ("vaccine_efficacy", "protection", "predicted_efficacy")
_FOR_GROUPS = ("compare_levels", "compare_lr_test", "t_test_pairwise", "odds_ratios")


def _numbers(method, res, case):
    """Return a method's numbers, or its reason for refusing."""
    try:
        found = method(res, case)
    except np.linalg.LinAlgError:
        raise
    except (ValueError, NotImplementedError) as error:
        # The package refuses with a raise of its own; an error from deeper down is a fault.
        frame = traceback.extract_tb(error.__traceback__)[-1]
        if not (frame.filename.startswith(cl.__path__[0]) and frame.line.startswith("raise")):
            raise
        return str(error)
    return found.select_dtypes("number") if isinstance(found, pd.DataFrame) else found


def counts_equal_rows(out, rng, name=None):
    """Counts and their single trials give the same answer, or the same refusal."""
    if name is None:
        profiled = SLOW_METHODS if rng.random() < 0.04 else PROFILED_METHODS
        name = str(rng.choice(list(profiled if out.profiles else QUICK_METHODS)))
    # With tanks, counts and single trials are simulated from different random numbers.
    plain = name == "compare_lr_test"  # It needs a true likelihood.
    case = out.draw(rng, penalties=not plain, clusters=not plain and name != "calibrated")
    while name in _FOR_VACCINES and case.kind != "vaccine":
        case = out.draw(rng)
    if name in _FOR_GROUPS:
        table = case.table.assign(g=np.resize(["a", "b"], len(case.table)))
        case = replace(case, table=table, formula="y ~ g")
    out.asked, method = name, ALL_METHODS[name]
    single = replace(case, table=expanded(case.table))
    res, other = out.fit(case), single.fit()
    if other.status != res.status:
        out.faults.append(f"status: {other.status} for rows against {res.status}")
    mine, theirs = _numbers(method, res, case), _numbers(method, other, single)
    if not (isinstance(mine, str) or isinstance(theirs, str)):
        out.same("rows against counts", theirs, mine, CLOSE, CLOSE)
    elif str(mine) != str(theirs):
        out.faults.append(f"rows give {theirs!r}, and counts {mine!r}")


ROTATION = (
    *(counts_equal_rows, is_whole, matches_brute_force, ignores_units),
    *(counts_equal_rows, is_whole, matches_brute_force, ignores_negation),
    *(counts_equal_rows, is_whole, is_whole, ignores_form),
    *(counts_equal_rows, is_whole, is_whole, joint_equals_separate),
)


def check(seed, test=None, profiles=True, link="logit", **options):
    """Test one property on one problem. Any exception is a fault, as is a stray warning."""
    test = test or ROTATION[seed % len(ROTATION)]
    out = Outcome(seed, test.__name__, profiles, link)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", cl.FitWarning)
        # The checks take logarithms of 0 and exponentials of far levels.
        warnings.filterwarnings("ignore", module="properties|brute_profile|pandas.core.arraylike")
        try:
            test(out, np.random.default_rng(seed), **options)
        except Exception:
            out.faults.append(traceback.format_exc(limit=-3).strip())
    return out
