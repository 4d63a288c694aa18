"""A hash of what a model computes, which errs towards "changed".

It follows a function into the functions, classes and values that it reaches, as they are in memory, and adds the syntax
tree of each of the user's files that it passes. A library counts by name. What cannot be followed is never the same.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from uuid import uuid4

from momentmap.core.identity.holders import InputFile
from momentmap.core.identity.walk import Walk
from momentmap.core.sources import PACKAGE, digest_of

__all__ = ["InputFile", "ModelIdentity", "identity_of"]


@dataclass(frozen=True)
class ModelIdentity:
    """What a model's solves are stored under.

    Attributes:
        hash: Sixteen hex digits. They are new each time if anything is `opaque`.
        content: The hash of all that could be followed.
        parts: A digest for each file, function and value, by a name that the user knows, to say what changed.
        numbers: The parts that are numbers or arrays, whose digests survive pickling.
        files: The user's modules, programs and declared files.
        inputs: The digest of each of those that is no module, and so may be read again at any solve.
        modules: The names of the user's modules.
        opaque: The values that could not be followed.
        has_machine_code: Whether numba holds or caches code of the user's, which may be older than its source.
        perishables: The user's pools and cached functions, which a fork must renew.
    """

    hash: str
    content: str
    parts: Mapping[str, str]
    numbers: frozenset[str]
    files: tuple[Path, ...]
    inputs: Mapping[Path, str]
    modules: tuple[str, ...]
    opaque: tuple[str, ...]
    has_machine_code: bool
    perishables: tuple[object, ...]


def identity_of(things: Mapping[str, object], function: object = None, statistics: str = "") -> ModelIdentity:
    """Of named things. The package of `function` counts as the user's own even if it is installed.

    `statistics` is the digest that our own had in an earlier release, for the hash that it gave.
    """
    while isinstance(function, partial):
        function = function.func
    walk = Walk(getattr(function, "__module__", None) or "", statistics)
    digests = [walk.named(name, thing) for name, thing in things.items()]
    content = digest_of(*digests, *sorted(walk.sources.values()))
    return ModelIdentity(
        digest_of(uuid4().bytes) if walk.opaque else content,
        content,
        walk.parts,
        frozenset(name for name, is_number in walk.is_number.items() if is_number),
        tuple(file for file in walk.sources if not file.is_relative_to(PACKAGE)),
        walk.inputs,
        tuple(sorted(walk.modules)),
        tuple(dict.fromkeys(walk.opaque)),
        walk.has_machine_code,
        tuple(walk.perishables),
    )
