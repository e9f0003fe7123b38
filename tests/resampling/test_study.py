"""Simulation studies against a loop of ordinary fits."""

import warnings

import clustered
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import clmodel as cl
from clmodel._core.simulate import Sampler

DATA = clustered.sample(40, (5, 5)).sort_values("g").assign(y=0)
TRUTH = np.array([0.9, 2.0, -1.4, 1.4, -1.0])


@pytest.fixture
def drawn(monkeypatch):
    """The responses that a study draws."""
    seen, draw = [], Sampler.draw

    def spy(*args):
        seen.append(draw(*args))
        return seen[-1]

    monkeypatch.setattr(Sampler, "draw", spy)
    return seen


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (clustered.gee, {"cov_type": "quasi", "penalty": 0.1}),
        (clustered.logit, {"cov_type": "exchangeable"}),
        (clustered.gee, {"constraints": "threshold.Intercept = 2", "iterate_rho": True}),
    ],
)
def test_against_a_loop(drawn, make, options):
    model = make(DATA, upper="x", groups="g")
    study = cl.simulation_study(model, TRUTH, 20, rho=0.1, rng=0, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cl.FitWarning)
        models = [make(DATA.assign(y=y), upper="x", groups="g") for y in np.concatenate(drawn)]
        method = "fit_constrained" if "constraints" in options else "fit"
        fits = [getattr(each, method)(**options) for each in models]
    status = [res.status for res in fits]
    assert study.status.tolist() == status
    assert study.status_counts.to_dict() == {k: status.count(k) for k in study.status_counts.index}
    assert_allclose(study.rho, [res.rho for res in fits], atol=1e-5)
    assert_allclose(study.bse, [res.bse for res in fits], rtol=1e-4)

    table = study.summary_frame(alpha=0.2)
    for name, true in zip(model.exog_names, TRUTH):
        usable = [res for res in fits if res.bse[name] > 0]
        if not usable:
            assert table.with_se[name] == 0
            assert np.isnan(table.coverage[name])
            continue
        estimate, se = np.transpose([(res.params[name], res.bse[name]) for res in usable])
        covered = np.mean(np.abs(estimate - true) < norm.ppf(0.9) * se)
        power = sum(res.pvalues[name] < 0.2 for res in usable) / 20
        expected = {
            "true": true,
            "with_se": len(usable) / 20,
            "mean": estimate.mean(),
            "median": np.median(estimate),
            "sd": estimate.std(ddof=1),
            **{f"se_q{q:02d}": np.percentile(se, q) for q in (1, 25, 50, 75, 99)},
            "coverage": covered,
            "coverage_mcse": np.sqrt(covered * (1 - covered) / len(usable)),
            "z_above_5": np.mean(np.abs(estimate - true) > 5 * se),
            "power": power,
            "power_mcse": np.sqrt(power * (1 - power) / 20),
        }
        assert table.loc[name].to_dict() == pytest.approx(expected, rel=1e-4)
    assert f"rho: mean {np.mean([res.rho for res in fits]):.3f}" in repr(study)


def test_coverage_needs_the_right_covariance():
    data = clustered.sample(60, (6, 6))
    model = clustered.logit(data, "y ~ w", biomarker=None, lower=0, upper=1, groups="g")
    right, wrong = (
        cl.simulation_study(model, [0.2, 0], 600, rho=0.3, rng=0, cov_type=cov_type, penalty=1e-6)
        for cov_type in ("exchangeable", "naive")
    )
    # Three Monte Carlo standard errors. The design effect of the intercept is 1 + 5 rho.
    assert_allclose(right.summary_frame().coverage, 0.95, atol=0.027)
    assert right.summary_frame().power["threshold.w"] == pytest.approx(0.05, abs=0.027)
    assert right.rho.mean() == pytest.approx(0.3, abs=0.015)
    expected = 2 * norm.cdf(1.96 / np.sqrt(2.5)) - 1
    assert wrong.summary_frame().coverage.iloc[0] == pytest.approx(expected, abs=0.05)
    assert wrong.rho.isna().all()
    assert "rho" not in repr(wrong)
    assert not right.params.duplicated().any()


def test_true_parameters_by_name():
    model = clustered.logit(DATA, upper="x")
    named = pd.Series(TRUTH, model.exog_names)
    first, second = (cl.simulation_study(model, x, 3, rng=0) for x in (TRUTH, named[::-1]))
    pd.testing.assert_frame_equal(first.summary_frame(), second.summary_frame())


def test_a_truth_that_fits_would_mirror_is_refused():
    with pytest.raises(ValueError, match="lower above upper"):
        cl.simulation_study(clustered.logit(DATA, biomarker=None), [-4, 2, 1.4, -1.4], 5)


def test_failed_fits_give_no_figures():
    model = clustered.gee(DATA, upper="x", cov_struct=cl.Exchangeable(-0.5))
    with pytest.warns(cl.FitWarning, match="Every fit failed"):
        study = cl.simulation_study(model, TRUTH, 3, rng=0, penalty=1)
    assert study.status_counts["failed"] == 3
    assert study.params.isna().all(axis=None)
    assert study.summary_frame().coverage.isna().all()
    assert "3 failed" in repr(study)
