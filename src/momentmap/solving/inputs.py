"""In the caller: the files on which a model's solves rest, and whether they stay as they were."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from momentmap.core.errors import MomentmapError
from momentmap.core.identity import ModelIdentity
from momentmap.core.sources import file_digest, shown, stamp_of
from momentmap.solving.watch import MOST_FILES, Touched


class Inputs:
    """Those that the identity has, and those that the workers report.

    Attributes:
        recorded: The latter as a shelf's note keeps them: {name: [absolute path, digest]}.
    """

    def __init__(self, identity: ModelIdentity) -> None:
        _require_loaded_as_built(identity.files)
        self.recorded: dict[str, list[str]] = {}
        self._hashed = identity.inputs
        self._stamps: dict[Path, object] = {}
        self._written: set[str] = set()
        self._appended: set[str] = set()
        self._written_twice: set[str] = set()
        self._no_longer_inputs: set[str] = set()

    def note(self, reports: Iterable[Touched | None]) -> None:
        """Call it before the solves that made these reports are kept. It raises if they may be of another model."""
        for touched in filter(None, reports):
            self._note(touched)
        for file, digest in self._hashed.items():
            if (stamp := stamp_of(file)) != self._stamps.get(file, ()) and str(file) not in self._appended:
                if stamp is None or file_digest(file) != digest:
                    raise MomentmapError(
                        f"{shown(file)} changed while the model was being solved, so later draws would be another "
                        "model's. Run again. Earlier solves are kept, and count again if you put the old file back."
                    )
                self._stamps[file] = stamp

    def suspects(self, in_parallel: bool) -> set[str]:
        """The files that changed under the solves, or that workers may have overwritten for each other."""
        return {*changed_inputs(self.recorded), *self._no_longer_inputs, *(self._written_twice if in_parallel else ())}

    def _note(self, touched: Touched) -> None:
        self._written_twice.update(shown(Path(path)) for path in self._written.intersection(touched.written))
        self._written.update(touched.written)
        self._appended.update(touched.appended)
        for path in (*touched.written, *touched.appended):
            if self.recorded.pop(name := shown(Path(path)), None) and path in touched.written:
                self._no_longer_inputs.add(name)
        read = [Path(path) for path in set(touched.read) - self._written - self._appended]
        _require_loaded_as_built(read)
        for file in read:
            if file not in self._hashed and shown(file) not in self.recorded and len(self.recorded) < MOST_FILES:
                with suppress(OSError):
                    self.recorded[shown(file)] = [str(file), file_digest(file)]


def changed_inputs(recorded: dict[str, list[str]]) -> list[str]:
    """One that has gone from outside the project may have been a library's, and is left to the spot check."""
    changed = []
    for name, (absolute, digest) in recorded.items():
        try:
            is_changed = file_digest(Path(name if Path(name).exists() else absolute)) != digest
        except OSError as error:
            is_changed = isinstance(error, FileNotFoundError) and name != absolute
        if is_changed:
            changed.append(name)
    return changed


def _require_loaded_as_built(files: Iterable[Path]) -> None:
    """A process keeps the library that it first loaded, even through `reload`, and so do its forks."""
    libraries, maps = [file for file in files if ".so" in file.suffixes], Path("/proc/self/maps")
    loaded = maps.read_text(errors="replace") if libraries and maps.exists() else ""
    for library in libraries:
        if f"{library.resolve()} (deleted)" in loaded:
            raise MomentmapError(
                f"{shown(library)} was rebuilt after Python loaded it, so the old code would run. Restart Python."
            )
