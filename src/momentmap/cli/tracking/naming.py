"""Short names for runs, led by what differs."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser

LONGEST_VALUE = 24
_VAGUE = ("path", "size", "seed", "source", "kind", "points", "rounds")  # these say little without the part before


def typed(overrides: Iterable[str]) -> dict[str, str]:
    """The value that each override gives its key, as the user wrote it."""
    pairs = (override.lstrip("+").partition("=") for override in overrides)
    return {key: value.strip("'\"") for key, _, value in pairs}


def swept_keys(sweep_folder: Path) -> list[str]:
    """The keys that take several values. Hydra records the sweep before it starts any job."""
    try:
        hydra = yaml.safe_load((sweep_folder / "multirun.yaml").read_text(encoding="utf-8"))["hydra"]
    except OSError:
        return []
    listed = [f"{key}={values}" for key, values in (hydra["sweeper"].get("params") or {}).items()]
    parsed = OverridesParser.create().parse_overrides([*listed, *hydra["overrides"]["task"]])
    last = {override.key_or_group: override for override in parsed}
    return [key for key, override in last.items() if override.is_sweep_override()]


def run_name(command: str, keys: Mapping[str, str]) -> str:
    """Such as `order=2 k=0.5 (fit)`."""
    short = short_keys(keys)
    words = [f"{short[key]}={short_value(value)}" if value else short[key] for key, value in keys.items()]
    return f"{' '.join(words)} ({command})" if words else command


def short_keys(keys: Iterable[str]) -> dict[str, str]:
    """Each key's last part, or as many parts as tell it from the others."""
    parts = {key: key.split(".") for key in keys}
    short = {}
    for key, own in parts.items():
        length = 2 if own[-1] in _VAGUE or "fixed" in own[-2:-1] else 1
        while length < len(own) and any(other[-length:] == own[-length:] for other in parts.values() if other != own):
            length += 1
        short[key] = ".".join(own[-length:])
    return short


def short_value(value: str) -> str:
    """A long value keeps its end, where file names differ."""
    if len(value) <= LONGEST_VALUE:
        return value
    return "\N{HORIZONTAL ELLIPSIS}" + re.sub(r"^[^/]*(?=/)", "", value[-LONGEST_VALUE:])
