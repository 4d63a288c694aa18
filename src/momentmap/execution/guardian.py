"""A small process that outlives this one, and clears up what this one could not.

No handler runs after a kill, and no system has a signal that all others have. But on each, a pipe closes when its
writer dies. The guardian reads its duties from such a pipe, and carries out those that were not taken back.
"""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import count
from pathlib import Path
from tempfile import gettempdir
from threading import RLock
from typing import Any, NoReturn

from momentmap.execution import remains

Release = Callable[[], None]


class _Guardian:
    """It starts with its first duty."""

    def __init__(self) -> None:
        self.pipe: int | None = None
        self.lock, self.numbers = RLock(), count()

    def charge(self, **duty: Any) -> Release:
        self._tell(number := next(self.numbers), duty)
        return partial(self._tell, number, None)

    def _tell(self, number: int, duty: dict[str, Any] | None) -> None:
        line = json.dumps([number, duty]).encode() + b"\n"
        with self.lock, suppress(OSError):  # without a guardian, an orderly end still clears up
            if self.pipe is None and duty is not None:
                self.pipe = _started()
            while line and self.pipe is not None:
                line = line[os.write(self.pipe, line) :]


_guardian = _Guardian()


def guard_family(pid: int, mark: str) -> Release:
    return _guardian.charge(pid=pid, mark=mark, search_path=[*map(str, sys.path)])


def guard_folder(folder: Path) -> Release:
    return _guardian.charge(folder=str(folder.absolute()))


def guard_with(command: list[str], environment: dict[str, str]) -> Release:
    """The command is run if this process dies."""
    return _guardian.charge(command=command, env=environment, cwd=str(Path.cwd()))


def guarded_folder() -> tuple[Path, Release]:
    """A new one that only the user can read. It is guarded before it is made, so no moment of a kill leaves it."""
    release = guard_folder(folder := Path(gettempdir(), f"momentmap-{os.urandom(8).hex()}"))
    folder.mkdir(0o700)
    return folder, release


@contextmanager
def temporary_folder() -> Iterator[Path]:
    folder, release = guarded_folder()
    try:
        yield folder
    finally:
        remains.remove_folder(folder)
        release()


def hand_over(command: list[str]) -> NoReturn:
    """Run a command in place of this process. On Windows `os.execv` would split its arguments, and return at once."""
    mark = new_mark()
    with subprocess.Popen(command, env=os.environ | {mark: "1"}) as process:
        release = guard_family(process.pid, mark)
        try:
            status = process.wait()
        except KeyboardInterrupt:
            status = 130
            with suppress(KeyboardInterrupt, subprocess.TimeoutExpired):
                process.wait(10)  # it has had the same Ctrl-C
            remains.end_family(process.pid if process.poll() is None else None, mark)
        release()
    sys.exit(status)


def new_mark() -> str:
    return f"{remains.MARK}{os.urandom(6).hex().upper()}"


def _started() -> int:
    theirs, ours = os.pipe()
    apart: dict[str, Any] = {"start_new_session": True}
    if sys.platform == "win32":
        apart = {"creationflags": subprocess.DETACHED_PROCESS}
    try:
        subprocess.call(  # it returns once the guardian has left the family
            [getattr(sys, "_base_executable", sys.executable), "-I", "-S", remains.__file__],
            stdin=theirs,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            cwd=Path(sys.executable).anchor or None,
            env={name: value for name, value in os.environ.items() if not name.startswith(remains.MARK)},
            **apart,
        )
    finally:
        os.close(theirs)
    return ours


def _start_anew() -> None:
    """A fork that held the pipe would keep the guardian waiting."""
    global _guardian
    if _guardian.pipe is not None:
        os.close(_guardian.pipe)
    _guardian.pipe, _guardian.lock = None, RLock()
    _guardian = _Guardian()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_start_anew)
