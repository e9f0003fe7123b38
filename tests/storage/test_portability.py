"""A file does not depend on the versions that wrote it, and a bad one is a clear error."""

import copy
import io
import pickle
import sys
import types

import cloudpickle
import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_index_equal, assert_series_equal
from scipy import interpolate, special, stats

import clmodel as cl
from clmodel._core.curve.compound import BUILT_IN
from clmodel._data.columns import code
from clmodel._data.columns.state import pack, unpack

# ``lambda x: f(x.real)`` as each version of CPython compiles it.
BYTECODE = {
    (3, 10): "74007c006a0183015300",
    (3, 11): "97007401000000000000000000007c006a010000000000000000a6010000ab0100000000000000005300",
    (
        3,
        12,
    ): "9700740100000000000000007c006a02000000000000000000000000000000000000ab010000000000005300",
    (
        3,
        13,
    ): "95005b0100000000000000005500520200000000000000000000000000000000000035010000000000002400",
}


def content(res, **options):
    file = io.BytesIO()
    res.save(file, **options)
    return file.getvalue()


def fit(rows, term, **names):
    environment = patsy.EvalEnvironment([names])
    return cl.CompoundLogit.from_formula(
        f"y ~ z + {term}", rows, lower=0.1, upper=0.9, eval_env=environment
    ).fit()


def modules_imported(file):
    """Open a file, and return it with the modules that any pickle in it asked for."""
    found = set()

    def watch(frame, event, _):
        if event == "call" and frame.f_code.co_name == "find_class":
            found.add(frame.f_locals["module"].partition(".")[0])

    before = sys.getprofile()
    sys.setprofile(watch)
    try:
        return cl.load(file), found
    finally:
        sys.setprofile(before)


def uses_libraries():
    expit, norm, frozen, ref = special.expit, stats.norm, stats.t(3), patsy.Treatment("b")
    table, start = pd.Series({"a": 0.1, "b": 0.2}), pd.Timestamp("2020-01-01", tz="Europe/Paris")

    def f(x):
        assert (ref.reference, start.tz_convert("UTC").hour) == ("b", 23)
        return expit(x) + norm.cdf(x) * table["b"] + frozen.sf(x) ** 2

    return f


@pytest.mark.parametrize(
    ("term", "names"),
    [
        ("bs(x, knots=k, degree=1)", {"k": pd.Series([0.0], index=["middle"])}),
        ("C(site, levels=order)", {"order": pd.Index(["c", "b", "a"])}),
        ("C(site, levels=order)", {"order": pd.Categorical(["c", "b", "a"])}),
        ("C(site, ref)", {"ref": patsy.Treatment("b")}),
        ("expit(x)", {"expit": special.expit}),
        ("norm.cdf(x) + ppf(norm.cdf(x) / 2)", {"norm": stats.norm, "ppf": stats.norm(1, 2).ppf}),
        ("f(x)", {"f": uses_libraries()}),
    ],
)
def test_no_pickles_of_pandas_or_scipy(rising, term, names):
    res = fit(rising, term, **names)
    file = content(res)
    loaded, modules = modules_imported(file)
    assert not modules & {"pandas", "scipy", "patsy"}
    assert ("cloudpickle" in modules) == (term == "f(x)")
    assert not any(word in file for word in (b"pandas.", b"._ufuncs", b"._distn", b"._continuous"))
    for other in (loaded, copy.deepcopy(res)):
        assert_allclose(other.predict(rising), res.fittedvalues)


@pytest.mark.parametrize("frequency", ["Y", "Y-JUN", "Q", "M", "W", "D", "h", "15min"])
def test_periods(rising, frequency):
    periods = pd.period_range("2001-01-01", periods=len(rising), freq=frequency)
    rows = rising.assign(when=periods[rising.arm]).set_axis(periods)
    res = fit(rows, "C(when)")
    loaded = cl.load(content(res))
    assert b"pandas" not in content(res)
    assert_series_equal(loaded.fittedvalues, res.fittedvalues)
    assert_allclose(loaded.predict(rows), res.fittedvalues)


@pytest.mark.parametrize(
    ("text", "old", "new"),
    [("2020", "A-DEC", "Y"), ("2020-01-01 05:00", "H", "h"), ("2020-01-01 05:15", "15T", "15min")],
)
def test_periods_as_older_pandas_named_them(text, old, new):
    assert unpack(("period", text, old)) == pd.Period(text, new)


def test_format_1_finds_a_function_that_scipy_has_moved():
    assert unpack(("pickle", b"cscipy.special._elsewhere\nexpit\n.")) is special.expit


def test_tables_keep_their_types():
    frame = pd.DataFrame(
        {"a": pd.array([1, None], "Int64"), "b": pd.Categorical(["u", "v"]), 3: [0.5, 1.0]},
        index=pd.date_range("2020-01-01", periods=2, tz="Asia/Tokyo", name="day"),
    )
    assert_frame_equal(unpack(pack(frame)), frame, check_freq=False)
    bins = pd.interval_range(0, 3)
    assert_index_equal(unpack(pack(bins)), bins)


def test_another_object_of_scipy_is_pickled_with_its_version():
    tag, pickled, needs = pack(interpolate.CubicSpline([0, 1, 2], [0, 1, 4]))
    assert unpack((tag, pickled, needs))(1.5) == pytest.approx(2.25)
    with pytest.raises(ValueError, match=rf"cannot be rebuilt.*\(scipy {needs['scipy']}\)"):
        unpack((tag, pickled.replace(b"_reconstruct", b"_since_moved"), needs))


def test_bytecode_is_refused_under_another_python(rising, monkeypatch):
    curved = cl.Compound(lambda a, b: b * a**2, ["a", "b"])
    with_code = [
        content(fit(rising, "f(x)", f=lambda x: x**2)),
        content(cl.CompoundLogit.from_formula("y ~ z", rising, compound=curved).fit()),
    ]
    by_name = content(fit(rising, "f(x)", f=np.tanh))
    saved_by = code.python_version()
    monkeypatch.setattr(code, "python_version", lambda: "CPython 3.99")
    for file in with_code:
        with pytest.raises(ValueError, match=rf"bytecode by {saved_by}, which CPython 3\.99"):
            cl.load(file)
    assert cl.load(by_name).converged


@pytest.mark.parametrize("version", BYTECODE)
def test_bytecode_of_format_1_is_recognised_without_a_version(version):
    assert code.is_native(bytes.fromhex(BYTECODE[version])) == (version == sys.version_info[:2])


def test_format_1_bytecode_is_checked_before_it_is_built():
    def double(x):
        return 2 * x

    pickled, own = cloudpickle.dumps(double), double.__code__.co_code
    assert unpack(("pickle", pickled))(2) == 4
    with pytest.raises(ValueError, match="another version of Python"):
        unpack(("pickle", pickled.replace(own, bytes(len(own)))))


def test_a_missing_module_is_named(rising, monkeypatch):
    module = types.ModuleType("assay_tools")
    module.square = np.square
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "assay_tools", module)
        file = content(fit(rising, "tools.square(x)", tools=module))
    with pytest.raises(ValueError, match=r"not installed.*assay_tools"):
        cl.load(file)


def test_no_flipped_bit_changes_the_results(control_deaths_fit):
    file = content(control_deaths_fit, remove_data=True)
    expected = content(cl.load(file))
    places = [*range(80), *range(80, len(file), 97), *range(len(file) - 45, len(file))]
    opened = []
    for place in places:
        for bit in range(8):
            damaged = bytearray(file)
            damaged[place] ^= 1 << bit
            try:
                loaded = cl.load(io.BytesIO(damaged))
            except ValueError as error:
                assert "not a whole file" in str(error) or "damaged" in str(error)
            else:
                assert content(loaded) == expected
                opened.append(place)
    # Only the pickle's own protocol and framing can change without harm.
    assert max(opened, default=0) < 11


def test_damage_is_found_by_pickle_too(control_deaths_fit):
    damaged = bytearray(pickle.dumps(control_deaths_fit))
    damaged[len(damaged) // 2] ^= 1
    with pytest.raises(ValueError, match="changed since it was saved"):
        pickle.loads(damaged)


def test_every_truncation_is_refused(control_deaths_fit):
    file = content(control_deaths_fit, remove_data=True)
    for length in [*range(60), *range(60, len(file), 211), len(file) - 1]:
        with pytest.raises(ValueError, match="not a whole file"):
            cl.load(io.BytesIO(file[:length]))


@pytest.mark.parametrize(
    "other", [[1], {"clmodel": 1}, "clmodel", {"format": 1}, pd.Series([1.0], name="clmodel")]
)
@pytest.mark.parametrize("wrap", [bytes, io.BytesIO])
def test_a_foreign_pickle_is_refused(other, wrap):
    with pytest.raises(ValueError, match=r"not (a )?whole"):
        cl.load(wrap(pickle.dumps(other)))


def test_plain_pickles_of_results_still_load(control_deaths_fit):
    for protocol in range(pickle.HIGHEST_PROTOCOL + 1):
        loaded = cl.load(io.BytesIO(pickle.dumps({"fit": control_deaths_fit}, protocol)))
        assert loaded["fit"].llf == control_deaths_fit.llf


def test_a_copy_of_a_built_in_compound_keeps_its_orientation(rising):
    falling = rising.assign(y=1 - rising.y)
    expected = cl.CompoundLogit.from_formula("y ~ z", falling).fit()
    built_in = BUILT_IN["asymptote"]
    for compound in (copy.deepcopy(built_in), pickle.loads(pickle.dumps(built_in))):
        res = cl.CompoundLogit.from_formula("y ~ z", falling, compound=compound).fit()
        assert res._fit.model.structure.ordered
        assert_series_equal(res.params, expected.params)
