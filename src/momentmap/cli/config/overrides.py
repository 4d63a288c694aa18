"""The words of a command line, as Hydra wants them, and a mapping among them, as the user means it."""

import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString

from momentmap.cli.location import BUILT_IN_CONF, config_folders
from momentmap.core.errors import MomentmapError
from momentmap.core.names import listed

# Mappings of the user's own names among the keys that go to a model's or a reader's function.
_OPEN_ARGUMENTS = re.compile(
    r"(data\.(columns|screens|items)|model\.(parameters|bounds|plausible|treatment|precise|recipe|options))(\..+)?"
    r"|model\.(timeout|files|spot_check|spot_tolerance|constraints|seed)"  # and what every model takes
)
_QUOTED = r"""('([^']|\\')*'|"([^"]|\\")*")"""
_FLAGS_WITH_VALUE = {"--config-name", "-cn", "--cfg", "-c", "--package", "-p", "--info", "-i"}
_FOLDER_FLAGS = {"--config-dir", "-cd", "--config-path", "-cp"}


class Words(NamedTuple):
    """`folder` is the first in which to look for a config, and `assigned` the keys that were typed without a +."""

    flags: list[str]
    overrides: list[str]
    folder: Path
    assigned: set[str]


def sorted_out(arguments: list[str]) -> Words:
    """Hydra itself refuses a flag between two overrides."""
    flags, overrides, folder = [], [], config_folders()[0]
    arguments = [re.sub(r"^'([^']+=[^']*)'$", r"\1", argument) for argument in arguments]  # cmd.exe leaves these quotes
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
            overrides.append(word)
    assigned = {word.partition("=")[0] for word in overrides if word[:1] not in "+~"}
    return Words(flags, [_forgiving(word) for word in overrides], folder, assigned)


def replace_mappings(values: dict[str, Any], overrides: list[str], assigned: set[str]) -> Iterator[str]:
    """Take out of `values` what Hydra merged into a mapping that the user assigned, and give a note on each.

    A section, or the arguments of a `source`, is still merged: its other keys are settings, not the user's entries.
    """
    parsed = OverridesParser.create().parse_overrides(overrides)
    for position, override in enumerate(parsed):
        name, given = override.key_or_group, override.value()
        merged, is_section = _at(values, name), bool(_at(_general(), name))
        if name not in assigned or not isinstance(given, dict) or is_section:
            continue
        if not isinstance(merged, dict) or "source" in merged or name in ("model", "surrogate", "estimator"):
            continue
        later = [each.key_or_group for each in parsed[position + 1 :]]
        if dropped := list(_pruned(merged, given, name, later)):
            yield f"{name} now lacks {listed(dropped)}. To merge with the config's entries instead, write ++{name}=..."


def _pruned(merged: dict[Any, Any], given: dict[Any, Any], name: str, later: list[str]) -> Iterator[str]:
    for entry in list(merged):
        place = f"{name}.{entry}"
        if isinstance(given.get(entry), dict) and isinstance(merged[entry], dict):
            yield from (f"{entry}.{inner}" for inner in _pruned(merged[entry], given[entry], place, later))
        elif entry not in given and not any(f"{each}.".startswith(f"{place}.") for each in later):
            del merged[entry]
            yield str(entry)


def _forgiving(override: str) -> str:
    name, equals, value = override.partition("=")
    # Hydra's grammar refuses a path with accents or brackets unless it is quoted, and takes a backslash for an escape.
    is_path = re.fullmatch(r"out|cache|\S+[._]path|targets\.covariance|model\.source", name)
    if is_path and re.search(r"[^\w\s/.:-]", value, re.ASCII) and not re.search(r"""^['"]|,|\$\{""", value):
        value = QuotedString(value, Quote.single).with_quotes()
    # And a command, with its braces, unless it is quoted already or is a list.
    if name.lstrip("+") == "model.command" and not re.fullmatch(rf"\[.*|{_QUOTED}(,{_QUOTED})*", value):
        value = QuotedString(value, Quote.single).with_quotes()
    if equals and _needs_no_plus(name.removeprefix("+")):
        name = f"++{name.removeprefix('+')}"
    return f"{name}{equals}{value}"


def _needs_no_plus(name: str) -> bool:
    """A declared key, which an older project's config may lack, or one of the user's own names within it."""
    node: Any = _general()
    for part in name.split("."):
        if node in (None, {}):
            return True
        if not isinstance(node, dict) or part not in node:
            return bool(_OPEN_ARGUMENTS.fullmatch(name))
        node = node[part]
    return name not in ("data", "defaults")


@cache
def _general() -> dict[str, Any]:
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    return yaml.load((BUILT_IN_CONF / "config.yaml").read_text(encoding="utf-8"), loader)


def _at(node: Any, name: str) -> Any:
    for part in name.split("."):
        node = node.get(part) if isinstance(node, dict) else None
    return node
