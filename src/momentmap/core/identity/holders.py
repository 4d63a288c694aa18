"""What counts of the objects that pickle's protocol would describe wrongly, or not at all."""

import ctypes
import inspect
import io
import logging
import os
import random
import struct
import sys
import threading
import weakref
from collections.abc import Iterable, Mapping, MappingView
from enum import Enum
from functools import cached_property, partial
from pathlib import Path
from types import CodeType, MethodType
from typing import Any, NamedTuple

import numpy as np

from momentmap.core.forks import POOLS
from momentmap.core.identity.bytecode import reading_of
from momentmap.core.sources import is_installed

_STATELESS = (
    logging.Logger,
    logging.Handler,
    type(os.environ),
    type(threading.Lock()),
    type(threading.RLock()),
    weakref.WeakKeyDictionary,
    weakref.WeakValueDictionary,
    weakref.WeakSet,
)
# The attributes in which a library's objects keep what they work out on first use.
_FILLED_ON_USE = {
    "scipy.sparse": ("_has_canonical_format", "_has_sorted_indices", "has_canonical_format"),
    "scipy.spatial": ("_transform", "_vertex_to_simplex", "_vertex_neighbor_vertices"),
    "pandas": ("_cache",),
    "zipfile": ("_fileRefCnt",),
}


class InputFile(NamedTuple):
    """In what an object's `_identity_` gives: a file that counts by its content."""

    path: Path


def module_of(thing: object) -> str:
    """Cython's own types have a descriptor in place of the name."""
    return module if isinstance(module := getattr(thing, "__module__", None), str) else "builtins"


def is_computed(kind: type, attribute: object) -> bool:
    """Whether it holds what has been worked out so far, which says nothing of the model."""
    if any(attribute in names and module_of(kind).startswith(module) for module, names in _FILLED_ON_USE.items()):
        return True
    return isinstance(attribute, str) and isinstance(inspect.getattr_static(kind, attribute, None), cached_property)


def held_by(thing: Any, is_own: bool) -> Iterable[object] | None:
    """None for an ordinary object. `is_own` says whether its class is the user's."""
    kind = type(thing)
    if hasattr(kind, "_identity_"):
        return [thing._identity_()]
    if kind is partial:
        return thing.func, thing.args, sorted(thing.keywords.items())
    if kind is MethodType:
        return thing.__func__, thing.__self__
    if isinstance(thing, property):
        return thing.fget, thing.fset
    if isinstance(thing, cached_property):
        return [thing.func]
    if isinstance(thing, np.vectorize):
        return thing.pyfunc, thing.otypes, thing.excluded
    if isinstance(thing, Enum):
        return thing.name, thing.value
    # Every frozen distribution of SciPy's holds the global generator, whose state differs in each process.
    if isinstance(thing, _STATELESS) or thing is np.random.mtrand._rand or thing is vars(random)["_inst"]:
        return ()
    if _is_numbas(thing):
        return _held_by_numba(thing)
    if not is_own and (held := _held_by_container(thing)) is not None:
        return held
    if not is_own and callable(thing) and hasattr(thing, "__wrapped__"):
        return [thing.__wrapped__]
    return [thing.__func__] if kind is classmethod else _held_by_native(thing)


def compiled_source(thing: Any) -> str | None:
    """The module of a function for which numba holds or caches machine code."""
    if _is_numbas(thing) and (function := getattr(thing, "__wrapped__", None)) is not None:
        is_compiled = not hasattr(thing, "stats") or thing.signatures or thing.stats.cache_path
        return function.__module__ or "" if is_compiled else None
    return None


def _is_numbas(thing: object) -> bool:
    return module_of(type(thing)).startswith("numba") or hasattr(type(thing), "_numba_type_")


def _held_by_container(thing: Any) -> Iterable[object] | None:
    """Those of libraries, whose pickles are missing, or change with use or with the process."""
    kind, package = type(thing), module_of(type(thing)).partition(".")[0]
    if package == "pandas" and kind.__name__ == "DataFrame":
        return thing.columns, thing.index, thing.attrs, [column.array for _, column in thing.items()]
    if package == "pandas" and kind.__name__.endswith("GroupBy"):
        return thing.obj, thing.keys, thing.level, thing.sort, thing.dropna, thing._selection
    if package == "scipy" and kind.__name__ in ("KDTree", "cKDTree"):
        return thing.data, thing.boxsize
    if isinstance(thing, np.ma.MaskedArray) and thing is not np.ma.masked:
        return thing.data, np.ma.getmaskarray(thing), thing.fill_value
    if kind is np.lib.npyio.NpzFile:
        return [thing.zip and thing.zip.fp]
    if isinstance(thing, io.IOBase):
        return _held_by_stream(thing)
    if isinstance(thing, MappingView):
        return list(thing)  # type: ignore[call-overload]
    if kind in POOLS:
        return thing._initializer, thing._initargs
    if kind is CodeType:
        return [reading_of(thing).digest]
    if kind is struct.Struct:
        return [thing.format]
    return [vars(thing)] if kind is threading.local else None


def _held_by_stream(stream: Any) -> Iterable[object]:
    """One that is only written to is a log."""
    if isinstance(stream, io.StringIO | io.BytesIO) and not stream.closed:
        return [stream.getvalue()]
    name = getattr(stream, "name", None)
    is_input = not stream.closed and stream.readable() and not stream.writable() and isinstance(name, str | Path)
    return [InputFile(Path(str(name)).absolute())] if is_input and Path(str(name)).is_file() else []


def _held_by_numba(thing: Any) -> Iterable[object] | None:
    if (function := getattr(thing, "__wrapped__", None)) is not None:
        return function, getattr(thing, "targetoptions", {}).get("fastmath")
    if type(thing).__module__.startswith("numba.typed"):
        return list(thing.items() if isinstance(thing, Mapping) else thing)
    if (layout := getattr(thing, "_numba_type_", None)) is not None:
        return layout.jit_methods, layout.jit_props, [getattr(thing, name) for name in layout.struct]
    return [str(thing)] if type(thing).__module__.startswith("numba.core.types") else None


def _held_by_native(thing: Any) -> Iterable[object] | None:
    kind = type(thing)
    if isinstance(thing, ctypes.CDLL):
        return [InputFile(library.resolve()) if (library := Path(thing._name or "")).is_file() else thing._name]
    if isinstance(thing, vars(ctypes)["_CFuncPtr"]):
        return [*(getattr(thing, "_objects", None) or {}).values(), getattr(thing, "__name__", "")]
    if kind.__name__ == "fortran":  # f2py's does not say which library it is from, so all of the user's count
        files = (getattr(module, "__file__", None) or "" for module in list(sys.modules.values()))
        own = sorted(file for file in files if file.endswith((".so", ".pyd")) and not is_installed(file))
        return [InputFile(Path(file)) for file in own]
    if isinstance(thing, np.ufunc) or (inspect.isroutine(thing) and module_of(kind) == "builtins"):
        owner = getattr(thing, "__self__", None)
        is_binding = type(owner).__name__.startswith(("PyCapsule", "pybind11"))
        return getattr(thing, "__qualname__", thing.__name__), None if is_binding else owner
    return None
