"""``for_each`` gives what a loop of single fits gives."""

import io
import pickle
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from scipy.special import expit

import clmodel as cl

ASSAY = {"trials": "n", "biomarker": "np.log(dose)"}
SIMPLE = {**ASSAY, "lower": 0.1, "upper": 0.9}


def wells(slopes, seed=1):
    """Return a table in which each well has its own doses and trials, with the rows shuffled."""
    rng, parts = np.random.default_rng(seed), []
    for well, slope in enumerate(slopes):
        dose = np.r_[0, 2.0 ** np.arange(6) * rng.uniform(0.8, 1.2, 6)] * (1 + well)
        n, z = rng.integers(50, 70, 7), np.log(np.maximum(dose, 1e-9) / (6 + 6 * well))
        y = rng.binomial(n, 0.1 + 0.8 * expit(slope * z))
        parts.append(pd.DataFrame({"well": well, "dose": dose, "n": n, "y": y}))
    return pd.concat(parts, ignore_index=True).sample(frac=1, random_state=seed)


def said_by(function):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        return function(), [str(w.message) for w in said]


def each(formula, data, fit=None, by="well", **options):
    return said_by(lambda: cl.CompoundLogit.for_each(by, formula, data, **options).fit(**fit or {}))


def loop(formula, data, fit=None, **options):
    def alone(rows):
        return cl.CompoundLogit.from_formula(formula, rows, **options).fit(**fit or {})

    return {key: said_by(partial(alone, rows)) for key, rows in data.groupby("well")}


def assert_same(fits, singles):
    assert list(fits) == list(singles)
    assert fits.status.status.tolist() == [res.status for res, _ in singles.values()]
    for key, (single, _) in singles.items():
        assert_series_equal(fits[key].params, single.params, rtol=1e-5, atol=1e-6)
        assert_series_equal(fits[key].bse, single.bse, rtol=1e-4)
        assert_series_equal(fits[key].predict(), single.predict(), atol=1e-6)


@pytest.fixture(scope="module")
def data():
    return wells([2, 0, 40, 3])


@pytest.fixture(scope="module")
def fitted(data):
    return each("y ~ 1", data, **ASSAY), loop("y ~ 1", data, **ASSAY)


@pytest.fixture(scope="module")
def with_a_bad_well():
    """Three wells, of which the second has more successes than trials."""
    data = wells([2, 2, 2])
    data.loc[10, "y"] = 31415
    return each("y ~ 1", data, **SIMPLE)


def test_statuses_and_notes_are_the_loops_with_one_warning(fitted):
    (fits, said), singles = fitted
    assert_same(fits, singles)
    assert fits.status.status.tolist() == ["converged", "flat", "step", "converged"]
    assert fits.status.note.tolist() == [" ".join(notes) for _, notes in singles.values()]
    assert len(said) == 1
    assert "2 converged, 1 step, 1 flat" in said[0]


def test_tables_are_the_single_ones_stacked_with_profiles_where_needed(fitted):
    (fits, _), singles = fitted
    tables = {k: said_by(res.threshold)[0] for k, (res, _) in singles.items()}
    expected, (found, said) = pd.concat(tables, names=["well"]), said_by(fits.threshold)
    assert len(said) == 1
    assert "1 of 4 groups (well = 1)" in said[0]
    assert_frame_equal(found, expected.reset_index(0).reset_index(drop=True), rtol=1e-4)
    assert found.attrs["method"] == "delta, profile"
    tables = {k: res.summary_frame(0.1, method="delta") for k, (res, _) in singles.items()}
    expected = pd.concat(tables, names=["well", "parameter"]).reset_index()
    assert_frame_equal(fits.summary_frame(0.1, method="delta"), expected, rtol=1e-4)


def test_numbers_series_and_predictions_become_tables(fitted):
    (fits, _), singles = fitted
    assert_allclose(fits.llf.llf, [res.llf for res, _ in singles.values()])
    assert fits.params.columns.tolist() == ["well", "parameter", "params"]
    assert fits.apply(lambda res: {"rows": res.nobs}).to_dict("list")["rows"] == [7] * 4
    new = {"dose": [3, 30]}
    bands = fits.get_prediction(new).summary_frame(method="delta").set_index(["well", "row"])
    assert_allclose(bands.loc[3], singles[3][0].get_prediction(new).summary_frame(), rtol=1e-5)
    assert_allclose(fits.predict(new)["mean"], bands.predicted)


@pytest.mark.parametrize(
    ("formula", "options", "fit"),
    [
        ("y ~ 1", {**ASSAY, "link": "probit", "upper": 1}, {"penalty": "weak"}),
        ("y ~ 1", {**ASSAY, "family": "betabinomial", "upper": 1}, {}),
        ("y ~ 1", SIMPLE, {"scale": "X2"}),
        ("y ~ 1", SIMPLE, {"method": "bfgs"}),
        ("y ~ 1", {**SIMPLE, "offset": "n / 100"}, {"penalty": 0.5}),
        ("y ~ np.log(dose + 1)", {"trials": "n"}, {}),
        ("y ~ standardize(dose)", {"trials": "n", "lower": 0.1}, {"penalty": "weak"}),
        ("y ~ I(dose / dose.max())", {"trials": "n", "lower": 0.1}, {}),
    ],
)
def test_options_give_what_they_give_alone(formula, options, fit):
    data = wells([2, 3], seed=2)
    assert_same(each(formula, data, fit, **options)[0], loop(formula, data, fit, **options))


@pytest.mark.parametrize("name", ["benchmark_dose", "goodness_of_fit", "asymptotes", "conf_int"])
def test_any_table_of_a_single_fit_is_stacked(name):
    data, options = wells([2, 3], seed=2), {**ASSAY, "upper": 1}
    found = getattr(each("y ~ 1", data, **options)[0], name)()
    for key, (single, _) in loop("y ~ 1", data, **options).items():
        expected = getattr(single, name)().reset_index(drop=True)
        own = found.loc[found.well == key, expected.columns].reset_index(drop=True)
        assert_frame_equal(own, expected, rtol=1e-4, check_column_type=False)


def test_missing_values_are_dropped_group_by_group(data):
    data = data[data.well.isin([0, 3])].astype(float)
    data.loc[2, "y"], data.loc[3, "n"], data.loc[3, "y"], data.loc[24, "well"] = (
        np.nan,
        0,
        0,
        np.nan,
    )
    (fits, said), singles = each("y ~ 1", data, **SIMPLE), loop("y ~ 1", data, **SIMPLE)
    assert_same(fits, singles)
    assert str(fits[0].summary()) == str(singles[0][0].summary())
    assert "since well is missing: 1" in said[0]
    with pytest.raises(ValueError, match="missing in 'well'"):
        each("y ~ 1", data, missing="raise", **SIMPLE)


def test_several_columns_a_subset_and_the_callers_names():
    data = wells([2, 3, 2, 2]).assign(plate=lambda d: np.where(d.well % 2, "odd", "even"))
    shift = 1.0  # noqa: F841 (the formula reads it)
    model = cl.CompoundLogit.for_each(
        ["plate", "well"], "y ~ np.log(dose + shift)", data, data.well > 0, trials=data.n.to_numpy()
    )
    fits, _ = said_by(lambda: model.fit_constrained("lower.Intercept = -2"))
    assert list(fits) == [("even", 2), ("odd", 1), ("odd", 3)]
    single = cl.CompoundLogit.from_formula("y ~ np.log(dose + 1)", data[data.well == 3], trials="n")
    assert_allclose(fits["odd", 3].params, single.fit_constrained("lower.Intercept = -2").params)
    with pytest.raises(KeyError, match="plate and well"):
        fits[3]


def test_categories_keep_their_order_and_tests_become_tables():
    data = wells([2, 3])
    data["well"] = pd.Categorical(data.well.map({0: "low", 1: "high"}), ["none", "low", "high"])
    fits, _ = each("y ~ 1", data, **SIMPLE)
    assert list(fits) == ["low", "high"]
    hypothesis = "log_slope.Intercept = 1"
    assert_allclose(fits.t_test(hypothesis).coef, [x.params.iloc[0] for x in fits.values()])


def test_a_surveys_groups_are_subsets_of_the_whole_design():
    rng = np.random.default_rng(4)
    data = pd.DataFrame({"x": rng.normal(size=400), "unit": np.arange(400) // 20})
    data["well"], data["w"] = rng.random(400) < data.unit / 20 - 0.2, rng.uniform(1, 5, 400)
    data["y"] = rng.random(400) < expit(data.x)
    options = {"lower": 0, "upper": 1, "sampling_weights": "w", "groups": "unit"}
    single = cl.CompoundLogit.from_formula("y ~ x", data, data.well, **options).fit()
    assert_frame_equal(
        each("y ~ x", data, **options)[0][True].summary_frame(), single.summary_frame()
    )


def test_estimating_equations():
    data = wells([2] * 40).assign(tank=lambda d: d.well // 2, well=lambda d: d.well % 2)
    options = {**SIMPLE, "cov_struct": "independence"}
    fits, _ = said_by(cl.CompoundGEE.for_each("well", "y ~ 1", "tank", data, **options).fit)
    single = cl.CompoundGEE.from_formula("y ~ 1", "tank", data[data.well == 1], **options)
    assert isinstance(fits[1], cl.CompoundGEEResults)
    assert_frame_equal(fits[1].summary_frame(), said_by(single.fit)[0].summary_frame())


def test_a_group_that_cannot_be_fitted_says_why_in_every_table(with_a_bad_well):
    fits, said = with_a_bad_well
    assert len(said) == 1
    assert "1 could not be fitted (well = 1)" in said[0]
    assert fits.status.status.tolist() == ["converged", "failed", "converged"]
    for table in (fits.status, fits.threshold(), fits.summary_frame(), fits.aic):
        (note,) = table.note[table.well == 1]
        assert "more successes than trials" in note
    assert fits.threshold().estimate.isna().tolist() == [False, True, False]
    with pytest.raises(KeyError, match="more successes than trials"):
        fits[1]


def test_too_few_doses_stop_only_their_group(data):
    few = data[(data.well == 0) | ((data.well == 3) & data.dose.between(1, 20))]
    status = each("y ~ 1", few, **ASSAY)[0].status
    assert status.status.tolist() == ["converged", "failed"]
    assert "fewer distinct doses" in status.note[1]


def test_a_mistake_that_stops_every_group_is_an_error(data, with_a_bad_well):
    with pytest.raises(ValueError, match="'dosage'"):
        each("y ~ dosage", data, trials="n")
    with pytest.raises(ValueError, match="for_each needs a column 'wel'"):
        each("y ~ 1", data, by="wel", **ASSAY)
    with pytest.raises(TypeError, match="name of a column"):
        cl.CompoundLogit.for_each("y ~ dose", data)
    with pytest.raises(ValueError, match="penalty"):
        each("y ~ 1", data, {"penalty": "week"}, **ASSAY)
    with pytest.raises(ValueError, match="own column 'status'"):
        each("y ~ 1", data.assign(status=1), by="status", **ASSAY)
    fits, _ = with_a_bad_well
    with pytest.raises(ValueError, match="alpha"):
        fits.threshold(alpha=2)
    with pytest.raises(AttributeError, match=r"fits\[key\].bootstrap"):
        fits.bootstrap()
    with pytest.raises(AttributeError, match="threshold"):
        fits.treshold()


def test_workers_do_not_change_the_results(data):
    from joblib import parallel_config

    ragged = data.drop([3, 10, 11])
    with parallel_config(backend="threading"):
        shared, said = each("y ~ 1", ragged, {"n_jobs": 2}, **SIMPLE)
    alone, said_alone = each("y ~ 1", ragged, **SIMPLE)
    assert_frame_equal(shared.params, alone.params, check_exact=True)
    assert said == said_alone


@pytest.mark.parametrize("remove_data", [False, True])
def test_saving(with_a_bad_well, remove_data):
    fits, file = with_a_bad_well[0], io.BytesIO()
    fits.save(file, remove_data=remove_data)
    loaded = cl.load(io.BytesIO(file.getvalue()))
    assert_frame_equal(loaded.status.iloc[:, :3], fits.status.iloc[:, :3])
    assert_frame_equal(loaded.threshold().iloc[:, :-1], fits.threshold().iloc[:, :-1])
    successes = fits[0].model.endog.tobytes()
    assert (b"31415" in file.getvalue()) == (successes in file.getvalue()) == (not remove_data)


def test_statuses_and_their_notes_outlive_the_data(fitted):
    (fits, _), _ = fitted
    copied = pickle.loads(pickle.dumps(fits))
    copied.remove_data()
    assert_frame_equal(pickle.loads(pickle.dumps(copied)).status, fits.status)
    assert len(fits.predict()) == 28


def test_the_unfitted_models_can_be_pickled(data):
    model = cl.CompoundLogit.for_each("well", "y ~ 1", data, **SIMPLE)
    copied, fits = (said_by(x.fit)[0] for x in (pickle.loads(pickle.dumps(model)), model))
    assert_frame_equal(copied.params, fits.params)


def test_panels_share_their_axes_and_legend(with_a_bad_well):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    fits, _ = with_a_bad_well
    figure = fits.plot()
    first, _, last = figure.axes
    assert [ax.get_title() for ax in figure.axes] == ["well = 0", "well = 1 (failed)", "well = 2"]
    assert (first.get_xlim(), first.get_ylim()) == (last.get_xlim(), last.get_ylim())
    assert len(figure.legends) == 1
    assert not any(ax.get_legend() for ax in figure.axes)
    (curve,) = (line for line in last.lines if line.get_gid() == "curve")
    x, y = curve.get_xydata()[-50:].T
    assert_allclose(y, fits[2].predict({"dose": x}))
    assert [ax.get_title() for ax in fits.plot(keys=[2]).axes] == ["well = 2"]
    pyplot.close("all")
