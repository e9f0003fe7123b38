"""Running tasks on whichever joblib backend the user has chosen, with a progress bar."""

from __future__ import annotations

import pickle
import sys
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from typing import TYPE_CHECKING, TypeVar

import cloudpickle

from clmodel._core.threads import one_thread
from clmodel._model.progress import progress_bar

if TYPE_CHECKING:
    from joblib._dask import DaskDistributedBackend

Item = TypeVar("Item")
Result = TypeVar("Result")

# Where results come only all at once, the bar moves after this many tasks for each worker.
_ROUND = 8


@one_thread()
def run_tasks(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    fits: Sequence[int],
    n_jobs: int | None,
    label: str,
) -> list[Result]:
    """Return ``function(item)`` for each item, in order. The bar counts each as so many `fits`."""
    done: dict[int, Result] = {}
    with (
        progress_bar(label, "fit", sum(fits)) as bar,
        closing(_as_they_finish(function, items, n_jobs)) as results,
    ):
        for i, result in results:
            done[i] = result
            bar.update(fits[i])
    return [done[i] for i in range(len(items))]


def _as_they_finish(
    function: Callable[[Item], Result], items: Sequence[Item], n_jobs: int | None
) -> Generator[tuple[int, Result], None, None]:
    """Yield each item's position and result."""
    from joblib import Parallel, delayed, effective_n_jobs
    from joblib.parallel import get_active_backend

    backend, workers = get_active_backend()[0], effective_n_jobs(n_jobs)
    on_dask = type(backend).__name__ == "DaskDistributedBackend"
    if n_jobs == 1 or (workers == 1 and not on_dask):
        yield from enumerate(map(function, items))
    elif on_dask:
        yield from _on_dask(backend, function, items)
    elif backend.supports_return_generator:
        tasks = (delayed(_call)(function, item) for item in items)
        yield from enumerate(Parallel(n_jobs=n_jobs, return_as="generator")(tasks))
    else:
        yield from enumerate(_in_rounds(function, items, workers))


@one_thread()
def _call(function: Callable[[Item], Result], item: Item) -> Result:
    return function(item)


def _call_packed(function: Callable[[object], object] | bytes, item: bytes) -> bytes:
    """Like `_call`, by way of cloudpickle: plain pickle cannot carry the user's lambdas."""
    unpacked = pickle.loads(function) if isinstance(function, bytes) else function
    return cloudpickle.dumps(_call(unpacked, pickle.loads(item)))


def _in_rounds(
    function: Callable[[Item], Result], items: Sequence[Item], workers: int
) -> Iterator[Result]:
    """Serve a backend that cannot hand back results one by one, such as "multiprocessing"."""
    from joblib import Parallel, delayed

    packed, size = cloudpickle.dumps(function), _ROUND * workers
    with Parallel(n_jobs=workers) as parallel:
        for start in range(0, len(items), size):
            some = map(cloudpickle.dumps, items[start : start + size])
            yield from map(pickle.loads, parallel(delayed(_call_packed)(packed, x) for x in some))


def _on_dask(
    backend: DaskDistributedBackend, function: Callable[[Item], Result], items: Sequence[Item]
) -> Iterator[tuple[int, Result]]:
    """Submit to the backend's client, so that the scheduler can redo what a lost worker held.

    joblib would scatter the data straight to one worker, whose loss would cancel the job.
    """
    import dask
    from distributed import as_completed

    client, options = backend.client, {"pure": False, **backend.submit_kwargs}
    futures = []
    try:
        # Dask warns that large data should be scattered, which is just what we avoid.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": sys.maxsize}):
            shared = client.submit(pickle.loads, cloudpickle.dumps(function), **options)
            futures.append(shared)
            packed = [cloudpickle.dumps(item) for item in items]
            futures += client.map(_call_packed, [shared] * len(items), packed, **options)
        position = {future.key: i for i, future in enumerate(futures[1:])}
        with backend.retrieval_context():
            for future in as_completed(futures[1:], loop=client.loop):
                yield position[future.key], pickle.loads(future.result())
                # Otherwise it would be computed again if its worker were lost.
                future.release()
    finally:
        for future in futures:
            future.release()
