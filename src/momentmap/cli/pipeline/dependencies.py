"""All that a command reads: keys, the files that they name, the model, and momentmap's own code."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import fields, replace
from fnmatch import fnmatch
from functools import cache
from importlib.metadata import version
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

from momentmap.cli.config.options import Section
from momentmap.cli.config.sources import named
from momentmap.cli.location import PACKAGE
from momentmap.cli.pipeline.mentions import existing, files_mentioned
from momentmap.cli.project import Choice, Project
from momentmap.cli.usage import HYDRA_COMMANDS
from momentmap.core.errors import MomentmapError
from momentmap.core.identity import ModelIdentity, identity_of
from momentmap.core.model import Model
from momentmap.core.sources import digest_of, is_litter, shown, text_digest
from momentmap.direct import DirectModel
from momentmap.solving.provenance import undeclared_inputs

# These list what cannot matter, so that a new key or folder counts until someone says otherwise.
_KEYS_OF_NO_RESULT = ("cluster", "model.spot_check", "model.spot_tolerance")
_UNREAD_KEYS = {"simulate": ("model.precise", "model.published", "model.policies", "training.map_path")}
_CODE_OF_NO_RESULT = (
    "api.py",
    "cli/conf.py",
    "cli/scaffold.py",
    "cli/templates",
    "cli/tracking/runs.py",
    "conf",
    "dvc.yaml",
)
_UNRUN_CODE = {"simulate": ("surrogates", "smm", "studies", "report", "cli/estimators", "cli/studies")}
_HOW_A_MODEL_RUNS = ("cache", "spot_check", "spot_tolerance")
_PROSE = re.compile(
    rb"""
    (?:\A|(?<=:\n))[ ]*"{3}.*?"{3}  # a docstring
    | (?P<kept> "{3}.*?"{3} | "(?:\\.|[^"\\\n])*" | '(?:\\.|[^'\\\n])*' )
    | \#[^\n]*
    """,
    re.VERBOSE | re.DOTALL,
)


class Reading(NamedTuple):
    """What a command reads of the user's: each key's value, each file, and a digest of each part of her code."""

    keys: dict[str, Any]
    files: set[Path]
    code: dict[str, str]


def reading_of(command: str, project: Project) -> Reading:
    """A mistake that keeps a model from being built is left for the command to report."""
    sections = _sections(command, project)
    choices = _choices(command, project, sections)
    unread = (*_KEYS_OF_NO_RESULT, *_UNREAD_KEYS.get(command, ()))
    keys = {name: value for name, value in _keys(project, sections, choices) if not _is_within(name, unread, ".")}
    files = {file for name, value in keys.items() for file in _files_named(name, value)}
    code: dict[str, str] = {}
    try:
        for name, thing in _code(project, keys, choices):
            identity = _identity(thing)
            code[name] = identity.hash
            files |= {*identity.files, *_undeclared(project, thing, identity)}
    except MomentmapError as error:
        code["a mistake"] = str(error)
    return Reading(keys, files, code)


def own_code(command: str) -> dict[str, str]:
    """Our version, and a digest of each part of the package that the command may run. A model counts by identity."""
    unrun = (*_CODE_OF_NO_RESULT, *_UNRUN_CODE.get(command, ()))
    parts: dict[str, list[str]] = {}
    for name, digest in _package_digests().items():
        if not _is_within(name, unrun, "/"):
            parts.setdefault(name.partition("/")[0], []).extend([name, digest])
    digests = {f"momentmap/{part}": digest_of(*pieces) for part, pieces in parts.items()}
    return {"momentmap's version": version("momentmap"), **digests}


def digests_of(reading: Reading) -> dict[str, Any]:
    """As plain values, by names that do not depend on where the project lies."""
    files = {shown(file): text_digest(file) for file in sorted(reading.files)}
    # A mapping's order can matter, as that of the parameters does.
    order = {"the order of the keys": digest_of(*reading.keys)}
    return json.loads(json.dumps(reading.keys | order | files | reading.code, default=str))


def _sections(command: str, project: Project) -> list[str]:
    config, sections = project.config, HYDRA_COMMANDS[command].keys.split()
    if command == "report" and config.report.inputs is not None:
        return ["report"]
    with suppress(MomentmapError):
        if project.direct is not None:  # even simulate reads its data, to write a simulated sample
            sections = [*dict.fromkeys([*sections, "theta", "data", "targets", "estimation"])]
            return [name for name in sections if name not in ("training", "surrogate", "validation")]
    if command in ("fit", "estimate") and config.targets.path is not None:
        return [name for name in sections if name not in ("data", "theta")]
    return sections


def _choices(command: str, project: Project, sections: list[str]) -> dict[str, Choice]:
    config = project.config
    choices: dict[str, Choice] = {"surrogate": project.surrogate_choice, "estimator": project.estimator}
    choices = {name: choice for name, choice in choices.items() if name in sections}
    if "studies" in sections:
        names = config.report.studies if command == "report" or config.study == "all" else [config.study]
        choices |= {f"studies.{name}": project.studies[name] for name in names}
    return choices


def _keys(project: Project, sections: list[str], choices: Mapping[str, Choice]) -> Iterator[tuple[str, Any]]:
    config = project.config
    for name in sections:
        if name == "studies":
            yield from _leaves(config.studies.model_dump(exclude=set(config.studies.model_extra or ())), name)
        elif name not in choices:
            yield from _leaves(attrgetter(name)(config), name)
    for name, choice in choices.items():
        yield name, type(choice).__name__
        yield from _leaves(choice, name)
    if "model" in sections:
        yield "pipeline.model", config.pipeline.model
    if "targets" in sections:
        yield "pipeline.data", config.pipeline.data


def _leaves(node: Any, name: str) -> Iterator[tuple[str, Any]]:
    if isinstance(node, Section | Mapping) and (entries := dict(node)):
        for inner, value in entries.items():
            yield from _leaves(value, f"{name}.{inner}")
    elif not isinstance(node, Section):
        yield name, node


def _files_named(name: str, value: Any) -> Iterator[Path]:
    """Any text that names a file counts as one. A folder counts only for a key that is meant for a path."""
    takes_folder = name.endswith(("path", "folder", "files", "include")) or name.startswith(
        ("pipeline.", "report.inputs")
    )
    for text in value if isinstance(value, list | tuple) else [value]:
        if isinstance(text, str) and (path := existing(text, Path.cwd())) is not None:
            if path.is_file():
                yield path
            elif takes_folder:
                yield from (file for file in path.rglob("*") if file.is_file() and not _is_hidden(file, path))
            if name == "targets.path" and (record := path.with_name("targets.json")).is_file():
                yield record


def _code(project: Project, keys: Mapping[str, Any], choices: Mapping[str, Choice]) -> Iterator[tuple[str, object]]:
    if "model.source" in keys and project.can_solve:
        yield "the model", project.declared
        if project.config.training.model:  # whether those keys apply depends on others, which no stage lists
            yield "the model as it is trained", project.model
    for name, choice in choices.items() if project.can_solve and not project.direct else ():
        for model in choice.other_models(project):
            yield f"the model of {name}", model
    # A study may build the model with other keys, so there all that its source reaches counts.
    has_studies = any(name.startswith("studies.") for name in choices)
    for name, value in keys.items():
        is_source = name.endswith((".source", ".published", ".policies")) and (has_studies or name != "model.source")
        if is_source and ":" in str(value) and not isinstance(found := named(value), Model | DirectModel):
            yield value, found


def _undeclared(project: Project, thing: object, identity: ModelIdentity) -> list[Path]:
    """The store knows which files a model's solves open. Of other code, only its text can tell."""
    if not isinstance(thing, Model) or thing.cache is None:
        return [found for file in identity.files for found in files_mentioned(file)]
    return undeclared_inputs(thing, project.first_draw) if thing is project.declared else []


def _identity(thing: Any) -> ModelIdentity:
    if not isinstance(thing, Model | DirectModel):
        return identity_of({"source": thing}, thing)
    held = {each.name: getattr(thing, each.name) for each in fields(thing) if each.name not in _HOW_A_MODEL_RUNS}
    if isinstance(thing, DirectModel):
        return identity_of(held)
    own = thing.identity()  # it leaves out what changes no solve, such as the plausible range
    whole = identity_of(held | {"solves": own.hash}, thing.function)
    return replace(whole, files=(*own.files, *whole.files))


@cache
def _package_digests() -> dict[str, str]:
    files = sorted(file for file in PACKAGE.rglob("*") if file.is_file() and not _is_hidden(file, PACKAGE))
    names = {file.relative_to(PACKAGE).as_posix(): file for file in files}
    return {name: _own_digest(file) for name, file in names.items() if not fnmatch(name, "models/*.py")}


def _own_digest(file: Path) -> str:
    """Without comments and docstrings. Parsing the whole package would add seconds to each `dvc repro`."""
    content = file.read_bytes()
    if file.suffix == ".py":
        content = _PROSE.sub(lambda match: match["kept"] or b"", content.replace(b"\r", b""))
    return digest_of(*filter(None, map(bytes.rstrip, content.splitlines())))


def _is_hidden(file: Path, folder: Path) -> bool:
    return is_litter(file) or any(
        part.startswith(".") or part == "__pycache__" for part in file.relative_to(folder).parts
    )


def _is_within(name: str, places: tuple[str, ...], separator: str) -> bool:
    return any(f"{name}{separator}".startswith(f"{place}{separator}") for place in places)
