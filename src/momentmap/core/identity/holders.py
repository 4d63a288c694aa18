"""What counts of the objects that pickle's protocol would describe wrongly, or not at all."""

import ctypes
import inspect
import io
import logging
import random
import sys
import threading
import weakref
from collections.abc import Iterable, Mapping
from enum import Enum
from functools import cached_property, partial
from pathlib import Path
from types import MethodType
from typing import Any, NamedTuple

import numpy as np

from momentmap.core.sources import is_installed

_STATELESS = (
    io.IOBase,
    logging.Logger,
    type(threading.Lock()),
    type(threading.RLock()),
    weakref.WeakKeyDictionary,
    weakref.WeakValueDictionary,
    weakref.WeakSet,
)


class InputFile(NamedTuple):
    """In what an object's `_identity_` gives: a file that counts by its content."""

    path: Path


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
    return type(thing).__module__.startswith("numba") or hasattr(type(thing), "_numba_type_")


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
    if isinstance(thing, np.ufunc) or (inspect.isroutine(thing) and kind.__module__ == "builtins"):
        return getattr(thing, "__qualname__", thing.__name__), getattr(thing, "__self__", None)
    return None
