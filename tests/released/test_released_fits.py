"""The search ends where the release's did. To look at a seed: ``problems.draw(seed).fit()``."""

import pytest
from released.problems import SEEDS, draw, outcome
from released.records import HERE, assert_none, differences, read

FITS = read(HERE / "fits.json")
CHUNKS = 20
# For these seeds the release itself ends elsewhere with NumPy 1.26 and SciPy 1.11, at this
# log-likelihood. Either ending passes.
OTHER_ENDING = {317: -47.9971696348}
# In these the release's weak penalty flattened a steep curve in the linear form. It now widens.
FLATTENED = (33, 78, 201, 248, 333)
# These steps passed through an outermost dose, and now lie beside it with the same likelihood.
ON_THE_EDGE = (22, 361)


def tolerance(name, status):
    """Return the relative and absolute tolerances."""
    if name == "llf":
        return 0, 1e-5
    if name in ("deviance", "cut"):
        return 1e-6, 1e-8
    # Beside a step or a flat curve, the likelihood barely holds some of the finite parameters.
    return (1e-3, 1e-4) if status in ("step", "flat") else (1e-4, 1e-5)


def changes(seed):
    problem, expected = draw(seed), FITS[str(seed)]
    try:
        found = outcome(problem)
    except Exception as error:  # So that one seed does not hide the rest of its chunk.
        lines = [f"raised {error!r}"]
    else:
        if seed in OTHER_ENDING and abs(found["llf"] - OTHER_ENDING[seed]) < 1e-5:
            expected = {"status": expected["status"]}
        if seed in FLATTENED:
            expected = {"status": expected["status"]}
        if seed in ON_THE_EDGE:
            expected = {name: expected[name] for name in ("status", "llf")}
        lines = [
            line
            for name, item in expected.items()
            for line in differences(
                found[name], item, *tolerance(name, expected.get("status")), where=name
            )
        ]
    if lines:
        yield "\n    ".join([f"seed {seed} ({problem}):", *lines])


@pytest.mark.parametrize("chunk", range(CHUNKS))
def test_seeded_problems(chunk):
    assert_none(line for seed in SEEDS[chunk::CHUNKS] for line in changes(seed))


@pytest.mark.parametrize("seed", FLATTENED)
def test_curves_that_the_penalty_flattened_are_steeper_and_fit_better(seed):
    found, released = outcome(draw(seed)), FITS[str(seed)]
    assert abs(found["params"][1]) > 1.4 * abs(released["params"][1])
    if "llf" in found:
        assert found["llf"] > released["llf"] + 0.5
    else:
        assert found["deviance"] < released["deviance"] - 1


def test_every_seed_and_status_is_recorded():
    assert list(FITS) == [str(seed) for seed in SEEDS]
    statuses = [fit.get("status") for fit in FITS.values()]
    assert min(map(statuses.count, ["converged", "boundary", "step", "flat"])) >= 30
