import os

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import clmodel as cl


def pytest_configure():
    # Each of xdist's workers has a core, and would only fight the others for more.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")


@pytest.fixture(scope="session")
def _rising():
    rng = np.random.default_rng(11)
    n = 900
    data = pd.DataFrame(
        {
            "z": rng.normal(2, 1.5, n),
            "x": rng.normal(size=n),
            "arm": rng.integers(0, 2, n),
            "site": rng.choice(["a", "b", "c"], n),
            "g": rng.permutation(n) // 6,
        },
        index=pd.Index(rng.permutation(n) + 1000, name="row"),
    )
    t = expit(2.5 * (data.z - 2 - 0.3 * data.x))
    lower, upper = expit(-1.5 + 0.4 * data.arm), expit(1 + 0.4 * data.arm)
    data["y"] = (rng.random(n) < lower * (1 - t) + upper * t).astype(int)
    return data


@pytest.fixture
def rising(_rising):
    """0/1 rows whose fits are well inside the parameter space, with a shuffled index."""
    return _rising.copy()


@pytest.fixture(scope="session")
def rising_fit(_rising):
    model = cl.CompoundLogit.from_formula("y ~ z + x", _rising, lower="arm", upper="arm + site")
    return model.fit()


@pytest.fixture
def control_deaths():
    """Counts with a dose of 0, whose upper asymptote is at 1."""
    return pd.DataFrame(
        {
            "dose": [0, 31.25, 62.5, 125, 250, 500, 1000],
            "dead": [2, 3, 6, 8, 12, 13, 15],
            "n": [15, 15, 15, 16, 17, 15, 15],
        }
    )


@pytest.fixture
def control_deaths_fit(control_deaths):
    model = cl.CompoundLogit.from_formula(
        "dead ~ 1", control_deaths, trials="n", biomarker="np.log(dose)"
    )
    with pytest.warns(cl.FitWarning, match="upper component is at 1"):
        return model.fit()
