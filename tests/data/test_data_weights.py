import copy

import numpy as np
import pandas as pd
import pytest
from model_data import from_arrays, from_formula
from numpy.testing import assert_allclose, assert_array_equal


@pytest.fixture
def data():
    i = np.arange(60)
    return pd.DataFrame(
        {
            "y": (i * 7 % 5 < 2).astype(int),
            "x": np.where(i % 11 == 0, np.nan, i % 7),
            "s": i // 15,
            "u": i // 5 % 3,
            "w": np.where(i % 13 == 5, 0, 1 + i * 3 % 8),
            "t": 1.0 + i,
        }
    )


def standard_error_of_total(rows):
    totals = np.bincount(rows.units, rows.sampling_weights * rows.successes)
    variance = 0
    for h, size in enumerate(rows.units_per_stratum):
        seen = totals[np.unique(rows.units[rows.strata == h])]
        variance += size * np.var(np.pad(seen, (0, size - len(seen))), ddof=1)
    return np.sqrt(variance)


# By R's survey: D = subset(svydesign(ids, strata, weights = ~w, nest = TRUE), keep & !is.na(x)),
# then SE(svytotal(~y, D)) and degf(D).
@pytest.mark.parametrize(
    ("groups", "strata", "error", "df"),
    [
        ("u", "s", 14.9331845231, 4),
        ("u", None, 10.4403065089, 2),
        (None, "s", 12.632158508, 25),
        (None, None, 12.77908779, 27),
    ],
)
def test_a_subgroup_keeps_the_whole_design(data, groups, strata, error, df):
    keep = ~((data.s == 1) & (data.u > 0)) & (data.s != 3)
    options = {"sampling_weights": "w", "groups": groups, "strata": strata}
    shuffled = data.sample(frac=1, random_state=0)
    by_subset = from_formula("y ~ x", shuffled, subset=keep, **options)
    by_zeros = from_formula("y ~ x", data.assign(w=data.w * keep), **options)
    columns = {key: None if name is None else data[name] for key, name in options.items()}
    by_gaps = from_arrays(data.y.where(keep), data.x, **columns)
    for model in (by_subset, by_zeros, by_gaps, copy.deepcopy(by_subset)):
        assert_allclose(standard_error_of_total(model.rows), error, rtol=1e-10)
        assert model.rows.design_df == df
        assert_array_equal(model.rows.groups, model.rows.units if groups else None)


def test_a_stratum_with_one_unit_is_named(data):
    data["u"] = data.u.mask(data.s == 2, 0)
    data["s"] = data.s.map(dict(enumerate(["north", "east", "south", "west"])))
    options = {"sampling_weights": "w", "groups": "u", "strata": "s"}
    with pytest.raises(ValueError, match=r"only one sampling unit.*: 'south'\. Merge"):
        from_formula("y ~ x", data, **options)
    model = from_formula("y ~ x", data, subset=data.s != "south", **options)
    assert list(model.rows.units_per_stratum) == [3, 3, 3]


@pytest.mark.parametrize("column", ["w", "u", "s"])
def test_the_design_must_be_known_for_fitted_rows_only(data, column):
    options = {"sampling_weights": "w", "groups": "u", "strata": "s"}
    unfitted = data.assign(**{column: data[column].where(data.x.notna())})
    expected = standard_error_of_total(from_formula("y ~ x", data, **options).rows)
    assert standard_error_of_total(from_formula("y ~ x", unfitted, **options).rows) == expected
    with pytest.raises(ValueError, match=f"missing in rows that would be fitted: '{column}'"):
        from_formula("y ~ 1", unfitted, **options)


@pytest.mark.parametrize("option", ["freq_weights", "sampling_weights"])
def test_rows_of_weight_zero_are_as_if_absent(data, option):
    data = data.dropna()
    zero = data.w == 0
    data = data.assign(y=data.y.mask(zero, 7), x=data.x.mask(zero), u=data.u.mask(zero, 9))
    model = from_formula("y ~ x + C(u)", data, missing="raise", **{option: "w"})
    absent = from_formula("y ~ x + C(u)", data[~zero], **{option: "w"})
    assert model.describe() == absent.describe()
    assert_array_equal(model.covariates.designs["p"], absent.covariates.designs["p"])
    assert_array_equal(model.covariates.index, absent.covariates.index)
    assert_array_equal(getattr(model.rows, option), data.w[~zero])


def test_a_missing_frequency_drops_its_row():
    model = from_arrays([1, 2, 3], [1, 2, 3], trials=5, freq_weights=[2, None, 4])
    about = model.describe()
    assert (list(model.rows.freq_weights), about.n_dropped, about.n_trials) == ([2, 4], 1, 30)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"freq_weights": [1, 2, -1]}, "freq_weights must be finite and not negative.*-1"),
        ({"freq_weights": [1, 2, 0.5]}, "whole counts.*sampling_weights="),
        ({"freq_weights": [0, 0, 0]}, "freq_weights is 0 in every row"),
        ({"sampling_weights": [0, 0, 0]}, "sampling_weights is 0 in every row"),
        ({"sampling_weights": [1, 2, np.inf]}, "sampling_weights must be finite.*inf"),
        ({"sampling_weights": [1, 2, "a"]}, "sampling_weights must hold numbers"),
        ({"sampling_weights": [1, 2, 3], "groups": [1, 1, 1]}, "only one sampling unit"),
        ({"sampling_weights": [1, 2, 3], "freq_weights": [1, 2, 3]}, "cannot be combined"),
        ({"strata": [1, 1, 2]}, "needs sampling_weights="),
        ({"offset": [0, 1, -np.inf]}, "offset.* must be finite.*-inf"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(ValueError, match=message):
        from_arrays([0, 1, 1], [1, 2, 3], **options)
    with pytest.raises(ValueError, match=message):
        from_formula("y ~ x", {"y": [0, 1, 1], "x": [1, 2, 3]}, **options)


@pytest.mark.parametrize(
    ("offset", "variable", "function"),
    [("np.log(t) - 1", "t", lambda t: np.log(t) - 1), ("t", "t", abs), ("log t", "log t", abs)],
)
def test_an_offset_by_name_is_evaluated_for_new_rows(data, offset, variable, function):
    data[variable] = data.t.mask(data.index == 1)
    model = copy.deepcopy(from_formula("y ~ x", data, offset=offset))
    assert_array_equal(model.rows.offset, function(data.dropna()[variable]))
    assert_array_equal(model.encoder.encode(model.frame).offset, model.covariates.offset)
    assert model.encoder.variables["offset"] == [variable]
    new = model.encoder.encode({"x": 1, variable: [2, np.nan, 3]})
    assert_array_equal(new.offset, function(np.array([2, 3])))
    assert list(new.complete) == [True, False, True]


def test_an_array_offset_must_be_given_for_new_rows(data):
    by_arrays = from_arrays(data.y, data[["x"]], offset=data.t[::-1])
    for model in map(copy.deepcopy, [from_formula("y ~ x", data, offset=data.t[::-1]), by_arrays]):
        assert_array_equal(model.rows.offset, data.dropna().t)
        assert_array_equal(model.encoder.encode(model.frame).offset, model.rows.offset)
        assert list(model.encoder.encode({"x": [1, 2], "offset": 5}).offset) == [5, 5]
        with pytest.raises(ValueError, match=r"given as an array.*named 'offset'"):
            model.encoder.encode({"x": [1, 2]})
    assert list(by_arrays.encoder.encode({"exog": [1, 2], "offset": 5}).offset) == [5, 5]
    with pytest.raises(ValueError, match="given as an array"):
        by_arrays.encoder.encode(np.ones((2, 1)))


def test_another_column_named_offset_is_not_taken_for_the_array(data):
    data["offset"] = 0.0
    with pytest.raises(ValueError, match="named 'offset_'"):
        from_formula("y ~ x", data, offset=data.t).encoder.encode(data)
    assert from_formula("y ~ x", data, offset=data["offset"]).encoder.offset == "offset"


def test_states_omit_unused_options(data):
    optional = {"offset", "freq_weights", "sampling_weights", "strata", "units", "zones"}
    for model in (from_formula("y ~ x", data), from_arrays(data.y, data.x)):
        assert not optional & {*model.to_state(), *model.encoder.to_state()}
