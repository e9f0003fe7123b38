"""Options typed as other software spells them."""

import pytest

import clmodel as cl

ASSAY = {"dose": [0, 1, 2, 4, 8, 16, 32], "dead": [1, 2, 3, 7, 12, 17, 19]}


def assay(**options):
    return cl.CompoundLogit.from_formula(
        "dead ~ 1", ASSAY, trials=20, biomarker="np.log(dose)", upper=1, **options
    )


@pytest.mark.parametrize("method", ["conf_int", "summary", "threshold", "asymptotes"])
def test_a_level_given_as_alpha(method):
    call = getattr(assay().fit(), method)
    with pytest.warns(cl.FitWarning, match=r"asks for 5% confidence. For 95%, use alpha=0.05\."):
        call(alpha=0.95)
    with pytest.raises(ValueError, match=r"0\.05 for 95% confidence"):
        call(alpha=95)


def test_other_words_for_an_option():
    with pytest.raises(ValueError, match="link='cloglog' with the log"):
        assay(link="Weibull")
    with pytest.raises(TypeError, match="For ids=, write groups="):
        assay(ids="dose")


def test_a_benchmark_dose_without_data_names_a_method_that_works():
    res = assay().fit()
    expected = res.benchmark_dose(method="delta")
    res.remove_data()
    with pytest.raises(ValueError, match='method="delta"'):
        res.benchmark_dose()
    assert res.benchmark_dose(method="delta").bmdl[0] == pytest.approx(expected.bmdl[0])
