"""The stages of dvc.yaml, and the record of its inputs by which DVC knows when to rerun each.

DVC watches only what dvc.yaml lists, and such a list goes stale: it cannot follow an import, it misses an installed
package, and DVC's run cache overlooks every key named `size`. So the first stage works out anew, in each run, what the
others read, and writes that to a file for each, which is the one thing that they list.
"""

import json
import sys
from collections.abc import Iterator, Mapping
from copy import deepcopy
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser

from momentmap.cli.config.overrides import sorted_out
from momentmap.cli.config.schema import Config
from momentmap.cli.location import PACKAGE
from momentmap.cli.pipeline.dependencies import digests_of, own_code, reading_of
from momentmap.cli.project import Project
from momentmap.cli.usage import HYDRA_COMMANDS
from momentmap.core.errors import MomentmapError
from momentmap.core.files import replacing
from momentmap.core.names import listed
from momentmap.core.sources import command_words, is_installed, shown

RECORDS = Path("outputs/inputs")
UNSOLVED = "unsolved.txt"  # among a stage's outputs, while some of its solves have failed for a passing reason
_RETRIES = "the tries of unsolved draws"


class Stage(NamedTuple):
    name: str
    cmd: str
    deps: list[Path]
    outs: list[Path]

    @property
    def record(self) -> Path | None:
        return next((path for path in self.deps if path.parent == RECORDS.absolute()), None)


def stages() -> list[Stage]:
    """Those of the working folder's dvc.yaml, if it has one."""
    file = Path("dvc.yaml")
    listing = (yaml.safe_load(file.read_bytes()) or {}).get("stages") or {} if file.is_file() else {}
    return [
        Stage(name, str(stage.get("cmd", "")), _paths(stage.get("deps")), _paths(stage.get("outs")))
        for name, stage in listing.items()
    ]


def record_inputs(values: dict[str, Any]) -> Iterator[str]:
    """Write each stage's record, and give a line on each that has changed."""
    every = stages()
    first = [stage for stage in every if RECORDS.absolute() in stage.outs]
    made_later = [out for stage in every if stage not in first for out in stage.outs]
    made_later = [out for out in made_later if not any(_overlap(out, stage.deps) for stage in first)]
    for stage in every:
        if stage.record is None:
            continue
        command, project = _project(stage, values)
        reading = reading_of(command, project)
        _require_kept(reading.keys.get("training.include", []), made_later)
        # What comes from a stage that this one depends on is DVC's to watch.
        upstream = [*stage.deps, *(out for out in made_later if _overlap(out, stage.deps))]
        files = {file for file in reading.files if not _overlap(file, upstream)}
        if unlisted := sorted(file for file in files if _overlap(file, made_later)):
            yield (
                f"Warning: {stage.name} reads {shown(unlisted[0])}, which another stage writes. In dvc.yaml, add it to "
                "the deps of params, so that it is made first."
            )
        record, earlier = digests_of(reading._replace(files=files)) | own_code(command), _earlier(stage.record)
        # The count never falls, or DVC would restore from its cache the very outputs that lack those draws.
        if retries := earlier.get(_RETRIES, 0) + any((out / UNSOLVED).is_file() for out in stage.outs):
            record[_RETRIES] = retries
        if earlier and (changed := _changes(earlier, record)):
            yield f"Changed for {stage.name}: {listed(changed, most=6)}."
        with replacing(stage.record) as temporary:
            temporary.write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8", newline="\n")


def lists_its_own_inputs() -> bool:
    """Whether the working folder has a dvc.yaml of the first release, which knows no records."""
    return bool(every := stages()) and not any(stage.record for stage in every)


def unwatched_inputs(command: str, project: Project) -> Iterator[str]:
    """For such a dvc.yaml, a warning on each file that the command reads and DVC does not watch."""
    pipeline = project.config.pipeline
    watched = [PACKAGE, *_paths([place for place in (pipeline.model, pipeline.data) if place])]
    watched += [path for stage in stages() for path in stage.deps]
    files = reading_of(command, project).files
    # A module from which the model takes only constants counts by their values, and is not among its files.
    loaded = (getattr(module, "__file__", None) for module in list(sys.modules.values()))
    files |= {Path(file) for file in loaded if file and file.startswith(str(Path.cwd())) and not is_installed(file)}
    for file in sorted(files):
        if not _overlap(file, watched):
            yield (
                f"DVC will not notice a change to {shown(file)}. Replace dvc.yaml by the one that `momentmap init` now "
                "writes, which watches all that a stage reads."
            )


def _require_kept(included: str | list[str], outs: list[Path]) -> None:
    for place in [included] if isinstance(included, str) else included:
        if _overlap(Path(place).expanduser().absolute(), outs):
            raise MomentmapError(
                f"training.include names {place}, which DVC deletes before it runs the stage that writes it. Copy it "
                "to another place, such as data/, and name the copy."
            )


def _project(stage: Stage, values: dict[str, Any]) -> tuple[str, Project]:
    """The stage's command, and the project as its own keys leave it."""
    words = command_words(stage.cmd)
    start = next((place for place, word in enumerate(words) if word in HYDRA_COMMANDS), None)
    if start is None:
        raise MomentmapError(f"The stage {stage.name} depends on {RECORDS}, and runs no momentmap command. Fix it.")
    config = deepcopy(values)
    for override in OverridesParser.create().parse_overrides(sorted_out(words[start + 1 :]).overrides):
        *sections, name = override.key_or_group.split(".")
        reduce(lambda node, section: node.setdefault(section, {}), sections, config)[name] = override.value()
    return words[start], Project(Config.checked(config), words[start])


def _earlier(record: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(record.read_bytes()))
    except (OSError, ValueError):
        return {}


def _changes(earlier: Mapping[str, Any], record: Mapping[str, Any]) -> list[str]:
    return [name for name in dict.fromkeys([*record, *earlier]) if str(record.get(name)) != str(earlier.get(name))]


def _paths(entries: list[Any] | None) -> list[Path]:
    """An entry is a path, or a mapping from one to its options."""
    return [Path(next(iter(each)) if isinstance(each, dict) else each).absolute() for each in entries or ()]


def _overlap(path: Path, others: list[Path]) -> bool:
    return any(path.is_relative_to(other) or other.is_relative_to(path) for other in others)
