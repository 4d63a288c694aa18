"""`momentmap init`: a project of the user's own."""

import shutil
import subprocess
from importlib.metadata import version
from pathlib import Path

import yaml

from momentmap.cli.location import BUILT_IN, BUILT_IN_CONF
from momentmap.cli.pipeline import write_params
from momentmap.core.errors import MomentmapError

_TEMPLATE = Path(__file__).parent / "template"


def init(arguments: list[str]) -> None:
    if len(arguments) != 1:
        raise MomentmapError("Name the project's folder: `momentmap init DIR`.")
    folder = Path(arguments[0]).expanduser()
    if folder.exists() and (not folder.is_dir() or {path.name for path in folder.iterdir()} - {".git", ".venv"}):
        raise MomentmapError(f"{folder} exists and is not empty. Choose a new folder.")
    try:
        # DVC composes from the project's conf/ alone, so it gets all of the built-in one.
        shutil.copytree(BUILT_IN_CONF, folder / "conf", copy_function=shutil.copyfile)
        shutil.copytree(_TEMPLATE, folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns("__pycache__"))
    except OSError as error:
        raise MomentmapError(f"Cannot write {folder}: {error}. Choose another folder.") from error
    (folder / "gitignore").rename(folder / ".gitignore")
    (folder / "requirements.txt").write_text(f"momentmap=={version('momentmap')}\n")
    stages = (BUILT_IN / "dvc.yaml").read_text(encoding="utf-8").splitlines(keepends=True)
    (folder / "dvc.yaml").write_text("".join(line for line in stages if "- src/" not in line), encoding="utf-8")
    config = folder / "conf" / "config.yaml"
    text = config.read_text(encoding="utf-8")
    usual = next(entry["model"] for entry in yaml.safe_load(text)["defaults"] if "model" in entry)
    config.write_text(text.replace(f"- model: {usual}", "- model: mine"), encoding="utf-8")
    write_params([], folder)
    _start_dvc(folder)
    print(f"Made {folder}. Next: cd {folder} && dvc repro\nThen put your model in model.py, and your moments in data/.")


def _start_dvc(folder: Path) -> None:
    has_git = bool(shutil.which("git")) and subprocess.run(["git", "init", "--quiet"], cwd=folder).returncode == 0
    (folder / ".dvc").mkdir()
    (folder / ".dvc" / ".gitignore").write_text("/config.local\n/tmp\n/cache\n")
    core = ["analytics = false", "check_update = false", *([] if has_git else ["no_scm = true"])]
    (folder / ".dvc" / "config").write_text("\n    ".join(["[core]", *core]) + "\n[hydra]\n    enabled = true\n")
