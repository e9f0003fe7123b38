import pytest

from clmodel._options import choose, reject_unknown


def test_choose():
    assert choose("cov_type", "HC0", iter(["naive", "HC0"])) == "HC0"
    with pytest.raises(
        ValueError, match=r"cov_type .*'naive', 'HC0', not 'hc0'. Did you mean 'HC0'"
    ):
        choose("cov_type", "hc0", iter(["naive", "HC0"]))
    with pytest.raises(ValueError, match=r"not \[1\].$"):
        choose("cov_type", [1], ["naive"])


def test_reject_unknown():
    with pytest.raises(TypeError, match=r"^fit got .* 'penality'. Did you mean 'penalty'\? Its"):
        reject_unknown("fit", ["maxiter", "penality"], iter(["penalty", "maxiter"]))
