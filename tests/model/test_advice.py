"""Notes advise only what works."""

import numpy as np
import pytest

import clmodel as cl

pytestmark = pytest.mark.filterwarnings("ignore::clmodel.FitWarning")
F = cl.CompoundLogit.from_formula


@pytest.mark.parametrize(
    "options", [{}, {"freq_weights": "w"}, {"offset": "o"}, {"family": "betabinomial"}], ids=str
)
def test_a_step_names_the_hard_threshold_only_if_that_takes_the_options(options):
    data = {"x": range(6), "y": [1, 1, 0, 19, 18, 19], "w": [2] * 6, "o": [0, 0.1] * 3}
    res = F("y ~ 1", data, trials=20, biomarker="x", **options).fit()
    assert res.status == "step"
    assert ("HardThreshold" in res.notes[0]) == (not options)


def test_the_advice_for_a_risk_that_rises_gives_the_same_curve():
    data = {"titre": 2 ** np.arange(1, 11), "y": [4, 4, 5, 5, 8, 14, 19, 20, 21, 20]}
    options = {"trials": 200, "compound": "efficacy"}
    res = F("y ~ np.log2(titre)", data, **options).fit()
    with pytest.warns(cl.FitWarning, match="from the formula to biomarker=") as caught:
        res.biomarker_level(protection=0.5)
    advised = F("y ~ 1", data, biomarker=str(caught[0].message).split("'")[-2], **options).fit()
    assert advised.llf == pytest.approx(res.llf)
    assert advised.biomarker_level(protection=0.5).estimate[0] == pytest.approx(43, abs=0.5)
