"""Compilation with numba, cached so that an edit can never leave stale machine code behind."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])

# All of fast math but the assumption that no number is NaN or infinite: a diverging draw must be seen to diverge.
FAST_MATH = {"arcp", "contract", "nsz", "reassoc"}


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and keep the result for other processes.

    numba's own cache watches one file, and misses an edit to a function that this one calls from another. Ours lives
    in a folder named by the source of the model's whole folder and of `models.shared`.
    """
    return _compiled(function)


def inner(function: Function) -> Function:
    """A kernel that creates and returns no array, and so need not count references to arrays.

    That count is an atomic operation for each slice and each call, which can cost more than a short loop's arithmetic.
    """
    return _compiled(function, _nrt=False, forceinline=True)


def _compiled(function: Function, **options: Any) -> Function:
    options |= {"fastmath": FAST_MATH, "error_model": "numpy"}
    compiled = numba.njit(**options)(function)
    settings: Any = numba.config
    usual = settings.CACHE_DIR
    folder = Path(inspect.getfile(function)).parent
    settings.CACHE_DIR = str(Path(usual or folder / "__pycache__") / f"kernels-{_source_digest(folder)}")
    try:
        compiled.enable_caching()
        if not str(compiled.stats.cache_path).startswith(settings.CACHE_DIR):
            raise RuntimeError("numba fell back on a folder that is not named by the source")
    except RuntimeError:
        compiled = numba.njit(**options)(function)  # read-only install: compile each time
    finally:
        settings.CACHE_DIR = usual
    return cast(Function, compiled)


@cache
def _source_digest(folder: Path) -> str:
    files = sorted({*folder.glob("*.py"), *Path(__file__).with_name("shared").rglob("*.py"), Path(__file__)})
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:16]
