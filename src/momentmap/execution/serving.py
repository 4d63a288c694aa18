"""In a worker: taking tasks and giving answers.

A new interpreter imports this first, while its parent waits to hand over the work. So heavy imports come later.
"""

import gc
import mmap
import multiprocessing
import os
import signal
import struct
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from time import monotonic
from typing import Any

from momentmap.core.errors import MomentmapError

REPLY_SECONDS = 0.02  # quicker tasks are answered together, and so much work can be lost with a crash
STATUS = struct.Struct("qd")  # the task in hand, and when it was begun
IDLE = -1
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

_scratch: Path | None = None
_is_spent = False


def scratch_folder() -> Path | None:
    """A worker's own folder, which outlives it for as long as its parent needs. None in any other process."""
    return _scratch


def retire() -> None:
    """For a worker that has run out of something: leave the tasks after this one to a new process."""
    global _is_spent
    _is_spent = True


def mapped_status(scratch: Path) -> mmap.mmap:
    with (scratch / "status").open("r+b") as file:
        return mmap.mmap(file.fileno(), STATUS.size)


def serve_afresh(handle: int, scratch: str, mark: str) -> None:
    """In a new interpreter, whose first message is a `Parcel`."""
    from multiprocessing import connection as pipes

    if sys.platform == "win32":
        os.set_handle_inheritable(handle, False)
        connection = pipes.PipeConnection(handle)
    else:
        os.set_inheritable(handle, False)
        connection = pipes.Connection(handle)
    with suppress(EOFError, OSError):
        message = connection.recv_bytes()
        serve(lambda: _unpacked(message, Path(scratch)), connection, Path(scratch), mark)


def serve(opened: Callable[[], Callable[[Any], Any]], connection: Any, scratch: Path, mark: str) -> None:
    """`opened` gives the function, once this process is ready for it."""
    import cloudpickle

    try:
        _settle(scratch, mark)
        function, status, folder = _single_threaded(opened()), mapped_status(scratch), Path.cwd()
        while not _is_spent:
            finished, replied = [], monotonic()
            batch = cloudpickle.loads(connection.recv_bytes())
            for number, task in batch:
                os.chdir(folder)
                STATUS.pack_into(status, 0, number, began := monotonic())
                outcome = function(task)
                STATUS.pack_into(status, 0, IDLE, ended := monotonic())
                finished.append((number, outcome, ended - began))
                if ended - replied > REPLY_SECONDS or number == batch[-1][0] or _is_spent:
                    _reply(connection, finished)
                    finished, replied = [], ended
                if _is_spent:
                    break
    except BaseException as error:
        if not isinstance(error, MomentmapError):
            error.add_note(f"In a worker:\n{''.join(traceback.format_tb(error.__traceback__))}")
        with suppress(OSError):
            _reply(connection, error if _survives_pickling(error) else RuntimeError(repr(error)))


def _unpacked(message: bytes, scratch: Path) -> Callable[[Any], Any]:
    import pickle

    sys.argv, parcel = pickle.loads(message)
    return parcel.opened(scratch)


def _settle(scratch: Path, mark: str) -> None:
    global _scratch, _is_spent
    _scratch, _is_spent = scratch, False
    gc.freeze()
    multiprocessing.current_process().daemon = False  # the model may start processes
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # a program that asks for a key would wait for ever
    # Ctrl-C is for the parent, which first notes what is running.
    if sys.platform == "win32":
        import ctypes

        ctypes.windll.kernel32.SetConsoleCtrlHandler(None, True)
        ctypes.windll.kernel32.SetErrorMode(0x8003)  # a crash opens no dialog, which would wait for a click
    else:
        os.setpgid(0, 0)
        for background in (signal.SIGTTIN, signal.SIGTTOU):  # or a program that touches the terminal would be stopped
            signal.signal(background, signal.SIG_IGN)
    # The number of threads changes the last bits of a sum, and so must not depend on the number of workers.
    os.environ.update({name: os.environ.get(name, "1") for name in _THREADS} | {mark: "1"})


def _single_threaded(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)
    return function


def _reply(connection: Any, answer: object) -> None:
    import cloudpickle

    for stream in (sys.stdout, sys.stderr):
        with suppress(Exception):
            stream.flush()
    connection.send_bytes(cloudpickle.dumps((answer, _is_spent)))


def _survives_pickling(error: BaseException) -> bool:
    import cloudpickle

    try:
        cloudpickle.loads(cloudpickle.dumps(error))
    except Exception:
        return False
    return True
