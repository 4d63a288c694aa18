"""Each command as a Hydra app: where configs are found, and what a mistake in one is told."""

import os
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

import hydra
import yaml
from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.plugins.search_path_plugin import SearchPathPlugin
from hydra.types import RunMode
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from momentmap.cli.usage import BUILT_IN_CONF
from momentmap.core.errors import MomentmapError
from momentmap.core.names import listed, suggestion

# Their keys are the user's own names, so they need no `+`.
_OPEN_MAPPINGS = re.compile(
    r"\+?((theta|estimation\.(fixed|bounds)|data\.(columns|screens|recipe|items)|(data|model|targets)\.options"
    r"|model\.(parameters|plausible|treatment|precise|recipe)|report\.inputs|cluster\.slurm"
    r"|studies\.(groups|identification\.moments|misspecification\.(model|targets)|counterfactual\.along"
    r"|monte_carlo\.(truth|sample|targets)))(\.[^=]+)?=.*)"
)
_FLAGS_WITH_VALUE = {"--config-name", "-cn", "--cfg", "-c", "--package", "-p", "--info", "-i"}
_FOLDER_FLAGS = {"--config-dir", "-cd", "--config-path", "-cp"}


class _Fallbacks(SearchPathPlugin):
    """After the folder that the user names come ./conf and then the built-in one, so the user's own files win."""

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        for folder in _default_folders():
            search_path.append("momentmap", f"file://{folder}")


def launch(command: str, arguments: list[str]) -> None:
    flags, overrides, folder = _sorted_out(arguments)
    own = [f"hydra.job.name={command}", "hydra/output=momentmap", "hydra/job_logging=none"]
    if any(override.startswith("out=") for override in overrides):
        own += ["hydra.run.dir=.", "hydra.output_subdir=null"]  # no second folder for the run
    Plugins.instance().register(_Fallbacks)
    mistakes: list[MomentmapError] = []

    @hydra.main(config_path=str(folder), config_name="config", version_base="1.3")
    def job(config: DictConfig) -> None:
        from momentmap.cli.job import run_job

        try:
            run_job(command, config)
        except MomentmapError as error:
            if HydraConfig.get().mode == RunMode.MULTIRUN:
                raise  # Hydra finishes the other jobs, and says which one this was
            mistakes.append(error)

    with patch.object(sys, "argv", [f"momentmap {command}", *own, *overrides, *flags]), explained([folder]):
        job()
    if mistakes:
        raise mistakes[0]


@contextmanager
def explained(folders: list[Path]) -> Iterator[None]:
    """Hydra's errors as ours. It is told to raise them, where it would print them with its own advice."""
    try:
        with patch.dict(os.environ, HYDRA_FULL_ERROR="1"):
            yield
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise MomentmapError(_explanation(error, [*folders, *_default_folders()])) from error


def _default_folders() -> list[Path]:
    return [folder for folder in (Path.cwd() / "conf", BUILT_IN_CONF) if folder.is_dir()]


def _sorted_out(arguments: list[str]) -> tuple[list[str], list[str], Path]:
    """Flags, overrides and the first config folder. Hydra itself refuses a flag between two overrides."""
    flags, overrides, folder = [], [], _default_folders()[0]
    words = iter(
        word for argument in arguments for word in (argument.split("=", 1) if argument[:2] == "--" else [argument])
    )
    for word in words:
        if word in _FOLDER_FLAGS:
            folder = Path(next(words, ".")).expanduser().resolve()
            if not folder.is_dir():
                raise MomentmapError(f"There is no config folder {folder}. Check the path.")
        elif word.startswith("-"):
            flags += [word, *filter(None, [next(words, "") if word in _FLAGS_WITH_VALUE else ""])]
        else:
            overrides.append(_forgiving(word))
    return flags, overrides, folder


def _forgiving(override: str) -> str:
    if match := _OPEN_MAPPINGS.fullmatch(override):
        return f"++{match[1]}"
    # Hydra's grammar refuses a path with accents or brackets unless it is quoted.
    if match := re.fullmatch(
        r"""(out|cache|\S+[._]path|targets\.covariance)=([^,'"$]*[^\w\s/.:\\-][^,'"$]*)""", override, re.ASCII
    ):
        return f"{match[1]}='{match[2]}'"
    return override


def _explanation(error: Exception, folders: list[Path]) -> str:
    message = str(error).strip()
    if isinstance(error, OverrideParseException):
        return f"Cannot read '{error.override}'. Write KEY=VALUE, with quotes inside around a value that has brackets."
    if isinstance(error, MissingConfigException):
        group, _, choice = (error.missing_cfg_file or "").rpartition("/")
        options = sorted({file.stem for folder in folders for file in (folder / group).glob("*.yaml")})
        return (
            f"There is no {group or 'config'} '{choice}'{suggestion(choice, options)}. Choose from: {listed(options)}."
        )
    if match := re.match(r"Could not override '([^']+)'", message):
        key, known = match[1], set(_known_keys(folders))
        if any((folder / key).is_dir() for folder in folders):
            return f"'{key}' is not among the defaults. Write +{key}=NAME."
        if key in known:
            return f"The chosen {key.partition('.')[0]} has no key '{key}'. See `--cfg job`, or add it with a +."
        return f"Unknown key '{key}'{suggestion(key, known)}. `--help` lists the keys; write +{key}=VALUE to add one."
    if message.startswith("Ambiguous value"):
        return f"{message.splitlines()[0]}. Add -m to sweep the values, or write a list as [a,b]."
    return f"The config is not valid: {' '.join(message.split('full_key')[0].split())}"


def _known_keys(folders: list[Path]) -> Iterator[str]:
    def keys(node: Any, prefix: str) -> Iterator[str]:
        for key, value in node.items() if isinstance(node, Mapping) else ():
            yield from (f"{prefix}{key}", *keys(value, f"{prefix}{key}."))

    for folder in (folder for folder in folders if (folder / "config.yaml").is_file() or (folder / "model").is_dir()):
        for file in (*folder.glob("*.yaml"), *folder.glob("*/*.yaml")):
            text = file.read_text(encoding="utf-8")
            prefix = "" if file.parent == folder or "@package _global_" in text else f"{file.parent.name}."
            yield from (prefix.rstrip("."), *keys(yaml.safe_load(text), prefix))
