"""Writing a file so that no reader ever sees half of it."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from time import sleep
from typing import TypeVar
from uuid import uuid4

from momentmap.core.errors import MomentmapError

Outcome = TypeVar("Outcome")

PAUSES = (0.01, 0.05, 0.2, 0.5, 1.0, 2.0)  # seconds


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path to write to, which takes the place of `path` once it is complete."""
    temporary, remedy = path.parent / f".{uuid4().hex[:12]}.tmp", "Free some space, or choose another folder"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            with patiently(partial(temporary.open, "rb+")) as file:
                os.fsync(file.fileno())
            remedy = "If another program has it open, as a spreadsheet does, close it there and run again"
            patiently(partial(temporary.replace, path))
        finally:
            with suppress(OSError):
                temporary.unlink(missing_ok=True)
    except OSError as error:
        raise MomentmapError(f"Cannot write {path}: {error.strerror or error}. {remedy}.") from error


def patiently(action: Callable[[], Outcome]) -> Outcome:
    """On Windows a file is refused while a virus scanner, Dropbox or another job has it open, which is seldom long."""
    for pause in PAUSES:
        with suppress(PermissionError):
            return action()
        sleep(pause)
    return action()
