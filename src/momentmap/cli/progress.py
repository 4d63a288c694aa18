"""Progress bars, with the time left, and the rounds of the loop of solves."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm


@contextmanager
def rounds_shown() -> Iterator[None]:
    """The library prints a round only if it took long, and a command prints each."""
    logger, handler = logging.getLogger("momentmap"), logging.StreamHandler()
    handler.addFilter(lambda record: record.levelno < logging.WARNING)
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextmanager
def silenced() -> Iterator[None]:
    logger = logging.getLogger("momentmap")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


class Bar:
    """A `Progress` that shows once work has taken a second, and seldom if its output goes to a log."""

    def __init__(self, label: str) -> None:
        self.label = label
        self._bar: Any = None

    def __call__(self, done: int, total: int) -> None:
        if self._bar is None:
            interval = 0.2 if sys.stderr.isatty() else 20.0
            self._bar = tqdm(
                desc=self.label, total=total, delay=1, mininterval=interval, maxinterval=60, smoothing=0.05
            )
        self._bar.update(done - self._bar.n)
        if done == total:
            self._bar.close()
            self._bar = None
