"""Like rows are found exactly, and pooling them changes no result."""

import numpy as np
import pandas as pd
import pytest
from awkward_tables import expanded
from scipy.special import expit

import clmodel as cl
from clmodel._core.curve import distinct
from clmodel._core.curve.problem import Problem


def awkward_rows(seed, n=2000):
    rng = np.random.default_rng(seed)
    # Beside 1e20 the other columns are lost from a hash, and so they are beside -inf.
    z = rng.choice([[0.0, -0.0, 1.0, 2.5], [-np.inf, 1.0, 2.0], [1e20, 1.0, 2.0]][seed % 3], n)
    return [rng.integers(0, 2, (n, 3)).astype(float), np.ones((n, 1))], z, rng.choice([0.0, 0.1], n)


@pytest.mark.parametrize("seed", range(6))
def test_distinct_rows_are_those_of_numpy(seed):
    designs, z, offset = awkward_rows(seed)
    table = np.column_stack([z, *designs, offset]) + 0.0
    _, first, inverse = np.unique(table, axis=0, return_index=True, return_inverse=True)
    codes, examples = distinct.distinct_rows(designs, z, offset)
    assert (codes == inverse.ravel()).all()
    assert (examples == first).all()


def test_rows_whose_hashes_collide_stay_apart(monkeypatch):
    designs, z, offset = awkward_rows(0)
    expected = distinct.distinct_rows(designs, z, offset)[0]
    monkeypatch.setattr(distinct, "_hashes", lambda tables: np.zeros(len(tables[0])))
    assert (distinct.distinct_rows(designs, z, offset)[0] == expected).all()


def repeated_rows(n=600):
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"z": rng.integers(-4, 5, n), "x": rng.integers(0, 2, n)})
    data = data.assign(g=rng.integers(0, 40, n), w=rng.uniform(0.5, 3, n), k=rng.integers(1, 4, n))
    data["o"] = rng.choice([-0.3, 0.3], n)
    return data.assign(y=(rng.random(n) < 0.15 + 0.7 * expit(data.z + data.o)).astype(int))


@pytest.mark.parametrize(
    ("options", "fit"),
    [
        ({"link": "cloglog", "offset": "o"}, {"cov_type": "HC0"}),
        ({"freq_weights": "k"}, {"cov_type": "observed", "penalty": 0.5}),
        ({"sampling_weights": "w", "groups": "g"}, {}),
        ({"groups": "g"}, {"cov_type": "cluster"}),
        ({"groups": "g"}, {"cov_type": "exchangeable", "penalty": "weak"}),
        ({"groups": "g", "cov_struct": "exchangeable"}, {}),
    ],
)
def test_pooling_changes_no_result(options, fit, monkeypatch):
    def results():
        kind = cl.CompoundGEE if "cov_struct" in options else cl.CompoundLogit
        model = kind.from_formula("y ~ x", data=repeated_rows(), biomarker="z", **options)
        res = model.fit(**fit)
        return res._fit.model.problem.repeats, res, res.bootstrap(4, rng=0)

    repeats, pooled, pooled_boot = results()
    monkeypatch.setattr(Problem, "repeats", False)
    _, rows, rows_boot = results()
    assert repeats
    assert pooled.status == rows.status == "converged"
    np.testing.assert_allclose(pooled.params, rows.params, atol=1e-5)
    np.testing.assert_allclose(pooled.bse, rows.bse, rtol=1e-4)
    np.testing.assert_allclose(pooled_boot.params, rows_boot.params, atol=1e-4)


def awkward_counts():
    counts = [17, 18, 11, 14, 24, 12, 30, 21, 22, 9, 12, 8]
    doses, sizes = np.tile(2.0 ** np.arange(6), 2), [101] * 6 + [90, 70, 80, 60, 95, 75]
    return pd.DataFrame({"dose": doses, "g": np.repeat(["a", "b"], 6), "y": counts, "n": sizes})


EFFICACY = {"compound": "efficacy", "link": "loglog", "biomarker": "np.log(dose)"}
APART = {**EFFICACY, "slope": "g", "efficacy": "g", "exposure": "g"}


@pytest.mark.filterwarnings("ignore::clmodel.FitWarning")
@pytest.mark.parametrize(
    ("rows", "formula", "options"),
    [
        (6, "y ~ 1", EFFICACY),
        (6, "y ~ np.log(dose)", {}),
        (12, "y ~ g", EFFICACY),
        (12, "y ~ g", APART),
    ],
)
def test_counts_and_their_trials_in_any_order_agree_to_the_last_digit(rows, formula, options):
    table = awkward_counts()[:rows]
    fit = cl.CompoundLogit.from_formula
    counts = fit(formula, table, trials="n", **options).fit()
    shuffled = fit(formula, table.sample(frac=1, random_state=0), trials="n", **options).fit()
    trials = fit(formula, expanded(table).sample(frac=1, random_state=0), **options).fit()
    np.testing.assert_array_equal(shuffled.params, counts.params)
    np.testing.assert_array_equal(trials.params, counts.params)


def test_arrays_that_change_before_the_fit_are_not_pooled_as_they_were():
    data = repeated_rows()
    z, y = data.z.to_numpy(float), data.y.to_numpy(float)
    model = cl.CompoundLogit(y, None, biomarker=z)
    z += data.o.to_numpy()
    expected = cl.CompoundLogit(y, None, biomarker=z.copy()).fit()
    np.testing.assert_allclose(model.fit().params, expected.params, atol=1e-5)
