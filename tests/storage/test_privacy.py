"""A file without data holds none of the values planted in the rows, or is refused."""

import collections
import dataclasses
import functools
import io
import pickle
import struct
import types
import warnings

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import interpolate, special, stats

import clmodel as cl

N = 240


def make_rows():
    rng = np.random.default_rng(3)
    x, person = rng.normal(size=N), np.arange(N) // 2
    rows = pd.DataFrame(
        {
            "y": rng.binomial(1, 0.15 + 0.7 * special.expit(4 * x)),
            "x": x,
            "weight": rng.uniform(50, 90, N),
            "pid": [f"patient{7000 + i}" for i in person],
            "number": 917_000_003 + 7 * person**2,
            "born": pd.Timestamp("1961-03-04") + pd.to_timedelta(37 * person, "D"),
            "ward": [f"ward{i // 40}" for i in range(N)],
            "site": np.resize(["a", "b", "c"], N),
        },
        index=[f"row{i}" for i in range(N)],
    )
    grade = pd.Categorical(rows.site, ["c", "a", "b"], ordered=True)
    return rows.assign(coded=rows.pid.astype("category"), grade=grade)


ROWS = make_rows()


def planted():
    """Yield each planted value in every form that a file could give it."""
    yield from (b"patient", b"ward0", b"ward5", b"row1", b"row2")
    for value in (*ROWS.x, *ROWS.weight, *ROWS.number.astype(float)):
        yield from (struct.pack("<d", value), struct.pack(">d", value), repr(value)[:10].encode())
    yield from (struct.pack("<i", value) for value in ROWS.number)
    for day in ROWS.born:
        yield day.date().isoformat().encode()
        yield from (struct.pack("<q", day.value // unit) for unit in (1, 1000) if day.value)


PLANTED = set(planted())


def leaks(file):
    return [value for value in PLANTED if value in file]


def fit(term, names=(), cls=cl.CompoundLogit, **options):
    environment = patsy.EvalEnvironment([{"np": np, "pd": pd, **dict(names)}])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if cls is cl.HardThreshold:
            options = {"upper": term}
        else:
            options = {"lower": 0.15, "upper": term, **options}
        made = cls.from_formula("y ~ 1", data=ROWS, biomarker="x", eval_env=environment, **options)
        # The penalty keeps the fit off its limits, where saving would work out profile intervals.
        return made.fit() if cls is cl.HardThreshold else made.fit(penalty="weak")


def content(res, remove_data=True):
    file = io.BytesIO()
    res.save(file, remove_data=remove_data)
    return file.getvalue()


def test_the_search_finds_each_kind_of_value():
    res = fit("I(pid.str.endswith('1')) + I(number % 2) + born.dt.month + weight")
    found = leaks(content(res, remove_data=False))
    assert {b"patient", b"row1", struct.pack("<i", ROWS.number.iloc[0])} <= set(found)
    assert struct.pack("<d", ROWS.weight.iloc[0]) in found
    assert {struct.pack("<q", ROWS.born.iloc[0].value // unit) for unit in (1, 1000)} & set(found)


class Shift:
    """A stateful transform that remembers one number."""

    def memorize_chunk(self, x):
        self.by = x.mean()

    def memorize_finish(self):
        pass

    def transform(self, x):
        return (x - self.by) / 10


class Remember(Shift):
    def memorize_chunk(self, x):
        self.by, self.seen = x.mean(), list(x[:3])


def scaled():
    middle, edges, units = ROWS.weight.mean(), [60, 75.5], {"kg": 10.0}
    return lambda w: (w - middle) / units["kg"] + np.digitize(w, edges)


@dataclasses.dataclass
class Scale:
    by: float

    def __call__(self, w):
        return w / self.by


KEPT = {
    "I(pid.str.endswith('1'))": {},
    "I(coded.str.endswith('1'))": {},
    "C(pid.str[-1].astype(int) % 3)": {},
    "I(number % 2)": {},
    "I((born - start).dt.days / 1000)": {"start": pd.Timestamp("1950-01-01")},
    "I(ward.str[-1] > '2')": {},
    "I(grade > 'a')": {},
    "center(weight) + C(site, ref)": {"ref": patsy.Treatment("b")},
    "C(site, levels=order)": {"order": ROWS.site.iloc[10:].drop_duplicates()},
    "site.map(codes)": {"codes": {"a": 0.0, "b": 0.731, "c": 2.0, "d": 3.0}},
    "site.isin(north)": {"north": ["a", "c"]},
    "pd.cut(weight, edges)": {"edges": np.array([0, 61.2345, 77.1234, 100])},
    "bs(weight, knots=k, degree=1, lower_bound=0, upper_bound=99)": {
        "k": ROWS.weight.quantile([0.5])
    },
    "I(weight / means['weight'])": {"means": ROWS[["x", "weight", "number"]].mean()},
    "I(weight / setup['by'])": {"setup": {"by": 50, "ids": list(ROWS.pid[:9])}},
    "f(weight)": {"f": scaled()},
    "g(weight)": {"g": Scale(50.0)},
    "h(weight)": {"h": np.vectorize(lambda w: w / 50)},
    "shift(weight)": {"shift": patsy.stateful_transform(Shift)},
    "expit(weight - 70) + cdf(weight)": {"expit": special.expit, "cdf": stats.norm(60, 9).cdf},
}


@pytest.mark.parametrize("term", KEPT)
def test_nothing_planted_is_left_and_the_results_work(term):
    res = fit(term, KEPT[term], groups="ward")
    file = content(res)
    assert leaks(file) == []
    loaded = cl.load(content(cl.load(file)))
    assert_allclose(loaded.predict(ROWS), res.fittedvalues, rtol=1e-9)
    assert_frame_equal(loaded.threshold(method="delta"), res.threshold(method="delta"))


@pytest.mark.parametrize("cls", [cl.CompoundGEE, cl.HardThreshold])
def test_other_classes(cls):
    res = fit("I(pid.str.endswith('1')) + I(number % 2)", cls=cls, groups="ward")
    # A hard threshold's estimate is the gap between two neighbouring values.
    allowed = {struct.pack(f"{order}d", x) for order in "<>" for x in ROWS.x}
    found = set(leaks(content(res)))
    assert not (found - allowed if cls is cl.HardThreshold else found)
    assert len(found) <= 6
    with pytest.raises(ValueError, match="'lookup'"):
        content(fit("pid.map(lookup)", {"lookup": LOOKUP}, cls=cls, groups="ward"))


def test_mixed_models():
    def fit_with(term):
        options = {"biomarker": "x", "lower": 0.15, "upper": 0.85, "random": {"threshold": term}}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cl.FitWarning)
            return cl.CompoundMixed.from_formula("y ~ I(number % 2)", "ward", ROWS, **options).fit()

    res = fit_with("0 + I(1.0 * (pid.str[-1] < '5'))")
    assert leaks(content(res)) == []
    assert b"ward0" in content(res, remove_data=False)
    loaded = cl.load(content(res))
    assert_allclose(loaded.predict(ROWS, marginal=True), res.predict(ROWS, marginal=True))
    with pytest.raises(ValueError, match="'LOOKUP'"):
        content(fit_with("0 + pid.map(LOOKUP)"))


def test_one_fit_for_each_group():
    rows = ROWS.assign(
        mass=ROWS.groupby("ward").weight.transform("first"),
        doctor="patient of " + ROWS.ward,
        half=np.arange(N) // 40,
        y=ROWS.y.mask(ROWS.pid == "patient7033", 1),
    )[:80]
    formula = "y ~ I(x * mass / 70 + doctor.str.len()) + I(pid.str.endswith('33') + 0.0 * x)"
    with pytest.warns(cl.FitWarning):
        fits = cl.CompoundLogit.for_each("half", formula, rows, lower=0, upper=1).fit()
    assert fits[1].status == "boundary"
    assert "patient7033" in fits[1].notes[0]
    assert leaks(content(fits)) == []
    assert_allclose(cl.load(content(fits))[1].predict(rows), fits[1].predict(rows))


def test_arrays():
    exog = ROWS[["x", "number"]].assign(const=1.0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cl.FitWarning)
        res = cl.CompoundLogit(ROWS.y, exog, lower=0.15, upper=0.85, groups=ROWS.pid).fit()
    assert leaks(content(res)) == []
    assert_frame_equal(cl.load(content(res)).asymptotes(), res.asymptotes())


LOOKUP = dict(zip(ROWS.pid, ROWS.weight / 100))
FEW = ROWS.weight.iloc[:3]
HOLDERS = {
    "list": list(FEW),
    "whole numbers": [71, 45, 63],
    "tuple of ids": tuple(ROWS.pid[:3]),
    "set": set(FEW),
    "array": FEW.to_numpy(),
    "series": FEW,
    "series by position": FEW.reset_index(drop=True),
    "index": ROWS.index[:2],
    "frame": ROWS.iloc[:1],
    "row": next(ROWS.itertuples()),
    "dict": FEW.to_dict(),
    "nested": {"held": [list(FEW)]},
    "dates": list(ROWS.born[:3]),
    "categorical": ROWS.coded.array[:0],
    "text": ROWS.to_csv(),
    "bytes": pickle.dumps(list(FEW)),
    "deque": collections.deque(FEW),
    "attribute": types.SimpleNamespace(values=FEW),
    "attributes": types.SimpleNamespace(**LOOKUP),
    "class": type("Store", (), {"values": list(FEW)}),
    "method": LOOKUP.get,
    "partial": functools.partial(max, list(FEW)),
    "default": lambda values=FEW: values,
    "interpolator": interpolate.interp1d(FEW, FEW),
}


def test_a_function_that_could_hold_rows_is_refused():
    held = None

    def reads(w):
        return w / 50 + 0 * (held is None)

    res = fit("reads(weight)", {"reads": reads})
    assert leaks(content(res)) == []
    for kind in HOLDERS:
        held = HOLDERS[kind]
        with pytest.raises(ValueError, match=r"'reads\(weight\)' would take 'reads' and with it"):
            content(res)
            pytest.fail(f"{kind} was saved")


@pytest.mark.parametrize(
    ("term", "names", "named"),
    [
        ("pid.map(lookup)", {"lookup": LOOKUP}, r"'lookup' \(dict\)"),
        ("pid.map(lookup)", {"lookup": pd.Series(LOOKUP)}, r"'lookup' \(Series\)"),
        ("pid.isin(some)", {"some": list(ROWS.pid[:60:10])}, r"'some' \(list\)"),
        ("ward.map(sizes)", {"sizes": {f"ward{i}": i for i in range(6)}}, "'sizes'"),
        ("I(weight / np.mean(few))", {"few": FEW}, "'few'"),
        ("f(weight)", {"f": lambda w: w / ROWS.weight.mean()}, r"'ROWS' \(DataFrame\)"),
        ("f(weight)", {"f": patsy.stateful_transform(Remember)}, r"'Remember.seen' \(list\)"),
        ("I(coded.cat.codes / 99)", {}, "all 120 labels of 'coded'"),
        ("C(pid, trend)", {"trend": np.arange(120.0)[:, None] / 99}, "120 levels"),
    ],
)
def test_a_term_that_could_hold_rows_is_refused(term, names, named, tmp_path):
    res = fit(term, names, groups="ward")
    with pytest.raises(ValueError, match=f"cannot be saved without their data.*{named}"):
        res.save(tmp_path / "fit", remove_data=True)
    assert not list(tmp_path.iterdir())
    assert_allclose(cl.load(content(res, remove_data=False)).predict(ROWS), res.fittedvalues)
    res.remove_data()
    with pytest.raises(ValueError, match=named):
        pickle.dumps(res)


def test_a_compound_that_reads_the_frame():
    def fit_with(func):
        compound = cl.Compound(func, ["a", "b"])
        return cl.CompoundLogit.from_formula("y ~ x", ROWS, compound=compound).fit(penalty=0.1)

    with pytest.raises(ValueError, match=r"Compound.*'ROWS' \(DataFrame\)"):
        content(fit_with(lambda a, b: b * a ** (1 + ROWS.y.mean())))
    # One that is linear in each component is saved as numbers.
    assert leaks(content(fit_with(lambda a, b: a * b * (0.5 + ROWS.y.mean() / 2)))) == []


@pytest.mark.parametrize(
    ("term", "quoted"),
    [
        ("I(pid.str.endswith('7033'))", "pid = patient7033"),
        ("I(number % 10**4 == 7626)", "number = 917007626"),
        ("I(born.dt.year > 1972.5)", "born = 1973-01-09"),
    ],
)
def test_notes_do_not_pick_out_rows(term, quoted):
    rows = ROWS.copy()
    rows.loc[patsy.dmatrix(term, rows)[:, 1] == 1, "y"] = 1
    with pytest.warns(cl.FitWarning):
        res = cl.CompoundLogit.from_formula(f"y ~ x + {term}", rows, lower=0, upper=1).fit()
    assert quoted in res.notes[0]
    file = content(res)
    assert leaks(file) == []
    assert quoted.encode() not in file
    assert f"where {quoted.split()[0]} = (removed)" in cl.load(file).notes[0]
