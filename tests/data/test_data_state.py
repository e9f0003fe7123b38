import copy
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import patsy
import pytest
from model_data import from_arrays, from_formula
from numpy.testing import assert_array_equal

from clmodel._data import Encoder, ModelData

N = 60
NAMES = ["threshold", "lower", "upper"]


def leaves(state):
    if type(state) is dict:
        state = [*state, *state.values()]
    if type(state) in (list, tuple):
        return [leaf for item in state for leaf in leaves(item)]
    return [state]


def assert_plain(state):
    for leaf in leaves(state):
        if type(leaf) is np.ndarray:
            assert leaf.dtype.kind != "O"
            assert leaf.dtype.itemsize <= 8
        else:
            assert type(leaf) in (type(None), bool, int, float, str, bytes)
    assert not any(word in pickle.dumps(state) for word in (b"pandas", b"patsy", b"clmodel"))


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"y": np.arange(N) % 2, "x": rng.normal(size=N), "w": rng.uniform(1, 2, N)}
    )
    frame["site"] = np.resize(["a", "b", "c"], N)
    frame["band"] = pd.cut(frame.w, [1, 1.5, 2])
    frame["day"] = pd.to_datetime(np.resize(["2020-01-01", "2020-02-01"], N))
    frame.loc[0, "x"] = np.nan
    return frame


@pytest.fixture(scope="module")
def model(data):
    namespace = {
        "numeric": np,
        "shift": lambda values: values + 1,
        "order": ["c", "a", "b"],
        "inner": np.array([0.1]),
        "center": patsy.center,
        "unrelated": data,
    }
    return from_formula(
        "y ~ bs(x, knots=inner) + standardize(w) + C(site, Sum, levels=order)",
        data,
        names=NAMES,
        components={
            "lower": "te(cr(x, 3), cc(w, 3), constraints='center') + band",
            "upper": "center(shift(x)) + C(day)",
        },
        biomarker="numeric.log(w)",
        groups="site",
        eval_env=patsy.EvalEnvironment([namespace]),
    )


def test_state_is_plain_and_the_encoder_holds_no_rows(model):
    assert_plain(model.to_state())
    stored = leaves(model.encoder.to_state())
    assert max(np.size(leaf) for leaf in stored) < N / 4
    assert sum(type(leaf) is bytes for leaf in stored) == 1


@pytest.mark.parametrize(
    "clone",
    [copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m)), lambda m: m.from_state(m.to_state())],
)
def test_round_trip(model, data, clone):
    restored, encoder = clone(model), clone(model.encoder)
    pd.testing.assert_frame_equal(restored.frame, model.frame)
    assert_array_equal(restored.rows.groups, model.rows.groups)
    assert_array_equal(restored.align(data.w[::-1], "folds"), data.w[1:])
    for name in ("columns", "fixed", "biomarker", "terms", "variables", "levels"):
        assert getattr(encoder, name) == getattr(model.encoder, name)
    for covariates in (restored.covariates, encoder.encode(data), encoder.encode(restored.frame)):
        for name, design in model.covariates.designs.items():
            assert_array_equal(covariates.designs[name], design)


def test_fresh_process_encodes(model, data):
    script = (
        "import pickle, sys; from clmodel._data import Encoder;"
        "state, new = pickle.load(sys.stdin.buffer);"
        "pickle.dump(Encoder.from_state(state).encode(new).designs, sys.stdout.buffer)"
    )
    given = pickle.dumps((model.encoder.to_state(), data[1:4]))
    run = subprocess.run(
        [sys.executable, "-c", script], input=given, capture_output=True, check=True
    )
    designs = pickle.loads(run.stdout)
    for name, design in model.covariates.designs.items():
        np.testing.assert_allclose(designs[name], design[:3], atol=1e-14)


@pytest.mark.parametrize(
    "index",
    [
        None,
        pd.RangeIndex(10, 18, 2, name="row"),
        pd.Index(list("aabc")),
        pd.Index([1, "a", 2.5, (1, 2)]),
        pd.CategoricalIndex(list("abca")),
        pd.date_range("2020-03-28", periods=4, tz="Europe/Paris"),
        pd.date_range("2020-03-28", periods=4, tz="+02:00"),
        pd.period_range("2020-01", periods=4, freq="M"),
        pd.MultiIndex.from_product([["a", "b"], [1, 2]], names=["id", "visit"]),
    ],
)
def test_array_model_keeps_its_index(index):
    x = np.array([1, np.nan, 3, 4])
    exog = x if index is None else pd.Series(x, index, name="x")
    model = from_arrays([0, 1, 1, 0], exog, names=NAMES, components={"lower": 0})
    assert_plain(model.to_state())
    restored = ModelData.from_state(model.to_state())
    pd.testing.assert_frame_equal(restored.frame, model.frame, check_freq=False)
    assert restored.covariates.designs["upper"].strides == (0, 0)
    assert Encoder.from_state(model.encoder.to_state()).fixed == {"lower": 0}
