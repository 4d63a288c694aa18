"""Hydra's errors in our words."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from unittest.mock import patch

import yaml
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf.errors import GrammarParseError, OmegaConfBaseException

from momentmap.cli.location import config_folders
from momentmap.core.errors import MomentmapError
from momentmap.core.names import listed, suggestion


@contextmanager
def explained(folders: list[Path]) -> Iterator[None]:
    """Hydra's errors as ours. It is told to raise them, where it would print them with its own advice."""
    try:
        with patch.dict(os.environ, HYDRA_FULL_ERROR="1"):
            yield
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise MomentmapError(_explanation(error, [*folders, *config_folders()])) from error
    except UnicodeDecodeError as error:
        if (file := _holding(error.object, [*folders, *config_folders()])) is None:
            raise
        raise MomentmapError(f"{file} is not in UTF-8. Save it again in that encoding.") from error


def _holding(content: bytes, folders: list[Path]) -> Path | None:
    """The config file whose bytes could not be decoded."""
    files = (file for folder in folders for pattern in ("*.yaml", "*/*.yaml") for file in folder.glob(pattern))
    return next((file for file in files if content in file.read_bytes()), None)


def _explanation(error: Exception, folders: list[Path]) -> str:
    message = str(error).strip()
    if isinstance(error, GrammarParseError) and "${" in str(Path.cwd()):
        return f"Hydra cannot read the '${{' in the name of {Path.cwd()}. Rename that folder."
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
            text = file.read_text(encoding="utf-8", errors="replace")
            prefix = "" if file.parent == folder or "@package _global_" in text else f"{file.parent.name}."
            with suppress(yaml.YAMLError):  # another file's mistake is not this run's
                yield from (prefix.rstrip("."), *keys(yaml.safe_load(text), prefix))
