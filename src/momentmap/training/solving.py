"""Solving a model at many parameter vectors, on all cores."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from time import monotonic

from momentmap.core.arrays import Array
from momentmap.core.draws import FAILURE
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Attempt, Model
from momentmap.core.names import locate, require_distinct
from momentmap.core.parallel import WORTH_WORKERS, Progress, batched, parallel_map, single_threaded, worker_count
from momentmap.training.chunks import Attempts, ChunkFolder

PROBE = 100  # so many failures in a row, from the first draw on, mean a mistake in the model


def solve_all(
    model: Model, thetas: Array, folder: Path | None, workers: int | None, progress: Progress | None
) -> list[Attempt]:
    """An attempt for each row of `thetas`, read from `folder` as far as it is there, and kept in it."""
    known: Attempts = {}
    new: Attempts = {}
    if folder is None:
        for finished in _solve_missing(model, thetas, known, workers, progress):
            new |= finished
    else:
        chunks = ChunkFolder(folder, thetas)
        with chunks.locked():
            known = chunks.read()
            for finished in _solve_missing(model, thetas, known, workers, progress):
                chunks.append(finished)
                new |= finished
            chunks.merge(new)
    attempts = known | new
    return [attempts[draw] for draw in range(len(thetas))]


def _solve_missing(
    model: Model, thetas: Array, known: Attempts, workers: int | None, progress: Progress | None
) -> Iterator[Attempts]:
    missing = [draw for draw in range(len(thetas)) if draw not in known]
    if not missing:
        return
    total, done, proven = len(missing), 0, any(not attempt.failure for attempt in known.values())
    report = progress or (lambda done, total: None)
    report(0, total)

    # The first draws run here. That compiles the model once for all workers, and shows how long a draw takes.
    first: Attempts = {}
    seconds = 0.0
    while missing and (done < 2 or not proven):
        draw, started = missing.pop(0), monotonic()
        first |= single_threaded(partial(_solve_batch, model), ([draw], thetas[[draw]]))
        seconds, done = monotonic() - started, done + 1
        proven = proven or not first[draw].failure
        if not first[draw].failure:
            _require_names(model, list(first[draw].values))
        if proven:  # a failure is kept only once the model is known to work: its cause may lie outside the model
            yield first
            first = {}
        elif done >= PROBE or not missing:
            reason, _ = Counter(attempt.failure for attempt in first.values()).most_common(1)[0]
            raise MomentmapError(
                f"The model failed on each of its first {done} draws: {reason}. Mend it or its bounds."
            )
        report(done, total)

    count = worker_count(workers)
    if seconds * len(missing) < WORTH_WORKERS:
        count = 1
    batches = [list(batch) for batch in batched(missing, seconds, count)]
    for finished in parallel_map(partial(_solve_batch, model), [(batch, thetas[batch]) for batch in batches], count):
        yield finished
        done += len(finished)
        report(done, total)


def _require_names(model: Model, names: list[str]) -> None:
    """At the first draw, so that a slip costs no training set."""
    require_distinct([*model.space.names, *names, FAILURE], "name", "the columns of the training set")
    locate(model.outcomes, names, "outcome", "what the model returns")
    locate(model.plausible, names, "moment", "the plausible ranges")


def _solve_batch(model: Model, batch: tuple[list[int], Array]) -> Attempts:
    return {draw: model.attempt(theta) for draw, theta in zip(*batch, strict=True)}
