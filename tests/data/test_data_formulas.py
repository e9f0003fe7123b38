import numpy as np
import pandas as pd
import patsy
import polars as pl
import pyarrow as pa
import pytest
from model_data import from_formula
from numpy.testing import assert_allclose, assert_array_equal

from clmodel._data import as_frame

NAMES = ["threshold", "lower", "upper"]
N = 24


def build(formula, data, env=None, **options):
    components = {key: options.pop(key) for key in ("lower", "upper") if key in options}
    environment = patsy.EvalEnvironment([env or {}])
    return from_formula(
        formula, data, names=NAMES, components=components, eval_env=environment, **options
    )


def assert_same(first, second):
    assert first.encoder.columns == second.encoder.columns
    for name, design in first.covariates.designs.items():
        assert_allclose(second.covariates.designs[name], design, atol=1e-13)
    assert_array_equal(first.kept, second.kept)
    for name, values in vars(first.rows).items():
        assert_array_equal(values, getattr(second.rows, name))


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "y": np.arange(N) % 2,
            "x": rng.normal(size=N),
            "w": rng.uniform(1, 2, N),
            "dose": np.arange(N) % 4 * 10.0,
            "k": np.arange(N) % 3 + 1,
            "site": np.repeat(["b", "a", "c"], N // 3),
            "flag": np.arange(N) % 5 == 0,
            "id": [f"p{i // 2:02}" for i in range(N)],
        }
    )


@pytest.mark.parametrize(
    "right",
    [
        "x + site * w",
        "0 + site + flag:x",
        "site:C(k)",
        "C(site, Sum) * C(k, Poly) + I(x > 0)",
        "C(site, Treatment('c')) + C(k, levels=[3, 1, 2]) + C(k, [[1], [2], [4]]):x",
        "center(x) + standardize(np.log(w)) + center(center(x) ** 2)",
        "bs(x, 4):site + cr(w, 3) + cc(x, 3)",
        "te(cr(x, 3), cr(w, 3), constraints='center')",
    ],
)
def test_designs_match_patsy_in_training_and_on_new_rows(data, right):
    expected = patsy.dmatrix(right, data)
    model = build(f"y ~ {right}", data)
    assert model.encoder.columns["threshold"] == expected.design_info.column_names
    assert model.encoder.terms["threshold"] == dict(expected.design_info.term_name_slices)
    assert_allclose(model.covariates.designs["threshold"], expected, atol=1e-12)
    again = model.encoder.encode(model.frame.iloc[[20, 3]])
    assert_allclose(again.designs["threshold"], np.asarray(expected)[[20, 3]], atol=1e-12)
    assert list(again.index) == [20, 3]


def test_components_are_described_in_parameter_order(data):
    model = build("y ~ x + w", data, upper="~ C(k) + flag", lower=0.5, biomarker="x", slope="site")
    encoder = model.encoder
    assert list(model.covariates.designs) == list(encoder.columns)
    assert list(encoder.columns) == ["log_slope", "threshold", "upper"]
    assert encoder.fixed == {"lower": 0.5}
    assert encoder.variables == {
        "log_slope": ["site"],
        "threshold": ["w"],
        "upper": ["k", "flag"],
        "biomarker": ["x"],
    }
    assert encoder.levels == {"site": ["a", "b", "c"], "k": [1, 2, 3], "flag": [False, True]}
    assert type(encoder.levels["k"][0]) is int


@pytest.mark.parametrize("right", ["np.log(dose) + site", "site", "site + np.log( dose )"])
def test_biomarker_leaves_the_design_and_may_be_the_log_of_zero(data, right):
    model = build(f"y ~ {right}", data, biomarker="np.log(dose )")
    assert model.encoder.biomarker == "np.log(dose)"
    assert model.encoder.columns["threshold"] == ["Intercept", "site[T.b]", "site[T.c]"]
    assert_allclose(model.covariates.biomarker[:2], [-np.inf, np.log(10)])
    assert_allclose(model.encoder.biomarker_of(np.array([0, np.e])), [-np.inf, 1])
    assert model.covariates.designs["lower"].strides == (0, 0)


def test_threshold_may_have_no_columns_beside_a_biomarker(data):
    model = build("y ~ 0 + x", data, biomarker="Q('x')")
    assert model.covariates.designs["threshold"].shape == (N, 0)
    assert model.encoder.encode({"x": 1}).designs["threshold"].shape == (1, 0)


def test_biomarker_of_needs_one_variable(data):
    with pytest.raises(ValueError, match=r"'x', 'w', not of exactly one"):
        build("y ~ 1", data, biomarker="I(x / w)").encoder.biomarker_of(np.ones(2))
    with pytest.raises(ValueError, match="no biomarker"):
        build("y ~ x", data).encoder.biomarker_of(np.ones(2))


def test_term_levels(data):
    encoder = build("y ~ x * C(site, Sum)", data).encoder
    labels, rows = encoder.term_levels("threshold", "C(site,Sum)")
    assert labels == ["a", "b", "c"]
    assert_array_equal(rows, np.pad([[1, 0], [0, 1], [-1, -1]], [(0, 0), (1, 3)]))
    for term in ("x", "x:C(site, Sum)", "site"):
        with pytest.raises(ValueError, match="not a categorical main effect"):
            encoder.term_levels("threshold", term)


STORAGE = {
    "nullable": lambda d: d.convert_dtypes(),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "object": lambda d: d.astype(object),
    "unused category": lambda d: d.assign(site=pd.Categorical(d.site, ["0", "a", "b", "c"])),
    "padded": lambda d: d.assign(site=d.site + np.resize(["", " "], N), id=" " + d.id),
    "padded category": lambda d: d.assign(
        site=pd.Categorical(d.site + np.resize(["", " "], N)), id=pd.Categorical(d.id)
    ),
    "duplicate index": lambda d: d.set_axis([7] * N),
    "shuffled index": lambda d: d.set_axis(np.arange(N)[::-1]),
    "dict": lambda d: d.to_dict("list"),
    "dict of series": lambda d: dict(d.items()),
    "records": lambda d: d.to_records(index=False),
    "polars": lambda d: pl.from_pandas(d),
    "polars category": lambda d: pl.from_pandas(d).cast({"site": pl.Categorical}),
    "polars lazy": lambda d: pl.from_pandas(d).lazy(),
    "arrow table": lambda d: pa.Table.from_pandas(d),
}


@pytest.mark.parametrize("storage", STORAGE)
def test_storage_changes_nothing(data, storage):
    data.loc[3, "x"] = np.nan
    options = {"lower": "C(k) + flag", "upper": "site", "groups": "id", "time": "k"}
    clean = build("y ~ center(x)", data, **options)
    stored = STORAGE[storage](data)
    assert_same(clean, build("y ~ center(x)", stored, **options))
    for name, design in clean.encoder.encode(stored).designs.items():
        assert_array_equal(design, clean.covariates.designs[name])


@pytest.mark.parametrize("convert", [lambda d: d, pl.from_pandas])
def test_nullable_gaps_keep_integer_and_boolean_levels(data, convert):
    data = data.convert_dtypes()
    data.loc[0, "k"] = data.loc[1, "flag"] = pd.NA
    model = build("y ~ C(k) + flag", convert(data))
    names = ["Intercept", "C(k)[T.2]", "C(k)[T.3]", "flag[T.True]"]
    assert (model.encoder.columns["threshold"], model.n_dropped) == (names, 2)


def test_narrow_integers_do_not_overflow(data):
    model = build("y ~ 0 + I(dose ** 2)", data.astype({"dose": "int8"}))
    assert model.covariates.designs["threshold"].max() == 900


def test_missing_rows_are_dropped_jointly_before_transforms(data):
    data["n"] = 3.0
    data.loc[0, "y"] = data.loc[1, "x"] = data.loc[2, "n"] = data.loc[9, "dose"] = np.nan
    data.loc[3, "id"], data.loc[4, "site"] = None, " "
    data.loc[16:, "w"] = np.nan
    before = data.copy()
    options = {"lower": "I(w > 1.5) + site", "groups": "id", "trials": "n"}
    model = build("y ~ center(x)", data, **options)
    assert (list(model.kept), model.n_dropped, model.n_given) == (list(range(5, 16)), 13, N)
    assert model.encoder.levels["site"] == ["a", "b"]
    assert_allclose(model.covariates.designs["threshold"][:, 1].mean(), 0, atol=1e-15)
    assert_array_equal(np.unique(model.rows.groups), np.arange(6))
    pd.testing.assert_frame_equal(data, before)
    for missing in ("raise", "none"):
        with pytest.raises(ValueError, match=r"'x' \(1 row\).*'w' \(8 rows\).*'id'"):
            build("y ~ center(x)", data, missing=missing, **options)


def test_model_is_independent_of_later_changes(data):
    data = data.assign(y=data.y * 1.0, n=2.0)
    model = build("y ~ x", data, biomarker="x", trials="n", time="w")
    held = [
        model.rows.successes,
        model.rows.trials,
        model.rows.time,
        model.covariates.biomarker,
        model.frame.x,
    ]
    assert not any(np.shares_memory(a, data[name].to_numpy()) for a in held for name in "ynwx")


def test_subset(data):
    data = data.set_axis(np.arange(N) + 100)
    data.loc[[100, 123], "x"] = np.nan
    mask = data.site != "b"
    expected = build("y ~ x + site", data, subset=mask.to_numpy(), groups="id")
    assert (list(expected.kept), expected.n_dropped) == (list(range(8, 23)), 1)
    assert list(expected.covariates.index) == list(range(108, 123))
    nullable = mask.astype("boolean").where(mask)
    for subset in (mask[::-1], nullable, list(mask), data.index[mask], slice(108, None)):
        assert_same(expected, build("y ~ x + site", data, subset=subset, groups=data.id[mask]))


def test_series_align_by_index_and_arrays_by_position(data):
    expected = build("y ~ x", data, groups="id", time="w", trials="k")
    backwards = data[::-1]
    assert_same(
        expected, build("y ~ x", data, groups=backwards.id, time=backwards.w, trials=backwards.k)
    )
    assert_array_equal(
        build("y ~ x", data, groups=list(backwards.id)).rows.groups, expected.rows.groups[::-1]
    )
    assert_array_equal(
        build("y ~ x", backwards, groups="id").rows.groups, expected.rows.groups[::-1]
    )
    repeated = data.set_axis([0, 1] * 12)
    assert_array_equal(
        build("y ~ x", repeated, groups=repeated.id).rows.groups, expected.rows.groups
    )
    with pytest.raises(ValueError, match=r"groups cannot be aligned.*repeat"):
        build("y ~ x", repeated, groups=data.id)


def test_align(data):
    data.loc[0, "x"] = np.nan
    model = build("y ~ x", data)
    for folds in (data.k[::-1], data.k[1:], data.k.to_numpy(), list(data.k[1:])):
        assert_array_equal(model.align(folds, "folds"), data.k[1:])
    with pytest.raises(ValueError, match="folds has 3 rows"):
        model.align([1, 2, 3], "folds")
    with pytest.raises(ValueError, match="folds is missing for 1 row"):
        model.align(data.k.where(data.index != 5), "folds")


@pytest.mark.parametrize(
    "convert",
    [
        lambda t: t,
        lambda t: t.dt.tz_localize("UTC"),
        lambda t: t.dt.date,
        lambda t: t - t[0],
        lambda t: t.astype("timestamp[us][pyarrow]"),
        lambda t: t.astype("category"),
    ],
)
def test_times_are_in_days(data, convert):
    dates = pd.Series(pd.date_range("2020-01-01", periods=N, freq="2D"))
    assert_array_equal(np.diff(build("y ~ x", data, time=convert(dates)).rows.time), 2)


def test_namespace_arrays_are_data_and_other_objects_are_not(data):
    v = data.w.where(data.index != 2)
    env = {"v": v[::-1], "M": data[["x", "dose"]].to_numpy(), "half": lambda a: a / 2, "C": 3}
    model = build("y ~ half(v) + M + C(k)", data, env)
    assert model.encoder.variables["threshold"] == ["k", "v", "M[0]", "M[1]"]
    assert_array_equal(model.covariates.designs["threshold"][:, 3], v.dropna() / 2)
    new = model.encoder.encode({"v": 4, "M": [[5, 6]], "k": 2})
    assert_array_equal(new.designs["threshold"], [[1, 1, 0, 2, 5, 6]])


def test_levels_as_long_as_the_data_are_not_data():
    model = build("y ~ C(a, levels=order)", {"y": [0, 1], "a": ["p", "q"]}, {"order": ["q", "p"]})
    assert model.encoder.variables["threshold"] == ["a"]


def test_odd_names(data):
    data = data.rename(columns={"x": "a~b c", "y": "got it?"})
    data.loc[0, "a~b c"] = np.nan
    model = build("Q('got it?') ~ Q('a~b c')", data)
    assert (model.n_dropped, list(model.frame)) == (1, ["a~b c"])
    assert build("I(~flag) ~ w", data).encoder.variables["threshold"] == ["w"]


@pytest.mark.parametrize(
    "levels", [["<10", "10-20", ">20"], ["0", "1", "2-5", ">5"], ["5 mg", "10 mg", "none"]]
)
def test_bands_are_factors(data, levels):
    model = build("y ~ v", data.assign(v=np.resize(levels, N)))
    assert model.encoder.levels["v"] == sorted(levels)


@pytest.mark.parametrize(
    ("values", "offender"),
    [
        (["20", "40", "<10"], "<10"),
        ([20, 40.5, "<10"], "<10"),
        (["6,5", "7,1", "8"], "6,5"),
        (["1", "0", "?"], r"\?"),
        (["1.5", "2.5"], "1.5"),
        (["5%", "7%"], "5%"),
        ([f"{i}.5 mg" for i in range(N)], "0.5 mg"),
    ],
)
def test_numbers_read_as_text(data, values, offender):
    data["v"] = np.resize(np.array(values, dtype=object), N)
    for options in ({"lower": "v"}, {"lower": "center(v)"}, {"biomarker": "np.log(v)"}):
        with pytest.raises(ValueError, match=f"Column 'v' looks numeric.*'{offender}'"):
            build("y ~ x", data, **options)
    for model in (build("y ~ C(v)", data), build("y ~ v", data.astype({"v": "category"}))):
        assert len(model.encoder.columns["threshold"]) == len(values)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ doze", {}, "column 'doze'.*Did you mean 'dose'"),
        ("y ~ type", {}, "column 'type'"),
        ("y ~ short", {"env": {"short": [1, 2]}}, "'short' has 2 values"),
        ("y ~ other.x", {"env": {"other": pd.DataFrame({"x": range(N)})}}, "table 'other'"),
        ("y ~ I(x * other['x'])", {"env": {"other": {"x": np.ones(N)}}}, "table 'other'"),
        ("y ~ I([v for v in x])", {}, "comprehension"),
        ("y ~ I(x + 1j)", {}, "complex"),
        ("y ~ log(x)", {}, "Did you mean np.log"),
        ("y ~ x +", {}, "not a valid formula"),
        ("x", {}, "needs a response"),
        ("y ~ 0", {}, "'threshold' has no columns"),
        ("y ~ I(x.mean())", {}, "a value for each"),
        (
            "y ~ np.log(dose)",
            {},
            r"-inf in 6 rows, where 'dose' is 0.0.*biomarker='np.log\(dose\)'",
        ),
        ("y ~ 1", {"biomarker": "np.log(dose - 10)"}, r"NaN\) in 6 rows, where 'dose' is 0.0"),
        ("y ~ 1", {"biomarker": "I(1 / dose)"}, "is inf in 6 rows"),
        ("y ~ x * site", {"biomarker": "x"}, "slope='site'"),
        ("y ~ 1", {"biomarker": "x + w"}, "single term"),
        ("y ~ 1", {"biomarker": "log dose"}, "write Q"),
        ("y ~ 1", {"biomarker": "site"}, "must be numeric"),
        ("y ~ 1", {"biomarker": "bs(x, 4)"}, "one column"),
        ("y ~ x", {"slope": "site"}, "needs biomarker="),
        ("y ~ x", {"lower": "0"}, "lower=0"),
        ("y ~ x", {"lower": "y ~ w"}, "nothing to the left"),
        ("y ~ x", {"lower": 1.5}, "between 0 and 1"),
        ("y ~ x", {"lower": np.nan}, "between 0 and 1"),
        ("y ~ C(site, Treatment('z'))", {}, "levels \\['a', 'b', 'c'\\]"),
        ("y ~ C(site, [[1], [2]])", {}, "contrast does not suit"),
        ("y ~ C(site, levels=['a', 'b'])", {}, "unknown levels: 'c'"),
        ("y ~ pd.cut(dose, [0, 15, 30])", {"env": {"pd": pd}}, "no value.*'dose' is 0.0"),
        ("y ~ x", {"missing": "dorp"}, "Did you mean 'drop'"),
        ("y ~ x", {"groups": "ID"}, "Did you mean 'id'"),
        ("y ~ x", {"groups": [1, 2]}, "groups has 2 rows"),
        ("y ~ x", {"groups": pd.Series([1, 2])}, "lacks the labels 2, 3"),
        ("y ~ x", {"groups": [None] * N}, "No rows are left.*'groups'"),
        ("y ~ x", {"time": "site"}, "time.*not numbers: 'b'"),
        ("y ~ x", {"time": [np.inf] * N}, "time must be finite"),
        ("y ~ x", {"subset": [False] * N}, "subset selects none"),
        ("y ~ x", {"subset": [0, 1] * 12}, "astype"),
        ("y ~ x", {"subset": [99]}, "not in the data's index: 99"),
    ],
)
def test_bad_values_are_explained(data, formula, options, message):
    with pytest.raises(ValueError, match=message):
        build(formula, data, **options)


@pytest.mark.parametrize("term", ["x", "center(x)", "bs(x, 4)", "x:site"])
def test_infinite_covariate_names_its_column(data, term):
    data.loc[0, "x"] = np.inf
    with pytest.raises(ValueError, match="Column 'x' must be finite, but is inf in 1 row"):
        build(f"y ~ {term}", data)


@pytest.mark.parametrize(
    ("components", "message"),
    [
        ({"lowr": "x"}, "'lowr'. Did you mean 'lower'"),
        ({"group": "id"}, "Did you mean 'groups'"),
        ({"threshold": "x"}, "main formula"),
        ({"lower": True}, "not True"),
        ({"lower": np.ones(N)}, "must be a formula"),
    ],
)
def test_bad_keywords_are_explained(data, components, message):
    with pytest.raises(TypeError, match=message):
        from_formula(
            "y ~ x", data, names=NAMES, components=components, eval_env=patsy.EvalEnvironment([])
        )


def test_new_rows(data):
    data["site"] = pd.Categorical(data.site, ["c", "b", "a"], ordered=True)
    encoder = build("y ~ bs(w, 3)", data, lower="I(site > 'b') + I(~flag)").encoder
    new = pd.DataFrame({"w": [1.5, None], "site": "a", "flag": 0}, index=["p", "q"])
    encoded = encoder.encode(new)
    assert (list(encoded.index), list(encoded.complete)) == (["p", "q"], [True, False])
    assert_array_equal(encoded.designs["lower"], [[1, 1, 1]])
    assert_array_equal(encoder.encode(new.loc["p"]).designs["lower"], [[1, 1, 1]])
    assert encoder.encode(new[1:]).designs["threshold"].shape == (0, 4)
    assert encoder.encode(new[:0]).designs["threshold"].shape == (0, 4)


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ({"x": 1, "site": "z", "k": 1}, "Column 'site' has unknown levels: 'z'"),
        ({"x": 1, "site": "a", "k": 9}, r"C\(k\)' has unknown levels: 9"),
        ({"X": 1, "site": "a", "k": 1}, "column 'x'.*Did you mean 'X'"),
        ({"x": np.inf, "site": "a", "k": 1}, "'x' must be finite"),
        ({"x": "<1", "site": "a", "k": 1}, "'x' must hold numbers.*'<1'"),
        ({"x": [1, 2], "site": ["a"] * 3, "k": 1}, "differ in length"),
    ],
)
def test_bad_new_rows_are_explained(data, new, message):
    with pytest.raises(ValueError, match=message):
        build("y ~ x + site + C(k)", data).encoder.encode(new)


def test_as_frame():
    frame = as_frame(
        {"a": pd.Series([1, 2], ["p", "q"]), "b": pd.Series([4, 3], ["q", "p"]), "c": 5}
    )
    assert frame.to_dict("split") == {
        "index": ["p", "q"],
        "columns": ["a", "b", "c"],
        "data": [[1, 3, 5], [2, 4, 5]],
    }
    with pytest.raises(TypeError, match="named columns"):
        as_frame(np.ones((2, 2)))


@pytest.mark.parametrize("respelt", ["North", "north.", "\uff4eorth"])
def test_respelt_levels_need_c(data, respelt):
    data["v"] = np.resize(["north", "south", respelt], N)
    with pytest.raises(ValueError, match=r"Column 'v' has the levels 'north' and .* C\(v\)"):
        build("y ~ v", data)
    assert len(build("y ~ C(v)", data).encoder.levels["v"]) == 3


def test_accents_are_composed_and_genotypes_keep_their_case(data):
    model = build("y ~ v", data.assign(v=np.resize(["AA", "Aa", "caf\xe9", "cafe\u0301"], N)))
    assert model.encoder.levels["v"] == ["AA", "Aa", "caf\xe9"]


def test_spline_beyond_its_knots_has_a_remedy(data):
    with pytest.raises(ValueError, match="upper_bound="):
        build("y ~ bs(x, 4)", data).encoder.encode({"x": 99})


def test_nested_cells_name_their_column(data):
    with pytest.raises(TypeError, match="'x' must hold one number or label per row"):
        build("y ~ x", data.assign(x=[[1]] * N))
