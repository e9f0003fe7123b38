"""A mixed fit's plots draw what its methods return."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from mixed_data import mixed, observers
from numpy.testing import assert_allclose


@pytest.fixture(scope="module")
def res():
    return mixed(observers(1, subjects=4, sd=(0.8, 0, 0), upper=0.9), "y ~ 1").fit()


@pytest.fixture(autouse=True)
def _figures():
    plt.switch_backend("Agg")
    yield
    plt.close("all")


def drawn(ax, gid):
    return [item for item in (*ax.lines, *ax.collections) if item.get_gid() == gid]


@pytest.mark.parametrize("marginal", [False, True])
def test_the_curves_are_the_predictions(res, marginal):
    (ax,) = res.plot(marginal=marginal).axes
    x, y = drawn(ax, "curve")[0].get_data()
    table = res.get_prediction({"x": x}, marginal=marginal).summary_frame()
    assert_allclose(y, table.predicted)
    band = drawn(ax, "band")[0].get_paths()[0].vertices[:, 1]
    assert_allclose([band.min(), band.max()], [table.ci_lower.min(), table.ci_upper.max()])
    own = [res.predict({"x": x, "subject": i}, conditional=True) for i in range(4)]
    assert_allclose([line.get_ydata() for line in drawn(ax, "cluster")], own)


def test_a_profile_band_is_all_but_exact_between_its_climbs(res):
    (ax,) = res.plot(method="profile").axes
    x = drawn(ax, "curve")[0].get_xdata()[[37, 90, 133]]
    corners = drawn(ax, "band")[0].get_paths()[0].vertices
    shown = [np.sort(corners[corners[:, 0] == at, 1]) for at in x]
    assert_allclose(shown, res.get_prediction({"x": x}).conf_int(method="profile"), atol=2e-3)


def test_each_panel_has_its_own_cluster(res):
    panels = res.plot_clusters([3, 1]).axes
    for ax, subject in zip(panels, (3, 1), strict=True):
        x, y = drawn(ax, "curve")[0].get_data()
        assert ax.get_title() == f"subject = {subject}"
        assert_allclose(y, res.predict({"x": x, "subject": subject}, conditional=True))
        observed = drawn(ax, "observed")[0].get_offsets()[:, 1]
        assert_allclose(observed, res.model.endog.reshape(4, 7)[subject] / 40)
    with pytest.raises(ValueError, match="clusters has 9"):
        res.plot_clusters([9])


def test_the_effects_are_in_order_beside_their_labels(res):
    (ax,) = res.plot_random_effects().axes
    ordered = res.random_effects.iloc[:, 0].sort_values()
    assert_allclose(drawn(ax, "estimate")[0].get_xdata(), ordered)
    assert [int(label.get_text()) for label in ax.get_yticklabels()] == ordered.index.tolist()


def test_the_typical_asymptotes_have_the_mixed_intervals(res):
    upper = res.asymptotes(method="profile").iloc[1]
    for figure in (
        res.plot_asymptotes(method="profile"),
        res.plot_components(which="upper", method="profile"),
    ):
        bar = drawn(figure.axes[0], "interval")[0].get_segments()[-1][:, 1]
        assert_allclose(bar, [upper.ci_lower, upper.ci_upper], atol=1e-4)
