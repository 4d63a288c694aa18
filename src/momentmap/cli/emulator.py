"""The emulator's map: from the folder that `fit` wrote, from the cache, or newly learned."""

import hashlib
from contextlib import suppress
from pathlib import Path

from momentmap.cli.config.options import keys_of
from momentmap.cli.location import root
from momentmap.cli.project import Project, SurrogateChoice
from momentmap.core.draws import Draws
from momentmap.core.errors import MomentmapError
from momentmap.core.notices import notify
from momentmap.data.writing import write_csv, write_json
from momentmap.surrogates import emulator as package
from momentmap.surrogates.base import Surrogate
from momentmap.surrogates.emulator.learned_map import Emulator, LearnedMap, require_draws
from momentmap.surrogates.emulator.storage import FORMAT_VERSION, MAP_FILE, load_map, save_map

SLOW = 2_000  # draws, from which learning may take long enough to say so


@keys_of(Emulator)
class Learned(SurrogateChoice):
    @property
    def is_the_loops(self) -> bool:
        return self.arguments == type(self)().arguments

    def check(self, project: Project) -> None:
        self._called()
        if project.will_simulate:
            require_draws(len(project.space), project.size)

    def build(self, project: Project) -> LearnedMap:
        emulator, config = self._called(), project.config
        if config.training.map_path is not None:
            return _given(config.training.map_path, emulator, project)
        training = project.training
        file = None if config.cache is None else root() / Path(config.cache).expanduser() / _name(emulator, training)
        if file is not None:
            with suppress(MomentmapError):  # the cache only saves time
                return load_map(file)
        if len(training) >= SLOW:
            notify(f"Learning the map from {len(training.usable):,} draws.")
        learned: LearnedMap = emulator.learn(training)
        if file is not None and learned.base is not None:
            with suppress(MomentmapError):
                save_map(learned, file)
        return learned


def write_map(surrogate: Surrogate | None, out: Path) -> None:
    """The map and its errors, if there is one. `map.json` is always written, and tells DVC when the map has changed."""
    digest = None
    if isinstance(surrogate, LearnedMap):
        save_map(surrogate, out / MAP_FILE)
        write_csv(surrogate.to_frame(), out / "map.csv")
        digest = hashlib.sha256((out / MAP_FILE).read_bytes()).hexdigest()
    else:
        for name in (MAP_FILE, "map.csv"):
            (out / name).unlink(missing_ok=True)  # they would belong to an earlier fit
    write_json({"format_version": FORMAT_VERSION, "sha256": digest}, out / "map.json")


def _given(path: str, emulator: Emulator, project: Project) -> LearnedMap:
    learned = load_map(path)
    if learned.emulator != emulator or project.training.usable.digest not in learned.lineage:
        cause = f"by {learned.emulator}" if learned.emulator != emulator else "from another training set"
        raise MomentmapError(f"The map in {path} was learned {cause}. Run fit again, or leave out training.map_path.")
    return learned


def _name(emulator: Emulator, training: Draws) -> Path:
    """By all that the map depends on, the code that learns it included."""
    described = emulator, training.digest, training.model_hash, training.observations, dict(training.definitions)
    content = hashlib.sha256(repr(described).encode())
    for source in sorted(Path(package.__file__).parent.glob("*.py")):
        content.update(source.read_bytes())
    return Path("maps", f"{content.hexdigest()[:16]}.npz")
