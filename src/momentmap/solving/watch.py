"""In a worker: the files that a Python model opens as it solves, or hands to a program.

One that it only reads is an input, whose change a spot check would miss if it mattered in part of the box alone. One
that several solves write is scratch, which workers may overwrite for each other.
"""

import os
import re
import shutil
import sys
from contextlib import suppress
from pathlib import Path
from time import time_ns
from typing import Any, NamedTuple

from momentmap.core.sources import PACKAGE, is_installed, paths_within, stamp_of
from momentmap.execution.serving import scratch_folder

MOST_FILES = 200  # a model that opens more keeps a store of its own
_SYSTEM = ("/proc/", "/sys/", "/dev/", "/etc/", "/usr/", "/lib/", "/bin/")
_OURS = (f"{PACKAGE}{os.sep}", f"{Path(sys.executable).parent}{os.sep}")
_COMPILED = (".pyc", ".nbi", ".nbc")


class Touched(NamedTuple):
    """Absolute paths, each reported once by a process.

    `written` includes what changed while the solve ran, and `appended` what a program changed and Python never opened.
    """

    read: tuple[str, ...] = ()
    written: tuple[str, ...] = ()
    appended: tuple[str, ...] = ()


class Watch:
    """In a worker, where an audit hook, which cannot be removed, does no harm."""

    def __init__(self) -> None:
        self.opened: dict[str, int] | None = None
        self.handed: dict[str, object] = {}  # to a program in this solve, with its stamp before that ran
        self.ever_handed: set[str] = set()
        self.reported: set[tuple[str, str]] = set()
        self.modules = set(sys.modules)
        # Tracebacks and warnings read these. The identity has those that the model uses.
        self.sources = {getattr(module, "__file__", None) for module in list(sys.modules.values())}
        self.project = f"{Path.cwd()}{os.sep}"  # in a container it often lies under /usr
        sys.addaudithook(self._audit)

    def begin(self) -> None:
        self.opened, self.handed, self.began = {}, {}, time_ns()

    def end(self) -> Touched | None:
        opened, self.opened = self.opened or {}, None
        if len(sys.modules) != len(self.modules):
            new, self.modules = set(sys.modules) - self.modules, set(sys.modules)
            opened |= {file: 0 for name in new if isinstance(file := getattr(sys.modules[name], "__file__", 0), str)}
        if not (opened or self.handed) or len(self.reported) > 4 * MOST_FILES:
            return None
        uses = {(self._use(path, flags), path) for path, flags in opened.items() if self._matters(path)}
        # A program writes its output every time. An input that changes later has been edited, and stays an input.
        for path in filter(self._matters, self.handed.keys() - opened.keys() - self.ever_handed):
            self.ever_handed.add(path)
            uses.add(("read" if stamp_of(path) == self.handed[path] else "appended", path))
        uses, self.reported = uses - self.reported, self.reported | uses
        return Touched(*(tuple(sorted(path for use, path in uses if use == kind)) for kind in Touched._fields))

    def _audit(self, event: str, arguments: tuple[Any, ...]) -> None:
        if self.opened is None:
            return
        if event in ("open", "ctypes.dlopen", "sqlite3.connect"):
            with suppress(OSError, TypeError):
                path = _absolute(os.fsdecode(arguments[0]))
                self.opened[path] = self.opened.get(path, 0) | (arguments[2] if event == "open" else os.O_RDONLY)
        elif event in ("subprocess.Popen", "os.system"):
            with suppress(OSError, TypeError, ValueError):
                for path in _paths_in(*arguments[event == "subprocess.Popen" :][:2]):
                    self.handed.setdefault(path, stamp_of(path))

    def _matters(self, path: str) -> bool:
        is_ours = path.startswith((*_OURS, str(scratch_folder()))) or path.endswith(_COMPILED) or path in self.sources
        is_systems = path.startswith(_SYSTEM) and not path.startswith(self.project)
        return not (is_ours or is_systems or is_installed(path)) and os.path.isfile(path)  # noqa: PTH113

    def _use(self, path: str, flags: int) -> str:
        if flags & os.O_APPEND:
            return "appended"
        if path in self.handed and stamp_of(path) != self.handed[path]:
            return "written"
        with suppress(OSError):
            if not flags & (os.O_WRONLY | os.O_RDWR) and not self.began <= Path(path).stat().st_mtime_ns <= time_ns():
                return "read"
        return "written"


def _absolute(name: str, folder: Any = None) -> str:
    return os.path.abspath(Path(os.fsdecode(folder or ""), name))  # noqa: PTH100  # with its links as they are


def _paths_in(command: Any, folder: Any = None) -> set[str]:
    """All that could be a file in a command, which may be a line for a shell."""
    words = [os.fsdecode(word) for word in (command if isinstance(command, list | tuple) else [command])]
    pieces = [piece for word in words for piece in paths_within(word)]
    # Windows reports a command as one line, and finds a program without its suffix.
    first = re.match(r'"([^"]*)"|\S*', words[0]) if words else None
    programs = filter(None, map(shutil.which, [words[0], first[1] or first[0]] if first else []))
    return {_absolute(name, folder) for name in (*pieces, *programs)}
