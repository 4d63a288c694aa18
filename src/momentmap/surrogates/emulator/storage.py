"""A learned map as one file: numpy's zip of plain arrays, one of which is a description in JSON. Nothing is pickled."""

import json
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile, ZipInfo

import numpy as np

from momentmap.core.arrays import frozen
from momentmap.core.draws import Draws
from momentmap.core.errors import MomentmapError
from momentmap.core.files import replacing
from momentmap.core.parameters import ParameterSpace
from momentmap.surrogates.emulator.errors import usual_rate
from momentmap.surrogates.emulator.kernel import Kernel
from momentmap.surrogates.emulator.learned_map import Emulator, LearnedMap
from momentmap.surrogates.emulator.learning import Roles
from momentmap.surrogates.emulator.network import Network
from momentmap.surrogates.emulator.process import Design, Process
from momentmap.surrogates.emulator.scale import Scale
from momentmap.surrogates.emulator.surface import Regression, Surface
from momentmap.surrogates.emulator.trend import Trend

FORMAT_VERSION = 2
MAP_FILE = "map.npz"
_PROCESS = ("rates", "bends", "centres", "weights", "trend", "nuggets")


def save_map(learned: LearnedMap, path: str | PathLike[str]) -> None:
    """Write a map, with its draws, to a file that `load_map` opens. The same map always gives the same bytes."""
    if not isinstance(learned, LearnedMap):
        raise MomentmapError(f"The map is a {type(learned).__name__}. Make it with Emulator().learn(training).")
    draws, surface = learned.draws, learned.surface
    reasons, failures = np.unique(draws.failures.astype(str), return_inverse=True)
    description: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "emulator": asdict(learned.emulator),
        "parameters": draws.space.bounds,
        **({"constraints": draws.space.constraints} if draws.space.constraints else {}),
        "names": draws.names,
        "outcomes": draws.outcomes,
        "observations": draws.observations,
        "definitions": dict(draws.definitions),
        "model_hash": draws.model_hash,
        "reasons": reasons.tolist(),
        "nugget": learned.nugget,
        "lineage": learned.lineage,
        "trained_on": learned.trained_on,
        "processes": [[each.design.kernel.smoothness, each.design.has_trend] for each in surface.processes],
    }
    arrays = {"theta": draws.theta, "values": draws.values, "failures": failures, **vars(learned.roles)}
    arrays |= vars(surface.scale)
    if isinstance(base := surface.base, Regression):
        layers = base.network.layers if base.network else ()
        description |= {"order": base.trend and base.trend.order, "layers": len(layers)}
        arrays |= {"polynomial": base.polynomial} | ({"coefficients": base.trend.coefficients} if base.trend else {})
        arrays |= {f"layer_{place}": layer for place, layer in enumerate(layers)}
    for place, process in enumerate(surface.processes):
        design, kernel = process.design, process.design.kernel
        parts = (kernel.rates, kernel.bends, design.centres, process.weights, process.trend, process.nuggets)
        arrays |= {f"{name}_{place}": part for name, part in zip(_PROCESS, parts, strict=True)}
    arrays |= {"misses": learned.misses} | ({} if learned.witnesses is None else {"witnesses": learned.witnesses})
    arrays["description"] = np.frombuffer(json.dumps(description, default=int).encode(), np.uint8)
    with replacing(Path(path).expanduser()) as temporary, ZipFile(temporary, "w") as archive:
        for name, array in arrays.items():
            with archive.open(ZipInfo(f"{name}.npy"), "w", force_zip64=True) as file:
                np.save(file, array, allow_pickle=False)


def load_map(path: str | PathLike[str]) -> LearnedMap:
    """Open a file that `save_map` wrote, or the one in a folder that `momentmap fit` wrote."""
    path = Path(path).expanduser()
    path = path / MAP_FILE if path.is_dir() else path
    try:
        with ZipFile(path) as archive:
            arrays = {name[:-4]: np.load(archive.open(name), allow_pickle=False) for name in archive.namelist()}
        description = json.loads(arrays["description"].tobytes())
        if description["format_version"] > FORMAT_VERSION:
            raise MomentmapError(f"{path} was written by a newer momentmap. Upgrade, or fit the map again.")
        if description["format_version"] == 1:
            _from_first_format(description, arrays)
        return _assembled(description, arrays)
    except MomentmapError:
        raise
    except (OSError, BadZipFile, ValueError, KeyError, EOFError) as error:
        cause = "it is damaged, or is no map" if path.exists() else "there is no such file"
        raise MomentmapError(f"Cannot read a map from {path}: {cause}. Check the path, or fit it again.") from error


def _assembled(description: dict[str, Any], arrays: dict[str, Any]) -> LearnedMap:
    draws = Draws(
        ParameterSpace.from_bounds(description["parameters"], description.get("constraints")),
        frozen(arrays["theta"]),
        tuple(description["names"]),
        frozen(arrays["values"]),
        np.array(description["reasons"], dtype=object)[arrays["failures"]],
        tuple(description["outcomes"]),
        observations=description["observations"],
        definitions=description["definitions"],
        model_hash=description["model_hash"],
    )
    processes = []
    for place, (smoothness, has_trend) in enumerate(description["processes"]):
        rates, bends, centres, *rest = (arrays[f"{name}_{place}"] for name in _PROCESS)
        processes.append(Process(Design(Kernel(rates, bends, smoothness), centres, has_trend), *rest))
    scale = Scale(arrays["centre"], arrays["width"], arrays["level"], arrays["unit"])
    surface = Surface(scale, _base(description, arrays) if "polynomial" in arrays else None, tuple(processes))
    roles = Roles(arrays["aimed"], arrays["held_out"], arrays["ignored"])
    emulator, lineage = Emulator(**description["emulator"]), tuple(description["lineage"])
    errors = arrays["misses"], description["nugget"]
    return LearnedMap(
        emulator, draws, surface, roles, *errors, lineage, description["trained_on"], arrays.get("witnesses")
    )


def _base(description: dict[str, Any], arrays: dict[str, Any]) -> Regression:
    layers, order = tuple(arrays[f"layer_{place}"] for place in range(description["layers"])), description["order"]
    trend = Trend(len(description["parameters"]), order, arrays["coefficients"]) if order else None
    return Regression(arrays["polynomial"], trend, Network(layers) if layers else None)


def _from_first_format(description: dict[str, Any], arrays: dict[str, Any]) -> None:
    """Format 1 has up to two sums of kernels, each for some of the names, at rates that follow from the parameters."""
    count, names = len(description["parameters"]), len(description["names"])
    description["trained_on"] = len(arrays["aimed"])
    description["processes"] = [["gaussian" if smooth else "matern32", False] for smooth in description["smooth"]]
    for place, smooth in enumerate(description["smooth"]):
        weights = np.zeros((len(arrays[f"centres_{place}"]), names))
        weights[:, arrays[f"outputs_{place}"]] = arrays[f"weights_{place}"]
        rates, trend = np.full(count, usual_rate(count) / (3 if smooth else 1)), np.zeros((count + 1, names))
        parts = (rates, np.zeros(count), arrays[f"centres_{place}"], weights, trend, np.zeros(names))
        arrays |= {f"{name}_{place}": part for name, part in zip(_PROCESS, parts, strict=True)}
