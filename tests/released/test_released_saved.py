"""Step and flat fits that the release saved still open, refit and bootstrap."""

import pickle

import numpy as np
import pandas as pd
import pytest
from released.limit_fits import NAMES, bootstraps, figures
from released.records import SAVED, assert_none, differences, plain, read

import clmodel as cl

pytestmark = pytest.mark.parametrize("name", NAMES)


def load(name):
    return cl.load(SAVED / f"{name}.pickle"), read(SAVED / f"{name}.json")


def test_it_opens(name):
    res, expected = load(name)
    assert_none(differences(figures(res), expected["figures"]))
    with pytest.warns(cl.FitWarning):
        assert res.notes == res.model.fit().notes
    assert res.status in name.split("_")
    assert res.status in str(res.summary())


def test_it_can_be_saved_again(name):
    res, expected = load(name)
    assert_none(differences(figures(pickle.loads(pickle.dumps(res))), expected["figures"]))


def test_its_model_refits(name):
    res, expected = load(name)
    with pytest.warns(cl.FitWarning):
        again = res.model.fit()
    found, expected = figures(again), dict(expected["figures"])
    if name == "gee_flat":
        # The release took these a little way from its own estimates; see test_released_fits.
        for key in ("bse", "wald"):
            assert_none(differences(found.pop(key), expected.pop(key), 5e-3, 1e-4))
    assert_none(differences(found, expected, 1e-3, 1e-4))


def test_it_bootstraps(name):
    res, expected = load(name)
    found, expected = bootstraps(res), expected["bootstraps"]
    for kind, then in expected.items():
        # At a limit the released percentiles were too narrow, and now take in the profile.
        now, band = found[kind]["prediction"], then["prediction"]
        assert not (np.array(now["ci_lower"]) > np.array(band.pop("ci_lower")) + 1e-4).any()
        assert not (np.array(now["ci_upper"]) < np.array(band.pop("ci_upper")) - 1e-4).any()
        # A step through an outermost dose left an asymptote open, and now lies beside that dose.
        new, old = pd.DataFrame(found[kind]["params"]), pd.DataFrame(then["params"])
        moved = (old.isna() & new.notna()).iloc[:, 2:].any(axis=1)
        assert moved.sum() <= 3
        found[kind]["params"], then["params"] = plain(new[~moved]), plain(old[~moved])
    assert_none(differences(found, expected, 1e-3, 1e-4))
