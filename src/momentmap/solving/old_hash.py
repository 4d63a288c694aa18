"""The hashes under which earlier releases kept a model's draws. They find those draws, and so must never change."""

import ast
import dis
import hashlib
import importlib.util
import inspect
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from momentmap.core.identity import identity_of
from momentmap.core.model import Model
from momentmap.core.sources import COUNTS_LITTER, is_installed

RELEASED_STATISTICS = "036e7fc643d4e7f2"  # under Python 3.11; a cache's notes have it for any version


def hash_with_bounds(model: Model, statistics: str = RELEASED_STATISTICS) -> str:
    """That of the second release, whose solves are in today's format. Its statistics measured what today's do."""
    token = COUNTS_LITTER.set(True)
    try:
        return identity_of(model._identity_(), model.function, statistics).hash
    finally:
        COUNTS_LITTER.reset(token)


def old_hash(model: Model) -> str:
    """That of the first release."""
    things = model.function, model.parameters, model.outcomes, model.definitions, model.seed
    root = getattr(model.function, "func", model.function)
    digest = hashlib.sha256()
    for piece in _Walk(getattr(root, "__module__", None) or "").pieces(things):
        digest.update(piece if isinstance(piece, bytes) else piece.encode())
        digest.update(b"\0")
    return digest.hexdigest()[:16]


class _Walk:
    def __init__(self, home: str) -> None:
        self.package = home.partition(".")[0]
        self.seen: dict[int, object] = {}  # holds each thing, since a freed one's id would be reused

    def pieces(self, thing: Any) -> Iterator[str | bytes]:
        if type(thing).__module__ != "builtins" and self._is_own(type(thing).__module__):
            yield from self.pieces(type(thing))  # a named tuple or an enum can have methods too
        if thing is None or isinstance(thing, int | float | complex | str | bytes | range | Path | np.generic):
            yield repr(thing)
        elif isinstance(thing, tuple | list):
            yield f"sequence of {len(thing)}"
            if isinstance(thing, tuple) or self._is_new(thing):
                for item in thing:
                    yield from self.pieces(item)
        elif isinstance(thing, set | frozenset):
            yield from sorted(map(repr, thing))
        elif self._is_new(thing):
            yield from self._object(thing)

    def _is_new(self, thing: object) -> bool:
        new = id(thing) not in self.seen
        self.seen[id(thing)] = thing
        return new

    def _object(self, thing: Any) -> Iterator[str | bytes]:
        if isinstance(thing, np.ndarray) and thing.dtype != object:
            yield from (f"{thing.dtype}{thing.shape}", thing.tobytes())
        elif isinstance(thing, Mapping):
            yield from self.pieces(list(thing.items()))
        elif isinstance(thing, ModuleType):
            yield thing.__name__
        elif isinstance(thing, partial):
            yield from self.pieces((thing.func, thing.args, thing.keywords))
        elif isinstance(thing, MethodType):
            yield from self.pieces((thing.__func__, thing.__self__))
        elif isinstance(thing, property):
            yield from self.pieces(thing.fget)
        elif isinstance(thing, cached_property):
            yield from self.pieces(thing.func)
        elif isinstance(thing, FunctionType) and self._is_own(thing.__globals__.get("__name__", "")):
            yield from self._function(thing)
        elif isinstance(thing, type):
            yield from self._class(thing)
        elif hasattr(thing, "__wrapped__"):  # compiled by numba, cached, or a static method
            yield from self.pieces(thing.__wrapped__)
        elif inspect.isroutine(thing) or isinstance(thing, np.ufunc):
            yield getattr(thing, "__qualname__", thing.__name__)
        else:
            yield from self._instance(thing)

    def _function(self, function: FunctionType) -> Iterator[str | bytes]:
        names: list[str] = []
        yield from self._code(function.__code__, function.__doc__, names)
        yield from self.pieces((function.__defaults__, function.__kwdefaults__))
        reached = [function.__globals__[name] for name in names if name in function.__globals__]
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # a variable that has no value yet
                reached.append(cell.cell_contents)
        for thing in reached:  # grows as it is read, to follow `package.module.function`
            yield from self.pieces(thing)
            if isinstance(thing, ModuleType) and self._is_own(thing.__name__):
                members = [vars(thing)[name] for name in names if name in vars(thing)]
                reached += [member for member in members if not any(member is known for known in reached)]

    def _code(self, code: CodeType, docstring: str | None, names: list[str]) -> Iterator[str | bytes]:
        for instruction in dis.get_instructions(code):
            value = instruction.argval
            if instruction.opname in ("NOP", "EXTENDED_ARG") or (value is docstring and docstring is not None):
                continue
            yield instruction.opname
            if isinstance(value, CodeType):
                yield from self._code(value, None, names)
                continue
            yield from self.pieces(value)
            if instruction.opcode in dis.hasname and value not in names:
                names.append(value)
            if instruction.opname == "IMPORT_NAME":
                yield b"".join(file.read_bytes() for file in _imported_files([value], []))

    def _class(self, cls: type) -> Iterator[str | bytes]:
        yield cls.__qualname__
        if self._is_own(cls.__module__):
            members = vars(cls).items()
            written = [
                (name, member)
                for name, member in members
                if not name.startswith(("__", "_abc_")) or name in ("__init__", "__post_init__", "__call__")
            ]
            yield from self.pieces((cls.__bases__, written))

    def _instance(self, thing: object) -> Iterator[str | bytes]:
        from joblib import hash as content_hash

        yield from self.pieces(type(thing))
        if self._is_own(type(thing).__module__) and hasattr(thing, "__dict__"):
            yield from self.pieces(vars(thing))
        else:
            with suppress(Exception):  # a lock or an open file has no content
                yield str(content_hash(thing))

    def _is_own(self, module: str) -> bool:
        package = module.partition(".")[0]
        if package == "momentmap":
            return module.startswith("momentmap.models")
        if package in (self.package, "__main__") or module not in sys.modules:
            return True
        return not is_installed(getattr(sys.modules[module], "__file__", "built-in"))


def _imported_files(modules: list[str], found: list[Path]) -> list[Path]:
    """The user's files behind an import inside a function, which may not have run yet: each module's whole package,
    and what that imports in turn."""
    for top in dict.fromkeys(module.partition(".")[0] for module in modules):
        with suppress(ImportError, ValueError, OSError, SyntaxError):
            spec = importlib.util.find_spec(top)
            if spec is None or top == "momentmap" or is_installed(spec.origin):
                continue
            folders = [Path(folder) for folder in spec.submodule_search_locations or ()]
            files = sorted(file for folder in folders for file in folder.rglob("*.py")) or [Path(spec.origin or "")]
            for file in files:
                if file not in found and file.is_file() and not is_installed(str(file)):
                    found.append(file)
                    _imported_files(_imports_in(file), found)
    return found


def _imports_in(file: Path) -> list[str]:
    nodes = list(ast.walk(ast.parse(file.read_bytes()))) if file.suffix == ".py" else []
    plain = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    return plain + [
        node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module and not node.level
    ]
