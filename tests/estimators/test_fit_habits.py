"""What a user of statsmodels types into ``fit``."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import clmodel as cl

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {"x": RNG.normal(size=300), "site": RNG.choice(list("abcdefghijklmnopqrst"), 300)}
)
DATA["y"] = RNG.binomial(1, 1 / (1 + np.exp(-DATA["x"])))


def model(data=DATA):
    return cl.CompoundLogit.from_formula("y ~ x", data, lower=0, upper=1)


@pytest.mark.parametrize(
    "options",
    [
        {"cov_type": "HC1"},
        {"cov_type": "cluster", "cov_kwds": {"groups": DATA["site"].factorize()[0]}},
        {"cov_type": "nonrobust"},
    ],
)
def test_covariances_are_those_of_logit(options):
    ours, theirs = model().fit(**options), smf.logit("y ~ x", DATA).fit(disp=False, **options)
    assert_allclose(ours.cov_params(), theirs.cov_params(), rtol=1e-6)
    assert_allclose(ours.conf_int(), theirs.conf_int(), rtol=1e-6)


def test_cov_kwds_is_the_models_groups_even_with_dropped_rows():
    d = DATA.assign(x=DATA["x"].mask(DATA.index % 9 == 0))
    plain = model(d)
    want = cl.CompoundLogit.from_formula("y ~ x", d, lower=0, upper=1, groups="site")
    for labels in (d["site"][::-1], d["site"].to_numpy(), d.dropna()["site"], list(d["site"])):
        res = plain.fit(cov_type="cluster", cov_kwds={"groups": labels})
        assert str(res.summary()) == str(want.fit(cov_type="cluster").summary())
    assert "Clusters" not in str(plain.fit().summary())


def test_irls_is_scoring():
    assert_allclose(model().fit(method="IRLS").params, model().fit().params)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cov_kwds": {"groups": DATA["site"]}}, "Use 'cluster'"),
        ({"cov_type": "cluster", "cov_kwds": {"groups": "site"}}, "labels themselves"),
        ({"cov_type": "cluster", "cov_kwds": {"groups": DATA[["site", "y"]]}}, "two-way"),
        ({"cov_type": "cluster", "cov_kwds": {"use_correction": False}}, "use_correction=False"),
        ({"cov_type": "cluster", "cov_kwds": DATA["site"]}, "must be a dict"),
        ({"cov_type": "robust"}, '"HC0" for independent rows'),
        ({"cov_type": "HC3"}, 'Use "HC0"'),
        ({"cov_type": "HAC"}, "ar1"),
        ({"freq_weights": DATA["y"]}, "freq_weights= to the model"),
    ],
)
def test_what_is_not_offered_says_what_to_use(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        model().fit(**options)


def test_fit_regularized_names_the_penalty():
    with pytest.raises(NotImplementedError, match="penalty="):
        model().fit_regularized(alpha=1.0)
