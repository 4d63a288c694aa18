"""Where the built-in config is, and where a project keeps what outlasts a run."""

import os
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]
# A wheel holds a copy of conf/ and dvc.yaml, and an editable install reads the checkout's.
BUILT_IN = PACKAGE if (PACKAGE / "conf").is_dir() else PACKAGE.parents[1]
BUILT_IN_CONF = BUILT_IN / "conf"
TEMPLATES = PACKAGE / "cli" / "templates"


def config_folders() -> list[Path]:
    """The user's own files come first."""
    return [folder for folder in (Path.cwd() / "conf", BUILT_IN_CONF) if folder.is_dir()]


def project_kinds() -> list[str]:
    """Each has a folder of templates, which `init` lays over the common ones."""
    return sorted(path.parent.name for path in TEMPLATES.glob("*/conf"))


def root() -> Path:
    """The project's folder, also while DVC runs an experiment in a temporary copy of it."""
    return Path(os.environ.get("DVC_ROOT") or Path.cwd())
