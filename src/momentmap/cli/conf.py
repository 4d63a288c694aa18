"""Writes the built-in conf/ from the declared keys: `python -m momentmap.cli.conf`.

Hydra and DVC compose YAML files, and `--help` shows them because that needs no import. So the declarations are written
out, and a test checks that the files are current.
"""

import inspect
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from momentmap.cli.config.choices import ESTIMATORS, STUDIES, SURROGATES
from momentmap.cli.config.chosen import declared
from momentmap.cli.config.options import Section
from momentmap.cli.config.schema import Config, Studies
from momentmap.cli.location import BUILT_IN_CONF
from momentmap.cli.project import EstimatorChoice, StudyChoice, SurrogateChoice

WIDTH = 120
_IN_THEIR_GROUPS = ("model", "surrogate", "estimator")


def written_files() -> dict[Path, str]:
    """The text of each file that follows from the declarations. That of config.yaml starts with its defaults list."""
    main = BUILT_IN_CONF / "config.yaml"
    blocks = [main.read_text(encoding="utf-8").split("\n\n")[0]]
    blocks += ["\n".join(_lines(Config, name)) for name in Config.model_fields if name not in _IN_THEIR_GROUPS]
    files = {main: "\n\n".join(blocks) + "\n"}
    groups: dict[str, dict[str, type[Section]]] = {
        "surrogate": {kind: declared(SurrogateChoice, source) for kind, source in SURROGATES.items()},
        "estimator": {kind: declared(EstimatorChoice, source) for kind, source in ESTIMATORS.items()},
    }
    for group, choices in groups.items():
        for kind, choice in choices.items():
            lines = [*_comment(_summary(choice), ""), f"kind: {kind}", *_body(choice, "")]
            files[BUILT_IN_CONF / group / f"{kind}.yaml"] = "\n".join(lines) + "\n"
    return files


def _body(section: type[Section], indent: str) -> Iterator[str]:
    for name in section.model_fields:
        yield from _lines(section, name, indent)
    for name, source in STUDIES.items() if section is Studies else ():
        if (study := declared(StudyChoice, source)).model_fields:
            yield from _explained(f"{name}:", _summary(study), indent)
            yield from _body(study, f"{indent}  ")


def _lines(section: type[Section], name: str, indent: str = "") -> Iterator[str]:
    field = section.model_fields[name]
    if isinstance(field.annotation, type) and issubclass(field.annotation, Section):
        yield from _explained(f"{name}:", field.description or "", indent)
        yield from _body(field.annotation, f"{indent}  ")
    else:
        value = yaml.safe_dump([_listed(field.default)], default_flow_style=True, width=10_000, allow_unicode=True)
        yield from _explained(f"{name}: {value.strip()[1:-1]}", field.description or "", indent)


def _explained(line: str, meaning: str, indent: str) -> list[str]:
    beside = f"{indent}{line}  # {meaning}"
    return [beside] if meaning and len(beside) <= WIDTH else [*_comment(meaning, indent), indent + line]


def _comment(text: str, indent: str) -> list[str]:
    return textwrap.wrap(text, WIDTH, initial_indent=f"{indent}# ", subsequent_indent=f"{indent}# ")


def _summary(choice: type[Section]) -> str:
    """The docstring's first sentence."""
    return inspect.cleandoc(choice.__doc__ or "").split("\n")[0].split(". The ")[0].split(". `")[0].rstrip(".") + "."


def _listed(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _listed(each) for name, each in value.items()}
    return [_listed(each) for each in value] if isinstance(value, list | tuple) else value


if __name__ == "__main__":
    for path, text in written_files().items():
        path.write_text(text, encoding="utf-8")
