"""One worker process, which can be watched, timed and ended with all that it started."""

import gc
import mmap
import multiprocessing
import os
import shutil
import signal
import struct
import sys
import traceback
import warnings
import weakref
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import mkdtemp
from time import monotonic
from typing import Any, NamedTuple

import cloudpickle

from momentmap.core.errors import MomentmapError
from momentmap.core.forks import renew
from momentmap.core.parcel import Parcel

REPLY_SECONDS = 0.02  # quicker tasks are answered together, and so much work can be lost with a crash
_STATUS = struct.Struct("qd")  # the task in hand, and when it was begun
_IDLE = -1
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_KILL_SIGNALS = (1, 2, 9, 15)
_WINDOWS_KILLS = (0xC000013A, 0x40010004, 0xC0000017, 0xC000012D)  # Ctrl-C, a log-off, and two wants of memory
_KILLS = {*(-n for n in _KILL_SIGNALS), *(128 + n for n in _KILL_SIGNALS), *_WINDOWS_KILLS}  # 128: through a shell

_scratch: Path | None = None
_is_spent = False


def scratch_folder() -> Path | None:
    """In a worker: a folder of its own, which outlives it for as long as its parent needs."""
    return _scratch


def retire() -> None:
    """In a worker that has run out of something: leave the tasks after this one to a new process."""
    global _is_spent
    _is_spent = True


class _Inherited(NamedTuple):
    """What a fork must let go of: its parent's end of the lifeline, and what has to be made anew."""

    lifeline: Any
    perishables: Sequence[object]


class Worker:
    """A fork of this process that runs a function, or a fresh process that runs a parcel's."""

    def __init__(self, work: Callable[[Any], Any] | Parcel, perishables: Sequence[object] = ()) -> None:
        self.scratch = _new_scratch()
        self.tasks: deque[int] = deque()
        self.has_answered = self.has_retired = False
        self._status = _mapped(self.scratch)
        context: Any = _fresh_context() if isinstance(work, Parcel) else multiprocessing.get_context("fork")
        self.connection, theirs = context.Pipe()
        lifeline, self._lifeline = context.Pipe(duplex=False)
        inherited = None if isinstance(work, Parcel) else _Inherited(self._lifeline, perishables)
        arguments = work, theirs, lifeline, self.scratch, inherited
        self.process = context.Process(target=_serve, args=arguments, daemon=True)
        multiprocessing.current_process().daemon = False  # Dask's workers are daemons, which may have no children
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*fork")
            self.process.start()
        theirs.close()
        lifeline.close()
        self.close = weakref.finalize(self, _clear, self.process, self.scratch, os.getpid())

    def give(self, numbers: Sequence[int], tasks: Sequence[Any]) -> None:
        self.tasks.extend(numbers)
        with suppress(OSError):  # its death is seen when its answers are due
            self.connection.send_bytes(cloudpickle.dumps([(number, tasks[number]) for number in numbers]))

    def answers(self) -> list[tuple[int, Any, float]]:
        """Each task finished since the last call, with its outcome and seconds. Raises what the function raised."""
        found: list[tuple[int, Any, float]] = []
        with suppress(EOFError, ConnectionError):
            while not found and self.connection.poll():
                found, self.has_retired = cloudpickle.loads(self.connection.recv_bytes())
        if isinstance(found, BaseException):
            raise found
        for _ in found:
            self.tasks.popleft()
        self.has_answered |= bool(found)
        return found

    def in_hand(self) -> tuple[int | None, float]:
        """The task that is running, and for how long it has been."""
        number, began = _STATUS.unpack_from(self._status)
        return (None, 0.0) if number == _IDLE else (number, monotonic() - began)

    def kill(self) -> None:
        """With its children, even those that have left its group."""
        import psutil

        with suppress(psutil.Error):
            for child in psutil.Process(self.process.pid).children(recursive=True) if self.process.is_alive() else ():
                with suppress(psutil.Error):
                    child.kill()
        _end(self.process)


def ending(code: int) -> str:
    """What an exit code says of a process, as the rest of a sentence."""
    if code >= 0x40000000:
        return f"{'was killed' if is_killed(code) else 'crashed'} with status 0x{code:X}"
    if code >= 0:
        return f"exited with status {code}" + ", as after a kill" * is_killed(code)
    name = signal.Signals(-code).name if -code in signal.Signals.__members__.values() else f"signal {-code}"
    return f"was killed by {name}" if is_killed(code) else f"crashed with {name}"


def is_killed(code: int) -> bool:
    """From outside, as when memory runs out, which says nothing of the task."""
    return code in _KILLS


def _fresh_context() -> Any:
    from joblib.externals.loky.backend import get_context

    return get_context("loky")  # unlike "spawn", it does not run the user's script again


def _new_scratch() -> Path:
    try:
        scratch = Path(mkdtemp(prefix="momentmap-"))
        (scratch / "status").write_bytes(_STATUS.pack(_IDLE, 0))
    except OSError as error:
        raise MomentmapError(
            f"Cannot make a worker's folder: {error}. Free some space, or set TMPDIR. Finished solves are kept."
        ) from error
    return scratch


def _mapped(scratch: Path) -> mmap.mmap:
    with (scratch / "status").open("r+b") as file:
        return mmap.mmap(file.fileno(), _STATUS.size)


def _end(process: Any) -> None:
    if hasattr(os, "killpg"):
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    if process.is_alive():
        os.kill(process.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
    process.join()


def _clear(process: Any, scratch: Path, owner: int) -> None:
    if os.getpid() == owner:  # a fork inherits its siblings' finalisers
        if process.exitcode is None:
            _end(process)
        shutil.rmtree(scratch, ignore_errors=True)


def _serve(
    work: Callable[[Any], Any] | Parcel, connection: Any, lifeline: Any, scratch: Path, inherited: _Inherited | None
) -> None:
    try:
        if inherited is not None:
            inherited.lifeline.close()
        function, status = _started(work, lifeline, scratch), _mapped(scratch)
        if inherited is not None:
            renew(inherited.perishables)
        folder = Path.cwd()
        while not _is_spent:
            finished, replied = [], monotonic()
            batch = cloudpickle.loads(connection.recv_bytes())
            for number, task in batch:
                os.chdir(folder)
                _STATUS.pack_into(status, 0, number, began := monotonic())
                outcome = function(task)
                _STATUS.pack_into(status, 0, _IDLE, ended := monotonic())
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


def _reply(connection: Any, answer: object) -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(Exception):
            stream.flush()
    connection.send_bytes(cloudpickle.dumps((answer, _is_spent)))


def _survives_pickling(error: BaseException) -> bool:
    try:
        cloudpickle.loads(cloudpickle.dumps(error))
    except Exception:
        return False
    return True


def _started(work: Callable[[Any], Any] | Parcel, lifeline: Any, scratch: Path) -> Callable[[Any], Any]:
    from threadpoolctl import threadpool_limits

    global _scratch
    _scratch = scratch
    gc.freeze()
    multiprocessing.current_process().daemon = False  # the model may start processes
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # a program that asks for a key would wait for ever
    if sys.platform != "win32":
        import fcntl

        os.setpgid(0, 0)  # Ctrl-C is for the parent, which first notes what is running
        for background in (signal.SIGTTIN, signal.SIGTTOU):  # or a program that touches the terminal would be stopped
            signal.signal(background, signal.SIG_IGN)
        # When the parent dies the pipe closes, and the kernel ends this group, even within a loop of native code.
        fcntl.fcntl(lifeline.fileno(), fcntl.F_SETOWN, -os.getpid())
        fcntl.fcntl(lifeline.fileno(), fcntl.F_SETFL, os.O_ASYNC)
    # The number of threads changes the last bits of a sum, and so must not depend on the number of workers.
    os.environ.update({name: os.environ.get(name, "1") for name in _THREADS})
    function = work.opened(scratch) if isinstance(work, Parcel) else work
    threadpool_limits(1)
    return function
