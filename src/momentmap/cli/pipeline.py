"""params.yaml, through which DVC sees the config.

DVC composes conf/ only for `dvc exp run`. The first stage of dvc.yaml does it for `dvc repro`, and never loses an edit
by hand: the file's first line has a hash of what conf/ gave, which tells the two kinds of change apart.
"""

import hashlib
import json
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from momentmap.cli.mistakes import explained
from momentmap.cli.project import Project
from momentmap.cli.schema import Config
from momentmap.core.errors import MomentmapError
from momentmap.core.files import replacing

_HEADER = "# Composed from conf/ ({}). An edit here holds until conf/ changes.\n"


def write_params(arguments: list[str], folder: Path | None = None) -> None:
    if arguments:
        raise MomentmapError("params takes no keys. Edit conf/, or use `dvc exp run -S KEY=VALUE`.")
    folder = (folder or Path.cwd()).resolve()
    conf, file = folder / "conf", folder / "params.yaml"
    if not conf.is_dir():
        raise MomentmapError(f"{folder} has no conf/. Run this in a project; `momentmap init DIR` makes one.")
    with explained([conf]):
        with initialize_config_dir(str(conf), version_base="1.3"):
            composed = OmegaConf.to_container(compose("config"), resolve=True)
        text = file.read_text(encoding="utf-8") if file.is_file() else ""
        current = yaml.safe_load(text)
    stamp = match[1] if (match := re.match(r"# Composed from conf/ \((\w+)\).*\n", text)) else None

    if current and os.environ.get("DVC_EXP_NAME"):
        body = text[match.end() if match else 0 :]
    elif not current or stamp == _digest(current) or current == composed:
        body = yaml.safe_dump(composed, sort_keys=False, allow_unicode=True)
    elif stamp == _digest(composed):
        print("params.yaml keeps an edit or an experiment. To undo that, delete it and run `momentmap params`.")
        body = text[match.end() if match else 0 :]
    else:
        raise MomentmapError(
            "params.yaml and conf/ have both changed. Move what you need from params.yaml into conf/, delete "
            "params.yaml, and run `momentmap params`."
        )
    Project(Config.checked(yaml.safe_load(body)))
    with replacing(file) as temporary:
        temporary.write_text(_HEADER.format(_digest(composed)) + body, encoding="utf-8")


def unwatched_inputs(config: Config) -> Iterator[str]:
    """A warning for each file that the pipeline reads and DVC does not watch."""
    studies: Any = Project(config).studies
    sources = (
        config.model.source,
        studies["misspecification"].model.get("source"),
        studies["monte_carlo"].sample.get("source"),
    )
    code = [place for source in sources if (place := str(source).rpartition(":")[0]).endswith(".py")]
    files: dict[str, list[str | None]] = {
        "model": [*code, config.training.path, config.training.validation_path],
        "data": [
            *(config.targets.path, config.targets.covariance, config.data.path),
            *(studies["splits"].path, studies["misspecification"].path),
            config.estimation.weights if Path(config.estimation.weights).suffix else None,
        ],
    }
    for key, paths in files.items():
        watched = [Path(place).resolve() for place in (getattr(config.pipeline, key), "outputs/training")]
        for path in filter(None, paths):
            if not any(Path(path).resolve().is_relative_to(place) for place in watched):
                yield f"DVC will not notice a change to {path}. Set pipeline.{key} to it, or to a folder that holds it."


def _digest(config: Any) -> str:
    return hashlib.sha256(json.dumps(config, sort_keys=True, default=str).encode()).hexdigest()[:12]
