"""An offset: in the fit, in new rows, and in all that is worked out from a fit."""

import numpy as np
import pandas as pd
import pytest
from dense_counts import Dense, jacobian, tanks
from scipy import stats

import clmodel as cl

pytestmark = pytest.mark.filterwarnings("ignore::clmodel.FitWarning")

DATA = tanks(rho=0)
ENDS = ["estimate", "ci_lower", "ci_upper"]


def model(offset="np.log(days)", data=DATA, formula="dead ~ z", **options):
    options = {"trials": "n", "upper": 1, "link": "probit", **options}
    return cl.CompoundLogit.from_formula(formula, data, offset=offset, **options)


@pytest.fixture(scope="module", params=[None, "z"])
def fits(request):
    dense = Dense(DATA, "probit", bool(request.param), np.log(DATA.days.to_numpy()))
    return model(biomarker=request.param).fit(), dense


def test_derivatives_and_profile_match_a_dense_likelihood(fits):
    res, dense = fits
    params = res.params.to_numpy()
    away = params + 0.1
    np.testing.assert_allclose(res.model.score_obs(away), dense.scores(away), atol=1e-5)
    hessian = jacobian(lambda x: dense.scores(x).sum(0), away)
    np.testing.assert_allclose(res.model.hessian(away), hessian, rtol=1e-4)
    for end in res.conf_int(method="profile").iloc[1]:
        fall = res.llf - dense.profile(params, 1, end)
        assert 2 * fall == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-3)


def test_levels_and_bands_are_at_each_rows_offset(fits):
    res, at = fits[0], pd.DataFrame({"days": [5.0, 20.0]})
    levels = res.biomarker_level(absolute=0.7, at=at)
    np.testing.assert_allclose(res.predict(at.assign(z=levels.estimate)), 0.7)
    band = res.get_prediction(at.assign(z=0.0)).summary_frame(method="profile")
    assert band.ci_upper[0] < band.ci_lower[1]
    assert ((band.ci_lower < band.predicted) & (band.predicted < band.ci_upper)).all()


def test_margins_hold_the_offset_as_it_is(fits):
    res = fits[0]
    up, down = (res.predict(DATA.assign(z=DATA.z + h)) for h in (1e-5, -1e-5))
    margins = res.get_margeff()
    assert margins.index.tolist() == ["z"]
    assert margins.iloc[0, 0] == pytest.approx(np.average((up - down) / 2e-5, weights=DATA.n))


def test_an_offset_in_a_covariate_moves_only_its_coefficient():
    moved, plain = model("0.3 * z + 40").fit(), model(None).fit()
    np.testing.assert_allclose(moved.params + np.array([40, 0.3, 0]), plain.params, atol=1e-5)
    for at in ("overall", "mean"):
        np.testing.assert_allclose(moved.get_margeff(at), plain.get_margeff(at), rtol=1e-4)
    for kind in ("case", "parametric"):
        ours, theirs = (x.bootstrap(8, kind, rng=0).params.iloc[:, 1] for x in (moved, plain))
        np.testing.assert_allclose(ours + 0.3, theirs, atol=1e-4)
    ours, theirs = (x.model.cross_validate(0.0, 4, rng=0).table for x in (moved, plain))
    np.testing.assert_allclose(ours.deviance, theirs.deviance, rtol=1e-6)
    with pytest.raises(ValueError, match="z is in more than"):
        moved.threshold()


@pytest.mark.parametrize("biomarker", [None, "z"])
def test_the_unit_of_exposure_does_not_matter(biomarker):
    days, seconds = (model(f"np.log({x})", biomarker=biomarker) for x in ("days", "86400 * days"))
    # In the biomarker form the weak prior is for the threshold at an offset of 0.
    for penalty in [None] if biomarker else [None, "weak"]:
        ours, theirs = (x.fit(penalty=penalty) for x in (days, seconds))
        np.testing.assert_allclose(ours.fittedvalues, theirs.fittedvalues, atol=1e-5)
        ours, theirs = (x.threshold({"days": [7]}, method="profile") for x in (ours, theirs))
        np.testing.assert_allclose(ours[ENDS], theirs[ENDS], atol=1e-3)


def test_the_weak_prior_asks_for_a_central_offset():
    with pytest.warns(cl.FitWarning, match="the offset averages 2"):
        model(biomarker="z").fit(penalty="weak")


def test_a_curve_may_be_all_offset():
    # The one-hit model, at a boundary: no control dies.
    data = pd.DataFrame({"dose": [0.1, 1, 2, 4, 8], "dead": [0, 5, 8, 14, 18], "n": 20})
    free, fixed = (
        model("np.log(dose)", data, "dead ~ 1", link="cloglog", lower=x).fit() for x in ("1", 0)
    )
    assert (free.status, fixed.status) == ("boundary", "converged")
    assert free.params.iloc[0] == pytest.approx(fixed.params.iloc[0], abs=1e-5)


def test_new_rows_need_an_offset_that_was_an_array():
    res = model(np.log(DATA.days)).fit()
    with pytest.raises(ValueError, match="offset was given as an array"):
        res.predict(DATA)
    np.testing.assert_allclose(res.predict(DATA.assign(offset=np.log(DATA.days))), res.predict())
    assert "Offset: offset is added to probit(threshold)" in str(res.summary())
