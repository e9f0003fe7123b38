"""Every joblib backend gives the same results and a progress bar, and Dask may lose a worker."""

import io
import sys
import threading

import joblib
import pytest
import tqdm
from threadpoolctl import threadpool_info

from clmodel._resampling.repeat import map_in_parallel

# Python 3.12 warns of every fork in a process that has threads.
pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
BACKENDS = ["sequential", "threading", "loky", "multiprocessing"]


@pytest.mark.parametrize("backend", BACKENDS)
def test_order_lambdas_threads_and_progress(monkeypatch, backend):
    def task(x):
        pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"] if x < 1 else []
        return (lambda: x * x), [pool["num_threads"] for pool in pools]

    bar = tqdm.tqdm
    monkeypatch.setattr(tqdm, "tqdm", lambda **kw: bar(**{**kw, "delay": 0, "mininterval": 0}))
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    monkeypatch.setitem(sys.modules, "ipykernel", sys)
    with joblib.parallel_config(backend=backend):
        found = map_in_parallel(task, iter(range(20)), 2, "groups")
    assert [square() for square, _ in found] == [x * x for x in range(20)]
    assert set(found[0][1]) <= {1}
    assert all(text in sys.stderr.getvalue() for text in ["groups", "16/20", "20/20"])


@pytest.mark.parametrize("backend", BACKENDS)
def test_no_items_and_errors(backend):
    with joblib.parallel_config(backend=backend):
        assert map_in_parallel(abs, [], 2, "") == []
        with pytest.raises(ZeroDivisionError):
            map_in_parallel(lambda x: 1 / x, [1, 0, 2], 2, "")


STARTED, GO_ON = threading.Event(), threading.Event()


def square_when_told(x):
    STARTED.set()
    GO_ON.wait(30)
    return x * x


def test_dask_loses_the_only_worker_that_holds_the_job():
    distributed = pytest.importorskip("distributed")

    def replace_the_worker():
        STARTED.wait(30)
        (worker,) = cluster.workers.values()
        # Dropped with no chance to hand over its data.
        cluster.sync(cluster.scheduler.remove_worker, worker.address, stimulus_id="lost")
        GO_ON.set()
        cluster.scale(2)

    with (
        distributed.LocalCluster(
            n_workers=1,
            processes=False,
            protocol="tcp",
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            worker_dashboard_address="127.0.0.1:0",
        ) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        accident = threading.Thread(target=replace_the_worker)
        accident.start()
        assert map_in_parallel(square_when_told, range(6), -1, "") == [0, 1, 4, 9, 16, 25]
        accident.join()
        assert map_in_parallel(abs, [], -1, "") == []
        with pytest.raises(ZeroDivisionError):
            map_in_parallel(lambda x: 1 / x, [1, 0, 2], -1, "")
