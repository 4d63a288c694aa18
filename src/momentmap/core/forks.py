"""Forking, which starts a worker in milliseconds with exactly what the caller holds, and what a fork must not keep."""

import ctypes
import os
import sys
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from multiprocessing.pool import Pool, ThreadPool
from pathlib import Path
from typing import Any

POOLS = (ThreadPoolExecutor, ProcessPoolExecutor, Pool, ThreadPool)
# Their threads do not survive a fork, and a child would wait for them for ever.
_THREADED = ("jax", "torch", "tensorflow", "polars", "juliacall", "julia", "rpy2", "matlab.engine", "mpi4py")


def can_fork() -> bool:
    is_forbidden = os.environ.get("MOMENTMAP_NO_FORK", "0") not in ("", "0")
    return sys.platform == "linux" and not is_forbidden and not any(map(sys.modules.__contains__, _THREADED))


def numba_has_threads() -> bool:
    """Importing QuantEcon starts them. A fork then works until it calls a parallel kernel, where numba ends it."""
    return bool(getattr(sys.modules.get("numba.np.ufunc.parallel"), "_is_initialized", False))


def is_perishable(thing: object) -> bool:
    """A pool, whose threads stay with the caller; or a cached function, which may remember an older constant."""
    return type(thing) in POOLS or type(thing).__name__ == "_lru_cache_wrapper"


def pool_arguments(pool: Any) -> tuple[int, dict[str, Any]]:
    size = getattr(pool, "_max_workers", None) or pool._processes
    return size, {"initializer": pool._initializer, "initargs": pool._initargs}


def renew(perishables: Iterable[Any]) -> None:
    """In a fork: make these, joblib's pool and the open files as a new process would have them."""
    _unshare_open_files()
    _exit_at_once()
    if (joblib := sys.modules.get("joblib.externals.loky.reusable_executor")) is not None:
        vars(joblib)["_executor"] = None
    for thing in perishables:
        if type(thing) in POOLS:
            size, options = pool_arguments(thing)
            thing.__init__(size, **options)
        else:
            thing.cache_clear()


def _exit_at_once() -> None:
    """After C's `exit` or Fortran's STOP, libraries would clean up, and wait for threads that only the caller has."""
    with suppress(AttributeError):  # only GNU's C library has on_exit
        library = ctypes.CDLL(None)
        library.on_exit(library._exit, None)


def _unshare_open_files() -> None:
    """Forks share their position in a file, and would move it under each other, as in what `np.load` gives."""
    import fcntl

    for link in list(Path("/proc/self/fd").glob("*")):
        with suppress(OSError):
            if link.is_file() and fcntl.fcntl(shared := int(link.name), fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
                own = os.open(link, os.O_RDONLY)
                os.lseek(own, os.lseek(shared, 0, os.SEEK_CUR), os.SEEK_SET)
                os.dup2(own, shared, inheritable=False)
                os.close(own)
