"""Users' files into tables, targets and panels.

Each name is imported on first use, so that a worker that reads a program's moments does not load pandas.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from momentmap.data.api import *  # noqa: F403
else:

    def __getattr__(name: str) -> Any:
        # `from momentmap.data import text` asks here first, and must not import everything.
        if name == "__all__" or not (name.startswith("_") or find_spec(f"{__name__}.{name}")):
            api = import_module("momentmap.data.api")
            if name in (*api.__all__, "__all__"):
                return getattr(api, name)
        raise AttributeError(f"module 'momentmap.data' has no attribute '{name}'")

    def __dir__() -> list[str]:
        return list(import_module("momentmap.data.api").__all__)
