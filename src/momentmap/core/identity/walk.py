"""Following a model into all the code and values that it reaches."""

import copyreg
import inspect
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from importlib import import_module
from importlib.util import find_spec, resolve_name
from pathlib import Path, PurePath
from types import FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np

from momentmap.core.errors import MomentmapError
from momentmap.core.forks import is_perishable
from momentmap.core.identity.bytecode import Reading, reading_of
from momentmap.core.identity.holders import InputFile, compiled_source, held_by, is_computed, module_of
from momentmap.core.sources import PACKAGE, digest_of, file_digest, is_installed, shown

STATISTICS = "momentmap's statistics"
_ATOMS = (type(None), bool, int, float, complex, bytes, range, slice, type(...))
_BY_TEXT = {"globals", "eval", "exec"}  # these can reach any global name
_BY_IMPORT = {"import_module", "__import__", "modules"}  # and these any module
_OF_NOTEBOOKS = {"In", "Out", "exit", "quit", "get_ipython", "open"}
_FIELDS = {"__dataclass_fields__", "__pydantic_fields__", "__private_attributes__", "__attrs_attrs__"}


class Walk:
    """`home` is the module of the model's function, whose package counts as the user's own."""

    def __init__(self, home: str, statistics: str = "") -> None:
        self.statistics = statistics
        self.package = home.partition(".")[0]
        file = None if self.package == "momentmap" else getattr(sys.modules.get(home), "__file__", None)
        # A path within these counts from the last of them, so that a project can be moved.
        self.roots = [str(Path.cwd()), *([str(Path(file).resolve().parent)] if file else [])]
        self.known: dict[int, tuple[object, str]] = {}  # holds each thing, since a freed one's id would be reused
        self.ancestors: dict[int, int] = {}  # the depth of each thing whose digest is under way
        self.names: list[str] = []
        self.parts: dict[str, str] = {}
        self.is_number: dict[str, bool] = {}
        self.sources: dict[Path, str] = {}
        self.inputs: dict[Path, str] = {}
        self.perishables: list[object] = []
        self.modules: set[str] = set()
        self.opaque: list[str] = []
        self.has_machine_code = False

    def named(self, name: str, thing: object) -> str:
        self.names.append(name)
        try:
            digest = self.digest(thing)
        except MomentmapError:
            raise
        except Exception:  # too deep, or an object that resists being looked at
            digest = self._unknown(thing)
        self.names.pop()
        # Code changes with all that it reaches, which would bury the cause.
        if not (callable(thing) or isinstance(thing, ModuleType)):
            self.parts[name] = digest_of(digest)
            self.is_number[name] = isinstance(thing, int | float | np.ndarray)
        return digest

    def digest(self, thing: Any) -> str:
        if type(thing) in _ATOMS:
            return repr(thing)
        if type(thing) is str or isinstance(thing, PurePath):
            return repr(self._moved_with_project(str(thing)))
        if id(thing) in self.ancestors:
            return f"the ancestor {len(self.ancestors) - self.ancestors[id(thing)]} above"
        if id(thing) not in self.known:
            self.ancestors[id(thing)] = len(self.ancestors)
            try:
                self.known[id(thing)] = thing, digest_of(*self._pieces(thing))
            finally:
                del self.ancestors[id(thing)]
        return self.known[id(thing)][1]

    def _all(self, things: Iterable[object]) -> Iterator[str]:
        return map(self.digest, things)

    def _moved_with_project(self, text: str) -> str:
        if not any(text == root or text.startswith(root + os.sep) for root in self.roots):
            return text
        on_its_drive = [root for root in self.roots if PurePath(root).drive == PurePath(text).drive]
        return f"./{os.path.relpath(text, on_its_drive[-1])}"

    def _pieces(self, thing: Any) -> Iterator[str | bytes]:
        kind = type(thing)
        yield self.digest(kind) if module_of(kind) != "builtins" and kind is not thing else kind.__name__
        if kind in (tuple, list):
            yield from self._all(thing)
        elif kind in (set, frozenset):
            yield from sorted(self._all(sorted(thing, key=repr)))
        elif kind in (dict, MappingProxyType):
            yield from self._all(item for pair in list(thing.items()) for item in pair)
        elif kind is InputFile:
            self.inputs[thing.path] = self._source(thing.path, shown(thing.path), imported=False)
            yield self.inputs[thing.path]
        elif kind in (np.ndarray, np.memmap) or isinstance(thing, np.generic):
            yield f"{thing.dtype}{thing.shape}"
            yield self.digest(thing.tolist()) if thing.dtype.kind in "OT" else thing.tobytes()
        elif isinstance(thing, type):
            yield from self._class(thing)
        elif isinstance(thing, ModuleType):
            yield from self._module(thing)
        elif kind is FunctionType:
            yield from self._function(thing)
        else:
            self._note(thing)
            held = held_by(thing, self._is_own(module_of(kind)))
            yield from self._instance(thing) if held is None else self._all(held)

    def _note(self, thing: Any) -> None:
        """What an object adds to the identity beside its digest."""
        for name, value in thing.keywords.items() if type(thing) is partial else ():
            self.named(name, value)
        self.has_machine_code |= (module := compiled_source(thing)) is not None and self._is_users(module)
        if is_perishable(thing) and (not callable(thing) or self._is_users(module_of(thing))):
            self.perishables.append(thing)
        if inspect.isroutine(thing) and self._is_users(module_of(thing)):
            self._file(module_of(thing))  # one from Cython or C has no code to follow

    def _instance(self, thing: Any) -> Iterator[str]:
        kind = type(thing)
        if module_of(kind).startswith("_collections") or kind.__name__.endswith("_descriptor"):
            return  # the accessor of a field
        try:
            reduced: Any = copyreg.dispatch_table.get(kind, lambda thing: thing.__reduce_ex__(4))(thing)
        except Exception:
            if not (self._is_own(module_of(kind)) and hasattr(thing, "__dict__")):
                yield self._unknown(thing)
                return
            reduced = None, (), vars(thing)
        if isinstance(reduced, str):
            yield reduced
            return
        maker, arguments, state, items, pairs = (*reduced, None, None, None)[:5]
        if isinstance(state, dict):
            state = {key: value for key, value in state.items() if not is_computed(kind, key)} or None
        yield from self._all([getattr(maker, "__qualname__", ""), arguments, state, [*(items or ())], [*(pairs or ())]])

    def _unknown(self, thing: object) -> str:
        self.opaque.append(f"{self.names[-1]} (a {type(thing).__name__})")
        return "opaque"

    def _function(self, function: FunctionType) -> Iterator[str]:
        scope, module = function.__globals__, function.__globals__.get("__name__") or "__main__"
        is_own = self._is_own(module)
        if not is_own:
            self._of_library(module)
            yield f"{module}.{function.__qualname__}"
            if "<locals>" not in function.__code__.co_qualname or is_installed(self._file_of_wrapped(function)):
                return  # a library's function holds nothing of the user's, unless it was made for her
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # a variable that has no value yet
                yield self.named(name, cell.cell_contents)
        own = digest_of(*self._all([function.__defaults__, function.__kwdefaults__, vars(function)]))
        yield own
        if is_own:
            reading = reading_of(function.__code__)
            self._file(module)
            name = f"the function {function.__qualname__}"
            self.parts[name] = digest_of(self.parts.get(name, ""), reading.digest, own)
            yield reading.digest
            yield from self._reached(reading, scope)

    @staticmethod
    def _file_of_wrapped(function: FunctionType) -> str | None:
        inner = inspect.unwrap(function)
        return None if inner is function else getattr(getattr(inner, "__code__", None), "co_filename", None)

    def _reached(self, reading: Reading, scope: dict[str, Any]) -> Iterator[str]:
        for first, *attributes in reading.chains:
            if first in scope:
                name, thing = first, scope[first]
                while attributes and isinstance(thing, ModuleType) and attributes[0] in vars(thing):
                    if not self._is_own(thing.__name__):
                        break
                    self._file(thing.__name__)
                    name, thing = f"{name}.{attributes[0]}", vars(thing)[attributes.pop(0)]
                yield self.named(name, thing)
        for module, level, names in reading.imports:
            with suppress(ImportError, ValueError):
                module = resolve_name("." * level + module, scope.get("__package__"))
                yield from self._imported([module, *(f"{module}.{name}" for name in names)])
        used = {name for chain in reading.chains for name in chain}
        if _BY_TEXT & {chain[0] for chain in reading.chains}:
            yield from self._members(scope, "")
        if _BY_IMPORT & used:
            held = [scope.get(chain[0]) for chain in reading.chains]
            texts = [*reading.texts, *(value for value in held if isinstance(value, str))]
            yield from self._imported(text for text in texts if text.replace(".", "_").isidentifier())
            for file in sorted(Path(scope["__file__"]).resolve().parent.glob("*.py")) if "__file__" in scope else ():
                self._source(file, file.name, imported=True)

    def _imported(self, modules: Iterable[str]) -> Iterator[str]:
        """Imports the user's modules now, so that the hash is the same before the model has run as after."""
        for module in modules:
            with suppress(Exception):
                top = module.partition(".")[0]
                spec = None if top in sys.modules else find_spec(top)
                if self._is_own(module) if spec is None else not is_installed(spec.origin):
                    yield self.digest(import_module(module))
                else:
                    self._of_library(module)

    def _module(self, module: ModuleType) -> Iterator[str]:
        """One that is handed on as a whole, so that any of its names may be used."""
        yield module.__name__
        if self._is_own(module.__name__):
            self._file(module.__name__)
            yield from self._members(vars(module), f"{module.__name__}.")
        else:
            self._of_library(module.__name__)

    def _members(self, scope: Mapping[str, Any], prefix: str) -> Iterator[str]:
        in_notebook = "get_ipython" in scope
        for name in sorted(scope):
            if not (name.startswith("__") or (in_notebook and (name.startswith("_") or name in _OF_NOTEBOOKS))):
                yield name + self.named(prefix + name, scope[name])

    def _class(self, cls: type) -> Iterator[str]:
        yield cls.__qualname__
        if (compiled := vars(cls).get("class_type")) is not None and module_of(type(compiled)).startswith("numba"):
            yield from self._all([compiled.jit_methods, compiled.jit_props, compiled.jit_static_methods])
        elif not self._is_own(module_of(cls)):
            self._of_library(module_of(cls))
        else:
            self._file(cls.__module__)
            yield from self._all(cls.__bases__)
            for name, member in sorted(vars(cls).items()):
                is_code = name == "__call__" or isinstance(member, FunctionType | classmethod | staticmethod | property)
                if name in _FIELDS:
                    fields = member.values() if isinstance(member, Mapping) else member
                    defaults = [[getattr(each, key, None) for key in ("default", "default_factory")] for each in fields]
                    yield self.named(f"the defaults of {cls.__name__}", defaults)
                elif is_code or not name.startswith(("__", "_abc_", "_value2member_", "_hashable_")):
                    yield name + self.named(f"{cls.__name__}.{name}", member)

    def _of_library(self, module: str) -> None:
        """Our statistics measure the model, so they count as its code."""
        if module.startswith("momentmap.moments") and STATISTICS not in self.parts:
            files = sorted((PACKAGE / "moments").glob("*.py"))
            digest = self.statistics or digest_of(*(file_digest(file) for file in files))
            self.parts[STATISTICS] = self.sources[PACKAGE / "moments"] = digest

    def _file(self, module: str) -> None:
        """A script or a notebook holds the analysis too, so there only what the model reaches counts."""
        file = getattr(sys.modules.get(module), "__file__", None)
        if file and module not in ("__main__", "__mp_main__") and module not in self.modules:
            if self._is_users(module):
                self.modules.add(module)
            if (path := Path(file).resolve()) not in self.sources and path.is_file():
                self._source(path, "/".join(path.parts[-1 - module.count(".") - (path.stem == "__init__") :]), True)

    def _source(self, file: Path, name: str, imported: bool) -> str:
        self.parts[name] = self.sources[file] = file_digest(file, imported=imported)
        return self.sources[file]

    def _is_users(self, module: str) -> bool:
        return self._is_own(module) and not module.startswith("momentmap")

    def _is_own(self, module: str) -> bool:
        package = module.partition(".")[0]
        if package == "momentmap":
            return module.startswith("momentmap.models.")
        if package in (self.package, "__main__") or package not in sys.modules:
            return True
        loaded = sys.modules.get(module, sys.modules[package])
        places = [getattr(loaded, "__file__", None), *getattr(sys.modules[package], "__path__", ()), "built-in"]
        return not is_installed(next(filter(None, places)))
