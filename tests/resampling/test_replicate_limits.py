"""Numbers of replicates: how they may be written, and how many are refused."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import clmodel as cl
from clmodel._options import require_room


def test_a_whole_float_is_a_whole_number(control_deaths_fit):
    res = control_deaths_fit
    assert_array_equal(res.bootstrap(1e1, rng=0).params, res.bootstrap(10, rng=0).params)


@pytest.mark.parametrize("nrep", [2.5, np.inf, np.nan, True, "100", 1.0])
def test_other_values_are_refused(control_deaths_fit, nrep):
    with pytest.raises(ValueError, match="nrep must be a whole number of at least 2"):
        control_deaths_fit.bootstrap(nrep)


@pytest.mark.parametrize("count", [10**9, 1e9, 10**400])
def test_too_many_are_refused_by_name(control_deaths_fit, count):
    res = control_deaths_fit
    for analysis in (res.bootstrap, res.test_ordinary_logit):
        with pytest.raises(ValueError, match=r"nrep=.* limit of 10,000,000"):
            analysis(count)
    with pytest.raises(ValueError, match=r"nsim=.* limit of 10,000,000"):
        cl.simulation_study(res.model, [0.5, 5, -2, 2], count)


def test_results_that_would_not_fit_in_memory():
    require_room("nsim", 1000, 1000, "rows")
    with pytest.raises(ValueError, match=r"100,000 rows are past the limit.* Lower nsim"):
        require_room("nsim", 10**5, 10**5, "rows")
    with pytest.raises(ValueError, match=r"more memory than this process can have\. Lower nsim"):
        require_room("nsim", 10**4, 10**4, "rows", copies=10**9)


def test_too_many_simulated_responses_are_refused(rising_fit):
    with pytest.raises(ValueError, match=r"5,000,000 replicates of 900 rows.*Lower nsim"):
        rising_fit.simulate(5_000_000)
