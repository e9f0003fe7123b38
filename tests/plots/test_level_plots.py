"""Marks, replicates, protection curves, forest plots and panels draw what the tables give."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from plot_checks import drawn, faults, legend, tick_labels, xy
from scipy.optimize import brentq
from scipy.special import expit

import clmodel as cl

pytestmark = pytest.mark.filterwarnings("ignore::clmodel.FitWarning")
ENDS = ["ci_lower", "ci_upper"]
TANKS = pd.DataFrame({"dose": [0, 1, 2, 4, 8] * 2, "dead": [1, 3, 6, 13, 18, 1, 2, 8, 15, 19]})
ASSAY = {"trials": 20, "biomarker": "np.log(dose)", "upper": 1}
TASK = {"trials": 40, "biomarker": "np.log(contrast)", "lower": 0.5, "upper": 0.98}
LONG = "Anopheles gambiae, a susceptible reference strain"


@pytest.fixture(autouse=True)
def _figures():
    plt.switch_backend("Agg")
    yield
    plt.close("all")


def fit(formula, data, **options):
    return cl.CompoundLogit.from_formula(formula, data, **options).fit()


def observers(count):
    rng, levels = np.random.default_rng(1), [range(count), ["a", "b"], np.geomspace(0.005, 0.32, 7)]
    data = pd.MultiIndex.from_product(levels, names=["subject", "cue", "contrast"])
    data = data.to_frame(index=False)
    threshold = rng.normal(-3.3, 0.5, count)[data.subject] + 0.5 * (data.cue == "b")
    chance = 0.5 + 0.48 * expit(2.5 * (np.log(data.contrast) - threshold))
    return data.assign(correct=rng.binomial(40, chance))


@pytest.fixture(scope="module")
def tanks():
    return fit("dead ~ 1", TANKS, link="probit", **ASSAY)


@pytest.fixture(scope="module")
def group():
    return fit("correct ~ C(subject) + cue", observers(7), **TASK)


@pytest.fixture(scope="module")
def mixed():
    return cl.CompoundMixed.from_formula("correct ~ cue", "subject", observers(5), **TASK).fit()


@pytest.fixture(scope="module")
def trial():
    table = {"titre": [0, 8, 32, 128, 512, 2048] * 2, "site": np.repeat(["a", "b"], 6)}
    table["ill"] = [98, 91, 62, 27, 14, 11, 205, 180, 120, 60, 25, 24]
    options = {"biomarker": "np.log2(titre)", "compound": "efficacy", "exposure": "site"}
    return fit("ill ~ 1", table, trials=1000, **options)


def assert_marks(ax, table):
    assert_allclose(xy(ax, "level")[:, 0, 0], table.estimate, rtol=1e-5)
    assert_allclose(xy(ax, "level interval")[..., 0], table[ENDS], rtol=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"relative": [0.5, 0.8]},
        {"relative": 0.5, "method": "fieller"},
        {"absolute": 0.4, "alpha": 0.2, "method": "profile"},
    ],
)
def test_a_mark_is_the_level_and_sits_on_the_curve(tanks, options):
    (ax,) = tanks.plot(**options).axes
    table = tanks.biomarker_level(**options)
    assert_marks(ax, table)
    assert_allclose(xy(ax, "level")[:, 0, 1], tanks.predict({"dose": table.estimate}))
    quoted = "{:.2f} ({:.2f} to {:.2f})".format(*table[["estimate", *ENDS]].iloc[0])
    assert any(text.endswith(quoted) for text in legend(ax))


def test_the_axis_reaches_a_benchmark_dose_below_the_lowest_dose(tanks):
    (ax,) = tanks.plot(bmr=0.1, risk="added").axes
    table = tanks.benchmark_dose(0.1, "added")
    assert table.bmdl[0] < 1
    assert_marks(ax, table.rename(columns=dict(zip(["bmd", "bmdl", "bmdu"], ["estimate", *ENDS]))))


def test_a_step_has_its_gap_and_a_flat_curve_has_arrows():
    table = {"x": np.arange(1.0, 7), "y": [4, 3, 4, 17, 16, 17]}
    step = fit("y ~ 1", table, trials=20, biomarker="x")
    (ax,) = step.plot(relative=0.5).axes
    assert step.status == "step"
    assert_marks(ax, step.threshold())
    assert xy(ax, "level")[0, 0, 1] == pytest.approx(61 / 120, abs=0.02)

    flat = fit("y ~ 1", {**table, "y": 5}, trials=20, biomarker="x")
    with pytest.warns(cl.FitWarning, match="not identified"):
        (ax,) = flat.plot(relative=0.5).axes
    assert not drawn(ax, "level")
    assert [end.get_marker() for end in drawn(ax, "level end")] == ["<", ">"]
    assert [text.get_text()[:4] for text in flat.plot_levels().axes[0].texts] == ["none"]


def replicates(res):
    (marks,) = drawn(res.plot(points="replicates").axes[0], "observed")
    return np.array(sorted(marks.get_offsets().tolist()))


def test_replicates_are_the_rows_or_the_clusters(tanks):
    found = replicates(tanks)
    assert_allclose(found[2:], TANKS.sort_values(["dose", "dead"])[2:] / [1, 20])
    # The two controls are equal, and both can be seen.
    assert found[0, 0] == pytest.approx(-found[1, 0]) and 0 < found[1, 0] < 0.2
    fish = TANKS.loc[TANKS.index.repeat(20)].rename_axis("tank").reset_index()
    fish["dead"] = fish.groupby("tank").cumcount() < fish.dead
    options = {"biomarker": "np.log(dose)", "upper": 1}
    assert_allclose(replicates(fit("dead ~ 1", fish, groups="tank", **options)), found)
    copies = TANKS.value_counts().reset_index()
    assert_allclose(replicates(fit("dead ~ 1", copies, freq_weights="count", **ASSAY)), found)
    with pytest.raises(ValueError, match="needs rows of counts, or groups="):
        fit("dead ~ 1", fish, **options).plot(points="replicates")


def test_points_and_the_smoother_follow_sampling_weights():
    people = cl.datasets.load_nhanes_diabetes().eval("w = 3 - 2 * diabetes")
    res = fit("diabetes ~ hba1c", people, sampling_weights="w")
    (ax,) = res.plot(points=1, smooth=True, method="delta").axes
    mean = np.average(people[["hba1c", "diabetes"]], axis=0, weights=people.w)
    assert_allclose(drawn(ax, "observed")[0].get_offsets()[0], mean)
    near = people[people.hba1c.between(7.0, 8.0)]
    smooth = np.interp(near.hba1c, *xy(ax, "smoother")[0].T)
    assert np.average(smooth - near.diabetes, weights=near.w) == pytest.approx(0, abs=0.06)


def test_a_guess_rate_sets_the_bottom_of_the_axis(group, tanks):
    (ax,) = group.plot(at={"subject": 0}).axes
    lowest = min(marks.get_offsets()[:, 1].min() for marks in drawn(ax, "observed"))
    assert lowest - 0.1 < ax.get_ylim()[0] < lowest
    assert_allclose(xy(ax, "chance")[0, :, 1], 0.5)
    assert tanks.plot().axes[0].get_ylim()[0] < 0


@pytest.mark.parametrize("method", ["auto", "profile"])
def test_the_protection_curve_is_the_table(trial, method):
    (ax,) = trial.plot_protection(protection=0.5, method=method).axes
    # The sites differ in exposure alone, so they share one curve.
    ((x, y),) = xy(ax, "curve")[:, 3::40].transpose(0, 2, 1)
    table = trial.protection({"titre": x}, method=method)
    corners = drawn(ax, "band")[0].get_paths()[-1].vertices
    ends = [(min(own := corners[corners[:, 0] == at, 1]), max(own)) for at in x]
    assert_allclose(y, table.estimate)
    assert_allclose(ends, table[ENDS], atol=2e-3)
    assert_marks(ax, trial.biomarker_level(protection=0.5, method=method))
    assert not faults(ax.figure)


def test_many_groups_get_panels(group):
    fig = group.plot(absolute=0.75)
    assert [ax.get_title() for ax in fig.axes] == [f"subject = {i}" for i in range(7)]
    assert legend(fig)[:2] == ["cue = a", "cue = b"]
    assert len({(ax.get_xlim(), ax.get_ylim()) for ax in fig.axes}) == 1
    ax, rows = fig.axes[4], observers(7).query("subject == 4 and cue == 'b'")
    assert_allclose(drawn(ax, "observed")[1].get_offsets()[:, 1], rows.correct / 40)
    assert_marks(ax, group.biomarker_level(absolute=0.75, at={"subject": 4, "cue": ["a", "b"]}))
    assert not faults(fig)
    assert len(group.plot(by=[], panels="cue").axes) == 2


def test_the_forest_is_the_table(group):
    (ax,) = group.plot_levels(sort=True).axes
    table = group.threshold()
    assert_marks(ax, table)
    table = table.assign(y=xy(ax, "level")[:, 0, 1]).sort_values("estimate")
    assert_allclose(table.y, ax.get_yticks())
    names = [f"{subject}, {cue}" for subject, cue in zip(table.subject, table.cue)]
    assert [label.get_text() for label in ax.get_yticklabels()] == names
    assert ax.get_xscale() == "log" and not faults(ax.figure)


def test_separate_fits_keep_their_rows_and_styles():
    data = observers(4).replace({"subject": {0: LONG, 1: "b", 2: "c", 3: "d"}})
    data.loc[data.subject == "c", "correct"] = np.nan
    # One subject has a third cue in place of the first.
    data.loc[(data.subject == "d") & (data.cue == "a"), "cue"] = "c"
    fits = cl.CompoundLogit.for_each("subject", "correct ~ cue", data, **TASK).fit()
    (ax,) = fits.plot_levels(relative=[0.5, 0.9]).axes
    assert_marks(ax, fits.biomarker_level(relative=[0.5, 0.9]).dropna(subset="estimate"))
    assert "c" in [label.get_text() for label in ax.get_yticklabels()]
    assert not faults(ax.figure)
    assert_marks(fits.plot_levels(keys=["d"]).axes[0], fits["d"].threshold())

    fig = fits.plot(relative=0.5)
    looks = {(x.get_label(), x.get_color()) for ax in fig.axes for x in drawn(ax, "curve")}
    assert len(looks) == len(dict(looks)) == len(set(dict(looks).values())) == 3
    assert not faults(fig)


def test_a_clusters_level_is_on_its_own_curve(mixed):
    (ax,) = mixed.plot_levels(absolute=0.8, clusters=[3, 1]).axes
    found, bars = xy(ax, "level")[:, 0, 0], xy(ax, "level interval")[..., 0]
    for level, (subject, cue) in zip(found, [(3, "a"), (3, "b"), (1, "a"), (1, "b")]):
        row = {"subject": subject, "cue": cue, "contrast": [level]}
        assert mixed.predict(row, conditional=True).item() == pytest.approx(0.8)
    assert_allclose(bars[4:], mixed.biomarker_level(absolute=0.8)[ENDS])
    # The parameters' error adds to that of the effect, but not by much.
    error = np.diff(np.log(bars[:4])).ravel() / (2 * 1.96)
    ratio = error / mixed.random_effects_se.iloc[[3, 3, 1, 1], 0]
    assert ratio.between(1.01, 1.6).all()
    assert not faults(ax.figure)


def test_clusters_that_seem_alike_have_no_intervals():
    data = pd.concat([TANKS.assign(batch=i) for i in range(3)], ignore_index=True)
    res = cl.CompoundMixed.from_formula("dead ~ 1", "batch", data, **ASSAY).fit()
    with pytest.warns(cl.FitWarning, match="estimated as 0"):
        (ax,) = res.plot_levels(method="delta").axes
    assert (len(drawn(ax, "level")), len(drawn(ax, "level interval"))) == (4, 1)


def test_a_random_slope_in_the_linear_form_moves_the_clusters_levels():
    random = {"threshold": "0 + np.log(contrast)"}
    options = {"trials": 40, "lower": 0.5, "upper": 0.98, "random": random}
    formula = "correct ~ np.log(contrast)"
    res = cl.CompoundMixed.from_formula(formula, "subject", observers(4), **options).fit()

    def miss(x):
        return res.predict({"contrast": [x], "subject": 2}, conditional=True).item() - 0.74

    found = xy(res.plot_levels().axes[0], "level")[2, 0, 0]
    assert found == pytest.approx(brentq(miss, 0.005, 0.32))


@pytest.mark.parametrize("marginal", [False, True])
def test_a_mixed_fit_marks_its_main_curve(mixed, marginal):
    (ax,) = mixed.plot(absolute=0.8, marginal=marginal).axes
    assert_marks(ax, mixed.biomarker_level(absolute=0.8, marginal=marginal))
    (ax,) = mixed.plot_protection(marginal=marginal, at={"cue": "a"}).axes
    x, y = xy(ax, "curve")[0, ::60].T
    assert_allclose(y, mixed.protection({"contrast": x, "cue": "a"}, marginal=marginal).estimate)


def test_a_hard_threshold_has_its_band_and_its_cut():
    res = cl.HardThreshold.from_formula("dead ~ dose", TANKS, trials=20).fit()
    (ax,) = res.plot(alpha=0.1).axes
    assert_allclose(xy(ax, "level interval")[0, :, 0], res.cut_interval(0.1))
    ends = res.get_prediction({"dose": [0, 8]}).summary_frame(0.1)[ENDS].to_numpy()
    assert_allclose(np.unique(drawn(ax, "band")[0].get_paths()[0].vertices[:, 1]), ends.ravel())
    assert not faults(ax.figure)


def test_crowded_figures_stay_readable(group, mixed):
    names = observers(12).assign(subject=lambda d: "observer " + d.subject.astype(str))
    wide = fit("dead ~ dose", TANKS.assign(dose=TANKS.dose * 1e4), trials=20, lower=0, upper=1)
    narrow, (left, right) = plt.subplots(1, 2, figsize=(8, 4), layout="constrained")
    wide.plot(ax=left, relative=0.5)
    # This legend leaves its Axes, and so narrows the others.
    group.plot(by="subject", ax=right)
    plain = plt.subplots()[1]
    group.plot(by="subject", ax=plain)
    crowded = [
        narrow,
        plain.figure,
        group.plot(by="subject", panels=False, rug=True),
        mixed.plot_clusters([0, 1], ncols=1),
        fit("correct ~ subject", names, **TASK).plot_residuals("subject"),
    ]
    assert [faults(fig) for fig in crowded] == [[]] * len(crowded)
    assert len(tick_labels(left.xaxis)) > 1


def test_the_check_sees_collisions_and_covered_curves(tanks):
    (ax,) = tanks.plot().axes
    ax.get_legend().set_loc("center")
    ax.set_xticks([2, 2.01], ["one", "other"])
    assert {("legend", "curve"), ("one", "other")} <= set(faults(ax.figure))


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("plot", {"relative": 0.5, "bmr": 0.1}, "one kind of level, not relative and bmr"),
        ("plot", {"relative": 50}, "relative must"),
        ("plot", {"risk": "added"}, "needs bmr="),
        ("plot", {"points": "tanks"}, "points must"),
        ("plot", {"panels": "cues"}, "in panels.*Did you mean 'cue'"),
        ("plot", {"panels": "cue", "ax": "left"}, "cannot go with ax"),
        ("plot", {"ncols": 0}, "ncols must"),
        ("plot", {"ncols": 2, "panels": False}, "this plot has none"),
        ("plot", {"x": "subject", "relative": 0.5}, "subject"),
        ("plot_levels", {"relative": 0.5, "absolute": 0.8}, "exactly one"),
        ("plot_levels", {"sort": "up"}, "sort must"),
        ("plot_protection", {"rug": 1}, "rug must"),
    ],
)
def test_bad_options_open_no_figure(group, method, options, message):
    with pytest.raises(ValueError, match=message):
        getattr(group, method)(**options)
    assert not plt.get_fignums()


def test_no_protection_is_drawn_where_the_risk_rises():
    res = fit("dead ~ dose", TANKS, trials=20, compound="efficacy")
    with pytest.raises(ValueError, match="risk rises with dose"):
        res.plot_protection()
