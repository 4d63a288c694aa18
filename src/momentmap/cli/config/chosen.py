"""From the name of a surrogate, an estimator or a study to its checked keys."""

from collections.abc import Mapping
from functools import cache
from pkgutil import resolve_name
from typing import Any

from momentmap.cli.config.choices import SURROGATES
from momentmap.cli.config.options import Section, SectionT, keys_of
from momentmap.core.errors import MomentmapError
from momentmap.core.names import listed, suggestion


@cache
def _declared(base: type[Section], source: str) -> Any:
    found = resolve_name(source)
    if isinstance(found, type) and issubclass(found, base):
        return found
    return keys_of(found)(type(found.__name__, (base,), {"__module__": found.__module__}))


def declared(base: type[SectionT], source: str) -> type[SectionT]:
    """The keys and behaviour of an entry of `choices`."""
    return _declared(base, source)


def chosen(base: type[SectionT], group: str, sources: Mapping[str, str], given: Mapping[str, Any]) -> SectionT:
    require_known(given["kind"], list(sources), f"{group}.kind")
    choice = declared(base, sources[given["kind"]])
    # Null is the default, unless it is a value in its own right. An experiment's order is for the kinds that have one.
    keys = {name: value for name, value in given.items() if value is not None or _takes_null(choice, name)}
    ignored = {"kind", "order"} - choice.model_fields.keys()
    return choice.checked({name: value for name, value in keys.items() if name not in ignored}, group)


def _takes_null(choice: type[Section], name: str) -> bool:
    return name in choice.model_fields and type(None) in getattr(choice.model_fields[name].annotation, "__args__", ())


def surrogate_keys(base: type[Section], given: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the surrogate that runs: its `fallback`, if it has one and a key of that is set."""
    keys = {"kind": "local"} | dict(given)
    fallback = keys.pop("fallback", None)
    if not isinstance(fallback, Mapping):
        return keys
    theirs = {name: keys.pop(name, None) for name in fallback if name != "kind"}
    theirs = {name: value for name, value in theirs.items() if value is not None}
    if keys["kind"] == fallback["kind"]:  # named by the key `kind`, which leaves the other's keys behind
        return dict(fallback) | theirs
    if not theirs:
        return keys
    usual = chosen(base, "surrogate", SURROGATES, keys)
    if changed := [name for name, value in usual if value != getattr(type(usual)(), name)]:
        raise MomentmapError(
            f"surrogate.{changed[0]} is a key of the {keys['kind']} surrogate, and surrogate.{next(iter(theirs))} of "
            f"the {fallback['kind']} one. Name one with surrogate=NAME, and set only its keys."
        )
    return dict(fallback) | theirs


def require_known(name: Any, known: list[str], kind: str) -> None:
    if name not in known:
        raise MomentmapError(f"Unknown {kind}: '{name}'{suggestion(name, known)}. Choose from: {listed(known)}.")
