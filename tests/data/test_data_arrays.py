import tracemalloc

import numpy as np
import pandas as pd
import patsy
import polars as pl
import pytest
from model_data import from_arrays
from numpy.testing import assert_array_equal

N = 12
Y = np.arange(N) % 2.0
ONE = np.ones(N)
Z, A, B = np.random.default_rng(0).normal(size=(3, N))
XA, XB = np.c_[ONE, A], np.c_[ONE, B]
FRAME = pd.DataFrame({"const": ONE, "z": Z, "a": A}, index=np.arange(N) + 100)


def build(endog, exog, **options):
    components = {key: options.pop(key) for key in ("lower", "upper") if key in options}
    names = ["threshold", "lower", "upper"]
    return from_arrays(endog, exog, names=names, components=components, **options)


def assert_same(first, second):
    assert list(first.designs) == list(second.designs)
    for name, design in first.designs.items():
        assert_array_equal(second.designs[name], design)
    assert_array_equal(first.biomarker, second.biomarker)


def test_columns_and_variables():
    model = build(Y, XA, lower=np.c_[B, ONE, A], upper=2 * ONE, biomarker=Z, slope=XB)
    assert model.encoder.columns == {
        "log_slope": ["Intercept", "x1"],
        "threshold": ["Intercept", "x1"],
        "lower": ["x1", "Intercept", "x2"],
        "upper": ["x1"],
    }
    assert list(model.frame) == ["biomarker", "lower.x1", "x1"]
    assert model.encoder.variables["lower"] == ["lower.x1", "x1"]
    assert_same(model.covariates, model.encoder.encode(model.frame))
    assert_same(model.covariates, model.encoder.encode(model.frame.to_dict("list")))
    arrays = {"exog": XA, "lower": np.c_[B, ONE, A], "biomarker": Z, "slope": XB}
    assert_same(model.covariates, model.encoder.encode(arrays))


def test_one_name_for_different_values_gives_two_variables():
    model = build(Y, FRAME, lower=FRAME[["a"]] * 2)
    assert list(model.frame) == ["z", "a", "lower.a"]
    assert_same(model.covariates, model.encoder.encode(model.frame))


def test_columns_that_differ_in_one_row_are_told_apart():
    first, second = np.zeros((2, 1000))
    first[1] = second[2] = 1
    assert list(build(first, first, lower=second).frame) == ["x1", "lower.x1"]


@pytest.mark.parametrize(
    ("exog", "biomarker", "name"),
    [
        (FRAME, "z", "z"),
        (FRAME, -2, "z"),
        (FRAME.convert_dtypes(), "z", "z"),
        (pl.from_pandas(FRAME), "z", "z"),
        (FRAME.to_numpy(), 1, "x1"),
        (np.c_[Z, ONE, A], "x1", "x1"),
        (np.c_[ONE, A, Z], 2, "x2"),
    ],
)
def test_biomarker_moves_out_of_exog(exog, biomarker, name):
    model = build(Y, exog, biomarker=biomarker)
    assert model.encoder.biomarker == name
    assert_array_equal(model.covariates.biomarker, Z)
    assert_array_equal(model.covariates.designs["threshold"], XA)
    for new in (exog, {"exog": exog}, {"exog": XA, "biomarker": Z}, model.frame):
        assert_same(model.covariates, model.encoder.encode(new))


def test_patsy_matrices_keep_their_names():
    assert build(Y, patsy.dmatrix("a", FRAME)).encoder.columns["threshold"] == ["Intercept", "a"]


def test_biomarker_alone():
    z = np.r_[-np.inf, Z[1:]]
    model = build(Y, None, biomarker=z, lower=0)
    assert model.covariates.designs["threshold"].strides == (0, 0)
    assert model.encoder.fixed == {"lower": 0.0}
    for new in (z, {"biomarker": z}, model.frame):
        assert_same(model.covariates, model.encoder.encode(new))
    assert build(Y, z, biomarker=0).covariates.designs["threshold"].shape == (N, 0)


def test_pandas_inputs_align_and_missing_rows_are_dropped_jointly():
    y = pd.Series(Y, FRAME.index, name="sick")
    lower = pd.Series(B, FRAME.index, name="b").where(FRAME.index != 101)
    groups = pd.Series([None, *"kjihgfedcba"], FRAME.index)
    model = build(y, FRAME[::-1], lower=lower[::-1], groups=groups[::-1])
    assert (model.response, model.n_dropped, list(model.kept)) == ("sick", 2, list(range(2, N)))
    assert model.covariates.index.equals(FRAME.index[2:])
    assert_array_equal(model.covariates.designs["threshold"], FRAME[2:])
    assert_array_equal(model.covariates.designs["lower"][:, 0], B[2:])
    assert_array_equal(model.rows.groups, np.arange(10)[::-1])


@pytest.mark.parametrize(
    "labels",
    [
        [5, -2, 5, 3],
        [10**15, 0, 10**15, 7],
        [2.5, 0.5, 2.5, 1.0],
        ["c", "a", "c ", "b"],
        ["c", 1, "c", "b"],
        pd.Categorical(list("cacb"), list("zcba")),
        pd.to_datetime(["2022", "2020", "2022", "2021"]),
        pd.Series([(2, 1), (1, 1), (2, 1), (1, 2)]),
    ],
)
def test_groups_are_numbered_in_sorted_order(labels):
    codes = build(Y[:4], XA[:4], groups=labels).rows.groups
    assert_array_equal(codes, np.array([2, 0, 2, 1], np.intp), strict=True)


def test_new_rows():
    encoder = build(Y, FRAME).encoder
    row = [[1, 2, 3]]
    for new in ([1, 2, 3], row, {"z": 2, "a": 3}, pd.Series({"a": 3, "z": 2})):
        assert_array_equal(encoder.encode(new).designs["threshold"], row)
    reordered = encoder.encode({"exog": FRAME.iloc[:, ::-1]})
    assert_array_equal(reordered.designs["threshold"], FRAME)
    assert reordered.index.equals(FRAME.index)
    gappy = encoder.encode([[1, np.nan, 3], [1, 2, 3]])
    assert (list(gappy.complete), gappy.designs["lower"].shape) == ([False, True], (1, 1))


@pytest.mark.parametrize(
    ("new", "message"),
    [
        (XA, "lacks 'lower'"),
        ({"exog": XA, "lowr": XB}, "Did you mean 'lower'"),
        ({"exog": XA, "lower": XB[:3]}, "differ in length"),
        ({"exog": np.ones((2, 3)), "lower": XB[:2]}, r"shape \(2, 3\)"),
        ({"x1": [1.0]}, "column 'lower.x1'"),
        ({"x1": np.inf, "lower.x1": 0}, "'x1' of exog must be finite"),
    ],
)
def test_bad_new_rows_are_explained(new, message):
    with pytest.raises(ValueError, match=message):
        build(Y, XA, lower=XB).encoder.encode(new)


@pytest.mark.parametrize(
    ("exog", "options", "error", "message"),
    [
        (None, {}, ValueError, "exog can be None only"),
        (XA[:3], {}, ValueError, "exog has 3 rows, but the data has 12"),
        (XA, {"lower": "x"}, TypeError, "from_formula"),
        (XA, {"groups": "id"}, TypeError, "from_formula"),
        (XA, {"groups": XA}, ValueError, "single column"),
        (XA, {"lower": np.ones((N, 0))}, ValueError, "no columns"),
        (XA, {"upper": -np.inf * ONE}, ValueError, "'x1' of upper.*-inf in 12 rows.*biomarker="),
        (XA, {"biomarker": np.inf * ONE}, ValueError, "is inf in 12 rows"),
        (XA, {"biomarker": 2}, ValueError, "not the name or position"),
        (XA, {"biomarker": Z, "slope": 1}, TypeError, "fit_constrained"),
        (FRAME.assign(a="<10"), {}, ValueError, "Column 'a' of exog.*'<10'"),
        (FRAME[["a", "a"]], {}, ValueError, "several columns named 'a'"),
        (FRAME.assign(a=np.nan), {"missing": "raise"}, ValueError, r"'exog' \(12 rows\)"),
    ],
)
def test_bad_input_is_explained(exog, options, error, message):
    with pytest.raises(error, match=message):
        build(Y, exog, **options)


def test_long_arrays_are_not_copied():
    n = 200_000
    rng = np.random.default_rng(0)
    y, z, wide = np.arange(n) % 2.0, rng.normal(size=n), rng.normal(size=(n, 8))
    tracemalloc.start()
    model = build(y, wide, biomarker=z, lower=wide)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * n
    assert np.shares_memory(model.covariates.designs["lower"], wide)
