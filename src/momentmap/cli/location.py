"""Where a project keeps what outlasts a run."""

import os
from pathlib import Path


def root() -> Path:
    """The project's folder, also while DVC runs an experiment in a temporary copy of it."""
    return Path(os.environ.get("DVC_ROOT") or Path.cwd())
