"""Repeated fits give the same numbers wherever they run, and send the data once."""

import functools
import io
import sys

import clustered
import joblib
import numpy as np
import pytest
import tqdm
from numpy.testing import assert_array_equal

import clmodel as cl
from clmodel._core.curve.problem import Problem

# So many rows that each analysis is split into at least six tasks.
DATA = clustered.sample(2500, (5, 5), shared=0.1)
MODEL = clustered.gee(DATA)
ANALYSES = {
    "study": lambda rng, **options: cl.simulation_study(
        MODEL, [0.9, 2, -1.4, 1.2], 21, rho=0.1, rng=rng, penalty=0.1, **options
    ).params.to_numpy(),
    "bootstrap": lambda rng, **options: np.asarray(
        MODEL.fit(penalty=0.1).bootstrap(21, rng=rng, **options).params
    ),
    "cross-validation": lambda rng, **options: MODEL.cross_validate(
        [0.1, 1, 10], 7, rng=rng, **options
    ).predictions.to_numpy(),
}
every_analysis = pytest.mark.parametrize("name", ANALYSES)


@functools.cache
def serial(name):
    return ANALYSES[name](1)


@every_analysis
def test_any_number_of_processes(name):
    assert_array_equal(ANALYSES[name](1, n_jobs=2), serial(name))
    assert np.isfinite(serial(name)).all()
    assert len(np.unique(serial(name), axis=0)) > 20


@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["loky", "multiprocessing", "threading"])
def test_the_test_of_ordinary_logit_and_the_users_compound_on_each_backend(backend):
    compound = cl.Compound(lambda t, top: t * top, ["threshold", "top"])
    res = clustered.logit(DATA, compound=compound).fit(penalty=0.1)
    with joblib.parallel_config(backend=backend):
        first, second = (res.test_ordinary_logit(5, rng=0, n_jobs=n) for n in (1, 2))
    assert first.equals(second)


def test_the_seed_matters():
    model = clustered.logit(DATA[:300])
    first, same, other = (
        cl.simulation_study(model, [0.9, 2, -1.4, 1.2], 2, rng=rng, penalty=1).params
        for rng in (1, np.random.default_rng(1), 2)
    )
    assert first.equals(same)
    assert (first != other).all(axis=None)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            # Threads start quickly, and over TCP everything is still serialised.
            n_workers=2,
            processes=False,
            protocol="tcp",
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            worker_dashboard_address="127.0.0.1:0",
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@every_analysis
def test_dask(client, monkeypatch, name):
    expected, sent, getstate = serial(name), [], Problem.__getstate__
    monkeypatch.setattr(Problem, "__getstate__", lambda self: sent.append(1) or getstate(self))
    with joblib.parallel_config(backend="dask"):
        found = ANALYSES[name](1, n_jobs=-1)
    assert_array_equal(found, expected)
    # Once for each worker, of six or more tasks.
    assert 1 <= len(sent) <= 2


@pytest.mark.parametrize("place", ["terminal", "notebook", "file"])
def test_progress_is_shown_only_to_someone_watching(monkeypatch, place):
    class Stream(io.StringIO):
        def isatty(self):
            return place == "terminal"

    def study():
        cl.simulation_study(clustered.logit(DATA[:300]), [0.9, 2, -1.4, 1.2], 3, rng=0, penalty=1)

    bar, delays = tqdm.tqdm, []

    def at_once(**options):
        delays.append(options["delay"])
        return bar(**{**options, "delay": 0, "mininterval": 0})

    monkeypatch.setattr(sys, "stderr", Stream())
    monkeypatch.setattr(tqdm, "tqdm", at_once)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    if place == "notebook":
        monkeypatch.setitem(sys.modules, "ipykernel", sys)
    study()
    shown = sys.stderr.getvalue()
    assert not shown if place == "file" else "3/3" in shown
    assert min(delays) > 0
