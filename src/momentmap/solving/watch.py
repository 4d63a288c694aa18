"""The files that a Python model opens as it solves.

One that it only reads is an input, whose change a spot check would miss if it mattered in part of the box alone. One
that several solves write is scratch, which workers may overwrite for each other.
"""

import os
import sys
from contextlib import suppress
from pathlib import Path
from time import time_ns
from typing import Any, NamedTuple

from momentmap.core.process import scratch_folder
from momentmap.core.sources import PACKAGE, file_digest, is_installed, shown

MOST_FILES = 200  # a model that opens more keeps a store of its own
_SYSTEM = ("/proc/", "/sys/", "/dev/", "/etc/", "/usr/", "/lib/", f"{PACKAGE}{os.sep}")
_COMPILED = (".pyc", ".nbi", ".nbc")


class Touched(NamedTuple):
    """Absolute paths, each reported once by a process. `written` includes what changed while the solve ran."""

    read: tuple[str, ...] = ()
    written: tuple[str, ...] = ()
    appended: tuple[str, ...] = ()


class Watch:
    """In a worker, where an audit hook, which cannot be removed, does no harm."""

    def __init__(self) -> None:
        self.opened: dict[str, int] | None = None
        self.reported: set[tuple[str, str]] = set()
        self.modules = set(sys.modules)
        # Tracebacks and warnings read these. The identity has those that the model uses.
        self.sources = {getattr(module, "__file__", None) for module in list(sys.modules.values())}
        sys.addaudithook(self._audit)

    def begin(self) -> None:
        self.opened, self.began = {}, time_ns()

    def end(self) -> Touched | None:
        opened, self.opened = self.opened or {}, None
        if len(sys.modules) != len(self.modules):
            new, self.modules = set(sys.modules) - self.modules, set(sys.modules)
            opened |= {file: 0 for name in new if isinstance(file := getattr(sys.modules[name], "__file__", 0), str)}
        if not opened or len(self.reported) > 4 * MOST_FILES:
            return None
        uses = {(self._use(path, flags), path) for path, flags in opened.items() if self._matters(path)}
        uses, self.reported = uses - self.reported, self.reported | uses
        return Touched(*(tuple(sorted(path for use, path in uses if use == kind)) for kind in Touched._fields))

    def _audit(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and self.opened is not None and not isinstance(arguments[0], int):
            with suppress(OSError, TypeError):
                path = os.path.abspath(os.fsdecode(arguments[0]))  # noqa: PTH100
                self.opened[path] = self.opened.get(path, 0) | arguments[2]

    def _matters(self, path: str) -> bool:
        is_ours = path.startswith((*_SYSTEM, str(scratch_folder()))) or path.endswith(_COMPILED)
        return not (is_ours or path in self.sources or is_installed(path)) and Path(path).is_file()

    def _use(self, path: str, flags: int) -> str:
        if flags & os.O_APPEND:
            return "appended"
        with suppress(OSError):
            if not flags & (os.O_WRONLY | os.O_RDWR) and not self.began <= Path(path).stat().st_mtime_ns <= time_ns():
                return "read"
        return "written"


class Inputs:
    """In the caller: what the workers have reported, kept in a shelf's note as {path: [absolute path, digest]}."""

    def __init__(self, recorded: dict[str, list[str]]) -> None:
        self.recorded = recorded
        self.changing: set[str] = set()
        self.scratch: list[str] = []
        self._writers: set[str] = set()

    def note(self, touched: Touched) -> None:
        self.scratch += [shown(Path(path)) for path in touched.written if path in self._writers]
        self._writers.update(touched.written)
        for path in (*touched.written, *touched.appended):
            self.changing.add(path)
            if self.recorded.pop(shown(Path(path)), None):
                self.scratch += [shown(Path(path))] * (path in touched.written)
        for path in set(touched.read) - self.changing:
            if (name := shown(Path(path))) not in self.recorded and len(self.recorded) < MOST_FILES:
                with suppress(OSError):
                    self.recorded[name] = [path, file_digest(Path(path))]


def changed_inputs(recorded: dict[str, list[str]]) -> list[str]:
    """One that has gone may have been the model's own scratch, and is left to the spot check."""
    changed = []
    for name, (absolute, digest) in recorded.items():
        with suppress(OSError):
            changed += [name] * (file_digest(Path(name if Path(name).exists() else absolute)) != digest)
    return changed
