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
from momentmap.surrogates.emulator.correction import Correction
from momentmap.surrogates.emulator.learned_map import Emulator, LearnedMap
from momentmap.surrogates.emulator.learning import Roles
from momentmap.surrogates.emulator.network import Network
from momentmap.surrogates.emulator.scale import Scale
from momentmap.surrogates.emulator.surface import Surface
from momentmap.surrogates.emulator.trend import Trend

FORMAT_VERSION = 1
MAP_FILE = "map.npz"


def save_map(learned: LearnedMap, path: str | PathLike[str]) -> None:
    """Write a map, with its draws, to a file that `load_map` opens. The same map always gives the same bytes."""
    if not isinstance(learned, LearnedMap):
        raise MomentmapError(f"The map is a {type(learned).__name__}. Make it with Emulator().learn(training).")
    draws, surface = learned.draws, learned.surface
    reasons, failures = np.unique(draws.failures.astype(str), return_inverse=True)
    description = {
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
        "order": surface.trend and surface.trend.order,
        "layers": len(surface.network.layers) if surface.network else 0,
        "smooth": [correction.smooth for correction in surface.corrections],
    }
    arrays = {
        "description": np.frombuffer(json.dumps(description, default=int).encode(), np.uint8),
        "theta": draws.theta,
        "values": draws.values,
        "failures": failures,
        "misses": learned.misses,
        "polynomial": surface.polynomial,
        **vars(learned.roles),
        **vars(surface.scale),
    }
    if surface.trend:
        arrays["coefficients"] = surface.trend.coefficients
    for place, layer in enumerate(surface.network.layers if surface.network else ()):
        arrays[f"layer_{place}"] = layer
    for place, correction in enumerate(surface.corrections):
        arrays |= {f"{name}_{place}": getattr(correction, name) for name in _CORRECTION}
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
        return _assembled(description, arrays)
    except MomentmapError:
        raise
    except (OSError, BadZipFile, ValueError, KeyError, EOFError) as error:
        cause = "it is damaged, or is no map" if path.exists() else "there is no such file"
        raise MomentmapError(f"Cannot read a map from {path}: {cause}. Check the path, or fit it again.") from error


_CORRECTION = ("outputs", "centres", "weights")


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
    layers = tuple(arrays[f"layer_{place}"] for place in range(description["layers"]))
    surface = Surface(
        Scale(arrays["centre"], arrays["width"], arrays["level"], arrays["unit"]),
        arrays["polynomial"],
        Trend(len(draws.space), description["order"], arrays["coefficients"]) if description["order"] else None,
        Network(layers) if layers else None,
        tuple(
            Correction(smooth, *(arrays[f"{name}_{place}"] for name in _CORRECTION))
            for place, smooth in enumerate(description["smooth"])
        ),
    )
    roles = Roles(arrays["aimed"], arrays["held_out"], arrays["ignored"])
    emulator, lineage = Emulator(**description["emulator"]), tuple(description["lineage"])
    return LearnedMap(emulator, draws, surface, roles, arrays["misses"], description["nugget"], lineage)
