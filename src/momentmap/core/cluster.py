"""Spreading work over a Dask cluster in place of this machine's cores."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any
from uuid import uuid4

from momentmap.core.errors import MomentmapError

CLIENT: ContextVar[Any] = ContextVar("dask_client", default=None)


@contextmanager
def on_cluster(client: Any) -> Iterator[None]:
    """Within this block, simulations, validations and studies run on the workers of a `distributed.Client`.

    Workers only compute. This process writes every file, so they need no shared disk.
    """
    if not hasattr(client, "nthreads"):
        raise MomentmapError(f"on_cluster was given a {type(client).__name__}. Give a distributed.Client.")
    token = CLIENT.set(client)
    try:
        yield
    finally:
        CLIENT.reset(token)


def cluster_map(client: Any, function: Callable[[Any], Any], tasks: Sequence[Any]) -> Iterator[Any]:
    """Dask gives a lost worker's tasks to the others."""
    import cloudpickle
    from distributed import KilledWorker

    # The function may hold a training set. As a task of its own it travels once, and outlives any worker.
    shared = client.submit(cloudpickle.loads, cloudpickle.dumps(function), key=f"momentmap-{uuid4().hex}")
    futures = client.map(_applied, [cloudpickle.dumps(task) for task in tasks], function=shared, pure=False)
    try:
        for future in futures:
            yield future.result()
    except KilledWorker as error:
        raise MomentmapError(
            "One task killed several workers: the model crashed them, or memory ran out. Draws in the cache are kept."
        ) from error
    except ImportError as error:
        raise MomentmapError(f"A worker lacks a module ({error}). Give it the same environment.") from error
    finally:
        client.cancel([shared, *futures])


def _applied(task: bytes, function: Callable[[Any], Any]) -> Any:
    """Tasks come pickled, since Dask would rebuild a named tuple or read it as a call."""
    import cloudpickle

    return function(cloudpickle.loads(task))
