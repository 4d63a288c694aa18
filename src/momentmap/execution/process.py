"""One worker process, which can be watched, timed and ended with all that it started."""

import mmap
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import warnings
import weakref
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from time import monotonic
from typing import Any

import cloudpickle

from momentmap.core.errors import MomentmapError
from momentmap.core.forks import renew
from momentmap.core.parcel import Parcel
from momentmap.execution.guardian import Release, guard_family, guarded_folder, new_mark
from momentmap.execution.remains import end_family, end_group, remove_folder
from momentmap.execution.serving import IDLE, STATUS, mapped_status, serve

_KILL_SIGNALS = (1, 2, 9, 15)
_WINDOWS_KILLS = (0xC000013A, 0x40010004, 0xC0000017, 0xC000012D)  # Ctrl-C, a log-off, and two wants of memory
_KILLS = {*(-n for n in _KILL_SIGNALS), *(128 + n for n in _KILL_SIGNALS), *_WINDOWS_KILLS}  # 128: through a shell
_BOOT = (
    "import sys; _, handle, scratch, mark, *sys.path[:] = sys.argv; "
    "from momentmap.execution.serving import serve_afresh; serve_afresh(int(handle), scratch, mark)"
)


class Worker:
    """A fork of this process that runs a function, or a new interpreter that runs a parcel's."""

    def __init__(self, work: Callable[[Any], Any] | Parcel, perishables: Sequence[object] = ()) -> None:
        (self.scratch, release), self._mark = _new_scratch(), new_mark()
        self.tasks: deque[int] = deque()
        self.has_answered = self.has_retired = False
        releases, self._status = [release], mapped_status(self.scratch)
        self.connection, theirs = multiprocessing.Pipe()
        with theirs:
            if isinstance(work, Parcel):
                self.process: _Fork | subprocess.Popen[bytes] = _interpreter(theirs.fileno(), self.scratch, self._mark)
            else:
                self.process = _Fork(work, perishables, self.connection, theirs, self.scratch, self._mark)
        releases.append(guard_family(self.process.pid, self._mark))
        left = self.process, self._mark, self.scratch, self._status, releases, os.getpid()
        self.close = weakref.finalize(self, _clear, *left)
        if isinstance(work, Parcel):
            self._send(pickle.dumps((sys.argv, work)))

    def give(self, numbers: Sequence[int], tasks: Sequence[Any]) -> None:
        self.tasks.extend(numbers)
        self._send(cloudpickle.dumps([(number, tasks[number]) for number in numbers]))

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
        number, began = STATUS.unpack_from(self._status)
        return (None, 0.0) if number == IDLE else (number, monotonic() - began)

    def kill(self) -> None:
        _kill(self.process, self._mark)

    def _send(self, message: bytes) -> None:
        with suppress(OSError):  # its death is seen when its answers are due
            self.connection.send_bytes(message)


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
    return code in _KILLS or (sys.platform == "win32" and code == signal.SIGTERM)


class _Fork:
    """With as much of `subprocess.Popen` as a worker needs."""

    def __init__(self, work: Callable[[Any], Any], perishables: Sequence[object], ours: Any, *serving: Any) -> None:
        def opened() -> Callable[[Any], Any]:
            ours.close()
            renew(perishables)
            return work

        context: Any = multiprocessing.get_context("fork")
        self._process = context.Process(target=serve, args=(opened, *serving), daemon=True)
        multiprocessing.current_process().daemon = False  # Dask's workers are daemons, which may have no children
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*fork")
            self._process.start()
        self.pid: int = self._process.pid
        self.kill, self.wait = self._process.kill, self._process.join

    def poll(self) -> int | None:
        return self._process.exitcode


def _interpreter(handle: int, scratch: Path, mark: str) -> subprocess.Popen[bytes]:
    """multiprocessing's would run the user's script again, and joblib's takes twice as long to start."""
    flags = vars(subprocess)["_args_from_interpreter_flags"]()
    words = [sys.executable, *flags, "-c", _BOOT, str(handle), str(scratch), mark, *map(os.path.abspath, sys.path)]
    if sys.platform != "win32":
        return subprocess.Popen(words, stdin=subprocess.DEVNULL, pass_fds=[handle], process_group=0)
    os.set_handle_inheritable(handle, True)
    # A virtual environment's python.exe is a launcher, which would stand between this process and the worker.
    environment = os.environ | {"__PYVENV_LAUNCHER__": sys.executable}
    words[0] = vars(sys)["_base_executable"]
    inherited = subprocess.STARTUPINFO(lpAttributeList={"handle_list": [handle]})
    return subprocess.Popen(words, stdin=subprocess.DEVNULL, env=environment, startupinfo=inherited)


def _new_scratch() -> tuple[Path, Release]:
    try:
        scratch, release = guarded_folder()
        (scratch / "status").write_bytes(STATUS.pack(IDLE, 0))
    except OSError as error:
        raise MomentmapError(
            f"Cannot make a worker's folder: {error}. Free some space, or set TMPDIR. Finished solves are kept."
        ) from error
    return scratch, release


def _kill(process: Any, mark: str) -> None:
    if process.poll() is not None:
        end_group(process.pid)
    end_family(process.pid if process.poll() is None else None, mark)
    process.wait()


def _clear(process: Any, mark: str, scratch: Path, status: mmap.mmap, releases: list[Release], owner: int) -> None:
    if os.getpid() != owner:  # a fork inherits its siblings' finalisers
        return
    if process.poll() is None and (sys.platform == "win32" or STATUS.unpack_from(status)[0] != IDLE):
        _kill(process, mark)
    elif process.poll() is None:  # a group is ended at once, where a family must be looked for
        end_group(process.pid)
        process.kill()
        process.wait()
    status.close()
    remove_folder(scratch)
    for release in releases:
        release()
