"""A function packed for a fresh process, here or on another machine, so that it is the caller's and no other.

Pickle alone sends a function by its name, and the other side would take whatever it has under that name.
"""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from platform import python_version
from typing import Any, Self

import cloudpickle

from momentmap.core.errors import MomentmapError
from momentmap.core.identity import ModelIdentity, identity_of
from momentmap.core.packing import packed


class Unshippable(MomentmapError):
    """The function cannot be rebuilt in another process."""


@dataclass(frozen=True)
class Parcel:
    """A function with the user's files behind it.

    Attributes:
        by_name: Pickled with the user's modules as names. It keeps numba's cache, and is used if its identity holds.
        by_value: Pickled with those modules as they are in the caller's memory.
        identity: The function's, at the caller.
        folder, search_path: The caller's working folder and `sys.path`. Paths travel as text, which any system reads.
        roots: The places on that path within that folder, relative to it.
        files: By its path at the caller, each file's place in a copy of the project, its mode and its bytes.
    """

    by_name: bytes | None
    by_value: bytes | None
    identity: ModelIdentity
    folder: str
    search_path: tuple[str, ...]
    roots: tuple[str, ...]
    files: dict[str, tuple[str, int, bytes]]
    python: str = python_version()

    @classmethod
    def of(cls, function: Callable[..., Any], *, with_files: bool) -> Self:
        identity = _identity(function)
        by_name, problem = _pickled(function)
        with _by_value(identity.modules):
            by_value, _ = _pickled(function, identity.modules)
        if by_name is None and by_value is None:
            raise Unshippable(
                f"The model cannot be sent to another process ({problem}). Make that object inside the function, or "
                "put the model into a file of its own."
            )
        places = _places(identity) if with_files else {}
        files = {
            str(file): (place.as_posix(), file.stat().st_mode, file.read_bytes()) for file, place in places.items()
        }
        folder, search_path = Path.cwd(), tuple(map(str, sys.path))
        roots = [root.relative_to(folder).as_posix() for root in map(Path, search_path) if root.is_relative_to(folder)]
        identity = replace(identity, files=(), inputs={}, perishables=())
        return cls(by_name, by_value, identity, str(folder), search_path, tuple(roots), files)

    def opened(self, scratch: Path) -> Callable[..., Any]:
        """In the fresh process. Where the caller's files are not to be seen, they are unpacked into `scratch`."""
        if self.python.split(".")[:2] != python_version().split(".")[:2]:
            raise Unshippable(f"A worker has Python {python_version()}, and this process {self.python}. Use the same.")
        self._settle(scratch / "project")
        # numba's own cache misses an edit to a function in another file, so each identity gets a folder.
        caches = os.environ.get("NUMBA_CACHE_DIR") or Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "momentmap")
        if self.identity.has_machine_code:
            os.environ["NUMBA_CACHE_DIR"] = str(Path(caches, f"numba-{self.identity.content}").expanduser())
        problem = "its code or constants there differ from this process's"
        for pickled in filter(None, (self.by_name, self.by_value)):
            try:
                function = cloudpickle.loads(pickled)
                here, there = _identity(function), self.identity
                # Even by value, what a library has wrapped may arrive by name, with its file's constants.
                is_whole = all(here.parts.get(name) in (None, there.parts[name]) for name in there.numbers)
                if here.content == there.content or (pickled is self.by_value and is_whole):
                    return function
            except Exception as error:
                problem = f"{type(error).__name__}: {error}"
        raise Unshippable(
            f"A worker cannot rebuild the model ({problem}). Give it the same environment, declare the model's files, "
            "and set constants in the model's file rather than while the program runs."
        )

    def _settle(self, copy: Path) -> None:
        if Path(self.folder).is_dir() and all(
            _holds(Path(file), content) for file, (_, _, content) in self.files.items()
        ):
            os.chdir(self.folder)
            sys.path[:0] = [place for place in self.search_path if place not in sys.path]
            return
        for place, mode, content in self.files.values():
            (copy / place).parent.mkdir(parents=True, exist_ok=True)
            (copy / place).write_bytes(content)
            (copy / place).chmod(mode | 0o100 * content.startswith(b"#!"))  # Windows has no such bit to send
        copy.mkdir(exist_ok=True)
        os.chdir(copy)
        sys.path[:0] = [str(copy), *(str(copy / root) for root in self.roots)]


def _identity(function: Callable[..., Any]) -> ModelIdentity:
    return identity_of({"the function": function})


def _holds(file: Path, content: bytes) -> bool:
    return file.is_file() and file.read_bytes() == content


def _pickled(function: Callable[..., Any], by_value: tuple[str, ...] = ()) -> tuple[bytes | None, str]:
    try:
        return packed(function, by_value), ""
    except Exception as error:
        return None, str(error)


@contextmanager
def _by_value(names: tuple[str, ...]) -> Iterator[None]:
    modules = [sys.modules[name] for name in names if str(sys.modules[name].__file__).endswith(".py")]
    with ExitStack() as stack:
        for pickler in filter(None, (cloudpickle, sys.modules.get("numba.cloudpickle"))):  # numba has its own copy
            for module in modules:
                if module.__name__ not in pickler.cloudpickle.list_registry_pickle_by_value():
                    pickler.register_pickle_by_value(module)
                    stack.callback(pickler.unregister_pickle_by_value, module)
        yield


def _places(identity: ModelIdentity) -> dict[Path, Path]:
    """Files within the project keep their places, and other modules go to its top. All else must be there already."""
    places = {}
    for name, module in list(sys.modules.items()):
        is_needed = name in identity.modules or any(own.startswith(f"{name}.") for own in identity.modules)
        if is_needed and (file := Path(getattr(module, "__file__", None) or "").resolve()).is_file():
            places[file] = Path(*file.parts[-1 - name.count(".") - (file.stem == "__init__") :])
    inside = [file for file in (*places, *identity.files) if file.is_relative_to(Path.cwd())]
    return places | {file: file.relative_to(Path.cwd()) for file in inside}
