import copy
import datetime
import pickle

import numpy as np
import pandas as pd
import patsy
import polars as pl
import pyarrow as pa
import pytest
from model_data import from_arrays, from_formula
from numpy.testing import assert_array_equal

from clmodel._data.limits import MAX_PARAMETERS
from clmodel._warnings import FitWarning

N = 120
Y = np.arange(N) % 2


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    dead = rng.integers(0, 21, N)
    return pd.DataFrame(
        {
            "y": Y,
            "x": rng.normal(size=N),
            "age": rng.integers(20, 80, N),
            "subject": np.arange(N) // 4,
            "site": np.resize(["a", "b", "c"], N),
            "a": rng.random(N) < 0.5,
            "b": rng.random(N) < 0.5,
            "u": rng.integers(0, 2, N),
            "dead": dead,
            "alive": 20 - dead,
            "n": 20,
            "pct": 5 * dead,
            "Intercept": rng.normal(size=N),
        }
    )


def design(model):
    return model.covariates.designs["p"]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x + (1 | subject)", "random effect.*CompoundGEE.*groups='subject'"),
        ("y ~ (1 + age | subject)", "random effect.*groups='subject'"),
        ("y ~ (0 + a | site)", "random effect.*groups='site'"),
        ("y ~ (x || subject)", "random effect.*groups='subject'"),
        ("y ~ (1 | site/subject)", "random effect.*groups='site'"),
        ("y ~ age^2", r"Write I\(age \*\* 2\)"),
        ("y ~ np.log(x^2)", r"Write np.log\(x \*\* 2\)"),
        ("y ~ I(10^u)", r"Write I\(10 \*\* u\)"),
        ("y ~ (x + age)^2", r"\(a \+ b\) \*\* 2"),
        ("y ~ age + age**2", r"write I\(age \*\* 2\)"),
        ("y ~ age*age", r"write I\(age \*\* 2\)"),
        ("y ~ I(age > 50 & u)", "parentheses"),
        ("y ~ I(a & age > 50)", "parentheses"),
        ("y ~ I(~u)", r"I\(u == 0\)"),
        ("y ~ age & subject", "a:b"),
        ("y ~ .", "name each one"),
        ("y ~ as.factor(site)", r"C\(x\)"),
        ("y ~ poly(x, 2)", r"I\(x \*\* 2\)"),
        ("y ~ offset(x)", "offset="),
        ("y ~ x/10", r"use I\(\)"),
        ("y ~ Intercept + x", r"rename it, or write Q\('Intercept'\)"),
        ("dead + (n - dead) ~ x", r"Write 'dead \+ I\(n - dead\) ~"),
        ("dead + n - dead ~ x", r"Write 'dead \+ I\(n - dead\) ~"),
        ("cbind(dead, n - dead) ~ x", r"write 'dead \+ I\(n - dead\) ~"),
        ("n - alive ~ x", r"I\(n - alive\)"),
        ("dead/n ~ x", "'dead ~ ...' with trials='n'"),
        ("dead | trials(n) ~ x", "'dead ~ ...' with trials='n'"),
        ("100 * dead / n ~ x", "percentage.*trials="),
        ("pct ~ x", "If these are percentages"),
    ],
)
def test_habits_are_refused_with_the_right_spelling(data, formula, message):
    with pytest.raises(ValueError, match=message):
        from_formula(formula, data)


@pytest.mark.parametrize(
    "right",
    [
        "I(a | b) + I(a ^ b) + I(u ^ 1) + I(a & ~b) + I(~a)",
        "(a | b) + (u & a)",
        "I(age & 4 > 0) + I(age | subject) + I((x > 0) & (age < 50)) + I(1 == (a | b))",
        "(x + age + u)**2 - x:age - u",
        "0 + Intercept",
        "C(site, Treatment('b')) + I(site == 'a|b^2')",
    ],
)
def test_valid_operators_give_patsys_design(data, right):
    assert_array_equal(design(from_formula(f"y ~ {right}", data)), patsy.dmatrix(right, data))


def test_a_difference_outside_i(data):
    with pytest.warns(FitWarning, match="'- age' removes a term"):
        from_formula("y ~ x - age", data)
    with pytest.raises(ValueError, match=r"I\(a - b\)"):
        from_formula("y ~ 1", data, biomarker="x - age")


@pytest.mark.parametrize(
    ("name", "totals"),
    [
        ("n", [9, 30, 25, 60, 41]),
        ("m", [20] * 5),
        ("m", [19, 20, 18, 20, 21]),
        ("m", [5, 40, 9, 15, 18]),
    ],
)
def test_totals_given_as_failures(name, totals):
    table = pd.DataFrame({"dead": [0, 3, 8, 15, 18], name: totals, "x": range(5)})
    with pytest.warns(FitWarning, match=f"{name} looks like the number of trials"):
        from_formula(f"dead + {name} ~ x", table)
    with pytest.warns(FitWarning, match=f"{name} looks like the number of trials"):
        from_arrays(table[["dead", name]], table.x)


def test_real_counts_give_no_warning():
    rng = np.random.default_rng(1)
    for _ in range(150):
        rows = rng.choice([4, 7, 30, 200])
        trials = rng.choice([5, 20, 300]) + rng.integers(0, rng.choice([1, 3, 100]), rows)
        cases = rng.binomial(trials, rng.choice([0.02, 0.2, 0.9]) * np.linspace(0.1, 1, rows))
        pair = from_arrays(np.column_stack([cases, trials - cases]), np.arange(rows))
        assert_array_equal(
            pair.rows.trials, from_arrays(cases, np.arange(rows), trials=trials).rows.trials
        )


def test_weights_and_percentages_given_as_counts(data):
    rng = np.random.default_rng(2)
    for weights in (rng.integers(2000, 90000, N), rng.integers(2, 40, N)):
        with pytest.warns(FitWarning, match=r"only ever 0 or 1.*sampling_weights="):
            from_formula("y ~ x", data, trials=weights)
    with pytest.raises(ValueError, match=r"whole counts.*sampling_weights="):
        from_formula("y ~ x", data, trials=rng.uniform(1, 9, N))
    with pytest.warns(FitWarning, match="named like a percentage"):
        from_formula("pct ~ x", data, trials=100)
    with pytest.raises(ValueError, match="If these are percentages"):
        from_formula("pct ~ x", data, trials="n")
    with pytest.raises(ValueError, match=r"has percentages \('5%'"):
        from_arrays(["5%", "40%", "90%"], [1, 2, 3], trials=20)


@pytest.mark.parametrize(
    "other", ["site 1", "Site\xa01", "Site  1", "Site1", "Site_01", "Si\u200bte 1"]
)
def test_cluster_labels_that_look_alike(other):
    with pytest.warns(FitWarning, match="3 labels instead of 2"):
        model = from_arrays(Y, Y, groups=np.resize(["Site 1", other, "Site 10"], N))
    assert model.describe().n_groups == 3


def test_numbers_as_cluster_labels():
    for labels in ([1, "1"], ["1", "1.0"], ["007", 7]):
        with pytest.warns(FitWarning, match="differ only in case, spacing or type"):
            from_arrays(Y, Y, groups=labels * (N // 2))
    distinct = ["1.1", "1.10", "1.01", "-1", "1", "10", "100", "1-11", "11-1", "0", "A+", "A-"]
    assert from_arrays(Y, Y, groups=distinct * 10).describe().n_groups == 12


def test_groups_from_several_columns(data):
    data = data.assign(site=data.site.mask(data.index == 3))
    expected = data.dropna().groupby(["site", "u"]).ngroup()
    pair = data[["site", "u"]]
    for groups in (["site", "u"], pair[::-1], [data.site[::-1], "u"], pair.to_numpy()):
        assert_array_equal(from_formula("y ~ x", data, groups=groups).rows.groups, expected)
    assert_array_equal(from_arrays(data.y, data.x, groups=pair).rows.groups, expected)
    with pytest.raises(ValueError, match=r"Write groups=\['site', 'u'\]"):
        from_formula("y ~ x", data, groups="site:u")
    with pytest.raises(ValueError, match="needs a column 'sight'"):
        from_formula("y ~ x", data, groups=["sight", "u"])


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (np.linspace(4, 14, N), [999]),
        (np.linspace(-3, 3, N), [-99]),
        (np.linspace(0.1, 300, N), [-9]),
        (np.linspace(4, 14, N, dtype=np.float32), [999.9]),
        (np.arange(N) % 5, [77, 99]),
        (np.geomspace(1, 5000, N), [999]),
        (2.0 ** (np.arange(N) % 11), [999]),
    ],
)
def test_codes_for_missing_values(values, codes):
    assert len(from_arrays(Y, values).rows) == N
    coded = values.copy()
    coded[:4] = np.resize(codes, 4)
    message = f"is {' or '.join(map(str, codes))} in 4 rows"
    with pytest.warns(FitWarning, match=f"'z' {message}"):
        from_formula("y ~ 1", {"y": Y, "z": coded}, biomarker="z")
    with pytest.warns(FitWarning, match=message):
        from_arrays(Y, np.column_stack([np.ones(N), coded]))


@pytest.mark.parametrize(
    "values",
    [
        [0, 37, 111, 333, 999],
        [0, 100, 333, 999, 3333, 9999],
        [-1, 0, 1, 2],
        [-9, -8, -7, -6, -5],
        [1, 10, 50, 90, 99],
        range(40, 100),
        range(-1, 59),
        range(940, 1000),
    ],
)
def test_real_values_are_not_taken_for_codes(values):
    values = np.resize(values, N)
    assert_array_equal(design(from_arrays(Y, values))[:, 0], values)


@pytest.mark.parametrize("term", ["titre", "np.log2(titre)"])
@pytest.mark.parametrize("dtype", [object, "category"])
def test_titres_below_the_detection_limit(term, dtype):
    table = {"y": Y, "titre": pd.Series(["<10", "10", "20", "40"] * 30, dtype=dtype)}
    with pytest.raises(ValueError, match=r"detection limit.*half the limit \(5 ") as caught:
        from_formula("y ~ 1", table, biomarker=term)
    assert "to_numeric" not in str(caught.value)
    with pytest.raises(ValueError, match="detection limit"):
        from_arrays(Y, table["titre"])


def test_time_zones_are_kept():
    times = pd.date_range("2020-03-05", periods=N, freq="7h", tz="America/New_York")
    arrow = pa.table({"y": Y, "t": times})
    for table in (
        pl.from_arrow(arrow),
        arrow,
        arrow.to_pandas(types_mapper=pd.ArrowDtype),
        {"y": Y, "t": arrow["t"]},
        {"y": Y, "t": list(times.to_pydatetime())},
    ):
        model = from_formula("y ~ t.dt.hour", table)
        assert_array_equal(design(model)[:, 1], times.hour)
    new = copy.deepcopy(model.encoder).encode({"t": times.tz_convert(datetime.timezone.utc)})
    assert_array_equal(new.designs["p"][:, 1], times.hour)


def test_unused_columns_may_have_any_type():
    table = pl.DataFrame(
        {
            "y": Y,
            "wide": pl.Series(range(N), dtype=pl.Int128),
            "cube": np.ones((N, 2, 2)),
            "words": pl.Series([["a", "b"]] * N, dtype=pl.Array(pl.String, 2)),
            "record": [{"a": 1, "b": [2]}] * N,
        }
    )
    assert_array_equal(design(from_formula("y ~ wide", table))[:, 1], range(N))
    with pytest.raises(TypeError, match="'cube' must hold one number or label per row"):
        from_formula("y ~ cube", table)
    union = pa.UnionArray.from_sparse(pa.array([0] * N, pa.int8()), [pa.array(Y)])
    assert_array_equal(from_formula("y ~ 1", pa.table({"y": Y, "odd": union})).rows.successes, Y)


@pytest.mark.parametrize("typed", ["dose_\u00b5g", "dose_\u03bcg"])
@pytest.mark.parametrize("stored", ["dose_\u00b5g", "dose_\u03bcg"])
def test_the_micro_sign_and_mu_name_one_column(typed, stored):
    model = from_formula(f"y ~ np.sqrt({typed})", {"y": [0, 1], stored: [1, 4]})
    assert (list(design(model)[:, 1]), list(model.frame)) == ([1, 2], [stored])
    assert copy.deepcopy(model.encoder).encode({typed: [9]}).designs["p"][0, 1] == 3


def test_too_many_parameters_are_refused_before_they_are_built():
    n = 200_000
    table = {"y": np.arange(n) % 2, "id": np.arange(n), "k": np.arange(n) % 40, "x": np.ones(n)}
    for right, part in [
        ("x + C(id)", r"'C\(id\)' of 'p', with 199,999"),
        ("C(k):C(id % 41)", r"'C\(k\):C\(id % 41\)'"),
        ("bs(id, df=50000)", "with 50,000"),
    ]:
        with pytest.raises(ValueError, match=f"limit is {MAX_PARAMETERS:,}.*{part}"):
            from_formula(f"y ~ {right}", table)
    with pytest.raises(ValueError, match="largest part is exog, with 50,000"):
        from_arrays(table["y"], np.broadcast_to(np.int8(1), (n, 50_000)))


def test_the_limit_counts_every_component():
    table = {"y": np.arange(MAX_PARAMETERS) % 2, "k": np.arange(MAX_PARAMETERS)}
    assert design(from_formula("y ~ C(k)", table)).shape[1] == MAX_PARAMETERS
    with pytest.raises(ValueError, match=f"at least {MAX_PARAMETERS + 1:,} parameters"):
        from_formula("y ~ C(k)", table, names=["p", "upper"])


@pytest.mark.parametrize(
    "contrast",
    [
        patsy.Treatment("b"),
        patsy.Sum(omit="a"),
        patsy.Poly([1, 2, 5]),
        patsy.Helmert(),
        patsy.Diff(),
        patsy.ContrastMatrix([[1], [0], [-1]], ["[a-c]"]),
    ],
)
def test_a_contrast_held_in_a_variable_is_saved(data, contrast):
    environment = patsy.EvalEnvironment([{"ref": contrast, "refs": {"k": [contrast]}}])
    model = from_formula("y ~ C(site, ref) + x:C(site, refs['k'][0])", data, eval_env=environment)
    assert b"patsy.contrasts" not in pickle.dumps(model.encoder.to_state())
    assert_array_equal(copy.deepcopy(model).encoder.encode(data).designs["p"], design(model))
