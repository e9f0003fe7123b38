"""From a frame to a covariance, over formula x covariance x dtype x missing values."""

import pickle
from functools import cache

import dense
import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import clmodel as cl

# name -> the main formula's right side, the options, and where the dense solver starts
FORMULAS = {
    "linear": ("z + site", {"upper": "arm"}, [0, 0, 2, -1.5, 1.5, 0]),
    "biomarker": ("center(k)", {"biomarker": "z", "lower": 0.15}, [0.7, 0, 0, 1.5]),
    "efficacy": ("z", {"compound": "efficacy", "exposure": "C(arm)"}, [0, -2, 1.5, 1.5, 0]),
}
GEE = ("quasi", "robust", "bias_reduced")
DTYPES = {
    "numpy": lambda data: data,
    "nullable": lambda data: data.convert_dtypes().astype({"y": "boolean"}),
    "arrow": lambda data: data.convert_dtypes(dtype_backend="pyarrow"),
    "categorical": lambda data: data.assign(
        y=data.y.map({0: "no", 1: "yes"}).astype("category"),
        site=pd.Categorical(data.site, ["unused", "a", "b"]),
        g=data.g.astype("category"),
    ),
}


@cache
def clean():
    rng, n = np.random.default_rng(2), 320
    data = pd.DataFrame({"z": rng.uniform(-4, 4, n), "site": rng.choice(["a", "b"], n)})
    data = data.assign(
        k=rng.integers(0, 5, n), arm=rng.integers(0, 2, n), g=rng.permutation(n) // 4
    )
    shift = rng.normal(0, 0.6, n)[data.g]
    return data.assign(y=(rng.random(n) < 0.15 + 0.65 * expit(2 * data.z + shift)).astype(int))


@cache
def reference(formula):
    data, (right, options, start) = clean(), FORMULAS[formula]
    names = ("efficacy", "exposure") if "compound" in options else ("lower", "upper")
    specs = [right, *(options.get(name, "1") for name in names)]
    designs = [np.asarray(patsy.dmatrix(x, data)) if isinstance(x, str) else x for x in specs]
    make = dense.efficacy_mean if "compound" in options else dense.asymptote_mean
    mean = make(*designs, biomarker=data.z if "biomarker" in options else None)
    y, g = data.y.to_numpy(), data.g.to_numpy()
    theta = dense.solve(mean, y, start)
    R = dense.exchangeable(g, dense.estimate_rho(mean, theta, y, g))
    root = dense.solve(mean, y, theta, R)
    return mean, {
        "naive": (theta, dense.cov_naive(mean, theta)),
        "observed": (theta, dense.cov_observed(mean, theta, y)),
        "HC0": (theta, dense.cov_hc0(mean, theta, y)),
        "cluster": (theta, dense.cov_cluster(mean, theta, y, g)),
        "exchangeable": (theta, dense.cov_sandwich(mean, theta, R)),
        "quasi": (root, dense.cov_quasi(mean, root, R)),
        "robust": (root, dense.cov_liang_zeger(mean, root, y, g, R)),
        "bias_reduced": (root, dense.cov_mancl_derouen(mean, root, y, g, R)),
    }


@pytest.mark.parametrize("missing", [False, True])
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("formula", FORMULAS)
def test_grid(formula, dtype, missing):
    (right, options, _), data = FORMULAS[formula], clean()
    if missing:
        # Extra rows under repeated labels, each without one value that the model needs.
        holes = ["y", "z", "g", "k" if formula == "biomarker" else "arm"]
        data = pd.concat([*(data.iloc[[3]].assign(**{name: np.nan}) for name in holes), data])
    data = DTYPES[dtype](data)
    logit = cl.CompoundLogit.from_formula(f"y ~ {right}", data, groups="g", **options)
    gee = cl.CompoundGEE.from_formula(f"y ~ {right}", "g", data, **options)
    mean, expected = reference(formula)
    start = None
    for cov_type, (theta, cov) in expected.items():
        # Only the first fit searches, to save time.
        res = (gee if cov_type in GEE else logit).fit(start, cov_type=cov_type)
        start, se = expected["naive"][0], np.sqrt(cov.diagonal())
        assert_allclose(res.params / se, theta / se, atol=1e-4, err_msg=cov_type)
        scale = np.outer(se, se)
        assert_allclose(res.cov_params() / scale, cov / scale, atol=1e-4, err_msg=cov_type)
    assert res.fittedvalues.index.equals(clean().index)
    assert_allclose(res.predict(data.iloc[4 * missing :]), mean(theta), atol=1e-5)


@pytest.mark.parametrize(
    "term",
    ["I(age - age.mean())", "I(age > age.median())", "pd.qcut(age, 3)", "I(age / age.max())"],
)
def test_a_term_that_depends_on_all_rows_refuses_new_ones(term):
    data = cl.datasets.load_nhanes_diabetes()
    res = cl.CompoundLogit.from_formula(f"diabetes ~ hba1c + {term}", data).fit()
    assert res.predict().between(0, 1).all()
    for fit in (res, pickle.loads(pickle.dumps(res))):
        with pytest.raises(ValueError, match="depends on all the rows"):
            fit.predict(data.iloc[:3])


def test_the_summary_says_when_standard_errors_ignore_the_clusters():
    data = cl.datasets.load_nhanes_diabetes()
    model = cl.CompoundLogit.from_formula("diabetes ~ hba1c", data, groups="age")
    assert "ignore the clusters" in str(model.fit().summary())
    assert "ignore the clusters" not in str(model.fit(cov_type="cluster").summary())
