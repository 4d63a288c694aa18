"""Simulated method of moments in milliseconds, from a learned map of parameters to moments.

The names here, in `momentmap.moments`, in `momentmap.data` and in each model's package are the public interface. Each
is imported on first use, so that the command line and worker processes start quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from momentmap.api import *  # noqa: F403
else:
    # A worker that is no fork imports the model's file, and must not load all of momentmap for these.
    _OF_MODELS = {
        "Model": "core.model",
        "ModelFailure": "core.errors",
        "MomentmapError": "core.errors",
        "Command": "solving.command",
    }

    def __getattr__(name: str) -> Any:
        # `from momentmap import core` asks here first, and must not import everything.
        if not name.startswith("_") or name == "__all__":
            if name in ("api", "cli", "core", "data", "models", "moments"):
                return import_module(f"momentmap.{name}")
            if name in _OF_MODELS:
                return getattr(import_module(f"momentmap.{_OF_MODELS[name]}"), name)
            api = import_module("momentmap.api")
            if name in (*api.__all__, "__all__"):
                return getattr(api, name)
        raise AttributeError(f"module 'momentmap' has no attribute '{name}'")

    def __dir__() -> list[str]:
        return list(import_module("momentmap.api").__all__)
