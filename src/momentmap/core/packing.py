"""Pickling what scripts and notebooks hold and pickle refuses, so that a model needs no fork."""

import ctypes
import io
import marshal
import sys
import threading
from collections.abc import Callable, Collection
from functools import lru_cache, reduce
from pathlib import Path
from types import CodeType
from typing import Any

import cloudpickle
import numpy as np

from momentmap.core.forks import POOLS, pool_arguments

_MADE_ANEW = {type(threading.Lock()): threading.Lock, type(threading.RLock()): threading.RLock}
_C_FUNCTION = vars(ctypes)["_CFuncPtr"]


def packed(thing: object, by_value: Collection[str] = ()) -> bytes:
    """`by_value` are the modules in which the other side is to look nothing up."""
    stream = io.BytesIO()
    _Packer(stream, by_value).dump(thing)
    return stream.getvalue()


class _Packer(cloudpickle.Pickler):
    def __init__(self, stream: io.BytesIO, by_value: Collection[str]) -> None:
        super().__init__(stream)
        self.by_value = {"__main__", *by_value}

    def reducer_override(self, thing: Any) -> Any:
        kind = type(thing)
        if isinstance(thing, Path):  # of whichever kind the other system has
            return Path, (thing.as_posix(),)
        if kind.__name__ == "_lru_cache_wrapper" and not self._is_found_by_name(thing):
            own = {name: value for name, value in vars(thing).items() if name != "cache_parameters"}
            return _cached, (thing.__wrapped__, thing.cache_parameters()), own
        if kind is CodeType:  # cloudpickle drops the file's name, which the reason for a failure gives
            return marshal.loads, (marshal.dumps(thing),)
        if kind in _MADE_ANEW:
            return _MADE_ANEW[kind], ()
        if kind is threading.local:
            return kind, (), vars(thing)
        if kind in POOLS:
            return _called, (kind, *pool_arguments(thing))
        return _of_file(thing) or _of_library(thing) or super().reducer_override(thing)

    def _is_found_by_name(self, thing: Any) -> bool:
        module, names = getattr(thing, "__module__", "__main__"), getattr(thing, "__qualname__", "").split(".")
        found = reduce(lambda owner, name: getattr(owner, name, None), names, sys.modules.get(module))
        return found is thing and module not in self.by_value


def _of_file(thing: Any) -> Any:
    """An open one is opened again: to read from the same place, or to add to."""
    if type(thing) is np.lib.npyio.NpzFile and isinstance(name := getattr(thing.zip, "filename", None), str):
        return np.load, (Path(name).absolute(), None, thing.allow_pickle)
    if type(thing) not in (io.TextIOWrapper, io.BufferedReader, io.BufferedWriter) or thing.closed:
        return None
    if not (isinstance(name := getattr(thing, "name", None), str | Path) and Path(name).is_file()):
        return None
    encoding = getattr(thing, "encoding", None)
    mode = ("a" if thing.writable() else "r") + ("" if encoding else "b")
    return (
        None
        if thing.readable() and thing.writable()
        else (_reopened, (Path(name).absolute(), mode, encoding, thing.tell()))
    )


def _of_library(thing: Any) -> Any:
    """A library that ctypes has loaded, with the types that its functions were given."""
    if type(thing) is ctypes.CDLL:
        return (
            ctypes.CDLL,
            (thing._name,),
            {name: it for name, it in vars(thing).items() if isinstance(it, _C_FUNCTION)},
        )
    if isinstance(thing, _C_FUNCTION) and type(library := (thing._objects or {}).get("0")) is ctypes.CDLL:
        return _c_function, (library._name, thing.__name__, thing.argtypes, thing.restype, thing.errcheck)
    if isinstance(thing, type) and issubclass(thing, ctypes._Pointer):
        return ctypes.POINTER, (thing._type_,)
    if isinstance(thing, type) and thing.__name__.startswith("ndpointer_") and issubclass(thing, ctypes.c_void_p):
        return np.ctypeslib.ndpointer, tuple(vars(thing)[f"_{part}_"] for part in ("dtype", "ndim", "shape", "flags"))
    return None


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return lru_cache(**options)(function)


def _called(function: Callable[..., Any], size: int, options: dict[str, Any]) -> Any:
    return function(size, **options)


def _reopened(file: Path, mode: str, encoding: str | None, position: int) -> Any:
    stream = file.open(mode, encoding=encoding)
    if stream.readable():
        stream.seek(position)
    return stream


def _c_function(library: str, name: str, argtypes: Any, restype: Any, errcheck: Any) -> Any:
    function = ctypes.CDLL(library)[name]
    function.argtypes, function.restype = argtypes, restype
    if errcheck is not None:
        function.errcheck = errcheck
    return function
