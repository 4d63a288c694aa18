"""Removing what a worker leaves: its processes and its folder.

The guardian runs this file as a script, in milliseconds, so it imports nothing of momentmap.
"""

import json
import os
import signal
import stat
import sys
import time
from contextlib import suppress
from typing import Any

MARK = "MOMENTMAP_WORKER_"  # a variable that a worker hands down to all that it starts
PAUSES = (0.0, 0.05, 0.2, 1.0, 0.0)  # Windows holds a file for a moment after its process has ended


def end_family(pid: int | None, mark: str) -> None:
    """A worker, if it may still be there, with all that it started: even what has left its group or lost its parent."""
    import psutil

    family = []
    if pid is not None:
        with suppress(psutil.Error):
            family = [worker := psutil.Process(pid), *worker.children(recursive=True)]
        end_group(pid)
    for _ in range(3):  # one may start another as it is ended
        for process in family:
            with suppress(psutil.Error):
                process.kill()
        if not (family := [process for process in map(_if_there, psutil.pids()) if _bears(process, mark)]):
            break


def end_group(pid: int) -> None:
    if sys.platform != "win32":
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)


def remove_folder(folder: str | os.PathLike[str]) -> None:
    import shutil

    for pause in PAUSES:
        shutil.rmtree(folder, ignore_errors=True)
        if not os.path.lexists(folder):
            return
        for place, folders, files in os.walk(folder):  # what is read-only stays otherwise
            for path in (os.path.join(place, name) for name in (*folders, *files)):
                with suppress(OSError):
                    if not os.path.islink(path):
                        os.chmod(path, stat.S_IRWXU)
        time.sleep(pause)


def _if_there(pid: int) -> Any:
    import psutil

    with suppress(psutil.Error):
        return psutil.Process(pid)
    return None


def _bears(process: Any, mark: str) -> bool:
    with suppress(Exception):  # another user's, or one that has just ended
        return mark in process.environ()
    return False


def _stand_guard() -> None:
    """Each line of the input gives a duty or takes one back. The input ends when the process that writes it does."""
    duties: dict[int, dict[str, Any]] = {}
    for line in sys.stdin.buffer:
        with suppress(ValueError):  # half a line, from a process that was killed
            number, duty = json.loads(line)
            duties[number] = duty
            if duty is None:
                del duties[number]
    # Jobs and processes first, since they may be writing into the folders.
    for duty in sorted(duties.values(), key=lambda duty: "folder" in duty):
        with suppress(Exception):
            _carry_out(duty)


def _carry_out(duty: dict[str, Any]) -> None:
    if "folder" in duty:
        remove_folder(duty["folder"])
    elif "mark" in duty:
        sys.path[:] = duty["search_path"]
        end_family(duty["pid"], duty["mark"])
    else:
        import subprocess

        folder = duty["cwd"] if os.path.isdir(duty["cwd"]) else None
        subprocess.run(duty["command"], cwd=folder, env=duty["env"], timeout=60, check=False)


def _leave_the_family() -> None:
    """Whoever ends the guarded process with all its children must not end its guardian."""
    if sys.platform != "win32":
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, signal.SIG_IGN)
        if os.fork():
            os._exit(0)
    elif sys.argv[1:] != ["alone"]:
        import subprocess

        command = [sys.executable, "-I", "-S", __file__, "alone"]
        subprocess.Popen(command, stdin=sys.stdin, creationflags=subprocess.DETACHED_PROCESS)
        os._exit(0)


if __name__ == "__main__":
    _leave_the_family()
    _stand_guard()
