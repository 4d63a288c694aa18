"""Running one script against the first release and against this checkout, each in a process of its own."""

import io
import json
import os
import subprocess
import sys
import tarfile
from functools import cache
from pathlib import Path
from typing import Any

FIRST_RELEASE = "20d0634"
CHECKOUT = Path(__file__).resolve().parents[1]


@cache
def release_folder() -> Path:
    """The first release's files, from git. They are kept, so that its kernels are compiled once."""
    folder = CHECKOUT / "outputs" / "benchmarks" / FIRST_RELEASE
    if not (folder / "src").is_dir():
        archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=CHECKOUT, check=True, capture_output=True)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
    return folder


def in_release(script: str | Path, *arguments: object) -> Any:
    """The JSON on the last line that the script prints, with the first release as `momentmap`."""
    return _run(release_folder(), script, arguments)


def in_checkout(script: str | Path, *arguments: object) -> Any:
    return _run(CHECKOUT, script, arguments)


def _run(folder: Path, script: str | Path, arguments: tuple[object, ...]) -> Any:
    command = [sys.executable, str(script), *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(folder / "src")}
    printed = subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE, text=True).stdout
    return json.loads(printed.splitlines()[-1])
