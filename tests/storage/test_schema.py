"""The schema lists every field, and nothing that it does not list is written or read."""

import ast
import copy
import dataclasses
import pickle
from pathlib import Path

import numpy as np
import pytest

import clmodel as cl
from clmodel._data import Covariates, ModelData, Rows
from clmodel._storage.codecs import PLAIN, Record
from clmodel._storage.files import KINDS
from clmodel._storage.payload import format_of, seal, unseal
from clmodel._storage.schema import data as data_schema
from clmodel._storage.schema.kept import KEPT

FORMAT1 = Path(__file__).parents[1] / "saved" / "format1"


def records(codec):
    if isinstance(codec, Record):
        yield codec
    inner = [*getattr(codec, "fields", {}).values(), *getattr(codec, "codecs", {}).values()]
    for item in filter(None, [*inner, getattr(codec, "codec", None)]):
        yield from records(item)


RECORDS = {item.cls.__name__: item for kind in KINDS.values() for item in records(kind.codec)}


def names(cls):
    return {field.name for field in dataclasses.fields(cls)}


def contents(res):
    (payload,) = res.__reduce__()[1]
    return unseal(payload, format_of(payload))


@pytest.fixture
def res(rising):
    return cl.CompoundLogit.from_formula("y ~ center(x)", rising, biomarker="z").fit(penalty="weak")


@pytest.mark.parametrize("name", RECORDS)
def test_every_field_is_listed(name):
    record = RECORDS[name]
    assert set(record.arguments) <= {*record.fields, *record.derived}
    assert set(record.fields) <= {*record.arguments, *record.get}


def test_every_field_of_the_data_is_listed():
    assert {"Fit", "Model", "Structure", "Estimates", "Settings", "About"} <= set(RECORDS)
    assert names(Rows) == {*data_schema.ROWS.always, *data_schema.ROWS.optional}
    saved = {*data_schema.MODEL_DATA.always, *data_schema.MODEL_DATA.optional}
    # The index is worked out from given_index and kept, and all of a model's own rows are complete.
    assert names(Covariates) - saved == {"index", "complete"}
    assert names(ModelData) - saved - set(data_schema.ABOUT.fields) == {"rows", "covariates"}


def test_every_kept_value_is_listed():
    sources = [path.read_text("utf-8") for path in Path(cl.__file__).parent.rglob("*.py")]
    found = {
        node.args[0].value
        for text in sources
        if "kept(" in text
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "kept"
    }
    assert {"notes", "llf"} <= found <= set(KEPT.codecs)


def test_an_unlisted_field_is_not_saved_in_silence(res):
    point = dataclasses.make_dataclass("Point", ["x", "y"])
    with pytest.raises(TypeError, match=r"does not list \['y'\]"):
        Record(point, {"x": PLAIN}).write(point(1, 2))
    other = copy.deepcopy(res)
    other._fit.kept["residuals"] = np.zeros(3)
    with pytest.raises(TypeError, match=r"does not list \['residuals'\]"):
        pickle.dumps(other)


def at(state, path):
    for key in path.split():
        state = state[int(key) if key.isdigit() else key]
    return state


@pytest.mark.parametrize(
    "path",
    [
        *("", "estimates", "estimates candidates", "settings", "settings penalty", "kept"),
        *("model", "model structure", "model structure bases 0", "model about", "model held"),
        *("model held encoder", "model held encoder factors 0", "model held encoder biomarker"),
    ],
)
def test_an_unknown_field_is_refused(res, path):
    saved = contents(res)
    at(saved["state"], path)["novelty"] = 1
    with pytest.raises(ValueError, match=r"does not know: \['novelty'\].*Upgrade"):
        cl.load(seal(saved["kind"], saved["state"]))


@pytest.mark.parametrize(
    ("path", "key"),
    [
        ("", "kind"),
        ("state model", "compound"),
        ("state model structure", "link"),
        ("state model structure", "family"),
        ("state model cov_struct", "kind"),
        ("state model held encoder", "kind"),
        ("state settings", "correlation"),
    ],
)
def test_an_unknown_name_is_refused(res, path, key):
    saved = contents(res)
    at(saved, path)[key] = "novelty"
    with pytest.raises(ValueError, match="does not know: 'novelty'"):
        cl.load(seal(saved["kind"], saved["state"]))


def test_only_format_1_may_lack_the_link(res):
    saved = contents(res)
    del saved["state"]["model"]["structure"]["link"]
    with pytest.raises(ValueError, match=r"lacks \['link'\]"):
        cl.load(seal(saved["kind"], saved["state"]))
    old = cl.load(FORMAT1 / "stateful.pickle")._fit
    assert (old.model.structure.link.name, old.model.structure.family.name) == ("logit", "binomial")
    assert (old.use_t, old.model.about.size_columns) == (False, ())


def test_the_fields_that_format_1_lacked_are_saved(control_deaths_fit):
    res = control_deaths_fit
    fit = dataclasses.replace(res._fit, use_t=True, kept={"profile_ends": [[0.0, np.inf]]})
    loaded = copy.deepcopy(type(res)(res.model, fit))._fit
    assert loaded.use_t
    assert loaded.kept["profile_ends"] == [[0.0, np.inf]]
    assert loaded.model.about == fit.model.about
    assert loaded.model.about.size_columns


@pytest.mark.parametrize(("name", "stays"), [("stateful", False), ("without_data", True)])
def test_format_1_notes_are_written_again_if_the_rows_are_there(name, stays):
    class Opener(pickle.Unpickler):
        def find_class(self, module, name):
            return pickle.loads

    with (FORMAT1 / f"{name}.pickle").open("rb") as file:
        saved = Opener(file).load()
    saved["state"]["kept"]["notes"] = ["Old advice."]
    assert (cl.load(pickle.dumps(saved, 4)).notes == ["Old advice."]) == stays


@pytest.mark.parametrize(
    "options",
    [
        {"offset": "x", "freq_weights": "w"},
        {"sampling_weights": "w", "strata": "site", "groups": "g", "subset": np.arange(900) < 800},
    ],
)
def test_every_value_of_a_row_is_saved(rising, options):
    data = rising.assign(w=1 + rising.arm)
    model = cl.CompoundLogit.from_formula("y ~ z", data, **options)
    before, after = model._record, copy.deepcopy(model)._record
    for name in names(Rows):
        np.testing.assert_array_equal(*(getattr(x.data.rows, name) for x in (before, after)))
    np.testing.assert_array_equal(*(x.data.covariates.offset for x in (before, after)))
    assert after.about == before.about
