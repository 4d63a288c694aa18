"""How a key of the config is declared: once, with its type, default and meaning.

A key of the commands' own is a field of a `Section`, made by `key`. One that is an argument of the library is declared
by that function's signature and docstring, and `keys_of` brings it into a section.
"""

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from types import NoneType, UnionType
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar, Union, get_args, get_origin, get_type_hints

from pydantic import BaseModel, ConfigDict, Field, ValidationError, create_model, model_validator

from momentmap.core.errors import MomentmapError
from momentmap.core.names import suggestion

Interval = tuple[float, float]
_SUPPLIED = ("workers", "progress", "cache")  # by the project, to every function that takes them
_CONTAINERS = (Union, UnionType, Sequence, Mapping, list, tuple, dict)


class Section(BaseModel):
    """A mapping in the config. `function` is the one whose arguments are among its keys."""

    model_config = ConfigDict(frozen=True, coerce_numbers_to_str=True, defer_build=True)

    function: ClassVar[Any] = None
    passed_on: ClassVar[tuple[str, ...]] = ()

    @property
    def arguments(self) -> dict[str, Any]:
        """The keys that are arguments of `function`."""
        return {name: getattr(self, name) for name in self.passed_on}

    @classmethod
    def checked(cls, given: Any, place: str = "") -> Self:
        """`place` is where the section lies in the config, as in "studies.splits"."""
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            raise MomentmapError(_explanation(error, given, place)) from None

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown(cls, given: Any) -> Any:
        if isinstance(given, Mapping) and cls.model_config.get("extra") != "allow":
            for name in given.keys() - cls.model_fields.keys():
                raise ValueError(f"unknown key '{name}'{suggestion(name, cls.model_fields)}")
        return given


SectionT = TypeVar("SectionT", bound=Section)


def key(default: Any = ..., meaning: str = "") -> Any:
    """A field of a section. Under `keys_of`, the function supplies whichever of the two is left out."""
    return Field(default, description=meaning or None, validate_default=True)


def keys_of(function: Any, *, without: Sequence[str] = ()) -> Callable[[type[SectionT]], type[SectionT]]:
    """Makes a key of each argument of `function` that has a default and a type that YAML can hold.

    A field of the section that has an argument's name gives it a narrower type, or a meaning in the config's terms.
    """

    def extended(section: type[SectionT]) -> type[SectionT]:
        types, meanings = _types(function), documented_arguments(function)
        fields: dict[str, Any] = {}
        for name, parameter in inspect.signature(function).parameters.items():
            own = section.model_fields.get(name)
            if name in (*_SUPPLIED, *without) or parameter.default is parameter.empty:
                continue
            if own is not None:
                default = parameter.default if own.is_required() else own.default
                fields[name] = own.rebuild_annotation(), key(default, own.description or meanings.get(name, ""))
            elif _is_plain(types.get(name)):
                fields[name] = types[name], key(parameter.default, meanings.get(name, ""))
        made = create_model(section.__name__, __base__=section, __module__=section.__module__, **fields)
        made.__doc__ = section.__doc__ or function.__doc__
        made.function, made.passed_on = staticmethod(function), tuple(fields)
        return made

    return extended


def documented_arguments(function: Any) -> dict[str, str]:
    """What the docstring says of each name under `Args:` or `Attributes:`. Several names may share a line."""
    lists = re.findall(r"^(?:Args|Attributes):\n((?: .*\n?)+)", inspect.getdoc(function) or "", re.MULTILINE)
    entries = re.findall(r"^ {4}(\w[\w, ]*): (.*(?:\n {5,}.*)*)", "".join(lists), re.MULTILINE)
    return {name: " ".join(text.split()) for names, text in entries for name in names.split(", ")}


def _types(function: Any) -> dict[str, Any]:
    try:
        return get_type_hints(function, include_extras=True)
    except NameError:  # a type that is imported late is none of the plain ones
        return dict(function.__annotations__)


def _is_plain(kind: Any) -> bool:
    origin, parts = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return _is_plain(parts[0])
    if origin in _CONTAINERS:
        return all(part is ... or _is_plain(part) for part in parts)
    return origin is Literal or kind in (bool, int, float, str, NoneType)


def _explanation(error: ValidationError, given: Any, place: str) -> str:
    """The first bad key. Where a value may have several types, pydantic has an error for each."""

    def key_of(location: tuple[int | str, ...]) -> str:
        node, parts = given, [place]
        for part in location:
            if isinstance(node, Mapping) and part in node:
                node = node[part]
                parts.append(str(part))
        return ".".join(filter(None, parts))

    first = max(error.errors(), key=lambda fault: len(key_of(fault["loc"])))
    name = key_of(first["loc"])
    if first["type"] == "value_error":
        return f"In {name or 'the config'}: {first['ctx']['error']}. `--help` lists the keys."
    if first["type"] == "missing":
        return f"{name} is incomplete: it is {first['input']!r}. `--help` shows its form."
    wanted = dict.fromkeys(_wanted(fault) for fault in error.errors() if key_of(fault["loc"]) == name)
    return f"Bad value for {name}: {first['input']!r}. It should be {' or '.join(wanted)}."


def _wanted(fault: Any) -> str:
    if fault["type"] == "less_than_equal":
        return f"at most {fault['ctx']['le']:,}"
    if fault["type"] in ("sequence_str", "is_instance_of"):
        return "a list, as in [a,b]"
    return str(fault["msg"].removeprefix("Input should be ").split(", unable")[0].split(", got")[0])
