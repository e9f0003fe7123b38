"""Designs with a known truth, for counting how often intervals hold it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import paper_design
from scipy.optimize import brentq
from scipy.special import expit, logit, ndtr, ndtri

import clmodel as cl

F = cl.CompoundLogit.from_formula
DOSES = np.array([0.0, 1, 2, 4, 8, 16, 32])
STIMULI = np.array([0.5, 1, 2, 3, 4, 8, 16])
PEOPLE = np.array([175, 210, 294, 254, 276, 273, 260, 166, 68, 24])
TANK_CORRELATION = 0.1


@dataclass(frozen=True)
class Design:
    """`fit(rng)` fits a new sample, and `ends(res, method)` has a row for each true value."""

    group: str
    truth: dict
    fit: Callable
    ends: Callable
    methods: tuple = ("auto", "calibrated")


def _ends(*tables):
    return np.vstack([table[["ci_lower", "ci_upper"]].to_numpy(float) for table in tables])


def _mortality(dose, ed50=6.0, top=1.0):
    return 0.05 + (top - 0.05) * dose**2 / (dose**2 + ed50**2)


def assay(n=20, ed50=6.0, top=1.0, **fixed):
    def fit(rng):
        table = {"dose": DOSES, "y": rng.binomial(n, _mortality(DOSES, ed50, top))}
        return F("y ~ 1", table, trials=n, biomarker="np.log(dose)", **fixed).fit()

    def ends(res, method):
        return _ends(res.biomarker_level(relative=[0.5, 0.1], method=method))

    return Design("small", {"ED50": ed50, "ED10": ed50 * np.exp(logit(0.1) / 2)}, fit, ends)


def two_choice():
    def fit(rng):
        table = {"x": STIMULI, "y": rng.binomial(40, 0.5 + 0.47 * expit(2.5 * np.log(STIMULI / 3)))}
        return F("y ~ 1", table, trials=40, biomarker="np.log(x)", lower=0.5).fit()

    def ends(res, method):
        level = res.biomarker_level(absolute=0.75, method=method)
        return _ends(level, res.asymptotes(method=method).query("asymptote == 'upper'"))

    truth = {"75% point": 3 * np.exp(logit(0.25 / 0.47) / 2.5), "upper": 0.97}
    return Design("small", truth, fit, ends)


def vaccine():
    def protection(z):
        return 0.85 * expit(1.2 * (z - 5))

    def fit(rng):
        z = np.arange(1.0, 11)
        table = {"titre": 2**z, "y": rng.binomial(PEOPLE, 0.083 * (1 - protection(z))), "n": PEOPLE}
        return F("y ~ 1", table, trials="n", biomarker="np.log2(titre)", compound="efficacy").fit()

    def ends(res, method):
        return _ends(
            res.vaccine_efficacy(method=method),
            res.biomarker_level(protection=0.5, method=method),
            res.protection({"titre": [512]}, method=method),
        )

    titre = 2 ** (5 + logit(0.5 / 0.85) / 1.2)
    truth = {"ceiling": 0.85, "50% titre": titre, "protection at 512": protection(9)}
    return Design("small", truth, fit, ends)


def tanks(doses, count, n):
    def fit(rng):
        dose, total = np.repeat(doses, count), 1 / TANK_CORRELATION - 1
        mean = _mortality(dose)
        y = rng.binomial(n, rng.beta(total * mean, total * (1 - mean)))
        table = {"dose": dose, "y": y, "tank": np.arange(len(dose))}
        model = cl.CompoundGEE.from_formula(
            "y ~ 1", "tank", table, trials=n, biomarker="np.log(dose)", upper=1
        )
        return model.fit(cov_type="bias_reduced", use_t=True)

    def ends(res, method):
        return _ends(res.threshold(method=method))

    return Design("clustered", {"ED50": 6.0}, fit, ends, ("auto",))


def paper_mean(z, x):
    log_slope, threshold, *asymptotes = paper_design.TRUTH
    share = expit(np.exp(log_slope) * (z - threshold))
    return expit(x @ asymptotes[:2]) * (1 - share) + expit(x @ asymptotes[2:]) * share


def copula_responses(rng, mean, groups, rho):
    """Cut exchangeable normals so that pairs in a cluster have the correlation `rho` on average."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(15)
    first, second = np.nonzero(np.triu(groups[:, None] == groups, 1))
    cut, spread = ndtri(mean), np.sqrt(mean * (1 - mean))

    def excess(latent):
        given = ndtr((cut[:, None] - np.sqrt(latent) * nodes) / np.sqrt(1 - latent))
        scores = (given - mean[:, None]) / spread[:, None]
        return np.mean(scores[first] * scores[second] @ weights) / weights.sum() - rho

    latent = brentq(excess, 0, 0.8, xtol=1e-4)
    shared = rng.normal(size=groups.max() + 1)[groups]
    return np.sqrt(latent) * shared + np.sqrt(1 - latent) * rng.normal(size=len(mean)) < cut


def paper(copula):
    """Each sample has its own covariates, and clusters of five that ignore them."""

    def fit(rng):
        z, x, groups = paper_design.covariates(200, rng)
        if copula:
            y = copula_responses(rng, paper_mean(z, x), groups, paper_design.RHO)
        else:
            model = paper_design.logit(np.zeros(200), z, x, groups)
            y = model.simulate(paper_design.TRUTH, rho=paper_design.RHO, rng=rng)[0]
        model = paper_design.logit(y.astype(float), z, x, groups)
        return model.fit(cov_type="exchangeable", penalty="weak")

    def ends(res, method):
        return np.asarray(res.conf_int(method=method))

    names = ["log slope", "threshold", "lower", "lower.x", "upper", "upper.x"]
    return Design("clustered", dict(zip(names, paper_design.TRUTH)), fit, ends, ("profile",))


def linear_form(draw, slope, middle):
    """The weak penalty, with a slope that is steep for the spread of the biomarker."""

    def fit(rng):
        z = draw(rng, size=500)
        y = rng.binomial(1, 0.1 + 0.8 * expit(slope * (z - middle)))
        return F("y ~ z", {"y": y, "z": z}).fit(penalty="weak")

    def ends(res, method):
        return np.asarray(res.conf_int(cols=[1], method=method))

    return Design("linear", {"slope": slope}, fit, ends, ("profile",))


DESIGNS = {
    "upper-fixed": assay(upper=1),
    "assay": assay(),
    "no-plateau": assay(n=30, ed50=16.0),
    "resistant": assay(top=0.8),
    "two-choice": two_choice(),
    "vaccine": vaccine(),
    "tanks": tanks(DOSES, 4, 20),
    "few-clusters": tanks(np.delete(DOSES, 1), 2, 30),
    "paper": paper(copula=False),
    "paper-copula": paper(copula=True),
    "steep": linear_form(partial(np.random.Generator.uniform, low=-1, high=1), 20.0, 0.0),
    "skewed": linear_form(partial(np.random.Generator.lognormal, mean=3, sigma=1.5), 0.25, 20.0),
}
