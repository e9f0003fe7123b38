"""What a user of lme4 or MixedLM types, and each cluster's level as a table."""

import numpy as np
import pytest
from mixed_data import mixed, observers
from numpy.testing import assert_allclose

import clmodel as cl

PLAIN = {"lower": 0, "upper": 1}
DATA = observers(3, subjects=6, n=15, sd=(0.5, 0, 0), **PLAIN)
DATA["subject"] = "s" + DATA.subject.astype(str)


@pytest.fixture(scope="module")
def res():
    return mixed(DATA, **PLAIN).fit()


@pytest.mark.parametrize(
    ("args", "keywords"),
    [
        (("y ~ x + (1 | subject)", DATA), {}),
        (("y ~ x + (1 | subject)",), {"data": DATA}),
        (("y ~ x", DATA), {"groups": "subject"}),
    ],
)
def test_data_in_second_place_is_shown_the_order(args, keywords):
    with pytest.raises(TypeError, match=r"from_formula\('y ~ x', 'subject', data\)"):
        cl.CompoundMixed.from_formula(*args, trials="n", **keywords)


def test_formulas_see_the_callers_names():
    def halved(x):
        return x / 2

    def nested():
        return cl.CompoundMixed.from_formula(
            "y ~ halved(x)", "subject", DATA, trials="n", eval_env=1
        )

    direct = cl.CompoundMixed.from_formula("y ~ halved(x)", data=DATA, groups="subject", trials="n")
    assert "threshold.halved(x)" in direct.exog_names
    assert nested().exog_names == direct.exog_names


def test_each_clusters_level_is_on_its_own_curve(res):
    table = res.cluster_levels(absolute=[0.3, 0.8])
    assert len(table) == 12
    assert_allclose(res.predict(table.assign(x=table.estimate), conditional=True), table.absolute)
    assert ((table.ci_lower < table.estimate) & (table.estimate < table.ci_upper)).all()
    halfway = res.cluster_levels({"condition": [0]}).set_index("subject").estimate
    assert_allclose(halfway, np.exp(res.cluster_params["threshold.Intercept"][halfway.index]))


def test_clusters_of_two_columns_keep_both():
    groups = ["condition", "subject"]
    model = cl.CompoundMixed.from_formula(
        "y ~ condition + np.log(x)", groups, DATA, trials="n", **PLAIN
    )
    fit = model.fit()
    table = fit.cluster_levels()
    assert list(table)[:3] == ["condition_", "subject", "condition"]
    assert_allclose(fit.predict(table.assign(x=table.estimate), conditional=True), 0.5)


def test_a_cluster_in_at_is_not_ignored_in_silence(res):
    with pytest.warns(cl.FitWarning, match="at has subject.*typical cluster.*cluster_levels"):
        res.threshold({"subject": ["s0", "s2"], "condition": [0, 0]})


def test_what_is_not_offered_says_what_to_use(res):
    with pytest.raises(AttributeError, match="Use random_effects"):
        _ = res.ranef
    with pytest.raises(AttributeError, match="Use plot_clusters"):
        res.goodness_of_fit()
    with pytest.raises(TypeError, match="by their aic"):
        cl.compare([res, res])
