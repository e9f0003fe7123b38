import copy
import io
import json
import os
import pickle
import pickletools
import stat
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from saved.make import figures, write

import clmodel as cl
from clmodel._storage.schema import FORMAT

model = cl.CompoundLogit.from_formula
SAVED = Path(__file__).parents[1] / "saved"
# The step and flat fits of format 1 have a test of their own.
FILES = [
    path.with_suffix(".pickle")
    for path in sorted(SAVED.glob("format*/*.json"))
    if "new" in json.loads(path.read_text())
]


@pytest.fixture(params=["logit", "gee"])
def res(request, rising):
    options = {"biomarker": "z", "upper": "site", "groups": "g"}
    cls = cl.CompoundGEE if request.param == "gee" else cl.CompoundLogit
    return cls.from_formula("y ~ center(x)", data=rising, **options).fit()


def content(res, **options):
    file = io.BytesIO()
    res.save(file, **options)
    return file.getvalue()


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_files_of_every_format_open(path):
    check_file(path)


def test_files_written_now_open(tmp_path):
    assert len(FILES) >= 9
    write(tmp_path)
    paths = list(tmp_path.glob("*.pickle"))
    assert len(paths) >= 23
    for path in paths:
        check_file(path)


def check_file(path):
    res, expected = cl.load(path), json.loads(path.with_suffix(".json").read_text())
    for name, found in figures(res, expected["new"]).items():
        if name in ("class", "status", "names"):
            assert found == expected[name]
        else:
            assert_allclose(found, expected[name], rtol=1e-7, atol=1e-12, err_msg=name)
    if expected["class"] == "ForEachResults":
        return
    assert expected.get("status", "HardThreshold") in str(res.summary())
    if "kept" in expected:
        assert_allclose(res.conf_int(), expected["kept"]["ends"], rtol=1e-7)
        assert res.notes == expected["kept"]["notes"]
    if expected["has_data"] and "status" not in expected:
        assert res.profile().max() == pytest.approx(res.llf)
    elif expected["has_data"] and "deviance" in expected:
        weights = res._fit.model.data.rows.weights
        weighted = res.resid_deviance**2 * (1 if weights is None else weights)
        assert weighted.sum() == pytest.approx(expected["deviance"])


def test_round_trips(res, rising, tmp_path):
    res.save(tmp_path / "fit")
    copies = [cl.load(str(tmp_path / "fit")), pickle.loads(pickle.dumps(res)), copy.deepcopy(res)]
    for other in [*copies, cl.load(content(res))]:
        assert type(other) is type(res)
        assert str(other.summary()) == str(res.summary())
        for new in (None, rising.iloc[:3]):
            assert_frame_equal(*(x.get_prediction(new).summary_frame() for x in (other, res)))
        assert not np.shares_memory(other.model.endog, res.model.endog)
    assert_frame_equal(copy.deepcopy(res.model).fit().summary_frame(), res.summary_frame())
    assert_frame_equal(*(x.conf_int(cols=[1], method="profile") for x in (copies[0], res)))


def test_a_fresh_process(rising, tmp_path):
    power = 2

    def squash(x):
        return np.tanh(x / power)

    knots = [0.0]  # noqa: F841 (the formula uses it)
    curved = cl.Compound(lambda t, a, b: a + (b - a) * t**power, ["t", "a", "b"])
    res = model(
        "y ~ standardize(z) + squash(center(x))",
        rising,
        compound=curved,
        b="bs(x, knots=knots, degree=1) + C(site, Sum)",
    ).fit(penalty=0.5)
    res.save(tmp_path / "fit", remove_data=True)
    new = rising.iloc[:4]
    new.to_csv(tmp_path / "new.csv")
    code = (
        "import pickle, sys, pandas as pd;"
        "res = pickle.loads(open(sys.argv[1], 'rb').read());"
        "print(res.get_prediction(pd.read_csv(sys.argv[2])).summary_frame().values.tolist())"
    )
    command = [sys.executable, "-c", code, tmp_path / "fit", tmp_path / "new.csv"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=SAVED.parents[1])
    assert done.returncode == 0, done.stderr
    assert_allclose(json.loads(done.stdout), res.get_prediction(new).summary_frame(), rtol=1e-8)


def test_a_file_names_only_the_public_loader(res):
    class Strict(pickle.Unpickler):
        def find_class(self, module, name):
            assert (module, name) == ("clmodel", "load")
            return lambda payload: payload

    payload = Strict(io.BytesIO(content(res))).load()
    assert not [op for op, _, _ in pickletools.genops(payload) if "GLOBAL" in op.name]
    assert b"clmodel" not in payload
    assert b"cloudpickle" not in payload


def test_a_newer_format_is_refused():
    with pytest.raises(ValueError, match="Upgrade clmodel"):
        cl.load(pickle.dumps({"format": FORMAT + 1}))


def test_no_rows_are_left(rising):
    data = rising.set_axis([f"patient{i}" for i in rising.index]).assign(note="private")
    data["g"] = "ward" + data.g.astype(str)

    def fit(rows):
        return model("y ~ center(x)", rows, biomarker="z", upper="site", groups="g").fit()

    res = fit(data)
    whole, bare = content(res), content(res, remove_data=True)
    values = np.r_[data.z, data.x]
    assert all(x.tobytes() in whole for x in values[:5])
    assert not any(x.tobytes() in bare or x.tobytes()[::-1] in bare for x in values)
    assert not any(word in bare for word in (b"patient", b"ward", b"private"))
    assert len(content(fit(pd.concat([data] * 4)), remove_data=True)) < len(bare) + 900
    assert len(res.fittedvalues) == 900  # saving took nothing from the results in hand


def test_what_works_without_the_data(res, rising):
    bare, new = cl.load(content(res, remove_data=True)), rising.iloc[:3]
    assert str(bare.summary()) == str(res.summary())
    for use in (
        lambda x: x.wald_test_terms().table,
        lambda x: x.t_test_pairwise("site").result_frame,
        lambda x: x.get_prediction(new).summary_frame(simultaneous=True),
        lambda x: x.asymptotes({"site": ["a", "c"]}),
        lambda x: x.threshold({"x": [0, 1]}),
        lambda x: x.biomarker_level(absolute=0.5, at={"x": [0], "site": ["b"]}),
        lambda x: x.odds_ratios(),
        lambda x: x.delta_method(lambda params: np.exp(params["log_slope.Intercept"])),
    ):
        assert_frame_equal(use(bare), use(res))
    for use in (bare.predict, bare.simulate, bare.model.fit, lambda: bare.resid_pearson):
        with pytest.raises(ValueError, match="removed"):
            use()
    assert_frame_equal(copy.deepcopy(bare).summary_frame(), res.summary_frame())


def test_remove_data_spares_the_model(res):
    made, expected = res.model, res.summary_frame()
    res.remove_data()
    res.remove_data()
    assert len(pickle.dumps(res)) < 15_000
    assert_frame_equal(made.fit().summary_frame(), expected)


@pytest.mark.parametrize(
    "term", ["I((day - start).dt.days)", "I(site == 'a')", "I(site.str.len())", "flag", "C(day)"]
)
def test_variables_that_are_not_numbers(rising, term):
    start = pd.Timestamp("2020-01-01")
    data = rising.assign(
        day=start + pd.to_timedelta(rising.arm, "D"),
        site=rising.site.replace("c", "cc"),
        flag=rising.arm == 1,
    )
    res = model("y ~ z", data, upper=term).fit()
    assert_allclose(cl.load(content(res, remove_data=True)).predict(data), res.fittedvalues)


def test_a_failed_save_leaves_the_old_file(rising, rising_fit, tmp_path, monkeypatch):
    path, lock = tmp_path / "fit", threading.Lock()
    path.write_bytes(b"old")

    def guarded(x):
        with lock:
            return x

    with pytest.raises(TypeError, match=r"guarded.*cannot be saved"):
        model("y ~ guarded(z)", rising).fit().save(path)

    def full(_):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        rising_fit.save(path)
    assert path.read_bytes() == b"old"
    assert list(tmp_path.iterdir()) == [path]
    with pytest.raises(FileNotFoundError, match="no directory"):
        rising_fit.save(tmp_path / "absent" / "fit")


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")
def test_saving_keeps_links_modes_and_pipes(control_deaths_fit, tmp_path):
    res = control_deaths_fit
    path, link, pipe = tmp_path / ("f" * 250), tmp_path / "link", tmp_path / "pipe"
    path.touch(0o600)
    link.symlink_to(path)
    res.save(link)
    assert link.is_symlink()
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    os.mkfifo(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        res.save(pipe)
        assert pipe.is_fifo()
        assert cl.load(reader).llf == cl.load(path).llf == res.llf


def test_other_files_are_refused(rising_fit, tmp_path):
    for data in (b"", b"y,z\n1,2\n", pickle.dumps([1]), content(rising_fit)[:-40]):
        (tmp_path / "fit").write_bytes(data)
        with pytest.raises(ValueError, match="not a whole file"):
            cl.load(tmp_path / "fit")


@pytest.mark.parametrize("model_class", [cl.CompoundLogit, cl.HardThreshold])
def test_remove_data_refuses_a_function_that_holds_the_data(model_class, tmp_path):
    table = cl.datasets.load_nhanes_diabetes()

    def centred(x):
        return x - table.hba1c.mean()

    res = model_class.from_formula("diabetes ~ centred(hba1c)", table).fit()
    with pytest.raises(ValueError, match=r"'centred'.*'table' \(DataFrame\)"):
        res.save(tmp_path / "fit.pickle", remove_data=True)
    assert not list(tmp_path.iterdir())
