"""Plain pickles that the release wrote still open and work, wherever their classes now live."""

import pickle
from collections import Counter

import pytest
from matplotlib.figure import Figure
from released.records import SAVED, assert_none, differences, read
from released.uses import use

FOLDER = SAVED / "objects"
EXPECTED = read(FOLDER / "expected.json")


def load(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("again", [False, True], ids=["as_released", "pickled_again"])
@pytest.mark.parametrize("name", EXPECTED)
def test_it_opens_and_works(name, again):
    item, expected = load(name), EXPECTED[name]
    if again:
        item = pickle.loads(pickle.dumps(item))
    assert type(item).__name__ == expected["class"]
    found, gave = use(item, expected["class"]), dict(expected["gave"])
    if "summary" in gave:
        # A summary may gain lines, but keeps every word and number that it had.
        assert not Counter(gave.pop("summary").split()) - Counter(found["summary"].split())
    assert_none(differences(found, gave, 1e-5, 1e-6))


def test_cross_validation_plots():
    ax = Figure().subplots()
    assert load("cross_validation").plot(ax=ax) is ax.figure
    assert ax.has_data()
