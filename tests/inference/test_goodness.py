"""The goodness of fit, and the table that compares fits."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.stats import chi2

import clmodel as cl

F = cl.CompoundLogit.from_formula
FIGURES = ["statistic", "df", "pvalue"]
PLAIN = {"lower": 0, "upper": 1}
# From R's drc (Morgan 1992).
DEGUELIN = pd.DataFrame(
    {
        "x": [0.71, 1, 1.31, 1.48, 1.61, 1.7],
        "y": [16, 18, 34, 47, 47, 48],
        "n": [49, 48, 48, 49, 50, 48],
    }
)
LINKS = {"logit": "Logit", "probit": "Probit", "cloglog": "CLogLog"}
# Deguelin is known for its heterogeneity.
pytestmark = pytest.mark.filterwarnings("ignore:The counts vary more:clmodel.FitWarning")


def ours(link="logit", data=DEGUELIN, **options):
    return F("y ~ x", data, trials="n", link=link, **PLAIN, **options)


def glm(link):
    family = sm.families.Binomial(getattr(sm.families.links, LINKS[link])())
    counts = np.c_[DEGUELIN.y, DEGUELIN.n - DEGUELIN.y]
    return sm.GLM(counts, sm.add_constant(DEGUELIN.x), family).fit(tol=1e-12)


def assay(y, **options):
    table = {"y": y, "dose": [0, 1, 2, 4, 8, 16, 32]}
    return F("y ~ 1", table, trials=20, biomarker="np.log(dose)", **options).fit()


def test_deguelin():
    table, peer = ours("probit").fit().goodness_of_fit(), glm("probit")
    assert list(table.index) == ["pearson", "deviance"]
    assert_allclose(table.statistic, [11.9331, peer.deviance], rtol=1e-5)
    assert_allclose(table.pvalue, chi2.sf([11.9331, peer.deviance], 4), rtol=1e-4)
    scaled = ours("probit").fit(scale="X2")
    assert_allclose(scaled.goodness_of_fit()[FIGURES], table[FIGURES], rtol=1e-6)
    assert_allclose(scaled.scale, table.statistic["pearson"] / table.df["pearson"], rtol=1e-6)


def test_counts_single_trials_and_weights_agree():
    weighted = pd.concat(
        [DEGUELIN.assign(w=DEGUELIN.y, y=1), DEGUELIN.assign(w=DEGUELIN.n - DEGUELIN.y, y=0)],
        ignore_index=True,
    )
    rows = weighted.loc[weighted.index.repeat(weighted.w)].sample(frac=1, random_state=0)
    expected = ours().fit().goodness_of_fit()
    for model in (F("y ~ x", rows, **PLAIN), F("y ~ x", weighted, freq_weights="w", **PLAIN)):
        table = model.fit().goodness_of_fit()
        assert_allclose(table[FIGURES], expected[FIGURES], rtol=1e-6)
        assert list(table.note) == list(expected.note)


def test_rows_with_different_offsets_are_different_cells():
    data = pd.concat([DEGUELIN.assign(o=0.0), DEGUELIN.assign(o=0.5)])
    res = ours(data=data, offset="o").fit()
    assert_allclose(res.goodness_of_fit().iloc[0][FIGURES[:2]].tolist(), [res.pearson_chi2, 10])


def test_a_limit_counts_as_if_it_were_fixed():
    y = [0, 0, 1, 2, 5, 14, 19]
    with pytest.warns(cl.FitWarning):
        free = assay(y).goodness_of_fit()
    assert_allclose(free[FIGURES], assay(y, **PLAIN).goodness_of_fit()[FIGURES], rtol=1e-5)
    assert free.attrs == {"cells": 6, "parameters": 2} and (free.df == 4).all()
    assert "leaves out 2 parameters at a limit and 1 cell fitted at 0 or 1" in free.note["pearson"]
    assert "2 of 6 expect under 1" in free.note["pearson"]


def test_a_step_and_a_flat_curve():
    with pytest.warns(cl.FitWarning):
        step, flat = assay([4, 5, 3, 4, 16, 15, 17]), assay([5] * 7)
    # The two plateaus are 0.2 and 0.8, and four cells miss by one of the 20.
    assert_allclose(step.goodness_of_fit()[FIGURES[:2]].iloc[0], [4 / 3.2, 5], rtol=1e-5)
    assert_allclose(flat.goodness_of_fit().pvalue, 1)


def test_when_there_is_no_pvalue(rising):
    tanks = pd.concat([DEGUELIN, DEGUELIN.assign(y=[9, 29, 40, 38, 49, 45])]).assign(g=range(12))
    for res, reason in [
        (F("y ~ z", rising).fit(), "too sparse"),
        (ours(data=DEGUELIN[:2]).fit(), "as many parameters"),
        (ours(data=tanks, groups="g").fit(cov_type="exchangeable"), "has groups"),
        (ours(data=tanks, family="betabinomial").fit(), "dispersion"),
    ]:
        with pytest.warns(cl.FitWarning, match=reason):
            table = res.goodness_of_fit()
        assert table.pvalue.isna().all() and reason in table.note["deviance"]
    with pytest.raises(ValueError, match=r"goodness_of_fit.*sampling_weights"):
        F("y ~ z", rising.assign(w=2.0), sampling_weights="w").fit().goodness_of_fit()


def test_compare():
    fits, peers = {link: ours(link).fit() for link in LINKS}, [glm(link) for link in LINKS]
    table, aic = cl.compare(fits), np.array([peer.aic for peer in peers])
    assert list(table.index) == list(table.link) == list(LINKS)
    assert_allclose(table.llf, [peer.llf for peer in peers])
    assert_allclose(table[["aic", "delta_aic"]], np.c_[aic, aic - aic.min()], atol=1e-6)
    assert_allclose(table.weight, np.exp(-aic / 2) / np.exp(-aic / 2).sum(), rtol=1e-6)
    assert_allclose(table.pvalue, [chi2.sf(peer.pearson_chi2, 4) for peer in peers], rtol=1e-4)
    pd.testing.assert_frame_equal(cl.compare(list(fits.values())), table.reset_index(drop=True))


def test_compare_refuses_by_name(rising):
    res = F("y ~ z", rising).fit()
    for other, message in [
        (F("y ~ z", rising[1:]).fit(), "must have the same rows"),
        (F("y ~ z", rising, event=0).fit(), "must have the same rows"),
        (cl.CompoundGEE.from_formula("y ~ z", "g", rising).fit(), "no likelihood"),
        (F("y ~ z", rising.assign(w=2.0), sampling_weights="w").fit(), "sampling_weights"),
        (res.model.fit(scale=2.0), "scale="),
    ]:
        with pytest.raises(ValueError, match=rf"fits\['b'\].*{message}"):
            cl.compare({"a": res, "b": other})
    with pytest.raises(TypeError, match=r"fits\[1\] must be the results"):
        cl.compare([res, res.model])
    with pytest.raises(TypeError, match="a list or a dict"):
        cl.compare(res)
    with pytest.raises(ValueError, match="empty"):
        cl.compare([])
    with pytest.warns(cl.FitWarning, match="have groups"):
        cl.compare([F("y ~ z", rising, groups="g").fit(cov_type="cluster")])
