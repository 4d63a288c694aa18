"""Each command as a Hydra app."""

import shutil
import sys
from pathlib import Path
from unittest.mock import patch

import hydra
from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.plugins.search_path_plugin import SearchPathPlugin
from hydra.types import RunMode
from omegaconf import DictConfig

from momentmap.cli.config.mistakes import explained
from momentmap.cli.config.overrides import Words, sorted_out
from momentmap.cli.location import config_folders
from momentmap.cli.tracking.sweeps import Sweep, compared
from momentmap.core.errors import MomentmapError
from momentmap.execution.guardian import temporary_folder


class _Fallbacks(SearchPathPlugin):
    """After the folder that the user names come ./conf and then the built-in one, so the user's own files win."""

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        for folder in config_folders():
            search_path.append("momentmap", f"file://{folder}")


def launch(command: str, arguments: list[str]) -> None:
    words = sorted_out(arguments)
    if "params" not in words.flags or not (words.folder / "params.yaml").is_file():
        _launch(command, words, words.folder)
        return
    # Hydra would take each folder of the project for a config group, and one named `out` would hide that key.
    with temporary_folder() as apart:
        shutil.copy(words.folder / "params.yaml", apart)
        _launch(command, words, apart)


def _launch(command: str, words: Words, folder: Path) -> None:
    flags, overrides, _, assigned = words
    own = [f"hydra.job.name={command}", "hydra/output=momentmap", "hydra/job_logging=none"]
    if any(override.startswith("++out=") for override in overrides):
        own += ["hydra.run.dir=.", "hydra.output_subdir=null"]  # no second folder for the run
    elif "${" in str(Path.cwd()):
        own += ["hydra.output_subdir=null"]  # Hydra cannot read its own path
    Plugins.instance().register(_Fallbacks)
    mistakes: list[MomentmapError] = []
    sweep = Sweep.started()

    @hydra.main(config_path=str(folder), config_name="config", version_base="1.3")
    def job(config: DictConfig) -> None:
        from momentmap.cli.job import run_job

        try:
            run_job(command, config, assigned, sweep)
        except MomentmapError as error:
            if HydraConfig.get().mode == RunMode.MULTIRUN:
                raise  # Hydra finishes the other jobs, and says which one this was
            mistakes.append(error)

    with (
        patch.object(sys, "argv", [f"momentmap {command}", *own, *overrides, *flags]),
        explained([words.folder]),
        compared(sweep),
    ):
        job()
    if mistakes:
        raise mistakes[0]
