"""BLAS has one thread during a fit, and afterwards everything is as the user left it."""

import itertools
import sys
import threading
import traceback
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import ThreadpoolController

import clmodel as cl
from clmodel._core import threads
from clmodel._core.threads import one_thread

BLAS = ThreadpoolController().select(user_api="blas")
pytestmark = pytest.mark.skipif(sys.platform == "darwin", reason="Accelerate has no thread limit")


def counts():
    return {library.num_threads for library in BLAS.lib_controllers}


def elsewhere(function):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


def counts_under_a_limit_of_two():
    with BLAS.limit(limits=2):
        return counts()


@pytest.fixture(autouse=True)
def three_threads():
    # Set from a thread that ends, so that no thread is left in control of the limit.
    limiter = elsewhere(lambda: BLAS.limit(limits=3))
    yield
    elsewhere(limiter.restore_original_limits)


@contextmanager
def fit_in_another_thread(look=counts):
    """Keep a call under way; the list then gets what it sees at its end, and after it."""
    started, finish, seen = threading.Event(), threading.Event(), []

    @one_thread()
    def fit():
        started.set()
        finish.wait(30)
        return look()

    thread = threading.Thread(target=lambda: seen.extend([fit(), look()]))
    thread.start()
    started.wait(30)
    try:
        yield seen
    finally:
        finish.set()
        thread.join()


def test_one_thread_inside_and_other_threads_keep_control():
    assert one_thread()(counts)() == {1}
    assert counts() == {3}
    assert elsewhere(counts_under_a_limit_of_two) == {2}


def test_the_first_to_start_ends_first():
    other = fit_in_another_thread()
    seen = one_thread()(other.__enter__)()
    other.__exit__(None, None, None)
    assert seen == [{1}, {3}]
    assert counts() == {3}


def test_a_limit_that_ends_during_a_fit_is_not_brought_back():
    other = fit_in_another_thread()
    with BLAS.limit(limits=2):
        other.__enter__()
    other.__exit__(None, None, None)
    assert counts() == {3}


def test_a_library_with_a_limit_for_each_thread(monkeypatch):
    class Library:
        local = threading.local()

        def get_num_threads(self):
            return getattr(self.local, "count", 4)

        def set_num_threads(self, count):
            self.local.count = count

    library = Library()
    monkeypatch.setattr(threads._blas(), "lib_controllers", [library])
    library.set_num_threads(2)
    with fit_in_another_thread(library.get_num_threads) as seen:
        assert one_thread()(library.get_num_threads)() == 1
        assert library.get_num_threads() == 2
    assert seen == [1, 4]


def test_ctrl_c_at_every_call():
    def interrupt(frame, event, arg):
        # Python looks for signals as a function starts. threadpoolctl's exit is not ours to guard.
        callers = {caller.f_code.co_name for caller, _ in traceback.walk_stack(frame)}
        if "__exit__" not in callers and next(calls) == when:
            raise KeyboardInterrupt

    fit, tracer = one_thread()(lambda: None), sys.gettrace()
    fit()
    for when in itertools.count():  # noqa: B007
        calls = itertools.count()
        sys.settrace(interrupt)
        try:
            fit()
            break
        except KeyboardInterrupt:
            pass
        finally:
            sys.settrace(tracer)
        assert counts() == {3}
        assert one_thread()(counts)() == {1}
    assert when > 10
    assert elsewhere(counts_under_a_limit_of_two) == {2}


def test_overlapping_fits_keep_each_threads_error_state():
    data = pd.DataFrame({"x": range(7), "y": [3, 4, 8, 15, 22, 26, 27], "n": 30})
    model = cl.CompoundLogit.from_formula("y ~ x", data, trials="n")

    def fits(mode):
        np.seterr(all=mode)
        params = [model.fit().params.tolist() for _ in range(4)]
        return set(np.geterr().values()), params

    modes = ["raise", "warn", "ignore"]
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(fits, modes))
    assert found == [({mode}, [model.fit().params.tolist()] * 4) for mode in modes]
    assert counts() == {3}
