"""The test of ordinary logistic regression, against statsmodels' GLM in a loop."""

import warnings

import clustered
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import clmodel as cl
from clmodel._core.simulate import Sampler

DATA = clustered.sample(120, seed=3, shared=0.1).sort_values("g")


@pytest.fixture
def drawn(monkeypatch):
    """Each sampler's rho, and the responses that it drew."""
    seen, draw = [], Sampler.draw

    def spy(sampler, *args):
        seen.append((sampler.rho, draw(sampler, *args)))
        return seen[-1][1]

    monkeypatch.setattr(Sampler, "draw", spy)
    return seen


def glm(data):
    return sm.GLM(data.y, clustered.design(data, "z"), sm.families.Binomial()).fit(tol=1e-12)


def quietly(model, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cl.FitWarning)
        return model.fit(**options)


def statistics(data, **options):
    null, res = glm(data), quietly(clustered.logit(data, **options))
    return np.array([null.pearson_chi2, max(2 * (res.llf - null.llf), 0)])


@pytest.mark.parametrize(
    ("falling", "options"),
    [
        (False, {}),
        (True, {}),
        (False, {"biomarker": None}),
        (True, {"biomarker": None}),
        (True, {"compound": "efficacy"}),
        (True, {"compound": "efficacy", "biomarker": None}),
    ],
)
def test_statistics_and_the_null_that_is_simulated(drawn, falling, options):
    data = DATA.assign(y=1 - DATA.y if falling else DATA.y)
    table = quietly(clustered.logit(data, **options)).test_ordinary_logit(9, rng=0)
    assert_allclose(table.statistic, statistics(data, **options), rtol=1e-6)
    assert not table.failed.any()
    y = np.concatenate([y for _, y in drawn])
    null = glm(data)
    again = glm(pd.DataFrame({"y": y.ravel(), "z": np.tile(data.z, 9)}))
    assert_allclose((again.params - null.params) / again.bse, 0, atol=4)


@pytest.mark.parametrize("slope", [0.0, 0.8])
def test_pvalues_against_a_loop(drawn, slope):
    # Without a trend, replicates rise or fall whichever way the data did.
    rng = np.random.default_rng(2)
    data = pd.DataFrame({"z": np.tile(np.linspace(-2, 2, 8), 20)})
    data["y"] = (rng.logistic(size=160) < slope * data.z) * 1
    table = quietly(clustered.logit(data)).test_ordinary_logit(19, rng=0)
    values = [statistics(data.assign(y=y)) for y in drawn[0][1]]
    pvalue = (1 + (values >= statistics(data) - 1e-6).sum(0)) / 20
    assert_allclose(table.pvalue, pvalue)
    assert_allclose(table.mcse, np.sqrt(pvalue * (1 - pvalue) / 20))


@pytest.mark.parametrize("make", [clustered.logit, clustered.gee])
def test_clusters_are_simulated_with_the_null_rho(drawn, make):
    table = make(DATA, groups="g").fit().test_ordinary_logit(19, rng=0)
    residual = glm(DATA).resid_pearson.groupby(DATA.g)
    products = (residual.sum() ** 2).sum() - (glm(DATA).resid_pearson ** 2).sum()
    rho = products / ((residual.size() * (residual.size() - 1)).sum() - 4)
    assert drawn[0][0] == pytest.approx(rho, abs=1e-7)
    assert_allclose(table.statistic, statistics(DATA), rtol=1e-6)
    assert table.pvalue["likelihood_ratio"] == 0.05


def doses(dead):
    data = pd.DataFrame({"dose": [0, 1, 2, 4, 8, 16], "y": dead, "n": 40})
    with np.errstate(divide="ignore"):
        return data.assign(z=np.log(data.dose))


@pytest.mark.parametrize("falling", [False, True])
def test_counts_with_a_control_group(falling):
    data = doses(np.abs(40 * falling - np.array([0, 2, 14, 27, 29, 28])))
    res = quietly(clustered.logit(data, trials="n"))
    table, dosed = res.test_ordinary_logit(39, rng=0), data[1:]
    counts = np.column_stack([dosed.y, dosed.n - dosed.y])
    null = sm.GLM(counts, clustered.design(dosed, "z"), sm.families.Binomial()).fit(tol=1e-12)
    assert_allclose(table.statistic, [null.pearson_chi2, 2 * (res.llf - null.llf)], rtol=1e-6)
    assert (table.pvalue == 0.025).all()


def test_both_outcomes_among_controls_need_no_test():
    res = quietly(clustered.logit(doses([4, 6, 14, 27, 33, 34]), trials="n"))
    with pytest.raises(ValueError, match="ruled out without a test"):
        res.test_ordinary_logit(9)


def test_an_ordinary_logit_is_not_rejected_against_itself():
    table = clustered.logit(DATA, lower=0, upper=1).fit().test_ordinary_logit(19, rng=0)
    assert table.statistic["likelihood_ratio"] == pytest.approx(0, abs=1e-6)
    assert table.pvalue["likelihood_ratio"] == 1
