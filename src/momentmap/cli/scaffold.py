"""`momentmap init`: a project of the user's own."""

import json
import re
import shutil
import subprocess
from importlib.metadata import distribution
from pathlib import Path

import yaml

from momentmap.cli.location import BUILT_IN, BUILT_IN_CONF, TEMPLATES, project_kinds
from momentmap.cli.pipeline.params import write_params
from momentmap.core.errors import MomentmapError
from momentmap.core.names import locate
from momentmap.core.sources import is_litter
from momentmap.data.writing import write_text


def init(arguments: list[str]) -> None:
    kinds = project_kinds()
    if len(arguments) not in (1, 2) or re.match(r"-|(kind|model)=", arguments[0]):
        raise MomentmapError(f"Name a folder, and perhaps a kind of model: `momentmap init DIR [{'|'.join(kinds)}]`.")
    wanted = re.sub(r"^(kind|model)=", "", arguments[1]) if arguments[1:] else "python"
    kind = kinds[locate([wanted], kinds, "kind of project", "init")[0]]
    folder = Path(arguments[0]).expanduser()
    held = {path.name for path in folder.glob("*") if not is_litter(path)} - {".git", ".venv"}
    if folder.exists() and (not folder.is_dir() or held):
        raise MomentmapError(f"{folder} exists and is not empty. Choose a new folder.")
    try:
        # DVC composes from the project's conf/ alone, so it gets all of the built-in one.
        shutil.copytree(BUILT_IN_CONF, folder / "conf", copy_function=shutil.copyfile)
        for templates in (TEMPLATES / "common", TEMPLATES / kind):
            shutil.copytree(templates, folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns("__pycache__"))
    except OSError as error:
        raise MomentmapError(f"Cannot write {folder}: {error}. Choose another folder.") from error
    for name in ("gitignore", "gitattributes"):
        (folder / name).rename(folder / f".{name}")
    write_text(_requirement(), folder / "requirements.txt")
    shutil.copyfile(BUILT_IN / "dvc.yaml", folder / "dvc.yaml")
    config = folder / "conf" / "config.yaml"
    text = config.read_text(encoding="utf-8")
    usual = next(entry["model"] for entry in yaml.safe_load(text)["defaults"] if "model" in entry)
    write_text(text.replace(f"- model: {usual}", "- model: mine"), config)
    write_params(folder)
    _start_dvc(folder)
    print(f"Made {folder}. Run `dvc repro` in that folder.\nIts README.md says where your own model and data go.")


def _requirement() -> str:
    """By its address. momentmap is not on PyPI, where its bare name could find a stranger's package."""
    installed = distribution("momentmap")
    origin = json.loads(installed.read_text("direct_url.json") or "{}")
    address, commit = origin.get("url"), origin.get("vcs_info", {}).get("commit_id")
    line = f"momentmap @ git+{address}@{commit}" if commit else f"momentmap @ {address}"
    return f"# Made with momentmap {installed.version}, installed from a clone, a wheel or a git URL.\n" + (
        f"{line}\n" if address else ""
    )


def _start_dvc(folder: Path) -> None:
    has_git = bool(shutil.which("git")) and subprocess.run(["git", "init", "--quiet"], cwd=folder).returncode == 0
    write_text("/config.local\n/tmp\n/cache\n", folder / ".dvc" / ".gitignore")
    core = ["analytics = false", "check_update = false", *([] if has_git else ["no_scm = true"])]
    write_text("\n    ".join(["[core]", *core]) + "\n[hydra]\n    enabled = true\n", folder / ".dvc" / "config")
