"""One set of a model's solves on disk: Parquet files that appear whole, and a note of what they rest on."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from momentmap.core.errors import MomentmapError
from momentmap.core.files import patiently, replacing
from momentmap.core.notices import notify
from momentmap.solving.answers import Answer, Key

FORMAT_VERSION = 2
MOST_FILES = 64  # then the smaller ones are merged
NOTE = "model.json"
BATCH = 10_000  # rows that are unpacked at once

Row = tuple[Key, Answer]


class Shelf:
    """Without a folder it keeps its solves in memory. No file is removed before another holds all that it held."""

    def __init__(self, folder: Path | None, note: Mapping[str, Any]) -> None:
        self.folder, self.note = folder, dict(note)
        self.answers: dict[Key, Answer] = {}
        self._files: dict[str, list[Key]] = {}
        self._unwritten: list[Key] = []
        self._written: list[str] = []
        self._stored_note: dict[str, Any] | None = None

    def refresh(self) -> bool:
        """Read the files that others have written. Returns whether they held anything new."""
        count = len(self.answers)
        while self.folder and (
            new := sorted({file.name for file in self.folder.glob("[!.]*.parquet")} - {*self._files})
        ):
            for name in new:
                rows = read_chunk(self.folder / name, ["names", "failure"], _rows)
                self._files[name] = [self._keep(key, answer) for key, answer in rows]
        return len(self.answers) > count

    def add(self, key: Key, answer: Answer) -> None:
        self.answers[key] = answer
        self._unwritten.append(key)

    def flush(self) -> None:
        if self.folder is not None and (self._unwritten or self._files) and self.note != self._stored_note:
            with replacing(self.folder / NOTE) as temporary:
                temporary.write_text(json.dumps({"format_version": FORMAT_VERSION, **self.note}, indent=1))
            self._stored_note = json.loads(json.dumps(self.note))
        if self.folder is not None and self._unwritten:
            self._written.append(self._write(self.folder, self._unwritten))
            if len(whole := [name for name, keys in self._files.items() if keys]) > MOST_FILES:
                self._merge(sorted(whole, key=lambda name: len(self._files[name]))[: MOST_FILES * 3 // 4])
        self._unwritten = []

    def tidy(self) -> None:
        """Flush, and make one file of those written since the last call."""
        self.flush()
        self._merge([name for name in self._written if name in self._files])
        self._written = []

    def _keep(self, key: Key, answer: Answer) -> Key:
        if (known := self.answers.get(key)) is None or answer.outranks(known):
            self.answers[key] = answer
        return key

    def _merge(self, names: list[str]) -> None:
        if self.folder is not None and len(names) > 1:
            keys = dict.fromkeys(key for name in names for key in self._files[name])
            merged = self._write(self.folder, list(keys))
            if set(names) <= set(self._written):
                self._written.append(merged)
            for name in names:
                try:
                    (self.folder / name).unlink(missing_ok=True)
                    del self._files[name]
                except OSError:  # on Windows, another program has it open. It is merged again by a later run
                    self._files[name] = []

    def _write(self, folder: Path, keys: list[Key]) -> str:
        import pyarrow as pa
        import pyarrow.parquet as pq

        def lists(rows: list[bytes]) -> Any:
            offsets = np.cumsum([0, *(len(row) // 8 for row in rows)])
            return pa.LargeListArray.from_arrays(offsets, np.frombuffer(b"".join(rows)))

        answers = [self.answers[key] for key in keys]
        layouts = {names: json.dumps(names) for names in {answer.names for answer in answers}}
        columns = {
            "theta": lists(keys),
            "names": pa.array([layouts[answer.names] for answer in answers], pa.large_string()),
            "values": lists([answer.packed for answer in answers]),
            "failure": pa.array([answer.failure for answer in answers], pa.large_string()),
            "seconds": np.array([answer.seconds for answer in answers]),
        }
        table = pa.table(columns, metadata={"momentmap": json.dumps({"format_version": FORMAT_VERSION})})
        name = f"{len(self.answers):09d}-{uuid4().hex[:8]}.parquet"
        with replacing(folder / name) as temporary:
            pq.write_table(table, temporary, write_page_checksum=True, use_dictionary=["names", "failure"])
        self._files[name] = keys
        return name


def read_note(folder: Path) -> dict[str, Any]:
    """Empty if it is missing or damaged: the spot check then stands alone."""
    try:
        note = dict(json.loads(patiently((folder / NOTE).read_bytes)))
    except (FileNotFoundError, ValueError, TypeError):
        return {}
    except OSError as error:
        raise _unreadable(folder / NOTE, error) from error
    if note.pop("format_version", 0) > FORMAT_VERSION:
        raise MomentmapError(f"{folder} is from a newer momentmap. Upgrade it, or choose another cache.")
    return note


def read_chunk(file: Path, dictionaries: list[str], rows: Callable[[Any], Iterable[Row]]) -> list[Row]:
    """The `rows` of all batches, or none if the file has gone or is damaged. It stays, since the fault may pass."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    options = {"buffer_size": 2**20, "pre_buffer": False, "page_checksum_verification": True}
    try:
        with patiently(partial(pq.ParquetFile, file, read_dictionary=dictionaries, **options)) as chunk:
            return [row for batch in chunk.iter_batches(BATCH, use_threads=False) for row in rows(batch)]
    except FileNotFoundError:  # another job has merged it
        return []
    except (pa.ArrowException, OSError, KeyError) as error:
        if getattr(error, "errno", None):
            raise _unreadable(file, error) from error
        notify(f"{file} is damaged, so its draws are solved again when they are needed. You may delete it.")
        return []


def _unreadable(file: Path, error: Exception) -> MomentmapError:
    return MomentmapError(f"Cannot read {file}: {error}. Nothing is lost; run again when the disk answers.")


def _rows(batch: Any) -> Iterator[Row]:
    layouts = [tuple(json.loads(text)) for text in batch["names"].dictionary.to_pylist()]
    reasons = batch["failure"].dictionary.to_pylist()
    names = map(layouts.__getitem__, batch["names"].indices.to_numpy().tolist())
    failures = map(reasons.__getitem__, batch["failure"].indices.to_numpy().tolist())
    answers = map(Answer, names, _packed(batch["values"]), failures, batch["seconds"].to_numpy().tolist())
    return zip(_packed(batch["theta"]), answers, strict=True)


def _packed(column: Any) -> list[bytes]:
    offsets, content = column.offsets.to_numpy(), column.flatten().to_numpy().tobytes()
    ends = (8 * (offsets - offsets[0])).tolist()
    return [content[start:end] for start, end in zip(ends, ends[1:], strict=False)]  # noqa: RUF007
