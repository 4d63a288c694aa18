"""What a program can see of the installed momentmap. At a release, `python -m tests.release.surface` prints its pin."""

import dataclasses
import inspect
import json
import sys
from importlib import import_module

import momentmap as mm
from tests.release.tables import baselines

MODELS = ["accruals", "agency", "auditor", "bus", "disclosure", "earnings", "firm", "lifecycle", "realestate"]
MODULES = ["", ".moments", ".data", *(f".models.{name}" for name in [*MODELS, "tradeoff"])]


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


def names_of(module):
    """A model in one file offers the functions that it defines."""
    own = [name for name, value in vars(module).items() if inspect.isfunction(value) and not name.startswith("_")]
    return getattr(module, "__all__", [name for name in own if vars(module)[name].__module__ == module.__name__])


def surface():
    """For each public name, its arguments; or None if it is not called."""
    found = {}
    for module in (import_module(f"momentmap{suffix}") for suffix in MODULES):
        for name in names_of(module):
            value, place = getattr(module, name), f"{module.__name__}:{name}"
            is_called = callable(value) and not (isinstance(value, type) and issubclass(value, Exception))
            found[place] = arguments_of(value) if is_called else None
            for attribute in attributes_of(value) if isinstance(value, type) else ():
                found[f"{place}.{attribute}"] = _arguments_of_method(getattr(value, attribute, None))
    for estimator, estimate in baselines().items():
        for attribute in sorted({*attributes_of(type(estimate.solution))} - {*attributes_of(mm.Estimate)}):
            try:
                member = getattr(estimate, attribute)
            except (AttributeError, mm.MomentmapError):  # it belongs to another estimator
                continue
            found[f"momentmap:Estimate[{estimator}].{attribute}"] = _arguments_of_method(member)
    return found


def _arguments_of_method(member):
    return arguments_of(member) if inspect.isfunction(member) or inspect.ismethod(member) else None


def _plain(default):
    return repr(default) if isinstance(default, str | int | float | None) else "..."


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(each)}" for name, each in surface().items())
    sys.stdout.write("{\n" + ",\n".join(lines) + "\n}\n")
