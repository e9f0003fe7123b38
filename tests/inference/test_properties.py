"""Properties that hold on any table, on a few seeds. benchmarks/properties_long.py tries many."""

import numpy as np
import properties
import pytest
from awkward_tables import draw_case
from brute_profile import Region
from numpy.testing import assert_allclose

DOSES = np.r_[-np.inf, np.log(2.0 ** np.arange(6))]
PEOPLE = [175, 210, 294, 254, 276, 273, 260, 166, 68, 24]
SEEDS = {
    properties.is_whole: 8,
    properties.matches_brute_force: 20,
    properties.ignores_units: 8,
    properties.ignores_negation: 8,
    properties.ignores_form: 8,
    properties.joint_equals_separate: 6,
}


@pytest.mark.parametrize(
    ("test", "seed"), [(test, seed) for test, count in SEEDS.items() for seed in range(count)]
)
def test_property(test, seed):
    out = properties.check(seed, test)
    assert not out.faults, str(out)


@pytest.mark.parametrize(("seed", "name"), list(enumerate(properties.ALL_METHODS)))
def test_counts_equal_rows(seed, name):
    out = properties.check(seed, properties.counts_equal_rows, name=name)
    assert not out.faults, str(out)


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
