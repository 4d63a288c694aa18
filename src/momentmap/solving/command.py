"""A program in any language as a model's function."""

import csv
import errno
import os
import re
import shutil
import subprocess
import sys
from array import array
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from momentmap.core.errors import ModelFailure, MomentmapError
from momentmap.core.identity import InputFile
from momentmap.core.model import RETRIED, WrongModel
from momentmap.core.names import canonical, listed
from momentmap.core.sources import command_words, declared_files, paths_within
from momentmap.data.marks import REASON, code_in, failure_in, is_among, is_status
from momentmap.data.row import read_row
from momentmap.execution.process import ending, is_killed
from momentmap.execution.remains import remove_folder
from momentmap.solving.answers import Answer, Key
from momentmap.solving.evidence import BROUGHT, OUTPUT, new_folder, note
from momentmap.solving.failures import outside_cause

PYTHON = "{python}"
FULL_DISK = 2**16  # bytes free
_SHELL_WORDS = {"|", "||", "&&", "&", ";", "<", ">", ">>", "2>", "2>&1"}


@dataclass(frozen=True)
class Command:
    """A program that reads parameters from one file and writes moments to another. Give it to `Model` as its function.

    Each solve runs in a new folder. The program itself runs from where it is, and no shell reads the command.

    Attributes:
        command: The program and its arguments, as a list or as one text with quotes around what has blanks.
            `{parameters}` and `{moments}` stand for the two files' paths, and `{python}` for this Python.
        files: The files and folders to bring into each solve's folder, in which `*` matches any text. Those that the
            command names are brought anyway.
        parameters_file: Its name in that folder. It is CSV, with a header and one row: the parameters, then `seed`.
        moments_file: Where the program writes a header and one row of moments.
        failure_codes: Numbers that the program writes for a moment where it fails. By default they are detected: one
            round number in every moment, or one such as -999 in any. An empty list has none.
    """

    command: str | Sequence[str | PathLike[str]]
    _: KW_ONLY
    files: Sequence[str | PathLike[str]] = ()
    parameters_file: str = "parameters.csv"
    moments_file: str = "moments.csv"
    failure_codes: Sequence[float] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "files", (self.files,) if isinstance(self.files, str | PathLike) else (*self.files,))
        if self.failure_codes is not None:
            object.__setattr__(self, "failure_codes", _codes(self.failure_codes))
        for name in (self.parameters_file, self.moments_file):
            if not re.fullmatch(r"\w[\w./-]*", name) or ".." in name:
                raise MomentmapError(f"'{name}' is no plain name within a solve's folder. Use one such as out.csv.")
        if self.parameters_file == self.moments_file:
            raise MomentmapError(f"Parameters and moments would share {self.moments_file}. Give each a name.")
        if not self.words:
            raise MomentmapError("The command is empty. Give one such as './solver {parameters} {moments}'.")

    @cached_property
    def words(self) -> list[str]:
        if not isinstance(self.command, str):
            return [str(word) for word in self.command]
        try:
            words = command_words(self.command)
        except ValueError as error:
            raise MomentmapError(f"Cannot read the command {self.command!r}: {error}. Give it as a list.") from None
        if operators := _SHELL_WORDS & set(words) & set(self.command.split()):
            raise MomentmapError(
                f"The command has '{min(operators)}', and no shell reads it. Put the line into a script, and name that."
            )
        return words

    def __call__(self, theta: dict[str, float], seed: int) -> dict[str, float]:
        if any(canonical(name) == "seed" for name in theta):
            raise WrongModel("A program's parameter cannot be called seed, which is the last column. Rename it.")
        folder, is_gathered = new_folder()
        self._prepare(folder, theta, seed)
        try:
            moments = self._moments(folder, [*theta.values()])
        except ModelFailure as failure:
            cause = outside_cause(_printed(folder)) or _full_disk(folder)
            reason = f"{str(failure).removesuffix(RETRIED)}: {cause}{RETRIED}" if cause else str(failure)
            raise ModelFailure(reason if is_gathered else f"{reason}. Its output is in {folder}") from None
        remove_folder(folder)
        return moments

    def _identity_(self) -> object:
        absolute = [Path(piece) for piece in self._pieces() if Path(piece).is_absolute() and _is_file(piece)]
        named = [file for file in absolute if file.suffix != ".log"]
        inputs = {place: InputFile(file) for place, file in self._inputs().items()}
        program = PYTHON if self.words[0] == PYTHON else InputFile(self._program())
        return program, self.words[1:], inputs, [*map(InputFile, named)], self.parameters_file, self.moments_file

    def _bringing_(self, files: Sequence[str | PathLike[str]]) -> "Command":
        return replace(self, files=tuple(dict.fromkeys([*self.files, *files])))

    def _rejudged_(self, stored: Answer, key: Key) -> Answer | None:
        """A stored answer under today's `failure_codes`, which are no part of the identity. None if it is unknown."""
        if not stored.failure:
            failure = failure_in(stored.values, self.failure_codes, array("d", key))
            return Answer((), b"", failure, stored.seconds) if failure else stored
        code, codes = code_in(stored.failure), self.failure_codes
        return stored if code is None or codes is None or is_among(code, codes) else None

    def _pieces(self) -> list[str]:
        """The arguments, and whatever could be a path within one, as in `--data=wages.csv`."""
        return list(dict.fromkeys(piece for word in self.words[1:] for piece in paths_within(word)))

    def _program(self) -> Path:
        if self.words[0] == PYTHON:
            return Path(sys.executable)
        word = str(Path(self.words[0]).expanduser()) if self.words[0].startswith("~") else self.words[0]
        if found := shutil.which(word) or shutil.which(f".{os.sep}{word}"):
            return Path(found).absolute()
        if _is_file(word):
            raise WrongModel(f"{word} cannot be run. Make it executable, or put its interpreter before it.")
        raise WrongModel(f"There is no program '{word}' in {Path.cwd()} or on the PATH. Build it, or check the path.")

    def _inputs(self) -> dict[str, Path]:
        """By its place in a solve's folder, which is its place in the project, or else its name."""
        named = [name for piece in self._pieces() for name in (piece, f"{piece}.m") if not Path(name).is_absolute()]
        if outside := [name for name in named if ".." in Path(name).parts and _is_file(name)]:
            raise WrongModel(f"{outside[0]} would not be found from a solve's own folder. Give its absolute path.")
        inputs: dict[str, Path] = {}
        for pattern in (*self.files, *sorted(filter(_is_file, named))):
            for file in map(_plain, declared_files([pattern])):
                top = Path.cwd() if file.is_relative_to(Path.cwd()) else _plain(Path(pattern).expanduser()).parent
                place = file.relative_to(top if file.is_relative_to(top) else file.parent).as_posix()
                if inputs.setdefault(place, file) != file:
                    raise WrongModel(f"{inputs[place]} and {file} would both be {place}. Rename one of them.")
        return {place: file for place, file in inputs.items() if place not in (self.parameters_file, self.moments_file)}

    def _prepare(self, folder: Path, theta: dict[str, float], seed: int) -> None:
        inputs = self._inputs()
        for place in (*inputs, self.parameters_file, self.moments_file):
            (folder / place).parent.mkdir(parents=True, exist_ok=True)
        for place, file in inputs.items():
            shutil.copy(file, folder / place)  # not a link, through which the program could change the original
        (folder / BROUGHT).write_text("\n".join(inputs), encoding="utf-8")
        with (folder / self.parameters_file).open("w", encoding="utf-8", newline="") as table:
            csv.writer(table, lineterminator="\n").writerows([[*theta, "seed"], [*map(repr, theta.values()), seed]])

    def _moments(self, folder: Path, theta: list[float]) -> dict[str, float]:
        if code := self._run(folder):
            raise ModelFailure(f"the program {ending(code)}{RETRIED * is_killed(code)}")
        if not (folder / self.moments_file).is_file():
            raise ModelFailure(f"the program ended without writing {self.moments_file}")
        if _full_disk(folder):  # a number that was cut short still reads as a number
            raise ModelFailure(f"the program may not have written all of {self.moments_file}")
        try:
            row = read_row(folder / self.moments_file)
        except MomentmapError as error:
            raise ModelFailure(f"the program wrote no usable moments: {str(error).rstrip('.')}") from None
        if failure := failure_in(row, self.failure_codes, theta):
            raise ModelFailure(failure)
        if remarks := [name for name, cell in row.items() if cell and isinstance(cell, str) and not is_status(name)]:
            note(f"Note: {listed(remarks)} in {self.moments_file} holds text, and is passed over as a remark.")
        return {name: cell for name, cell in row.items() if not (isinstance(cell, str) or canonical(name) == REASON)}

    def _run(self, folder: Path) -> int:
        # A path may land inside the program's own code, as after Matlab's -batch. Then it must be harmless there.
        home = f"{folder.as_posix()}/" if re.fullmatch(r"[\w/.:-]+", folder.as_posix(), re.ASCII) else ""
        words = [
            word.replace("{parameters}", home + self.parameters_file).replace("{moments}", home + self.moments_file)
            for word in self.words[1:]
        ]
        with (folder / OUTPUT).open("wb") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": subprocess.STDOUT}
            try:
                return subprocess.call([self._program(), *words], cwd=folder, **streams)  # type: ignore[arg-type]
            except OSError as error:
                if error.errno not in (errno.ENOEXEC, errno.ENOENT):
                    raise
                raise WrongModel(
                    f"This machine cannot start {self.words[0]}. Build it here or, if it is a script, put its "
                    "interpreter before it."
                ) from None


def _codes(given: Any) -> tuple[float, ...]:
    try:
        return tuple(map(float, [given] if isinstance(given, int | float | str) else given))
    except (TypeError, ValueError):
        raise MomentmapError(f"failure_codes is {given!r}. Give a list of numbers, such as [-999].") from None


def _printed(folder: Path) -> str:
    """The end of it, where the cause of a failure would be."""
    with suppress(OSError), (folder / OUTPUT).open("rb") as log:
        log.seek(max(log.seek(0, os.SEEK_END) - 4_000, 0))
        return log.read().decode(errors="replace")
    return ""


def _full_disk(folder: Path) -> str:
    with suppress(OSError):
        if (usage := shutil.disk_usage(folder)).free < FULL_DISK < usage.total:
            return "the disk of temporary files is full"
    return ""


def _is_file(name: str) -> bool:
    return os.path.isfile(name)  # noqa: PTH113  # pathlib's raises on a long argument


def _plain(path: Path) -> Path:
    return Path(os.path.abspath(path))  # noqa: PTH100  # without .., and with its links as they are
