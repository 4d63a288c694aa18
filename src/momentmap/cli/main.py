"""The command `momentmap`."""

import io
import os
import sys
from pathlib import Path

from momentmap.cli.location import PACKAGE
from momentmap.cli.usage import COMMANDS, HYDRA_COMMANDS, help_for, overview
from momentmap.core.errors import MomentmapError
from momentmap.core.names import locate
from momentmap.execution.guardian import hand_over

_HELP = {"-h", "--help"}


def main() -> None:
    _follow_checkout()
    # The matrices are small, and on a busy machine BLAS threads that wait for each other cost tenfold.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal may lack a name's letters
    try:
        run(sys.argv[1:])
    except MomentmapError as error:
        if os.environ.get("HYDRA_FULL_ERROR") == "1":
            raise
        sys.exit(f"Error: {error}")
    except PermissionError as error:
        if error.filename is None or os.environ.get("HYDRA_FULL_ERROR") == "1":
            raise
        sys.exit(f"Error: {error.filename}: {error.strerror}. If another program has it open, close it there.")
    except KeyboardInterrupt:
        print("\nInterrupted. Finished draws are kept, and the same command does only the rest.", file=sys.stderr)
        sys.exit(130)


def _follow_checkout() -> None:
    """A DVC experiment runs in a copy of the checkout, and must run the copy's code, not the installed one."""
    source = Path.cwd().resolve() / "src"
    package = (source / "momentmap").resolve()
    if "DVC_ROOT" in os.environ and package != PACKAGE and (package / "__main__.py").is_file():
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(source), os.environ.get("PYTHONPATH")]))
        hand_over([sys.executable, "-P", "-m", "momentmap", *sys.argv[1:]])


def run(arguments: list[str]) -> None:
    if not arguments or arguments[0] in _HELP:
        print(overview())
    elif arguments[0] == "--version":
        from importlib.metadata import version

        print(f"momentmap {version('momentmap')}")
    else:
        command = list(COMMANDS)[locate(arguments[:1], list(COMMANDS), "command", "momentmap")[0]]
        _dispatch(command, arguments[1:])


def _dispatch(command: str, arguments: list[str]) -> None:
    if _HELP & set(arguments):
        print(help_for(command, arguments))
    elif command in HYDRA_COMMANDS:
        from momentmap.cli.app import launch

        launch(command, arguments)
    else:
        from momentmap.cli import scaffold
        from momentmap.cli.pipeline import params
        from momentmap.cli.tracking import runs

        {"init": scaffold.init, "params": params.first_stage, "ui": runs.serve}[command](arguments)
