"""What a program can see of the installed momentmap. At a release, `python tests/release/surface.py` prints its pin."""

import dataclasses
import inspect
import json
import sys
from importlib import import_module

MODULES = ["", ".moments", ".data", ".models.firm", ".models.lifecycle", ".models.realestate", ".models.tradeoff"]


def arguments_of(function):
    """Each as NAME, with =DEFAULT if it has one, and with * before one that only a keyword can give."""
    stars = {"KEYWORD_ONLY": "*", "VAR_POSITIONAL": "...", "VAR_KEYWORD": "**"}
    return [
        stars.get(each.kind.name, "") + name + ("" if each.default is each.empty else f"={_plain(each.default)}")
        for name, each in inspect.signature(function).parameters.items()
        if name != "self" and not name.startswith("_")
    ]


def attributes_of(kind):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    return sorted(name for name in {*dir(kind), *fields} - {*dir(Exception), *dir(tuple)} if not name.startswith("_"))


def surface():
    """For each public name, its arguments; or None if it is not called."""
    found = {}
    for module in (import_module(f"momentmap{suffix}") for suffix in MODULES):
        for name in module.__all__:
            value, place = getattr(module, name), f"{module.__name__}:{name}"
            is_called = callable(value) and not (isinstance(value, type) and issubclass(value, Exception))
            found[place] = arguments_of(value) if is_called else None
            for attribute in attributes_of(value) if isinstance(value, type) else ():
                member = getattr(value, attribute, None)
                is_method = inspect.isfunction(member) or inspect.ismethod(member)
                found[f"{place}.{attribute}"] = arguments_of(member) if is_method else None
    return found


def _plain(default):
    return repr(default) if isinstance(default, str | int | float | None) else "..."


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(each)}" for name, each in surface().items())
    sys.stdout.write("{\n" + ",\n".join(lines) + "\n}\n")
