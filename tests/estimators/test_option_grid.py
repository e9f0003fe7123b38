"""Every link, family, weight, class, form and penalty: right by a dense model, or refused."""

import itertools

import numpy as np
import pytest
from dense_counts import Dense, tanks
from link_functions import DISTRIBUTIONS

import clmodel as cl

pytestmark = pytest.mark.filterwarnings("ignore:The counts vary more")

DATA = tanks()
OFFSET = np.log(DATA.days.to_numpy() / 10)
WEIGHTS = {
    "none": {},
    "freq_weights": {"freq_weights": "copies"},
    "sampling_weights": {"sampling_weights": "weight", "strata": "stratum"},
}
RIDGE = 0.3
FAMILIES, FORMS = ("binomial", "betabinomial"), ("linear", "biomarker")
CLASSES = ("CompoundLogit", "CompoundGEE")


def make(link, family, weights, kind, form):
    options = {"link": link, "family": family, "trials": "n", "upper": 1, **WEIGHTS[weights]}
    options |= {"offset": "np.log(days / 10)", "biomarker": "z" if form == "biomarker" else None}
    if kind == "CompoundGEE":
        return cl.CompoundGEE.from_formula("dead ~ z", "site", DATA, **options)
    groups = "site" if weights == "sampling_weights" else None
    return cl.CompoundLogit.from_formula("dead ~ z", DATA, groups=groups, **options)


def refusal(family, weights, kind):
    """The words that the error must have; None for a combination that is supported."""
    if weights == "sampling_weights" and kind == "CompoundGEE":
        return "sampling_weights"
    if family == "betabinomial" and kind == "CompoundGEE":
        return "betabinomial.*CompoundGEE"
    if family == "betabinomial" and weights == "sampling_weights":
        return "betabinomial.*sampling_weights"
    return None


def penalty_of(res, penalty):
    """The penalty's matrix and centre. The weak one's are inputs here, and tested elsewhere."""
    size = len(res.params)
    if penalty != "weak":
        return (penalty or 0.0) * np.eye(size), np.zeros(size)
    prior, structure = res._fit.settings.penalty, res._fit.model.structure
    return structure.inverse.T @ prior.matrix @ structure.inverse, structure.to_params(prior.centre)


def equations(dense, res, weights, kind):
    """The score, its expected slope and its variance."""
    params, weight = res.params.to_numpy(), np.ones(len(DATA))
    if weights == "freq_weights":
        weight = DATA.copies.to_numpy(float)
    if kind == "CompoundGEE":
        scores, information = dense.gee(params, res.rho, weight)
        return scores.sum(0), information, scores.T @ scores
    if weights == "sampling_weights":
        weight = DATA.weight.to_numpy() / np.average(DATA.weight, weights=DATA.n)
    scores, information = dense.scores(params) * weight[:, None], dense.information(params, weight)
    if weights != "sampling_weights":
        assert res.llf == pytest.approx(weight @ dense.terms(params), abs=1e-7)
        return scores.sum(0), information, information
    # Eight sites in each of two strata.
    sites = np.array([scores[DATA.site == site].sum(0) for site in range(16)]).reshape(8, 2, -1)
    centred = (sites - sites.mean(0)).reshape(16, -1)
    return scores.sum(0), information, 8 / 7 * centred.T @ centred


@pytest.mark.parametrize(
    ("family", "weights", "kind"), list(itertools.product(FAMILIES, WEIGHTS, CLASSES))
)
@pytest.mark.parametrize("link", DISTRIBUTIONS)
def test_each_cell_is_right_or_refused(link, family, weights, kind):
    for form in FORMS:
        if words := refusal(family, weights, kind):
            with pytest.raises((TypeError, ValueError), match=words):
                make(link, family, weights, kind, form)
            continue
        model = make(link, family, weights, kind, form)
        dense = Dense(DATA, link, form == "biomarker", OFFSET)
        for penalty in (None, RIDGE, "weak"):
            res = model.fit(penalty=penalty)
            assert res.status == "converged"
            matrix, centre = penalty_of(res, penalty)
            score, information, variance = equations(dense, res, weights, kind)
            bread = np.linalg.inv(information + matrix)
            left = bread @ (score - matrix @ (res.params.to_numpy() - centre))
            np.testing.assert_allclose(left, 0, atol=2e-5)
            covariance = bread @ (variance + matrix * (penalty == "weak")) @ bread
            np.testing.assert_allclose(res.bse, np.sqrt(covariance.diagonal()), rtol=2e-4)
