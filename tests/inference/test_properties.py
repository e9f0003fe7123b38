"""Properties that hold on any table, on a few seeds. benchmarks/properties_long.py tries many."""

from dataclasses import replace

import numpy as np
import pandas as pd
import properties
import pytest
from awkward_tables import Case, draw_case
from brute_profile import Region
from numpy.testing import assert_allclose

DOSES = np.r_[-np.inf, np.log(2.0 ** np.arange(6))]
PEOPLE = [175, 210, 294, 254, 276, 273, 260, 166, 68, 24]
METHODS = [*properties.QUICK_METHODS, *properties.PROFILED_METHODS, "calibrated"]
SEEDS = {
    properties.is_whole: 2,
    properties.matches_brute_force: 10,
    properties.ignores_units: 3,
    properties.ignores_negation: 3,
    properties.ignores_form: 3,
    properties.joint_equals_separate: 3,
}


def small(y, n, dose=None, link="logit", **options):
    table = pd.DataFrame({"dose": dose or 2.0 ** np.arange(len(y)), "y": y, "n": n})
    return Case("vaccine" if "compound" in options else "assay", table, options, link=link)


FAR_ENDS = [
    (
        small(
            [10, 12, 15, 17, 9, 10, 11, 17],
            [16, 19, 20, 20, 11, 13, 12, 19],
            [1, 3.25, 5.98, 18.69, 28.55, 47.33, 149.8, 211.47],
            lower=0.5,
        ),
        ("relative", 0.9),
    ),
    (small([18, 17, 8, 13, 14], 21, lower=0.5), ("absolute", 0.75)),
    (small([23, 23, 37, 30, 31], [35, 43, 46, 51, 44], lower=0.5), ("absolute", 0.75)),
    (small([3, 6, 6, 3, 1, 2, 2], 31, compound="efficacy"), ("protection at", 16)),
    (
        small([0, 0, 0, 0, 0, 1], [4, 3, 4, 3, 4, 5], [0, 1, 2, 4, 8, 16], "probit", upper=1),
        ("prediction", 4),
    ),
    (
        small(
            [4, 1, 2, 2, 0, 0, 3, 3],
            5,
            [1, 1.68, 3.6, 10.16, 12.78, 26.22, 55.78, 111.94],
            "cloglog",
            upper=1,
        ),
        ("relative", 0.5),
    ),
    (small([4, 7, 6, 4, 3], 11, [1, 2, 4, 8, 16], "probit", lower=0), ("prediction", 160)),
    (
        small([9, 10, 9, 8, 7], 11, [1, 3.2, 4.47, 5.85, 9.42], "probit", lower=0.5),
        ("prediction", 94),
    ),
    # The end is a step with a dose on it whose own rate is outside the fitted asymptotes.
    (small([1, 2, 2, 2, 1, 1, 1, 2], 5, link="probit"), ("prediction", 2)),
]
# In each pair, the second group's best step is a little higher than the curve that is reported.
GROUPS = [
    (
        small(
            [34, 43, 41, 42, 39, 44, 42],
            51,
            [1, 2.9, 5.12, 7.28, 11.84, 24.38, 31],
            "cloglog",
            lower=0,
        ),
        small([0, 0, 0, 2, 3, 5, 3, 5], 5, [1, 1.44, 2.08, 3.77, 9.82, 14.49, 18.56, 26.65]),
        ("prediction", 310),
    ),
    (
        small(
            [7, 3, 4, 6, 3, 4, 1, 1, 0, 0],
            [30, 19, 16, 29, 31, 28, 16, 18, 30, 31],
            link="loglog",
            compound="efficacy",
        ),
        small([38, 57, 42, 47, 38, 32, 14, 18], 251),
        ("relative", 0.9),
    ),
]


@pytest.mark.parametrize(
    ("test", "seed"), [(test, seed) for test, count in SEEDS.items() for seed in range(count)]
)
def test_property(test, seed):
    out = properties.check(seed, test)
    assert not out.faults, str(out)


@pytest.mark.parametrize(("seed", "name"), list(enumerate(METHODS)))
def test_counts_equal_rows(seed, name):
    out = properties.check(seed, properties.counts_equal_rows, name=name)
    assert not out.faults, str(out)


@pytest.mark.parametrize("link", ["probit", "cloglog", "loglog"])
@pytest.mark.parametrize("test", [properties.matches_brute_force, properties.ignores_negation])
def test_other_links(test, link):
    out = properties.check(len(link), test, link=link)
    assert not out.faults, str(out)


@pytest.mark.filterwarnings("ignore::clmodel.FitWarning", "ignore:::brute_profile")
@pytest.mark.parametrize(("case", "question"), FAR_ENDS)
def test_an_end_far_from_the_fitted_curve(case, question):
    question = properties.Question(*question)
    right = question.brute(properties.brute_region(case, effort=4))
    assert_allclose(question.ask(case.fit(), "profile")[1:], right, rtol=5e-3)


@pytest.mark.filterwarnings("ignore::clmodel.FitWarning", "ignore:::brute_profile")
@pytest.mark.parametrize(("case", "other", "question"), GROUPS)
def test_another_groups_better_step_takes_no_room(case, other, question):
    question = properties.Question(*question)
    table = pd.concat([case.table.assign(g="a"), other.table.assign(g="b")])
    names = ["exposure", "efficacy"] if case.kind == "vaccine" else ["upper"]
    options = {**dict.fromkeys(["slope", *names], "g"), **case.options}
    joint = replace(case, table=table, options=options, formula="y ~ g").fit()
    right = question.brute(properties.brute_region(case, effort=2))
    assert_allclose(question.ask(joint, "profile", group="a")[1:], right, rtol=5e-3)


@pytest.mark.filterwarnings("ignore::clmodel.FitWarning")
def test_the_tables_have_every_status():
    rngs = map(np.random.default_rng, range(SEEDS[properties.matches_brute_force]))
    statuses = {draw_case(rng, penalties=False, clusters=False).fit().status for rng in rngs}
    assert statuses == {"converged", "boundary", "step", "flat"}


def test_the_brute_force_finds_known_ends():
    trial = Region(range(1, 11), [23, 14, 23, 14, 11, 8, 6, 1, 2, 0], PEOPLE, efficacy=True)
    assert_allclose(trial.protection(5), [0.419, 0.971], atol=1e-3)
    assert_allclose(Region(DOSES, [1, 1, 1, 1, 1, 1, 6], 20).upper(), [0.132, 1], atol=1e-3)
    step = Region([1, 2, 3, 4, 5, 6, 8, 12], [1, 0, 0, 2, 4, 1, 5, 5], 5, upper=1)
    assert_allclose(step.relative(0.5), [4.08, 8], atol=5e-3)
    early = Region(DOSES, [0, 20, 20, 20, 20, 20, 20], 20)
    assert_allclose(np.exp(early.relative(0.5)), [0, 1], atol=1e-3)
