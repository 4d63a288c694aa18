"""Finished solves on disk, so that an interrupted or extended simulation does only the rest."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import MomentmapError
from momentmap.core.model import RETRIED, Attempt
from momentmap.training.storage import write_parquet

Attempts = dict[int, Attempt]
"""By the position of the draw in its design."""


class ChunkFolder:
    """One Parquet file for each few seconds of work. A file appears whole or not at all."""

    def __init__(self, folder: Path, thetas: Array) -> None:
        self.folder = folder
        self.thetas = thetas
        self.written: list[Path] = []

    @contextmanager
    def locked(self) -> Iterator[None]:
        """A second job that needs the same draws waits here, and then finds them done."""
        from filelock import FileLock

        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise MomentmapError(f"Cannot make {self.folder}: {error.strerror}. Choose another cache.") from error
        with FileLock(self.folder / "lock"):
            yield

    def read(self) -> Attempts:
        import pyarrow as pa
        import pyarrow.parquet as pq

        attempts: Attempts = {}
        for file in sorted(self.folder.glob("*.parquet")):
            try:
                chunk = pq.read_table(file, page_checksum_verification=True)
            except (pa.ArrowException, OSError):
                file.unlink()  # damaged from outside; its draws are solved again
                continue
            draws, thetas, failures, names, values = chunk.to_pydict().values()
            for draw, theta, failure, *moments in zip(draws, thetas, failures, names, values, strict=True):
                if draw < len(self.thetas) and theta == self.thetas[draw].tolist() and not failure.endswith(RETRIED):
                    attempts[draw] = Attempt(dict(zip(*moments, strict=True)), failure)
        return attempts

    def append(self, attempts: Attempts) -> None:
        if attempts:
            self.written.append(self._write(attempts))

    def merge(self, attempts: Attempts) -> None:
        """Replace the files of this run by one that holds all their `attempts`, which is quicker to read."""
        if len(self.written) > 1:
            self._write(attempts)
            for file in self.written:
                file.unlink()

    def _write(self, attempts: Attempts) -> Path:
        import pyarrow as pa

        file = self.folder / f"{min(attempts):08d}-{uuid4().hex[:8]}.parquet"
        columns = {
            "draw": np.array(list(attempts)),
            "theta": self.thetas[list(attempts)].tolist(),
            "failure": [attempt.failure for attempt in attempts.values()],
            "names": [list(attempt.values) for attempt in attempts.values()],
            "values": [list(attempt.values.values()) for attempt in attempts.values()],
        }
        write_parquet(pa.table(columns), file, {})
        return file
