import numpy as np
import pandas as pd
import patsy
import pytest
from model_data import from_arrays, from_formula
from numpy.testing import assert_array_equal


def by_formula(y, **options):
    data = {"y": y, "x": np.arange(len(y))}
    environment = patsy.EvalEnvironment([])
    return from_formula("y ~ x", data, names=["p"], components={}, eval_env=environment, **options)


def by_arrays(y, **options):
    return from_arrays(y, np.arange(len(y)), names=["p"], components={}, **options)


@pytest.fixture(params=[by_formula, by_arrays])
def build(request):
    return request.param


@pytest.mark.parametrize(
    ("y", "event", "expected", "label"),
    [
        ([1, 0, 1], None, [1, 0, 1], "1"),
        ([True, False], None, [1, 0], "True"),
        ([True, None, False], None, [1, 0], "True"),
        (pd.array([True, None, False], "boolean"), None, [1, 0], "True"),
        (pd.array([1, None, 0], "Int8"), None, [1, 0], "1"),
        (np.ma.array([1, 7, 0], mask=[0, 1, 0]), None, [1, 0], "1"),
        (pd.Categorical([1, 0], [1, 0, 9]), None, [1, 0], "1"),
        (pd.Categorical(["yes", "no"], ["yes", "no"]), None, [1, 0], "yes"),
        ([" Yes", "NO ", "", np.nan, "yes"], None, [1, 0, 1], "yes"),
        (np.array([b"TRUE", b"false"]), None, [1, 0], "True"),
        (["1", " 0", "1.0"], None, [1, 0, 1], "1"),
        ([0, 0], None, [0, 0], "1"),
        (["no", "No"], None, [0, 0], "yes"),
        ([1, 1], None, [1, 1], "1"),
        ([1, 2], 2, [0, 1], "2"),
        ([1.0, 2.0], "1", [1, 0], "1"),
        ([1, 0], 0, [0, 1], "0"),
        ([True, False], False, [0, 1], "False"),
        (["Dead ", "alive", "dead"], "dead", [1, 0, 1], "dead"),
        (pd.Categorical(["alive"] * 2, ["alive", "dead"]), "dead", [0, 0], "dead"),
    ],
)
def test_binary_codings(build, y, event, expected, label):
    model = build(y, event=event)
    assert_array_equal(model.rows.successes, np.array(expected, float), strict=True)
    assert (model.event, model.rows.trials, model.response) == (label, None, "y")


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([1, 2], {}, "values 1, 2.*event=2"),
        (["dead", "alive"], {}, "event='dead'"),
        (["dead", "alive"], {"event": "died"}, "never equals event='died'"),
        (["alive", "alive"], {"event": "dead"}, "never equals"),
        (["yes", "no", "maybe"], {}, "3 values.*Recode 'maybe'"),
        (["a", "b", "c"], {"event": "a"}, "3 values"),
        ([0, 1, 2], {}, "give trials="),
        ([0, 1, np.inf], {}, "inf"),
        ([0, 0.5, 1], {}, r"proportions \(0.5\)"),
        ([0.25, 1], {"trials": 4}, "0.25.*number of successes"),
        ([5, 1], {"trials": [4, 4]}, "more successes than trials in 1 row: 5 of 4"),
        ([-1, 1], {"trials": 4}, "not negative.*-1"),
        ([1, 1], {"trials": [2.5, 3]}, "trials must hold whole counts, but has 2.5"),
        ([1, 1], {"trials": ["2", "many"]}, "trials must hold numbers.*'many'"),
        ([0, 0], {"trials": 0}, "every row has 0 trials"),
        ([0, 2], {"trials": 2, "event": 2}, "holds counts"),
        ([], {}, "no rows"),
    ],
)
def test_bad_responses_are_explained(build, y, options, message):
    with pytest.raises(ValueError, match=message):
        build(y, **options)


def test_rows_without_trials_are_dropped(build):
    model = build([2, 0, 0.07 * 100, 1], trials=[3, 0, 100, None], groups=list("cabd"))
    assert (list(model.rows.successes), list(model.rows.trials)) == ([2, 7], [3, 100])
    assert (list(model.kept), model.n_dropped, model.event) == ([0, 2], 2, None)
    assert list(model.rows.groups) == [1, 0]


def test_two_columns_are_successes_and_failures():
    data = pd.DataFrame({"dead": [1, 0, 4], "alive": [2, 0, 0], "x": [1, 2, 3], "s": list("abc")})
    shared = {"names": ["p"], "components": {}}
    formula = from_formula("dead + alive ~ s", data, eval_env=patsy.EvalEnvironment([]), **shared)
    for model in (formula, from_arrays(data[["dead", "alive"]], data.x, **shared)):
        assert (list(model.rows.successes), list(model.rows.trials)) == ([1, 4], [3, 4])
        assert model.response == "dead + alive"
    assert formula.encoder.levels == {"s": ["a", "c"]}
    with pytest.raises(ValueError, match="leave out trials="):
        by_arrays(np.ones((3, 2)), trials=2)
    with pytest.raises(ValueError, match="has 3 columns"):
        by_arrays(np.ones((3, 3)))
