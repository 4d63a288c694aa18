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
from typing import Any, cast

import yaml
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from momentmap.cli.config.mistakes import explained
from momentmap.cli.config.schema import Config
from momentmap.cli.pipeline.stages import lists_its_own_inputs, record_inputs
from momentmap.cli.project import Project
from momentmap.core.errors import MomentmapError
from momentmap.core.files import replacing
from momentmap.solving import session

# DVC's run cache overlooks keys named `size`. For a dvc.yaml of the first release, this key of `training` hashes them.
SIZES = "sizes_for_dvc"
_HEADER = "# Composed from conf/ ({}). An edit here holds until conf/ changes.\n"


def first_stage(arguments: list[str]) -> None:
    """`momentmap params`."""
    if arguments:
        raise MomentmapError("params takes no keys. Edit conf/, or use `dvc exp run -S KEY=VALUE`.")
    with explained([Path.cwd()]), session():
        for line in record_inputs(write_params(Path.cwd())):
            print(line)


def write_params(folder: Path) -> dict[str, Any]:
    folder = folder.resolve()
    conf, file = folder / "conf", folder / "params.yaml"
    if not conf.is_dir():
        raise MomentmapError(f"{folder} has no conf/. Run this in a project; `momentmap init DIR` makes one.")
    with explained([conf, folder]):
        with initialize_config_dir(str(conf), version_base="1.3"):
            composed = OmegaConf.to_container(compose("config"), resolve=True)
        text = file.read_text(encoding="utf-8") if file.is_file() else ""
        text = re.sub(rf"^  {SIZES}: .*\n", "", text, flags=re.MULTILINE)
        current = yaml.safe_load(text)
    stamp = match[1] if (match := re.match(r"# Composed from conf/ \((\w+)\).*\n", text)) else None

    if current and os.environ.get("DVC_EXP_NAME"):
        body = text[match.end() if match else 0 :]
    elif not current or stamp == _digest(current) or current == composed:
        body = ""
    elif stamp == _digest(composed):
        print("params.yaml keeps an edit or an experiment. To undo that, delete it and run `momentmap params`.")
        body = text[match.end() if match else 0 :]
    else:
        raise MomentmapError(
            "params.yaml and conf/ have both changed. Move what you need from params.yaml into conf/, delete "
            "params.yaml, and run `momentmap params`."
        )
    # An edit is read as Hydra will read it.
    values = OmegaConf.to_container(OmegaConf.create(body), resolve=True) if body else composed
    body = body or yaml.safe_dump(composed, sort_keys=False, allow_unicode=True)
    Project(Config.checked(values))
    if folder == Path.cwd().resolve() and lists_its_own_inputs():
        line = f"  {SIZES}: '{_digest(list(_sizes(values)))}'\n"
        body = body.replace("\ntraining:\n", f"\ntraining:\n{line}")
    with replacing(file) as temporary:
        temporary.write_text(_HEADER.format(_digest(composed)) + body, encoding="utf-8", newline="\n")
    return cast(dict[str, Any], values)


def _sizes(node: Any) -> Iterator[Any]:
    for name, value in node.items() if isinstance(node, dict) else ():
        yield from [value] if name == "size" else _sizes(value)


def _digest(config: Any) -> str:
    return hashlib.sha256(json.dumps(config, sort_keys=True, default=str).encode()).hexdigest()[:12]
