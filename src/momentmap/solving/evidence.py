"""The folder in which a program solves one draw, and what is kept of it when the solve fails."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from tempfile import mkdtemp

from momentmap.core.notices import notify
from momentmap.core.sources import digest_of
from momentmap.execution.remains import remove_folder
from momentmap.execution.serving import scratch_folder
from momentmap.solving.answers import Key

Evidence = Mapping[str, bytes]
"""Files by their paths within the folder."""

OUTPUT = "output.log"
BROUGHT = ".brought"  # lists the inputs, which the user has anyway
MOST_FILES, MOST_BYTES = 100, 2**22  # of a larger file the end is kept
_IN_HAND: list[Key] = []
_NOTES: list[str] = []


def folder_name(key: Key) -> str:
    return digest_of(key)[:10]


def begin(key: Key) -> None:
    """In a worker, before each solve."""
    _IN_HAND[:] = [key]


def note(text: str) -> None:
    """For the user. A worker hands it to its parent, which says it once."""
    (_NOTES.append if _IN_HAND else notify)(text)


def taken_notes() -> tuple[str, ...]:
    notes, _NOTES[:] = tuple(_NOTES), []
    return notes


def new_folder() -> tuple[Path, bool]:
    """An empty one for the solve in hand, and whether a worker's parent will gather it."""
    if (scratch := scratch_folder()) is None or not _IN_HAND:
        return Path(mkdtemp("", "solve-")), False
    remove_folder(folder := scratch / folder_name(_IN_HAND[0]))
    return folder, True


def gathered(scratch: Path, key: Key) -> Evidence | None:
    """Takes the draw's folder out of a worker's scratch folder."""
    if not (folder := scratch / folder_name(key)).is_dir():
        return None
    brought = (folder / BROUGHT).read_text(encoding="utf-8").splitlines() if (folder / BROUGHT).is_file() else []
    files = {file.relative_to(folder).as_posix(): file for file in folder.rglob("*") if file.is_file()}
    evidence = {}
    for name in sorted(files.keys() - {BROUGHT, *brought}, key=lambda name: (name.count("/"), name))[:MOST_FILES]:
        with suppress(OSError), files[name].open("rb") as stream:
            stream.seek(max(files[name].stat().st_size - MOST_BYTES, 0))
            evidence[name] = stream.read()
    remove_folder(folder)
    return evidence


def keep(evidence: Evidence, reason: str, folder: Path) -> None:
    with suppress(OSError):  # the reason itself is stored with the draw
        for name, content in {**evidence, "failure.txt": f"{reason}\n".encode()}.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
