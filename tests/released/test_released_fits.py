"""The search ends where the release's did. To look at a seed: ``problems.draw(seed).fit()``."""

import dense
import numpy as np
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
# These flat GEE fits took their standard errors a little way from their own estimates.
OFF_THE_ROOT = (121, 123, 142, 164)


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
        if seed in OFF_THE_ROOT:
            expected = {name: item for name, item in expected.items() if name != "bse"}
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


@pytest.mark.parametrize("seed", OFF_THE_ROOT)
def test_flat_gee_fits_have_the_standard_errors_of_their_estimates(seed):
    problem = draw(seed)
    res, data, options = problem.fit(), problem.data, problem.options
    ones = np.ones((len(data), 1))
    design = np.column_stack([ones, data.x]) if "x" in options.values() else ones
    make = dense.efficacy_mean if options["compound"] == "efficacy" else dense.asymptote_mean
    mean = make(ones, design, design, biomarker=data.z)
    within = dense.exchangeable(data.g, res.rho)
    if problem.kind == "ar1":
        within = dense.ar1(data.g, data.t, res.rho)
    at, free = np.array(res.params.attrs["limit"]), (res.bse > 0).to_numpy()
    held = {"constraints": (np.eye(len(at))[~free], at[~free])}
    cov = dense.cov_quasi(mean, at, within, **held)
    if res.cov_type == "robust":
        cov = dense.cov_liang_zeger(mean, at, data.y.to_numpy(), data.g, within, **held)
    expected = np.sqrt(cov.diagonal()[free])
    np.testing.assert_allclose(res.bse[free], expected, rtol=1e-4)
    assert not np.allclose(np.array(FITS[str(seed)]["bse"], float)[free], expected, rtol=1e-3)


def test_every_seed_and_status_is_recorded():
    assert list(FITS) == [str(seed) for seed in SEEDS]
    statuses = [fit.get("status") for fit in FITS.values()]
    assert min(map(statuses.count, ["converged", "boundary", "step", "flat"])) >= 30
